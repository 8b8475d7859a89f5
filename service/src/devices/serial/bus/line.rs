//! The line's side of a bus: one request is out at a time, and this finds its answer among what
//! comes back.
//!
//! An answer does not say which request it is for. So after a time-out the unit is sent nothing
//! until its late answer has come or is no longer likely, and the next answer from it is held for a
//! moment in case another follows. An answer that could be the adapter's echo is held in the same
//! way.

use std::time::{Duration, Instant};

use litemap::LiteMap;

use super::framing::Framing;
use super::modbus::{self, Scan};

/// How long devices get to carry out a broadcast. The Modbus standard suggests 100 to 200 ms.
const TURNAROUND: Duration = Duration::from_millis(100);
/// A late answer is awaited for this many more time-outs. More would be safer still, but a unit is
/// out of reach for as long after each request that it has missed.
const LATE_TIMEOUTS: u32 = 2;
/// An answer that is in doubt is held for this part of a time-out.
const HOLDS_IN_TIMEOUT: u32 = 4;

#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Answer(Vec<u8>),
    NoAnswer,
}

/// A request that is out.
#[derive(Debug)]
struct Exchange {
    request: Vec<u8>,
    /// When to settle for `candidate`, or for nothing.
    deadline: Instant,
    /// The latest frame that may be the answer.
    candidate: Option<Vec<u8>>,
    /// The candidate is beyond doubt.
    is_answered: bool,
    has_seen_copy: bool,
    /// The device has answered, though not legibly, so no late answer will come.
    was_damaged: bool,
}

/// The answers that a unit may still send.
#[derive(Debug)]
struct Overdue {
    /// The last request that it did not answer.
    request: Vec<u8>,
    count: u32,
    awaited_until: Instant,
}

#[derive(Debug)]
pub struct Line {
    exchange: Option<Exchange>,
    overdue: LiteMap<u8, Overdue>,
    received: Vec<u8>,
    last_received: Instant,
    /// When what we last sent has left the line and been acted on.
    busy_until: Instant,
    /// Whether the adapter echoes, as far as has been seen.
    echoes: Option<bool>,
    /// The answer in hand was too long, so its remainder must not be taken for one.
    is_skipping: bool,
    /// The last unit whose answer came after its time-out.
    pub late_unit: Option<u8>,
}

impl Line {
    pub fn new(now: Instant) -> Self {
        Self {
            exchange: None,
            overdue: LiteMap::new(),
            received: Vec::new(),
            last_received: now,
            busy_until: now,
            echoes: None,
            is_skipping: false,
            late_unit: None,
        }
    }

    /// The earliest time for `request`, once no other is out.
    pub fn free_at(&self, framing: &Framing, request: &[u8]) -> Instant {
        let silent = self.last_received.max(self.busy_until) + framing.silence();
        match self.overdue.get(&framing.unit_of(request)) {
            Some(overdue) => silent.max(overdue.awaited_until),
            None => silent,
        }
    }

    /// Takes note that `request` is going out.
    pub fn send(&mut self, framing: &Framing, request: &[u8], now: Instant) {
        self.received.clear();
        self.is_skipping = false;
        self.busy_until = now + framing.time_of(request.len());
        if framing.is_broadcast(request) {
            self.busy_until += TURNAROUND;
            return;
        }
        self.exchange = Some(Exchange {
            request: request.to_vec(),
            deadline: self.busy_until + framing.mode.timeout,
            candidate: None,
            is_answered: false,
            has_seen_copy: false,
            was_damaged: false,
        });
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.received.extend_from_slice(bytes);
        self.last_received = now;
    }

    /// Reads what has been received, and ends the exchange if it is over.
    pub fn advance(&mut self, framing: &Framing, now: Instant) -> Option<Outcome> {
        let received = std::mem::take(&mut self.received);
        let mut rest = &received[..];
        while !rest.is_empty()
            && let Some(used) = self.read_piece(framing, rest, now)
        {
            rest = &rest[used..];
        }
        self.received = rest.to_vec();
        if now < self.end_of_exchange(framing)? {
            return None;
        }
        let exchange = self.exchange.take()?;
        Some(self.conclude(framing, exchange, now))
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub fn deadline(&self, framing: &Framing, now: Instant) -> Option<Instant> {
        let pause = self.last_received + framing.pause();
        let end = self.end_of_exchange(framing);
        if self.received.is_empty() || pause <= now {
            return end;
        }
        Some(end.map_or(pause, |end| end.min(pause)))
    }

    /// An answer that is still arriving at the deadline may finish, but a device that never stops
    /// may not.
    fn end_of_exchange(&self, framing: &Framing) -> Option<Instant> {
        let exchange = self.exchange.as_ref()?;
        if self.received.is_empty() || exchange.candidate.is_some() {
            return Some(exchange.deadline);
        }
        let latest = exchange.deadline + framing.time_of(framing.max_len()) + framing.pause();
        Some((self.last_received + framing.pause()).clamp(exchange.deadline, latest))
    }

    fn conclude(&mut self, framing: &Framing, exchange: Exchange, now: Instant) -> Outcome {
        let unit = framing.unit_of(&exchange.request);
        if let Some(answer) = exchange.candidate {
            // A device works in order, so it has dropped whatever it had not answered before this.
            self.overdue.remove(&unit);
            if self.echoes.is_none() || !exchange.has_seen_copy {
                self.echoes = Some(false);
            }
            // It has answered, so the request has left, however slow the line was thought to be.
            self.busy_until = self.busy_until.min(now);
            return Outcome::Answer(answer);
        }
        if !exchange.was_damaged {
            let earlier = self.overdue.get(&unit).map_or(0, |overdue| overdue.count);
            let overdue = Overdue {
                request: exchange.request,
                count: earlier.saturating_add(1),
                awaited_until: now + framing.mode.timeout * LATE_TIMEOUTS,
            };
            self.overdue.insert(unit, overdue);
        }
        Outcome::NoAnswer
    }

    /// Deals with what `bytes` start with, and returns its length, or `None` if more must come
    /// first.
    fn read_piece(&mut self, framing: &Framing, bytes: &[u8], now: Instant) -> Option<usize> {
        let has_paused = now >= self.last_received + framing.pause();
        let Some(exchange) = self
            .exchange
            .as_ref()
            .filter(|exchange| !exchange.is_answered)
        else {
            return self.read_late_answer(framing, bytes, has_paused);
        };
        let request = &exchange.request;
        let scan = framing.scan_answer(request, bytes, has_paused);
        // Only Modbus tells enough of its answers for an echo to be found without being declared.
        let may_echo = framing.mode.echo.unwrap_or(framing.is_modbus());
        if may_echo && !exchange.has_seen_copy {
            if bytes.starts_with(request) {
                let len = request.len();
                self.take_copy(framing, now);
                return Some(len);
            }
            let is_whole_answer = has_paused && matches!(scan, Scan::Frame(_));
            if request.starts_with(bytes) && !is_whole_answer {
                return None;
            }
        }
        match scan {
            Scan::Incomplete => None,
            Scan::Frame(len) if self.is_skipping => {
                self.is_skipping = false;
                Some(len)
            }
            Scan::Frame(len) => {
                self.take_answer(framing, &bytes[..len], now);
                Some(len)
            }
            Scan::Damaged => {
                self.take_damaged_answer(framing, now);
                Some(1)
            }
            Scan::Other => self.read_late_answer(framing, bytes, has_paused),
        }
    }

    /// Takes an exact copy of the request, which is the adapter's echo or the device's answer.
    fn take_copy(&mut self, framing: &Framing, now: Instant) {
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        exchange.has_seen_copy = true;
        if framing.mode.echo == Some(true) || !modbus::may_answer_with_copy(&exchange.request) {
            self.echoes = Some(true);
        }
        match self.echoes {
            Some(true) => {}
            Some(false) => {
                let copy = exchange.request.clone();
                self.take_answer(framing, &copy, now);
            }
            None => {
                exchange.candidate = Some(exchange.request.clone());
                exchange.deadline = now + hold_time(framing);
            }
        }
    }

    fn take_answer(&mut self, framing: &Framing, answer: &[u8], now: Instant) {
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        if exchange.has_seen_copy && self.echoes.is_none() {
            self.echoes = Some(true);
        }
        let unit = framing.unit_of(&exchange.request);
        if !self.overdue.contains_key(&unit) {
            exchange.candidate = Some(answer.to_vec());
            exchange.is_answered = true;
            exchange.deadline = now;
            return;
        }
        if !framing.is_modbus() || modbus::fits(&exchange.request, answer) {
            exchange.candidate = Some(answer.to_vec());
            exchange.deadline = now + hold_time(framing);
        }
        // If another answer follows, this was one of those that the unit owed.
        self.count_off_overdue(unit);
    }

    /// The exchange ends soon, unless the damaged frame may have been a late one or the echo.
    fn take_damaged_answer(&mut self, framing: &Framing, now: Instant) {
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        let is_past_echo =
            exchange.has_seen_copy || framing.mode.echo.or(self.echoes) == Some(false);
        if is_past_echo
            && !self
                .overdue
                .contains_key(&framing.unit_of(&exchange.request))
        {
            exchange.was_damaged = true;
            exchange.deadline = exchange.deadline.min(now + hold_time(framing));
        }
    }

    /// As `read_piece`, for bytes that are no answer to the request that is out.
    fn read_late_answer(
        &mut self,
        framing: &Framing,
        bytes: &[u8],
        has_paused: bool,
    ) -> Option<usize> {
        let unit = framing.unit_of(bytes);
        let scan = match self.overdue.get(&unit) {
            Some(overdue) => framing.scan_answer(&overdue.request, bytes, has_paused),
            None => Scan::Other,
        };
        match scan {
            Scan::Incomplete => None,
            Scan::Frame(len) => {
                self.late_unit = Some(unit);
                self.count_off_overdue(unit);
                Some(len)
            }
            Scan::Damaged | Scan::Other if framing.is_modbus() => Some(1),
            Scan::Damaged | Scan::Other => {
                self.is_skipping = true;
                Some(bytes.len().min(framing.max_len() / 2))
            }
        }
    }

    fn count_off_overdue(&mut self, unit: u8) {
        if let Some(overdue) = self.overdue.get_mut(&unit) {
            overdue.count -= 1;
            if overdue.count == 0 {
                self.overdue.remove(&unit);
            }
        }
    }
}

fn hold_time(framing: &Framing) -> Duration {
    framing.mode.timeout / HOLDS_IN_TIMEOUT
}
