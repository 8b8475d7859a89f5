//! From a port's name to its device. Everything here reads the file system, so it runs off the
//! loop.

mod node;
mod numbering;
mod rights;
mod sysfs;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use std::sync::{Arc, Mutex, PoisonError};

use comms_protocol::serial::PortInfo;
use comms_protocol::text::printable;
use comms_protocol::{Context, Credentials, Error, Result, build, error};
pub use node::{Node, NodeKey};
use numbering::Numbering;

use super::name::Name;
use super::settings::{PortSettings, Settings};
use crate::base::state_dir::StateFile;

/// A device that a name leads to now.
#[derive(Debug)]
pub(super) struct Located {
    pub node: Arc<Node>,
    pub info: PortInfo,
    pub settings: PortSettings,
    /// The name under which to look for it after an unplug.
    pub reopen_name: Option<Name>,
}

impl Located {
    /// The links by which it was asked for or is configured.
    pub fn aliases(&self) -> Vec<PathBuf> {
        let mut paths = Vec::from_iter(self.settings.device.clone());
        if let Some(Name::Path(path)) = &self.reopen_name {
            paths.push(path.clone());
        }
        paths
    }

    /// No credentials stand for the service itself.
    pub fn admits(&self, caller: Option<&Credentials>) -> bool {
        caller.is_none_or(|caller| {
            self.settings.grants(caller) || rights::may_open(caller, &self.node)
        })
    }
}

/// A port with a number.
pub(super) struct Numbered {
    pub info: PortInfo,
    /// None while the device is absent.
    pub key: Option<NodeKey>,
    path: PathBuf,
}

pub(super) struct Locator {
    settings: Settings,
    numbers_file: StateFile,
    numbering: Arc<Mutex<Option<Numbering>>>,
}

impl Locator {
    pub fn new(settings: Settings, numbers_file: StateFile) -> Self {
        Self {
            settings,
            numbers_file,
            numbering: Arc::default(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn with_settings(&self, settings: Settings) -> Self {
        Self {
            settings,
            numbers_file: self.numbers_file.clone(),
            numbering: Arc::clone(&self.numbering),
        }
    }

    /// The configured ports, and the discovered ones that are present.
    pub fn numbered(&self) -> BTreeMap<u32, Numbered> {
        let mut ports = self.configured();
        let reserved: Vec<u32> = ports.keys().copied().collect();
        let mut found = Vec::new();
        for hardware in sysfs::scan(Path::new("/")) {
            let key = NodeKey::at(&hardware.device);
            match ports
                .values_mut()
                .find(|port| key.is_some() && port.key == key)
            {
                Some(configured) => configured.info.description = hardware.description,
                None => found.push(hardware),
            }
        }
        let mut numbering = self
            .numbering
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let numbering = numbering.get_or_insert_with(|| Numbering::load(self.numbers_file.path()));
        let before = numbering.clone();
        for (unit, hardware) in numbering.assign(found, &reserved) {
            ports.insert(
                unit,
                Numbered::new(
                    unit,
                    hardware.device,
                    hardware.identity,
                    hardware.description,
                ),
            );
        }
        if *numbering != before
            && let Err(cause) = numbering.save(&self.numbers_file)
        {
            log::warn!(
                "cannot save the ports' numbers in {}: {cause}",
                self.numbers_file.path().display()
            );
        }
        ports
    }

    fn configured(&self) -> BTreeMap<u32, Numbered> {
        let mut ports = BTreeMap::new();
        for (&unit, port) in &self.settings.ports {
            if let Some(path) = &port.device {
                let identity = path.display().to_string();
                ports.insert(
                    unit,
                    Numbered::new(unit, path.clone(), identity, String::new()),
                );
            }
        }
        ports
    }

    /// Finds the device of `name`, if `caller` may use it.
    pub fn locate(&self, name: &Name, caller: Option<&Credentials>) -> Result<Located> {
        let located = match name {
            Name::Comm(unit) => self.by_number(*unit)?,
            Name::Path(path) => self.by_path(path).map_err(|cause| match caller {
                // What lies behind a closed folder, or does not, is not the caller's to know.
                Some(caller) if !rights::may_reach(caller, path) => {
                    denied(caller, &path.display().to_string())
                }
                _ => cause,
            })?,
            Name::Loopback(unit) => {
                return Err(error!(NotSupported, "LOOPBACK::{unit} has no device"));
            }
        };
        match caller {
            Some(caller) if !located.admits(Some(caller)) => {
                Err(denied(caller, &located.info.name))
            }
            _ => Ok(located),
        }
    }

    fn by_number(&self, unit: u32) -> Result<Located> {
        let Some(port) = self.numbered().remove(&unit) else {
            return Err(self.explain_missing(unit));
        };
        let node = Node::at(&port.path).context(&port.info.name)?;
        Ok(self.located(node, unit, port, Name::Comm(unit)))
    }

    fn explain_missing(&self, unit: u32) -> Error {
        let numbering = self
            .numbering
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        match numbering.as_ref().and_then(|known| known.identity(unit)) {
            Some(identity) => error!(NotFound, "COMM::{unit} ({identity}) is not plugged in"),
            None => error!(
                NotSupported,
                "there is no COMM::{unit}; `comms port list` shows the ports"
            ),
        }
    }

    fn by_path(&self, path: &Path) -> Result<Located> {
        let node = Node::at(path)?;
        let link = (node.path() != path).then(|| Name::Path(path.into()));
        let ports = if node.is_pty() {
            self.configured()
        } else {
            self.numbered()
        };
        if let Some((unit, port)) = ports
            .into_iter()
            .find(|(_, port)| port.key == Some(node.key()))
        {
            return Ok(self.located(node, unit, port, link.unwrap_or(Name::Comm(unit))));
        }
        let text = |path: &Path| printable(&path.to_string_lossy()).into_owned();
        let description = if node.is_pty() { "pseudo-terminal" } else { "" }.into();
        let info = build!(PortInfo {
            name: text(path),
            device: text(node.path()),
            identity: text(path),
            description
        });
        // The next pseudo-terminal with this number will be a stranger.
        let reopen_name = link.or_else(|| (!node.is_pty()).then(|| Name::Path(path.into())));
        Ok(Located {
            node: Arc::new(node),
            info,
            settings: PortSettings::default(),
            reopen_name,
        })
    }

    fn located(&self, node: Node, unit: u32, port: Numbered, reopen_name: Name) -> Located {
        let settings = self.settings.ports.get(&unit).cloned().unwrap_or_default();
        Located {
            node: Arc::new(node),
            info: port.info,
            settings,
            reopen_name: Some(reopen_name),
        }
    }
}

impl Numbered {
    fn new(unit: u32, path: PathBuf, identity: String, description: String) -> Self {
        let key = NodeKey::at(&path);
        let device = std::fs::canonicalize(&path)
            .map(|device| device.display().to_string())
            .unwrap_or_default();
        let info = build!(PortInfo {
            name: format!("COMM::{unit}"),
            device,
            identity,
            description,
            present: key.is_some()
        });
        Self { info, key, path }
    }
}

pub(super) fn loopback_info(unit: u32) -> PortInfo {
    let description = format!("null modem to LOOPBACK::{}", unit ^ 1);
    build!(PortInfo {
        name: format!("LOOPBACK::{unit}"),
        description,
        present: true
    })
}

fn denied(caller: &Credentials, port: &str) -> Error {
    let port = printable(port);
    error!(
        PermissionDenied,
        "user {} may not read and write {port}, and the configuration does not grant it",
        caller.uid
    )
}
