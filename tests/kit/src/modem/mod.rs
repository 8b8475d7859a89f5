//! A modem to test against, written from ITU-T V.250, 3GPP TS 27.007 and 27.010, and what vendors'
//! modules are reported to do. It has never been compared with hardware.
//!
//! [`Modem`] is the logic, with the time passed in. [`TestModem`] runs one on pseudo-terminals.
//! With a [`Protocol`], it has a third port that speaks MBIM or QMI.

mod calls;
mod commands;
mod device;
mod failover;
mod mbim;
mod multiplexer;
mod network;
mod parts;
mod qmi;
mod records;
mod state;
mod vendors;
mod wwan;

pub use calls::{Bearer, CallRefusal, DataCall, DataCalls, Family, Grant, cause};
pub use commands::ICCID;
pub use device::TestModem;
pub use failover::assert_stands_in_for_ethernet;
pub use mbim::Mbim;
pub use parts::{CHAP, Login, PAP, Subscription, Vendor};
pub use qmi::Qmi;
pub use records::{Fields, add_access_point};
pub use state::{CONTROL, Cure, DATA, Modem, Sim, WWAN};
pub use wwan::{Admission, Fault, Protocol};
