//! The error for a fault in a script.

use std::fmt::Display;

use comms_protocol::{Error, error};

pub fn script_error(line: usize, problem: impl Display) -> Error {
    error!(ExitScriptError, "login script, line {line}: {problem}")
}
