//! The messages of MBIM 1.0 that we use, and two of Microsoft's extensions. Nothing here does I/O.
//!
//! | Module | Job |
//! |---|---|
//! | `frame` | Headers, transaction ids and fragments |
//! | `command`, `status` | Which command a message is about, and how it went |
//! | `request`, `answer`, `ip` | What the host puts in a command, and what the modem reports |
//! | `buffer` | The layout that those share |
//! | `trace` | A message as a line of text |

mod answer;
mod buffer;
mod command;
mod frame;
#[cfg(test)]
mod fuzz;
mod ip;
mod request;
mod status;
#[cfg(test)]
mod tests;
mod trace;

pub use answer::{
    Activation, AttachConfiguration, Connection, DeviceCaps, PacketService, PinInfo, PinType,
    RadioState, ReadyState, RegisterState, SignalState, SubscriberStatus,
};
pub use command::Command;
pub use frame::{Body, MAX_TRANSFER, MIN_TRANSFER, Message, Receiver, frame};
pub use ip::IpConfiguration;
pub use request::Request;
pub use status::{FunctionError, Status};
