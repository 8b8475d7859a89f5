//! Decides which server to ask a query, how and when. It does no I/O.
//!
//! Call `step` until it says to wait or give up, and report what the servers do with `truncated`
//! and `failed`.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// How long a server has before the next is asked as well. It doubles with each round.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// The wait stops doubling at 8 s, which is most of the time that a query has.
const MAX_DOUBLINGS: u32 = 3;
/// A handshake and a query take two round trips, and a lost segment a second more.
const TCP_WAIT: Duration = Duration::from_secs(4);
/// How long a query may take over all its servers.
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Send the query to the server with this index.
    Ask(usize, Transport),
    /// Listen to every server that was asked, and come back at this time.
    Wait(Instant),
    /// Every server has failed or the time is up.
    GiveUp,
}

#[derive(Debug)]
struct Server {
    address: SocketAddr,
    transport: Transport,
    asked: u32,
    failure: Option<String>,
}

/// Asks the servers in turn. A slow server may still answer while later ones are asked. One that
/// fails is not asked again.
#[derive(Debug)]
pub struct Exchange {
    servers: Vec<Server>,
    /// The server whose turn it is, or was last.
    turn: usize,
    /// When the turn passes on. `None` until the server whose turn it is has been asked.
    turn_ends: Option<Instant>,
    deadline: Instant,
}

impl Exchange {
    pub fn new(servers: &[SocketAddr], now: Instant) -> Self {
        let server = |&address| Server {
            address,
            transport: Transport::Udp,
            asked: 0,
            failure: None,
        };
        Self {
            servers: servers.iter().map(server).collect(),
            turn: 0,
            turn_ends: None,
            deadline: now + QUERY_TIMEOUT,
        }
    }

    pub fn address(&self, server: usize) -> SocketAddr {
        self.servers[server].address
    }

    /// What to do now. Call it again after every `Ask`, and after every report.
    pub fn step(&mut self, now: Instant) -> Step {
        if now >= self.deadline {
            return Step::GiveUp;
        }
        let first = match self.turn_ends {
            Some(end) if now < end => return Step::Wait(end.min(self.deadline)),
            Some(_) => self.turn + 1,
            None => self.turn,
        };
        let count = self.servers.len();
        let Some(next) = (first..first + count)
            .map(|i| i % count)
            .find(|&i| self.servers[i].failure.is_none())
        else {
            return Step::GiveUp;
        };
        let server = &mut self.servers[next];
        let wait = match server.transport {
            Transport::Udp => FIRST_WAIT * (1 << server.asked.min(MAX_DOUBLINGS)),
            Transport::Tcp => TCP_WAIT,
        };
        server.asked += 1;
        self.turn = next;
        self.turn_ends = Some(now + wait);
        Step::Ask(next, server.transport)
    }

    /// The server's answer did not fit a datagram.
    pub fn truncated(&mut self, server: usize) {
        self.servers[server].transport = Transport::Tcp;
        self.turn = server;
        self.turn_ends = None;
    }

    /// The server cannot be reached or will not answer.
    pub fn failed(&mut self, server: usize, reason: String) {
        self.servers[server].failure = Some(reason);
        if server == self.turn {
            self.turn_ends = None;
        }
    }

    /// Whether some server never said anything, so that giving up is a time-out.
    pub fn timed_out(&self) -> bool {
        self.servers.iter().any(|server| server.failure.is_none())
    }

    /// What became of each server, for an error message.
    pub fn summary(&self) -> String {
        let line = |server: &Server| {
            format!(
                "{}: {}",
                server.address.ip(),
                server.failure.as_deref().unwrap_or("no answer")
            )
        };
        self.servers.iter().map(line).collect::<Vec<_>>().join("; ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exchange(servers: u8) -> (Exchange, Instant) {
        let now = Instant::now();
        let servers: Vec<SocketAddr> = (1..=servers).map(|n| ([192, 0, 2, n], 53).into()).collect();
        (Exchange::new(&servers, now), now)
    }

    #[test]
    fn silent_servers_are_asked_in_turn_with_growing_waits_until_the_deadline() {
        let (mut exchange, start) = exchange(2);
        let mut now = start;
        let mut asked = Vec::new();
        loop {
            match exchange.step(now) {
                Step::Ask(server, _) => asked.push((server, (now - start).as_secs())),
                Step::Wait(until) => now = until,
                Step::GiveUp => break,
            }
        }
        assert_eq!(asked, [(0, 0), (1, 1), (0, 2), (1, 4), (0, 6)]);
        assert_eq!(now - start, QUERY_TIMEOUT);
        assert!(exchange.timed_out());
    }

    #[test]
    fn a_failure_passes_the_turn_at_once() {
        let (mut exchange, now) = exchange(2);
        assert_eq!(exchange.step(now), Step::Ask(0, Transport::Udp));
        exchange.failed(0, "refused".into());
        assert_eq!(exchange.step(now), Step::Ask(1, Transport::Udp));
        exchange.failed(1, "server failure".into());
        assert_eq!(exchange.step(now), Step::GiveUp);
        assert!(!exchange.timed_out());
        assert_eq!(
            exchange.summary(),
            "192.0.2.1: refused; 192.0.2.2: server failure"
        );
    }

    #[test]
    fn a_late_truncated_answer_takes_its_server_to_tcp() {
        let (mut exchange, now) = exchange(2);
        exchange.step(now);
        let later = now + FIRST_WAIT;
        assert_eq!(exchange.step(later), Step::Ask(1, Transport::Udp));
        exchange.truncated(0);
        assert_eq!(exchange.step(later), Step::Ask(0, Transport::Tcp));
        assert_eq!(exchange.step(later), Step::Wait(later + TCP_WAIT));
    }

    #[test]
    fn no_servers_is_an_immediate_end() {
        let (mut exchange, now) = exchange(0);
        assert_eq!(exchange.step(now), Step::GiveUp);
    }
}
