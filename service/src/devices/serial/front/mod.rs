//! What a front end is made of: its options, and the listener or pseudo-terminal through which
//! programs that know nothing of comms reach a port.
//!
//! The service uses these for `[Serve]` and `[Pty]` sections. `comms port serve` and `comms port
//! pty` use them too, to make the same things with their own rights.

mod address;
#[cfg(test)]
mod fuzz;
mod listener;
mod options;
mod terminal;
mod terminal_link;

pub use address::ListenAddress;
pub use listener::{Caller, Listener};
pub use options::OfferOptions;
pub use terminal::{Packet, Terminal};
pub use terminal_link::TerminalLink;
