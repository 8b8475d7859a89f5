//! The client library of the comms service.
//!
//! A program opens a [`Session`], and opens sockets and other objects in it. Everything closes when
//! it is dropped or the program ends. All objects can be shared between threads. A forked child can
//! only drop them.
//!
//! ```no_run
//! use std::io::{Read, Write};
//!
//! let session = comms::Session::connect()?;
//! let mut socket = comms::Socket::connect_tcp(&session, "127.0.0.1:7".parse()?)?;
//! socket.write_all(b"hello")?;
//! socket.read_exact(&mut [0; 5])?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An operation that can wait has a blocking form and a `submit_` form, which returns a [`Pending`]
//! that can be waited for with a time-out, cancelled, or collected from an event loop through
//! [`Session::poll_fd`].
//!
//! Each layer has a module. The types that most programs need are here at the root too.

#![warn(missing_docs)]

pub mod capture;
pub mod config;
pub mod connection;
pub mod database;
mod ffi;
pub mod log;
pub mod modem;
pub mod resolver;
pub mod serial;
pub mod session;
pub mod socket;
pub mod wifi;

pub use capture::Capture;
pub use comms_mbuf::{Chain, Error as ChainError, Poker};
pub use comms_protocol::{Error, ErrorKind, Result};
pub use connection::Connection;
pub use database::{Database, View};
pub use log::Log;
pub use resolver::HostResolver;
pub use serial::{Access, Port};
pub use session::{Interrupter, Pending, RequestId, Session};
pub use socket::{Family, Protocol, Socket};
