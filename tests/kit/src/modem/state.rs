//! The modem's state, its ports, and the faults that a test can give it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::calls::DataCalls;
use super::multiplexer::{Multiplexer, Received};
use super::parts::{Login, Subscription, Vendor};
use super::wwan::WwanPort;

/// The port that makes calls.
pub const DATA: usize = 0;
/// The port that only takes commands.
pub const CONTROL: usize = 1;
/// The port that speaks MBIM or QMI. Each piece of its output is one message.
pub const WWAN: usize = 2;

/// A cause from 3GPP TS 24.008, 10.5.3.6.
const PLMN_NOT_ALLOWED: u16 = 11;
/// The silence around an escape sequence.
const GUARD_TIME: Duration = Duration::from_secs(1);
/// The time between bytes when output is split: about what they take at 38,400 baud.
const BYTE_GAP: Duration = Duration::from_micros(300);
/// Notices that look like answers. The registration ones are wrong for a modem that is at home.
const CHATTER: [&str; 6] = [
    "+CREG: 3",
    "RING",
    "+CEREG: 5,\"00A1\",\"0001B2C3\",7",
    "^RSSI: 4",
    "+CGREG: 2,0005,0005",
    "+CMTI: \"SM\",1",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sim {
    Ready,
    WantsPin,
    WantsPuk,
    Absent,
    /// The modem is for a fixed line, and knows no cellular command.
    NoSlot,
}

/// What makes a wedged modem listen again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cure {
    DtrDrop,
    Reset,
    Reopen,
    Nothing,
}

#[derive(Default)]
pub(super) struct Port {
    typed: Vec<u8>,
    output: VecDeque<(Instant, Vec<u8>)>,
    pub echo_off: bool,
    /// It has prompted for the body of a message.
    pub taking_text: bool,
    /// The `<n>` of each registration command.
    pub notice_modes: BTreeMap<String, u8>,
}

struct Rule {
    prefix: String,
    lines: Vec<String>,
    times: usize,
}

pub struct Modem {
    pub vendor: Vendor,
    pub imei: String,
    pub sim: Sim,
    pub pin: String,
    pub pin_attempts: u32,
    /// The SIM wants its PIN again after a reboot.
    pub pin_enabled: bool,
    /// How many more times the SIM says that it is busy.
    pub sim_busy: u32,
    /// The `<stat>` for each registration command that the modem knows, such as `+CEREG`.
    pub registration: BTreeMap<&'static str, u8>,
    /// The mobility management cause that goes with a denied registration.
    pub denial_cause: u16,
    /// Change it with [`Modem::set_radio`].
    pub radio_on: bool,
    pub operator: String,
    pub access_technology: u8,
    /// The first value of `+CSQ`.
    pub rssi: u8,
    pub attached: bool,
    /// The type and APN of each context.
    pub contexts: BTreeMap<u32, (String, String)>,
    /// The context that the host has activated.
    pub active_context: Option<u32>,
    /// The context that each attach activates, and that ends only with it.
    pub attach_context: Option<u32>,
    pub logins: BTreeMap<u32, Login>,
    /// What the network accepts. With none, it accepts anything.
    pub subscription: Option<Subscription>,
    /// The network that `+COPS` has tied it to.
    pub manual_operator: Option<String>,
    /// A vendor's command has started the network device.
    pub device_started: bool,
    /// The messages that it has sent.
    pub messages: Vec<String>,
    /// Information lines and result codes come in lower case.
    pub lower_case: bool,
    /// It reads nothing before this, and then runs what was written meanwhile.
    pub busy_until: Option<Instant>,
    /// Commands are echoed even after `E0`.
    pub always_echoes: bool,
    /// Output comes a byte at a time.
    pub splits: bool,
    pub delay: Duration,
    /// A notice comes before every line of every answer.
    pub chatters: bool,
    /// The call stays up, but nothing arrives from the far end.
    pub fades: bool,
    /// It ignores all input until this happens.
    pub wedged: Option<Cure>,
    /// Every command line that it has run, without `AT`.
    pub commands: Vec<String>,
    /// What the host has sent during calls, until someone takes it.
    pub from_host: Vec<u8>,
    /// How many calls it has connected.
    pub calls: usize,
    /// The calls that MBIM or QMI makes.
    pub data: DataCalls,
    /// The name of every MBIM or QMI request that it has taken.
    pub requests: Vec<String>,
    /// Its MBIM or QMI port says nothing until this happens. The AT ports still work.
    pub hung: Option<Cure>,
    pub reboots: usize,
    pub(super) wwan: WwanPort,
    /// It has rebooted, and its protocol has yet to be told.
    pub(super) reset_due: bool,
    /// Whether `+COPS?` gives a name, and not a number.
    pub(super) names_operators: bool,
    /// The APN that the network let the attach context have.
    pub(super) attached_apn: Option<String>,
    pub(super) multiplexer: Option<Multiplexer>,
    /// `+CMUX` has been accepted, and takes effect after its result.
    pub(super) multiplexer_due: bool,
    /// What was written while it was busy, with the port.
    unread: Vec<(usize, Vec<u8>)>,
    pub(super) in_call: bool,
    pub(super) online: bool,
    pub(super) ringing: bool,
    pub(super) ports: [Port; 2],
    pub(super) now: Instant,
    rules: Vec<Rule>,
    lines_said: usize,
    last_data: Instant,
    /// The escape characters that have come since a guard time of silence.
    pluses: usize,
}

impl Modem {
    /// An LTE module at home, with an unlocked SIM.
    pub fn cellular() -> Self {
        let now = Instant::now();
        Self {
            vendor: Vendor::Standard,
            imei: "001010000000016".into(),
            attach_context: None,
            logins: BTreeMap::new(),
            subscription: None,
            manual_operator: None,
            device_started: false,
            messages: Vec::new(),
            lower_case: false,
            busy_until: None,
            attached_apn: None,
            names_operators: true,
            multiplexer: None,
            multiplexer_due: false,
            unread: Vec::new(),
            sim: Sim::Ready,
            pin: "1234".into(),
            pin_attempts: 3,
            pin_enabled: false,
            denial_cause: PLMN_NOT_ALLOWED,
            radio_on: true,
            data: DataCalls::default(),
            requests: Vec::new(),
            hung: None,
            reboots: 0,
            wwan: WwanPort::default(),
            reset_due: false,
            sim_busy: 0,
            registration: [("+CREG", 1), ("+CGREG", 1), ("+CEREG", 1)].into(),
            operator: "Test Net".into(),
            access_technology: 7,
            rssi: 20,
            attached: true,
            contexts: BTreeMap::new(),
            active_context: None,
            always_echoes: false,
            splits: false,
            delay: Duration::ZERO,
            chatters: false,
            fades: false,
            wedged: None,
            commands: Vec::new(),
            from_host: Vec::new(),
            calls: 0,
            in_call: false,
            online: false,
            ringing: false,
            ports: Default::default(),
            now,
            rules: Vec::new(),
            lines_said: 0,
            last_data: now,
            pluses: 0,
        }
    }

    /// A vendor's module as it comes out of its box. It has attached with a blank APN, which leads
    /// nowhere, to a network that knows only the APN `internet`.
    pub fn module(vendor: Vendor) -> Self {
        let context = vendor.attach_context();
        Self {
            vendor,
            attach_context: Some(context),
            attached_apn: Some(String::new()),
            contexts: [(context, ("IPV4V6".into(), String::new()))].into(),
            subscription: Some(Subscription::open("internet")),
            ..Self::cellular()
        }
    }

    /// A modem on a telephone line.
    pub fn analogue() -> Self {
        Self {
            sim: Sim::NoSlot,
            ..Self::cellular()
        }
    }

    /// The same modem, changed by `change`.
    #[must_use]
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// Answers the next `times` commands that start with `prefix` with `lines`, and does not run
    /// them. No lines is a hang.
    pub fn answer(&mut self, prefix: &str, lines: &[&str], times: usize) {
        self.rules.push(Rule {
            prefix: prefix.into(),
            lines: lines.iter().map(|line| (*line).into()).collect(),
            times,
        });
    }

    /// How many of its commands started with `prefix`.
    pub fn count(&self, prefix: &str) -> usize {
        self.commands
            .iter()
            .filter(|command| command.starts_with(prefix))
            .count()
    }

    pub fn in_call(&self) -> bool {
        self.in_call
    }

    /// Starts a call with no command, as a cable has one from the start, or as a crashed host
    /// leaves one.
    pub fn go_online(&mut self) {
        self.in_call = true;
        self.online = true;
        self.ringing = false;
        self.calls += 1;
    }

    /// Announces an incoming call with `notice`, such as `RING`.
    pub fn ring(&mut self, notice: &str) {
        self.ringing = true;
        self.notify(notice);
    }

    /// Sends a notice on each port that is in command state.
    pub fn notify(&mut self, notice: &str) {
        for port in self.ports_in_command_state() {
            self.emit(port, format!("\r\n{notice}\r\n").as_bytes());
        }
    }

    /// Changes every domain's registration, with notices where they were asked for.
    pub fn set_registration(&mut self, stat: u8) {
        for old in self.registration.values_mut() {
            *old = stat;
        }
        for port in self.ports_in_command_state() {
            for (domain, mode) in self.ports[port].notice_modes.clone() {
                if mode > 0 {
                    self.emit(port, format!("\r\n{domain}: {stat}\r\n").as_bytes());
                }
            }
        }
    }

    /// The far end or the network ends the call.
    pub fn lose_carrier(&mut self) {
        if self.in_call {
            self.end_call();
            self.emit(DATA, b"\r\nNO CARRIER\r\n");
        }
    }

    pub fn dtr_dropped(&mut self) {
        self.cure(Cure::DtrDrop);
        self.end_call();
    }

    pub fn reopened(&mut self) {
        self.cure(Cure::Reopen);
    }

    /// Passes on what the far end sends.
    pub fn deliver(&mut self, bytes: &[u8]) {
        if self.online && !self.fades {
            let (port, bytes) = self.on_the_wire(DATA, bytes);
            self.ports[port].output.push_back((self.now, bytes));
        }
    }

    pub fn advance(&mut self, now: Instant) {
        self.now = now;
        if self.busy_until.take_if(|until| *until <= now).is_some() {
            for (port, bytes) in std::mem::take(&mut self.unread) {
                self.receive(port, &bytes);
            }
        }
        if self.online && self.pluses == 3 && now >= self.last_data + GUARD_TIME {
            self.online = false;
            self.pluses = 0;
            self.say(DATA, "OK");
        }
        self.send_indications();
    }

    /// When it next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        let escape = (self.online && self.pluses == 3).then(|| self.last_data + GUARD_TIME);
        self.ports
            .iter()
            .filter_map(|port| port.output.front().map(|(due, _)| *due))
            .chain(escape)
            .chain(self.busy_until)
            .chain(self.wwan.deadline())
            .min()
    }

    /// The next piece of output that is due on `port`.
    pub fn take_output(&mut self, port: usize) -> Option<Vec<u8>> {
        if port == WWAN {
            return self.wwan.take_output(self.now);
        }
        let output = &mut self.ports[port].output;
        output.front().filter(|(due, _)| *due <= self.now)?;
        output.pop_front().map(|(_, bytes)| bytes)
    }

    /// Takes bytes from the host.
    pub fn receive(&mut self, port: usize, bytes: &[u8]) {
        if self.busy_until.is_some() {
            return self.unread.push((port, bytes.to_vec()));
        }
        if port == WWAN {
            return self.receive_messages(bytes);
        }
        let Some(multiplexer) = &mut self.multiplexer else {
            return self.receive_on_channel(port, bytes);
        };
        for received in multiplexer.receive(bytes) {
            match received {
                Received::Data(channel, bytes) => self.receive_on_channel(channel, &bytes),
                Received::Reply(frame) => self.queue(DATA, &frame),
                Received::DtrDropped(DATA) => self.dtr_dropped(),
                Received::DtrDropped(_) => {}
                Received::CloseDown => {
                    self.multiplexer = None;
                    self.end_call();
                }
            }
        }
    }

    pub fn is_multiplexing(&self) -> bool {
        self.multiplexer.is_some()
    }

    fn ports_in_command_state(&self) -> Vec<usize> {
        if self.online {
            vec![CONTROL]
        } else {
            vec![DATA, CONTROL]
        }
    }

    fn receive_on_channel(&mut self, port: usize, bytes: &[u8]) {
        for byte in bytes {
            if self.ports[port].taking_text {
                self.receive_text(port, *byte);
                continue;
            }
            if port == DATA && self.online {
                self.receive_data(*byte);
                continue;
            }
            if self.wedged.is_none() && (self.always_echoes || !self.ports[port].echo_off) {
                self.emit(port, &[*byte]);
            }
            self.ports[port].typed.push(*byte);
            if *byte == b'\r' {
                let typed = std::mem::take(&mut self.ports[port].typed);
                if let Some((_, line)) = String::from_utf8_lossy(&typed).split_once("AT") {
                    self.receive_line(port, line.trim_end_matches('\r'));
                }
            }
        }
    }

    /// Takes a byte of a message's body (3GPP TS 27.005, 3.5.1).
    fn receive_text(&mut self, port: usize, byte: u8) {
        const CONTROL_Z: u8 = 0x1a;
        const ESCAPE: u8 = 0x1b;
        if byte != CONTROL_Z && byte != ESCAPE {
            return self.ports[port].typed.push(byte);
        }
        self.ports[port].taking_text = false;
        let text = std::mem::take(&mut self.ports[port].typed);
        if byte == CONTROL_Z {
            self.messages.push(String::from_utf8_lossy(&text).into());
            self.say(port, &format!("+CMGS: {}", self.messages.len()));
        }
        self.say(port, "OK");
    }

    fn receive_data(&mut self, byte: u8) {
        let after_silence = self.now >= self.last_data + GUARD_TIME;
        self.pluses = match byte {
            b'+' if after_silence => 1,
            b'+' if self.pluses > 0 => self.pluses + 1,
            _ => 0,
        };
        self.last_data = self.now;
        self.from_host.push(byte);
    }

    fn receive_line(&mut self, port: usize, line: &str) {
        if line == "+CFUN=1,1" {
            self.cure(Cure::Reset);
            self.reboot();
        }
        if self.wedged.is_some() {
            return;
        }
        self.commands.push(line.into());
        if line.starts_with("+CMGS=") {
            self.ports[port].taking_text = true;
            return self.emit(port, b"\r\n> ");
        }
        let lines = match self
            .rules
            .iter_mut()
            .find(|rule| rule.times > 0 && line.starts_with(&rule.prefix))
        {
            Some(rule) => {
                rule.times -= 1;
                rule.lines.clone()
            }
            None => self.run(port, line),
        };
        for line in lines {
            self.say(port, &line);
        }
        if std::mem::take(&mut self.multiplexer_due) {
            self.multiplexer = Some(Multiplexer::default());
            for channel in &mut self.ports {
                channel.echo_off = false;
            }
        }
    }

    pub(super) fn end_call(&mut self) {
        self.in_call = false;
        self.online = false;
        self.fades = false;
        self.pluses = 0;
    }

    fn cure(&mut self, cure: Cure) {
        self.wedged = self.wedged.filter(|needed| *needed != cure);
    }

    fn say(&mut self, port: usize, line: &str) {
        self.lines_said += 1;
        if self.chatters {
            self.emit(
                port,
                format!("\r\n{}\r\n", CHATTER[self.lines_said % CHATTER.len()]).as_bytes(),
            );
        }
        let mut line = format!("\r\n{line}\r\n");
        if self.lower_case {
            line.make_ascii_lowercase();
        }
        self.emit(port, line.as_bytes());
    }

    /// The port and the bytes that carry a channel's output.
    fn on_the_wire(&self, channel: usize, bytes: &[u8]) -> (usize, Vec<u8>) {
        match self.multiplexer {
            Some(_) => (DATA, Multiplexer::wrap(channel, bytes)),
            None => (channel, bytes.to_vec()),
        }
    }

    fn emit(&mut self, channel: usize, bytes: &[u8]) {
        let (port, bytes) = self.on_the_wire(channel, bytes);
        self.queue(port, &bytes);
    }

    fn queue(&mut self, port: usize, bytes: &[u8]) {
        let output = &mut self.ports[port].output;
        let size = if self.splits { 1 } else { bytes.len() };
        for piece in bytes.chunks(size) {
            let mut due = self.now + self.delay;
            if let Some((previous, _)) = output.back() {
                due = due.max(
                    *previous
                        + if self.splits {
                            BYTE_GAP
                        } else {
                            Duration::ZERO
                        },
                );
            }
            output.push_back((due, piece.to_vec()));
        }
    }
}
