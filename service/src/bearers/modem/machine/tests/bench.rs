//! Stands in for the service around a [`Machine`]: the ports, the user, and a pppd that the test speaks for.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use comms_protocol::connection::{Answer, Question};
use comms_protocol::{Error, ErrorKind, Result};
use comms_testkit::modem::{CONTROL, DATA, Modem};
use commsdat::Database;
use tempfile::TempDir;

use crate::bearers::modem::machine::{Action, Channel, Ending, Event, Machine, Radio};
use crate::bearers::modem::pins::PinRecord;
use crate::bearers::modem::ppp::{Exit, Report, options_file};
use crate::bearers::modem::settings::Settings;
use crate::bearers::{RecordLink, Records};

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub const PPP_UP: &str = "Using interface ppp0\nCHAP authentication succeeded\nlocal  IP address 10.0.0.2\n\
    remote IP address 10.0.0.1\nprimary   DNS address 10.0.0.9";

/// A database whose bearer and service records have these fields.
pub fn database(table: &str, service: Fields, bearer: Fields) -> Database {
    Database::new()
        .with(
            "ModemBearer",
            1,
            &[&[("PortName", "COMM::0")], bearer].concat(),
        )
        .with(table, 1, service)
}

pub fn settings(database: &Database) -> Result<Settings> {
    let tables = ["OutgoingGPRS", "IncomingGPRS", "DialOutISP", "DialInISP"];
    let table = tables
        .into_iter()
        .find(|table| database.record(table, 1).is_some())
        .unwrap();
    let link = |table: &str| RecordLink {
        table: table.into(),
        id: 1,
    };
    Settings::read(
        database,
        &Records {
            service: link(table),
            bearer: link("ModemBearer"),
            location: Some(1),
            chargecard: None,
        },
    )
}

/// What has happened in one attempt.
#[derive(Default)]
pub struct Seen {
    pub stages: Vec<u32>,
    pub questions: Vec<Question>,
    pub radio: Option<Radio>,
    pub open: [bool; 2],
    pub dtr: Vec<bool>,
    /// The options of each pppd.
    pub pppds: Vec<String>,
    pub pppd_running: bool,
    pub pppd_endings: Vec<Ending>,
    pub to_pppd: Vec<u8>,
    pub ppp: Option<Report>,
    pub configured: bool,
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
    pub pppd_yields_to: Ending,
    pub carrier: Option<bool>,
    /// The ports cannot be opened before this.
    pub absent_until: Instant,
    pub now: Instant,
    started: Instant,
    machine: Machine,
    state_dir: TempDir,
}

impl Bench {
    pub fn new(modem: Modem, database: &Database) -> Self {
        let now = Instant::now();
        Self {
            modem,
            seen: Seen::default(),
            answers: VecDeque::new(),
            pppd_log: PPP_UP,
            pppd_yields_to: Ending::Terminate,
            carrier: None,
            absent_until: now,
            now,
            started: now,
            machine: Machine::new(settings(database).unwrap(), now),
            state_dir: tempfile::tempdir().unwrap(),
        }
    }

    pub fn cellular(modem: Modem, service: Fields, bearer: Fields) -> Self {
        Self::new(
            modem,
            &database(
                "OutgoingGPRS",
                &[&[("APN", "internet")], service].concat(),
                bearer,
            ),
        )
    }

    pub fn dial_up(modem: Modem, service: Fields, bearer: Fields) -> Self {
        Self::new(
            modem,
            &database(
                "DialOutISP",
                &[&[("DefaultTelNum", "5550100")], service].concat(),
                bearer,
            ),
        )
    }

    /// Starts another attempt with the same modem and state folder.
    pub fn again(&mut self, database: &Database) {
        (self.machine, self.seen) = (
            Machine::new(settings(database).unwrap(), self.now),
            Seen::default(),
        );
    }

    pub fn elapsed(&self) -> Duration {
        self.now - self.started
    }

    pub fn tell(&mut self, event: Event) {
        self.machine.handle(event, self.now);
    }

    pub fn pppd_says(&mut self, log: &str) {
        log.lines()
            .for_each(|line| self.tell(Event::PppLogged(line)));
    }

    pub fn pppd_exits(&mut self, status: i32) {
        self.seen.pppd_running = false;
        self.tell(Event::PppEnded(Ok(Exit::Status(status))));
    }

    #[track_caller]
    pub fn up(&mut self) -> &mut Self {
        self.until(|bench| bench.seen.configured || bench.seen.down);
        assert_eq!(self.seen.failure, None);
        self
    }

    /// Runs until the link is down, and checks why, and that nothing is left over.
    #[track_caller]
    pub fn fails(&mut self, kind: ErrorKind, words: &str) {
        self.down();
        let error = self.seen.failure.clone().expect("a failure");
        assert!(
            error.kind() == kind && error.message().contains(words),
            "{error:?}"
        );
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.tell(Event::Stop);
        self.down();
    }

    #[track_caller]
    fn down(&mut self) {
        self.until(|bench| bench.seen.down);
        assert!(self.seen.open == [false; 2] && !self.seen.pppd_running && !self.seen.configured);
        assert_eq!(self.machine.deadline(), None);
    }

    #[track_caller]
    pub fn until(&mut self, done: impl Fn(&Self) -> bool) {
        let reached = self.run(Duration::from_secs(3600), done);
        assert!(
            reached,
            "stuck after {:?}, with {:?}",
            self.modem.commands, self.seen.failure
        );
    }

    pub fn wait(&mut self, seconds: u64) {
        self.run(Duration::from_secs(seconds), |_| false);
    }

    fn run(&mut self, limit: Duration, done: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + limit;
        while !done(self) {
            self.modem.advance(self.now);
            if let Some(action) = self.machine.next_action() {
                self.perform(action);
            } else if let Some(bytes) = self.modem.take_output(DATA) {
                self.seen
                    .to_pppd
                    .extend(bytes.iter().filter(|_| self.seen.pppd_running));
                self.tell(Event::Received(Channel::Data, &bytes));
            } else if let Some(bytes) = self.modem.take_output(CONTROL) {
                self.tell(Event::Received(Channel::Control, &bytes));
            } else if self.now < end {
                self.now = [self.machine.deadline(), self.modem.deadline()]
                    .into_iter()
                    .flatten()
                    .fold(end, Instant::min);
                self.tell(Event::Time);
            } else {
                return false;
            }
        }
        true
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Open(channel) if self.now < self.absent_until => {
                self.tell(Event::Opened(
                    channel,
                    Err(Error::new(ErrorKind::NotFound, "no such port")),
                ));
            }
            Action::Open(channel) => {
                self.seen.open[channel as usize] = true;
                self.tell(Event::Opened(channel, Ok(())));
            }
            Action::Close(channel) => {
                if std::mem::take(&mut self.seen.open[channel as usize]) {
                    self.modem.reopened();
                }
            }
            Action::Send(channel, bytes) => self.modem.receive(channel as usize, &bytes),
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
                self.tell(Event::PinRecorded(
                    PinRecord::new(self.state_dir.path()).apply(attempt, change),
                ));
            }
            Action::StartPpp { request, received } => {
                self.seen.pppds.push(options_file(&request).unwrap());
                (self.seen.pppd_running, self.seen.to_pppd) = (true, received);
                self.pppd_says(self.pppd_log);
            }
            Action::EndPpp(ending) => {
                self.seen.pppd_endings.push(ending);
                if ending as u8 >= self.pppd_yields_to as u8 {
                    self.pppd_exits(if ending == Ending::Terminate { 5 } else { 16 });
                }
            }
            Action::ConfigurePpp(report) => {
                (self.seen.configured, self.seen.ppp) = (true, Some(report))
            }
            Action::ConfigureDevice => self.seen.configured = true,
            Action::Unconfigure => self.seen.configured = false,
            Action::Progress(stage) => self.seen.stages.push(stage.0),
            Action::Trace(..) => {}
            Action::Radio(radio) => self.seen.radio = Some(radio),
            Action::Failed(error) => assert_eq!(self.seen.failure.replace(error), None),
            Action::Down => self.seen.down = true,
        }
    }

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
