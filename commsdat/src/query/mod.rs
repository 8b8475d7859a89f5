//! Selects records for clients.
//!
//! `tokens` splits the SQL, `sql` parses it, and `filter` tests and sorts the records.

mod filter;
mod sql;
mod tokens;

use comms_protocol::database::{Cell, Query, Row, Rows};
use comms_protocol::{Result, error};
use filter::{Comparison, Condition, Operand};
use sql::Statement;

use crate::columns::{KnownField, did_you_mean, quoted};
use crate::edit::missing_record;
use crate::schema::Kind;
use crate::{Database, Record, TEMPLATE_ID, Value, ValueRef};

impl Database {
    /// Runs a query. Conditions see what a client would read: values from the template and defaults
    /// too.
    pub fn query(&self, query: &Query) -> Result<Rows> {
        let Statement {
            table,
            columns,
            condition,
            order,
        } = sql::parse(self, query)?;
        let mut conditions = Vec::from_iter(condition);
        for wanted in &query.equal {
            let field = table.field(&wanted.field)?;
            field.require_readable(query.secrets)?;
            conditions.push(match ValueRef::of(&wanted.value) {
                None => Condition::IsNull(Operand::Field(field)),
                Some(value) => Condition::compare(
                    Operand::Field(field),
                    Comparison::Equal,
                    Operand::Literal(value.into()),
                )?,
            });
        }
        let mut records: Vec<_> = match query.id {
            Some(TEMPLATE_ID) => match self.record(table.name, TEMPLATE_ID) {
                Some(template) => vec![template],
                None => {
                    table.require_template_support()?;
                    Vec::new()
                }
            },
            Some(id) => vec![
                self.record(table.name, id)
                    .ok_or_else(|| missing_record(table.name, id))?,
            ],
            None => self
                .records(table.name)
                .filter(|record| query.show_hidden || !record.is_hidden())
                .collect(),
        };
        records.retain(|record| {
            conditions
                .iter()
                .all(|condition| condition.holds(record) == Some(true))
        });
        filter::sort(&mut records, &order);
        let columns = columns.unwrap_or_else(|| table.fields());
        Ok(Rows {
            table: table.name.to_owned(),
            columns: columns.iter().map(KnownField::describe).collect(),
            rows: records
                .iter()
                .map(|record| row(record, &columns, query.secrets))
                .collect(),
        })
    }

    /// One field of one record, from the template or the default if it is null. Takes the same time
    /// in any database.
    pub fn read_field(&self, table: &str, id: u32, field: &str, secrets: bool) -> Result<Value> {
        let Some(record) = self.record(table, id) else {
            return Err(missing_record(self.known_table(table)?.name, id));
        };
        let field = KnownField::named(record.table.schema, field);
        let value = record.lookup(field.declared, &field.name);
        if field.declared.is_none() && value.is_none() {
            let own = record.row.values().map(|(name, _)| name);
            let names = record.schema_fields().map(|field| field.name);
            let near = did_you_mean(&field.name, names.chain(own));
            return Err(error!(
                NotFound,
                "{record} has no field {}{near}",
                quoted(&field.name)
            ));
        }
        field.require_readable(secrets)?;
        Ok(value.into())
    }
}

fn row(record: &Record<'_>, columns: &[KnownField], secrets: bool) -> Row {
    let cells = (0..).zip(columns).filter_map(|(column, field)| {
        let value = record.lookup(field.declared, &field.name)?;
        let word = match (field.kind(), value) {
            (kind @ (Kind::Enum(_) | Kind::Bearers), ValueRef::Uint(_)) => kind.format(value),
            _ => String::new(),
        };
        let value = if field.secret && !secrets {
            Value::Withheld
        } else {
            value.into()
        };
        Some(Cell {
            column,
            value,
            inherited: record.row.get(&field.name).is_none(),
            word,
        })
    });
    Row {
        id: record.id(),
        hidden: record.is_hidden(),
        read_only: record.is_read_only(),
        cells: cells.collect(),
        declared: record.is_declared(),
    }
}
