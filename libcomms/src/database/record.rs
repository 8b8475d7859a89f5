//! A record as a view holds it.

use std::sync::Arc;

use comms_protocol::database::{Cell, Column, ColumnType, Row, Value};
use comms_protocol::{Error, Result, error};

/// What the records of one query share.
#[derive(Debug)]
pub(super) struct Layout {
    pub table: String,
    pub columns: Vec<Column>,
}

impl Layout {
    pub fn find(&self, field: &str) -> Result<(usize, &Column)> {
        let is_field = |name: &String| name.eq_ignore_ascii_case(field);
        for (index, column) in self.columns.iter().enumerate() {
            if is_field(&column.name) || column.aliases.iter().any(is_field) {
                return Ok((index, column));
            }
        }
        Err(error!(
            NotFound,
            "this view of {} has no field {field:?}", self.table
        ))
    }
}

/// A copy of one record. Its null fields have been filled in from the table's template, and then
/// from their defaults.
///
/// The readers fail with `NotFound` for a field that the view does not have, with `Corrupt` for one
/// of another type, and with `PermissionDenied` for a secret that was withheld.
#[derive(Clone)]
pub struct Record {
    pub(super) layout: Arc<Layout>,
    pub(super) row: Row,
}

impl Record {
    /// Its id in its table.
    pub fn id(&self) -> u32 {
        self.row.id
    }

    /// Its `Name` field, or nothing if the view left that out.
    pub fn name(&self) -> &str {
        self.text("Name").unwrap_or_default()
    }

    /// Whether views leave it out unless asked.
    pub fn is_hidden(&self) -> bool {
        self.row.hidden
    }

    /// Whether changes to it are refused.
    pub fn is_read_only(&self) -> bool {
        self.row.read_only
    }

    /// Whether it belongs to an access point that the settings file declares. Such a record is
    /// read-only even to a client that overrides that, and is never stored or exported.
    pub fn is_declared(&self) -> bool {
        self.row.declared
    }

    /// A field of any type.
    pub fn get(&self, field: &str) -> Result<&Value> {
        Ok(self.cell(field)?.map_or(&Value::Null, |cell| &cell.value))
    }

    /// Every field of the view, null ones too.
    pub fn fields(&self) -> impl Iterator<Item = (&Column, &Value)> {
        let value = |index| self.cell_at(index).map_or(&Value::Null, |cell| &cell.value);
        self.layout
            .columns
            .iter()
            .enumerate()
            .map(move |(index, column)| (column, value(index)))
    }

    /// An integer, an enumeration's number or a link's record id. Null is `Unknown`.
    pub fn uint(&self, field: &str) -> Result<u32> {
        self.get(field)?.to_uint(field)
    }

    /// A boolean. Null is `Unknown`.
    pub fn bool(&self, field: &str) -> Result<bool> {
        self.get(field)?.to_bool(field)
    }

    /// Text of any length. Null is empty.
    pub fn text(&self, field: &str) -> Result<&str> {
        let (index, column) = self.layout.find(field)?;
        match self.cell_at(index) {
            Some(cell) => cell.value.to_text(field),
            None if is_text(column) => Ok(""),
            None => Err(wrong_type(field, "text")),
        }
    }

    /// How files spell an enumeration or a bearer set, such as `OUTGOING`. `None` if it is null or
    /// of another type.
    pub fn word(&self, field: &str) -> Result<Option<&str>> {
        let word = self.cell(field)?.map(|cell| cell.word.as_str());
        Ok(word.filter(|word| !word.is_empty()))
    }

    /// The number of characters in a text; 1 for another value, and 0 for null.
    pub fn length(&self, field: &str) -> Result<usize> {
        match self.get(field)? {
            Value::Null => Ok(0),
            Value::Uint(_) | Value::Bool(_) => Ok(1),
            text => Ok(text.to_text(field)?.chars().count()),
        }
    }

    /// Whether the field's value comes from the template or the default, and not from the record
    /// itself.
    pub fn is_inherited(&self, field: &str) -> Result<bool> {
        Ok(self.cell(field)?.is_some_and(|cell| cell.inherited))
    }

    /// A null field has no cell.
    fn cell(&self, field: &str) -> Result<Option<&Cell>> {
        let (index, _) = self.layout.find(field)?;
        Ok(self.cell_at(index))
    }

    fn cell_at(&self, column: usize) -> Option<&Cell> {
        self.row
            .cells
            .binary_search_by_key(&column, |cell| cell.column as usize)
            .ok()
            .map(|index| &self.row.cells[index])
    }
}

/// Shows no fields, since some may be secret.
impl std::fmt::Debug for Record {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {} ({})", self.layout.table, self.id(), self.name())
    }
}

pub(super) fn is_text(column: &Column) -> bool {
    matches!(column.kind, ColumnType::Text | ColumnType::Address)
}

/// Reads a value as the type that the caller expects. `field` is for the message.
pub(crate) trait Typed {
    fn to_uint(&self, field: &str) -> Result<u32>;
    fn to_bool(&self, field: &str) -> Result<bool>;
    fn to_text(&self, field: &str) -> Result<&str>;
}

impl Typed for Value {
    fn to_uint(&self, field: &str) -> Result<u32> {
        if let Self::Uint(number) = self {
            Ok(*number)
        } else {
            Err(unreadable(self, field, "an integer"))
        }
    }

    fn to_bool(&self, field: &str) -> Result<bool> {
        if let Self::Bool(flag) = self {
            Ok(*flag)
        } else {
            Err(unreadable(self, field, "a boolean"))
        }
    }

    fn to_text(&self, field: &str) -> Result<&str> {
        match self {
            Self::Text(text) => Ok(text),
            Self::Null => Ok(""),
            _ => Err(unreadable(self, field, "text")),
        }
    }
}

fn unreadable(value: &Value, field: &str, wanted: &str) -> Error {
    match value {
        Value::Null => error!(Unknown, "{field} is null"),
        Value::Withheld => error!(
            PermissionDenied,
            "{field} is secret, and the view was opened without secrets"
        ),
        _ => wrong_type(field, wanted),
    }
}

fn wrong_type(field: &str, wanted: &str) -> Error {
    error!(Corrupt, "{field} does not hold {wanted}")
}
