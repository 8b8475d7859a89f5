//! Who is behind a session, and what they may do.

use std::fmt;

use comms_protocol::text::printable;
use comms_protocol::{Credentials, Result, error};
use nix::unistd::{Gid, geteuid};

/// The process that opened a session. It displays as `gpsd (pid 412, uid 0)`.
#[derive(Clone, Debug)]
pub struct Client {
    pub credentials: Credentials,
    /// Its name, safe to print.
    pub program: String,
    /// Whether it is root, the service's own user or in the admin group.
    pub privileged: bool,
}

impl Client {
    pub fn new(credentials: Credentials, admin_group: Option<Gid>) -> Self {
        let name = std::fs::read(format!("/proc/{}/comm", credentials.pid))
            .unwrap_or_else(|_| b"?".to_vec());
        let privileged = [0, geteuid().as_raw()].contains(&credentials.uid)
            || admin_group.is_some_and(|group| credentials.in_group(group.as_raw()));
        Self {
            program: printable(String::from_utf8_lossy(&name).trim_end()).into_owned(),
            credentials,
            privileged,
        }
    }

    /// Refuses `action`, such as "binding a port below 1024", to a client that is not privileged.
    pub fn require_privilege(&self, action: impl fmt::Display) -> Result<()> {
        if !self.privileged {
            return Err(error!(
                PermissionDenied,
                "{action} needs root, the service's own user or its admin group"
            ));
        }
        Ok(())
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} (pid {}, uid {})",
            self.program, self.credentials.pid, self.credentials.uid
        )
    }
}
