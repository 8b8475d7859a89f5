//! The login-script language. A script is checked whole before any call is made, then run a step at a time.

mod parse;
mod run;
#[cfg(test)]
mod tests;
mod text;
mod token;

use std::fmt::Display;

use comms_protocol::{Error, ErrorKind};
pub use parse::Script;
pub use run::{Login, Runner, Step};

fn script_error(line: usize, problem: impl Display) -> Error {
    Error::new(
        ErrorKind::ExitScriptError,
        format!("login script, line {line}: {problem}"),
    )
}
