//! Raw frames: packet sockets on a connection's interface.

use std::io;

use comms_protocol::{Context, Error, Result, error};

use socket2::{Socket, Type};

use crate::base::sys::{hardware, packet};

/// Makes a packet socket, which receives nothing until it is bound.
pub fn create() -> Result<Socket> {
    // Its connection may not be up yet, so it starts out on the one interface that always exists.
    const LOOPBACK: u32 = 1;
    hardware::open_packet_socket(LOOPBACK, Type::RAW)
        .context("raw frames need the service to have CAP_NET_RAW")
}

/// Makes the socket send on the interface, and receive all that crosses it.
pub fn bind(socket: &Socket, interface_index: u32) -> io::Result<()> {
    socket.bind(&packet::link_address(
        interface_index,
        libc::ETH_P_ALL,
        [0; 6],
    ))
}

pub fn no_addresses() -> Error {
    error!(
        NotSupported,
        "a frame socket has no addresses: each frame carries its own"
    )
}
