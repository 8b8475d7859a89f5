//! What a layer can wait for: descriptors, timers, work done off the loop and its own next turn.
//!
//! A layer registers its interest with the [`Reactor`] under a [`Token`]. The server's loop calls
//! [`Reactor::poll`] once a turn, and hands each [`Wake`] to the layer that its token names.

mod offload;
mod timers;
mod token;
mod yield_backoff;

use std::any::Any;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use comms_protocol::ring::BusyPoll;
pub use mio::Interest;
use mio::unix::SourceFd;
use offload::Offload;
pub use offload::Remote;
pub use timers::Timer;
use timers::Timers;
pub use token::{Layer, Token};
use token::{POSTS, TIMERS};
pub use yield_backoff::YieldBackoff;

/// How many ready descriptors one turn takes. Any more wait for the next turn.
const EVENTS_PER_TURN: usize = 256;

/// Why a token was woken. `Ready` and `Again` can outlive their object, so they must be harmless to
/// a reused key.
#[derive(Debug)]
pub enum Wake {
    /// A descriptor changed state. This is edge-triggered: work until it would block, or ask to be
    /// woken `Again`.
    Ready(Readiness),
    /// This timer expired. A cancelled timer is never delivered.
    Timer(Timer),
    /// The result of [`Reactor::offload`], or a value posted through a [`Remote`].
    Posted(Box<dyn Any + Send>),
    /// The layer asked for another turn.
    Again,
}

/// What a descriptor reported.
#[derive(Clone, Copy, Debug)]
pub struct Readiness {
    /// A read would not block; true at end of input and after an error too.
    pub readable: bool,
    /// A write would not block; true after an error too.
    pub writable: bool,
    /// The other end hung up, or an error is pending.
    pub closed: bool,
    /// Urgent data is waiting.
    pub priority: bool,
}

impl From<&mio::event::Event> for Readiness {
    fn from(event: &mio::event::Event) -> Self {
        let closed = event.is_read_closed() || event.is_error();
        Self {
            readable: event.is_readable() || closed,
            writable: event.is_writable() || event.is_write_closed() || event.is_error(),
            closed,
            priority: event.is_priority(),
        }
    }
}

/// What should happen next in a fast exchange. Each has its own record, since a quick client may
/// have a slow peer.
#[derive(Clone, Copy)]
pub enum Expected {
    /// The client has had its answer.
    NextRequest,
    /// What it wrote has gone out.
    PeersReply,
}

/// The event sources of the one loop.
pub struct Reactor {
    poll: mio::Poll,
    events: mio::Events,
    timers: Timers,
    offload: Offload,
    again: Vec<Token>,
    deferred: Vec<Token>,
    now: Instant,
    expected: Option<Expected>,
    may_busy_poll: bool,
    request_poll: BusyPoll,
    reply_poll: BusyPoll,
}

impl Reactor {
    pub fn new() -> io::Result<Self> {
        let poll = mio::Poll::new()?;
        let timers = Timers::new()?;
        poll.registry().register(
            &mut SourceFd(&timers.as_fd().as_raw_fd()),
            TIMERS,
            Interest::READABLE,
        )?;
        let offload = Offload::new(mio::Waker::new(poll.registry(), POSTS)?);
        let events = mio::Events::with_capacity(EVENTS_PER_TURN);
        Ok(Self {
            poll,
            events,
            timers,
            offload,
            again: Vec::new(),
            deferred: Vec::new(),
            now: Instant::now(),
            expected: None,
            may_busy_poll: true,
            request_poll: BusyPoll::default(),
            reply_poll: BusyPoll::default(),
        })
    }

    /// When this turn of the loop began.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Wakes `token` whenever `fd`, which must be non-blocking, becomes ready.
    pub fn watch(&self, fd: impl AsFd, token: Token, interest: Interest) -> io::Result<()> {
        self.poll.registry().register(
            &mut SourceFd(&fd.as_fd().as_raw_fd()),
            token.pack(),
            interest,
        )
    }

    /// Changes the token or interest of a watched descriptor, and reports its present state again.
    pub fn rewatch(&self, fd: impl AsFd, token: Token, interest: Interest) -> io::Result<()> {
        self.poll.registry().reregister(
            &mut SourceFd(&fd.as_fd().as_raw_fd()),
            token.pack(),
            interest,
        )
    }

    /// Stops watching. Closing does the same only if no copy of the descriptor is open anywhere.
    pub fn unwatch(&self, fd: impl AsFd) {
        // The only failure is that it was not watched.
        let _ = self
            .poll
            .registry()
            .deregister(&mut SourceFd(&fd.as_fd().as_raw_fd()));
    }

    /// Wakes `token` once, at `deadline`.
    pub fn timer_at(&mut self, deadline: Instant, token: Token) -> Timer {
        self.timers.set(deadline, token)
    }

    /// Wakes `token` once, after `delay`.
    pub fn timer_after(&mut self, delay: Duration, token: Token) -> Timer {
        /// About 136 years. A longer delay could overflow an `Instant`.
        const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);
        self.timer_at(Instant::now() + delay.min(LONGEST), token)
    }

    /// Cancels a timer. One that has already expired is ignored.
    pub fn cancel_timer(&mut self, timer: Timer) {
        self.timers.cancel(timer);
    }

    /// Makes the timer kept in `slot` follow a state machine's next deadline.
    pub fn reschedule(
        &mut self,
        slot: &mut Option<Timer>,
        deadline: Option<Instant>,
        token: Token,
    ) {
        if let Some(timer) = *slot
            && Some(timer.deadline()) == deadline
            && self.timers.is_set(timer)
        {
            return;
        }
        if let Some(timer) = slot.take() {
            self.cancel_timer(timer);
        }
        *slot = deadline.map(|deadline| self.timer_at(deadline, token));
    }

    /// Wakes `token` again before the loop next sleeps. This is how work is batched, or cut into
    /// bounded shares.
    pub fn again(&mut self, token: Token) {
        self.again.push(token);
    }

    /// As [`again`](Self::again), for a long share of work: it waits until the turn's other answers
    /// have gone out.
    pub fn defer(&mut self, token: Token) {
        self.deferred.push(token);
    }

    /// Runs `job` on another thread and posts its result to `token`.
    pub fn offload<T: Any + Send>(&self, token: Token, job: impl FnOnce() -> T + Send + 'static) {
        let remote = self.remote(token);
        self.offload.run(Box::new(move || remote.post(job())));
    }

    /// Runs `job` on another thread, and does not hear when it is done.
    pub fn detach(&self, job: impl FnOnce() + Send + 'static) {
        self.offload.run(Box::new(job));
    }

    /// Drops `value` on another thread, for things whose closing can block.
    pub fn drop_off_loop(&self, value: impl Send + 'static) {
        self.detach(move || drop(value));
    }

    /// Stops watching a socket, if there is one, and closes it on another thread. For a packet
    /// socket that takes milliseconds, since it waits for the kernel's readers.
    pub fn close_off_loop(&self, socket: Option<impl AsFd + Send + 'static>) {
        if let Some(socket) = socket {
            self.unwatch(&socket);
            self.drop_off_loop(socket);
        }
    }

    /// A way for another thread to post values to `token`.
    pub fn remote(&self, token: Token) -> Remote {
        self.offload.remote(token)
    }

    /// Whether any token has asked for another turn.
    fn has_work(&self) -> bool {
        !self.again.is_empty() || !self.deferred.is_empty()
    }

    /// Notes that the next step of a fast exchange may be microseconds away.
    pub fn expect(&mut self, expected: Expected) {
        self.expected = Some(expected);
    }

    /// Turns [busy-polling](Self::poll_for_expected) on or off.
    pub fn set_busy_poll(&mut self, on: bool) {
        self.may_busy_poll = on;
    }

    pub fn may_busy_poll(&self) -> bool {
        self.may_busy_poll
    }

    /// Polls a moment for what is expected, until there is an event or `has_request`.
    pub fn poll_for_expected(&mut self, has_request: impl Fn() -> bool) {
        let Some(expected) = self.expected.take() else {
            return;
        };
        if !self.may_busy_poll || self.has_work() {
            return;
        }
        let Some(began) = self.busy_poll(expected).begin() else {
            return;
        };
        while !has_request() && BusyPoll::pause(began) {
            if has_request() || self.fetch_events_now() {
                break;
            }
        }
        self.busy_poll(expected).end(began.elapsed());
    }

    fn busy_poll(&mut self, expected: Expected) -> &mut BusyPoll {
        match expected {
            Expected::NextRequest => &mut self.request_poll,
            Expected::PeersReply => &mut self.reply_poll,
        }
    }

    /// Whether there are events. A failure counts as one, so that the turn begins and meets it
    /// again.
    fn fetch_events_now(&mut self) -> bool {
        let outcome = self.poll.poll(&mut self.events, Some(Duration::ZERO));
        outcome.is_err() || !self.events.is_empty()
    }

    /// Begins a turn: waits for events, unless `busy` or work is left over, and appends them to
    /// `wakes`.
    pub fn poll(&mut self, busy: bool, wakes: &mut Vec<(Token, Wake)>) -> io::Result<()> {
        self.timers.arm()?;
        self.expected = None;
        // A busy poll may have fetched them already.
        if self.events.is_empty() {
            let timeout = (busy || self.has_work()).then_some(Duration::ZERO);
            match self.poll.poll(&mut self.events, timeout) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        self.now = Instant::now();
        for event in &self.events {
            match event.token() {
                TIMERS => self.timers.rang(),
                POSTS => {
                    for (token, value) in self.offload.take_posts() {
                        wakes.push((token, Wake::Posted(value)));
                    }
                }
                token => wakes.push((Token::unpack(token), Wake::Ready(event.into()))),
            }
        }
        self.events.clear();
        Ok(())
    }

    /// The next timer that had expired when the turn began. They come singly since handling one may
    /// cancel another.
    pub fn next_expired(&mut self) -> Option<(Token, Wake)> {
        self.timers
            .pop_expired(self.now)
            .map(|(timer, token)| (token, Wake::Timer(timer)))
    }

    /// Appends the tokens that have asked for another turn to `wakes`.
    pub fn take_again(&mut self, wakes: &mut Vec<(Token, Wake)>) {
        wakes.extend(self.again.drain(..).map(|token| (token, Wake::Again)));
    }

    /// Appends the tokens whose turn was deferred to `wakes`.
    pub fn take_deferred(&mut self, wakes: &mut Vec<(Token, Wake)>) {
        wakes.extend(self.deferred.drain(..).map(|token| (token, Wake::Again)));
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::net::UnixStream;

    use super::*;

    fn next_wake(reactor: &mut Reactor) -> (Token, Wake) {
        let mut wakes = Vec::new();
        loop {
            if let Some(wake) = wakes.pop().or_else(|| reactor.next_expired()) {
                return wake;
            }
            reactor.poll(false, &mut wakes).unwrap();
        }
    }

    #[test]
    fn timers_come_in_order_and_cancelled_ones_never() {
        let mut reactor = Reactor::new().unwrap();
        let start = Instant::now();
        let mut set = |millis| {
            reactor.timer_at(
                start + Duration::from_millis(millis),
                Layer::Net.token(millis as u32),
            )
        };
        let timers = [set(3), set(1), set(2)];
        reactor.cancel_timer(timers[1]);
        assert_eq!(
            [next_wake(&mut reactor).0.key, next_wake(&mut reactor).0.key],
            [2, 3]
        );
        assert!(start.elapsed() >= Duration::from_millis(3));
    }

    #[test]
    fn with_busy_polling_off_it_never_looks_for_a_request() {
        let mut reactor = Reactor::new().unwrap();
        reactor.set_busy_poll(false);
        for _ in 0..1000 {
            reactor.expect(Expected::NextRequest);
            reactor.poll_for_expected(|| panic!("it polled"));
        }
    }

    #[test]
    #[should_panic = "the job failed"]
    fn a_panic_in_a_job_reaches_the_loop() {
        let mut reactor = Reactor::new().unwrap();
        reactor.detach(|| panic!("the job failed"));
        next_wake(&mut reactor);
    }

    #[test]
    fn offloaded_work_and_descriptors_wake_their_tokens() {
        let mut reactor = Reactor::new().unwrap();
        reactor.offload(Layer::Serial.token(7), || 42u32);
        let (token, Wake::Posted(value)) = next_wake(&mut reactor) else {
            panic!("expected a post")
        };
        assert_eq!(token, Layer::Serial.token(7));
        assert_eq!(value.downcast_ref(), Some(&42u32));

        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let last = Layer::Online.token(Token::KEY_LIMIT - 1);
        reactor.watch(&ours, last, Interest::READABLE).unwrap();
        theirs.write_all(b"x").unwrap();
        let (token, Wake::Ready(ready)) = next_wake(&mut reactor) else {
            panic!("expected readiness")
        };
        assert_eq!(token, last);
        assert!(ready.readable);
    }
}
