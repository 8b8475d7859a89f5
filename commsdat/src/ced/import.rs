//! Turns the blocks of a file into records.

use std::collections::{HashMap, HashSet};

use comms_protocol::database::{Format, ImportReport, MAX_FILE_BYTES};
use comms_protocol::{Result, build, error};

use super::document::{Block, Entry, Warnings, before_comment};
use super::escape::unescape;
use super::links::{Links, PendingLink};
use super::{cfg, encoding, xml};
use crate::check::PREFERENCES;
use crate::columns::{KnownField, did_you_mean};
use crate::database::GLOBAL_SETTINGS;
use crate::row::Row;
use crate::schema::{self, Kind, MAX_RECORDS, parse_number};
use crate::{Database, TEMPLATE_ID, Value, ValueRef};

const MAX_TABLES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The file becomes the whole database, and its records keep their ids.
    Replace,
    /// The file's records are added under fresh ids. Links lead to its own records first, then to those already there.
    Append,
}

/// Reads a CED file in either form and any usual encoding, and returns the database that results.
///
/// Whatever is odd but can be kept is kept, with a warning. What cannot be understood fails the whole import.
pub fn import(current: &Database, file: &[u8], mode: Mode) -> Result<(Database, ImportReport)> {
    if file.len() > MAX_FILE_BYTES {
        return Err(error!(
            TooBig,
            "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
        ));
    }
    let (text, guessed_from) = encoding::decode(file)?;
    let format = if text.trim_start().starts_with('<') {
        Format::Xml
    } else {
        Format::Cfg
    };
    let mut document = if format == Format::Xml {
        xml::read(&text)?
    } else {
        cfg::read(&text)?
    };
    if let Some(line) = guessed_from {
        document.warnings.add(
            line,
            "this is not UTF-8, and is read as Latin-1; if that is wrong, save it as UTF-8",
        );
    }
    let templates = document
        .blocks
        .iter()
        .filter(|block| block.template)
        .count() as u32;
    let records = document.blocks.len() as u32 - templates;

    let mut import = Import {
        database: if mode == Mode::Append {
            current.clone()
        } else {
            Database::new()
        },
        secrets_from: (document.secrets_left_out && mode == Mode::Replace).then_some(current),
        mode,
        warnings: document.warnings,
        links: Links::default(),
        unknown_fields: HashSet::new(),
        placed: Vec::new(),
    };
    for blocks in by_table(document.blocks)? {
        import.table(blocks)?;
    }
    let (database, mut warnings) = import.finish()?;
    warnings.listed.sort_by_key(|warning| warning.line);
    let report = build!(ImportReport {
        format,
        records,
        templates,
        warnings: warnings.listed,
        more_warnings: warnings.more
    });
    Ok((database, report))
}

/// Gathers each table's blocks, since a section may be repeated.
fn by_table(blocks: Vec<Block<'_>>) -> Result<Vec<Vec<Block<'_>>>> {
    let (mut tables, mut places) = (Vec::<Vec<Block<'_>>>::new(), HashMap::new());
    for block in blocks {
        let name = schema::table(&block.table).map_or(block.table.as_ref(), |table| table.name);
        let place = *places
            .entry(schema::stem(name).to_ascii_lowercase())
            .or_insert(tables.len());
        if place == MAX_TABLES {
            return Err(error!(
                TooBig,
                "line {}: the file has more than {MAX_TABLES} tables", block.line
            ));
        }
        tables.resize_with(tables.len().max(place + 1), Vec::new);
        tables[place].push(block);
    }
    Ok(tables)
}

struct Import<'a> {
    database: Database,
    /// The database being replaced, if the file says that it was exported without secrets.
    secrets_from: Option<&'a Database>,
    mode: Mode,
    warnings: Warnings,
    links: Links,
    /// Each unknown field of the table in hand gets one warning.
    unknown_fields: HashSet<String>,
    placed: Vec<Placed>,
}

/// Where the records of one table came from, so that faults found later can name their lines.
struct Placed {
    table: String,
    /// Each record's id, its line, and the lines of its declared fields.
    records: Vec<(u32, u32, Lines)>,
}

impl Import<'_> {
    fn table(&mut self, mut blocks: Vec<Block<'_>>) -> Result<()> {
        let table = self.database.table_mut(&blocks[0].table);
        let (name, schema, mut last_id) = (table.name.clone(), table.schema, table.last_id());
        if schema.is_none() {
            let near = did_you_mean(&name, schema::TABLES.iter().map(|table| table.name));
            self.warnings.add(
                blocks[0].line,
                format_args!("the table {name} is unknown, and is only stored{near}"),
            );
        }
        self.unknown_fields.clear();
        let own_ids = self.number(&mut blocks)?;
        let merge_into = self
            .database
            .records(&name)
            .next()
            .filter(|_| name == GLOBAL_SETTINGS)
            .map(|it| it.id());
        let mut displaced_template = Row::default();
        let mut placed = Vec::new();
        for (block, own_id) in blocks.into_iter().zip(own_ids) {
            let (mut row, mut lines) = self.row(schema, &name, &block);
            let id = match (block.template, self.mode, merge_into) {
                (true, ..) if self.database.record(&name, TEMPLATE_ID).is_some() => {
                    let message = "the database's template stays; this one's values go into the file's own records";
                    self.warnings.add(block.line, message);
                    displaced_template = row;
                    continue;
                }
                (true, ..) | (_, Mode::Replace, _) => own_id,
                (false, Mode::Append, Some(id)) => {
                    self.warnings.add(
                        block.line,
                        "these settings are merged into the one GlobalSettings record",
                    );
                    id
                }
                (false, Mode::Append, None) => {
                    last_id = last_id
                        .checked_add(1)
                        .ok_or_else(|| error!(Overflow, "{name} has used up its ids"))?;
                    last_id
                }
            };
            inherit(
                &mut row,
                &displaced_template,
                schema,
                block.line,
                &mut lines,
            );
            self.links.place(&name, own_id, id);
            for &(field, line) in lines.iter().filter(|(field, _)| field.kind.is_link()) {
                self.links.pending.push(PendingLink {
                    owner: schema.map_or("", |it| it.name),
                    id,
                    field,
                    line,
                });
            }
            self.store(&name, id, row);
            placed.push((id, block.line, lines));
        }
        self.placed.push(Placed {
            table: name,
            records: placed,
        });
        Ok(())
    }

    /// Puts the template first, and gives every block the id that the file's own links know it by.
    fn number(&mut self, blocks: &mut [Block<'_>]) -> Result<Vec<u32>> {
        for extra in blocks.iter_mut().filter(|block| block.template).skip(1) {
            self.warnings.add(
                extra.line,
                "the table already has a template; this one is kept as a hidden record",
            );
            extra.entries.insert(
                0,
                Entry {
                    line: extra.line,
                    name: "Hidden".into(),
                    value: "1".into(),
                },
            );
            (extra.template, extra.id, extra.field_count) = (false, Some(TEMPLATE_ID), None);
        }
        blocks.sort_by_key(|block| !block.template);
        let mut taken = HashSet::from([TEMPLATE_ID]);
        let mut ids: Vec<_> = blocks
            .iter()
            .map(|it| it.id.filter(|id| !it.template && taken.insert(*id)))
            .collect();
        // Records with no id count by position. Those that find it taken go to the end, where no link means them.
        for (position, (block, id)) in (1..).zip(
            blocks
                .iter()
                .zip(&mut ids)
                .filter(|(block, _)| !block.template),
        ) {
            if block.id.is_none() && taken.insert(position) {
                *id = Some(position);
            }
        }
        let mut last = taken.into_iter().max().unwrap_or_default();
        let numbered = blocks.iter().zip(ids).map(|(block, id)| match id {
            _ if block.template => Ok(TEMPLATE_ID),
            Some(id) => Ok(id),
            None => {
                last = last
                    .checked_add(1)
                    .ok_or_else(|| error!(Overflow, "line {}: no id is left", block.line))?;
                if let Some(wanted) = block.id {
                    self.warnings.add(
                        block.line,
                        format_args!("the id {wanted} is taken; this record gets {last}"),
                    );
                }
                Ok(last)
            }
        });
        numbered.collect()
    }

    /// A block's values, with links still as they were written, and the lines of its declared fields.
    fn row(
        &mut self,
        schema: Option<&'static schema::Table>,
        table: &str,
        block: &Block<'_>,
    ) -> (Row, Lines) {
        let mut row = Row {
            fields: Vec::with_capacity(block.entries.len()),
            ..Row::default()
        };
        let mut lines = Vec::new();
        let (mut distinct, mut unknown) = (0, 0);
        for Entry { line, name, value } in &block.entries {
            let field = KnownField::named(schema, name);
            let (text, understood) = unescape(value);
            if !understood {
                self.warnings.add(
                    *line,
                    format_args!("{name} has a \\ that starts no known escape; it is kept"),
                );
            }
            if row.get(&field.name).is_some() {
                self.warnings.add(
                    *line,
                    format_args!("{name} is given again; the first value is kept"),
                );
                continue;
            }
            distinct += 1;
            unknown += u32::from(field.declared.is_none());
            if let Some(attribute) = attribute(&mut row, name) {
                *attribute = parse(Kind::Bool, &text) == Value::Bool(true);
                if !matches!(parse(Kind::Bool, &text), Value::Bool(_)) {
                    self.warnings.add(
                        *line,
                        format_args!("{name} must be TRUE or FALSE; FALSE is assumed"),
                    );
                }
            } else if !text.is_empty() {
                match field.declared {
                    Some(declared) => lines.push((declared, *line)),
                    None => self.unknown_field(schema, table, name, *line),
                }
                row.fields
                    .push((field.name.clone(), parse(field.kind(), &text)));
            }
        }
        if let Some((line, count)) = block.field_count
            && ![distinct, distinct - unknown]
                .map(Value::Uint)
                .contains(&parse(Kind::Uint(u32::MAX), count))
        {
            let count = parse_number(count)
                .map_or_else(|| "not a number".into(), |count| count.to_string());
            self.warnings.add(
                line,
                format_args!(
                    "FIELD_COUNT is {count}, but there are {distinct} fields; all are kept"
                ),
            );
        }
        (row, lines)
    }

    fn unknown_field(
        &mut self,
        schema: Option<&'static schema::Table>,
        table: &str,
        name: &str,
        line: u32,
    ) {
        if let Some(schema) = schema.filter(|schema| schema.complete)
            && self.unknown_fields.insert(name.to_ascii_lowercase())
        {
            let near = did_you_mean(name, schema.fields().map(|field| field.name));
            self.warnings.add(
                line,
                format_args!("{table} has no field {name}, so it is only stored{near}"),
            );
        }
    }

    fn store(&mut self, table: &str, id: u32, mut row: Row) {
        if let Some(existing) = self.database.record(table, id) {
            let added = std::mem::replace(&mut row, existing.row.clone());
            added
                .fields
                .into_iter()
                .for_each(|(name, value)| row.set(name, value));
        }
        row.hidden &= id != TEMPLATE_ID;
        row.name_if_unnamed(id);
        let name = row.get("Name").and_then(ValueRef::text).unwrap_or_default();
        if let Some(old) = self
            .secrets_from
            .and_then(|old| old.record(table, id))
            .filter(|old| old.name() == name)
        {
            let kept = old
                .row
                .fields
                .iter()
                .filter(|(field, _)| old.is_secret(field) && row.get(field).is_none());
            row.fields.extend(kept.cloned().collect::<Vec<_>>());
        }
        self.database.table_mut(table).insert(id, row);
    }

    fn finish(mut self) -> Result<(Database, Warnings)> {
        if self.database.size() > MAX_RECORDS || self.database.tables().len() > MAX_TABLES {
            return Err(error!(
                TooBig,
                "a database holds at most {MAX_RECORDS} records in {MAX_TABLES} tables"
            ));
        }
        self.links.resolve(&mut self.database, &mut self.warnings);
        for Placed { table, records } in &self.placed {
            let clashes = (table == PREFERENCES)
                .then(|| self.database.rank_clashes())
                .into_iter()
                .flatten();
            let clashes: HashMap<_, _> = clashes
                .map(|(record, first)| (record.id(), first))
                .collect();
            for (id, line, fields) in records {
                let Some(record) = self.database.record(table, *id) else {
                    continue;
                };
                for (fault, line) in fields
                    .iter()
                    .filter_map(|(field, line)| Some((record.fault(field)?, *line)))
                {
                    self.warnings.add(line, format_args!("{fault}; it is kept"));
                }
                let required = record
                    .table
                    .schema
                    .into_iter()
                    .flat_map(|schema| schema.fields());
                for field in required.filter(|field| record.lacks(field)) {
                    self.warnings.add(
                        *line,
                        format_args!("{record}: {} should have a value", field.name),
                    );
                }
                if let Some(first) = clashes.get(id) {
                    self.warnings.add(
                        *line,
                        format_args!("{}; both are kept", record.rank_clash(first)),
                    );
                }
            }
        }
        Ok((self.database, self.warnings))
    }
}

type Lines = Vec<(&'static schema::Field, u32)>;

/// Gives a record the values of a template that cannot be stored.
fn inherit(
    row: &mut Row,
    template: &Row,
    schema: Option<&'static schema::Table>,
    line: u32,
    lines: &mut Lines,
) {
    for (name, value) in &template.fields {
        if row.get(name).is_none() && !matches!(name.as_ref(), "Name" | "Id") {
            row.fields.push((name.clone(), value.clone()));
            lines.extend(schema::field(schema, name).map(|field| (field, line)));
        }
    }
}

fn attribute<'a>(row: &'a mut Row, name: &str) -> Option<&'a mut bool> {
    let attributes = [
        ("Hidden", &mut row.hidden),
        ("ReadOnly", &mut row.read_only),
    ];
    attributes
        .into_iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, attribute)| attribute)
}

/// Real files put comments after numbers. In text, a comment's mark is part of the value.
fn parse(kind: Kind, text: &str) -> Value {
    match (kind.parse(text), before_comment(text)) {
        (Value::Text(whole), Some(before)) if !kind.is_text() => match kind.parse(before) {
            Value::Text(_) => Value::Text(whole),
            value => value,
        },
        (value, _) => value,
    }
}
