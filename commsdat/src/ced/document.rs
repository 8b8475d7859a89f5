//! What the readers of both forms produce: blocks of fields as they were written, and warnings.

use std::borrow::Cow;

use comms_protocol::database::Warning;
use comms_protocol::{Error, Result, build, error};

use crate::schema::{self, LONG_TEXT, MAX_RECORDS};

// Far beyond any real file, and small enough to bound what a wrong one can cost.
const MAX_WARNINGS: usize = 1000;
const MAX_FIELDS: usize = 512;
const MAX_NAME: usize = 64;

/// One record or template.
#[derive(Default)]
pub(super) struct Block<'a> {
    pub table: Cow<'a, str>,
    pub line: u32,
    pub template: bool,
    pub id: Option<u32>,
    /// FIELD_COUNT's line and value.
    pub field_count: Option<(u32, &'a str)>,
    pub entries: Vec<Entry<'a>>,
}

pub(super) struct Entry<'a> {
    pub line: u32,
    pub name: Cow<'a, str>,
    /// Trimmed and unquoted, but still with its backslash escapes.
    pub value: Cow<'a, str>,
}

#[derive(Default)]
pub(super) struct Document<'a> {
    pub blocks: Vec<Block<'a>>,
    pub warnings: Warnings,
    pub secrets_left_out: bool,
}

#[derive(Default)]
pub(super) struct Warnings {
    pub listed: Vec<Warning>,
    pub more: u32,
}

impl Warnings {
    pub fn add(&mut self, line: u32, message: impl ToString) {
        if self.listed.len() < MAX_WARNINGS {
            self.listed.push(build!(Warning {
                line,
                message: message.to_string()
            }));
        } else {
            self.more = self.more.saturating_add(1);
        }
    }
}

impl<'a> Document<'a> {
    pub fn push(&mut self, block: Block<'a>) -> Result<()> {
        if self.blocks.len() == MAX_RECORDS {
            return Err(error!(
                TooBig,
                "line {}: the file has more than {MAX_RECORDS} records", block.line
            ));
        }
        if !is_name(&block.table) {
            return Err(refusal(
                block.line,
                "the name of this record's table is not valid",
            ));
        }
        self.blocks.push(block);
        Ok(())
    }
}

impl<'a> Block<'a> {
    pub fn push(&mut self, entry: Entry<'a>) -> Result<()> {
        let line = entry.line;
        if self.entries.len() == MAX_FIELDS {
            return Err(error!(
                TooBig,
                "line {line}: the record has more than {MAX_FIELDS} fields"
            ));
        }
        if !is_name(&entry.name) && schema::field(schema::table(&self.table), &entry.name).is_none()
        {
            return Err(refusal(
                line,
                format_args!("a field's name is up to {MAX_NAME} letters, digits, _ and -"),
            ));
        }
        if entry.value.len() > LONG_TEXT
            && super::escape::unescape(&entry.value).0.chars().count() > LONG_TEXT
        {
            return Err(error!(
                TooBig,
                "line {line}: {} has more than {LONG_TEXT} characters", entry.name
            ));
        }
        self.entries.push(entry);
        Ok(())
    }
}

/// Whether both forms of file could write this as the name of a table or field.
pub(super) fn is_name(text: &str) -> bool {
    text.len() <= MAX_NAME
        && text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

pub(super) fn is_comment(text: &str) -> bool {
    text.starts_with(['#', ';']) || text.starts_with("//")
}

/// What comes before a comment, if `text` could end in one.
pub(super) fn before_comment(text: &str) -> Option<&str> {
    text.char_indices()
        .find(|(at, _)| is_comment(&text[*at..]))
        .map(|(at, _)| text[..at].trim_end())
}

/// Refuses the file. The line's text is never quoted, since it may hold a secret.
pub(super) fn refusal(line: u32, why: impl std::fmt::Display) -> Error {
    error!(Corrupt, "line {line}: {why}")
}
