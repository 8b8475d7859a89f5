//! The layers, and the routing of requests and events to them.
//!
//! The server's loop calls in here with each request, wake, abort and close, and then calls
//! [`Layers::settle`]. Layers hold no references to one another: each call lends a layer the lower
//! ones that it needs, and events travel upwards through queues that `settle` empties.

use comms_protocol::capture::CaptureRequest;
use comms_protocol::connection::ConnectionRequest;
use comms_protocol::resolver::ResolverRequest;
use comms_protocol::serial::SerialRequest;
use comms_protocol::socket::SocketRequest;
use comms_protocol::{Error, RequestSet, Result};

use crate::base::options::Options;
use crate::base::reactor::{Layer, Token, Wake};
use crate::bearers::{Bearers, Devices, Registry};
use crate::connections::Connections;
use crate::devices::database::Database;
use crate::devices::net::Net;
use crate::devices::serial::Serial;
use crate::server::config::Config;
use crate::services::capture::Captures;
use crate::services::online::Online;
use crate::services::resolver::Resolver;
use crate::services::sockets::Sockets;
use crate::session::{Call, Core, SessionId};

/// Why the service is ending.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// All that it has changed is undone.
    Stop,
    /// The links stay as they are, and the next run adopts them.
    Restart,
}

pub struct Layers {
    database: Database,
    serial: Serial,
    net: Net,
    bearers: Registry,
    connections: Connections,
    sockets: Sockets,
    resolver: Resolver,
    captures: Captures,
    online: Online,
    /// During a trial, a change to the database restarts the links that it concerns.
    in_trial: bool,
    database_changed: bool,
    /// The service is exiting for a restart, so links are neither watched nor stopped.
    is_restarting: bool,
}

impl Layers {
    pub fn new(core: &mut Core, config: &Config, options: &Options) -> Result<Self> {
        core.configure(&config.sessions);
        let database = Database::open(core, &options.state_dir, &config.access_points)?;
        let mut net = Net::new(
            options.socket_place().with_extension("interfaces"),
            &options.state_dir,
            Registry::INTERFACE_NEWS,
        );
        net.recover(&mut core.reactor);
        let mut bearers = Registry::new(options);
        bearers.database_changed(&mut net, database.current());
        let mut layers = Self {
            database,
            serial: Serial::new(core, &config.ports, options),
            net,
            bearers,
            connections: Connections::default(),
            sockets: Sockets::default(),
            resolver: Resolver::new(&options.state_dir),
            captures: Captures::default(),
            online: Online::new(options),
            in_trial: false,
            database_changed: false,
            is_restarting: false,
        };
        layers.online.configure(
            &mut core.reactor,
            &mut layers.net,
            &mut layers.connections,
            &config.online,
        );
        Ok(layers)
    }

    /// Gives a request to its layer, which answers it, holds it, or returns an error as its answer.
    pub fn request(&mut self, core: &mut Core, call: Call, body: &[u8]) -> Result<()> {
        let op = call.op();
        match RequestSet::of(op) {
            Some(RequestSet::Socket) => {
                let request = SocketRequest::decode(op, body)?;
                self.sockets
                    .request(core, &mut self.connections, call, request)
            }
            Some(RequestSet::Serial) => {
                self.serial_request(core, call, SerialRequest::decode(op, body)?)
            }
            Some(RequestSet::Connection) => {
                let request = ConnectionRequest::decode(op, body)?;
                let (connections, mut bearers) = self.connections();
                connections.request(core, &mut bearers, call, request)
            }
            Some(RequestSet::Database) => self.database.request(core, call, body),
            Some(RequestSet::Resolver) => {
                let request = ResolverRequest::decode(op, body)?;
                self.resolver
                    .request(core, &mut self.connections, call, request)
            }
            Some(RequestSet::Capture) => {
                let request = CaptureRequest::decode(op, body)?;
                self.captures.request(core, call, request)
            }
            // The server has answered its own sets, so this is a bearer's or nobody's.
            _ => {
                let (_, mut bearers) = self.connections();
                bearers.request(core, call, body)
            }
        }
    }

    fn serial_request(
        &mut self,
        core: &mut Core,
        call: Call,
        request: SerialRequest,
    ) -> Result<()> {
        let SerialRequest::ServePort(serve) = request else {
            return self.serial.request(core, call, request);
        };
        // The serial layer lies below the sockets, so it is lent a way to take the client's socket.
        self.serial.serve(core, call, serve.protocol, |core| {
            self.sockets
                .take(core, &mut self.connections, call.session, serve.socket)
        })
    }

    /// Has the layer that holds a call complete it early, with `error`.
    pub fn abort(&mut self, core: &mut Core, owner: Token, call: Call, error: &Error) {
        match owner.layer {
            Layer::Database => self.database.abort(core, owner.key, call, error),
            Layer::Serial => self.serial.abort(core, owner.key, call, error),
            Layer::Socket => self.sockets.abort(core, owner.key, call, error),
            Layer::Connection => {
                let (connections, mut bearers) = self.connections();
                connections.abort(core, &mut bearers, owner.key, call, error);
            }
            Layer::Resolver => self
                .resolver
                .abort(core, &mut self.connections, call, error),
            Layer::Log => self.captures.abort(core, owner.key, call, error),
            _ => core.fail(call, error),
        }
    }

    /// Releases the object of a closed handle. Its calls have been aborted.
    pub fn close(&mut self, core: &mut Core, object: Token) {
        match object.layer {
            Layer::Socket => self.sockets.close(core, &mut self.connections, object.key),
            Layer::Serial => self.serial.close(core, object.key),
            Layer::Connection => self.connections.close(object.key),
            Layer::Database => self.database.close(core, object.key),
            Layer::Log => self.captures.close(&core.reactor, object.key),
            other => log::error!("the {other:?} layer has no handles"),
        }
    }

    /// Releases what a session held without a handle.
    pub fn session_ended(&mut self, session: SessionId) {
        self.connections.session_ended(session);
    }

    pub fn wake(&mut self, core: &mut Core, token: Token, wake: Wake) {
        match token.layer {
            Layer::Database => self.database.wake(core, token.key, wake),
            Layer::Serial => self.serial.wake(core, token.key, wake),
            Layer::Net => self.net.wake(&mut core.reactor, token.key, wake),
            Layer::Connection | Layer::Probe => self.connections.wake(core, token, wake),
            Layer::Socket => self
                .sockets
                .wake(core, &mut self.connections, token.key, wake),
            Layer::Resolver => self
                .resolver
                .wake(core, &mut self.connections, token.key, wake),
            Layer::Log => self.captures.wake(core, token.key),
            Layer::Online => self.online.wake(token, wake),
            _ if self.is_restarting => {}
            // The registry knows which bearer each of the other layers belongs to.
            _ => {
                let (_, mut bearers) = self.connections();
                bearers.wake(core, token, wake);
            }
        }
    }

    /// Passes the events that lower layers have queued to those above. It runs in every turn, so it
    /// must be cheap.
    pub fn settle(&mut self, core: &mut Core) {
        if self.database.take_committed() {
            self.bearers
                .database_changed(&mut self.net, self.database.current());
            self.database_changed = true;
            if self.in_trial {
                self.restart_changed_links(|_| true);
            }
        }
        while !self.is_restarting {
            let (connections, mut bearers) = self.connections();
            connections.settle(core, &mut bearers);
            if !self.connections.has_events() {
                break;
            }
            while let Some(event) = self.connections.next_event() {
                self.sockets
                    .connection_event(core, &mut self.connections, &event);
                self.resolver
                    .connection_event(core, &mut self.connections, &event);
                self.captures.connection_event(&self.connections, &event);
                self.online.connection_event(
                    &mut core.reactor,
                    &mut self.net,
                    &self.connections,
                    &event,
                );
            }
        }
        self.captures.settle(core);
        self.online
            .settle(&mut core.reactor, &mut self.net, &self.connections);
        if self.connections.has_stopped() {
            self.net.shut_down(&mut core.reactor);
        }
    }

    /// The connection layer, with the layers that it is lent.
    fn connections(&mut self) -> (&mut Connections, Bearers<'_>) {
        let bearers = Bearers {
            registry: &mut self.bearers,
            devices: Devices {
                database: self.database.current(),
                serial: &mut self.serial,
                net: &mut self.net,
            },
        };
        (&mut self.connections, bearers)
    }

    /// What the service found, a line for each thing, to show at start.
    pub fn summary(&self) -> Vec<String> {
        vec![self.database.summary(), self.serial.summary()]
    }

    /// Applies a configuration that was reloaded or rolled back.
    pub fn reload(&mut self, core: &mut Core, config: &Config) {
        core.configure(&config.sessions);
        self.database.declare(core, &config.access_points);
        self.serial.reload(core, &config.ports);
        self.online.configure(
            &mut core.reactor,
            &mut self.net,
            &mut self.connections,
            &config.online,
        );
    }

    /// Says that a stop is coming, before the sessions are closed.
    pub fn expect_stop(&mut self, exit: Exit) {
        self.is_restarting = exit == Exit::Restart;
        self.net.begin_shutdown();
    }

    /// What the settings ask for and a layer cannot do just now. Links report their own trouble.
    pub fn obstacles(&self) -> Vec<String> {
        let mut obstacles = self.serial.obstacles();
        obstacles.extend(self.online.obstacle());
        obstacles
    }

    pub fn database(&mut self) -> &mut Database {
        &mut self.database
    }

    /// Whether the database has changed since the last call.
    pub fn take_database_changed(&mut self) -> bool {
        std::mem::take(&mut self.database_changed)
    }

    pub fn link_with_pending_changes(&self) -> Option<&str> {
        self.connections
            .link_with_pending_changes(self.database.current())
    }

    pub fn set_trial(&mut self, in_trial: bool) {
        self.in_trial = in_trial;
    }

    /// Restarts the links whose settings have changed, if `is_chosen` picks their access points.
    pub fn restart_changed_links(&mut self, is_chosen: impl Fn(&str) -> bool) {
        self.connections.apply_pending_changes(is_chosen);
    }

    /// Begins a clean stop, after every session has been closed.
    pub fn stop(&mut self, core: &mut Core) {
        if !self.is_restarting {
            self.online
                .let_go(&mut core.reactor, &mut self.net, &mut self.connections);
            let (connections, mut bearers) = self.connections();
            connections.stop(core, &mut bearers);
        }
        self.serial.stop(core);
    }

    /// Whether the stop is complete.
    pub fn has_stopped(&self) -> bool {
        (self.is_restarting || self.connections.has_stopped())
            && self.serial.has_stopped()
            && self.online.is_idle()
            && !self.net.is_busy()
    }
}
