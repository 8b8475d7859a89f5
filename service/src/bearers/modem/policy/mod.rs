//! What to do with a modem, whichever protocol it speaks.
//!
//! An attempt finds the modem, unlocks the SIM, chooses a context, registers and attaches, makes
//! the call, watches it and undoes it all. It decides how long to wait, what to try next and what
//! to tell the user. It reaches the modem only through [`Control`], which `dialogue` implements for
//! AT commands, and `wwan` for MBIM and QMI.

mod attempt;
mod contexts;
mod control;
mod finding;
mod memory;
mod network;
mod packet;
mod sim;
mod surroundings;
mod watch;

pub use attempt::run_attempt;
pub use control::{
    Call, CallFailure, Context, Control, Domain, Ended, Login, NetworkChoice, PinVerdict, Session,
    Step, Work,
};
pub use finding::{find_modem, find_modem_again};
pub use memory::Memories;
