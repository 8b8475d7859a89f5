//! Turns tokens into a flat list of statements, and checks labels and variables.

use std::collections::HashMap;
use std::fmt::Display;
use std::iter::Peekable;
use std::time::Duration;
use std::vec;

use comms_protocol::{Error, ErrorKind, Result};

use super::error::script_error;
use super::text::{Charset, Unit, units};
use super::token::{Token, tokenise};
use super::variables::is_preset;

/// Real scripts have a few hundred bytes. The check of names is quadratic, so there is a limit.
const LONGEST_SCRIPT: usize = 64 * 1024;
const LONGEST_WAIT_SECONDS: f64 = 500_000.0;
const MOST_REPEATS: u32 = 10_000;

#[derive(Clone)]
pub enum Term {
    Literal(Vec<Unit>),
    Variable(String),
}

/// Terms to be joined, and the character set to use in place of the default.
#[derive(Clone)]
pub struct Expression {
    pub terms: Vec<Term>,
    pub charset: Option<Charset>,
}

#[derive(Clone)]
pub enum Statement {
    Set(String, Expression),
    Send(Expression),
    /// Each case is a string and the label to go to.
    Wait(Duration, Vec<(Expression, String)>),
    LoopStart(u32),
    /// Holds the position of its `LoopStart`.
    LoopEnd(usize),
    Goto(String),
    Exit(Option<Expression>),
    Dtr(bool),
    Read,
    Charmap(Charset),
}

impl Statement {
    /// The labels that it may go to.
    fn labels(&self) -> Vec<&String> {
        match self {
            Self::Wait(_, cases) => cases.iter().map(|(_, label)| label).collect(),
            Self::Goto(label) => vec![label],
            _ => Vec::new(),
        }
    }

    fn expressions(&self) -> Vec<&Expression> {
        match self {
            Self::Set(_, value) | Self::Send(value) | Self::Exit(Some(value)) => vec![value],
            Self::Wait(_, cases) => cases.iter().map(|(text, _)| text).collect(),
            _ => Vec::new(),
        }
    }
}

/// A checked script. It has no `Debug` form, since users write passwords into scripts.
#[derive(Clone, Default)]
pub struct Script {
    /// Each with its line number.
    pub(super) statements: Vec<(usize, Statement)>,
    pub(super) labels: HashMap<String, usize>,
}

impl Script {
    pub fn parse(source: &str) -> Result<Self> {
        if source.len() > LONGEST_SCRIPT {
            return Err(Error::new(
                ErrorKind::TooBig,
                format!("the login script is over {LONGEST_SCRIPT} bytes long"),
            ));
        }
        let tokens = tokenise(source)?.into_iter().peekable();
        let mut parser = Parser {
            tokens,
            line: 1,
            open_loop: None,
            script: Self::default(),
        };
        while let Some(token) = parser.next_on_any_line() {
            parser.statement(token)?;
        }
        if let Some(start) = parser.open_loop {
            return Err(script_error(
                parser.script.statements[start].0,
                "LOOP has no closing }",
            ));
        }
        parser.script.check_names()?;
        Ok(parser.script)
    }

    /// How long the script waits in all if nothing matches and it never goes back.
    pub fn total_wait(&self) -> Duration {
        let mut total = Duration::ZERO;
        let mut repeats = 1;
        for (_, statement) in &self.statements {
            match statement {
                Statement::LoopStart(count) => repeats = *count,
                Statement::LoopEnd(_) => repeats = 1,
                Statement::Wait(period, _) => total += *period * repeats,
                _ => {}
            }
        }
        total
    }

    fn check_names(&self) -> Result<()> {
        let is_set = |name: &String| {
            self.statements
                .iter()
                .any(|(_, s)| matches!(s, Statement::Set(set, _) if set == name))
        };
        for (line, statement) in &self.statements {
            for label in statement.labels() {
                if !self.labels.contains_key(label) {
                    return Err(script_error(*line, format!("there is no label {label}")));
                }
            }
            for term in statement
                .expressions()
                .into_iter()
                .flat_map(|expression| &expression.terms)
            {
                if let Term::Variable(name) = term
                    && !is_preset(name)
                    && !is_set(name)
                {
                    return Err(script_error(*line, format!("there is no variable {name}")));
                }
            }
        }
        Ok(())
    }
}

struct Parser {
    tokens: Peekable<vec::IntoIter<(usize, Token)>>,
    line: usize,
    /// The position of the `LoopStart` whose closing brace has not come yet.
    open_loop: Option<usize>,
    script: Script,
}

impl Parser {
    fn statement(&mut self, first: Token) -> Result<()> {
        let line = self.line;
        let position = self.script.statements.len();
        let statement = match first {
            Token::Sign('}') => match self.open_loop.take() {
                Some(start) => Statement::LoopEnd(start),
                None => return Err(self.error("} closes nothing")),
            },
            Token::Name(label) if self.take(&Token::Sign(':')) => {
                return match self.script.labels.insert(label.clone(), position) {
                    None => Ok(()),
                    Some(_) => Err(Error::new(
                        ErrorKind::AlreadyExists,
                        format!("login script, line {line}: the label {label} is defined twice"),
                    )),
                };
            }
            Token::Name(command) => self.command(&command, position)?,
            _ => return Err(self.error("expected a command or a label")),
        };
        self.script.statements.push((line, statement));
        Ok(())
    }

    fn command(&mut self, command: &str, position: usize) -> Result<Statement> {
        Ok(match command {
            "set" => {
                let name = self.name("a variable")?;
                if !self.take(&Token::Sign('=')) {
                    return Err(self.error("expected ="));
                }
                Statement::Set(name, self.expression()?)
            }
            "send" => Statement::Send(self.expression()?),
            "wait" => self.wait()?,
            "loop" => {
                let count = self
                    .number()
                    .filter(|count| (1..=MOST_REPEATS).contains(count));
                let count = count
                    .ok_or(self.error(format!("LOOP takes a count from 1 to {MOST_REPEATS}")))?;
                if self.open_loop.replace(position).is_some() {
                    return Err(self.error("loops cannot nest"));
                }
                self.open_brace()?;
                Statement::LoopStart(count)
            }
            "goto" => Statement::Goto(self.name("a label")?),
            "exit" => match self.tokens.peek() {
                Some((_, Token::LineEnd | Token::Sign('}'))) => Statement::Exit(None),
                _ => Statement::Exit(Some(self.expression()?)),
            },
            "dtr" => match self.name("DROP or RAISE")?.as_str() {
                "drop" => Statement::Dtr(false),
                "raise" => Statement::Dtr(true),
                _ => return Err(self.error("expected DROP or RAISE")),
            },
            "read" => Statement::Read,
            "charmap" => Statement::Charmap(
                self.charset()?
                    .ok_or(self.error("expected a character set in [ ]"))?,
            ),
            _ => return Err(self.error(format!("there is no command {command}"))),
        })
    }

    fn wait(&mut self) -> Result<Statement> {
        let seconds = self
            .number()
            .filter(|seconds| (0.0..=LONGEST_WAIT_SECONDS).contains(seconds));
        let seconds = seconds.ok_or(self.error(format!(
            "WAIT takes from 0 to {LONGEST_WAIT_SECONDS} seconds"
        )))?;
        self.open_brace()?;
        let mut cases = Vec::new();
        loop {
            while self.take(&Token::LineEnd) {}
            if self.take(&Token::Sign('}')) {
                return Ok(Statement::Wait(Duration::from_secs_f64(seconds), cases));
            }
            if self.tokens.peek().is_none() {
                return Err(self.error("WAIT has no closing }"));
            }
            cases.push((self.expression()?, self.name("a label")?));
        }
    }

    fn expression(&mut self) -> Result<Expression> {
        let mut terms = Vec::new();
        loop {
            terms.push(match self.next() {
                Some(Token::Text(text) | Token::Number(text)) => Term::Literal(units(&text)),
                Some(Token::Name(name)) => Term::Variable(name),
                Some(Token::Code(code)) => Term::Literal(vec![
                    Unit::from_code(code)
                        .ok_or(self.error(format!("no character has the code {code}")))?,
                ]),
                _ => return Err(self.error("expected a string, a variable or a character code")),
            });
            if !self.take(&Token::Sign('+')) {
                return Ok(Expression {
                    terms,
                    charset: self.charset()?,
                });
            }
        }
    }

    fn charset(&mut self) -> Result<Option<Charset>> {
        let Some((line, Token::Charset(name))) = self
            .tokens
            .next_if(|(_, token)| matches!(token, Token::Charset(_)))
        else {
            return Ok(None);
        };
        Charset::named(&name).map(Some).ok_or(script_error(
            line,
            format!("the character set {name} is not supported"),
        ))
    }

    fn name(&mut self, expected: &str) -> Result<String> {
        match self.next() {
            Some(Token::Name(name) | Token::Number(name)) => Ok(name),
            _ => Err(self.error(format!("expected {expected}"))),
        }
    }

    fn number<T: std::str::FromStr>(&mut self) -> Option<T> {
        match self.next() {
            Some(Token::Number(text)) => text.parse().ok(),
            _ => None,
        }
    }

    fn open_brace(&mut self) -> Result<()> {
        match self.next_on_any_line() {
            Some(Token::Sign('{')) => Ok(()),
            _ => Err(self.error("expected {")),
        }
    }

    fn next(&mut self) -> Option<Token> {
        let (line, token) = self.tokens.next()?;
        self.line = line;
        Some(token)
    }

    fn next_on_any_line(&mut self) -> Option<Token> {
        while self.take(&Token::LineEnd) {}
        self.next()
    }

    fn take(&mut self, wanted: &Token) -> bool {
        self.tokens.next_if(|(_, token)| token == wanted).is_some()
    }

    fn error(&self, problem: impl Display) -> Error {
        script_error(self.line, problem)
    }
}
