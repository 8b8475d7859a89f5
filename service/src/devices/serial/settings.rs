//! The `[COMM::n]`, `[Serve name]` and `[Pty name]` sections of `c32start.ini`.

use std::path::PathBuf;

use comms_protocol::serial::{Config, OfferKind};
use comms_protocol::text::printable;
use comms_protocol::{Credentials, Result};
use litemap::LiteMap;

use super::front::OfferOptions;
use super::line_options::LineOptions;
use super::name::Name;
use crate::base::ini::{Ini, Setting};

/// What the configuration says of one port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortSettings {
    /// With none, the settings are for the port that discovery gives this number.
    pub device: Option<PathBuf>,
    /// The device stays open after its last holder has left.
    pub hold_open: bool,
    pub(super) line: LineOptions,
    users: Vec<u32>,
    groups: Vec<u32>,
}

/// Each declared offer can have a hundred clients, and none is charged to anyone.
const MAX_DECLARED_OFFERS: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// By number.
    pub(super) ports: LiteMap<u32, PortSettings>,
    /// By title, such as `[Serve meters]`.
    pub(super) offers: LiteMap<String, OfferOptions>,
}

pub fn read_settings(ini: &mut Ini) -> Result<Settings> {
    Ok(Settings {
        ports: read_ports(ini)?,
        offers: read_offers(ini)?,
    })
}

fn read_offers(ini: &mut Ini) -> Result<LiteMap<String, OfferOptions>> {
    let mut offers: LiteMap<String, OfferOptions> = LiteMap::new();
    for (word, kind) in [("Serve", OfferKind::Serve), ("Pty", OfferKind::Pty)] {
        for section in ini.sections(word)? {
            let options = OfferOptions::read(ini, &section, kind)?;
            let is_any_port = options
                .listen
                .as_ref()
                .and_then(|address| address.tcp_port())
                == Some(0);
            let clashes = |other: &OfferOptions| {
                other.listen == options.listen && other.link == options.link && !is_any_port
            };
            if let Some((title, _)) = offers.iter().find(|(_, other)| clashes(other)) {
                return Err(section.error(format_args!("{title} is at the same place")));
            }
            if offers.len() == MAX_DECLARED_OFFERS {
                return Err(section.error(format_args!(
                    "the limit is {MAX_DECLARED_OFFERS} [Serve] and [Pty] sections"
                )));
            }
            offers.insert(format!("[{}]", printable(&section.title)), options);
        }
    }
    Ok(offers)
}

fn read_ports(ini: &mut Ini) -> Result<LiteMap<u32, PortSettings>> {
    let mut ports = LiteMap::new();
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

fn read_device(setting: &Setting, earlier: &LiteMap<u32, PortSettings>) -> Result<PathBuf> {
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
    fn read(ini: &mut Ini, title: &str, earlier: &LiteMap<u32, PortSettings>) -> Result<Self> {
        let mut port = Self::default();
        if let Some(setting) = ini.take(title, "Device")? {
            port.device = Some(read_device(&setting, earlier)?);
        }
        port.line = LineOptions::read(ini, title)?;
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
    pub(super) fn applied_to(&self, config: Config) -> Config {
        self.line.applied_to(config)
    }

    /// Whether a device that was opened under these settings is as `other` would have it.
    pub(super) fn opens_like(&self, other: &Self) -> bool {
        self.device == other.device && self.line == other.line
    }

    /// Whether `caller` may use the port without a right of its own to the device.
    pub(super) fn grants(&self, caller: &Credentials) -> bool {
        self.users.contains(&caller.uid) || self.groups.iter().any(|&group| caller.in_group(group))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<LiteMap<u32, PortSettings>> {
        Ok(read_settings(&mut Ini::parse("c32start.ini", text)?)?.ports)
    }

    #[test]
    fn a_section_sets_a_port_in_any_letter_case() {
        let ports = read(
            "[comm::3]\ndevice = /dev/gps\nBAUD=4800\nFormat=7e1\n\
             Handshake=RtsCts\nUsers=root, 7\n",
        )
        .unwrap();
        assert_eq!(
            ports[&3].applied_to(Config::default()).to_string(),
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
            ("[COMM::0]\nIdleDtr=maybe", "is not on or off"),
            (
                "[Serve a]\nPort=COMM::0",
                ":1: [Serve a]: Listen is missing",
            ),
            (
                "[Serve a]\nmax-clients=0",
                ":2: max-clients: expected a number from 1",
            ),
            (
                "[Serve a]\nPort=COMM::0\nListen=/s\nAllow=::1",
                "not an allow-list",
            ),
            ("[Pty a]\nPort=gps", ":2: Port: \"gps\" is not COMM::n"),
            (
                "[Pty a]\nPort=/a\nLink=/l\n[Pty b]\nPort=/b\nLink=/l",
                ":4: [Pty b]: [Pty a] is at the same place",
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
