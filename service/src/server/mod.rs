//! The root server: start-up, the loop and the clean stop.
//!
//! [`Server::start`] reads the configuration, opens the doors and builds the layers.
//! [`Server::run`] then takes one [turn](Server::turn) after another on the calling thread, until a
//! signal or a [`Stopper`] ends it.

mod config;
mod doors;
mod layers;
mod panics;
mod reload;
mod supervisor;

use std::ops::RangeInclusive;
use std::time::Duration;

use comms_protocol::config::ConfigRequest;
use comms_protocol::logging::LogRequest;
use comms_protocol::session::{PondInfo, SessionRequest};
use comms_protocol::{ErrorKind, RequestSet, Result, error};
use nix::sys::signal::Signal;

use crate::base::options::Options;
use crate::base::reactor::{Interest, Layer, Remote, Token, Wake, YieldBackoff};
use crate::base::state_dir::{self, StateLock};
use crate::base::sys::signals::Signals;
use crate::base::sys::{descriptors, memory};
use crate::server::config::Startup;
pub use crate::server::config::{ConfigCheck, check_config};
use crate::server::layers::{Exit, Layers};
use crate::server::reload::Reloader;
use crate::server::supervisor::Supervisor;
use crate::session::door::Door;
use crate::session::logging::Logging;
use crate::session::{Call, Core, SessionId};

/// A session's share of one turn. It lets a whole batch of datagrams go out in one system call.
const REQUESTS_PER_TURN: usize = 128;
/// How long the layers have to undo their changes when the service stops.
const STOP_DEADLINE: Duration = Duration::from_secs(10);

// The keys of the root layer's tokens. Each door has one, counting up from `FIRST_DOOR`.
const STOP: u32 = 0;
const SIGNALS: u32 = 1;
const GIVE_UP: u32 = 2;
const HEARTBEAT: u32 = 3;
const FIRST_DOOR: u32 = 4;

/// Stops a server from another thread.
pub struct Stopper(Remote);

impl Stopper {
    pub fn stop(&self) {
        self.0.post(());
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Serving,
    /// The stop begins at the end of this turn.
    StopWanted,
    /// The sessions have ended, and the layers are undoing their changes.
    Stopping,
    /// The layers missed [`STOP_DEADLINE`].
    GaveUp,
}

/// What the loop keeps from turn to turn. The vectors are kept so that a turn allocates nothing.
#[derive(Default)]
struct LoopState {
    wakes: Vec<(Token, Wake)>,
    ready_sessions: Vec<SessionId>,
    request_body: Vec<u8>,
    yield_backoff: YieldBackoff,
}

/// The service. Clients can connect once it has started, and are served while it runs.
pub struct Server {
    layers: Layers,
    logging: Logging,
    core: Core,
    doors: Vec<Box<dyn Door>>,
    signals: Option<Signals>,
    supervisor: Supervisor,
    options: Options,
    reloader: Reloader,
    phase: Phase,
    _state_lock: StateLock,
}

impl Server {
    pub fn start(options: &Options) -> Result<Self> {
        let passed_socket = if options.embedded {
            None
        } else {
            supervisor::take_passed_socket()?
        };
        let mut startup = Startup::choose(options)?;
        let config = &startup.loaded.config;
        let state_lock = state_dir::claim(&options.state_dir)?;
        let mut signals = None;
        let mut supervisor = Supervisor::default();
        if !options.embedded {
            signals = Some(Signals::catch(&[
                Signal::SIGTERM,
                Signal::SIGINT,
                Signal::SIGHUP,
                Signal::SIGUSR2,
            ])?);
            supervisor = Supervisor::from_environment()?;
            panics::abort_on_panic();
            memory::keep_heap_small();
            descriptors::raise_limit();
        }
        let door = doors::open_first(passed_socket, &options.socket, config.socket_group)?;
        let mut core = Core::new(&config.pond, config.admin_group)?;
        let logging = Logging::new(&core.reactor, options);
        if let Some(signals) = &signals {
            core.reactor
                .watch(signals, Layer::Root.token(SIGNALS), Interest::READABLE)?;
        }
        let layers = Layers::new(&mut core, config, options)?;
        let unfinished_trial = startup.trial.take();
        let mut server = Self {
            layers,
            logging,
            core,
            doors: Vec::new(),
            signals,
            supervisor,
            options: options.clone(),
            reloader: Reloader::new(options, startup),
            phase: Phase::Serving,
            _state_lock: state_lock,
        };
        if let Some(trial) = unfinished_trial {
            server.resume_trial(trial);
        }
        server.add_door(door)?;
        server.offer_device();
        Ok(server)
    }

    pub fn pond(&self) -> PondInfo {
        self.core.pond_info()
    }

    /// A line that says where the settings came from.
    pub fn config_summary(&self) -> String {
        self.reloader.summary(&self.options)
    }

    /// What the layers found, a line for each thing.
    pub fn summary(&self) -> Vec<String> {
        self.layers.summary()
    }

    pub fn stopper(&self) -> Stopper {
        Stopper(self.core.reactor.remote(Layer::Root.token(STOP)))
    }

    /// Serves until told to stop.
    pub fn run(mut self) -> Result<()> {
        self.supervisor.notify("READY=1");
        self.heartbeat();
        let mut state = LoopState::default();
        loop {
            self.turn(&mut state)?;
            match self.phase {
                Phase::Stopping if self.layers.has_stopped() => return Ok(()),
                Phase::GaveUp => {
                    return Err(error!(
                        TimedOut,
                        "the clean stop took more than {STOP_DEADLINE:?}"
                    ));
                }
                _ => {}
            }
        }
    }

    /// Waits until there is something to do, and does a bounded share of it.
    fn turn(&mut self, state: &mut LoopState) -> Result<()> {
        self.core.poll(&mut state.wakes)?;
        self.wake_all(&mut state.wakes);
        while let Some((token, wake)) = self.core.reactor.next_expired() {
            self.wake(token, wake);
        }

        self.core.take_ready(&mut state.ready_sessions);
        for session in state.ready_sessions.drain(..) {
            self.serve(session, &mut state.request_body);
        }

        // The layers only queued the data of those requests. They move it now, a batch at a time.
        self.core.reactor.take_again(&mut state.wakes);
        self.wake_all(&mut state.wakes);

        // Bulk transfers come last, after everyone else has had their answers.
        self.core.reactor.take_deferred(&mut state.wakes);
        if !state.wakes.is_empty() {
            self.settle();
            if self.core.is_contended() {
                state.yield_backoff.yield_now();
            }
            self.wake_all(&mut state.wakes);
        }

        self.release_ended_sessions();
        if self.phase == Phase::StopWanted {
            self.begin_stop();
        }
        self.settle();
        Ok(())
    }

    /// Passes events up through the layers, and completions out to the clients.
    fn settle(&mut self) {
        self.layers.settle(&mut self.core);
        self.settle_config();
        self.core.flush();
    }

    fn wake_all(&mut self, wakes: &mut Vec<(Token, Wake)>) {
        for (token, wake) in wakes.drain(..) {
            self.wake(token, wake);
        }
    }

    fn wake(&mut self, token: Token, wake: Wake) {
        match (token.layer, token.key) {
            (Layer::Root, STOP) => self.want_stop(Exit::Stop),
            (Layer::Root, SIGNALS) => {
                while let Some(signal) = self.signals.as_ref().and_then(Signals::take) {
                    self.handle_signal(signal);
                }
            }
            (Layer::Root, GIVE_UP) => self.phase = Phase::GaveUp,
            (Layer::Root, HEARTBEAT) => self.heartbeat(),
            (Layer::Root, _) => self.accept(token),
            (Layer::Config, _) => self.wake_config(token, wake),
            (Layer::Session, key) => {
                if let Some((call, owner)) = self.core.wake(key, wake) {
                    self.layers
                        .abort(&mut self.core, owner, call, &ErrorKind::TimedOut.into());
                }
            }
            _ if token == Logging::TOKEN => self.logging.wake(&mut self.core.reactor, wake),
            _ => self.layers.wake(&mut self.core, token, wake),
        }
    }

    fn handle_signal(&mut self, signal: Signal) {
        if signal == Signal::SIGHUP {
            self.logging.reload(&mut self.core.reactor);
            self.begin_reload();
        } else if signal == Signal::SIGUSR2 {
            log::info!("exiting for a restart on {signal}, and leaving the network as it is");
            self.want_stop(Exit::Restart);
        } else {
            log::info!("stopping on {signal}");
            self.want_stop(Exit::Stop);
        }
    }

    /// Dispatches one turn's share of a session's requests.
    fn serve(&mut self, session: SessionId, body: &mut Vec<u8>) {
        for _ in 0..REQUESTS_PER_TURN {
            let Some(call) = self.core.next_call(session, body) else {
                return;
            };
            let result = self.dispatch(call, body);
            self.core.dispatched(call, result);
        }
        self.core.serve_again(session);
    }

    fn dispatch(&mut self, call: Call, body: &[u8]) -> Result<()> {
        self.core.check(call)?;
        let op = call.op();
        match RequestSet::of(op) {
            Some(RequestSet::Session) => {
                self.session_request(call, SessionRequest::decode(op, body)?)
            }
            Some(RequestSet::Log) => {
                let request = LogRequest::decode(op, body)?;
                self.logging.request(&mut self.core, call, request)
            }
            Some(RequestSet::Config) => self.config_request(call, ConfigRequest::decode(op, body)?),
            _ => self.layers.request(&mut self.core, call, body),
        }
    }

    /// The session layer answers these, but cancelling and closing involve the layers above it.
    fn session_request(&mut self, call: Call, request: SessionRequest) -> Result<()> {
        match &request {
            SessionRequest::Cancel(cancel) => self.cancel(self.core.picked_by(call, cancel)),
            SessionRequest::Close(_) => self.close(call.session, call.handle())?,
            _ => {}
        }
        self.core.request(call, request)
    }

    /// Asks the layer that holds each call to end it.
    fn cancel(&mut self, calls: Vec<(Call, Token)>) {
        for (call, owner) in calls {
            if self.core.is_waiting(call) {
                self.layers
                    .abort(&mut self.core, owner, call, &ErrorKind::Cancel.into());
            }
        }
    }

    /// Cancels the calls that wait on `handles`. A layer may let a cancelled call run to its end,
    /// but the handles are going away, so any that are left are failed here.
    fn cancel_for_good(&mut self, session: SessionId, handles: RangeInclusive<u32>) {
        let calls = self.core.waiting_on(session, handles);
        self.cancel(calls.clone());
        for (call, _) in calls {
            self.core.fail(call, &ErrorKind::Cancel.into());
        }
    }

    fn close(&mut self, session: SessionId, handle: u32) -> Result<()> {
        let not_open = || error!(BadHandle, "handle {handle} is not open");
        // Handle 0 stands for the session itself, whose waiting calls must be left alone.
        if handle == 0 {
            return Err(not_open());
        }
        self.cancel_for_good(session, handle..=handle);
        let object = self
            .core
            .drop_handle(session, handle)
            .ok_or_else(not_open)?;
        self.layers.close(&mut self.core, object);
        Ok(())
    }

    fn release_ended_sessions(&mut self) {
        while let Some(session) = self.core.next_ending() {
            self.cancel_for_good(session, 0..=u32::MAX);
            for handle in self.core.handles(session) {
                // This fails only if closing an earlier handle has closed this one too.
                let _ = self.close(session, handle);
            }
            self.layers.session_ended(session);
            self.core.remove(session);
        }
    }

    /// Tells the watchdog that all is well. This runs on the loop, so a stuck loop is noticed.
    fn heartbeat(&mut self) {
        if let Some(period) = self.supervisor.heartbeat() {
            self.supervisor.notify("WATCHDOG=1");
            self.core
                .reactor
                .timer_after(period, Layer::Root.token(HEARTBEAT));
        }
    }

    fn want_stop(&mut self, exit: Exit) {
        if self.phase == Phase::Serving {
            self.phase = Phase::StopWanted;
            self.layers.expect_stop(exit);
        }
    }

    fn begin_stop(&mut self) {
        self.phase = Phase::Stopping;
        self.supervisor.notify("STOPPING=1");
        self.doors.clear();
        self.core.flush();
        self.core.end_all();
        self.release_ended_sessions();
        self.core
            .reactor
            .timer_after(STOP_DEADLINE, Layer::Root.token(GIVE_UP));
        self.layers.stop(&mut self.core);
    }
}
