//! Runs a script: each call gives the next thing to do on the line.

use std::collections::HashMap;
use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result};

use super::parse::{Expression, Script, Statement, Term};
use super::script_error;
use super::text::{Charset, Unit, units};

const LONGEST_STRING: usize = 4096;
/// The statements and characters that a script may get through between two waits.
const WORK_BETWEEN_WAITS: usize = 200_000;
/// Exit values below this are the interpreter's own.
const LOWEST_EXIT_VALUE: i32 = -3100;

const LOGIN_VARIABLES: [&str; 3] = ["login_name$", "login_pass$", "login_ipaddr$"];
const ERROR_VARIABLES: [(&str, ErrorKind); 9] = [
    ("kerrtimeout$", ErrorKind::ExitScriptTimeOut),
    ("kerrloginfail$", ErrorKind::ExitLoginFail),
    ("kerrnomodem$", ErrorKind::ExitNoModem),
    ("kerrmodemerror$", ErrorKind::ExitModemError),
    ("kerrnoanswer$", ErrorKind::EtelNoAnswer),
    ("kerrnocarrier$", ErrorKind::EtelNoCarrier),
    ("kerrnodialtone$", ErrorKind::EtelNoDialTone),
    ("kerrbusy$", ErrorKind::EtelBusyDetected),
    ("kerrmodeminiterror$", ErrorKind::EtelInitialisationFailure),
];

pub(super) fn is_preset(name: &str) -> bool {
    LOGIN_VARIABLES.contains(&name)
        || ERROR_VARIABLES
            .iter()
            .any(|(variable, _)| *variable == name)
}

/// The values of the `login_` variables.
#[derive(Clone, Default)]
pub struct Login {
    pub name: String,
    pub password: String,
    pub address: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Send(Vec<u8>),
    /// Wait for any of the strings, and call [`Runner::matched`] if one comes.
    Wait(Duration, Vec<Vec<u8>>),
    Dtr(bool),
    /// Send a line that the user types.
    Read,
    Done,
}

pub struct Runner<'a> {
    script: &'a Script,
    position: usize,
    line: usize,
    variables: HashMap<&'a str, Vec<Unit>>,
    charset: Charset,
    /// The position of the running loop's start, and how many passes are left.
    running_loop: Option<(usize, u32)>,
    work: usize,
}

impl<'a> Runner<'a> {
    pub fn new(script: &'a Script, login: &Login) -> Self {
        let login = LOGIN_VARIABLES
            .into_iter()
            .zip([&login.name, &login.password, &login.address].map(|text| units(text)));
        let errors = ERROR_VARIABLES
            .iter()
            .map(|(name, kind)| (*name, units(&(*kind as i32).to_string())));
        let variables = login.chain(errors).collect();
        Self {
            script,
            position: 0,
            line: 1,
            variables,
            charset: Charset::default(),
            running_loop: None,
            work: 0,
        }
    }

    /// An error is the script's own verdict or a fault in it.
    pub fn step(&mut self) -> Result<Step> {
        while let Some((line, statement)) = self.script.statements.get(self.position) {
            self.line = *line;
            self.position += 1;
            self.work += 1;
            if self.work > WORK_BETWEEN_WAITS {
                return Err(script_error(
                    self.line,
                    "the script runs on without ever waiting",
                ));
            }
            match statement {
                Statement::Set(name, value) => {
                    let value = self.evaluate(value)?;
                    self.variables.insert(name, value);
                }
                Statement::Send(text) => return self.bytes(text).map(Step::Send),
                Statement::Wait(period, cases) => {
                    self.work = 0;
                    let strings = cases
                        .iter()
                        .map(|(text, _)| self.bytes(text))
                        .collect::<Result<_>>()?;
                    return Ok(Step::Wait(*period, strings));
                }
                Statement::LoopStart(count) => {
                    self.running_loop = Some((self.position - 1, *count))
                }
                Statement::LoopEnd(start) => {
                    let again = self
                        .running_loop
                        .filter(|(running, left)| running == start && *left > 1);
                    self.running_loop = again.map(|(start, left)| (start, left - 1));
                    if again.is_some() {
                        self.position = start + 1;
                    }
                }
                Statement::Goto(label) => self.position = self.script.labels[label],
                Statement::Exit(None) => break,
                Statement::Exit(Some(value)) => return self.exit(value),
                Statement::Dtr(raised) => return Ok(Step::Dtr(*raised)),
                Statement::Read => return Ok(Step::Read),
                Statement::Charmap(charset) => self.charset = *charset,
            }
        }
        Ok(Step::Done)
    }

    /// The string at `index` of the last [`Step::Wait`] has arrived.
    pub fn matched(&mut self, index: usize) {
        if let (_, Statement::Wait(_, cases)) = &self.script.statements[self.position - 1] {
            self.position = self.script.labels[&cases[index].1];
        }
    }

    /// What the user typed, in the script's character set.
    pub fn encode(&self, typed: &str) -> Result<Vec<u8>> {
        self.encode_as(self.charset, &units(typed))
    }

    fn exit(&mut self, value: &Expression) -> Result<Step> {
        let text: String = self
            .evaluate(value)?
            .into_iter()
            .map(Unit::to_char)
            .collect();
        match text.trim().parse::<i32>() {
            Ok(0) => Ok(Step::Done),
            Ok(code @ LOWEST_EXIT_VALUE..0) => Err(Error::from_code(code, "").context(
                format_args!("login script, line {}: exit with {code}", self.line),
            )),
            Ok(code) => Err(script_error(self.line, format!("exit with {code}"))),
            Err(_) => Err(script_error(self.line, "EXIT takes a number")),
        }
    }

    fn evaluate(&mut self, expression: &Expression) -> Result<Vec<Unit>> {
        let mut value = Vec::new();
        for term in &expression.terms {
            value.extend(match term {
                Term::Literal(text) => text,
                Term::Variable(name) => self.variables.get(name.as_str()).ok_or_else(|| {
                    script_error(self.line, format!("{name} is used before it is set"))
                })?,
            });
            if value.len() > LONGEST_STRING {
                return Err(script_error(
                    self.line,
                    format!("a string grew past {LONGEST_STRING} characters"),
                ));
            }
        }
        self.work += value.len();
        Ok(value)
    }

    fn bytes(&mut self, expression: &Expression) -> Result<Vec<u8>> {
        let text = self.evaluate(expression)?;
        self.encode_as(expression.charset.unwrap_or(self.charset), &text)
    }

    fn encode_as(&self, charset: Charset, text: &[Unit]) -> Result<Vec<u8>> {
        charset.encode(text).ok_or_else(|| {
            script_error(
                self.line,
                "the character set lacks a character of this string",
            )
        })
    }
}
