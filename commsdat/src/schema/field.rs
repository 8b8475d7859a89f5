//! The declaration of one field.

use super::kind::{Kind, LONG_TEXT, MEDIUM_TEXT, SHORT_TEXT, Words};
use crate::ValueRef;

#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// The spelling that real files use, and that we write.
    pub name: &'static str,
    pub about: &'static str,
    pub kind: Kind,
    /// What is read when neither the record nor the template has a value.
    pub default: Option<ValueRef<'static>>,
    /// A record must have a value, of its own or from the template or the default.
    pub not_null: bool,
    pub secret: bool,
    /// Whether the service acts on the value. Otherwise it is only stored.
    pub live: bool,
    /// A link that may also lead to other tables than its usual one.
    pub any_table: bool,
    /// The element's name in XML files, where it differs.
    pub xml_name: Option<&'static str>,
    aliases: &'static [&'static str],
}

type Name = &'static str;

impl Field {
    pub(super) const fn new(name: Name, kind: Kind, about: Name) -> Self {
        Self {
            name,
            about,
            kind,
            default: None,
            not_null: false,
            secret: false,
            live: false,
            any_table: false,
            xml_name: None,
            aliases: &[],
        }
    }

    pub(super) const fn uint(name: Name, about: Name) -> Self {
        Self::up_to(name, u32::MAX, about)
    }

    pub(super) const fn up_to(name: Name, largest: u32, about: Name) -> Self {
        Self::new(name, Kind::Uint(largest), about)
    }

    pub(super) const fn flag(name: Name, about: Name) -> Self {
        Self::new(name, Kind::Bool, about)
    }

    pub(super) const fn short(name: Name, about: Name) -> Self {
        Self::new(name, Kind::Text(SHORT_TEXT), about)
    }

    pub(super) const fn medium(name: Name, about: Name) -> Self {
        Self::new(name, Kind::Text(MEDIUM_TEXT), about)
    }

    pub(super) const fn long(name: Name, about: Name) -> Self {
        Self::new(name, Kind::Text(LONG_TEXT), about)
    }

    pub(super) const fn address(name: Name, about: Name) -> Self {
        Self::new(name, Kind::Address, about)
    }

    pub(super) const fn choice(name: Name, words: Words, about: Name) -> Self {
        Self::new(name, Kind::Enum(words), about)
    }

    pub(super) const fn link(name: Name, table: Name, about: Name) -> Self {
        Self::new(name, Kind::Link(table), about)
    }

    /// Marks the field as taking effect.
    pub(super) const fn live(self) -> Self {
        Self { live: true, ..self }
    }

    pub(super) const fn secret(self) -> Self {
        Self {
            secret: true,
            ..self
        }
    }

    pub(super) const fn not_null(self) -> Self {
        Self {
            not_null: true,
            ..self
        }
    }

    pub(super) const fn any_table(self) -> Self {
        Self {
            any_table: true,
            ..self
        }
    }

    /// Gives an integer or enumeration its default.
    pub(super) const fn or(self, default: u32) -> Self {
        Self {
            default: Some(ValueRef::Uint(default)),
            ..self
        }
    }

    pub(super) const fn or_flag(self, default: bool) -> Self {
        Self {
            default: Some(ValueRef::Bool(default)),
            ..self
        }
    }

    pub(super) const fn or_text(self, default: Name) -> Self {
        Self {
            default: Some(ValueRef::Text(default)),
            ..self
        }
    }

    /// Accepts other spellings, such as the specification's.
    pub(super) const fn also(self, aliases: &'static [Name]) -> Self {
        Self { aliases, ..self }
    }

    pub(super) const fn in_xml(self, name: Name) -> Self {
        Self {
            xml_name: Some(name),
            ..self
        }
    }

    /// The field's name, then its other accepted spellings.
    pub fn spellings(&self) -> impl Iterator<Item = Name> + use<> {
        std::iter::once(self.name)
            .chain(self.aliases.iter().copied())
            .chain(self.xml_name)
    }

    pub(super) fn is_called(&self, name: &str) -> bool {
        self.spellings()
            .any(|spelling| spelling.eq_ignore_ascii_case(name))
    }
}
