//! Copies of the frames that one network device sends and receives.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use comms_protocol::build;
use comms_protocol::capture::{COOKED_HEADER, CapturedPacket, Heading, MAX_CAPTURED};
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use socket2::{Socket, Type};

use crate::base::sys::hardware;
use crate::services::sockets;

/// Frames wait here for a slow reader. It holds about a thousand of full size.
pub const RECEIVE_BUFFER: usize = 2 << 20;

pub struct FrameTap {
    socket: Socket,
    interface: u32,
    /// The kernel's count of frames that found the socket full, as of the last frame read.
    dropped: u32,
}

impl FrameTap {
    pub fn open(interface: u32) -> io::Result<Self> {
        let socket = hardware::open_packet_socket(interface, Type::DGRAM)?;
        setsockopt(&socket, sockopt::ReceiveTimestamp, &true)?;
        setsockopt(&socket, sockopt::RxqOvfl, &1)?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| socket.set_recv_buffer_size(RECEIVE_BUFFER))?;
        sockets::frames::bind(&socket, interface)?;
        Ok(Self {
            socket,
            interface,
            dropped: 0,
        })
    }

    pub fn interface(&self) -> u32 {
        self.interface
    }

    /// The next frame, under a Linux cooked header: the one form that suits Ethernet, PPP and raw
    /// IP devices alike.
    pub fn next_frame(&mut self) -> Option<CapturedPacket> {
        let mut payload = [0; MAX_CAPTURED - COOKED_HEADER];
        let mut control = nix::cmsg_space!(TimeVal, u32);
        let mut buffers = [IoSliceMut::new(&mut payload)];
        let message = loop {
            match recvmsg::<LinkAddr>(
                self.socket.as_raw_fd(),
                &mut buffers,
                Some(&mut control),
                MsgFlags::MSG_TRUNC,
            ) {
                // Told once each time the device goes down; frames may be waiting behind it.
                Err(nix::Error::ENETDOWN) => {}
                result => break result.ok()?,
            }
        };
        let sender = message.address?;
        let length = message.bytes;
        let mut time = Duration::ZERO;
        let mut lost = 0;
        for item in message.cmsgs().ok()? {
            match item {
                ControlMessageOwned::ScmTimestamp(at) => {
                    // Unsigned, so that a 32-bit `time_t` lasts past 2038.
                    time = Duration::new(at.tv_sec() as usize as u64, at.tv_usec() as u32 * 1000)
                }
                ControlMessageOwned::RxqOvfl(count) => {
                    lost = count.wrapping_sub(self.dropped);
                    self.dropped = count;
                }
                _ => {}
            }
        }
        let sender: &libc::sockaddr_ll = sender.as_ref();
        let mut data = cooked_header(sender);
        data.extend(&payload[..length.min(payload.len())]);
        let heading = if sender.sll_pkttype == libc::PACKET_OUTGOING {
            Heading::Sent
        } else {
            Heading::Received
        };
        Some(build!(CapturedPacket {
            time,
            heading,
            length: (COOKED_HEADER + length) as u32,
            lost,
            data
        }))
    }
}

fn cooked_header(sender: &libc::sockaddr_ll) -> Vec<u8> {
    let mut header = Vec::new();
    header.extend(u16::from(sender.sll_pkttype).to_be_bytes());
    header.extend(sender.sll_hatype.to_be_bytes());
    header.extend(u16::from(sender.sll_halen).to_be_bytes());
    header.extend(sender.sll_addr);
    // The kernel gives the protocol in network order already.
    header.extend(sender.sll_protocol.to_ne_bytes());
    header
}

impl AsFd for FrameTap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A frame as a record of a pcap file.
pub fn pcap_record(frame: &CapturedPacket) -> Vec<u8> {
    let header = [
        frame.time.as_secs() as u32,
        frame.time.subsec_micros(),
        frame.data.len() as u32,
        frame.length,
    ];
    [header.map(u32::to_le_bytes).as_flattened(), &frame.data].concat()
}
