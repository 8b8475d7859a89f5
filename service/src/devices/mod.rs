//! What the machine has: serial ports, network interfaces and the settings database.
//!
//! Each answers its own requests, and is lent to the bearers, which build links out of them.

pub mod database;
pub mod net;
pub mod serial;
