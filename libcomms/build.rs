//! Gives the shared library its versioned name.

fn main() {
    // The number changes only if the C ABI breaks. `rustc-cdylib-link-arg` would name dependents'
    // libraries too.
    println!("cargo::rustc-link-arg=-Wl,-soname,libcomms.so.1");
    println!("cargo::rerun-if-changed=build.rs");
}
