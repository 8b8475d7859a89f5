//! A served client or a terminal's program, as the service sees it: a stream, and what is on its
//! way in each direction.
//!
//! A [`Peer`] knows nothing of the port. `relay` moves bytes and commands between the two. Doing
//! that in the service saves each byte two trips through a client.

#[cfg(test)]
mod fuzz;
pub(super) mod rfc2217;
pub(super) mod telnet;

use std::collections::VecDeque;
use std::io::{self, Read as _};
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Buffers, Config, Signals};
use rfc2217::Dialogue;
use socket2::{Socket, TcpKeepalive};
use telnet::{Command, Decoder};

use crate::base::reactor::Readiness;
use crate::devices::serial::front::{OfferOptions, Packet, Terminal};
use crate::session::Call;

/// How much is taken at a time in each direction.
pub(super) const BATCH: usize = 16 << 10;
/// How far an RFC 2217 stream is read beyond output that is held back, to find a purge. It is over
/// ten seconds of output at 115,200 baud.
const READ_AHEAD: usize = 128 << 10;
/// What a waiting command counts for against that.
const COMMAND_COST: usize = 128;

/// A peer that acknowledges neither data nor probes for this long has vanished. With the probes'
/// timing, that frees its seat within a minute.
const VANISHED_AFTER: Duration = Duration::from_secs(45);
const FIRST_PROBE: Duration = Duration::from_secs(20);
const PROBE_INTERVAL: Duration = Duration::from_secs(5);

pub(in crate::devices::serial) enum Stream {
    Socket(Socket),
    Terminal(Rc<Terminal>),
}

/// Something that the peer has sent and the port has yet to take.
pub(super) enum Input {
    Data(Vec<u8>),
    /// `begun` is set once the port has been told to act on it.
    Command {
        command: Command,
        begun: bool,
    },
}

impl Input {
    fn cost(&self) -> usize {
        match self {
            Self::Data(bytes) => bytes.len(),
            Self::Command { .. } => COMMAND_COST,
        }
    }
}

pub(super) struct Telnet {
    decoder: Decoder,
    pub dialogue: Dialogue,
}

/// Bytes from the port that wait for more to join them.
#[derive(Clone, Copy)]
pub(super) struct Gathering {
    pub began: Instant,
    pub grew: Instant,
    pub len: usize,
}

/// The port has not taken the peer's output, nor sent anyone's.
#[derive(Clone, Copy)]
pub(super) struct Stall {
    pub since: Instant,
    /// The port's count of bytes that had left by then.
    pub sent: u64,
}

pub(in crate::devices::serial) struct Peer {
    /// The request of a client that brought the socket itself.
    pub(super) call: Option<Call>,
    pub address: String,
    pub(super) options: Rc<OfferOptions>,
    pub(super) stream: Stream,
    pub(super) telnet: Option<Telnet>,
    pub(super) connected_at: Instant,
    /// When data last moved in either direction.
    pub(super) active_at: Instant,

    pub(super) readable: bool,
    /// The peer has closed its side, or has failed. What it sent before is still for the port.
    pub closing: bool,
    /// All that it sent has been read.
    pub(super) has_ended: bool,
    pub(super) input: VecDeque<Input>,
    pub(super) stall: Option<Stall>,
    /// Its owner is near a limit, so nothing is read ahead.
    pub(super) is_short_of_memory: bool,

    pub(super) blocked: bool,
    /// A terminal reports room whenever its program reads, so room is watched for only while it is
    /// lacking.
    pub(super) is_watching_room: bool,
    /// Nothing more can be sent to it.
    pub(super) is_gone: bool,
    pub(super) output: Vec<u8>,
    pub(super) gathering: Option<Gathering>,
    /// The lines that have changed, and whether a break has come, since it was last told.
    pub(super) changed: Signals,
    pub(super) broke: bool,

    /// The line settings that it last wanted.
    pub(super) wish: Option<Config>,
    /// The wish has yet to be tried, or was refused because others use the port.
    pub(super) wish_is_pending: bool,
    /// When to read a terminal's settings next.
    pub(super) next_look: Instant,
}

impl Peer {
    pub fn new(
        stream: Stream,
        address: String,
        options: Rc<OfferOptions>,
        now: Instant,
    ) -> io::Result<Self> {
        if let Stream::Socket(socket) = &stream {
            prepare(socket)?;
        }
        let mut output = Vec::new();
        let telnet = options.rfc2217.then(|| Telnet {
            decoder: Decoder::default(),
            dialogue: Dialogue::new(&mut output),
        });
        Ok(Self {
            call: None,
            address,
            options,
            stream,
            telnet,
            connected_at: now,
            active_at: now,
            readable: true,
            closing: false,
            has_ended: false,
            input: VecDeque::new(),
            stall: None,
            is_short_of_memory: false,
            blocked: false,
            is_watching_room: false,
            is_gone: false,
            output,
            gathering: None,
            changed: Signals::empty(),
            broke: false,
            wish: None,
            wish_is_pending: true,
            next_look: now,
        })
    }

    pub(super) fn terminal(&self) -> Option<&Rc<Terminal>> {
        match &self.stream {
            Stream::Terminal(terminal) => Some(terminal),
            Stream::Socket(_) => None,
        }
    }

    pub(super) fn note(&mut self, ready: Readiness) {
        self.readable |= ready.readable;
        self.closing |= ready.closed;
        self.blocked &= !ready.writable;
    }

    pub(super) fn input_len(&self) -> usize {
        self.input.iter().map(Input::cost).sum()
    }

    /// Whether more data may be read. `is_held` says that the port still has some of the peer's.
    pub(super) fn has_room(&self, is_held: bool) -> bool {
        match self.telnet {
            Some(_) if !self.is_short_of_memory => self.input_len() < READ_AHEAD,
            _ => !is_held && self.input.is_empty(),
        }
    }

    /// Reads what there is room for into `input`, and returns the buffers that a terminal's program
    /// has flushed.
    pub(super) fn receive(&mut self, is_held: bool, scratch: &mut Vec<u8>) -> io::Result<Buffers> {
        let has_room = self.has_room(is_held);
        scratch.resize(scratch.len().max(BATCH), 0);
        let scratch = &mut scratch[..BATCH];
        let packet = match &mut self.stream {
            Stream::Terminal(terminal) if has_room => terminal.read(scratch),
            Stream::Terminal(terminal) => terminal.peek(),
            Stream::Socket(_) if !has_room => return Ok(Buffers::empty()),
            Stream::Socket(socket) => match socket.read(scratch) {
                Ok(0) => Ok(Packet::Closed),
                Ok(count) => Ok(Packet::Data(&scratch[..count])),
                // What has been read ahead is still for the port.
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionReset => {
                    self.is_gone = true;
                    Ok(Packet::Closed)
                }
                Err(cause) => Err(cause),
            },
        };
        match packet {
            Ok(Packet::Data([])) => {}
            Ok(Packet::Data(bytes)) => {
                // After a short read nothing is left, and new bytes will bring a new event. An end
                // brings none.
                self.readable = bytes.len() >= BATCH - 1 || self.closing;
                self.decode(bytes);
            }
            Ok(Packet::Flushed(buffers)) => return Ok(buffers),
            Ok(Packet::Closed) => {
                self.readable = false;
                self.closing = true;
                self.has_ended = true;
            }
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.readable = false,
            Err(cause) => return Err(cause),
        }
        Ok(Buffers::empty())
    }

    fn decode(&mut self, mut bytes: &[u8]) {
        let Some(telnet) = &mut self.telnet else {
            return self.input.push_back(Input::Data(bytes.to_vec()));
        };
        while !bytes.is_empty() {
            let mut data = Vec::new();
            let command = telnet.decoder.decode(&mut bytes, &mut data);
            match self.input.back_mut() {
                _ if data.is_empty() => {}
                Some(Input::Data(earlier)) => earlier.append(&mut data),
                _ => self.input.push_back(Input::Data(data)),
            }
            if let Some(command) = command {
                self.input.push_back(Input::Command {
                    command,
                    begun: false,
                });
            }
        }
    }

    /// Drops the data and breaks ahead of a command to purge the output, and says whether there is
    /// such a command.
    pub(super) fn drop_input_before_purge(&mut self) -> bool {
        let is_purge = |input: &Input| match input {
            Input::Command { command, .. } => rfc2217::purges_output(command),
            Input::Data(_) => false,
        };
        let Some(place) = self.input.iter().position(is_purge) else {
            return false;
        };
        let mut rest = self.input.split_off(place);
        self.input.retain(|input| match input {
            Input::Command { command, .. } => *command != Command::Break,
            Input::Data(_) => false,
        });
        self.input.append(&mut rest);
        true
    }

    /// Sends as much of `output` as the stream takes.
    pub(super) fn flush(&mut self) {
        while !self.output.is_empty() && !self.blocked {
            let sent = match &self.stream {
                Stream::Socket(socket) => socket.send_with_flags(&self.output, libc::MSG_NOSIGNAL),
                // The terminal would keep the bytes for the next program.
                Stream::Terminal(_) if self.closing => Ok(self.output.len()),
                Stream::Terminal(terminal) => terminal.write(&self.output),
            };
            match sent {
                Ok(count) => {
                    self.output.drain(..count);
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.blocked = true,
                Err(_) => {
                    self.output.clear();
                    self.is_gone = true;
                    self.readable = true;
                    self.closing = true;
                }
            }
        }
    }
}

impl AsFd for Peer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.stream {
            Stream::Socket(socket) => socket.as_fd(),
            Stream::Terminal(terminal) => terminal.as_fd(),
        }
    }
}

fn prepare(socket: &Socket) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.set_linger(None)?;
    if socket.local_addr()?.is_unix() {
        return Ok(());
    }
    socket.set_tcp_nodelay(true)?;
    // Probes are sent only on a quiet connection. The time-out covers one that carries data too.
    let probes = TcpKeepalive::new()
        .with_time(FIRST_PROBE)
        .with_interval(PROBE_INTERVAL);
    socket.set_tcp_keepalive(&probes)?;
    socket.set_tcp_user_timeout(Some(VANISHED_AFTER))
}
