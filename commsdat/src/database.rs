//! A snapshot of the whole database.

use std::sync::Arc;

use comms_protocol::sort;

use crate::row::Row;
use crate::schema::{self, GLOBAL_SETTINGS};
use crate::table::Table;
use crate::{Record, TEMPLATE_ID};

/// Every record at one moment. A clone shares the records and is not affected by later changes.
///
/// Tables are named as in cfg or XML files, in any letter case. A table that does not exist has no
/// records.
#[derive(Clone, Debug, Default)]
pub struct Database {
    pub(crate) tables: Arc<Vec<Arc<Table>>>,
}

impl Database {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds or replaces a record without checking it, to build a database in a test. Values are
    /// spelt as in cfg files.
    ///
    /// # Panics
    /// If the schema does not have the table or a field.
    #[must_use]
    pub fn with(mut self, table: &str, id: u32, fields: &[(&str, &str)]) -> Self {
        let schema = schema::table(table).unwrap_or_else(|| panic!("there is no table {table}"));
        let mut row = Row::default();
        for (name, text) in fields {
            let field = schema
                .field(name)
                .unwrap_or_else(|| panic!("{table} has no field {name}"));
            row.set(field.name.into(), field.kind.parse(text));
        }
        self.table_mut(table).insert(id, row);
        self
    }

    /// The records of a table by id, hidden ones included, without the template.
    pub fn records<'a>(&'a self, table: &str) -> impl Iterator<Item = Record<'a>> + use<'a> {
        let records = self
            .table(table)
            .into_iter()
            .flat_map(|table| self.rows_of(table));
        records.filter(|record| record.id() != TEMPLATE_ID)
    }

    /// A record by its id. [`TEMPLATE_ID`] gives the template.
    pub fn record(&self, table: &str, id: u32) -> Option<Record<'_>> {
        let table = self.table(table)?;
        Some(Record::new(self, table, id, table.get(id)?))
    }

    /// The first record with this name, or else the first whose name differs only in letter case.
    pub fn named(&self, table: &str, name: &str) -> Option<Record<'_>> {
        let exact = self.records(table).find(|record| record.name() == name);
        exact.or_else(|| {
            self.records(table)
                .find(|record| record.name().eq_ignore_ascii_case(name))
        })
    }

    /// The global settings. Where there is no such record, one that has only the template's values
    /// and the defaults.
    pub fn globals(&self) -> Record<'_> {
        self.records(GLOBAL_SETTINGS)
            .next()
            .unwrap_or_else(|| Record::blank_globals(self))
    }

    /// Whether a clone exists, so that dropping this one frees nothing.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.tables) > 1
    }

    /// The number of records and templates.
    pub fn size(&self) -> usize {
        self.tables.iter().map(|table| table.len()).sum()
    }

    /// The tables that have rows: the schema's in its order, then the others by name.
    pub(crate) fn tables(&self) -> Vec<&Table> {
        let mut tables: Vec<_> = self
            .tables
            .iter()
            .map(Arc::as_ref)
            .filter(|table| table.len() > 0)
            .collect();
        sort::by_key(&mut tables, |table| {
            let known = schema::TABLES
                .iter()
                .position(|known| known.name == table.name);
            (known.unwrap_or(usize::MAX), table.name.to_ascii_lowercase())
        });
        tables
    }

    /// Every record and template.
    pub(crate) fn everything(&self) -> impl Iterator<Item = Record<'_>> {
        self.tables()
            .into_iter()
            .flat_map(|table| self.rows_of(table))
    }

    /// Each other record that links to this one, with the field that does.
    pub(crate) fn links_to(&self, table: &str, id: u32) -> Vec<(Record<'_>, &'static str)> {
        let is_target = |record: Record<'_>| record.id() == id && record.table() == table;
        let mut links = Vec::new();
        for owner in self.tables() {
            let fields = owner.schema.into_iter().flat_map(|schema| schema.fields());
            for field in fields.filter(|field| field.kind.is_link()) {
                for record in self.rows_of(owner) {
                    // Comparing the id first saves looking up most links.
                    let has_id = record
                        .link_target(field.name)
                        .is_some_and(|(_, to)| to == id);
                    if has_id
                        && record.link(field.name).is_some_and(is_target)
                        && !is_target(record)
                    {
                        links.push((record, field.name));
                    }
                }
            }
        }
        links
    }

    pub(crate) fn rows_of<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = Record<'a>> {
        table
            .rows()
            .map(move |(id, row)| Record::new(self, table, id, row))
    }

    pub(crate) fn table(&self, name: &str) -> Option<&Table> {
        self.position(name).map(|index| self.tables[index].as_ref())
    }

    /// The table, made empty if it does not exist.
    pub(crate) fn table_mut(&mut self, name: &str) -> &mut Table {
        let position = self.position(name);
        let tables = Arc::make_mut(&mut self.tables);
        let index = position.unwrap_or(tables.len());
        if position.is_none() {
            tables.push(Arc::new(Table::new(name)));
        }
        Arc::make_mut(&mut tables[index])
    }

    /// Finds a table by the quickest spelling first: as it is stored, then in any letter case and
    /// with or without `Table`, then by its XML name.
    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        let find = |name: &str| {
            let stem = schema::stem(name);
            self.tables
                .iter()
                .position(|table| schema::stem(&table.name).eq_ignore_ascii_case(stem))
        };
        let as_spelt = self.tables.iter().position(|table| table.name == name);
        as_spelt
            .or_else(|| find(name))
            .or_else(|| find(schema::table(name)?.name))
    }
}
