//! Raw frames: packet sockets on a connection's interface.

use std::io;
use std::os::fd::AsRawFd;

use comms_protocol::{Context, Error, Result, error};
use nix::errno::Errno;
use socket2::{Socket, Type};

/// Makes a packet socket, which receives nothing until it is bound.
pub fn create() -> Result<Socket> {
    // Its connection may not be up yet, so it starts out on the one interface that always exists.
    const LOOPBACK: u32 = 1;
    crate::base::sys::hardware::open_packet_socket(LOOPBACK, Type::RAW)
        .context("raw frames need the service to have CAP_NET_RAW")
}

/// Makes the socket send on the interface, and receive all that crosses it.
pub fn bind(socket: &Socket, interface_index: u32) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: interface_index as _,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer and length describe `address`.
    Errno::result(unsafe {
        libc::bind(
            socket.as_raw_fd(),
            (&raw const address).cast(),
            size_of_val(&address) as _,
        )
    })?;
    Ok(())
}

pub fn no_addresses() -> Error {
    error!(
        NotSupported,
        "a frame socket has no addresses: each frame carries its own"
    )
}
