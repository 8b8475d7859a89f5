//! The host tier: the real service with loopback sockets, ptys and C callers.

mod access_points;
mod budget;
mod callers;
mod commands;
mod configuration;
mod database;
mod datagrams;
mod diagnostics;
mod door;
mod isolation;
mod limits;
mod log_tools;
mod logging;
mod mbim;
mod modems;
mod qmi;
mod read_ahead;
mod resolver;
mod secrets;
mod serial;
mod sessions;
mod streams;
mod supervision;
