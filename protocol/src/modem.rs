//! Modems: what they are, and commands of a client's own.

use std::time::Duration;

use crate::{record, requests};

record! {
    /// A modem. A text is empty if it is not known.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ModemInfo {
        /// Where it is plugged in, such as `usb-1-2`, or else the name of its port.
        pub name: String,
        /// Such as `2c7c:0125`.
        pub usb_id: String,
        /// The kind of its network device: `ecm`, `ncm`, `rndis`, `mbim` or `qmi`.
        pub usb_mode: String,
        /// The ports that take AT commands.
        pub ports: Vec<String>,
        /// Its network device.
        pub device: String,
        /// The access points that may use it.
        pub access_points: Vec<String>,
        /// The access point whose link has it now.
        pub in_use_by: String,
        /// Its manufacturer.
        pub maker: String,
        /// Its model.
        pub model: String,
        /// Its firmware's revision.
        pub firmware: String,
        /// Its serial number. Privileged.
        pub imei: String,
        /// The entries of the table of modules that fit it.
        pub table_entries: Vec<String>,
        /// `ready`, `locked`, `blocked`, `absent`, `busy` or `none`.
        pub sim: String,
        /// The SIM's serial number. Privileged.
        pub iccid: String,
        /// The subscriber's number. Privileged.
        pub imsi: String,
        /// `home`, `roaming`, `searching`, `denied` or `idle`.
        pub registration: String,
        /// The network that it is on.
        pub operator: String,
        /// Such as `LTE`.
        pub technology: String,
        /// The strength of the signal.
        pub signal_dbm: Option<i32>,
        /// The port on which it speaks MBIM or QMI, such as `/dev/cdc-wdm0`.
        pub wwan_port: String,
    }

    /// What a modem said to a command.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct AtAnswer {
        /// The lines before the result code. Vendors' notices that came meanwhile are among them.
        pub lines: Vec<String>,
        /// The result code, such as `OK` or `+CME ERROR: 10`.
        pub result: String,
        /// Whether that means success.
        pub accepted: bool,
    }
}

requests! {
    /// The modem bearer's requests.
    pub enum ModemRequest;

    /// Lists the modems, with what is known of each without opening it.
    0x0b00 waits ListModems {} -> Vec<ModemInfo>;
    /// Gives all that a modem says of itself. One that no link has is opened for a moment.
    0x0b01 waits DescribeModem { modem: String } -> ModemInfo;
    /// Sends one command between the service's own, and `text` if the modem prompts. Privileged.
    0x0b02 waits SendAtCommand {
        modem: String,
        command: String,
        text: Option<String>,
        timeout: Duration,
    } -> AtAnswer;
}
