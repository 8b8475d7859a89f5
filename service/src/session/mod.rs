//! How clients reach the service, and how the service reports on itself.
//!
//! A client comes in through a [`door`] and is given a session. The layers above see its requests
//! as [`Call`]s, which they answer through the [`Core`].

pub mod door;
pub mod logging;
mod sessions;

pub use sessions::*;
