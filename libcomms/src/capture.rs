//! Copies of a port's or a connection's traffic.

use comms_protocol::capture::{CaptureConnection, CapturePort, ReadCapture};
pub use comms_protocol::capture::{CapturedPacket, Heading};
use comms_protocol::{Context, Result, error};

use crate::serial::PortInfo;
use crate::session::Handle;
use crate::{Pending, Session};

/// A running capture. It only watches: it opens no port and starts no connection. Privileged.
#[derive(Debug)]
pub struct Capture(Handle);

impl Capture {
    /// Captures what the service reads from and writes to a port.
    pub fn port(session: &Session, port: &str) -> Result<Self> {
        Handle::open(session, &identify(session, port)?).map(Self)
    }

    /// Captures every frame on an access point's device. A modem's device exists only while its
    /// link is up.
    pub fn connection(session: &Session, iap: &str) -> Result<Self> {
        let found = session
            .access_points()?
            .into_iter()
            .find(|known| known.name.eq_ignore_ascii_case(iap));
        let found =
            found.ok_or_else(|| error!(NotFound, "there is no access point named {iap}"))?;
        Handle::open(
            session,
            &CaptureConnection {
                iap: found.name,
                device: found.device,
            },
        )
        .map(Self)
    }

    /// Waits for one or more packets.
    pub fn read(&self) -> Result<Vec<CapturedPacket>> {
        self.submit_read().wait()
    }

    /// Submits [`read`](Self::read). Only one can wait at a time.
    pub fn submit_read(&self) -> Pending<Vec<CapturedPacket>> {
        self.0.submit(&ReadCapture {})
    }
}

/// Finds the name that the service knows a port by, and its device.
fn identify(session: &Session, port: &str) -> Result<CapturePort> {
    let device = if port.starts_with('/') {
        std::fs::canonicalize(port).context(port)?
    } else {
        Default::default()
    };
    let device = device.to_string_lossy().into_owned();
    let is_it = |known: &PortInfo| {
        known.name.eq_ignore_ascii_case(port) || (!device.is_empty() && known.device == device)
    };
    if let Some(known) = session.ports()?.into_iter().find(is_it) {
        return Ok(CapturePort {
            name: known.name,
            device: known.device,
        });
    }
    // The list has only the loopback ports and pseudo-terminals that are in use.
    let upper_case = port.to_ascii_uppercase();
    if let Some(unit) = upper_case.strip_prefix("LOOPBACK::")
        && let Ok(unit) = unit.parse::<u8>()
    {
        let name = format!("LOOPBACK::{unit}");
        return Ok(CapturePort { name, device });
    }
    if device.is_empty() {
        return Err(error!(
            NotFound,
            "there is no port {port}; `comms port list` shows the ports"
        ));
    }
    Ok(CapturePort {
        name: port.into(),
        device,
    })
}
