//! What sets one vendor's modules apart from another's, as a table that users can extend.
//!
//! [`Table::load`] reads the built-in entries of `modules.ini` and then the user's file. Given what
//! is known of a module, [`Table::quirks`] lays the entries that fit it over one another.

mod entry;
mod pattern;
mod quirks;
#[cfg(test)]
mod tests;

use std::path::Path;

use comms_protocol::{ErrorKind, Result, text};

use self::entry::Entry;
pub use self::entry::{Mode, Traits, UsbId};
pub use self::quirks::{AddressSource, Quirks};
use crate::base::ini::Ini;

const BUILT_IN: &str = include_str!("modules.ini");
/// Over ten times the built-in table.
const LARGEST_FILE: usize = 64 * 1024;

#[derive(Clone, Debug, Default)]
pub struct Table {
    entries: Vec<Entry>,
}

impl Table {
    pub fn built_in() -> Self {
        Self::with_user_entries(Path::new(""), "").expect("the built-in table is valid")
    }

    /// The built-in entries and those of the user's file, which need not exist. This blocks.
    pub fn load(user_file: &Path) -> Result<Self> {
        match text::read_file(user_file, LARGEST_FILE) {
            Ok(text) => Self::with_user_entries(user_file, &text),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self::built_in()),
            Err(error) => Err(error),
        }
    }

    /// As [`load`](Self::load), but a mistake in the file does not take the device offline.
    pub fn load_or_built_in(user_file: &Path) -> Self {
        Self::load(user_file).unwrap_or_else(|error| {
            log::warn!("{error}; using only the built-in table of modules");
            Self::built_in()
        })
    }

    /// A section with a built-in entry's name changes that entry. Any other comes after them all.
    pub fn with_user_entries(file: &Path, text: &str) -> Result<Self> {
        let mut ini = Ini::parse("the built-in table", BUILT_IN)?;
        ini.add_file(file, text)?;
        let mut entries = Vec::new();
        for section in ini.sections("Module")? {
            entries.push(Entry::read(&mut ini, &section)?);
        }
        match ini.leftovers().into_iter().next() {
            Some(unknown_key) => Err(comms_protocol::error!(Argument, "{unknown_key}")),
            None => Ok(Self { entries }),
        }
    }

    pub fn quirks(&self, module: &Traits) -> Quirks {
        let mut quirks = Quirks::default();
        for entry in &self.entries {
            if entry.fits(module) {
                entry.apply(&mut quirks);
            }
        }
        quirks
    }
}
