//! The declaration of one setting: how its value is typed, and where it is stored.
//!
//! A value passes through three forms. What somebody typed is parsed into one *canonical* text,
//! which is what `comms config show` prints, and that is turned into the value of a field.

use comms_protocol::{Result, error};

use super::changes::{Changes, Part};
use super::fields::NEVER;
use super::kind::Kind;
use super::parse;
use super::records::Records;
use crate::{Record, Value, schema};

const SHORTEST_TIME_SECONDS: f64 = 0.01;
const LONGEST_TIME_SECONDS: f64 = 86_400.0;

type Text = &'static str;

/// One setting of an access point.
#[derive(Clone, Copy)]
pub struct Key {
    /// The flag without its dashes, such as `probe-interval`.
    pub name: Text,
    /// What the help calls its value, such as `SECONDS`.
    pub value_name: Text,
    pub syntax: Syntax,
    pub help: Text,
    /// The heading that the help lists it under, if any.
    pub heading: Option<Text>,
    /// The kinds of access point that take it. Empty for all.
    pub kinds: &'static [Kind],
    /// The keys that cannot be given with it.
    pub conflicts: &'static [Text],
    storage: Storage,
}

/// What a setting's value looks like.
#[derive(Clone, Copy)]
pub enum Syntax {
    /// Yes or no, where no is the same as leaving it out. Its flag takes no value.
    Switch,
    /// Yes or no. Its flag means yes unless it is given a value.
    YesNo,
    /// A whole number from the first to the second.
    Number(u32, u32),
    /// As `Number`, or this word, which clears the field.
    NumberOr(u32, u32, Text),
    /// Whole seconds, or `never`.
    Timer,
    /// Seconds with a fraction, stored as milliseconds.
    Time,
    /// A user's name or id, stored as the id.
    User,
    /// One of some words, each with the word that is stored for it.
    Words(&'static [(Text, Text)]),
    /// Text that the function checks.
    Text(fn(&str) -> Result<String>),
    /// As `Text`, but never shown.
    Secret(fn(&str) -> Result<String>),
    /// The path of a file that holds the value of this other key.
    FileOf(Text),
    /// Items that the function reads from one value. The key may be given again for more.
    List(fn(&str) -> Result<Vec<String>>),
}

#[derive(Clone, Copy)]
enum Storage {
    /// For the file of a secret, which is read before anything is stored.
    Nowhere,
    Field(Part, Text),
    Custom {
        write: Write,
        read: Read,
    },
}

/// Puts a setting into the fields that stand for it. It is called only if the setting was given.
type Write = fn(&Given, &mut Changes) -> Result<()>;
/// Gives the canonical text of a setting, or `None` if the records do not have it.
type Read = fn(&Records<'_>) -> Option<String>;

impl Key {
    pub(super) const fn new(name: Text, value_name: Text, syntax: Syntax, help: Text) -> Self {
        Self {
            name,
            value_name,
            syntax,
            help,
            heading: None,
            kinds: &[],
            conflicts: &[],
            storage: Storage::Nowhere,
        }
    }

    /// Stores the value in one field.
    pub(super) const fn stored_in(self, part: Part, field: Text) -> Self {
        Self {
            storage: Storage::Field(part, field),
            ..self
        }
    }

    /// Stores the value through a pair of functions.
    pub(super) const fn stored_by(self, write: Write, read: Read) -> Self {
        Self {
            storage: Storage::Custom { write, read },
            ..self
        }
    }

    pub(super) const fn under(self, heading: Text) -> Self {
        Self {
            heading: Some(heading),
            ..self
        }
    }

    pub(super) const fn only_for(self, kinds: &'static [Kind]) -> Self {
        Self { kinds, ..self }
    }

    pub(super) const fn conflicts_with(self, conflicts: &'static [Text]) -> Self {
        Self { conflicts, ..self }
    }

    /// Whether this is its name, in any letter case and with or without its hyphens.
    pub fn is_called(&self, name: &str) -> bool {
        is_same_word(self.name, name)
    }

    /// How a settings file spells it, such as `ProbeInterval`.
    pub fn file_name(&self) -> String {
        let mut spelt = String::new();
        for word in self.name.split('-') {
            let (first, rest) = word.split_at(1);
            spelt += &first.to_ascii_uppercase();
            spelt += rest;
        }
        spelt
    }

    pub fn suits(&self, kind: Kind) -> bool {
        self.kinds.is_empty() || self.kinds.contains(&kind)
    }

    pub fn is_secret(&self) -> bool {
        matches!(self.syntax, Syntax::Secret(_))
    }

    pub(super) fn write(&self, text: &str, given: &Given, changes: &mut Changes) -> Result<()> {
        match self.storage {
            Storage::Nowhere => {
                return Err(error!(
                    Argument,
                    "the service reads no file for a client; give what --{} names", self.name
                ));
            }
            Storage::Field(part, field) => changes.part(part).put(field, self.syntax.stored(text)),
            Storage::Custom { write, .. } => write(given, changes)?,
        }
        Ok(())
    }

    /// Whether giving this value would add nothing to the fields of a new access point.
    pub(super) fn is_default(&self, text: &str, defaults: &Changes) -> bool {
        let mut written = Changes::none(defaults.kind);
        let given = Given(vec![(self.name, text.to_owned())]);
        self.write(text, &given, &mut written).is_ok() && written.is_within(defaults)
    }

    pub(super) fn read(&self, records: &Records<'_>) -> Option<String> {
        match self.storage {
            Storage::Nowhere => None,
            Storage::Field(part, field) => self.syntax.shown(records.part(part)?, field),
            Storage::Custom { read, .. } => read(records),
        }
    }
}

impl Syntax {
    /// Checks what somebody typed, and gives its canonical text.
    pub fn parse(self, typed: &str) -> Result<String> {
        let text = typed.trim();
        match self {
            Self::Switch | Self::YesNo => match schema::Kind::Bool.parse(text) {
                Value::Bool(yes) => Ok(yes_or_no(yes)),
                _ => Err(error!(Argument, "expected yes or no")),
            },
            Self::Number(least, most) => number_within(text, least, most)
                .ok_or_else(|| error!(Argument, "expected a whole number from {least} to {most}")),
            Self::NumberOr(.., word) if text.eq_ignore_ascii_case(word) => Ok(word.to_owned()),
            Self::NumberOr(least, most, word) => {
                number_within(text, least, most).ok_or_else(|| {
                    error!(
                        Argument,
                        "expected a whole number from {least} to {most}, or {word}"
                    )
                })
            }
            Self::Timer if text.eq_ignore_ascii_case("never") => Ok("never".to_owned()),
            Self::Timer => number_within(text, 0, NEVER)
                .ok_or_else(|| error!(Argument, "expected whole seconds, or never")),
            Self::Time => Ok(as_seconds(milliseconds(text)?)),
            Self::User => Ok(parse::user(text)?.to_string()),
            Self::Words(words) => one_of(words, text),
            Self::Text(check) | Self::Secret(check) => check(typed),
            Self::FileOf(_) if text.is_empty() => Err(error!(Argument, "expected a file")),
            Self::FileOf(_) => Ok(typed.to_owned()),
            Self::List(_) if parse::items(text).next().is_none() => {
                Err(error!(Argument, "expected a value"))
            }
            Self::List(items) => Ok(items(text)?.join(" ")),
        }
    }

    /// What a field stores for a canonical text.
    pub(super) fn stored(self, text: &str) -> Value {
        match self {
            Self::Switch | Self::YesNo => Value::Bool(text == "yes"),
            Self::Number(..) | Self::NumberOr(..) | Self::User => text.parse::<u32>().ok().into(),
            Self::Timer => text.parse().unwrap_or(NEVER).into(),
            Self::Time => milliseconds(text).ok().into(),
            Self::Words(words) => {
                let found = words.iter().find(|(typed, _)| *typed == text);
                found.map(|(_, stored)| *stored).into()
            }
            Self::Text(_) | Self::Secret(_) | Self::FileOf(_) | Self::List(_) => text.into(),
        }
    }

    /// The canonical text for what a field stores.
    pub(super) fn shown(self, record: Record<'_>, field: &str) -> Option<String> {
        let value = record.configured(field)?;
        match self {
            Self::Switch | Self::YesNo => value.bool().map(yes_or_no),
            Self::Number(least, most) | Self::NumberOr(least, most, _) => {
                number_within(&value.uint()?.to_string(), least, most)
            }
            Self::Timer if value.uint() == Some(NEVER) => Some("never".to_owned()),
            Self::Timer | Self::User => Some(value.uint()?.to_string()),
            Self::Time => value.uint().map(as_seconds),
            Self::Words(words) => {
                let word = record.formatted(field)?;
                let (typed, _) = words.iter().find(|(_, stored)| *stored == word)?;
                Some((*typed).to_owned())
            }
            Self::Text(_) | Self::Secret(_) | Self::FileOf(_) | Self::List(_) => {
                record.formatted(field)
            }
        }
    }
}

pub(super) fn yes_or_no(yes: bool) -> String {
    String::from(if yes { "yes" } else { "no" })
}

fn number_within(text: &str, least: u32, most: u32) -> Option<String> {
    let number: u32 = text.parse().ok()?;
    (least..=most).contains(&number).then(|| number.to_string())
}

fn milliseconds(seconds: &str) -> Result<u32> {
    match seconds.parse::<f64>() {
        Ok(seconds @ SHORTEST_TIME_SECONDS..=LONGEST_TIME_SECONDS) => {
            Ok((seconds * 1000.0).round() as u32)
        }
        _ => Err(error!(
            Argument,
            "expected seconds, from {SHORTEST_TIME_SECONDS} to {LONGEST_TIME_SECONDS}"
        )),
    }
}

fn as_seconds(milliseconds: u32) -> String {
    (f64::from(milliseconds) / 1000.0).to_string()
}

/// Letter case and hyphens do not count, so `OnDemand` is `on-demand`.
fn is_same_word(one: &str, other: &str) -> bool {
    fn letters(word: &str) -> impl Iterator<Item = char> {
        word.chars()
            .filter(|c| !"-_ ".contains(*c))
            .map(|c| c.to_ascii_lowercase())
    }
    letters(one).eq(letters(other))
}

fn one_of(words: &[(Text, Text)], text: &str) -> Result<String> {
    let words: Vec<_> = words.iter().map(|(typed, _)| *typed).collect();
    match words.iter().find(|word| is_same_word(word, text)) {
        Some(word) => Ok((*word).to_owned()),
        None => Err(error!(Argument, "expected one of {}", words.join(", "))),
    }
}

/// The canonical text of each setting that was given, by its key's name.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Given(pub Vec<(Text, String)>);

impl Given {
    pub fn get(&self, key: &str) -> Option<&str> {
        let (_, text) = self.0.iter().find(|(name, _)| *name == key)?;
        Some(text)
    }

    pub fn is_yes(&self, key: &str) -> bool {
        self.get(key) == Some("yes")
    }

    /// The items of a list.
    pub fn items(&self, key: &str) -> impl Iterator<Item = &str> {
        self.get(key).unwrap_or_default().split_whitespace()
    }
}
