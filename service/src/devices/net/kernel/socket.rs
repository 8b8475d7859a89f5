//! A netlink socket: requests, dumps and notifications.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use netlink_packet_core::{
    DoneBuffer, Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NetlinkHeader, NetlinkSerializable,
};
use nix::sys::socket::{NetlinkAddr, bind, connect};
use socket2::{Domain, Socket, Type};

use crate::base::sys::socket::set_int;

/// The kernel fills no more than this at once.
const BATCH_SIZE: usize = 32 * 1024;
/// A list that changes between two batches may lack entries that were there all along, and is
/// asked for again.
const DUMP_ATTEMPTS: u32 = 16;

pub struct Netlink {
    socket: Socket,
    sequence: u32,
    batch: Vec<u8>,
}

impl Netlink {
    /// Opens a routing socket that is told of changes in `groups`, a set of `RTMGRP_…` bits.
    pub fn open(groups: u32) -> io::Result<Self> {
        Self::open_for(libc::NETLINK_ROUTE, groups)
    }

    pub(super) fn open_for(protocol: i32, groups: u32) -> io::Result<Self> {
        let socket = Socket::new(
            Domain::from(libc::AF_NETLINK),
            Type::RAW.nonblocking(),
            Some(protocol.into()),
        )?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        // A connected socket hears from the kernel alone.
        connect(socket.as_raw_fd(), &NetlinkAddr::new(0, 0))?;
        // Lets the kernel filter dumps. Without it they are merely longer.
        let _ = set_int(&socket, libc::SOL_NETLINK, libc::NETLINK_GET_STRICT_CHK, 1);
        Ok(Self {
            socket,
            sequence: 0,
            batch: vec![0; BATCH_SIZE],
        })
    }

    /// Asks for a change.
    pub fn change(&mut self, message: impl NetlinkSerializable, flags: u16) -> io::Result<()> {
        self.exchange(&message, flags | NLM_F_ACK, |_| {})
    }

    /// Asks for one object, and gives its payload to `visit`.
    pub fn get(
        &mut self,
        message: impl NetlinkSerializable,
        visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.exchange(&message, NLM_F_ACK, visit)
    }

    /// Asks for all objects of a kind, and keeps what `parse` makes of them.
    pub fn dump<T>(
        &mut self,
        message: impl NetlinkSerializable,
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut attempts = 1;
        loop {
            let mut found = Vec::new();
            match self.exchange(&message, NLM_F_DUMP, |payload| found.extend(parse(payload))) {
                Err(error)
                    if error.kind() == io::ErrorKind::Interrupted && attempts < DUMP_ATTEMPTS =>
                {
                    attempts += 1
                }
                result => return result.map(|()| found),
            }
        }
    }

    /// Gives the type and payload of each message in the next batch to `visit`.
    pub fn receive(&mut self, mut visit: impl FnMut(u16, &[u8])) -> io::Result<()> {
        for message in self.read_batch()? {
            visit(message.message_type(), message.payload());
        }
        Ok(())
    }

    /// The kernel answers within the calls that send and receive, so this never waits.
    fn exchange(
        &mut self,
        message: &dyn NetlinkSerializable,
        flags: u16,
        mut visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let sequence = self.sequence;
        let mut header = NetlinkHeader::default();
        let mut bytes = vec![0; header.buffer_len() + message.buffer_len()];
        header.length = bytes.len() as u32;
        header.message_type = message.message_type();
        header.flags = flags | NLM_F_REQUEST;
        header.sequence_number = sequence;
        header.emit(&mut bytes);
        message.serialize(&mut bytes[header.buffer_len()..]);
        self.socket.send(&bytes)?;
        let mut interrupted = false;
        loop {
            for reply in self
                .read_batch()?
                .filter(|reply| reply.sequence_number() == sequence)
            {
                interrupted |= reply.flags() & NLM_F_DUMP_INTR != 0;
                if ![NLMSG_DONE, NLMSG_ERROR].contains(&reply.message_type()) {
                    visit(reply.payload());
                    continue;
                }
                // Both kinds start with the result.
                return match DoneBuffer::new_checked(reply.payload()).map_or(0, |done| done.code())
                {
                    0.. if interrupted => Err(io::Error::new(
                        io::ErrorKind::Interrupted,
                        "the list keeps changing",
                    )),
                    0.. => Ok(()),
                    code => Err(io::Error::from_raw_os_error(-code)),
                };
            }
        }
    }

    fn read_batch(&mut self) -> io::Result<impl Iterator<Item = NetlinkBuffer<&[u8]>>> {
        let length = self.socket.read(&mut self.batch)?;
        let mut rest = &self.batch[..length];
        Ok(std::iter::from_fn(move || {
            let message = NetlinkBuffer::new_checked(rest).ok()?;
            rest = rest
                .get((message.length() as usize).next_multiple_of(4)..)
                .unwrap_or_default();
            Some(message)
        }))
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::super::raw::RawMessage;
    use super::*;

    /// Dumps from a kernel whose first `interrupted` answers are marked so. Each answer holds its
    /// own number.
    fn dump(interrupted: u32) -> io::Result<Vec<u8>> {
        let (socket, kernel) = Socket::pair(Domain::UNIX, Type::SEQPACKET.nonblocking(), None)?;
        for sequence in 1..=interrupted + 1 {
            let message = |kind: u16, flags: u16, value: u8| {
                let words = [
                    &20u32.to_ne_bytes()[..],
                    &kind.to_ne_bytes(),
                    &flags.to_ne_bytes(),
                    &sequence.to_ne_bytes(),
                ];
                [&words.concat()[..], &[0; 4], &[value, 0, 0, 0]].concat()
            };
            let mark = if sequence <= interrupted {
                NLM_F_DUMP_INTR
            } else {
                0
            };
            let (on_entry, on_end) = if sequence % 2 == 0 {
                (mark, 0)
            } else {
                (0, mark)
            };
            kernel.send(
                &[
                    message(libc::RTM_NEWLINK, on_entry, sequence as u8),
                    message(NLMSG_DONE, on_end, 0),
                ]
                .concat(),
            )?;
        }
        let mut netlink = Netlink {
            socket,
            sequence: 0,
            batch: vec![0; BATCH_SIZE],
        };
        netlink.dump(
            RawMessage::new(libc::RTM_GETLINK, Default::default()),
            |payload| Some(payload[0]),
        )
    }

    #[test]
    fn an_interrupted_dump_is_made_again_but_not_for_ever() {
        assert_eq!(dump(0).unwrap(), [1]);
        assert_eq!(dump(2).unwrap(), [3]);
        assert_eq!(
            dump(DUMP_ATTEMPTS).unwrap_err().kind(),
            io::ErrorKind::Interrupted
        );
    }
}
