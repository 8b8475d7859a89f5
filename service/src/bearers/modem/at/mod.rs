//! The AT language of ITU-T V.250 and 3GPP TS 27.007: commands that are safe to send, and what the
//! answers mean. Nothing here waits or keeps state; `dialogue` does the talking.

mod address;
mod cause;
mod command;
mod line;
mod parameters;
mod radio;
mod template;

pub use address::Assignment;
pub use cause::Cause;
pub use command::{Command, quoted};
pub use line::{Line, ResponseWords, ResultCode, Ring, take_line};
pub use parameters::Parameters;
pub use radio::{operator, registration, signal_from_cesq, signal_from_csq, technology};
pub use template::{Template, Values};
