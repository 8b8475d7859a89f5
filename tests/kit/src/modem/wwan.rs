//! The port on which a module speaks MBIM or QMI, and the faults that a test can give it.
//!
//! A [`Protocol`] only translates between its messages and the [`Modem`], whose SIM, network and
//! calls the AT ports show too.

use std::any::Any;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::state::{Cure, Modem, Sim};

/// One side of MBIM or QMI: the modem's.
pub trait Protocol: Any + Send {
    /// The kernel's driver for a USB interface that speaks it, such as `cdc_mbim`.
    fn driver(&self) -> &'static str;

    /// The length of the message that begins with `start`, once enough of it has come to tell.
    fn message_length(&self, start: &[u8]) -> Option<usize>;

    /// Takes one message or fragment from the host, and gives the messages that answer it. It calls
    /// [`Modem::admit`] for each whole request, before it does anything about it.
    fn receive(&mut self, modem: &mut Modem, message: &[u8]) -> Vec<Vec<u8>>;

    /// The indications for whatever has changed in `modem` since the last call. It is called after
    /// each message, and every few milliseconds.
    fn indications(&mut self, modem: &mut Modem) -> Vec<Vec<u8>>;

    /// Forgets all that the host has set up, as the module does when it reboots.
    fn reset(&mut self);

    /// Spoils an answer's contents, but leaves its length field right and its transaction id alone.
    fn garble(&self, answer: &mut Vec<u8>);
}

/// What goes wrong with one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It is not run, and gets this status or error number of the protocol.
    Refused(u32),
    /// It is neither run nor answered.
    Ignored,
    /// It is run, but its answer is lost.
    AnswerLost,
    /// Its answer is held back until just before the answer to the next request.
    AnswerLate,
    /// Its answer takes this long. Other messages overtake it.
    AnswerSlow(Duration),
    AnswerTwice,
    /// Its answer is a whole message that makes no sense.
    AnswerGarbled,
    /// Only the first half of its answer comes.
    AnswerCutShort,
    /// Bytes that are no message come in place of its answer.
    Noise,
}

/// What a [`Protocol`] is to do with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Run,
    /// Answer with this status or error number, and do nothing else.
    Refuse(u32),
    Ignore,
}

struct Rule {
    prefix: String,
    fault: Fault,
    times: usize,
}

#[derive(Default)]
pub(super) struct WwanPort {
    /// `None` for a modem that has no such port, and while the protocol runs.
    protocol: Option<Box<dyn Protocol>>,
    received: Vec<u8>,
    /// Messages for the host, in the order in which they are due.
    output: VecDeque<(Instant, Vec<u8>)>,
    held_back: Vec<Vec<u8>>,
    rules: Vec<Rule>,
    /// The fault of the request that is being run.
    fault: Option<Fault>,
}

impl WwanPort {
    pub fn deadline(&self) -> Option<Instant> {
        self.output.front().map(|(due, _)| *due)
    }

    pub fn take_output(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.deadline().filter(|due| *due <= now)?;
        self.output.pop_front().map(|(_, message)| message)
    }

    fn queue(&mut self, due: Instant, messages: Vec<Vec<u8>>) {
        for message in messages {
            let position = self.output.partition_point(|(other, _)| *other <= due);
            self.output.insert(position, (due, message));
        }
    }
}

impl Modem {
    /// The same modem with a port that speaks `protocol`.
    #[must_use]
    pub fn speaking(mut self, protocol: impl Protocol) -> Self {
        self.wwan.protocol = Some(Box::new(protocol));
        self
    }

    /// The protocol, if it has one.
    pub fn wwan_protocol(&self) -> Option<&dyn Protocol> {
        self.wwan.protocol.as_deref()
    }

    /// The protocol's own state, to read or change.
    #[track_caller]
    pub fn protocol<P: Protocol>(&mut self) -> &mut P {
        let protocol: &mut dyn Any = self.wwan.protocol.as_deref_mut().expect("a protocol");
        protocol
            .downcast_mut()
            .expect("the protocol that it speaks")
    }

    /// Gives `fault` to the next `times` requests whose names start with `prefix`.
    pub fn fail(&mut self, prefix: &str, fault: Fault, times: usize) {
        self.wwan.rules.push(Rule {
            prefix: prefix.into(),
            fault,
            times,
        });
    }

    /// How many of its requests had names that start with `prefix`.
    pub fn count_requests(&self, prefix: &str) -> usize {
        let names = self.requests.iter();
        names.filter(|name| name.starts_with(prefix)).count()
    }

    /// Sends the host these bytes unasked, such as an answer that was meant for an earlier program.
    pub fn send_unasked(&mut self, message: Vec<u8>) {
        self.wwan.queue(self.now, vec![message]);
    }

    /// Records a request under its `name`, and says what to do with it.
    pub fn admit(&mut self, name: &str) -> Admission {
        if self.hung.is_some() {
            return Admission::Ignore;
        }
        self.requests.push(name.into());
        let mut rules = self.wwan.rules.iter_mut();
        let Some(rule) = rules.find(|it| it.times > 0 && name.starts_with(&it.prefix)) else {
            return Admission::Run;
        };
        rule.times -= 1;
        self.wwan.fault = Some(rule.fault);
        match rule.fault {
            Fault::Refused(status) => Admission::Refuse(status),
            Fault::Ignored => Admission::Ignore,
            _ => Admission::Run,
        }
    }

    /// Ends a hang that `cure` ends. A protocol calls it with [`Cure::Reopen`] for the request that
    /// starts a host's session, and with [`Cure::Reset`] for the one that reboots the module.
    pub fn cure_hang(&mut self, cure: Cure) {
        self.hung = self.hung.filter(|needed| *needed != cure);
    }

    /// Reboots the module, which stays on its bus. Its calls end with no word to the host.
    pub fn reboot(&mut self) {
        self.cure_hang(Cure::Reset);
        self.reboots += 1;
        self.data.ipv4.call = None;
        self.data.ipv6.call = None;
        if self.pin_enabled && self.sim == Sim::Ready {
            self.sim = Sim::WantsPin;
        }
        self.wwan.held_back.clear();
        self.reset_due = true;
        self.run_protocol(|_, _| {});
    }

    pub(super) fn receive_messages(&mut self, bytes: &[u8]) {
        self.wwan.received.extend(bytes);
        while let Some(message) = self.next_message() {
            self.run_protocol(|modem, protocol| {
                let answers = protocol.receive(modem, &message);
                modem.queue_answers(protocol, answers);
            });
            self.send_indications();
        }
    }

    pub(super) fn send_indications(&mut self) {
        self.run_protocol(|modem, protocol| {
            let indications = protocol.indications(modem);
            if modem.hung.is_none() {
                modem.wwan.queue(modem.now + modem.delay, indications);
            }
        });
    }

    /// Lends `work` the protocol and the rest of the modem at once.
    fn run_protocol(&mut self, work: impl FnOnce(&mut Self, &mut dyn Protocol)) {
        let Some(mut protocol) = self.wwan.protocol.take() else {
            return;
        };
        work(self, protocol.as_mut());
        if std::mem::take(&mut self.reset_due) {
            protocol.reset();
        }
        self.wwan.protocol = Some(protocol);
    }

    fn next_message(&mut self) -> Option<Vec<u8>> {
        let received = &mut self.wwan.received;
        let length = self.wwan.protocol.as_ref()?.message_length(received)?;
        assert_ne!(length, 0, "the host sent a message with no length");
        (length <= received.len()).then(|| received.drain(..length).collect())
    }

    fn queue_answers(&mut self, protocol: &dyn Protocol, mut answers: Vec<Vec<u8>>) {
        let mut due = self.now + self.delay;
        let port = &mut self.wwan;
        if !answers.is_empty() {
            let late = std::mem::take(&mut port.held_back);
            port.queue(due, late);
        }
        match port.fault.take() {
            None | Some(Fault::Refused(_) | Fault::Ignored) => {}
            Some(Fault::AnswerLost) => answers.clear(),
            Some(Fault::AnswerLate) => port.held_back.append(&mut answers),
            Some(Fault::AnswerSlow(period)) => due += period,
            Some(Fault::AnswerTwice) => answers.extend(answers.clone()),
            Some(Fault::AnswerGarbled) => {
                answers.truncate(1);
                if let Some(answer) = answers.first_mut() {
                    protocol.garble(answer);
                }
            }
            Some(Fault::AnswerCutShort) => {
                answers.truncate(1);
                if let Some(answer) = answers.first_mut() {
                    answer.truncate(answer.len() / 2);
                }
            }
            Some(Fault::Noise) => answers = vec![b"\r\n+QIND: this is no message\r\n".into()],
        }
        port.queue(due, answers);
    }
}
