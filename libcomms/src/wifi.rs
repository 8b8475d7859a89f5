//! Looking for Wi-Fi networks. To join one, start a [`Connection`](crate::Connection) on an access
//! point that names it.

use comms_protocol::Result;
use comms_protocol::wifi::ScanWifi;
pub use comms_protocol::wifi::{WifiNetwork, WifiSecurity};

use crate::session::Submission;
use crate::{Pending, Session};

/// Scans with an interface such as `wlan0`, and lists the base stations in range, strongest first.
/// It takes a few seconds. Privileged.
pub fn scan(session: &Session, interface: &str) -> Result<Vec<WifiNetwork>> {
    submit_scan(session, interface).wait()
}

/// Submits [`scan`].
pub fn submit_scan(session: &Session, interface: &str) -> Pending<Vec<WifiNetwork>> {
    let interface = interface.to_owned();
    session.submit(Submission::default(), &ScanWifi { interface })
}
