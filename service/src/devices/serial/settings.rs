//! The `[COMM::n]` sections of `c32start.ini`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use comms_protocol::serial::{Config, Handshake};
use comms_protocol::{Credentials, Result};

use super::name::Name;
use crate::base::ini::{Ini, Setting};

/// What the configuration says of one port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortSettings {
    /// With none, the settings are for the port that discovery gives this number.
    pub device: Option<PathBuf>,
    /// The device stays open after its last holder has left.
    pub hold_open: bool,
    baud: Option<u32>,
    format: Option<String>,
    handshake: Handshake,
    users: Vec<u32>,
    groups: Vec<u32>,
}

/// The configured ports by number.
pub type Settings = BTreeMap<u32, PortSettings>;

pub fn read_settings(ini: &mut Ini) -> Result<Settings> {
    let mut ports = Settings::new();
    for section in ini.sections_starting("COMM::") {
        let Ok(Name::Comm(unit)) = section.title.parse() else {
            return Err(section.error("it is not COMM:: and a number"));
        };
        let port = PortSettings::read(ini, &section.title, &ports)?;
        if ports.insert(unit, port).is_some() {
            return Err(section.error(format_args!("COMM::{unit} already has a section")));
        }
    }
    Ok(ports)
}

fn read_device(setting: &Setting, earlier: &Settings) -> Result<PathBuf> {
    let device = PathBuf::from(&setting.value);
    if !device.is_absolute() {
        return Err(setting.error(format_args!(
            "\"{}\" is not an absolute path",
            setting.value
        )));
    }
    match earlier
        .iter()
        .find(|(_, port)| port.device.as_ref() == Some(&device))
    {
        Some((other, _)) => Err(setting.error(format_args!("already the device of COMM::{other}"))),
        None => Ok(device),
    }
}

impl PortSettings {
    fn read(ini: &mut Ini, title: &str, earlier: &Settings) -> Result<Self> {
        let mut port = Self::default();
        if let Some(setting) = ini.take(title, "Device")? {
            port.device = Some(read_device(&setting, earlier)?);
        }
        if let Some(setting) = ini.take(title, "Baud")? {
            match setting.number()? {
                0 => return Err(setting.error("expected one number above 0")),
                baud => port.baud = Some(baud),
            }
        }
        if let Some(setting) = ini.take(title, "Format")? {
            Config::default()
                .set_format(&setting.value)
                .map_err(|cause| setting.error(cause))?;
            port.format = Some(setting.value);
        }
        if let Some(setting) = ini.take(title, "Handshake")? {
            port.handshake = setting.parse()?;
        }
        port.hold_open = ini.take_switch(title, "HoldOpen")?;
        if let Some(setting) = ini.take(title, "Users")? {
            for name in setting.items().filter(|name| !name.is_empty()) {
                port.users.push(setting.user(name)?);
            }
        }
        if let Some(setting) = ini.take(title, "Groups")? {
            for name in setting.items().filter(|name| !name.is_empty()) {
                port.groups.push(setting.group(name)?);
            }
        }
        Ok(port)
    }

    /// `config` with the configured line settings over it.
    pub(super) fn applied_to(&self, mut config: Config) -> Result<Config> {
        config.baud = self.baud.unwrap_or(config.baud);
        config.handshake = self.handshake;
        if let Some(format) = &self.format {
            config.set_format(format)?;
        }
        Ok(config)
    }

    /// Whether a device that was opened under these settings is as `other` would have it.
    pub(super) fn opens_like(&self, other: &Self) -> bool {
        let opening = |port: &Self| {
            (
                port.device.clone(),
                port.applied_to(Config::default()),
                port.baud,
            )
        };
        opening(self) == opening(other)
    }

    /// Whether `caller` may use the port without a right of its own to the device.
    pub(super) fn grants(&self, caller: &Credentials) -> bool {
        self.users.contains(&caller.uid) || self.groups.iter().any(|&group| caller.in_group(group))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Settings> {
        read_settings(&mut Ini::parse("c32start.ini", text)?)
    }

    #[test]
    fn a_section_sets_a_port_in_any_letter_case() {
        let ports =
            read("[comm::3]\ndevice = /dev/gps\nBAUD=4800\nFormat=7e1\nHandshake=RtsCts\nUsers=root, 7\n").unwrap();
        assert_eq!(
            ports[&3].applied_to(Config::default()).unwrap().to_string(),
            "4800 7E1 rtscts"
        );
        assert_eq!(&ports[&3].device, &Some("/dev/gps".into()));
        assert_eq!(&ports[&3].users, &vec![0, 7]);
    }

    #[test]
    fn mistakes_are_refused_with_line_and_cause() {
        for (text, expected) in [
            (
                "[COMM::x]\nBaud=1",
                ":1: [COMM::x]: it is not COMM:: and a number",
            ),
            ("[COMM::0]\nBaud=0", ":2: Baud: expected one number above 0"),
            (
                "[COMM::0]\nBaud=1\nbaud=2",
                ":3: baud: already set at c32start.ini:2",
            ),
            ("[COMM::0]\nDevice=ttyS1", "is not an absolute path"),
            (
                "[COMM::0]\nDevice=/a\n[COMM::1]\nDevice=/a",
                ":4: Device: already the device of COMM::0",
            ),
            ("[COMM::0]\nFormat=9N1", "is not a format such as 8N1"),
            (
                "[COMM::0]\nGroups=no-such-group",
                "there is no group \"no-such-group\"",
            ),
        ] {
            let message = read(text).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
