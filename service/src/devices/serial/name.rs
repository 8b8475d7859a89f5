//! The three ways to name a port.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use comms_protocol::text::printable;
use comms_protocol::{Error, ErrorKind, Result, error};

const LOOPBACK_PORTS: u32 = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Name {
    Comm(u32),
    Loopback(u32),
    Path(PathBuf),
}

/// The kinds of error are those that Symbian specifies for a wrong name.
impl FromStr for Name {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.len() >= libc::PATH_MAX as usize {
            return Err(error!(
                Overflow,
                "a port's name has fewer than {} bytes",
                libc::PATH_MAX
            ));
        }
        if text.starts_with('/') {
            return Ok(Self::Path(text.into()));
        }
        let wrong = format!(
            "\"{}\" is not COMM::n, LOOPBACK::n or an absolute path",
            printable(text)
        );
        let (prefix, unit) = text
            .split_once("::")
            .ok_or_else(|| error!(NotFound, "{wrong}"))?;
        match (prefix.to_ascii_uppercase().as_str(), unit.parse()) {
            ("COMM", Ok(unit)) => Ok(Self::Comm(unit)),
            ("LOOPBACK", Ok(unit @ ..LOOPBACK_PORTS)) => Ok(Self::Loopback(unit)),
            ("LOOPBACK", Ok(_)) => Err(error!(
                NotSupported,
                "the last loopback port is LOOPBACK::{}",
                LOOPBACK_PORTS - 1
            )),
            _ => Err(error!(PermissionDenied, "{wrong}")),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Comm(unit) => write!(f, "COMM::{unit}"),
            Self::Loopback(unit) => write!(f, "LOOPBACK::{unit}"),
            Self::Path(path) => f.write_str(&printable(&path.to_string_lossy())),
        }
    }
}

impl Name {
    /// Whether its look-up failed only because the device is not there yet.
    pub fn may_turn_up(&self, cause: &Error) -> bool {
        match self {
            // A number that no port has is given to the next adapter that is plugged in.
            Self::Comm(_) => matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotSupported),
            // The next pseudo-terminal with this number will be a stranger.
            Self::Path(path) => {
                cause.kind() == ErrorKind::NotFound && !path.starts_with("/dev/pts")
            }
            Self::Loopback(_) => false,
        }
    }
}
