//! What to do with a modem, whichever protocol it speaks.
//!
//! An [`Attempt`] unlocks the SIM, chooses a context, registers and attaches, makes the call,
//! watches it and undoes it all. It decides how long to wait, what to try next and what to tell the
//! user. It reaches the modem only through [`Control`], which `dialogue` implements for AT
//! commands.

mod attempt;
mod contexts;
mod control;
mod memory;
mod network;
mod packet;
mod sim;
mod surroundings;
mod watch;

pub use attempt::Attempt;
pub use control::{
    Call, CallFailure, Context, Control, Domain, Ended, NetworkChoice, PinVerdict, Session,
};
pub use memory::Memories;
