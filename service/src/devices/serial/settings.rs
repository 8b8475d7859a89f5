//! The `[COMM::n]` sections of `c32start.ini`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use comms_protocol::serial::{Config, Handshake};
use comms_protocol::{Credentials, Result};

use super::names::Name;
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
    const KEYS: [&str; 7] = [
        "device",
        "holdopen",
        "baud",
        "format",
        "handshake",
        "users",
        "groups",
    ];
    let is_port = |section: &str| section.to_ascii_uppercase().starts_with("COMM::");
    let (mut ports, mut seen) = (Settings::new(), BTreeSet::new());
    for setting in ini
        .take_where(|s| is_port(&s.section) && KEYS.contains(&s.key.to_ascii_lowercase().as_str()))
    {
        let Ok(Name::Comm(unit)) = setting.section.parse() else {
            return Err(setting.error(format_args!(
                "[{}] is not COMM:: and a number",
                setting.section
            )));
        };
        let key = setting.key.to_ascii_lowercase();
        if !seen.insert((unit, key.clone())) {
            return Err(setting.error(format_args!("already set for COMM::{unit}")));
        }
        let device = Some(PathBuf::from(&setting.value));
        if key == "device"
            && let Some((other, _)) = ports.iter().find(|(_, port)| port.device == device)
        {
            return Err(setting.error(format_args!("already the device of COMM::{other}")));
        }
        ports.entry(unit).or_default().set(&key, &setting)?;
    }
    Ok(ports)
}

impl PortSettings {
    fn set(&mut self, key: &str, setting: &Setting) -> Result<()> {
        let (value, names) = (
            &setting.value,
            setting.items().filter(|name| !name.is_empty()),
        );
        match key {
            "device" if value.starts_with('/') => self.device = Some(value.into()),
            "device" => {
                return Err(setting.error(format_args!("\"{value}\" is not an absolute path")));
            }
            "holdopen" => self.hold_open = setting.switch()?,
            "baud" => match setting.numbers()?[..] {
                [baud] if baud > 0 => self.baud = Some(baud),
                _ => return Err(setting.error("expected one number above 0")),
            },
            "format" => {
                Config::default()
                    .set_format(value)
                    .map_err(|cause| setting.error(cause))?;
                self.format = Some(value.clone());
            }
            "handshake" => self.handshake = value.parse().map_err(|cause| setting.error(cause))?,
            "users" => {
                self.users = names
                    .map(|name| setting.user(name))
                    .collect::<Result<_>>()?
            }
            _ => {
                self.groups = names
                    .map(|name| setting.group(name))
                    .collect::<Result<_>>()?
            }
        }
        Ok(())
    }

    /// `config` with the configured line settings over it.
    pub(super) fn applied_to(&self, mut config: Config) -> Result<Config> {
        (config.baud, config.handshake) = (self.baud.unwrap_or(config.baud), self.handshake);
        self.format
            .as_ref()
            .map_or(Ok(()), |format| config.set_format(format))
            .map(|()| config)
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
        assert_eq!(
            (&ports[&3].device, &ports[&3].users),
            (&Some("/dev/gps".into()), &vec![0, 7])
        );
    }

    #[test]
    fn mistakes_are_refused_with_line_and_cause() {
        for (text, expected) in [
            (
                "[COMM::x]\nBaud=1",
                ":2: Baud: [COMM::x] is not COMM:: and a number",
            ),
            ("[COMM::0]\nBaud=0", ":2: Baud: expected one number above 0"),
            (
                "[COMM::0]\nBaud=1\nbaud=2",
                ":3: baud: already set for COMM::0",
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
