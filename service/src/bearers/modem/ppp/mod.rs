//! PPP, by running `pppd`: what it is told, what it tells us, and the process itself.
//!
//! A link fills in a [`PppRequest`] and gives it to a [`Launcher`]. A root service starts pppd
//! itself. Any other sends the request to the helper, which systemd runs as root for each call.

mod child;
mod helper;
mod launcher;
mod options;
mod report;

pub use helper::run_helper;
pub use launcher::{Launcher, Pppd};
#[cfg(test)]
pub use options::options_file;
pub use options::{Credentials, PppRequest, PppSettings};
pub use report::{Exit, Report};
