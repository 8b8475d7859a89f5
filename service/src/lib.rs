//! The comms service: one event loop and its layers.
//!
//! The folders are the layer diagram. Each may use only those that come before it here, and
//! `scripts/check_layers.py` fails on an import that points the other way:
//!
//! 1. [`base`]: system calls, the reactor, ini files, options and the state folder.
//! 2. [`session`]: doors, sessions and logging.
//! 3. [`devices`]: serial ports, network interfaces and the database.
//! 4. [`bearers`]: the ways to bring a link up.
//! 5. [`connections`]: selection, failover, probes and idle timers.
//! 6. [`services`]: sockets, the resolver, capture and stay-online mode.
//! 7. `server`: configuration, the routing of requests, signals and supervision.

pub mod base;
pub mod bearers;
pub mod connections;
pub mod devices;
mod server;
pub mod services;
pub mod session;

pub use base::options::Options;
pub use server::{ConfigCheck, Server, Stopper, check_config};
