//! The login-script language.
//!
//! [`Script::parse`] checks a script whole, before any call is made. A [`Runner`] then gives one
//! [`Step`] at a time, and its caller does that on the line.

mod error;
mod parse;
mod run;
#[cfg(test)]
mod tests;
mod text;
mod token;
mod variables;

pub use parse::Script;
pub use run::{Login, Runner, Step};
