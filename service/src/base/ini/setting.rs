//! One `Key = value` line, and the ways to read its value.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use comms_protocol::text::printable;
use comms_protocol::{Error, Result, error};
use nix::unistd::{Group, User};

/// One `Key = value` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// `file:line`.
    pub place: String,
    /// The title of its section, such as `Global` or `IAP wired`.
    pub section: String,
    /// The key as it was typed, less any spaces.
    pub key: String,
    pub value: String,
    pub(super) file: Arc<Path>,
}

impl Setting {
    /// Whether its key is `key`, in any letter case and with or without hyphens.
    pub fn is(&self, key: &str) -> bool {
        same_key(&self.key, key)
    }

    /// An error that names the file, line and key.
    pub fn error(&self, cause: impl Display) -> Error {
        error!(
            Argument,
            "{}: {}: {}",
            self.place,
            printable(&self.key),
            printable(&cause.to_string())
        )
    }

    /// The value as any type that can be parsed from text.
    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T> {
        self.value.parse().map_err(|cause| self.error(cause))
    }

    /// The value's items, which commas separate.
    pub fn items(&self) -> impl Iterator<Item = &str> {
        self.value.split(',').map(str::trim)
    }

    /// The value as one whole number.
    pub fn number<T: FromStr>(&self) -> Result<T> {
        self.whole_number(&self.value)
    }

    /// The items as whole numbers.
    pub fn numbers<T: FromStr>(&self) -> Result<Vec<T>> {
        self.items().map(|item| self.whole_number(item)).collect()
    }

    fn whole_number<T: FromStr>(&self, text: &str) -> Result<T> {
        text.parse()
            .map_err(|_| self.error(format_args!("\"{text}\" is not a whole number in range")))
    }

    /// The value as a switch.
    pub fn switch(&self) -> Result<bool> {
        match self.value.to_ascii_lowercase().as_str() {
            "1" | "true" | "yes" | "on" => Ok(true),
            "0" | "false" | "no" | "off" => Ok(false),
            _ => Err(self.error(format_args!("\"{}\" is not yes or no", self.value))),
        }
    }

    /// The value as a path. A relative one starts from the folder of the setting's own file.
    pub fn path(&self) -> PathBuf {
        let folder = self.file.parent().unwrap_or(Path::new(""));
        folder.join(&self.value)
    }

    /// The id of a user whom the value gives by name or number.
    pub fn user(&self, name: &str) -> Result<u32> {
        if let Ok(id) = name.parse() {
            return Ok(id);
        }
        match User::from_name(name) {
            Ok(Some(user)) => Ok(user.uid.as_raw()),
            _ => Err(self.error(format_args!("there is no user \"{name}\""))),
        }
    }

    /// The id of a group that the value gives by name or number.
    pub fn group(&self, name: &str) -> Result<u32> {
        if let Ok(id) = name.parse() {
            return Ok(id);
        }
        match Group::from_name(name) {
            Ok(Some(group)) => Ok(group.gid.as_raw()),
            _ => Err(self.error(format_args!("there is no group \"{name}\""))),
        }
    }
}

/// Whether two keys differ only in letter case, hyphens and underscores.
pub(super) fn same_key(one: &str, other: &str) -> bool {
    key_letters(one).eq(key_letters(other))
}

/// The characters of a key that count, in lower case.
pub(super) fn key_letters(key: &str) -> impl Iterator<Item = char> {
    key.chars()
        .filter(|letter| !matches!(letter, '-' | '_'))
        .map(|letter| letter.to_ascii_lowercase())
}
