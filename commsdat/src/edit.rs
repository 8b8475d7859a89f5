//! Checked changes to single records.
//!
//! Only the fields that a change names are checked, so that a record imported with warnings can
//! still be edited.

use comms_protocol::database::{Action, Assignment, Change};
use comms_protocol::{Result, error, sort};

use crate::columns::{KnownField, did_you_mean, quoted};
use crate::link::{Key, Link, stored_link};
use crate::row::Row;
use crate::schema::{Field, GLOBAL_SETTINGS, Kind, MAX_RECORDS, PREFERENCES};
use crate::{Database, Record, TEMPLATE_ID, Value, ValueRef};

/// How many of the records that stand in the way of a deletion are named.
const LINKS_NAMED: usize = 8;

impl Database {
    /// The id after the highest in a table, with the table's own spelling.
    pub fn next_id(&self, table: &str) -> Result<(&str, u32)> {
        let name = self.known_table(table)?.name;
        let last = self
            .table(name)
            .map_or(TEMPLATE_ID, |table| table.last_id());
        match last.checked_add(1) {
            Some(next) => Ok((name, next)),
            None => Err(error!(Overflow, "{name} has used up its record ids")),
        }
    }

    /// Makes a change and returns the id of its record. On failure nothing has changed.
    pub fn apply(&mut self, change: &Change) -> Result<u32> {
        let table = self.known_table(&change.table)?.name.to_owned();
        let id = match (change.action, change.id) {
            (Action::Insert, 0) => self.next_id(&table)?.1,
            (_, id) => id,
        };
        let mut row = self.starting_row(change, &table, id)?;
        let mut next = self.clone();
        if change.action == Action::Delete {
            self.refuse_if_linked(&table, id)?;
            next.table_mut(&table).remove(id);
        } else {
            let written = self.assign(&table, &mut row, &change.fields)?;
            row.hidden = change.hidden.unwrap_or(row.hidden) && id != TEMPLATE_ID;
            row.read_only = change.read_only.unwrap_or(row.read_only);
            row.name_if_unnamed(id);
            next.table_mut(&table).insert(id, row);
            if let Some(record) = next.record(&table, id) {
                check_fields(record, &written, change.action)?;
                check_rank(record, &written)?;
            }
        }
        *self = next;
        Ok(id)
    }

    /// The row that a change starts from, if the change is allowed at all.
    fn starting_row(&self, change: &Change, table: &str, id: u32) -> Result<Row> {
        match (change.action, self.record(table, id)) {
            (Action::Insert, Some(record)) => Err(error!(AlreadyExists, "{record} already exists")),
            (_, Some(record)) if record.is_declared() => Err(error!(
                AccessDenied,
                "{record} is declared in the settings file, and so is read-only; change it there"
            )),
            (_, Some(record)) if record.is_read_only() && !change.force => {
                Err(error!(AccessDenied, "{record} is read-only"))
            }
            (_, Some(record)) => Ok(record.row.clone()),
            (Action::Insert, None)
                if table == GLOBAL_SETTINGS && self.records(table).next().is_some() =>
            {
                Err(error!(
                    Overflow,
                    "{table} holds only one record; change that one"
                ))
            }
            (Action::Insert, None) if self.size() >= MAX_RECORDS => Err(error!(
                Overflow,
                "the database holds its limit of {MAX_RECORDS} records"
            )),
            (Action::Insert, None) => Ok(Row::default()),
            (Action::Update, None) if id == TEMPLATE_ID => {
                self.known_table(table)?.require_template_support()?;
                Ok(Row::default())
            }
            (_, None) => Err(missing_record(table, id)),
        }
    }

    /// Writes values into a row, and returns the declared fields that it wrote.
    fn assign(
        &self,
        table: &str,
        row: &mut Row,
        assignments: &[Assignment],
    ) -> Result<Vec<&'static Field>> {
        let known = self.known_table(table)?;
        let mut fields = Vec::new();
        for assignment in assignments {
            fields.push((known.field(&assignment.field)?, &assignment.value));
        }
        // A link can depend on the field that names its table.
        sort::by_key(&mut fields, |(field, _)| field.kind().is_link());
        for (field, value) in &fields {
            let value = match (field.declared, value) {
                (Some(link), Value::Text(text)) if link.kind.is_link() && !text.is_empty() => {
                    self.follow(table, row, link, text.trim())?
                }
                _ => self.convert(field, value)?,
            };
            row.set(field.name.clone(), value);
        }
        Ok(fields
            .iter()
            .filter_map(|(field, _)| field.declared)
            .collect())
    }

    fn convert(&self, field: &KnownField, value: &Value) -> Result<Value> {
        let name = &field.name;
        match (field.kind(), ValueRef::of(value)) {
            _ if *value == Value::Withheld => Err(error!(
                Argument,
                "{name} cannot be set to a withheld secret"
            )),
            (_, None) => Ok(Value::Null),
            (_, Some(ValueRef::Text(text))) if text.contains('\0') => {
                Err(error!(Argument, "{name} cannot hold a NUL"))
            }
            (Kind::TableName, Some(ValueRef::Text(text))) => {
                Ok(self.known_table(text.trim())?.name.into())
            }
            (kind, Some(value)) if field.declared.is_none() => {
                match kind.objection(ValueRef::Text(&value.to_string())) {
                    Some(why) => Err(error!(Overflow, "{name} {why}")),
                    None => Ok(value.to_string().into()),
                }
            }
            // Whoever types `DataBits=3` does not mean the word that is stored as 3. As text it is
            // refused.
            (kind, Some(ValueRef::Text(text))) if kind.resembles_a_word(text) => Ok(text.into()),
            (kind, Some(ValueRef::Text(text))) => Ok(kind.parse(text)),
            (kind, Some(ValueRef::Uint(number)))
                if kind.word(number).is_none()
                    && kind
                        .words()
                        .iter()
                        .any(|(word, _)| word.parse() == Ok(number)) =>
            {
                Err(error!(
                    Argument,
                    "an integer in {name} is a word's number; give the word \"{number}\" as text"
                ))
            }
            (Kind::Bool, Some(ValueRef::Uint(number @ (0 | 1)))) => Ok(Value::Bool(number == 1)),
            (_, Some(value)) => Ok(value.into()),
        }
    }

    /// The stored form of a link that is written as text. A typed link's table is noted in `row`.
    fn follow(&self, owner: &str, row: &mut Row, field: &Field, text: &str) -> Result<Value> {
        let mut link = Link::parse(text);
        // What comes before the dot is no table, so the dot is part of a record's name.
        if link
            .table
            .is_some_and(|table| self.known_table(table).is_err())
        {
            link = Link {
                table: None,
                key: Key::Name(text),
            };
        }
        if let (None, Key::Id(id)) = (link.table, link.key) {
            return Ok(Value::Uint(id));
        }
        let table = match (link.table, field.kind) {
            (Some(table), _) | (None, Kind::Link(table)) => Some(table),
            (None, Kind::TypedLink(kind)) => row
                .get(kind)
                .and_then(ValueRef::text)
                .or_else(|| self.record(owner, TEMPLATE_ID)?.text(kind)),
            _ => None,
        };
        let table = table.ok_or_else(|| {
            error!(
                Argument,
                "{} needs a table: write it as Table.name", field.name
            )
        })?;
        let table = self.known_table(table)?.name;
        let id = self.linked_id(table, link.key)?;
        if let Kind::TypedLink(kind) = field.kind {
            row.set(kind.into(), table.into());
        }
        stored_link(field, table, id)
            .ok_or_else(|| error!(Argument, "{} cannot link to {table}", field.name))
    }

    fn linked_id(&self, table: &str, key: Key<'_>) -> Result<u32> {
        match key {
            Key::Id(id) => Ok(id),
            Key::Tag(tag) => match self.records(table).find(|it| it.uint("Id") == Some(tag)) {
                Some(record) => Ok(record.id()),
                None => Err(error!(NotFound, "no {table} record has the Id {tag}")),
            },
            Key::Name(name) => match self.named(table, name) {
                Some(record) => Ok(record.id()),
                None => {
                    let near = did_you_mean(name, self.records(table).map(|it| it.name()));
                    Err(error!(
                        NotFound,
                        "no {table} record is named {}{near}",
                        quoted(name)
                    ))
                }
            },
        }
    }

    fn refuse_if_linked(&self, table: &str, id: u32) -> Result<()> {
        let Some(target) = self.record(table, id).filter(|_| id != TEMPLATE_ID) else {
            return Ok(());
        };
        let links = self.links_to(table, id);
        if links.is_empty() {
            return Ok(());
        }
        let mut names: Vec<_> = links
            .iter()
            .take(LINKS_NAMED)
            .map(|(record, field)| format!("{field} of {record}"))
            .collect();
        if links.len() > LINKS_NAMED {
            names.push(format!("and {} more", links.len() - LINKS_NAMED));
        }
        Err(error!(
            InUse,
            "{target} is linked to by {}",
            names.join(", ")
        ))
    }
}

pub(crate) fn missing_record(table: &str, id: u32) -> comms_protocol::Error {
    match id {
        TEMPLATE_ID => error!(NotFound, "{table} has no template"),
        id => error!(NotFound, "there is no {table} {id}"),
    }
}

fn check_fields(record: Record<'_>, written: &[&'static Field], action: Action) -> Result<()> {
    let was_written = |name: &str| written.iter().any(|field| field.name == name);
    let fields = match record.table.schema {
        Some(schema) => schema.fields().collect(),
        None => written.to_vec(),
    };
    for field in fields {
        let changed = was_written(field.name)
            || matches!(field.kind, Kind::TypedLink(kind) if was_written(kind));
        if changed && let Some(fault) = record.fault(field) {
            return Err(fault);
        }
        if (changed || action == Action::Insert) && record.lacks(field) {
            return Err(error!(
                Argument,
                "{record}: {} must have a value", field.name
            ));
        }
    }
    Ok(())
}

fn check_rank(record: Record<'_>, written: &[&'static Field]) -> Result<()> {
    let was_written = written
        .iter()
        .any(|field| matches!(field.name, "Ranking" | "Direction"));
    let Some(rank) = record.rank().filter(|_| was_written) else {
        return Ok(());
    };
    if record.word("Direction") == Some("INCOMING") && record.uint("Ranking") > Some(1) {
        return Err(error!(
            Overflow,
            "{record}: the Ranking of an incoming preference is 0 or 1"
        ));
    }
    // A clash with a declared preference is no fault of the stored one. It is settled later.
    for other in record.database.records(PREFERENCES) {
        if other.id() != record.id() && !other.is_declared() && other.rank() == Some(rank) {
            return Err(error!(AlreadyExists, "{}", record.rank_clash(&other)));
        }
    }
    Ok(())
}
