//! Link-layer addresses for packet sockets, and filters that the kernel runs on a socket's input.

use std::io;

use socket2::{SockAddr, SockAddrStorage, SockFilter, Socket};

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
    // SAFETY: `sockaddr_ll` is one of the platform's socket address types, and any bytes are valid
    // for it.
    let [address @ .., _, _] = unsafe { storage.view_as::<libc::sockaddr_ll>() }.sll_addr;
    address
}

/// Where a socket filter looks.
#[derive(Clone, Copy)]
pub enum Field {
    Byte(u32),
    /// A byte of the IP header, for sockets whose packets start after it.
    HeaderByte(u32),
    /// Sixteen bits counted from the end of the IPv4 header, for sockets whose packets start with
    /// it.
    ShortAfterIpv4(u32),
}

/// Makes the kernel drop packets unless each field has its value, so that other traffic never
/// wakes the loop.
pub fn accept_only(socket: &Socket, wanted: &[(Field, u32)]) -> io::Result<()> {
    use libc::{
        BPF_ABS, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
    };
    let step = |code: u32, operand| SockFilter::new(code as u16, 0, 0, operand);
    // The index register holds the length of the IPv4 header.
    let mut program = vec![step(BPF_LDX | BPF_B | BPF_MSH, 0)];
    for &(field, value) in wanted {
        program.push(match field {
            Field::Byte(at) => step(BPF_LD | BPF_B | BPF_ABS, at),
            Field::HeaderByte(at) => step(BPF_LD | BPF_B | BPF_ABS, libc::SKF_NET_OFF as u32 + at),
            Field::ShortAfterIpv4(at) => step(BPF_LD | BPF_H | BPF_IND, at),
        });
        // If the field has the value, jump over the step that drops the packet.
        program.push(SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 1, 0, value));
        program.push(step(BPF_RET, 0));
    }
    program.push(step(BPF_RET, u32::MAX));
    socket.attach_filter(&program)
}
