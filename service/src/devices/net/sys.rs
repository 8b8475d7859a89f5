//! The few socket calls that neither `nix` nor `socket2` wraps, and small helpers around the rest.

use socket2::{Domain, Protocol, Socket, Type};
use std::hash::{BuildHasher, RandomState};
use std::io;

use super::Binding;
pub use crate::base::sys::packet::{Field, accept_only, hardware_address, link_address};
pub use crate::base::sys::socket::set_int as set_int_option;
pub use crate::base::sys::transfer::receive_from;

/// How many packets one socket may deliver in a turn of the loop.
pub const PACKETS_PER_TURN: usize = 32;

/// A number that a host elsewhere cannot guess.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// A non-blocking socket that sends and receives through one interface.
pub fn bound_socket(
    interface: u32,
    domain: Domain,
    kind: Type,
    protocol: Option<Protocol>,
) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind.nonblocking(), protocol)?;
    Binding {
        interface_index: interface,
    }
    .apply(&socket)?;
    Ok(socket)
}
