//! The settings of `c32start.ini` and its drop-in files.
//!
//! The server parses the files into an [`Ini`] and lends it to each layer in turn. A layer takes
//! out the keys that it knows, and that is all it does to declare them: what was taken is the
//! [`Listing`] that `comms config show` prints and `comms reload` compares, and what is left over
//! is reported as having no effect.
//!
//! ```
//! # use comms_service::base::ini::Ini;
//! let mut ini = Ini::parse("c32start.ini", "[serve meters]\nmodbus-tcp = yes\n")?;
//! for section in ini.sections("Serve")? {
//!     assert!(ini.take_switch(&section.title, "ModbusTcp")?);
//! }
//! assert_eq!(ini.listing().to_string(), "[Serve meters]\nModbusTcp = yes\n");
//! # Ok::<(), comms_protocol::Error>(())
//! ```

mod listing;
mod setting;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use comms_protocol::{Error, Result, text};
pub use listing::Listing;
pub use setting::Setting;
pub use syntax::Section;

// Far more than a device needs, and few enough that comparing two listings takes no time.
const MAX_SECTIONS: usize = 1024;
const MAX_SETTINGS_IN_SECTION: usize = 256;
const MAX_SECRET_FILE_BYTES: usize = 4096;

/// The settings that nobody has taken yet.
///
/// Titles ignore letter case, and keys ignore hyphens too. A key that a later file sets replaces
/// what earlier files say of it.
#[derive(Debug, Default)]
pub struct Ini {
    /// In the order of their first headings.
    sections: Vec<(Section, Vec<Setting>)>,
    taken: Listing,
    warnings: Vec<String>,
    secrets_may_be_missing: bool,
}

impl Ini {
    /// Parses one file.
    pub fn parse(file: impl AsRef<Path>, text: &str) -> Result<Self> {
        let mut ini = Self::default();
        ini.add_file(file.as_ref(), text)?;
        Ok(ini)
    }

    /// Parses a further file, whose keys replace those of the files before it.
    pub fn add_file(&mut self, file: &Path, text: &str) -> Result<()> {
        let mut named_here = BTreeMap::new();
        for (section, settings) in syntax::parse(file, text)? {
            if !section.name.is_empty() {
                let title = section.title.to_ascii_lowercase();
                if let Some(first) = named_here.insert(title, section.place.clone()) {
                    return Err(section.error(format_args!("already declared at {first}")));
                }
            }
            self.add_section(section, settings)?;
        }
        Ok(())
    }

    fn add_section(&mut self, section: Section, settings: Vec<Setting>) -> Result<()> {
        if let Some(extra) = settings.get(MAX_SETTINGS_IN_SECTION) {
            return Err(too_many_settings(extra));
        }
        let Some(known) = self.settings_mut(&section.title) else {
            if self.sections.len() == MAX_SECTIONS {
                return Err(section.error(format_args!("the limit is {MAX_SECTIONS} sections")));
            }
            self.sections.push((section, settings));
            return Ok(());
        };
        for setting in settings {
            known.retain(|earlier| earlier.file == setting.file || !earlier.is(&setting.key));
            if known.len() == MAX_SETTINGS_IN_SECTION {
                return Err(too_many_settings(&setting));
            }
            known.push(setting);
        }
        Ok(())
    }

    fn settings_mut(&mut self, title: &str) -> Option<&mut Vec<Setting>> {
        self.sections
            .iter_mut()
            .find(|(section, _)| section.title.eq_ignore_ascii_case(title))
            .map(|(_, settings)| settings)
    }

    /// The sections `[kind name]`, in file order. Each must have a name.
    pub fn sections(&self, kind: &str) -> Result<Vec<Section>> {
        let mut found = Vec::new();
        for (section, _) in &self.sections {
            if !section.kind().eq_ignore_ascii_case(kind) {
                continue;
            }
            if section.name.is_empty() {
                return Err(section.error(format_args!("it needs a name, as in [{kind} main]")));
            }
            found.push(Section::new(&section.place, kind, &section.name));
        }
        Ok(found)
    }

    /// The sections whose titles start with `prefix`, such as `COMM::`, in file order.
    pub fn sections_starting(&self, prefix: &str) -> Vec<Section> {
        let mut found = Vec::new();
        for (section, _) in &self.sections {
            if syntax::starts_with(&section.title, prefix) {
                let mut section = section.clone();
                section.title.replace_range(..prefix.len(), prefix);
                found.push(section);
            }
        }
        found
    }

    /// Takes a setting that may be given once. Spell `key` as the manual does.
    pub fn take(&mut self, title: &str, key: &str) -> Result<Option<Setting>> {
        only_one(self.take_all(title, key))
    }

    /// Takes a setting that the section must have.
    pub fn require(&mut self, section: &Section, key: &str) -> Result<Setting> {
        self.take(&section.title, key)?
            .ok_or_else(|| section.error(format_args!("{key} is missing")))
    }

    /// Takes a switch that is off unless it is given.
    pub fn take_switch(&mut self, title: &str, key: &str) -> Result<bool> {
        match self.take(title, key)? {
            Some(setting) => setting.switch(),
            None => Ok(false),
        }
    }

    /// Takes a setting that may be given on several lines, in file order.
    pub fn take_all(&mut self, title: &str, key: &str) -> Vec<Setting> {
        let found = self.remove(title, |setting| setting.is(key));
        for setting in &found {
            self.taken.add(title, key, &setting.value);
        }
        found
    }

    /// Takes a setting whose value must never be shown.
    pub fn take_secret(&mut self, title: &str, key: &str) -> Result<Option<Setting>> {
        let found = only_one(self.remove(title, |setting| setting.is(key)))?;
        if let Some(setting) = &found {
            self.taken.add_secret(title, key, &setting.value);
        }
        Ok(found)
    }

    /// Takes the settings whose key is `prefix` and a unique number, in order of number.
    pub fn take_numbered(&mut self, title: &str, prefix: &str) -> Result<Vec<Setting>> {
        let prefix_letters: String = setting::key_letters(prefix).collect();
        let suffix = |setting: &Setting| {
            let letters: String = setting::key_letters(&setting.key).collect();
            letters.strip_prefix(&prefix_letters).map(str::to_owned)
        };
        let mut numbered = BTreeMap::new();
        for setting in self.remove(title, |setting| suffix(setting).is_some()) {
            let Ok(number) = suffix(&setting).unwrap_or_default().parse::<u32>() else {
                return Err(setting.error(format_args!("the key must be {prefix} and a number")));
            };
            if let Some(first) = numbered.get(&number) {
                return Err(repeated(first, &setting));
            }
            numbered.insert(number, setting);
        }
        for (number, setting) in &numbered {
            let key = format!("{prefix}{number}");
            self.taken.add(title, &key, &setting.value);
        }
        Ok(numbered.into_values().collect())
    }

    /// Takes what is left of a section without listing it, for a layer that words its own warnings.
    pub fn take_unknown(&mut self, title: &str) -> Vec<Setting> {
        self.remove(title, |_| true)
    }

    fn remove(&mut self, title: &str, wanted: impl Fn(&Setting) -> bool) -> Vec<Setting> {
        match self.settings_mut(title) {
            Some(settings) => settings.extract_if(.., |setting| wanted(setting)).collect(),
            None => Vec::new(),
        }
    }

    /// Makes a secret's file that cannot be read a warning, in place of an error.
    pub fn let_secrets_be_missing(&mut self) {
        self.secrets_may_be_missing = true;
    }

    /// Reads the secret from the file that a setting such as `PinFile` names: its first line that
    /// is not blank.
    ///
    /// `None` means that the file cannot be read and that a warning says so. Check the rest of the
    /// section then, but do not put it to use.
    pub fn read_secret(&mut self, setting: &Setting) -> Result<Option<String>> {
        let path = setting.path();
        let cause = match text::read_file(&path, MAX_SECRET_FILE_BYTES) {
            Ok(text) => match text.lines().map(str::trim).find(|line| !line.is_empty()) {
                Some(secret) => {
                    let key = format!("The secret in {}", path.display());
                    self.taken.add_secret(&setting.section, &key, secret);
                    return Ok(Some(secret.to_owned()));
                }
                None => format!("{} is empty", path.display()),
            },
            Err(cause) => cause.to_string(),
        };
        if !self.secrets_may_be_missing {
            return Err(setting.error(cause));
        }
        self.warn(setting.error(format_args!(
            "{cause}; [{}] cannot be used without it",
            setting.section
        )));
        Ok(None)
    }

    /// Notes something that is allowed but is probably a mistake. Make the text with
    /// [`Setting::error`] or [`Section::error`], so that it names its line.
    pub fn warn(&mut self, warning: impl Display) {
        self.warnings.push(warning.to_string());
    }

    /// What has been taken so far.
    pub fn listing(&self) -> &Listing {
        &self.taken
    }

    /// The settings that have not been taken, section by section.
    pub fn into_settings(self) -> impl Iterator<Item = Setting> {
        self.sections.into_iter().flat_map(|(_, settings)| settings)
    }

    /// The warnings that layers gave, and one for each setting that was not taken.
    pub fn leftovers(mut self) -> Vec<String> {
        let mut warnings = std::mem::take(&mut self.warnings);
        for setting in self.into_settings() {
            let cause = format!("not a setting of [{}]; it has no effect", setting.section);
            warnings.push(setting.error(cause).to_string());
        }
        warnings
    }
}

fn only_one(mut found: Vec<Setting>) -> Result<Option<Setting>> {
    if let [first, second, ..] = &found[..] {
        return Err(repeated(first, second));
    }
    Ok(found.pop())
}

fn repeated(first: &Setting, second: &Setting) -> Error {
    second.error(format_args!("already set at {}", first.place))
}

fn too_many_settings(setting: &Setting) -> Error {
    setting.error(format_args!(
        "a section has at most {MAX_SETTINGS_IN_SECTION} settings"
    ))
}
