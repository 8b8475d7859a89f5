//! The release of the library, for C. The header's version macros are written by `tests/header.rs`.

use std::ffi::c_char;

/// The release of the library, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn comms_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The release of the library that is loaded, to compare with COMMS_VERSION_NUMBER.
#[unsafe(no_mangle)]
pub extern "C" fn comms_version_number() -> u32 {
    let number = |digits: &str| digits.parse::<u32>().unwrap_or(0);
    let major = number(env!("CARGO_PKG_VERSION_MAJOR"));
    let minor = number(env!("CARGO_PKG_VERSION_MINOR"));
    let patch = number(env!("CARGO_PKG_VERSION_PATCH"));
    major * 1_000_000 + minor * 1000 + patch
}
