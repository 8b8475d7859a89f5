//! Views, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::{Result, error};

use super::schema::comms_column_info;
use super::{bit, comms_database, database_of};
use crate::database::{BearerSet, Direction, Record, Value, View};
use crate::ffi::request::{comms_request, finish, submit};
use crate::ffi::{
    create, destroy, give_list, give_text, guard, optional_text, produce, required, text,
};

/// Record attribute: views leave it out unless asked.
pub const COMMS_RECORD_HIDDEN: u32 = 1;
/// Record attribute: changes to it are refused.
pub const COMMS_RECORD_READ_ONLY: u32 = 2;

/// Records of one table as they were when the view was opened, with a cursor that starts before the
/// first. Only one thread at a time may use it.
pub struct comms_view(View);

fn open(
    out: Option<&mut MaybeUninit<*mut comms_view>>,
    view: impl FnOnce() -> Result<View>,
) -> i32 {
    create(out, || view().map(comms_view))
}

fn view_of(view: Option<&comms_view>) -> Result<&View> {
    Ok(&required(view)?.0)
}

fn view_mut(view: Option<&mut comms_view>) -> Result<&mut View> {
    Ok(&mut required(view)?.0)
}

fn current(view: Option<&comms_view>) -> Result<&Record> {
    view_of(view)?.current()
}

fn any_direction(direction: u32) -> Result<Option<Direction>> {
    if direction == 0 {
        return Ok(None);
    }
    direction.try_into().map(Some)
}

fn moved(found: bool) -> Result<()> {
    if found {
        Ok(())
    } else {
        Err(error!(NotFound, "the view has no such record"))
    }
}

/// Opens a view of a table. `sql` is NULL for all its records, or a condition, which may end in
/// ORDER BY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open(
    database: Option<&comms_database>,
    table: *const c_char,
    sql: *const c_char,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let sql = unsafe { optional_text(sql) }?;
        database_of(database)?.view_where(table, sql.unwrap_or_default())
    })
}

/// Submits `comms_view_open`. End it with `comms_view_finish_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_submit_open(
    database: Option<&comms_database>,
    table: *const c_char,
    sql: *const c_char,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let sql = unsafe { optional_text(sql) }?;
        Ok(database_of(database)?.submit_view_where(table, sql.unwrap_or_default()))
    })
}

/// Waits for a submitted open.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_finish_open(
    request: Option<Box<comms_request>>,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || finish(request))
}

/// Opens the result of a SELECT statement. It includes hidden records unless the statement says
/// Hidden = 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_sql(
    database: Option<&comms_database>,
    statement: *const c_char,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let statement = unsafe { text(statement) }?;
        database_of(database)?.view_sql(statement)
    })
}

/// Opens the records in which a field equals an integer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_matching_uint(
    database: Option<&comms_database>,
    table: *const c_char,
    field: *const c_char,
    value: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        database_of(database)?.view_matching(table, field, value)
    })
}

/// Opens the records in which a field equals a boolean.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_matching_bool(
    database: Option<&comms_database>,
    table: *const c_char,
    field: *const c_char,
    value: bool,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        database_of(database)?.view_matching(table, field, value)
    })
}

/// Opens the records in which a field equals a text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_matching_text(
    database: Option<&comms_database>,
    table: *const c_char,
    field: *const c_char,
    value: *const c_char,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        // SAFETY: the header's rule for strings.
        let value = unsafe { text(value) }?;
        database_of(database)?.view_matching(table, field, value)
    })
}

/// Opens one record, hidden or not, with the cursor on it. COMMS_TEMPLATE_ID opens the template; if
/// there is none the view is empty, and `comms_view_update` makes one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_record(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        database_of(database)?.view_record(table, id)
    })
}

/// Opens the connection preferences of a COMMS_DIRECTION_, or with 0 all of them.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_open_preferences(
    database: Option<&comms_database>,
    direction: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        database_of(database)?.preferences(any_direction(direction)?)
    })
}

/// Opens the preferences of a direction from rank 1 down, without those of rank 0.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_open_ranked_preferences(
    database: Option<&comms_database>,
    direction: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        database_of(database)?.ranked_preferences(direction.try_into()?)
    })
}

/// Opens the preferences of a direction that have this rank.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_open_preferences_at(
    database: Option<&comms_database>,
    direction: u32,
    rank: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        database_of(database)?.preferences_at(direction.try_into()?, rank)
    })
}

/// Opens the IAPs whose service runs over one of these bearer bits, in a direction or, with 0, in
/// either.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_open_iaps(
    database: Option<&comms_database>,
    bearers: u32,
    direction: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        database_of(database)?.iaps(BearerSet::from_bits(bearers), any_direction(direction)?)
    })
}

/// Opens the proxies of one service, such as record 2 of "OutgoingGPRS".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_open_proxies(
    database: Option<&comms_database>,
    service_table: *const c_char,
    service: u32,
    view: Option<&mut MaybeUninit<*mut comms_view>>,
) -> i32 {
    open(view, || {
        // SAFETY: the header's rule for strings.
        let service_table = unsafe { text(service_table) }?;
        database_of(database)?.proxies(service_table, service)
    })
}

/// Frees the view, and drops a change that was not put.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_close(view: Option<Box<comms_view>>) {
    destroy(view);
}

/// Gives the name of the view's table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_table(
    view: Option<&comms_view>,
    out: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = view_of(view)?.table();
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(found, out, capacity) }
    })
}

/// Counts the view's records.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_count(
    view: Option<&comms_view>,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(count, || Ok(view_of(view)?.records().len()))
}

/// Lists the view's fields.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_columns(
    view: Option<&comms_view>,
    columns: *mut comms_column_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = view_of(view)?.columns();
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.iter().map(Into::into), columns, capacity, count) }
    })
}

/// Gives the type and attributes of a field.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_column(
    view: Option<&comms_view>,
    field: *const c_char,
    info: Option<&mut MaybeUninit<comms_column_info>>,
) -> i32 {
    produce(info, || {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        view_of(view)?.column(field).map(Into::into)
    })
}

/// Moves to the first record, or stays and fails with COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_move_first(view: Option<&mut comms_view>) -> i32 {
    guard(|| moved(view_mut(view)?.move_first()?))
}

/// Moves to the next record, or stays and fails with COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_move_next(view: Option<&mut comms_view>) -> i32 {
    guard(|| moved(view_mut(view)?.move_next()?))
}

/// Moves to the previous record, or stays and fails with COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_move_previous(view: Option<&mut comms_view>) -> i32 {
    guard(|| moved(view_mut(view)?.move_previous()?))
}

/// Gives the id of the record at the cursor.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_id(
    view: Option<&comms_view>,
    id: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(id, || Ok(current(view)?.id()))
}

/// Gives the COMMS_RECORD_ attributes of the record at the cursor.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_attributes(
    view: Option<&comms_view>,
    attributes: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(attributes, || {
        let record = current(view)?;
        Ok(bit(record.is_hidden(), COMMS_RECORD_HIDDEN)
            | bit(record.is_read_only(), COMMS_RECORD_READ_ONLY))
    })
}

/// Reads an integer, an enumeration's number or a link. A null field comes from the template or its
/// default; if it is still null this fails with COMMS_ERR_UNKNOWN. A field of another type is
/// COMMS_ERR_CORRUPT.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_read_uint(
    view: Option<&comms_view>,
    field: *const c_char,
    value: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        current(view)?.uint(field)
    })
}

/// As `comms_view_read_uint`, for a boolean.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_read_bool(
    view: Option<&comms_view>,
    field: *const c_char,
    value: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        current(view)?.bool(field)
    })
}

/// As `comms_view_read_uint`, for text of any length or an enumeration's word. Null text is empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_read_text(
    view: Option<&comms_view>,
    field: *const c_char,
    out: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        let record = current(view)?;
        let has_words = !view_of(view)?.column(field)?.words.is_empty();
        let value = match record.word(field)? {
            Some(word) => word,
            None if has_words && *record.get(field)? == Value::Null => "",
            None => record.text(field)?,
        };
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(value, out, capacity) }
    })
}

/// Gives the bytes of a text without its NUL; 1 for another value, and 0 for null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_read_length(
    view: Option<&comms_view>,
    field: *const c_char,
    length: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(length, || {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        let record = current(view)?;
        match record.text(field) {
            Ok(value) => Ok(value.len()),
            Err(_) => record.length(field),
        }
    })
}

/// Starts a new record, and gives the id that it will have. Until the put or cancel, the cursor can
/// be neither moved nor read.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_insert(
    view: Option<&mut comms_view>,
    id: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(id, || view_mut(view)?.insert())
}

/// Starts a change to the record at the cursor.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_update(view: Option<&mut comms_view>) -> i32 {
    guard(|| view_mut(view)?.update())
}

/// Sets an integer, an enumeration or a link of the record being changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_write_uint(
    view: Option<&mut comms_view>,
    field: *const c_char,
    value: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        view_mut(view)?.set(field, value)
    })
}

/// Sets a boolean of the record being changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_write_bool(
    view: Option<&mut comms_view>,
    field: *const c_char,
    value: bool,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        view_mut(view)?.set(field, value)
    })
}

/// Sets a field of any type from text, as a CED file spells it but with no escapes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_write_text(
    view: Option<&mut comms_view>,
    field: *const c_char,
    value: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        // SAFETY: the header's rule for strings.
        let value = unsafe { text(value) }?;
        view_mut(view)?.set(field, value)
    })
}

/// Makes a field of the record being changed null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_view_write_null(
    view: Option<&mut comms_view>,
    field: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        view_mut(view)?.set(field, Value::Null)
    })
}

/// Gives the record being changed exactly these COMMS_RECORD_ attributes.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_write_attributes(
    view: Option<&mut comms_view>,
    attributes: u32,
) -> i32 {
    guard(|| {
        if attributes & !(COMMS_RECORD_HIDDEN | COMMS_RECORD_READ_ONLY) != 0 {
            return Err(error!(
                Argument,
                "{attributes:#x} is not a set of record attributes"
            ));
        }
        let view = view_mut(view)?;
        view.set_hidden(attributes & COMMS_RECORD_HIDDEN != 0)?;
        view.set_read_only(attributes & COMMS_RECORD_READ_ONLY != 0)
    })
}

/// Makes the change and leaves the cursor on its record. A change that is refused can be amended or
/// cancelled.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_put(view: Option<&mut comms_view>) -> i32 {
    guard(|| view_mut(view)?.put())
}

/// Drops the change that was started.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_cancel(view: Option<&mut comms_view>) -> i32 {
    guard(|| view_mut(view)?.cancel())
}

/// Deletes the record at the cursor. While others link to it this fails with COMMS_ERR_IN_USE.
#[unsafe(no_mangle)]
pub extern "C" fn comms_view_delete(view: Option<&mut comms_view>) -> i32 {
    guard(|| view_mut(view)?.delete())
}
