//! One entry of the table: which modules it fits, and what it says of them.

use std::fmt;
use std::str::FromStr;

use comms_protocol::Result;

use super::pattern::Pattern;
use super::quirks::{KEYS, Quirks, Setter};
use crate::base::ini::{Ini, Section, Setting};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UsbId {
    pub vendor: u16,
    pub product: u16,
}

impl FromStr for UsbId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let hex = |digits| u16::from_str_radix(digits, 16).ok();
        let parse = || {
            let (vendor, product) = text.split_once(':')?;
            Some(Self {
                vendor: hex(vendor)?,
                product: hex(product)?,
            })
        };
        parse().ok_or_else(|| format!("\"{text}\" is not a USB id such as 2c7c:0125"))
    }
}

impl fmt::Display for UsbId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:04x}", self.vendor, self.product)
    }
}

/// The kind of network function that a module's present USB configuration has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// It has none that we recognise, or is not on USB.
    #[default]
    Unknown,
    Ecm,
    Ncm,
    Rndis,
    Mbim,
    Qmi,
}

impl Mode {
    const ALL: [Self; 6] = [
        Self::Unknown,
        Self::Ecm,
        Self::Ncm,
        Self::Rndis,
        Self::Mbim,
        Self::Qmi,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Ecm => "ecm",
            Self::Ncm => "ncm",
            Self::Rndis => "rndis",
            Self::Mbim => "mbim",
            Self::Qmi => "qmi",
        }
    }

    /// Whether AT commands are enough to make the network device carry data.
    pub fn is_driven_by_at(self) -> bool {
        matches!(self, Self::Ecm | Self::Ncm | Self::Rndis)
    }
}

impl FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::ALL
            .into_iter()
            .find(|mode| mode.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| format!("\"{text}\" is not ecm, ncm, rndis, mbim, qmi or unknown"))
    }
}

/// What is known of a module. Its maker and model are empty until it has been asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traits<'a> {
    pub usb_id: Option<UsbId>,
    pub mode: Mode,
    pub maker: &'a str,
    pub model: &'a str,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    name: String,
    usb_ids: Vec<UsbId>,
    modes: Vec<Mode>,
    makers: Vec<Pattern>,
    models: Vec<Pattern>,
    /// The lines of each key that the entry has. They have been checked.
    keys: Vec<(Setter, Vec<Setting>)>,
}

impl Entry {
    pub fn read(ini: &mut Ini, section: &Section) -> Result<Self> {
        let title = &section.title;
        let pattern = |text: &str| Ok(Pattern::new(text));
        let mut entry = Self {
            name: section.name.clone(),
            usb_ids: list(ini.take(title, "Usb")?, str::parse)?,
            modes: list(ini.take(title, "Mode")?, str::parse)?,
            makers: list(ini.take(title, "Maker")?, pattern)?,
            models: list(ini.take(title, "Model")?, pattern)?,
            keys: Vec::new(),
        };
        if entry.usb_ids.is_empty() && !entry.names_an_identity() {
            return Err(section.error("it needs Usb, Maker or Model, to say which modules it fits"));
        }
        for (key, setter) in KEYS {
            let lines = ini.take_all(title, key);
            if !lines.is_empty() {
                setter(&mut Quirks::default(), &lines)?;
                entry.keys.push((setter, lines));
            }
        }
        Ok(entry)
    }

    /// Either the USB id or the module's own identity is enough.
    pub fn fits(&self, module: &Traits) -> bool {
        let allows = |patterns: &[Pattern], text| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(text))
        };
        let by_usb = module.usb_id.is_some_and(|id| self.usb_ids.contains(&id));
        let by_identity = self.names_an_identity()
            && allows(&self.makers, module.maker)
            && allows(&self.models, module.model);
        (by_usb || by_identity) && (self.modes.is_empty() || self.modes.contains(&module.mode))
    }

    pub fn apply(&self, quirks: &mut Quirks) {
        quirks.entries.push(self.name.clone());
        for (setter, lines) in &self.keys {
            setter(quirks, lines).expect("the lines were checked when they were read");
        }
    }

    fn names_an_identity(&self) -> bool {
        !self.makers.is_empty() || !self.models.is_empty()
    }
}

fn list<T>(line: Option<Setting>, parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>> {
    let Some(line) = line else {
        return Ok(Vec::new());
    };
    line.items()
        .filter(|item| !item.is_empty())
        .map(|item| parse(item).map_err(|cause| line.error(cause)))
        .collect()
}
