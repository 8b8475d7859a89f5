//! What programs do with a connection: sockets, look-ups, captures and stay-online mode.
//!
//! Each is a client of the connection layer, and hears from it when a link comes, moves or goes.

pub(crate) mod capture;
pub mod online;
pub(crate) mod resolver;
pub mod sockets;
