//! The ways in which files and people write a link.

use crate::schema::{self, Field, Kind, parse_number};
use crate::{Database, Value};

/// How a link picks its record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key<'a> {
    /// `3` or `Table.3`. `Table.-1` is 0, for none.
    Id(u32),
    /// `Link.Table.3`: the record with `Id=3`.
    Tag(u32),
    /// `Table.Office`, or just `Office`.
    Name(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Link<'a> {
    pub table: Option<&'a str>,
    pub key: Key<'a>,
}

impl<'a> Link<'a> {
    pub fn parse(text: &'a str) -> Self {
        let Some((table, rest)) = text.split_once('.') else {
            return Self {
                table: None,
                key: parse_number(text).map_or(Key::Name(text), Key::Id),
            };
        };
        if table.eq_ignore_ascii_case("Link")
            && let Some((table, tag)) = rest.split_once('.')
            && let Some(tag) = parse_number(tag.trim())
        {
            return Self {
                table: Some(table),
                key: Key::Tag(tag),
            };
        }
        let key = match parse_number(rest.trim()) {
            Some(u32::MAX) => Key::Id(0),
            Some(id) => Key::Id(id),
            None => Key::Name(rest),
        };
        Self {
            table: Some(table),
            key,
        }
    }
}

/// The name under which a table is, or would be, stored.
pub(crate) fn table_name<'a>(database: &'a Database, name: &'a str) -> &'a str {
    if let Some(known) = schema::table(name) {
        return known.name;
    }
    database.table(name).map_or(name, |table| &table.name)
}

/// What a field stores for a link to this record, unless it cannot lead to that table.
pub(crate) fn stored_link(field: &Field, table: &str, id: u32) -> Option<Value> {
    match field.kind {
        Kind::Link(usual) if usual != table && id != 0 => field
            .any_table
            .then(|| Value::Text(format!("{table}.{id}"))),
        _ => Some(Value::Uint(id)),
    }
}
