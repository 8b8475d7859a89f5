//! The root server: start-up, the loop and the clean stop.

mod config;
mod doors;
mod layers;
mod reload;
mod supervisor;

use std::fs::File;
use std::ops::RangeInclusive;
use std::time::Duration;

use comms_protocol::logging::LogRequest;
use comms_protocol::session::{PondInfo, SessionRequest};
use comms_protocol::{ErrorKind, Result, error};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;

use crate::base::options::Options;
use crate::base::reactor::{Courtesy, Interest, Layer, Remote, Token, Wake};
use crate::base::state_dir;
use crate::base::sys::signals::Signals;
use crate::server::config::Config;
use crate::server::layers::Layers;
use crate::server::supervisor::Supervisor;
use crate::session::door::Door;
use crate::session::logging::Logging;
use crate::session::{Call, Core, SessionId};

/// A session's share of one turn. It is enough for a batch of datagrams to go out in one system call.
const REQUESTS_PER_TURN: usize = 128;
/// How long the layers have to undo their changes.
const STOP_DEADLINE: Duration = Duration::from_secs(10);

// Keys of the root layer. Doors follow the last.
const STOP: u32 = 0;
const SIGNALS: u32 = 1;
const GIVE_UP: u32 = 2;
const HEARTBEAT: u32 = 3;
const RELOADED: u32 = 4;
const FIRST_DOOR: u32 = 5;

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
    StopWanted,
    Stopping,
    GaveUp,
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
    reloads: reload::Reloads,
    phase: Phase,
    _state_lock: File,
}

impl Server {
    pub fn start(options: &Options) -> Result<Self> {
        let passed_socket = if options.embedded {
            None
        } else {
            supervisor::take_passed_socket()?
        };
        let config = Config::load(options.config_file().as_deref())?;
        let state_lock = state_dir::claim(&options.state_dir)?;
        let (mut signals, mut supervisor) = (None, Supervisor::default());
        if !options.embedded {
            signals = Some(Signals::catch(&[
                Signal::SIGTERM,
                Signal::SIGINT,
                Signal::SIGHUP,
            ])?);
            supervisor = Supervisor::from_environment()?;
            crate::base::sys::memory::keep_heap_small();
            // The soft limit exists for programs that use select(). If it cannot be raised, it is simply the limit.
            let _ = getrlimit(Resource::RLIMIT_NOFILE)
                .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
        }
        let door = doors::open_first(passed_socket, &options.socket, config.socket_group)?;
        let mut core = Core::new(&config.pond, config.admin_group)?;
        let logging = Logging::new(&core.reactor, options);
        if let Some(signals) = &signals {
            core.reactor
                .watch(signals, Layer::Root.token(SIGNALS), Interest::READABLE)?;
        }
        let layers = Layers::new(&mut core, &config, options)?;
        let mut server = Self {
            layers,
            logging,
            core,
            doors: Vec::new(),
            signals,
            supervisor,
            options: options.clone(),
            reloads: reload::Reloads::new(&config),
            phase: Phase::Serving,
            _state_lock: state_lock,
        };
        server.add_door(door)?;
        server.offer_device();
        Ok(server)
    }

    pub fn pond(&self) -> PondInfo {
        self.core.pond_info()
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
        if !self.options.embedded {
            crate::base::sys::memory::release_start_up_code();
        }
        let (mut wakes, mut ready, mut body) = (Vec::new(), Vec::new(), Vec::new());
        let mut courtesy = Courtesy::default();
        self.supervisor.notify("READY=1");
        self.heartbeat();
        loop {
            self.core.poll(&mut wakes)?;
            wakes
                .drain(..)
                .for_each(|(token, wake)| self.wake(token, wake));
            while let Some((token, wake)) = self.core.reactor.next_expired() {
                self.wake(token, wake);
            }
            self.core.take_ready(&mut ready);
            ready
                .drain(..)
                .for_each(|session| self.serve(session, &mut body));
            // Layers queue data as requests arrive and move it here, all that a session submitted in one go.
            self.core.reactor.take_again(&mut wakes);
            wakes
                .drain(..)
                .for_each(|(token, wake)| self.wake(token, wake));
            self.core.reactor.take_deferred(&mut wakes);
            if !wakes.is_empty() {
                self.settle();
                if self.core.is_contended() {
                    courtesy.give_way();
                }
                wakes
                    .drain(..)
                    .for_each(|(token, wake)| self.wake(token, wake));
            }
            self.release_ended_sessions();
            if self.phase == Phase::StopWanted {
                self.begin_stop();
            }
            self.settle();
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

    /// Passes events up through the layers, and completions out to the clients.
    fn settle(&mut self) {
        self.layers.settle(&mut self.core);
        self.core.flush();
    }

    fn wake(&mut self, token: Token, wake: Wake) {
        match (token.layer, token.key) {
            (Layer::Root, STOP) => self.want_stop(),
            (Layer::Root, SIGNALS) => {
                while let Some(signal) = self.signals.as_ref().and_then(Signals::take) {
                    if signal == Signal::SIGHUP {
                        self.logging.reload(&mut self.core.reactor);
                        self.begin_reload();
                    } else {
                        log::info!("stopping on {signal}");
                        self.want_stop();
                    }
                }
            }
            (Layer::Root, GIVE_UP) => self.phase = Phase::GaveUp,
            (Layer::Root, HEARTBEAT) => self.heartbeat(),
            (Layer::Root, RELOADED) => self.finish_reload(wake),
            (Layer::Root, _) => self.accept(token),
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
        if call.op() >> 8 == 0x06 {
            return self.logging.request(
                &mut self.core,
                call,
                LogRequest::decode(call.op(), body)?,
            );
        }
        if call.op() >> 8 != 0 {
            return self.layers.request(&mut self.core, call, body);
        }
        let request = SessionRequest::decode(call.op(), body)?;
        match &request {
            SessionRequest::Cancel(cancel) => self.cancel(self.core.picked_by(call, cancel)),
            SessionRequest::Close(_)
                if call.handle() == 0 || !self.close(call.session, call.handle()) =>
            {
                return Err(error!(BadHandle, "handle {} is not open", call.handle()));
            }
            _ => {}
        }
        self.core.request(call, request)
    }

    fn cancel(&mut self, calls: Vec<(Call, Token)>) {
        for (call, owner) in calls {
            if self.core.is_waiting(call) {
                self.layers
                    .abort(&mut self.core, owner, call, &ErrorKind::Cancel.into());
            }
        }
    }

    /// Cancels what waits on `handles`, and ends even the calls that their layer would rather have finished.
    fn cancel_for_good(&mut self, session: SessionId, handles: RangeInclusive<u32>) {
        let calls = self.core.waiting_on(session, handles);
        self.cancel(calls.clone());
        calls
            .into_iter()
            .for_each(|(call, _)| self.core.fail(call, &ErrorKind::Cancel.into()));
    }

    fn close(&mut self, session: SessionId, handle: u32) -> bool {
        self.cancel_for_good(session, handle..=handle);
        self.core
            .drop_handle(session, handle)
            .map(|object| self.layers.close(&mut self.core, object))
            .is_some()
    }

    fn release_ended_sessions(&mut self) {
        while let Some(session) = self.core.next_ending() {
            self.cancel_for_good(session, 0..=u32::MAX);
            for handle in self.core.handles(session) {
                self.close(session, handle);
            }
            self.layers.session_ended(session);
            self.core.remove(session);
        }
    }

    /// It comes from the loop, so the service manager notices if the loop is stuck.
    fn heartbeat(&mut self) {
        if let Some(period) = self.supervisor.heartbeat() {
            self.supervisor.notify("WATCHDOG=1");
            self.core
                .reactor
                .timer_after(period, Layer::Root.token(HEARTBEAT));
        }
    }

    fn want_stop(&mut self) {
        if self.phase == Phase::Serving {
            self.phase = Phase::StopWanted;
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
