//! Messages, rings and error codes: all that client and service must agree on.
//!
//! This crate is internal. Only what `libcomms` re-exports from it is a public interface.

pub mod capture;
pub mod config;
pub mod connection;
mod credentials;
pub mod database;
pub mod device;
mod error;
pub mod frame;
#[cfg(test)]
mod fuzz;
pub mod logging;
mod macros;
pub mod modem;
pub mod paths;
mod payload;
mod request_set;
pub mod resolver;
pub mod ring;
pub mod serial;
pub mod session;
pub mod socket;
pub mod sort;
pub mod text;
pub mod wifi;
pub mod wire;

pub use credentials::Credentials;
pub use error::{Context, Error, ErrorKind, Result};
pub use payload::Payload;
#[cfg(test)]
use request_set::recode;
pub use request_set::{RequestSet, operation_name, operations, waits};
pub use wire::{Request, Wire};

/// Sent in the first request. It changes only if an existing message changes its meaning.
pub const VERSION: u32 = 1;
