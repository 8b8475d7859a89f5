//! What each command does.

use super::state::{DATA, Modem, Sim};

/// The information lines of a command, or its final result if that is not `OK`.
type Outcome = Result<Vec<String>, String>;

/// Commands that are accepted and have no effect that a test could see, apart from being recorded.
const ACCEPTED: [&str; 11] = [
    "+CGAUTH", "+CGQREQ", "+CGQMIN", "+CGEQREQ", "+CGEQMIN", "+CGEREP", "+CGAUTO", "+CRC", "+CBST",
    "+CRLP", "+CMEE",
];

fn cme(code: u32) -> String {
    format!("+CME ERROR: {code}")
}

fn error() -> String {
    "ERROR".into()
}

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
            match if command.starts_with('+') {
                self.extended(port, command)
            } else {
                self.basic(port, command)
            } {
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
            Sim::Ready if self.contexts.contains_key(&context) && self.is_registered() => {
                self.connect(port)
            }
            _ => "NO CARRIER".into(),
        }
    }

    fn connect(&mut self, port: usize) -> String {
        if port != DATA || self.in_call {
            return error();
        }
        self.go_online();
        "CONNECT 115200".into()
    }

    fn is_registered(&self) -> bool {
        self.registration.values().any(|stat| matches!(stat, 1 | 5))
    }

    fn extended(&mut self, port: usize, command: &str) -> Outcome {
        let (name, values) = command.split_once('=').unwrap_or((command, ""));
        let values: Vec<_> = split_outside_strings(values, ',')
            .iter()
            .map(|value| value.trim_matches('"'))
            .collect();
        let one = |line: String| Ok(vec![line]);
        match name {
            "+IFC" | "+DS" => Ok(Vec::new()),
            _ if self.sim == Sim::NoSlot => Err(error()),
            _ if ACCEPTED.contains(&name) => Ok(Vec::new()),
            "+CFUN?" => one("+CFUN: 1".into()),
            "+CFUN" => Ok(Vec::new()),
            _ if self.sim == Sim::Absent => Err(cme(10)),
            "+CRSM" => one("+CRSM: 144,0,\"98001032547698103254\"".into()),
            "+CPINR" => one(format!("+CPINR: SIM PIN,{},3", self.pin_attempts)),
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
            _ => self.network(port, name, &values),
        }
    }

    fn check_pin(&mut self, pin: &str) -> Outcome {
        if self.sim != Sim::WantsPin {
            return Err(cme(3));
        }
        if pin == self.pin {
            // A real card reads its files before it is ready.
            (self.sim, self.pin_attempts, self.sim_busy) = (Sim::Ready, 3, 1);
            return Ok(Vec::new());
        }
        self.pin_attempts -= 1;
        if self.pin_attempts == 0 {
            self.sim = Sim::WantsPuk;
        }
        Err(cme(16))
    }

    fn network(&mut self, port: usize, name: &str, values: &[&str]) -> Outcome {
        let number = |index: usize| {
            values
                .get(index)
                .and_then(|value| value.parse::<u32>().ok())
                .ok_or_else(|| cme(50))
        };
        let domain = name.trim_end_matches('?');
        if let Some(stat) = self.registration.get(domain) {
            let mode = self.ports[port]
                .notice_modes
                .entry(domain.into())
                .or_default();
            if name.ends_with('?') {
                return Ok(vec![format!("{domain}: {mode},{stat}")]);
            }
            *mode = number(0)?.try_into().map_err(|_| cme(50))?;
            return Ok(Vec::new());
        }
        let mut lines = Vec::new();
        match name {
            "+COPS?" if self.is_registered() => lines.push(format!(
                "+COPS: 0,0,\"{}\",{}",
                self.operator, self.access_technology
            )),
            "+COPS?" => lines.push("+COPS: 0".into()),
            "+CSQ" => lines.push(format!("+CSQ: {},99", self.rssi)),
            "+CGATT?" => lines.push(format!("+CGATT: {}", u8::from(self.attached))),
            "+COPS" => {}
            "+CGATT" => {
                self.attached = number(0)? == 1;
                self.active_context.take_if(|_| !self.attached);
                // On LTE the attach is the registration.
                self.registration
                    .entry("+CEREG")
                    .and_modify(|stat| *stat = self.attached.into());
            }
            "+CGDCONT?" => lines.extend(
                self.contexts
                    .iter()
                    .map(|(id, (kind, apn))| format!("+CGDCONT: {id},\"{kind}\",\"{apn}\"")),
            ),
            "+CGDCONT" => match values {
                _ if self.active_context == Some(number(0)?) => return Err(cme(3)),
                [_, kind, apn, ..] => drop(
                    self.contexts
                        .insert(number(0)?, ((*kind).into(), (*apn).into())),
                ),
                _ => return Err(cme(50)),
            },
            "+CGACT?" => {
                lines.extend(self.contexts.keys().map(|id| {
                    format!(
                        "+CGACT: {id},{}",
                        u8::from(self.active_context == Some(*id))
                    )
                }));
            }
            "+CGACT" if number(0)? == 0 => self.active_context = None,
            "+CGACT" if self.contexts.contains_key(&number(1)?) && self.is_registered() => {
                self.active_context = Some(number(1)?)
            }
            "+CGACT" => return Err(cme(30)),
            "+CGANS" if self.ringing && number(0)? == 1 => return Err(self.connect(port)),
            _ => return Err(error()),
        }
        Ok(lines)
    }
}
