//! Runs a script: each call gives the next thing to do on the line.

use std::collections::HashMap;
use std::time::Duration;

use comms_protocol::{Error, Result};

use super::error::script_error;
use super::parse::{Expression, Script, Statement, Term};
use super::text::{Charset, Unit, units};
use super::variables::{ERROR_VARIABLES, LOGIN_VARIABLES};

/// Far more than a login needs. It stops a script that doubles a string in a loop.
const LONGEST_STRING: usize = 4096;
/// The statements and characters that a script may get through between two waits. A script
/// runs on the loop, so one that never waits must be stopped within milliseconds.
const WORK_BETWEEN_WAITS: usize = 200_000;
/// Exit values below this are the interpreter's own.
const LOWEST_EXIT_VALUE: i32 = -3100;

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

struct RunningLoop {
    /// The position of its `LoopStart`.
    start: usize,
    passes_left: u32,
}

pub struct Runner<'a> {
    script: &'a Script,
    position: usize,
    line: usize,
    variables: HashMap<&'a str, Vec<Unit>>,
    charset: Charset,
    running_loop: Option<RunningLoop>,
    work: usize,
}

impl<'a> Runner<'a> {
    pub fn new(script: &'a Script, login: &Login) -> Self {
        let mut variables = HashMap::new();
        let values = [&login.name, &login.password, &login.address];
        for (name, value) in LOGIN_VARIABLES.into_iter().zip(values) {
            variables.insert(name, units(value));
        }
        for (name, kind) in ERROR_VARIABLES {
            variables.insert(name, units(&(kind as i32).to_string()));
        }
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
                    self.running_loop = Some(RunningLoop {
                        start: self.position - 1,
                        passes_left: *count,
                    });
                }
                Statement::LoopEnd(start) => match &mut self.running_loop {
                    Some(running) if running.start == *start && running.passes_left > 1 => {
                        running.passes_left -= 1;
                        self.position = start + 1;
                    }
                    // The last pass is over, or a GOTO led into the loop from outside.
                    _ => self.running_loop = None,
                },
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
