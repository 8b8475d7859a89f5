//! How two snapshots differ: by table for change events, and in words for people.

use std::collections::BTreeSet;

use crate::table::Table;
use crate::{Database, Record};

/// A description lists this many differences, so that its size has a limit.
const MAX_LINES: usize = 1000;
/// A longer value, such as a login script, is cut short.
const SHOWN_CHARACTERS: usize = 64;

/// A record that is new, gone or not the same.
pub(crate) struct Difference<'a> {
    pub old: Option<Record<'a>>,
    pub new: Option<Record<'a>>,
}

impl Database {
    /// The records that `newer` lacks, and then those that it adds or changes. The cost grows with
    /// the differences only, as long as one snapshot was made from the other.
    pub(crate) fn differences<'a>(
        &'a self,
        newer: &'a Self,
    ) -> impl Iterator<Item = Difference<'a>> {
        let removed = self
            .records_not_in(newer)
            .filter(|(_, new)| new.is_none())
            .map(|(old, _)| Difference {
                old: Some(old),
                new: None,
            });
        let written = newer.records_not_in(self).map(|(new, old)| Difference {
            old,
            new: Some(new),
        });
        removed.chain(written)
    }

    /// Each record that `other` lacks or has otherwise, with its counterpart there.
    fn records_not_in<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (Record<'a>, Option<Record<'a>>)> {
        self.tables().into_iter().flat_map(move |table| {
            // The store's keys hold a table's name as it is spelt, so another spelling is another
            // table.
            let theirs = other.table(&table.name).filter(|it| it.name == table.name);
            table.rows_not_in(theirs).map(move |(id, row)| {
                let counterpart = |it: &'a Table| Some(Record::new(other, it, id, it.get(id)?));
                (
                    Record::new(self, table, id, row),
                    theirs.and_then(counterpart),
                )
            })
        })
    }

    /// The names of the tables that differ in `newer`.
    pub fn changed_tables(&self, newer: &Self) -> Vec<String> {
        let mut tables = Vec::<String>::new();
        for difference in self.differences(newer) {
            if let Some(record) = difference.new.or(difference.old)
                && !tables.iter().any(|table| table == record.table())
            {
                tables.push(record.table().to_owned());
            }
        }
        tables
    }

    /// What differs in `newer`, a line for each record that comes or goes and for each field that
    /// changes. Secrets are not shown.
    pub fn changes_to(&self, newer: &Self) -> Vec<String> {
        let mut lines = Vec::new();
        for Difference { old, new } in self.differences(newer) {
            match (old, new) {
                (Some(old), Some(new)) => describe_record(old, new, &mut lines),
                (Some(old), None) => lines.push(format!("{old} is removed")),
                (None, Some(new)) => lines.push(format!("{new} is added")),
                (None, None) => {}
            }
            if lines.len() > MAX_LINES {
                lines.truncate(MAX_LINES);
                lines.push("and more".to_owned());
                break;
            }
        }
        lines
    }
}

fn describe_record(old: Record<'_>, new: Record<'_>, lines: &mut Vec<String>) {
    let mut seen = BTreeSet::new();
    for (field, _) in new.row.values().chain(old.row.values()) {
        if !seen.insert(field.to_ascii_lowercase()) {
            continue;
        }
        let was = own_text(old, field);
        let is = own_text(new, field);
        if was != is {
            lines.push(format!(
                "{new}: {}",
                field_change(field, was, is, new.is_secret(field))
            ));
        }
    }
    for (attribute, was, is) in [
        ("hidden", old.is_hidden(), new.is_hidden()),
        ("read-only", old.is_read_only(), new.is_read_only()),
    ] {
        if was != is {
            let now = if is { "now" } else { "no longer" };
            lines.push(format!("{new} is {now} {attribute}"));
        }
    }
}

/// A field's text, unless it comes from the template or a default.
fn own_text(record: Record<'_>, field: &str) -> Option<String> {
    record.row.get(field)?;
    record.formatted(field)
}

/// Words the change of one field, such as `Device = eth1 (was eth0)`.
pub(crate) fn field_change(
    field: &str,
    old: Option<String>,
    new: Option<String>,
    secret: bool,
) -> String {
    let shown = |value: String| match value.char_indices().nth(SHOWN_CHARACTERS) {
        _ if secret => "(secret)".to_owned(),
        Some((cut, _)) => format!("{}…", &value[..cut]),
        None => value,
    };
    match (old.map(shown), new.map(shown)) {
        (Some(old), Some(new)) => format!("{field} = {new} (was {old})"),
        (None, Some(new)) => format!("{field} = {new} (added)"),
        (Some(old), None) => format!("{field} = {old} (removed)"),
        (None, None) => format!("{field} is not set"),
    }
}
