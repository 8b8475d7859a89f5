//! The few socket calls that neither `nix` nor `socket2` wraps, and small helpers around the rest.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use socket2::{Domain, Protocol, SockAddr, SockAddrStorage, SockFilter, Socket, Type};

use super::Binding;

/// How many packets one socket may deliver in a turn of the loop.
pub const PACKETS_PER_TURN: usize = 32;

/// A number that a host elsewhere cannot guess.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

pub fn set_int_option(
    socket: &Socket,
    level: libc::c_int,
    name: libc::c_int,
    value: libc::c_int,
) -> io::Result<()> {
    let size = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the pointer and the size describe `value`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            (&raw const value).cast(),
            size,
        )
    };
    Ok(nix::Error::result(result).map(drop)?)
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

pub fn receive_from(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, SockAddr)> {
    // SAFETY: the two slice types have one layout, and `recv_from` writes only initialised bytes.
    socket.recv_from(unsafe { &mut *(std::ptr::from_mut(buffer) as *mut [MaybeUninit<u8>]) })
}

/// Where a packet socket sends packets of one `ETH_P_…` type, or takes them from.
pub fn link_address(interface: u32, protocol: libc::c_int, hardware_address: [u8; 6]) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of the platform's socket address types.
    let address = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    address.sll_family = libc::AF_PACKET as u16;
    address.sll_protocol = (protocol as u16).to_be();
    address.sll_ifindex = interface as i32;
    address.sll_halen = 6;
    address.sll_addr[..6].copy_from_slice(&hardware_address);
    // SAFETY: the storage holds a whole address of the family that it names.
    unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t) }
}

/// The hardware address in what a packet socket gave as the sender.
pub fn hardware_address(sender: SockAddr) -> [u8; 6] {
    let mut storage = sender.as_storage();
    // SAFETY: `sockaddr_ll` is one of the platform's socket address types, and any bytes are valid for it.
    let [address @ .., _, _] = unsafe { storage.view_as::<libc::sockaddr_ll>() }.sll_addr;
    address
}

/// Where a socket filter looks.
#[derive(Clone, Copy)]
pub enum Field {
    Byte(u32),
    /// A byte of the IP header, for sockets whose packets start after it.
    HeaderByte(u32),
    /// Sixteen bits counted from the end of the IPv4 header, for sockets whose packets start with it.
    ShortAfterIpv4(u32),
}

/// Makes the kernel drop packets unless each field has its value, so that other traffic never wakes the loop.
pub fn accept_only(socket: &Socket, wanted: &[(Field, u32)]) -> io::Result<()> {
    use libc::{
        BPF_ABS, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
    };
    let step = |code: u32, operand| SockFilter::new(code as u16, 0, 0, operand);
    let mut program = vec![step(BPF_LDX | BPF_B | BPF_MSH, 0)];
    for &(field, value) in wanted {
        program.push(match field {
            Field::Byte(at) => step(BPF_LD | BPF_B | BPF_ABS, at),
            Field::HeaderByte(at) => step(BPF_LD | BPF_B | BPF_ABS, libc::SKF_NET_OFF as u32 + at),
            Field::ShortAfterIpv4(at) => step(BPF_LD | BPF_H | BPF_IND, at),
        });
        program.extend([
            SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 1, 0, value),
            step(BPF_RET, 0),
        ]);
    }
    program.push(step(BPF_RET, u32::MAX));
    socket.attach_filter(&program)
}
