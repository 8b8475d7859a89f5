//! Carries DNS queries to a link's servers and brings back the replies, as bytes.
//!
//! Start a query with `ask`, pass on each wake of its token to `wake`, and then collect what has
//! finished with `next_outcome`. An `Exchange` decides whom to ask and when.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::SocketAddr;

use comms_protocol::{Result, error};
use slab::Slab;
use socket2::{Domain, Socket, Type};

use super::exchange::{Exchange, Step, Transport};
use super::message::{ID, Verdict, judge};
use crate::base::reactor::{Interest, Layer, Reactor, Timer, Token};
use crate::base::sys::transfer::unless_blocked;
use crate::devices::net::{Binding, random};

/// The engine's tokens in [`Layer::Resolver`] have keys below this.
pub const KEY_LIMIT: u32 = 1 << 16;
/// Without EDNS a reply has at most 512 bytes, but some servers send more.
const MAX_DATAGRAM: usize = 4096;
/// Reads from one socket in one turn of the loop.
const READS_PER_TURN: usize = 16;

#[derive(Debug)]
pub struct Outcome {
    /// The server that answered, and its reply.
    pub reply: Result<(SocketAddr, Vec<u8>)>,
    pub sent: usize,
    pub received: usize,
}

/// Runs queries side by side. `T` is the caller's way to tell them apart.
pub struct Engine<T> {
    queries: Slab<(T, Query)>,
    finished: VecDeque<(T, Outcome)>,
}

impl<T> Default for Engine<T> {
    fn default() -> Self {
        Self {
            queries: Slab::new(),
            finished: VecDeque::new(),
        }
    }
}

impl<T> Engine<T> {
    /// Sends the query `message` under a random id. It ends in one [`Outcome`].
    pub fn ask(
        &mut self,
        reactor: &mut Reactor,
        owner: T,
        mut message: Vec<u8>,
        servers: &[SocketAddr],
        via: Binding,
    ) {
        message[ID].copy_from_slice(&(random() as u16).to_be_bytes());
        let key = self.queries.vacant_key() as u32;
        let query = Query {
            token: Layer::Resolver.token(key),
            message,
            binding: via,
            exchange: Exchange::new(servers, reactor.now()),
            channels: servers.iter().map(|_| None).collect(),
            timer: None,
            sent: 0,
            received: 0,
        };
        self.queries.insert((owner, query));
        reactor.again(Layer::Resolver.token(key));
    }

    /// Handles any wake of a key below [`KEY_LIMIT`]. Outcomes arise only here.
    pub fn wake(&mut self, reactor: &mut Reactor, key: u32) {
        let Some((_, query)) = self.queries.get_mut(key as usize) else {
            return;
        };
        let Some(reply) = query.advance(reactor) else {
            return;
        };
        let (owner, mut query) = self.queries.remove(key as usize);
        reactor.reschedule(&mut query.timer, None, query.token);
        self.finished.push_back((
            owner,
            Outcome {
                reply,
                sent: query.sent,
                received: query.received,
            },
        ));
    }

    pub fn next_outcome(&mut self) -> Option<(T, Outcome)> {
        self.finished.pop_front()
    }

    /// Ends the chosen queries with no outcome.
    pub fn cancel(&mut self, reactor: &mut Reactor, chosen: impl Fn(&T) -> bool) {
        self.finished.retain(|(owner, _)| !chosen(owner));
        self.queries.retain(|_, (owner, query)| {
            if chosen(owner) {
                reactor.reschedule(&mut query.timer, None, query.token);
            }
            !chosen(owner)
        });
    }
}

struct Query {
    token: Token,
    message: Vec<u8>,
    binding: Binding,
    exchange: Exchange,
    /// The socket to each server that has been asked and has not failed.
    channels: Vec<Option<Channel>>,
    timer: Option<Timer>,
    sent: usize,
    received: usize,
}

impl Query {
    fn advance(&mut self, reactor: &mut Reactor) -> Option<Result<(SocketAddr, Vec<u8>)>> {
        for server in 0..self.channels.len() {
            match self.listen(reactor, server) {
                Ok(Some(reply)) => return Some(Ok((self.exchange.address(server), reply))),
                Ok(None) => {}
                Err(error) => self.fail(server, &error),
            }
        }
        loop {
            match self.exchange.step(reactor.now()) {
                Step::Ask(server, transport) => {
                    if let Err(error) = self.send(reactor, server, transport) {
                        self.fail(server, &error);
                    }
                }
                Step::Wait(until) => {
                    reactor.reschedule(&mut self.timer, Some(until), self.token);
                    return None;
                }
                Step::GiveUp if self.exchange.timed_out() => {
                    return Some(Err(error!(
                        TimedOut,
                        "no DNS server answered in time ({})",
                        self.exchange.summary()
                    )));
                }
                Step::GiveUp => {
                    return Some(Err(error!(
                        CouldNotConnect,
                        "every DNS server failed ({})",
                        self.exchange.summary()
                    )));
                }
            }
        }
    }

    fn fail(&mut self, server: usize, error: &io::Error) {
        let reason = match error.raw_os_error() {
            Some(code) => nix::Error::from_raw(code).desc().to_lowercase(),
            None => error.to_string(),
        };
        log::debug!("server {}: {reason}", self.exchange.address(server).ip());
        self.channels[server] = None;
        self.exchange.failed(server, reason);
    }

    fn send(&mut self, reactor: &Reactor, server: usize, transport: Transport) -> io::Result<()> {
        let channel = match &mut self.channels[server] {
            Some(channel) => channel,
            empty => {
                let channel = Channel::open(
                    self.exchange.address(server),
                    transport,
                    self.binding,
                    &self.message,
                )?;
                let interest = match transport {
                    Transport::Udp => Interest::READABLE,
                    Transport::Tcp => Interest::READABLE | Interest::WRITABLE,
                };
                reactor.watch(&channel.socket, self.token, interest)?;
                empty.insert(channel)
            }
        };
        if transport == Transport::Udp {
            // A full send buffer is one more lost datagram.
            self.sent += unless_blocked(channel.socket.send(&self.message))?.unwrap_or(0);
        }
        Ok(())
    }

    /// Takes in what one server has sent, and returns its answer if that is complete.
    fn listen(&mut self, reactor: &mut Reactor, server: usize) -> io::Result<Option<Vec<u8>>> {
        let Some(channel) = &mut self.channels[server] else {
            return Ok(None);
        };
        self.sent += channel.flush()?;
        for _ in 0..READS_PER_TURN {
            let Some(length) = unless_blocked(channel.receive())? else {
                return Ok(None);
            };
            self.received += length;
            let Some(reply) = channel.take_message() else {
                continue;
            };
            match (judge(&self.message, &reply), channel.transport) {
                (Verdict::Answered, _) => return Ok(Some(reply)),
                (Verdict::Declined(reason), _) => return Err(io::Error::other(reason)),
                (_, Transport::Tcp) => {
                    return Err(io::Error::other("gave no usable answer over TCP"));
                }
                (Verdict::Unrelated, Transport::Udp) => {}
                (Verdict::Truncated, Transport::Udp) => {
                    self.channels[server] = None;
                    self.exchange.truncated(server);
                    return Ok(None);
                }
            }
        }
        reactor.again(self.token);
        Ok(None)
    }
}

/// A socket of its own for each query and server. The kernel then picks a random port, drops
/// datagrams from anyone else and reports an unreachable server at once.
struct Channel {
    socket: Socket,
    transport: Transport,
    unsent: Vec<u8>,
    input: Vec<u8>,
}

impl Channel {
    fn open(
        server: SocketAddr,
        transport: Transport,
        binding: Binding,
        message: &[u8],
    ) -> io::Result<Self> {
        let kind = match transport {
            Transport::Udp => Type::DGRAM,
            Transport::Tcp => Type::STREAM,
        };
        // Over TCP, each message is preceded by its length.
        let unsent = match transport {
            Transport::Udp => Vec::new(),
            Transport::Tcp => [&(message.len() as u16).to_be_bytes(), message].concat(),
        };
        let socket = Socket::new(Domain::for_address(server), kind.nonblocking(), None)?;
        // A stub resolver on this host cannot be reached through the link.
        if !server.ip().is_loopback() {
            binding.apply(&socket)?;
        }
        match socket.connect(&server.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(Self {
                socket,
                transport,
                unsent,
                input: Vec::new(),
            }),
        }
    }

    fn flush(&mut self) -> io::Result<usize> {
        if self.unsent.is_empty() {
            return Ok(0);
        }
        let written = unless_blocked(self.socket.write(&self.unsent))?.unwrap_or(0);
        self.unsent.drain(..written);
        Ok(written)
    }

    fn receive(&mut self) -> io::Result<usize> {
        let mut buffer = [0; MAX_DATAGRAM];
        let length = self.socket.read(&mut buffer)?;
        if length == 0 && self.transport == Transport::Tcp {
            return Err(io::Error::other(
                "closed the TCP connection without an answer",
            ));
        }
        self.input.extend_from_slice(&buffer[..length]);
        Ok(length)
    }

    fn take_message(&mut self) -> Option<Vec<u8>> {
        match self.transport {
            Transport::Udp => Some(std::mem::take(&mut self.input)),
            Transport::Tcp => {
                let (length, rest) = self.input.split_first_chunk()?;
                rest.get(..usize::from(u16::from_be_bytes(*length)))
                    .map(<[u8]>::to_vec)
            }
        }
    }
}
