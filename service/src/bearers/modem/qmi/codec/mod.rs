//! The QMI messages that we use, with no I/O.
//!
//! Each service has a module. Its functions build a [`Request`], and its `read` functions give the
//! meaning of an answer, or `None` if a part that is needed is missing or cut short.

mod call_end;
pub mod ctl;
pub mod dms;
mod fault;
mod fields;
#[cfg(test)]
mod fuzz;
mod message;
pub mod nas;
pub mod profiles;
mod service;
#[cfg(test)]
mod tests;
mod trace;
pub mod uim;
pub mod wda;
pub mod wds;

pub use self::call_end::CallEnd;
pub use self::fault::Fault;
pub use self::fields::Request;
pub use self::message::{Kind, Message};
pub use self::service::{Client, Service};
