//! The settings that somebody gave for one access point, by flags or in a file.

use std::fmt;
use std::path::Path;

use comms_protocol::{Context, Result, error, text};

use super::changes::Changes;
use super::key::{Given, Key, Syntax};
use super::keys::{KEYS, LINK_KEYS, MODEM_KEYS, SERVICE_KEYS};
use super::kind::Kind;
use super::records::Records;
use crate::columns::{did_you_mean, quoted};

const LONGEST_SECRET_FILE: usize = 4096;

/// Checked values for some of the [`KEYS`], each as its canonical text.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    given: Given,
}

impl Settings {
    /// Finds a key by its name, in any letter case and with or without its hyphens.
    pub fn key(name: &str) -> Result<&'static Key> {
        KEYS.iter().find(|key| key.is_called(name)).ok_or_else(|| {
            let near = Self::suggest(name);
            error!(
                NotFound,
                "an access point has no setting {}{near}",
                quoted(name)
            )
        })
    }

    /// The end of a message that suggests the key nearest to an unknown one, or nothing.
    pub fn suggest(name: &str) -> String {
        let known: Vec<_> = KEYS.iter().map(Key::file_name).collect();
        did_you_mean(name, known.iter().map(String::as_str))
    }

    /// Takes one value. Only a list may be given more than once.
    ///
    /// An unknown key is `NotFound` and a bad value is `Argument`. No error repeats a secret.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let key = Self::key(key)?;
        let text = key.syntax.parse(value)?;
        for (other, _) in self.iter() {
            if key.conflicts.contains(&other.name) || other.conflicts.contains(&key.name) {
                return Err(error!(
                    Argument,
                    "give --{} or --{}, not both", other.name, key.name
                ));
            }
        }
        let earlier = self.given.0.iter_mut().find(|(name, _)| *name == key.name);
        match (earlier, key.syntax) {
            (Some((_, items)), Syntax::List(_)) => items.extend([" ", &text]),
            (Some(_), _) => return Err(error!(Argument, "--{} is given twice", key.name)),
            (None, Syntax::Switch) if text == "no" => {}
            (None, _) => self.given.0.push((key.name, text)),
        }
        Ok(())
    }

    /// The canonical text of a setting, by its flag's name. Spaces separate the items of a list.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.given.get(key)
    }

    pub fn is_empty(&self) -> bool {
        self.given.0.is_empty()
    }

    /// The settings that were given, in the order of [`KEYS`].
    pub fn iter(&self) -> impl Iterator<Item = (&'static Key, &str)> {
        KEYS.iter()
            .filter_map(|key| Some((key, self.get(key.name)?)))
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(&Key, &str) -> bool) {
        let kept = self.iter().filter(|(key, text)| is_kept(key, text));
        self.given = Given(
            kept.map(|(key, text)| (key.name, text.to_owned()))
                .collect(),
        );
    }

    /// Replaces each setting that names a file with the secret that `read` gets from that file.
    pub fn with_secrets(&self, read: impl Fn(&Path, &Key) -> Result<String>) -> Result<Self> {
        let mut resolved = Self::default();
        for (key, text) in self.iter() {
            if let Syntax::FileOf(secret) = key.syntax {
                let value = read(Path::new(text), Self::key(secret)?)?;
                resolved.set(secret, &value).context(text)?;
            } else {
                resolved.given.0.push((key.name, text.to_owned()));
            }
        }
        Ok(resolved)
    }

    /// The kind of a new access point with these settings. Fails if they do not make a whole one.
    pub fn kind(&self) -> Result<Kind> {
        let has_any = |keys: &[&str]| keys.iter().any(|key| self.get(key).is_some());
        for needed in [LINK_KEYS, SERVICE_KEYS] {
            if !has_any(needed) {
                return Err(error!(
                    Argument,
                    "an access point needs one of --{}",
                    needed.join(", --")
                ));
            }
        }
        if has_any(MODEM_KEYS) {
            let is_dial_up = self.get("number").is_some();
            return Ok(if is_dial_up {
                Kind::DialUp
            } else {
                Kind::Cellular
            });
        }
        if !has_any(&["dhcp", "address", "ssid"]) {
            return Err(error!(
                Argument,
                "a modem needs --{}",
                MODEM_KEYS.join(" or --")
            ));
        }
        Ok(Kind::Lan)
    }

    /// Adds the fields that these settings stand for to `changes`.
    pub(super) fn write(&self, changes: &mut Changes) -> Result<()> {
        for (key, text) in self.iter() {
            if !key.suits(changes.kind) {
                return Err(error!(
                    Argument,
                    "--{} is for another kind of access point; this one is {}",
                    key.name,
                    changes.kind
                ));
            }
            key.write(text, &self.given, changes)?;
        }
        Ok(())
    }

    /// Every setting that an access point's records hold, secrets included.
    pub(super) fn of_records(records: &Records<'_>) -> Self {
        let mut settings = Self::default();
        for key in KEYS.iter().filter(|key| key.suits(records.kind())) {
            if let Some(text) = key.read(records) {
                settings.given.0.push((key.name, text));
            }
        }
        settings
    }
}

/// Shows no values, since some are secret.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.iter().map(|(key, _)| key.name))
            .finish()
    }
}

/// A file's first line that is not blank, without the spaces around it.
pub fn read_secret_file(file: &Path, key: &Key) -> Result<String> {
    let content = text::read_file(file, LONGEST_SECRET_FILE)?;
    match content.lines().map(str::trim).find(|line| !line.is_empty()) {
        Some(line) => Ok(line.to_owned()),
        None => Err(error!(
            Argument,
            "{}: no {} was given",
            file.display(),
            key.value_name
        )),
    }
}
