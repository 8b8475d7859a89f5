//! How clients reach the service, and how the service reports on itself.
//!
//! A client comes in through a [`door`] and is given a session. The layers above see its requests
//! as [`Call`]s, which they answer through the [`Core`]. Whatever they keep for the client is
//! charged to its [`Account`].

mod budget;
mod client;
pub mod door;
pub mod logging;
mod sessions;
mod settings;

pub use budget::{Account, Charge, Resource};
pub use client::Client;
pub use sessions::{Call, Core, Incoming, Outgoing, SessionId};
pub use settings::SessionSettings;
