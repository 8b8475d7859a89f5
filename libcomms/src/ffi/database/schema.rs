//! Descriptions of tables and fields, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::{bit, comms_database, database_of};
use crate::database::{Column, TableInfo};
use crate::ffi::{fixed_text, give_list, guard, text};

/// Column attribute: every record needs a value.
pub const COMMS_COLUMN_NOT_NULL: u32 = 1;
/// Column attribute: reading it needs privilege.
pub const COMMS_COLUMN_SECRET: u32 = 2;
/// Column attribute: the service acts on it. Otherwise it is only stored.
pub const COMMS_COLUMN_TAKES_EFFECT: u32 = 4;

/// A table: one of the schema, or another that an import brought.
#[repr(C)]
pub struct comms_table_info {
    name: [c_char; 72],
    /// How many records it has, hidden ones included and the template not.
    records: u32,
    /// 1 if it has a template.
    has_template: u32,
    reserved: [u32; 8],
}

impl From<TableInfo> for comms_table_info {
    fn from(table: TableInfo) -> Self {
        Self {
            name: fixed_text(&table.name),
            records: table.records,
            has_template: table.has_template.into(),
            reserved: [0; 8],
        }
    }
}

/// The declaration of a field.
#[repr(C)]
pub struct comms_column_info {
    name: [c_char; 72],
    /// The table that a link leads to, or the field that names that table.
    link: [c_char; 72],
    /// A COMMS_COLUMN_TYPE_.
    kind: u32,
    /// The most characters of a text, or the largest integer.
    limit: u32,
    /// COMMS_COLUMN_ attributes.
    attributes: u32,
    reserved: [u32; 9],
}

impl From<&Column> for comms_column_info {
    fn from(column: &Column) -> Self {
        let attributes = bit(column.not_null, COMMS_COLUMN_NOT_NULL)
            | bit(column.secret, COMMS_COLUMN_SECRET)
            | bit(column.takes_effect, COMMS_COLUMN_TAKES_EFFECT);

        Self {
            name: fixed_text(&column.name),
            link: fixed_text(&column.link),
            kind: column.kind as u32,
            limit: column.limit,
            attributes,
            reserved: [0; 9],
        }
    }
}

/// Lists the tables.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_tables(
    database: Option<&comms_database>,
    tables: *mut comms_table_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = database_of(database)?.tables()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), tables, capacity, count) }
    })
}

/// Lists the fields of a table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_columns(
    database: Option<&comms_database>,
    table: *const c_char,
    columns: *mut comms_column_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        let table = database_of(database)?.table(table)?;
        // SAFETY: the header's rule for lists.
        unsafe {
            give_list(
                table.columns.iter().map(Into::into),
                columns,
                capacity,
                count,
            )
        }
    })
}
