//! Shares a port request by request, so that no client is given another's answer.
//!
//! [`Bus`] is a state machine that does no I/O. The port gives it what each client writes and what
//! the line brings, calls [`Bus::advance`], carries out the [`Action`]s that this returns, and
//! calls it again by [`Bus::deadline`]. `client` cuts a client's bytes into requests, `line`
//! matches answers to them, and this file decides whose turn it is.

mod client;
mod framing;
#[cfg(test)]
mod fuzz;
mod line;
mod modbus;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use comms_protocol::serial::BusMode;
use litemap::LiteMap;

pub use self::client::Dialect;
use self::client::{Client, Request};
use self::framing::Framing;
use self::line::{Line, Outcome};

/// No master gives up on a request this soon (mbpoll's shortest time-out is 10 ms), so one that
/// writes again sooner wants both answers.
const PIPELINED_WITHIN: Duration = Duration::from_millis(5);

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Put this request on the line.
    Send(Vec<u8>),
    /// Give this client an answer.
    Answer { client: usize, bytes: Vec<u8> },
    /// This client does not speak Modbus TCP, and is to be disconnected.
    Disconnect { client: usize },
    /// The request that was sent last got no answer. Any of it that has not left is to be dropped.
    TimedOut { unit: u8 },
    /// An answer came after its time-out, and was dropped.
    Late { unit: u8 },
}

/// The request that is on the line.
#[derive(Debug)]
struct Turn {
    /// `None` once nobody wants the answer.
    client: Option<usize>,
    request: Request,
}

#[derive(Debug)]
pub struct Bus {
    framing: Framing,
    line: Line,
    clients: LiteMap<usize, Client>,
    turn: Option<Turn>,
    actions: Vec<Action>,
    deadline: Option<Instant>,
}

impl Bus {
    /// `character` is how long one character takes on the line.
    pub fn new(mode: BusMode, character: Duration, now: Instant) -> Self {
        Self {
            framing: Framing { mode, character },
            line: Line::new(now),
            clients: LiteMap::new(),
            turn: None,
            actions: Vec::new(),
            deadline: None,
        }
    }

    pub fn mode(&self) -> &BusMode {
        &self.framing.mode
    }

    /// Takes new times, or a new speed. The protocol must be the same.
    pub fn retune(&mut self, mode: BusMode, character: Duration) {
        self.framing = Framing { mode, character };
    }

    /// Whether to take more of what the client has written.
    pub fn has_room_for(&self, client: usize) -> bool {
        self.clients.get(&client).is_none_or(Client::has_room)
    }

    /// Whether the client has written something that has yet to go out.
    pub fn has_output_of(&self, client: usize) -> bool {
        self.clients.get(&client).is_some_and(Client::has_output)
    }

    /// The memory that the client's requests take.
    pub fn allocated_for(&self, client: usize) -> usize {
        self.clients.get(&client).map_or(0, Client::allocated)
    }

    /// Whether the client's request is on the line.
    fn is_asking_for(&self, client: usize) -> bool {
        self.turn
            .as_ref()
            .is_some_and(|turn| turn.client == Some(client))
    }

    /// Takes bytes that a client has written.
    pub fn write(&mut self, id: usize, dialect: Dialect, bytes: &[u8], now: Instant) {
        if dialect == Dialect::Line && self.framing.is_modbus() {
            self.give_up_last_request(id, now);
        }
        let client = self.clients.entry(id).or_default();
        client.dialect = dialect;
        let is_understood = dialect == Dialect::Line || self.framing.is_modbus();
        if !is_understood || client.write(&self.framing, bytes, now).is_err() {
            self.forget(id);
            self.actions.push(Action::Disconnect { client: id });
        }
    }

    /// Takes bytes that have come down the line.
    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.line.receive(bytes, now);
    }

    /// Drops all that a client has written, and the answer to what has gone out. Another client may
    /// then have its number.
    pub fn forget(&mut self, client: usize) {
        self.disown(client);
        self.clients.remove(&client);
    }

    /// Lets a client's requests go out, but drops their answers. It is for a terminal whose program
    /// has left.
    pub fn disown(&mut self, client: usize) {
        if let Some(turn) = &mut self.turn
            && turn.client == Some(client)
        {
            turn.client = None;
        }
        if let Some(client) = self.clients.get_mut(&client) {
            for request in &mut client.waiting {
                request.is_wanted = false;
            }
        }
    }

    /// Does what is due. A request goes out only if `can_send`.
    pub fn advance(&mut self, can_send: bool, now: Instant) -> Vec<Action> {
        self.deadline = None;
        if let Some(outcome) = self.line.advance(&self.framing, now) {
            self.end_turn(outcome, now);
        }
        if let Some(unit) = self.line.late_unit.take() {
            self.actions.push(Action::Late { unit });
        }
        let ids: Vec<usize> = self.clients.keys().copied().collect();
        for id in ids {
            self.tend(id, now);
        }
        if can_send && self.turn.is_none() {
            self.start_turn(now);
        }
        self.wake_at(self.line.deadline(&self.framing, now));
        std::mem::take(&mut self.actions)
    }

    /// When to call [`advance`](Self::advance) again, if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    fn wake_at(&mut self, time: Option<Instant>) {
        self.deadline = [self.deadline, time].into_iter().flatten().min();
    }

    /// A Modbus RTU master that writes again has stopped waiting, and would take the old request's
    /// answer for the new one's. One with several requests under way is not waiting for each, and
    /// keeps them.
    fn give_up_last_request(&mut self, id: usize, now: Instant) {
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        let is_old = |request: &Request| now > request.since + PIPELINED_WITHIN;
        let own_turn = self.turn.as_mut().filter(|turn| turn.client == Some(id));
        let mut awaited = Vec::new();
        for (index, request) in client.waiting.iter().enumerate() {
            if request.is_wanted && !self.framing.is_broadcast(&request.frame) {
                awaited.push(index);
            }
        }
        match (own_turn, &awaited[..]) {
            (Some(turn), []) if is_old(&turn.request) => turn.client = None,
            (None, &[index]) if is_old(&client.waiting[index]) => {
                client.waiting.remove(index);
            }
            _ => {}
        }
    }

    /// Ends a client's request in hand at a pause, and drops one that has waited too long.
    fn tend(&mut self, id: usize, now: Instant) {
        let is_on_line = self.is_asking_for(id);
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        let next_pause = client.notice_pause(&self.framing, now);
        let patience = self.framing.mode.patience;
        let mut expiry = None;
        if !is_on_line && let Some(first) = client.waiting.front() {
            expiry = Some(first.since + patience);
        }
        if expiry.is_some_and(|expiry| expiry <= now)
            && let Some(stale) = client.waiting.pop_front()
        {
            self.finish(id, &stale, None, now);
            expiry = Some(now + patience);
        }
        self.wake_at(next_pause);
        self.wake_at(expiry);
    }

    /// Sends the request that has waited longest, of those whose unit may be asked now.
    fn start_turn(&mut self, now: Instant) {
        let mut ready = Vec::new();
        let mut later = Vec::new();
        for (&id, client) in &self.clients {
            let Some(first) = client.waiting.front() else {
                continue;
            };
            match self.line.free_at(&self.framing, &first.frame) {
                time if time <= now => ready.push((first.since, id)),
                time => later.push(time),
            }
        }
        let Some(&(_, id)) = ready.iter().min() else {
            return self.wake_at(later.into_iter().min());
        };
        let Some(request) = self
            .clients
            .get_mut(&id)
            .and_then(|client| client.waiting.pop_front())
        else {
            return;
        };
        self.line.send(&self.framing, &request.frame, now);
        self.actions.push(Action::Send(request.frame.clone()));
        if self.framing.is_broadcast(&request.frame) {
            self.finish(id, &request, None, now);
            self.wake_at(Some(self.line.free_at(&self.framing, &request.frame)));
        } else {
            self.turn = Some(Turn {
                client: Some(id),
                request,
            });
        }
    }

    fn end_turn(&mut self, outcome: Outcome, now: Instant) {
        let Some(turn) = self.turn.take() else { return };
        let answer = match outcome {
            Outcome::Answer(answer) => Some(answer),
            Outcome::NoAnswer => {
                let unit = self.framing.unit_of(&turn.request.frame);
                self.actions.push(Action::TimedOut { unit });
                None
            }
        };
        if let Some(id) = turn.client {
            self.finish(id, &turn.request, answer, now);
        }
    }

    /// Tells a client how its request went, if there is anything to tell, and starts its next one's
    /// clock.
    fn finish(&mut self, id: usize, request: &Request, answer: Option<Vec<u8>>, now: Instant) {
        let bytes = match request.transaction {
            _ if !request.is_wanted || self.framing.is_broadcast(&request.frame) => None,
            Some(transaction) => {
                let answer = answer.unwrap_or_else(|| modbus::target_failed(&request.frame));
                Some(modbus::to_tcp(transaction, &answer))
            }
            // With no id to go by, a client that has given up would take it for its next answer.
            None if now > request.since + self.framing.mode.patience => None,
            None => answer,
        };
        if let Some(bytes) = bytes {
            self.actions.push(Action::Answer { client: id, bytes });
        }
        if let Some(next) = self
            .clients
            .get_mut(&id)
            .and_then(|client| client.waiting.front_mut())
        {
            next.since = now;
        }
    }
}
