//! The three ways to name a port.

use std::path::PathBuf;
use std::str::FromStr;

use comms_protocol::text::printable;
use comms_protocol::{Error, Result, error};

const LOOPBACK_PORTS: u32 = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Name {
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
