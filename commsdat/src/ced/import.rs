//! Turns the blocks of a file into records.

use std::collections::{HashMap, HashSet};

use comms_protocol::database::{Format, ImportReport, MAX_FILE_BYTES};
use comms_protocol::{Result, build, error, sort};

use super::document::{Block, Entry, Warnings, before_comment};
use super::escape::unescape;
use super::links::{Links, PendingLink};
use super::{cfg, encoding, numbering, xml};
use crate::check::Findings;
use crate::columns::{KnownField, did_you_mean};
use crate::iap::{self, Records};
use crate::row::Row;
use crate::schema::{self, GLOBAL_SETTINGS, Kind, MAX_RECORDS, PREFERENCES, parse_number};
use crate::{Database, Record, TEMPLATE_ID, Value, ValueRef};

const MAX_TABLES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The file becomes the whole database, and its records keep their ids.
    Replace,
    /// The file's records are added under fresh ids. Links lead to its own records first, then to
    /// those already there.
    Append,
}

/// Reads a CED file in either form and any usual encoding, and returns the database that results.
///
/// Whatever is odd but can be kept is kept, with a warning. What cannot be understood fails the
/// whole import. The declared records of `current` stay in either mode.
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
            declared_records(current)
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
    import.resolve_and_check()?;
    let notes = import.validate_access_points();
    let Import {
        database,
        mut warnings,
        ..
    } = import;
    sort::by_key(&mut warnings.listed, |warning| warning.line);
    let report = build!(ImportReport {
        format,
        records,
        templates,
        warnings: warnings.listed,
        more_warnings: warnings.more,
        notes,
    });
    Ok((database, report))
}

/// The records that belong to the settings file, to which an imported file may link.
fn declared_records(current: &Database) -> Database {
    let mut declared = Database::new();
    for record in current.everything().filter(Record::is_declared) {
        declared
            .table_mut(record.table())
            .insert(record.id(), record.row.clone());
    }
    declared
}

/// Gathers each table's blocks, since a section may be repeated.
fn by_table(blocks: Vec<Block<'_>>) -> Result<Vec<Vec<Block<'_>>>> {
    let mut tables = Vec::<Vec<Block<'_>>>::new();
    let mut places = HashMap::new();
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
        if place == tables.len() {
            tables.push(Vec::new());
        }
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
    records: Vec<PlacedRecord>,
}

struct PlacedRecord {
    id: u32,
    line: u32,
    fields: Lines,
}

/// The line of each field of a record that the schema knows.
type Lines = Vec<(&'static schema::Field, u32)>;

impl Import<'_> {
    fn table(&mut self, mut blocks: Vec<Block<'_>>) -> Result<()> {
        let table = self.database.table_mut(&blocks[0].table);
        let name = table.name.clone();
        let schema = table.schema;
        let mut last_id = table.last_id();
        if schema.is_none() {
            let near = did_you_mean(&name, schema::TABLES.iter().map(|table| table.name));
            self.warnings.add(
                blocks[0].line,
                format_args!("the table {name} is unknown, and is only stored{near}"),
            );
        }
        self.unknown_fields.clear();
        let own_ids = numbering::number(&mut blocks, &mut self.warnings)?;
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
                    let message = "the database's template stays; this one's values go into the \
                                   file's own records";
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
            placed.push(PlacedRecord {
                id,
                line: block.line,
                fields: lines,
            });
        }
        self.placed.push(Placed {
            table: name,
            records: placed,
        });
        Ok(())
    }

    /// A block's values, with links still as they were written, and the lines of its declared
    /// fields.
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
        let mut distinct = 0;
        let mut unknown = 0;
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
            if field.declared.is_none() {
                unknown += 1;
            }
            if let Some(attribute) = attribute(&mut row, name) {
                let flag = parse(Kind::Bool, &text);
                *attribute = flag == Value::Bool(true);
                if !matches!(flag, Value::Bool(_)) {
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
        self.check_field_count(block, distinct, unknown);
        (row, lines)
    }

    /// Symbian's tools count only the fields that they know, so either count is accepted.
    fn check_field_count(&mut self, block: &Block<'_>, distinct: u32, unknown: u32) {
        let Some((line, written)) = block.field_count else {
            return;
        };
        let count = parse(Kind::Uint(u32::MAX), written);
        if count == Value::Uint(distinct) || count == Value::Uint(distinct - unknown) {
            return;
        }
        let count = match parse_number(written) {
            Some(count) => count.to_string(),
            None => "not a number".to_owned(),
        };
        self.warnings.add(
            line,
            format_args!("FIELD_COUNT is {count}, but there are {distinct} fields; all are kept"),
        );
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
        // Appended global settings are merged into the record that is there.
        if let Some(existing) = self
            .database
            .record(table, id)
            .filter(|it| !it.is_declared())
        {
            let added = std::mem::replace(&mut row, existing.row.clone());
            for (name, value) in added.fields {
                row.set(name, value);
            }
        }
        row.hidden &= id != TEMPLATE_ID;
        row.name_if_unnamed(id);
        let name = row.get("Name").and_then(ValueRef::text).unwrap_or_default();
        if let Some(old) = self
            .secrets_from
            .and_then(|old| old.record(table, id))
            .filter(|old| old.name() == name && !old.is_declared())
        {
            for (field, value) in &old.row.fields {
                if old.is_secret(field) && row.get(field).is_none() {
                    row.fields.push((field.clone(), value.clone()));
                }
            }
        }
        self.database.table_mut(table).insert(id, row);
    }

    fn resolve_and_check(&mut self) -> Result<()> {
        if self.database.size() > MAX_RECORDS || self.database.tables().len() > MAX_TABLES {
            return Err(error!(
                TooBig,
                "a database holds at most {MAX_RECORDS} records in {MAX_TABLES} tables"
            ));
        }
        self.links.resolve(&mut self.database, &mut self.warnings);
        let clashes = self.database.rank_clashes();
        let first_holders: HashMap<_, _> = clashes
            .map(|(record, first)| (record.id(), first))
            .collect();
        for Placed { table, records } in &self.placed {
            for placed in records {
                let Some(record) = self.database.record(table, placed.id) else {
                    continue;
                };
                warn_of_faults(record, placed, &mut self.warnings);
                if table == PREFERENCES
                    && let Some(first) = first_holders.get(&placed.id)
                {
                    let clash = record.rank_clash(first);
                    self.warnings
                        .add(placed.line, format_args!("{clash}; both are kept"));
                }
            }
        }
        Ok(())
    }

    /// Warns of each of the file's access points that cannot work, and returns notes on the rest.
    ///
    /// Notes pass `--strict`. They cover what is only doubtful, and access points that were written
    /// for Symbian: those are sound as a file, and name no interface or port until they are
    /// adapted.
    fn validate_access_points(&mut self) -> Vec<String> {
        let Some(iaps) = self.placed.iter().find(|placed| placed.table == "IAP") else {
            return Vec::new();
        };
        let lines: HashMap<_, _> = iaps.records.iter().map(|it| (it.id, it.line)).collect();
        let mut notes = Findings::default();
        for records in Records::of_all(&self.database) {
            let Some(line) = lines.get(&records.iap.id()) else {
                continue;
            };
            let verdict = iap::validate(&records);
            let is_symbians = records.bearer.is_some_and(|it| it.text("Agent").is_some());
            for error in verdict.errors {
                if is_symbians {
                    notes.add(format!("{}: {error}", records.iap));
                } else {
                    self.warnings
                        .add(*line, format_args!("{}: {error}; it is kept", records.iap));
                }
            }
            for warning in verdict.warnings {
                notes.add(format!("{}: {warning}", records.iap));
            }
        }
        notes.finish()
    }
}

fn warn_of_faults(record: Record<'_>, placed: &PlacedRecord, warnings: &mut Warnings) {
    for (field, line) in &placed.fields {
        if let Some(fault) = record.fault(field) {
            warnings.add(*line, format_args!("{fault}; it is kept"));
        }
    }
    for field in record.schema_fields().filter(|field| record.lacks(field)) {
        warnings.add(
            placed.line,
            format_args!("{record}: {} should have a value", field.name),
        );
    }
}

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
    if name.eq_ignore_ascii_case("Hidden") {
        Some(&mut row.hidden)
    } else if name.eq_ignore_ascii_case("ReadOnly") {
        Some(&mut row.read_only)
    } else {
        None
    }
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
