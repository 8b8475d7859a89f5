//! Turns the links of a file into record ids, once all its records are in place.

use std::collections::{HashMap, HashSet};

use super::document::{Warnings, before_comment, is_name};
use super::element_id;
use crate::link::{Key, Link, stored_link, table_name};
use crate::schema::{Field, Kind};
use crate::{Database, Record, TEMPLATE_ID, Value, ValueRef};

/// A link field that still holds what the file wrote.
pub(super) struct PendingLink {
    pub owner: &'static str,
    pub id: u32,
    pub field: &'static Field,
    pub line: u32,
}

#[derive(Default)]
pub(super) struct Links {
    pub pending: Vec<PendingLink>,
    /// For each table, the file's id and the stored id of each record, in the file's order.
    placed: HashMap<String, Vec<(u32, u32)>>,
    indexes: HashMap<String, Index>,
}

/// The records of one table by all that a link can say. The file's own records come before those
/// already there.
#[derive(Default)]
struct Index {
    ids: HashMap<u32, u32>,
    tags: HashMap<u32, u32>,
    names: HashMap<String, u32>,
    loose_names: HashMap<String, u32>,
}

impl Links {
    pub fn place(&mut self, table: &str, file_id: u32, id: u32) {
        match self.placed.get_mut(table) {
            Some(placed) => placed.push((file_id, id)),
            None => {
                self.placed.insert(table.to_owned(), vec![(file_id, id)]);
            }
        }
    }

    /// A link that leads nowhere stays as it was written.
    pub fn resolve(&mut self, database: &mut Database, warnings: &mut Warnings) {
        // Only links change, so lookups can use the records as they were.
        let before = database.clone();
        let mut seen = HashSet::new();
        for link in std::mem::take(&mut self.pending) {
            let PendingLink {
                owner,
                id,
                field,
                line,
            } = link;
            // Records that were merged into one can each have brought the same field.
            if !seen.insert((owner, id, field.name)) {
                continue;
            }
            let Some(record) = before.record(owner, id) else {
                continue;
            };
            let cleared = |why: &str| {
                warnings.add(
                    line,
                    format_args!("{record}: {} {why}; it is set to 0", field.name),
                )
            };
            let Some((table, value)) = self.follow(&record, field, cleared) else {
                continue;
            };
            if record.row.get(field.name) != ValueRef::of(&value) {
                set(database, owner, id, field.name, value);
            }
            if let Kind::TypedLink(table_field) = field.kind
                && record.text(table_field) != Some(table)
            {
                set(database, owner, id, table_field, table.into());
            }
        }
    }

    /// The table that a link names, and what its field should hold. `cleared` is told why a link
    /// cannot be kept.
    fn follow<'a>(
        &mut self,
        record: &Record<'a>,
        field: &'static Field,
        cleared: impl FnOnce(&str),
    ) -> Option<(&'a str, Value)> {
        let written = record.row.get(field.name)?;
        let readings = match written {
            ValueRef::Uint(id) => [
                Some(Link {
                    table: None,
                    key: Key::Id(id),
                }),
                None,
            ],
            // A # may be part of a name, or start a comment.
            ValueRef::Text(text) => [
                Some(Link::parse(text)),
                before_comment(text).map(Link::parse),
            ],
            ValueRef::Bool(_) => return None,
        };
        let mut dangling = None;
        for link in readings.into_iter().flatten() {
            let table = match (link.table, field.kind) {
                (Some(table), _) if !is_name(table) => return dangling,
                (Some(table), _) | (None, Kind::Link(table)) => table,
                (None, Kind::TypedLink(name)) => record.text(name)?,
                _ => return None,
            };
            let table = table_name(record.database, table);
            let stored =
                |table, id| stored_link(field, table, id).unwrap_or_else(|| written.into());
            let (table, id) = match (self.find(record.database, table, link), link.key) {
                (Some(TEMPLATE_ID), Key::Name(_)) => {
                    cleared("names a template, and a link can lead only to a record");
                    (table, 0)
                }
                (Some(id), _) => (table, id),
                // Appending has given this id to a record that the file knows by another.
                (None, Key::Id(id)) if record.database.record(table, id).is_some() => {
                    cleared(&format!(
                        "links to {table} {id}, which neither the file nor the database had"
                    ));
                    (table, 0)
                }
                (None, Key::Id(id)) => self
                    .find_element(record.database, field, table, id)
                    .unwrap_or((table, id)),
                _ => {
                    dangling = dangling.or(Some((table, written.into())));
                    continue;
                }
            };
            return Some((table, stored(table, id)));
        }
        dangling
    }

    /// The record that a number leads to as an element id, if the field can link there.
    fn find_element(
        &mut self,
        database: &Database,
        field: &Field,
        usual: &str,
        number: u32,
    ) -> Option<(&'static str, u32)> {
        let (table, id) =
            element_id::split(number).filter(|(table, _)| *table == usual || field.any_table)?;
        let link = Link {
            table: Some(table),
            key: Key::Id(id),
        };
        Some((table, self.find(database, table, link)?))
    }

    fn find(&mut self, database: &Database, table: &str, link: Link<'_>) -> Option<u32> {
        database.table(table)?;
        if !self.indexes.contains_key(table) {
            let placed = self.placed.get(table).map_or(&[][..], Vec::as_slice);
            self.indexes
                .insert(table.to_owned(), Index::new(database, table, placed));
        }
        let index = self.indexes.get(table)?;
        let named = |name: &str| {
            index
                .names
                .get(name)
                .or_else(|| index.loose_names.get(&loose(name)))
        };
        match link.key {
            Key::Id(TEMPLATE_ID) => Some(&TEMPLATE_ID),
            // Real files give a tier or an access point by its bare tag.
            Key::Id(id)
                if link.table.is_none() && matches!(table, "TierTable" | "AccessPointTable") =>
            {
                index.ids.get(&id).or_else(|| index.tags.get(&id))
            }
            Key::Id(id) => index
                .ids
                .get(&id)
                .or_else(|| named(&id.to_string()).filter(|_| link.table.is_some())),
            Key::Tag(tag) => index.tags.get(&tag),
            Key::Name(name) => named(name),
        }
        .copied()
    }
}

impl Index {
    fn new(database: &Database, table: &str, placed: &[(u32, u32)]) -> Self {
        let mut index = Self::default();
        let mut ids: Vec<_> = placed
            .iter()
            .copied()
            .filter(|(_, id)| *id != TEMPLATE_ID)
            .collect();
        let from_file: HashSet<_> = placed.iter().map(|(_, id)| *id).collect();
        for record in database
            .records(table)
            .filter(|it| !from_file.contains(&it.id()))
        {
            ids.push((record.id(), record.id()));
        }
        ids.push((TEMPLATE_ID, TEMPLATE_ID));
        for (known_as, id) in ids {
            let Some(record) = database.record(table, id) else {
                continue;
            };
            index.ids.entry(known_as).or_insert(id);
            index.names.entry(record.name().to_owned()).or_insert(id);
            index.loose_names.entry(loose(record.name())).or_insert(id);
            if let Some(tag) = record.row.get("Id").and_then(ValueRef::uint) {
                index.tags.entry(tag).or_insert(id);
            }
        }
        index
    }
}

fn set(database: &mut Database, table: &str, id: u32, field: &'static str, value: Value) {
    if let Some(row) = database.table_mut(table).get_mut(id) {
        row.set(field.into(), value);
    }
}

/// A name without regard to letter case or to the kind and number of its spaces.
fn loose(name: &str) -> String {
    name.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}
