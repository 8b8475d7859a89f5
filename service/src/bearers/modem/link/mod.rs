//! A machine at work: carries out its actions, and tells it what happens.
//!
//! The bearer calls [`Driver::tell`], [`Driver::wake`] or [`Driver::port_lent`], and then always
//! [`Driver::catch_up`]. What the rest of the service must hear is left in [`Shared`].

mod interface;
mod ports;
mod pppd;
mod rivals;
mod stream;
mod wwan;

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use comms_protocol::serial::Config;
use comms_protocol::{Error, Result};

use self::ports::Port;
use self::pppd::RunningPppd;
use self::wwan::WwanPort;
use super::discovery::{Hardware, Selector, Survey};
use super::machine::Machine;
use super::pins::PinRecord;
use super::providers::{self, ProviderApn};
use super::settings::BearerSettings;
use super::vendors::Table;
use super::world::{Action, Channel, CommandAnswer, Event, JobId, Located, WwanEvent, WwanFacts};
use crate::base::reactor::{Timer, Token, Wake};
use crate::bearers::link::{BearerEvent, LinkEvent};
use crate::devices::net::{self, LinkId, Net};
use crate::devices::serial::Serial;
use crate::session::Core;

/// How much is read at once. Small, so that little queues up in front of a slow line.
const CHUNK: usize = 2048;
/// How many chunks each stream may move in one turn of the loop: a few milliseconds of work.
const CHUNKS_PER_TURN: usize = 16;

/// What all drivers share.
pub struct Shared {
    pub events: VecDeque<BearerEvent>,
    pub finished_jobs: Vec<(JobId, Result<CommandAnswer>)>,
    pub pins: Arc<PinRecord>,
    /// The user's entries for the table of modules.
    pub table_file: PathBuf,
    /// Notes for the next run of the service are kept beside this.
    pub run_time_file: PathBuf,
    pub ppp_was_missing: bool,
    /// The modems that inquiries hold. A link waits for those, in place of failing.
    pub under_inquiry: Vec<Hardware>,
}

/// What a driver works with.
pub struct Lower<'a> {
    pub core: &'a mut Core,
    pub serial: &'a mut Serial,
    pub net: &'a mut Net,
    pub shared: &'a mut Shared,
}

/// The result of work done off the loop.
enum Done {
    Located(Located),
    PlainPortOpened(Channel, Result<File>),
    WwanOpened(Result<(WwanPort, WwanFacts)>),
    RawIpSet(Result<()>),
    DtrSet,
    Carrier(Option<bool>),
    PinRecorded(Result<()>),
    ApnFound(Option<ProviderApn>),
}

/// What a driver has if its machine runs a link, and not an inquiry.
pub struct Link {
    pub id: LinkId,
    pub access_point: String,
    /// What the records ask of the interface.
    wanted: net::Settings,
    /// What it is running with.
    running: Option<net::Settings>,
}

impl Link {
    pub fn new(id: LinkId, access_point: &str, interface: net::Settings) -> Self {
        Self {
            id,
            access_point: access_point.to_owned(),
            wanted: interface,
            running: None,
        }
    }
}

/// Where a modem is, and how its ports are set.
#[derive(Clone, PartialEq)]
pub struct Address {
    pub selector: Selector,
    pub line: Config,
}

impl Address {
    pub fn of(bearer: &BearerSettings) -> Self {
        Self {
            selector: bearer.selector.clone(),
            line: bearer.line.clone(),
        }
    }
}

pub struct Driver {
    /// Everything that it waits for wakes this one token.
    token: Token,
    pub machine: Machine,
    pub link: Option<Link>,
    pub address: Address,
    ports: [Option<Port>; 2],
    wwan: Option<WwanPort>,
    /// That port is being opened, and is still wanted.
    awaits_wwan: bool,
    pppd: Option<RunningPppd>,
    /// The outcome of a search, until no inquiry is in its way.
    located: Option<Located>,
    timer: Option<Timer>,
    pub failure: Option<Error>,
    is_down: bool,
}

impl Driver {
    pub fn new(token: Token, machine: Machine, address: Address, link: Option<Link>) -> Self {
        Self {
            token,
            machine,
            link,
            address,
            ports: [None, None],
            wwan: None,
            awaits_wwan: false,
            pppd: None,
            located: None,
            timer: None,
            failure: None,
            is_down: false,
        }
    }

    pub fn is_down(&self) -> bool {
        self.is_down
    }

    /// Whether it holds this modem, or is waiting to.
    pub fn wants(&self, modem: &Hardware) -> bool {
        let mut waited_for = self.located.iter().flat_map(|it| &it.candidates);
        self.machine
            .hardware()
            .is_some_and(|it| it.is_same_as(modem))
            || waited_for.any(|it| it.is_same_as(modem))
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
                Ok(Done::Located(located)) => return self.located = Some(located),
                Ok(Done::PlainPortOpened(channel, file)) => {
                    return self.plain_port_opened(lower, channel, file);
                }
                Ok(Done::WwanOpened(opened)) => return self.wwan_opened(lower, opened),
                Ok(Done::RawIpSet(result)) => Event::Wwan(WwanEvent::RawIpSet(result)),
                Ok(Done::DtrSet) => Event::DtrSet,
                Ok(Done::Carrier(carrier)) => Event::Carrier(carrier),
                Ok(Done::PinRecorded(result)) => Event::PinRecorded(result),
                Ok(Done::ApnFound(found)) => Event::ApnFound(found),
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
        let must_wait =
            self.link.is_some() && lower.shared.under_inquiry.iter().any(|it| self.wants(it));
        if !must_wait && let Some(located) = self.located.take() {
            self.tell(lower, Event::Located(located));
        }
        self.move_bytes(lower);
        self.follow_pppd(lower);
        self.follow_interface(lower);
        let reactor = &mut lower.core.reactor;
        reactor.reschedule(&mut self.timer, self.machine.deadline(), self.token);
    }

    fn move_bytes(&mut self, lower: &mut Lower) {
        for _ in 0..CHUNKS_PER_TURN {
            let from_ports = self.read_ports(lower);
            let from_pppd = self.read_pppd(lower);
            let from_wwan = self.read_wwan(lower);
            if !from_ports && !from_pppd && !from_wwan {
                return;
            }
        }
        lower.core.reactor.again(self.token);
    }

    fn perform(&mut self, lower: &mut Lower, action: Action) {
        match action {
            Action::Locate => {
                let file = lower.shared.table_file.clone();
                let selector = self.address.selector.clone();
                self.offload(lower, move || Done::Located(locate(&file, &selector)));
            }
            Action::Open(channel, name) => self.open(lower, channel, name),
            Action::Close(channel) => self.close(lower, channel),
            Action::Send(channel, bytes) => self.send(channel, &bytes),
            Action::Trace(channel, heading, line) => self.trace(channel, heading, &line),
            Action::Wwan(action) => self.perform_on_wwan(lower, action),
            Action::SetDtr(raised) => self.set_dtr(lower, raised),
            Action::ReadCarrier => self.read_carrier(lower),
            Action::Ask(question) => self.report(lower, LinkEvent::Ask(question)),
            Action::RecordPin(attempt, change) => {
                let pins = Arc::clone(&lower.shared.pins);
                self.offload(lower, move || {
                    Done::PinRecorded(pins.apply(attempt, change))
                });
            }
            Action::FindApn(imsi) => self.offload(lower, move || {
                Done::ApnFound(providers::look_up(Path::new(providers::FILE), &imsi))
            }),
            Action::StartPpp(request) => self.start_pppd(lower, &request),
            Action::FeedPpp(bytes) => self.feed_pppd(&bytes),
            Action::EndPpp(ending) => self.end_pppd(ending),
            Action::ConfigurePpp(report) => {
                self.configure(lower, |wanted| Some(interface::for_ppp(wanted, report)));
            }
            Action::ConfigureDevice(name, assignment) => self.configure(lower, |wanted| {
                Some(interface::for_device(wanted, name, assignment))
            }),
            Action::Configure(settings) => self.configure_in_place(lower, settings),
            Action::Unconfigure => self.configure(lower, |_| None),
            Action::Progress(stage) => {
                log::debug!(target: "sequence", "{} -> connections: {stage}", self.name());
                self.report(lower, LinkEvent::Progress(stage));
            }
            Action::Delayed(reason) => self.report(lower, LinkEvent::Delayed(reason)),
            Action::Finished(job, outcome) => lower.shared.finished_jobs.push((job, outcome)),
            Action::Failed(error) => {
                self.failure = Some(error.clone());
                self.report(lower, LinkEvent::Failed(error));
            }
            Action::Down => {
                self.forget_pppd(lower);
                self.is_down = true;
                self.report(lower, LinkEvent::Down);
            }
        }
    }

    fn offload(&self, lower: &Lower, work: impl FnOnce() -> Done + Send + 'static) {
        lower.core.reactor.offload(self.token, work);
    }

    fn name(&self) -> &str {
        self.link.as_ref().map_or("inquiry", |it| &it.access_point)
    }

    /// An inquiry has nobody to report to.
    fn report(&self, lower: &mut Lower, event: LinkEvent) {
        if let Some(link) = &self.link {
            let event = BearerEvent::Link(link.id, event);
            lower.shared.events.push_back(event);
        }
    }
}

fn locate(table_file: &Path, selector: &Selector) -> Located {
    let table = Table::load_or_built_in(table_file);
    Located {
        candidates: Survey::take(Path::new("/"), &table).candidates(selector),
        table: Arc::new(table),
    }
}
