//! One running link: carries out its machine's actions, and tells it what happens.

mod ports;
mod pppd;
mod stream;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use comms_protocol::Result;
use comms_protocol::serial::Config;

use self::ports::Port;
use self::pppd::RunningPppd;
use super::machine::{Action, Event, Machine, Radio};
use super::pins::PinRecord;
use super::ppp::Report;
use super::settings::Settings;
use crate::base::reactor::{Layer, Timer, Token, Wake};
use crate::bearers::{BearerEvent, LinkEvent};
use crate::devices::net::{self, Ipv4, Ipv6, LinkId, Net};
use crate::devices::serial::Serial;
use crate::session::Core;

/// How much is read at once. Small, so that little queues up in front of a slow line.
const CHUNK: usize = 2048;
/// How many chunks each stream may move in one turn of the loop.
const CHUNKS_PER_TURN: usize = 16;

/// What all links share.
pub struct Shared {
    pub events: VecDeque<BearerEvent>,
    pub pins: Arc<PinRecord>,
    pub ppp_was_missing: bool,
}

/// What a link works with.
pub struct Lower<'a> {
    pub core: &'a mut Core,
    pub serial: &'a mut Serial,
    pub net: &'a mut Net,
    pub shared: &'a mut Shared,
}

/// The result of work done off the loop.
enum Done {
    DtrSet,
    Carrier(Option<bool>),
    PinRecorded(Result<()>),
}

pub struct ModemLink {
    id: LinkId,
    name: String,
    machine: Machine,
    port_names: [String; 2],
    line: Config,
    ports: [Option<Port>; 2],
    pppd: Option<RunningPppd>,
    /// What the records ask for, and what the interface is running with.
    wanted_interface: net::Settings,
    running_interface: Option<net::Settings>,
    radio: Radio,
    timer: Option<Timer>,
    is_down: bool,
}

impl ModemLink {
    pub fn new(id: LinkId, name: &str, settings: Settings, now: Instant) -> Self {
        let bearer = &settings.bearer;
        Self {
            id,
            name: name.to_owned(),
            port_names: [
                bearer.port.clone(),
                bearer.control_port.clone().unwrap_or_default(),
            ],
            line: bearer.line.clone(),
            ports: [None, None],
            pppd: None,
            wanted_interface: settings.interface.clone(),
            running_interface: None,
            radio: Radio::default(),
            timer: None,
            is_down: false,
            machine: Machine::new(settings, now),
        }
    }

    /// Everything that the link waits for wakes this one token.
    pub fn token(&self) -> Token {
        Layer::Modem.token(self.id.0 % Token::KEY_LIMIT)
    }

    pub fn is_down(&self) -> bool {
        self.is_down
    }

    pub fn details(&self) -> Vec<(String, String)> {
        let Radio {
            operator,
            technology,
            signal_dbm,
            roaming,
        } = self.radio.clone();
        let facts = [
            ("operator", operator),
            ("technology", technology.map(str::to_owned)),
            ("signal", signal_dbm.map(|signal| format!("{signal} dBm"))),
            ("roaming", roaming.then(|| "yes".to_owned())),
        ];
        facts
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .collect()
    }

    pub fn wake(&mut self, lower: &mut Lower, wake: Wake) {
        let event = match wake {
            Wake::Ready(_) | Wake::Again => return,
            Wake::Timer(_) => {
                // An answer that is waiting to be read is not late.
                self.move_bytes(lower);
                Event::Time
            }
            Wake::Posted(posted) => match posted.downcast().map(|done| *done) {
                Ok(Done::DtrSet) => Event::DtrSet,
                Ok(Done::Carrier(carrier)) => Event::Carrier(carrier),
                Ok(Done::PinRecorded(result)) => Event::PinRecorded(result),
                Err(_) => return,
            },
        };
        self.tell(lower, event);
    }

    pub fn tell(&mut self, lower: &mut Lower, event: Event) {
        self.machine.handle(event, lower.core.reactor.now());
        while let Some(action) = self.machine.next_action() {
            self.perform(lower, action);
        }
    }

    /// Deals with all that is ready, and sets the timer.
    pub fn catch_up(&mut self, lower: &mut Lower) {
        self.move_bytes(lower);
        self.follow_pppd(lower);
        while let Some(event) = lower.net.next_event(self.id) {
            match event {
                net::Event::Up(link) => self.report(lower, LinkEvent::Up(link)),
                net::Event::Failed(error) => self.tell(lower, Event::InterfaceFailed(error)),
            }
        }
        let token = self.token();
        lower
            .core
            .reactor
            .reschedule(&mut self.timer, self.machine.deadline(), token);
    }

    fn move_bytes(&mut self, lower: &mut Lower) {
        for _ in 0..CHUNKS_PER_TURN {
            let from_ports = self.read_ports(lower);
            if !self.read_pppd() && !from_ports {
                return;
            }
        }
        lower.core.reactor.again(self.token());
    }

    fn perform(&mut self, lower: &mut Lower, action: Action) {
        match action {
            Action::Open(channel) => self.open(lower, channel),
            Action::Close(channel) => self.close(lower, channel),
            Action::Send(channel, bytes) => self.send(channel, &bytes),
            Action::Trace(channel, heading, line) => self.trace(channel, heading, &line),
            Action::SetDtr(raised) => self.set_dtr(lower, raised),
            Action::ReadCarrier => self.read_carrier(lower),
            Action::Ask(question) => self.report(lower, LinkEvent::Ask(question)),
            Action::RecordPin(attempt, change) => {
                let pins = Arc::clone(&lower.shared.pins);
                lower.core.reactor.offload(self.token(), move || {
                    Done::PinRecorded(pins.apply(attempt, change))
                });
            }
            Action::StartPpp { request, received } => self.start_pppd(lower, &request, &received),
            Action::EndPpp(ending) => self.pppd.iter().for_each(|pppd| pppd.end(ending)),
            Action::ConfigurePpp(report) => self.configure(lower, Some(self.interface_for(report))),
            Action::ConfigureDevice => self.configure(lower, Some(self.wanted_interface.clone())),
            Action::Unconfigure => self.configure(lower, None),
            Action::Progress(stage) => {
                log::debug!(target: "sequence", "{} -> connections: {stage}", self.name);
                self.report(lower, LinkEvent::Progress(stage));
            }
            Action::Radio(radio) => self.radio = radio,
            Action::Failed(error) => self.report(lower, LinkEvent::Failed(error)),
            Action::Down => {
                self.forget_pppd(lower);
                self.is_down = true;
                self.report(lower, LinkEvent::Down);
            }
        }
    }

    fn interface_for(&self, report: Report) -> net::Settings {
        let mut settings = self.wanted_interface.clone();
        settings.interface = report.interface.unwrap_or_default();
        settings.ipv4 = if report.address.is_some() {
            Ipv4::Given
        } else {
            Ipv4::Off
        };
        settings.ipv6 = if report.link_local_address.is_some() {
            Ipv6::Automatic
        } else {
            Ipv6::Off
        };
        settings.dns_servers.extend(
            report
                .dns_servers
                .into_iter()
                .filter(|_| settings.learn_dns4)
                .map(std::net::IpAddr::V4),
        );
        settings
    }

    fn configure(&mut self, lower: &mut Lower, settings: Option<net::Settings>) {
        if settings != self.running_interface {
            lower.net.stop(&mut lower.core.reactor, self.id);
            if let Some(settings) = settings.clone() {
                lower
                    .net
                    .start(&mut lower.core.reactor, self.id, self.token(), settings);
            }
            self.running_interface = settings;
        }
    }

    fn report(&self, lower: &mut Lower, event: LinkEvent) {
        lower
            .shared
            .events
            .push_back(BearerEvent::Link(self.id, event));
    }
}
