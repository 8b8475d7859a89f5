//! Checked changes to single records.
//!
//! Only the fields that a change names are checked, so that a record imported with warnings can still be edited.

use comms_protocol::database::{Action, Assignment, Change};
use comms_protocol::{Result, error};

use crate::check::PREFERENCES;
use crate::columns::{KnownField, did_you_mean, quoted};
use crate::database::GLOBAL_SETTINGS;
use crate::link::{Key, Link, stored_link};
use crate::row::Row;
use crate::schema::{Field, Kind, MAX_RECORDS};
use crate::{Database, Record, TEMPLATE_ID, Value, ValueRef};

/// How many of the records that stand in the way of a deletion are named.
const NAMED_LINKERS: usize = 8;

impl Database {
    /// The id after the highest in a table, with the table's own spelling.
    pub fn next_id(&self, table: &str) -> Result<(&str, u32)> {
        let name = self.known_table(table)?.name;
        let next = self
            .table(name)
            .map_or(TEMPLATE_ID, |table| table.last_id())
            .checked_add(1);
        Ok((
            name,
            next.ok_or_else(|| error!(Overflow, "{name} has used up its record ids"))?,
        ))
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
            next.record(&table, id)
                .map_or(Ok(()), |record| validate(record, &written, change.action))?;
        }
        *self = next;
        Ok(id)
    }

    /// The row that a change starts from, if the change is allowed at all.
    fn starting_row(&self, change: &Change, table: &str, id: u32) -> Result<Row> {
        match (change.action, self.record(table, id)) {
            (Action::Insert, Some(record)) => Err(error!(AlreadyExists, "{record} already exists")),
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
            (Action::Update, None) if id == TEMPLATE_ID => self
                .known_table(table)?
                .require_template_support()
                .map(|()| Row::default()),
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
        let fields = assignments
            .iter()
            .map(|it| Ok((known.field(&it.field)?, &it.value)));
        let mut fields = fields.collect::<Result<Vec<_>>>()?;
        // A link can depend on the field that names its table.
        fields.sort_by_key(|(field, _)| field.kind().is_link());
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
            // Whoever types `DataBits=3` does not mean the word that is stored as 3. As text it is refused.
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
        let link = match Link::parse(text) {
            Link {
                table: Some(table), ..
            } if self.known_table(table).is_err() => Link {
                table: None,
                key: Key::Name(text),
            },
            Link {
                table: None,
                key: Key::Id(id),
            } => return Ok(Value::Uint(id)),
            link => link,
        };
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
        let id = match link.key {
            Key::Id(id) => id,
            Key::Tag(tag) => {
                let tagged = self
                    .records(table)
                    .find(|record| record.uint("Id") == Some(tag));
                tagged
                    .ok_or_else(|| error!(NotFound, "no {table} record has the Id {tag}"))?
                    .id()
            }
            Key::Name(name) => self
                .named(table, name)
                .map(|record| record.id())
                .ok_or_else(|| {
                    let near = did_you_mean(name, self.records(table).map(|record| record.name()));
                    error!(
                        NotFound,
                        "no {table} record is named {}{near}",
                        quoted(name)
                    )
                })?,
        };
        if let Kind::TypedLink(kind) = field.kind {
            row.set(kind.into(), table.into());
        }
        stored_link(field, table, id)
            .ok_or_else(|| error!(Argument, "{} cannot link to {table}", field.name))
    }

    fn refuse_if_linked(&self, table: &str, id: u32) -> Result<()> {
        let Some(target) = self.record(table, id).filter(|_| id != TEMPLATE_ID) else {
            return Ok(());
        };
        let mut linkers = Vec::new();
        for owner in self.tables() {
            let fields = owner.schema.into_iter().flat_map(|schema| schema.fields());
            for field in fields.filter(|field| field.kind.is_link()) {
                let links_here = |record: &Record<'_>| {
                    record
                        .link_target(field.name)
                        .is_some_and(|(_, linked)| linked == id)
                        && record
                            .link(field.name)
                            .is_some_and(|linked| linked.table() == table)
                        && (record.table(), record.id()) != (table, id)
                };
                linkers.extend(
                    self.rows_of(owner)
                        .filter(links_here)
                        .map(|record| (record, field.name)),
                );
            }
        }
        let mut names: Vec<_> = linkers
            .iter()
            .take(NAMED_LINKERS)
            .map(|(it, field)| format!("{field} of {it}"))
            .collect();
        names.extend(
            (linkers.len() > NAMED_LINKERS)
                .then(|| format!("and {} more", linkers.len() - NAMED_LINKERS)),
        );
        if names.is_empty() {
            Ok(())
        } else {
            Err(error!(
                InUse,
                "{target} is linked to by {}",
                names.join(", ")
            ))
        }
    }
}

pub(crate) fn missing_record(table: &str, id: u32) -> comms_protocol::Error {
    match id {
        TEMPLATE_ID => error!(NotFound, "{table} has no template"),
        id => error!(NotFound, "there is no {table} {id}"),
    }
}

fn validate(record: Record<'_>, written: &[&'static Field], action: Action) -> Result<()> {
    let was_written = |name: &str| written.iter().any(|field| field.name == name);
    for field in record
        .table
        .schema
        .map_or(written.to_vec(), |schema| schema.fields().collect())
    {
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
    let Some(rank) = record
        .rank()
        .filter(|_| was_written("Ranking") || was_written("Direction"))
    else {
        return Ok(());
    };
    if record.word("Direction") == Some("INCOMING") && rank.1 > 1 {
        return Err(error!(
            Overflow,
            "{record}: the Ranking of an incoming preference is 0 or 1"
        ));
    }
    let mut others = record
        .database
        .records(PREFERENCES)
        .filter(|other| other.id() != record.id());
    match others.find(|other| other.rank() == Some(rank)) {
        Some(other) => Err(error!(AlreadyExists, "{}", record.rank_clash(&other))),
        None => Ok(()),
    }
}
