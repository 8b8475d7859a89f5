//! The syntax of `c32start.ini`. Each layer takes its own settings out; what is left over is reported.

use std::fmt::Display;
use std::str::FromStr;

use comms_protocol::text::printable;
use comms_protocol::{Error, Result, error};
use nix::unistd::{Group, User};

/// Each setting keeps a copy of its section's name.
const MAX_SECTION: usize = 64;

/// One `Key = value` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// `file:line`.
    pub place: String,
    pub section: String,
    pub key: String,
    pub value: String,
}

impl Setting {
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

    /// The value's items, which commas separate.
    pub fn items(&self) -> impl Iterator<Item = &str> {
        self.value.split(',').map(str::trim)
    }

    /// The items as whole numbers.
    pub fn numbers<T: FromStr>(&self) -> Result<Vec<T>> {
        let invalid = |item| self.error(format_args!("\"{item}\" is not a whole number in range"));
        self.items()
            .map(|item| item.parse().map_err(|_| invalid(item)))
            .collect()
    }

    /// The value as a switch.
    pub fn switch(&self) -> Result<bool> {
        match self.value.to_ascii_lowercase().as_str() {
            "1" | "true" | "yes" | "on" => Ok(true),
            "0" | "false" | "no" | "off" => Ok(false),
            _ => Err(self.error(format_args!("\"{}\" is not yes or no", self.value))),
        }
    }

    /// The id of a user whom the value gives by name or number.
    pub fn user(&self, name: &str) -> Result<u32> {
        self.id("user", name, || {
            Some(User::from_name(name).ok()??.uid.as_raw())
        })
    }

    /// The id of a group that the value gives by name or number.
    pub fn group(&self, name: &str) -> Result<u32> {
        self.id("group", name, || {
            Some(Group::from_name(name).ok()??.gid.as_raw())
        })
    }

    fn id(&self, kind: &str, name: &str, look_up: impl FnOnce() -> Option<u32>) -> Result<u32> {
        name.parse()
            .ok()
            .or_else(look_up)
            .ok_or_else(|| self.error(format_args!("there is no {kind} \"{name}\"")))
    }

    fn repeats(&self, first: &Self) -> Error {
        self.error(format_args!("already set at {}", first.place))
    }
}

/// The settings that nobody has taken yet. Section names and keys ignore case.
#[derive(Debug, Default)]
pub struct Ini {
    settings: Vec<Setting>,
}

impl Ini {
    /// Lines before the first section belong to `[Global]`.
    pub fn parse(file: impl Display, text: &str) -> Result<Self> {
        let (mut section, mut settings) = ("Global", Vec::new());
        for (index, line) in text.lines().enumerate() {
            let place = format!("{file}:{}", index + 1);
            let mut rest = strip_comment(line).trim();
            if let Some(heading) = rest.strip_prefix('[') {
                let unclosed = || error!(Argument, "{place}: the section name has no closing ]");
                (section, rest) = heading
                    .split_once(']')
                    .map(|(a, b)| (a.trim(), b.trim()))
                    .ok_or_else(unclosed)?;
                if section.len() > MAX_SECTION {
                    return Err(error!(
                        Argument,
                        "{place}: a section's name has at most {MAX_SECTION} bytes"
                    ));
                }
            }
            while !rest.is_empty() {
                let Some((key, tail)) = rest.split_once('=').filter(|(key, _)| !key.is_empty())
                else {
                    let shown: String = rest.chars().take(60).collect();
                    return Err(error!(
                        Argument,
                        "{place}: expected Key = value, found \"{}\"",
                        printable(&shown)
                    ));
                };
                let key: String = key.split_whitespace().collect();
                let value;
                (value, rest) = tail.split_at(value_len(&key, tail));
                let value = value.trim();
                let value = value
                    .strip_prefix('"')
                    .and_then(|inner| inner.strip_suffix('"'))
                    .unwrap_or(value);
                settings.push(Setting {
                    place: place.clone(),
                    section: section.into(),
                    key,
                    value: value.into(),
                });
            }
        }
        Ok(Self { settings })
    }

    /// Takes the settings that `wanted` picks, in file order.
    pub fn take_where(&mut self, wanted: impl Fn(&Setting) -> bool) -> Vec<Setting> {
        self.settings
            .extract_if(.., |setting| wanted(setting))
            .collect()
    }

    /// Takes a setting that may be given once.
    pub fn take(&mut self, section: &str, key: &str) -> Result<Option<Setting>> {
        let mut found = self.take_where(|s| {
            s.section.eq_ignore_ascii_case(section) && s.key.eq_ignore_ascii_case(key)
        });
        if let [first, second, ..] = &found[..] {
            Err(second.repeats(first))
        } else {
            Ok(found.pop())
        }
    }

    /// Takes the settings whose key is `prefix` and a unique number, in order of number.
    pub fn take_numbered(&mut self, section: &str, prefix: &str) -> Result<Vec<(u32, Setting)>> {
        let found = self
            .take_where(|s| s.section.eq_ignore_ascii_case(section) && starts_with(&s.key, prefix));
        let mut numbered = std::collections::BTreeMap::new();
        for setting in found {
            let unnumbered =
                |_| setting.error(format_args!("the key must be {prefix} and a number"));
            let number = setting.key[prefix.len()..].parse().map_err(unnumbered)?;
            if let Some(first) = numbered.get(&number) {
                return Err(setting.repeats(first));
            }
            numbered.insert(number, setting);
        }
        Ok(numbered.into_iter().collect())
    }

    /// A warning for each setting that was not taken.
    pub fn leftovers(self) -> Vec<String> {
        let warn = |s: Setting| {
            s.error(format_args!(
                "not a setting of [{}]; it has no effect",
                s.section
            ))
            .to_string()
        };
        self.settings.into_iter().map(warn).collect()
    }
}

fn starts_with(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// A value runs to the end of its line, but Symbian's own examples put several pond settings on one.
fn value_len(key: &str, tail: &str) -> usize {
    let next_key = starts_with(key, "MBuf").then(|| {
        tail.char_indices()
            .find(|&(at, _)| starts_with(&tail[at..], "MBuf"))
    });
    next_key.flatten().map_or(tail.len(), |(at, _)| at)
}

/// `#` starts a comment outside quotes; so do `;` and `//` at the start of a word.
fn strip_comment(line: &str) -> &str {
    let (mut quoted, mut word_start) = (false, true);
    for (at, c) in line.char_indices() {
        quoted ^= c == '"';
        if !quoted && (c == '#' || (word_start && (c == ';' || line[at..].starts_with("//")))) {
            return &line[..at];
        }
        word_start = c.is_whitespace();
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_case_quotes_and_spaces_do_not_matter() {
        let mut ini = Ini::parse(
            "f",
            "; top\n [ global ]\n\tNAME = \"a # b\" # why\nOther=1 // why\n",
        )
        .unwrap();
        assert_eq!(ini.take("Global", "Name").unwrap().unwrap().value, "a # b");
        assert_eq!(
            ini.leftovers(),
            ["f:4: Other: not a setting of [global]; it has no effect"]
        );
    }

    #[test]
    fn mistakes_name_their_line() {
        let long_section = format!("[{:x<65}]", "");
        let message = |text| {
            Ini::parse("f", text)
                .and_then(|mut ini| ini.take("Global", "a"))
                .unwrap_err()
                .to_string()
        };
        assert_eq!(
            message("\n[Global"),
            "f:2: the section name has no closing ]"
        );
        assert_eq!(
            message("oops\x1b"),
            "f:1: expected Key = value, found \"oops\\u{1b}\""
        );
        assert_eq!(
            message(&long_section),
            "f:1: a section's name has at most 64 bytes"
        );
        assert_eq!(message("a=1\nA=2"), "f:2: A: already set at f:1");
    }
}
