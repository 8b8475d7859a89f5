//! Socket addresses in C's form.

use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};

use comms_protocol::{Result, error};
use libc::{sockaddr, sockaddr_storage};
use nix::sys::socket::{SockaddrIn, SockaddrIn6, SockaddrLike};

use super::{guard, required, text};

/// # Safety
/// `address` must be NULL or point to as large a structure as its family has.
pub(super) unsafe fn optional_address(address: *const sockaddr) -> Result<Option<SocketAddr>> {
    if address.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller's promise. It checks the family before it reads more.
    if let Some(v4) = unsafe { SockaddrIn::from_raw(address, None) } {
        return Ok(Some(v4.into()));
    }
    // SAFETY: as above.
    if let Some(v6) = unsafe { SockaddrIn6::from_raw(address, None) } {
        return Ok(Some(v6.into()));
    }
    Err(error!(Argument, "the address is not AF_INET or AF_INET6"))
}

/// # Safety
/// As for [`optional_address`].
pub(super) unsafe fn address(address: *const sockaddr) -> Result<SocketAddr> {
    // SAFETY: the caller's promise.
    required(unsafe { optional_address(address) }?)
}

/// None becomes `AF_UNSPEC`.
pub(super) fn storage(address: Option<SocketAddr>) -> sockaddr_storage {
    let mut out = MaybeUninit::<sockaddr_storage>::zeroed();
    // SAFETY: every address fits a `sockaddr_storage`, of which any bytes are a value.
    unsafe {
        if let Some(address) = address.map(socket2::SockAddr::from) {
            out.as_mut_ptr()
                .cast::<u8>()
                .copy_from_nonoverlapping(address.as_ptr().cast(), address.len() as usize);
        }
        out.assume_init()
    }
}

/// Stores an address that the caller may have asked for.
pub(super) fn give_address(
    out: Option<&mut MaybeUninit<sockaddr_storage>>,
    address: Option<SocketAddr>,
) {
    if let Some(out) = out {
        out.write(storage(address));
    }
}

/// Makes an address from an IPv4 or IPv6 literal and a port.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_address_parse(
    literal: *const std::ffi::c_char,
    port: u16,
    address: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let literal = unsafe { text(literal) }?;
        let ip: IpAddr = literal
            .parse()
            .map_err(|_| error!(BadName, "{literal:?} is not an IP address"))?;
        give_address(Some(required(address)?), Some((ip, port).into()));
        Ok(())
    })
}
