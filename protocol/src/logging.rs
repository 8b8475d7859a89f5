//! The requests by which clients write to the unified log and control it.

use crate::{record, requests};

/// The subsystem of the messages between clients and layers.
pub const SEQUENCE_SUBSYSTEM: &str = "sequence";
/// The subsystem whose binary entries are a port's bytes.
pub const PORT_DATA_SUBSYSTEM: &str = "portdata";
/// The subsystem whose binary entries are a connection's frames, each as a little-endian pcap
/// record.
pub const FRAMES_SUBSYSTEM: &str = "tcpdump";

/// The subsystems that are named after the service's modules.
const MODULE_SUBSYSTEMS: &[&str] = &[
    "service",
    "server",
    "reactor",
    "layers",
    "config",
    "door",
    "sessions",
    "sockets",
    "serial",
    "database",
    "commsdat",
    "connections",
    "lan",
    "net",
    "modem",
    "online",
    "resolver",
    "logging",
    "capture",
];

/// Whether the service logs under this subsystem, so that clients may not.
pub fn is_own_subsystem(name: &str) -> bool {
    MODULE_SUBSYSTEMS
        .iter()
        .chain(&[SEQUENCE_SUBSYSTEM, PORT_DATA_SUBSYSTEM, FRAMES_SUBSYSTEM])
        .any(|own| own.eq_ignore_ascii_case(name))
}

record! {
    /// A subsystem and component that is switched on or off.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct LogRule {
        /// The subsystem, in lower case.
        pub subsystem: String,
        /// The component in lower case, or `*` for all.
        pub component: String,
        /// False for an exception to an earlier rule.
        pub enabled: bool,
    }

    /// What the service is logging, and where to.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct LogSettings {
        /// The `commsdbg.ini` that is watched, whether or not it exists.
        pub config_file: String,
        /// Why that file's present contents are not in force.
        pub config_error: Option<String>,
        /// The path of the log file, the name or path of a serial port, or `stderr`.
        pub output: String,
        /// Whether each entry is written before the service goes on.
        pub synchronous: bool,
        /// The last rule that covers a tag decides.
        pub rules: Vec<LogRule>,
        /// Where the per-component folders and the file of recent events are.
        pub folder: String,
        /// The subsystems that have a folder there.
        pub component_folders: Vec<String>,
    }
}

requests! {
    /// Requests about the log.
    pub enum LogRequest;

    /// Adds a text entry, and tells whether its tag is on.
    0x0600 now WriteLogText { subsystem: String, component: String, text: String } -> bool;
    /// Adds a binary entry, and tells whether its tag is on.
    0x0601 now WriteLogData { subsystem: String, component: String, data: Vec<u8> } -> bool;
    /// Switches a tag, or with the component `*` a subsystem. Privileged.
    0x0602 now SwitchLog { subsystem: String, component: String, enabled: bool } -> ();
    /// What is being logged.
    0x0603 now GetLogSettings {} -> LogSettings;
    /// The ring of recent events in the format of the log. Privileged.
    0x0604 now GetRecentEvents {} -> String;
}
