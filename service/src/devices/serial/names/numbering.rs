//! Which discovered port is which `COMM::n`. The numbers are kept in a file, so they outlast
//! replugs and reboots.

use std::fmt::Write as _;
use std::io;
use std::path::Path;

use comms_protocol::{ErrorKind, text};
use litemap::LiteMap;

use super::sysfs::Found;
use crate::base::state_dir::StateFile;

/// Beyond this many, a new port takes the number of one that is absent.
const MAX_REMEMBERED: usize = 1024;
const MAX_FILE_SIZE: usize = 2 << 20;

#[derive(Debug, Clone, PartialEq, Eq)]
struct Known {
    identity: String,
    location: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Numbering(LiteMap<u32, Known>);

impl Numbering {
    pub fn load(file: &Path) -> Self {
        let content = text::read_file(file, MAX_FILE_SIZE).unwrap_or_else(|error| {
            if error.kind() != ErrorKind::NotFound {
                log::warn!("{error}; numbering the ports afresh");
            }
            String::new()
        });
        let mut numbers = LiteMap::new();
        for (index, line) in content.lines().map(str::trim).enumerate() {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            match parse_entry(line) {
                Some((unit, known)) => {
                    numbers.insert(unit, known);
                }
                None => log::warn!(
                    "{}:{}: expected a number, an identity and a location; ignoring the line",
                    file.display(),
                    index + 1
                ),
            }
        }
        Self(numbers)
    }

    pub fn save(&self, file: &StateFile) -> io::Result<()> {
        let mut content =
            String::from("# COMM::n, what it is, and where it was last seen. Format 1.\n");
        for (unit, known) in &self.0 {
            let _ = writeln!(content, "{unit} {} {}", known.identity, known.location);
        }
        file.replace(content)
    }

    /// The identity that has the number `unit`.
    pub fn identity(&self, unit: u32) -> Option<&str> {
        self.0.get(&unit).map(|known| known.identity.as_str())
    }

    /// Gives each port its number, and none of the `reserved` ones.
    pub fn assign(&mut self, ports: Vec<Found>, reserved: &[u32]) -> LiteMap<u32, Found> {
        self.0.retain(|unit, _| !reserved.contains(unit));
        let mut numbered = LiteMap::<u32, Found>::new();
        let mut left = ports;
        // Cheap adapters share a serial number, so those that have not moved are matched first.
        for must_not_have_moved in [true, false] {
            for port in std::mem::take(&mut left) {
                let fits = |known: &Known| {
                    known.identity == port.identity
                        && (known.location == port.location || !must_not_have_moved)
                };
                let unit = self
                    .0
                    .iter()
                    .find(|(unit, known)| !numbered.contains_key(*unit) && fits(known));
                match unit {
                    Some((&unit, _)) => {
                        numbered.insert(unit, port);
                    }
                    None => left.push(port),
                }
            }
        }
        for port in left {
            let full = self.0.len() >= MAX_REMEMBERED;
            let is_free = |unit: &u32| {
                !reserved.contains(unit)
                    && !numbered.contains_key(unit)
                    && (full || !self.0.contains_key(unit))
            };
            if let Some(unit) = (0..).find(is_free) {
                numbered.insert(unit, port);
            }
        }
        for (&unit, port) in &numbered {
            let known = Known {
                identity: port.identity.clone(),
                location: port.location.clone(),
            };
            self.0.insert(unit, known);
        }
        numbered
    }
}

fn parse_entry(line: &str) -> Option<(u32, Known)> {
    let words: Vec<_> = line.split_whitespace().collect();
    let [unit, identity, location] = words[..] else {
        return None;
    };
    let known = Known {
        identity: identity.into(),
        location: location.into(),
    };
    Some((unit.parse().ok()?, known))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assign(
        numbering: &mut Numbering,
        ports: &[(&str, &str, &str)],
        reserved: &[u32],
    ) -> Vec<(u32, String)> {
        let found = ports.iter().map(|&(device, identity, location)| Found {
            device: device.into(),
            identity: identity.into(),
            location: location.into(),
            description: String::new(),
        });
        numbering
            .assign(found.collect(), reserved)
            .into_iter()
            .map(|(unit, port)| (unit, port.device.display().to_string()))
            .collect()
    }

    #[test]
    fn numbers_follow_the_hardware_through_a_reboot_that_swaps_names_and_sockets() {
        let folder = tempfile::tempdir().unwrap();
        let file = StateFile::new(folder.path().join("ports"), folder.path().join("stand-in"));
        let mut numbering = Numbering::load(file.path());
        let first = assign(
            &mut numbering,
            &[("usb0", "gps", "left"), ("usb1", "modem", "right")],
            &[0],
        );
        assert_eq!(first, [(1, "usb0".into()), (2, "usb1".into())]);
        numbering.save(&file).unwrap();

        let mut numbering = Numbering::load(file.path());
        let second = assign(
            &mut numbering,
            &[("usb0", "new", "top"), ("usb1", "modem", "left")],
            &[0],
        );
        assert_eq!(second, [(2, "usb1".into()), (3, "usb0".into())]);
        assert_eq!(
            assign(&mut numbering, &[("usb2", "gps", "right")], &[0]),
            [(1, "usb2".into())]
        );
    }

    #[test]
    fn twins_are_told_apart_by_their_sockets() {
        let mut numbering = Numbering::default();
        assign(
            &mut numbering,
            &[("usb0", "twin", "left"), ("usb1", "twin", "right")],
            &[],
        );
        let swapped = assign(
            &mut numbering,
            &[("usb0", "twin", "right"), ("usb1", "twin", "left")],
            &[],
        );
        assert_eq!(swapped, [(0, "usb1".into()), (1, "usb0".into())]);
    }
}
