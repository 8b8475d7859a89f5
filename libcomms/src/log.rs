//! Entries in the service's unified log, and control of it.

use comms_protocol::Result;
use comms_protocol::logging::{
    GetLogSettings, GetRecentEvents, SwitchLog, WriteLogData, WriteLogText,
};
pub use comms_protocol::logging::{LogRule, LogSettings};

use crate::Session;

/// One tag of the service's unified log.
///
/// Subsystem and component are letters, digits and `_-.`, cut to 16 characters.
#[derive(Clone, Debug)]
pub struct Log {
    session: Session,
    subsystem: String,
    component: String,
}

impl Log {
    /// The tag is checked when it is used.
    pub fn new(session: &Session, subsystem: &str, component: &str) -> Self {
        Self {
            session: session.clone(),
            subsystem: subsystem.into(),
            component: component.into(),
        }
    }

    /// Adds up to 2,000 bytes of text if the tag is on, and says whether it is. The service's own
    /// subsystems are refused.
    pub fn write(&self, text: &str) -> Result<bool> {
        self.session.call(&WriteLogText {
            subsystem: self.subsystem.clone(),
            component: self.component.clone(),
            text: text.into(),
        })
    }

    /// As [`write`](Self::write), for up to 16 KiB of binary data.
    pub fn write_data(&self, data: &[u8]) -> Result<bool> {
        self.session.call(&WriteLogData {
            subsystem: self.subsystem.clone(),
            component: self.component.clone(),
            data: data.into(),
        })
    }

    /// Switches the tag until `commsdbg.ini` changes or the service restarts. The component `*`
    /// means all. Privileged.
    pub fn set_enabled(&self, enabled: bool) -> Result<()> {
        self.session.call(&SwitchLog {
            subsystem: self.subsystem.clone(),
            component: self.component.clone(),
            enabled,
        })
    }
}

impl Session {
    /// What the service is logging, and where to.
    pub fn log_settings(&self) -> Result<LogSettings> {
        self.call(&GetLogSettings {})
    }

    /// The service's last events, in the format of the unified log. Privileged.
    pub fn recent_events(&self) -> Result<String> {
        self.call(&GetRecentEvents {})
    }
}
