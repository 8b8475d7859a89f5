//! Finds the tables and fields that clients name, and describes them.

use std::collections::BTreeMap;

use comms_protocol::database::{Column, ColumnType, TableInfo, Word};
use comms_protocol::{Error, Result, build, error};

use crate::row::FieldName;
use crate::schema::{self, COMMON_FIELDS, Field, Kind, LONG_TEXT, MEDIUM_TEXT};
use crate::{Database, TEMPLATE_ID};

/// A table that the schema declares or that an import brought.
#[derive(Clone, Copy)]
pub(crate) struct KnownTable<'a> {
    pub name: &'a str,
    pub schema: Option<&'static schema::Table>,
    database: &'a Database,
}

/// A field that the schema declares or that an import brought.
#[derive(Clone, Debug)]
pub(crate) struct KnownField {
    pub name: FieldName,
    pub declared: Option<&'static Field>,
    pub secret: bool,
}

impl Database {
    pub(crate) fn known_table(&self, name: &str) -> Result<KnownTable<'_>> {
        let schema = schema::table(name);
        let spelling = match schema {
            Some(schema) => Some(schema.name),
            None => self.table(name).map(|table| table.name.as_str()),
        };
        match spelling {
            Some(name) => Ok(KnownTable {
                name,
                schema,
                database: self,
            }),
            None if name.is_empty() => Err(error!(Argument, "no table was named")),
            None => Err(unknown(
                format!("there is no table {}", quoted(name)),
                name,
                self.table_names(),
            )),
        }
    }

    fn table_names(&self) -> Vec<&str> {
        let imported = self
            .tables()
            .into_iter()
            .filter(|table| table.schema.is_none())
            .map(|table| &*table.name);
        schema::TABLES
            .iter()
            .map(|table| table.name)
            .chain(imported)
            .collect()
    }

    /// Describes one table, or every table if `table` is empty.
    pub fn describe(&self, table: &str) -> Result<Vec<TableInfo>> {
        let names = if table.is_empty() {
            self.table_names()
        } else {
            vec![table]
        };
        names
            .into_iter()
            .map(|name| Ok(self.known_table(name)?.describe()))
            .collect()
    }
}

impl KnownTable<'_> {
    pub fn field(&self, name: &str) -> Result<KnownField> {
        if let Some(field) = schema::field(self.schema, name) {
            return Ok(field.into());
        }
        let fields = self.fields();
        fields
            .iter()
            .find(|field| field.name.eq_ignore_ascii_case(name))
            .cloned()
            .ok_or_else(|| {
                let names = fields.iter().map(|field| field.name.as_ref()).collect();
                unknown(
                    format!("{} has no field {}", self.name, quoted(name)),
                    name,
                    names,
                )
            })
    }

    /// The declared fields in order, then by name the others that any record has.
    pub fn fields(&self) -> Vec<KnownField> {
        let mut others = BTreeMap::new();
        if let Some(table) = self.database.table(self.name) {
            for (name, _) in table.rows().flat_map(|(_, row)| &row.fields) {
                // The schema's fields borrow their names from it.
                if matches!(name, FieldName::Owned(_)) {
                    others.entry(name.to_ascii_lowercase()).or_insert(name);
                }
            }
        }
        let mut fields: Vec<_> = match self.schema {
            Some(schema) => schema.fields().map(KnownField::from).collect(),
            None => COMMON_FIELDS.iter().map(KnownField::from).collect(),
        };
        fields.extend(
            others
                .into_values()
                .map(|name| KnownField::named(self.schema, name)),
        );
        fields
    }

    pub fn require_template_support(&self) -> Result<()> {
        match self.schema {
            Some(schema) if !schema.takes_template => {
                Err(error!(NotSupported, "{} cannot have a template", self.name))
            }
            _ => Ok(()),
        }
    }

    fn describe(&self) -> TableInfo {
        build!(TableInfo {
            name: self.name.to_owned(),
            about: self
                .schema
                .map_or("Kept from an imported file", |schema| schema.about)
                .to_owned(),
            records: self.database.records(self.name).count() as u32,
            has_template: self.database.record(self.name, TEMPLATE_ID).is_some(),
            columns: self.fields().iter().map(KnownField::describe).collect(),
        })
    }
}

impl KnownField {
    /// The declared field with this spelling, or else an undeclared one.
    pub fn named(table: Option<&'static schema::Table>, name: &str) -> Self {
        let undeclared = || Self {
            name: name.to_owned().into(),
            declared: None,
            secret: schema::is_secret(None, name),
        };
        schema::field(table, name).map_or_else(undeclared, Self::from)
    }

    pub fn kind(&self) -> Kind {
        self.declared
            .map_or(Kind::Text(LONG_TEXT), |field| field.kind)
    }

    pub fn require_readable(&self, secrets: bool) -> Result<()> {
        if self.secret && !secrets {
            return Err(error!(
                PermissionDenied,
                "{} is secret: only an administrator who asks may read it", self.name
            ));
        }
        Ok(())
    }

    pub fn describe(&self) -> Column {
        let (kind, limit, link) = match self.kind() {
            Kind::Uint(largest) => (ColumnType::Uint, largest, ""),
            Kind::Bool => (ColumnType::Bool, 1, ""),
            Kind::Text(limit) => (ColumnType::Text, limit as u32, ""),
            Kind::TableName => (ColumnType::Text, MEDIUM_TEXT as u32, ""),
            Kind::Address => (ColumnType::Address, schema::SHORT_TEXT as u32, ""),
            Kind::Enum(_) => (ColumnType::Enum, u32::MAX, ""),
            Kind::Bearers => (ColumnType::Flags, u32::MAX, ""),
            Kind::Link(target) | Kind::TypedLink(target) => (ColumnType::Link, u32::MAX, target),
        };
        let mut column = build!(Column {
            name: self.name.to_string(),
            kind,
            limit,
            link: link.into(),
            secret: self.secret
        });
        if let Some(field) = self.declared {
            let words = field.kind.words().iter();
            column.words = words
                .map(|&(word, number)| {
                    build!(Word {
                        word: word.into(),
                        number
                    })
                })
                .collect();
            column.aliases = field.spellings().skip(1).map(String::from).collect();
            column.default = field.default.into();
            column.not_null = field.not_null;
            column.takes_effect = field.live;
            column.about = field.about.into();
        }
        column
    }
}

impl From<&'static Field> for KnownField {
    fn from(field: &'static Field) -> Self {
        Self {
            name: field.name.into(),
            declared: Some(field),
            secret: field.secret,
        }
    }
}

/// A client's text for a message, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 64;
    let more = if text.chars().nth(SHOWN).is_some() {
        "…"
    } else {
        ""
    };
    format!("\"{}{more}\"", text.chars().take(SHOWN).collect::<String>())
}

fn unknown(message: String, wanted: &str, names: Vec<&str>) -> Error {
    error!(NotFound, "{message}{}", did_you_mean(wanted, names))
}

/// The end of a message that suggests the nearest name, or nothing if none is near.
pub(crate) fn did_you_mean<'a>(wanted: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    // A Jaro-Winkler likeness, at which "modem" still suggests ModemBearer.
    const NEAR: f64 = 0.82;
    let wanted: String = wanted
        .chars()
        .take(schema::SHORT_TEXT)
        .flat_map(char::to_lowercase)
        .collect();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        // A name that is one keystroke away beats any other, however short it is.
        let bonus = if strsim::osa_distance(&wanted, &name) <= 1 {
            1.0
        } else {
            0.0
        };
        strsim::jaro_winkler(&wanted, &name) + bonus
    };
    let nearest = names
        .into_iter()
        .map(|name| (likeness(name), name))
        .min_by(|a, b| b.0.total_cmp(&a.0));
    match nearest {
        Some((likeness, name)) if likeness >= NEAR => format!("; did you mean {name}?"),
        _ => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_misses_get_a_suggestion() {
        let database = Database::new();
        let table = |name| database.known_table(name).err().unwrap().to_string();
        assert_eq!(table("IPA"), "there is no table \"IPA\"; did you mean IAP?");
        assert!(table("modem").ends_with("did you mean ModemBearer?"));
        assert_eq!(table("zzz"), "there is no table \"zzz\"");
        let field = database
            .known_table("lanservice")
            .unwrap()
            .field("IpAdress")
            .unwrap_err();
        assert_eq!(
            field.to_string(),
            "LANService has no field \"IpAdress\"; did you mean IpAddr?"
        );
    }
}
