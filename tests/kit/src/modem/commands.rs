//! Reads command lines, and runs the basic commands and those about the modem and its SIM.

use super::parts::{Outcome, cme, error};
use super::state::{DATA, Modem, Sim};

/// Commands that are accepted and have no effect that a test could see, apart from being recorded.
const ACCEPTED: [&str; 12] = [
    "+CGQREQ", "+CGQMIN", "+CGEQREQ", "+CGEQMIN", "+CGEREP", "+CGAUTO", "+CRC", "+CBST", "+CRLP",
    "+CMEE", "+CMGF", "+CSCS",
];
pub(super) const ALL_PIN_TRIES: u32 = 3;
pub(super) const IMSI: &str = "001010123456789";
/// The card's serial number. Its file holds each pair of digits the other way round.
pub const ICCID: &str = "89000123456789012345";
pub(super) const FIRMWARE: &str = "R01A02";

/// Splits `text` at each `separator` that is outside a string constant.
fn split_outside_strings(text: &str, separator: char) -> Vec<&str> {
    let mut in_string = false;
    let at_separator = |c| {
        in_string ^= c == '"';
        c == separator && !in_string
    };
    text.split(at_separator).collect()
}

impl Modem {
    /// Runs a command line, and gives the lines of the answer.
    pub(super) fn run(&mut self, port: usize, line: &str) -> Vec<String> {
        let mut answer = Vec::new();
        for command in split_outside_strings(line, ';') {
            let outcome = if command.starts_with(['+', '^', '#', '$', '!']) {
                self.extended(port, command)
            } else {
                self.basic(port, command)
            };
            match outcome {
                Ok(lines) => answer.extend(lines),
                Err(result) => return [answer, vec![result]].concat(),
            }
        }
        [answer, vec!["OK".into()]].concat()
    }

    /// A run of basic commands, such as `E0V1&D2S0=0`.
    fn basic(&mut self, port: usize, mut commands: &str) -> Outcome {
        while !commands.is_empty() {
            let name_length = if commands.starts_with('&') { 2 } else { 1 };
            let (name, rest) = commands.split_at_checked(name_length).ok_or_else(error)?;
            commands = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '=');
            match name {
                "D" => return Err(self.dial(port, rest)),
                "A" if self.ringing => return Err(self.connect(port)),
                "A" => return Err("NO CARRIER".into()),
                "E" => self.ports[port].echo_off = !rest.starts_with('1'),
                "H" => self.end_call(),
                "Z" | "&F" => {
                    self.end_call();
                    self.ports[port].echo_off = false;
                }
                "V" | "Q" | "X" | "L" | "M" | "S" | "&C" | "&D" | "&K" | "&S" => {}
                _ => return Err(error()),
            }
        }
        Ok(Vec::new())
    }

    fn dial(&mut self, port: usize, number: &str) -> String {
        let Some(context) = number.strip_prefix("*99") else {
            return self.connect(port);
        };
        let context = context.trim_matches(['*', '#']).parse().unwrap_or(1);
        match self.sim {
            Sim::Ready if self.admits(context) && self.is_registered() => self.connect(port),
            _ => "NO CARRIER".into(),
        }
    }

    pub(super) fn connect(&mut self, port: usize) -> String {
        if port != DATA || self.in_call {
            return error();
        }
        self.go_online();
        "CONNECT 115200".into()
    }

    fn extended(&mut self, port: usize, command: &str) -> Outcome {
        let (name, values) = command.split_once('=').unwrap_or((command, ""));
        let values: Vec<_> = split_outside_strings(values, ',')
            .iter()
            .map(|value| value.trim_matches('"'))
            .collect();
        if let Some(outcome) = self.vendor_command(name, &values) {
            return outcome;
        }
        let one = |line: String| Ok(vec![line]);
        match name {
            "+IFC" | "+DS" => Ok(Vec::new()),
            _ if self.sim == Sim::NoSlot => Err(error()),
            _ if ACCEPTED.contains(&name) => Ok(Vec::new()),
            "+CGMI" => one(self.vendor.identity().0.into()),
            "+CGMM" => one(self.vendor.identity().1.into()),
            "+CGMR" => one(FIRMWARE.into()),
            "+CGSN" => one(self.imei.clone()),
            "+GCAP" => one("+GCAP: +CGSM".into()),
            "+CMUX" if values[0] == "0" => {
                self.multiplexer_due = true;
                Ok(Vec::new())
            }
            "+CFUN?" => one("+CFUN: 1".into()),
            "+CFUN" => Ok(Vec::new()),
            _ if self.sim == Sim::Absent => Err(cme(10)),
            "+CRSM" if values.get(1) == Some(&"12258") => {
                one("+CRSM: 144,0,\"98001032547698103254\"".into())
            }
            "+CPINR" if self.vendor.pin_counter().is_none() => one(format!(
                "+CPINR: SIM PIN,{},{ALL_PIN_TRIES}",
                self.pin_attempts
            )),
            "+CPIN?" | "+CPIN" if self.sim_busy > 0 => {
                self.sim_busy -= 1;
                Err(cme(14))
            }
            "+CPIN?" => one(match self.sim {
                Sim::WantsPin => "+CPIN: SIM PIN".into(),
                Sim::WantsPuk => "+CPIN: SIM PUK".into(),
                _ => "+CPIN: READY".into(),
            }),
            "+CPIN" => self.check_pin(values[0]),
            _ if self.sim == Sim::WantsPin => Err(cme(11)),
            _ if self.sim == Sim::WantsPuk => Err(cme(12)),
            "+CIMI" => one(IMSI.into()),
            _ => self.network(port, name, &values),
        }
    }

    fn check_pin(&mut self, pin: &str) -> Outcome {
        if self.sim != Sim::WantsPin {
            return Err(cme(3));
        }
        if !self.verify_pin(pin) {
            return Err(cme(16));
        }
        Ok(Vec::new())
    }

    /// Gives `pin` to a SIM that wants one. Whether it was right.
    pub(super) fn verify_pin(&mut self, pin: &str) -> bool {
        if pin == self.pin {
            // A real card reads its files before it is ready.
            self.sim = Sim::Ready;
            self.pin_attempts = ALL_PIN_TRIES;
            self.sim_busy = 1;
            return true;
        }
        self.pin_attempts -= 1;
        if self.pin_attempts == 0 {
            self.sim = Sim::WantsPuk;
        }
        false
    }
}
