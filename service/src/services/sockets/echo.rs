//! ICMP echo over a raw socket, for hosts where the kernel's own echo sockets are switched off, as
//! they are by default.
//!
//! The client gets no more than a kernel echo socket gives. It sends only echo requests, under an
//! identifier that it does not choose, and sees only the replies to them.

use std::io;
use std::ops::Range;

use comms_protocol::{Result, error};
use socket2::SockFilter;

const HEADER_LEN: usize = 8;
const CHECKSUM: Range<usize> = 2..4;
const IDENTIFIER: Range<usize> = 4..6;

const ECHO_REQUEST: u8 = 8;
const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;

#[derive(Clone, Copy, Debug)]
pub struct RawEcho {
    v6: bool,
    identifier: u16,
}

/// Refuses a message that is not an echo request.
pub fn check_request(message: &[u8], v6: bool) -> Result<()> {
    let request_type = if v6 { ECHO_REQUEST_V6 } else { ECHO_REQUEST };
    if message.len() < HEADER_LEN || message[..2] != [request_type, 0] {
        return Err(error!(
            Argument,
            "an echo socket sends only echo requests: type {request_type}, code 0, \
             {HEADER_LEN} bytes or more"
        ));
    }
    Ok(())
}

/// The Internet checksum of RFC 1071.
fn checksum(bytes: &[u8]) -> u16 {
    let mut sum = 0u16;
    for pair in bytes.chunks(2) {
        let word = u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]);
        let (wrapped, carry) = sum.overflowing_add(word);
        sum = wrapped + u16::from(carry);
    }
    !sum
}

impl RawEcho {
    /// Has the kernel drop all but the replies to this socket.
    pub fn confine(socket: &socket2::Socket, v6: bool, serial: u64) -> io::Result<Self> {
        use libc::{
            BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
        };
        // `ping` uses its process id as it is, so swapping the bytes makes a clash unlikely.
        let identifier = (std::process::id() as u16)
            .rotate_left(8)
            .wrapping_add(serial as u16);
        let reply_type = if v6 { ECHO_REPLY_V6 } else { ECHO_REPLY };
        // A comparison that fails skips ahead to the last step, which drops the packet.
        let step =
            |code: u32, skip_if_false, value| SockFilter::new(code as u16, 0, skip_if_false, value);
        socket.attach_filter(&[
            // X is where the ICMP message starts: an IPv4 raw socket sees the IP header too.
            step(BPF_LDX | if v6 { BPF_IMM } else { BPF_B | BPF_MSH }, 0, 0),
            step(BPF_LD | BPF_B | BPF_IND, 0, 0),
            step(BPF_JMP | BPF_JEQ, 3, reply_type.into()),
            step(BPF_LD | BPF_H | BPF_IND, 0, IDENTIFIER.start as u32),
            step(BPF_JMP | BPF_JEQ, 1, identifier.into()),
            step(BPF_RET, 0, u32::MAX),
            step(BPF_RET, 0, 0),
        ])?;
        // Anything that is queued arrived before the filter.
        while socket.recv(&mut [std::mem::MaybeUninit::uninit()]).is_ok() {}
        Ok(Self { v6, identifier })
    }

    /// Puts the identifier and checksum into a checked request. For IPv6 the kernel sums it again.
    pub fn stamp(self, request: &mut [u8]) {
        request[CHECKSUM].fill(0);
        request[IDENTIFIER].copy_from_slice(&self.identifier.to_be_bytes());
        let sum = checksum(request);
        request[CHECKSUM].copy_from_slice(&sum.to_be_bytes());
    }

    /// The ICMP message in a received packet.
    pub fn message(self, packet: &[u8]) -> &[u8] {
        // Only an IPv4 raw socket delivers the IP header, whose length is given in words.
        let header_len = match packet.first() {
            Some(first) if !self.v6 => usize::from(first & 0x0f) * 4,
            _ => 0,
        };
        packet.get(header_len..).unwrap_or_default()
    }
}
