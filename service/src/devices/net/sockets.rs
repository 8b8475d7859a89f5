//! What the protocols that the service speaks on a link have in common.

use std::hash::{BuildHasher, RandomState};
use std::io;

use socket2::{Domain, Protocol, Socket, Type};

use super::link::Binding;

/// How many packets one socket may deliver in a turn of the loop. These protocols expect a few at
/// most, so only a flood reaches it.
pub const PACKETS_PER_TURN: usize = 32;

/// A number that a host elsewhere cannot guess.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// A non-blocking socket that sends and receives through one interface.
pub fn bound_socket(
    interface_index: u32,
    domain: Domain,
    kind: Type,
    protocol: Option<Protocol>,
) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind.nonblocking(), protocol)?;
    Binding { interface_index }.apply(&socket)?;
    Ok(socket)
}
