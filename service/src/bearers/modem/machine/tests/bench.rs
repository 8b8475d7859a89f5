//! Stands in for the service around a [`Machine`]: the ports, the user, and a pppd that the test
//! speaks for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use comms_protocol::connection::{Answer, Question};
use comms_protocol::{Error, ErrorKind, Result};
use comms_testkit::modem::{CONTROL, DATA, Modem, WWAN};
use commsdat::Database;
use tempfile::TempDir;

use crate::base::state_dir::StateFile;
use crate::bearers::link::{RecordLink, Records};
use crate::bearers::modem::at::{Assignment, Command};
use crate::bearers::modem::discovery::{Hardware, Selector, Survey, WwanPort};
use crate::bearers::modem::machine::Machine;
use crate::bearers::modem::pins::{self, PinRecord};
use crate::bearers::modem::policy::Memories;
use crate::bearers::modem::ppp::{Exit, Report, options_file};
use crate::bearers::modem::providers::ProviderApn;
use crate::bearers::modem::settings::Settings;
use crate::bearers::modem::status::Radio;
use crate::bearers::modem::vendors::{Mode, Table};
use crate::bearers::modem::world::{
    Action, Channel, CommandAnswer, Event, Job, JobId, Located, Note, PppEnding, WwanAction,
    WwanEvent, WwanFacts,
};
use crate::devices::net;

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub const AUTO: Fields = &[("Modem", "auto")];
pub const DEVICE: Fields = &[("Device", "usb0")];
pub const CONTROL_PORT: Fields = &[("ControlChannelPortName", "COMM::1")];
/// For `Modem::answer`.
pub const ALWAYS: usize = usize::MAX;

pub const PPP_UP: &str = "Using interface ppp0
    CHAP authentication succeeded
    local  IP address 10.0.0.2
    remote IP address 10.0.0.1
    primary   DNS address 10.0.0.9";

/// A database whose bearer and service records have these fields.
pub fn database(table: &str, service: Fields, bearer: Fields) -> Database {
    let bearer = [&[("PortName", "COMM::0")], bearer].concat();
    Database::new()
        .with("ModemBearer", 1, &bearer)
        .with(table, 1, service)
}

/// As [`database`], for the APN `internet`.
pub fn cellular_database(service: Fields, bearer: Fields) -> Database {
    let service = [&[("APN", "internet")], service].concat();
    database("OutgoingGPRS", &service, bearer)
}

pub fn settings(database: &Database) -> Result<Settings> {
    let tables = ["OutgoingGPRS", "IncomingGPRS", "DialOutISP", "DialInISP"];
    let has_record = |table: &&str| database.record(table, 1).is_some();
    let link = |table: &str| RecordLink {
        table: table.into(),
        id: 1,
    };
    let records = Records {
        service: link(tables.into_iter().find(has_record).unwrap()),
        bearer: link("ModemBearer"),
        location: Some(1),
        chargecard: None,
    };
    Settings::read(database, &records)
}

/// What has happened in one attempt.
#[derive(Default)]
pub struct Seen {
    pub stages: Vec<u32>,
    pub delays: Vec<Error>,
    pub questions: Vec<Question>,
    /// The name of the port that is open on each channel.
    pub open: [Option<String>; 2],
    /// The name of the port that is open for MBIM or QMI.
    pub wwan_port: Option<String>,
    /// The messages on that port, in words.
    pub trace: Vec<String>,
    pub raw_ip: Option<bool>,
    /// What the interface of a call over MBIM or QMI was last given.
    pub interface: Option<net::Settings>,
    pub dtr: Vec<bool>,
    /// The options of each pppd.
    pub pppds: Vec<String>,
    pub pppd_running: bool,
    pub pppd_endings: Vec<PppEnding>,
    pub to_pppd: Vec<u8>,
    pub ppp: Option<Report>,
    pub device: Option<String>,
    pub assignment: Option<Assignment>,
    pub configured: bool,
    pub finished: Option<Result<CommandAnswer>>,
    pub failure: Option<Error>,
    pub down: bool,
}

pub struct Bench {
    pub modem: Modem,
    pub seen: Seen,
    pub answers: VecDeque<Answer>,
    /// What each pppd logs as soon as it starts.
    pub pppd_log: &'static str,
    /// The gentlest way that ends pppd.
    pub pppd_yields_to: PppEnding,
    pub carrier: Option<bool>,
    /// The ports cannot be opened before this.
    pub absent_until: Instant,
    /// Why the port for MBIM or QMI cannot be opened.
    pub wwan_refusal: Option<ErrorKind>,
    /// What a search finds, for an access point that names no port.
    pub plugged_in: Vec<Hardware>,
    /// What the list of providers has for the SIM.
    pub provider: Option<ProviderApn>,
    /// What each attempt leaves for the next, as the service keeps it in a file.
    pub note: Note,
    /// The most bytes that the port for MBIM or QMI takes at once.
    pub message_limit: usize,
    pub now: Instant,
    started: Instant,
    selector: Selector,
    machine: Machine,
    memories: Memories,
    table: Arc<Table>,
    state_dir: TempDir,
}

impl Bench {
    pub fn new(modem: Modem, database: &Database) -> Self {
        let now = Instant::now();
        let settings = settings(database).unwrap();
        let memories = Memories::default();
        Self {
            modem,
            seen: Seen::default(),
            answers: VecDeque::new(),
            pppd_log: PPP_UP,
            pppd_yields_to: PppEnding::Terminate,
            carrier: None,
            absent_until: now,
            wwan_refusal: None,
            plugged_in: Vec::new(),
            provider: None,
            note: Note::default(),
            message_limit: 4096,
            now,
            started: now,
            selector: settings.bearer.selector.clone(),
            machine: Machine::link(settings, memories.clone(), now),
            memories,
            table: Arc::new(Table::built_in()),
            state_dir: tempfile::tempdir().unwrap(),
        }
    }

    pub fn cellular(modem: Modem, service: Fields, bearer: Fields) -> Self {
        Self::new(modem, &cellular_database(service, bearer))
    }

    /// `modem` speaks MBIM or QMI, and is found by `--modem auto`.
    pub fn wwan(modem: Modem, service: Fields, bearer: Fields) -> Self {
        let mode = match modem.wwan_protocol().unwrap().driver() {
            "cdc_mbim" => Mode::Mbim,
            _ => Mode::Qmi,
        };
        let mut bench = Self::cellular(modem, service, &[AUTO, bearer].concat());
        bench.plugged_in.push(Hardware {
            name: "usb-1-1".into(),
            mode,
            at_ports: vec!["/dev/ttyUSB2".into(), "/dev/ttyUSB3".into()],
            wwan_port: Some(WwanPort {
                node: "/dev/cdc-wdm0".into(),
                usb_interface: Some(4),
            }),
            device: Some("wwan0".into()),
            ..Hardware::default()
        });
        bench
    }

    pub fn dial_up(modem: Modem, service: Fields, bearer: Fields) -> Self {
        let service = [&[("DefaultTelNum", "5550100")], service].concat();
        Self::new(modem, &database("DialOutISP", &service, bearer))
    }

    /// Starts another attempt with the same modem and state folder.
    pub fn again(&mut self, database: &Database) {
        let settings = settings(database).unwrap();
        self.selector = settings.bearer.selector.clone();
        self.machine = Machine::link(settings, self.memories.clone(), self.now);
        self.seen = Seen::default();
    }

    /// The service dies without a word to the modem, and starts again.
    pub fn restart_service(&mut self, database: &Database) {
        self.memories = Memories::default();
        self.again(database);
    }

    /// A modem that speaks MBIM or QMI leaves its bus and loses power. It can be found again at once.
    pub fn replug(&mut self) {
        self.modem.reboot();
        self.note = Note::default();
        if self.seen.wwan_port.take().is_some() {
            let error = Error::new(ErrorKind::Disconnected, "the modem's port has gone");
            self.tell(Event::Wwan(WwanEvent::Lost(error)));
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.now - self.started
    }

    pub fn radio(&self) -> Radio {
        self.machine.status().radio
    }

    pub fn tell(&mut self, event: Event) {
        self.machine.handle(event, self.now);
    }

    pub fn pppd_says(&mut self, log: &str) {
        for line in log.lines() {
            self.tell(Event::PppLogged(line));
        }
    }

    pub fn pppd_exits(&mut self, exit: Exit) {
        self.seen.pppd_running = false;
        self.tell(Event::PppEnded(Ok(exit)));
    }

    /// Sends a client's command, and waits for its outcome.
    #[track_caller]
    pub fn command(&mut self, line: &str, text: Option<&str>) -> Result<CommandAnswer> {
        let job = Job::Command {
            command: Command::from_client(line).unwrap(),
            text: text.map(str::to_owned),
        };
        self.tell(Event::Requested(JobId(1), job));
        self.until(|bench| bench.seen.finished.is_some());
        self.seen.finished.take().unwrap()
    }

    #[track_caller]
    pub fn up(&mut self) -> &mut Self {
        self.until(|bench| bench.seen.configured || bench.seen.down);
        assert_eq!(
            self.seen.failure, None,
            "{:?} {:#?}",
            self.modem.commands, self.seen.trace
        );
        self
    }

    /// Runs until the link is down, and checks why, and that nothing is left over.
    #[track_caller]
    pub fn fails(&mut self, kind: ErrorKind, words: &str) {
        self.down();
        let error = self.seen.failure.clone().expect("a failure");
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.message().contains(words), "{error}");
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.tell(Event::Stop);
        self.down();
    }

    #[track_caller]
    fn down(&mut self) {
        self.until(|bench| bench.seen.down);
        assert_eq!(self.seen.open, [None, None]);
        assert_eq!(self.seen.wwan_port, None);
        assert!(!self.seen.pppd_running);
        assert!(!self.seen.configured);
        assert_eq!(self.machine.deadline(), None);
    }

    #[track_caller]
    pub fn until(&mut self, done: impl Fn(&Self) -> bool) {
        let reached = self.run(Duration::from_secs(3600), done);
        let commands = &self.modem.commands;
        let latest = &commands[commands.len().saturating_sub(60)..];
        assert!(
            reached,
            "stuck after {latest:?}, with {:?}",
            self.seen.failure
        );
    }

    pub fn wait(&mut self, seconds: u64) {
        self.run(Duration::from_secs(seconds), |_| false);
    }

    /// Whether `done` came true within `limit`.
    fn run(&mut self, limit: Duration, done: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + limit;
        while !done(self) {
            self.modem.advance(self.now);
            if let Some(action) = self.machine.next_action() {
                self.perform(action);
            } else if let Some(bytes) = self.modem.take_output(DATA) {
                self.tell(Event::Received(Channel::Data, &bytes));
            } else if let Some(bytes) = self.modem.take_output(CONTROL) {
                if self.seen.open[CONTROL].is_some() {
                    self.tell(Event::Received(Channel::Control, &bytes));
                }
            } else if let Some(bytes) = self.modem.take_output(WWAN) {
                if self.seen.wwan_port.is_some() {
                    self.tell(Event::Wwan(WwanEvent::Received(&bytes)));
                }
            } else if self.now < end {
                let deadlines = [self.machine.deadline(), self.modem.deadline()];
                self.now = deadlines.into_iter().flatten().fold(end, Instant::min);
                self.tell(Event::Time);
            } else {
                return false;
            }
        }
        true
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Locate => self.locate(),
            Action::Open(channel, _) if self.now < self.absent_until => {
                let error = Error::new(ErrorKind::NotFound, "no such port");
                self.tell(Event::Opened(channel, Err(error)));
            }
            Action::Open(channel, name) => {
                self.seen.open[channel as usize] = Some(name);
                self.tell(Event::Opened(channel, Ok(())));
            }
            Action::Close(channel) => {
                if self.seen.open[channel as usize].take().is_some() {
                    self.modem.reopened();
                }
            }
            Action::Send(channel, bytes) => self.modem.receive(channel as usize, &bytes),
            Action::Wwan(action) => self.perform_on_wwan(action),
            Action::SetDtr(raised) => {
                // A port with no DCD has no DTR either.
                if !raised && self.carrier.is_some() {
                    self.modem.dtr_dropped();
                }
                self.seen.dtr.push(raised);
                self.tell(Event::DtrSet);
            }
            Action::ReadCarrier => self.tell(Event::Carrier(self.carrier)),
            Action::Ask(question) => {
                self.seen.questions.push(question);
                let answer = self.answers.pop_front();
                self.tell(Event::Answered(answer));
            }
            Action::RecordPin(attempt, change) => {
                let path = self.state_dir.path().join(pins::FILE_NAME);
                let file = StateFile::new(path.clone(), path.with_extension("stand-in"));
                self.tell(Event::PinRecorded(
                    PinRecord::new(file).apply(attempt, change),
                ));
            }
            Action::FindApn(_) => self.tell(Event::ApnFound(self.provider.clone())),
            Action::StartPpp(request) => {
                self.seen.pppds.push(options_file(&request).unwrap());
                self.seen.pppd_running = true;
                self.seen.to_pppd.clear();
                self.pppd_says(self.pppd_log);
            }
            Action::FeedPpp(bytes) => self.seen.to_pppd.extend(bytes),
            Action::EndPpp(ending) => {
                self.seen.pppd_endings.push(ending);
                match ending {
                    _ if ending < self.pppd_yields_to => {}
                    PppEnding::Terminate => self.pppd_exits(Exit::TERMINATED),
                    _ => self.pppd_exits(Exit::HUNG_UP),
                }
            }
            Action::ConfigurePpp(report) => {
                self.seen.configured = true;
                self.seen.ppp = Some(report);
            }
            Action::ConfigureDevice(name, assignment) => {
                self.seen.configured = true;
                self.seen.device = Some(name);
                self.seen.assignment = assignment;
            }
            Action::Configure(settings) => {
                self.seen.configured = true;
                self.seen.interface = Some(settings);
            }
            Action::Unconfigure => self.seen.configured = false,
            Action::Progress(stage) => self.seen.stages.push(stage.0),
            Action::Delayed(reason) => self.seen.delays.push(reason),
            Action::Trace(..) => {}
            Action::Finished(_, outcome) => self.seen.finished = Some(outcome),
            Action::Failed(error) => assert_eq!(self.seen.failure.replace(error), None),
            Action::Down => self.seen.down = true,
        }
    }

    fn perform_on_wwan(&mut self, action: WwanAction) {
        match action {
            WwanAction::Open(_) if self.now < self.absent_until => {
                let error = Error::new(ErrorKind::NotFound, "no such port");
                self.tell(Event::Wwan(WwanEvent::Opened(Err(error))));
            }
            WwanAction::Open(_) if self.wwan_refusal.is_some() => {
                let error = Error::new(self.wwan_refusal.unwrap(), "the port is not for us");
                self.tell(Event::Wwan(WwanEvent::Opened(Err(error))));
            }
            WwanAction::Open(name) => {
                self.seen.wwan_port = Some(name);
                let facts = WwanFacts {
                    message_limit: self.message_limit,
                    is_stream: false,
                    note: self.note.clone(),
                };
                self.tell(Event::Wwan(WwanEvent::Opened(Ok(facts))));
            }
            WwanAction::Close => self.seen.wwan_port = None,
            WwanAction::Send(_) | WwanAction::KeepNote(_) if self.seen.wwan_port.is_none() => {}
            WwanAction::Send(message) => {
                assert!(message.len() <= self.message_limit);
                self.modem.receive(WWAN, &message);
            }
            WwanAction::Trace(_, text) => self.seen.trace.push(text),
            WwanAction::KeepNote(note) => self.note = note,
            WwanAction::SetRawIp(raw) => {
                self.seen.raw_ip = Some(raw);
                self.tell(Event::Wwan(WwanEvent::RawIpSet(Ok(()))));
            }
        }
    }

    fn locate(&mut self) {
        let candidates = match &self.selector {
            Selector::Ports { .. } => {
                Survey::take(self.state_dir.path(), &self.table).candidates(&self.selector)
            }
            _ => self.plugged_in.clone(),
        };
        let table = Arc::clone(&self.table);
        self.tell(Event::Located(Located { candidates, table }));
    }

    /// Checks that the modem has had these commands in this order, with any others between them.
    #[track_caller]
    pub fn assert_sent(&self, commands: &[&str]) {
        let mut sent = self.modem.commands.iter();
        for command in commands {
            assert!(
                sent.any(|sent| sent == command),
                "{command} is not in its place in {:?}",
                self.modem.commands
            );
        }
    }
}
