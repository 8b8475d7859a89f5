//! The database's handles, transactions and events, for C.

mod access_points;
mod files;
mod schema;
mod settings;
mod view;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::database::BeginMode;
use comms_protocol::{Result, error};

use super::request::{comms_request, finish, submit, submit_with_status, within};
use super::session::{comms_session, session_of};
use super::{create, destroy, fixed_text, give_text, guard, produce, required, text, timeout};
use crate::database::{Database, Event, Transaction, Typed};

/// The id of a table's template record.
pub const COMMS_TEMPLATE_ID: u32 = 0;

const _: () = assert!(COMMS_TEMPLATE_ID == crate::database::TEMPLATE_ID);

/// Database option: views include hidden records.
pub const COMMS_DATABASE_SHOW_HIDDEN: u32 = 1;
/// Database option: views and exports include secrets. They then fail for a client that is not
/// privileged.
pub const COMMS_DATABASE_SHOW_SECRETS: u32 = 2;
/// Database option: read-only records can be changed.
pub const COMMS_DATABASE_OVERRIDE_READ_ONLY: u32 = 4;

/// A handle to the database. Outside a transaction, each change returns once it is on disk.
pub struct comms_database(Database);

fn database_of(database: Option<&comms_database>) -> Result<&Database> {
    Ok(&required(database)?.0)
}

/// `bit` if `set`, for building a word of flags.
fn bit(set: bool, bit: u32) -> u32 {
    if set { bit } else { 0 }
}

/// The state of the database and of one handle to it.
#[repr(C)]
pub struct comms_database_info {
    /// A COMMS_DATABASE_TYPE_.
    kind: u32,
    /// The version of the stored format.
    version: u32,
    /// 1 if any handle holds the write lock.
    write_locked: u32,
    /// 1 if this handle is in a transaction.
    in_transaction: u32,
    reserved: [u32; 12],
}

/// A change notification.
#[repr(C)]
pub struct comms_database_event {
    /// A COMMS_DATABASE_EVENT_.
    kind: u32,
    /// How many earlier events were dropped because they were not collected in time.
    missed: u32,
    /// The tables that a commit changed, with a space between them; or "*" if their names do not
    /// fit.
    tables: [c_char; 480],
    reserved: [u32; 6],
}

impl From<Event> for comms_database_event {
    fn from(event: Event) -> Self {
        let mut converted = Self {
            kind: event.kind as u32,
            missed: event.missed,
            tables: fixed_text("*"),
            reserved: [0; 6],
        };
        let names = event.tables.join(" ");
        if names.len() < converted.tables.len() {
            converted.tables = fixed_text(&names);
        }
        converted
    }
}

/// Opens a handle. `kind` is 0, or the COMMS_DATABASE_TYPE_ that the database must have.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_open(
    session: Option<&comms_session>,
    kind: u32,
    database: Option<&mut MaybeUninit<*mut comms_database>>,
) -> i32 {
    create(database, || {
        Database::open_as(session_of(session)?, kind.try_into()?).map(comms_database)
    })
}

/// Frees the handle. Once its views are closed too, an open transaction is rolled back.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_close(database: Option<Box<comms_database>>) {
    destroy(database);
}

/// Turns these COMMS_DATABASE_ options on and the others off.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_set_options(
    database: Option<&comms_database>,
    options: u32,
) -> i32 {
    guard(|| {
        let database = database_of(database)?;
        let known = COMMS_DATABASE_SHOW_HIDDEN
            | COMMS_DATABASE_SHOW_SECRETS
            | COMMS_DATABASE_OVERRIDE_READ_ONLY;
        if options & !known != 0 {
            return Err(error!(
                Argument,
                "{options:#x} is not a set of database options"
            ));
        }
        database.show_hidden(options & COMMS_DATABASE_SHOW_HIDDEN != 0);
        database.show_secrets(options & COMMS_DATABASE_SHOW_SECRETS != 0);
        database.override_read_only(options & COMMS_DATABASE_OVERRIDE_READ_ONLY != 0);
        Ok(())
    })
}

/// Limits how long each later request may wait, except for an event. One that is writing to disk
/// always finishes.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_set_timeout(
    database: Option<&comms_database>,
    timeout_ms: i32,
) -> i32 {
    guard(|| {
        database_of(database)?.set_timeout(timeout(timeout_ms));
        Ok(())
    })
}

/// Describes the database and the handle's transaction.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_get_info(
    database: Option<&comms_database>,
    info: Option<&mut MaybeUninit<comms_database_info>>,
) -> i32 {
    produce(info, || {
        let info = database_of(database)?.info()?;
        Ok(comms_database_info {
            kind: info.kind as u32,
            version: info.version,
            write_locked: info.write_locked.into(),
            in_transaction: info.in_transaction.into(),
            reserved: [0; 12],
        })
    })
}

/// Reads an integer, an enumeration's number or a link of one record. A null field comes from the
/// template or its default; if it is still null this fails with COMMS_ERR_UNKNOWN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_read_uint(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
    field: *const c_char,
    value: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        database_of(database)?.get(table, id, field)?.to_uint(field)
    })
}

/// As `comms_database_read_uint`, for a boolean.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_read_bool(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
    field: *const c_char,
    value: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        database_of(database)?.get(table, id, field)?.to_bool(field)
    })
}

/// As `comms_database_read_uint`, for text. Null is empty. A secret needs privilege.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_read_text(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
    field: *const c_char,
    out: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        // SAFETY: the header's rule for strings.
        let field = unsafe { text(field) }?;
        let value = database_of(database)?.get(table, id, field)?;
        let found = value.to_text(field)?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(found, out, capacity) }
    })
}

/// Starts a transaction in a COMMS_BEGIN_ mode. Every read and change through the handle and its
/// views is then part of it. Once another client wants the write lock, a transaction that stays
/// silent for 2 s, or goes on for 10 s more, is rolled back, and fails with COMMS_ERR_ABORT until
/// it is ended.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_begin(database: Option<&comms_database>, mode: u32) -> i32 {
    guard(|| {
        database_of(database)?
            .submit_begin_in(BeginMode::try_from(mode)?)
            .wait()
            .and_then(leave_open)
    })
}

/// Submits a begin that waits for the write lock. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_submit_begin(
    database: Option<&comms_database>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit_with_status(request, leave_open, || {
        Ok(database_of(database)?.submit_begin())
    })
}

/// C has no transaction object: the caller ends the transaction through the handle.
fn leave_open(transaction: Transaction) -> Result<()> {
    transaction.leave_open();
    Ok(())
}

/// Ends the transaction, and returns once its changes are on disk. On failure none of them was
/// made.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_commit(database: Option<&comms_database>) -> i32 {
    guard(|| database_of(database)?.submit_commit_current().wait())
}

/// Submits a commit. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_submit_commit(
    database: Option<&comms_database>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(database_of(database)?.submit_commit_current())
    })
}

/// Ends the transaction and drops its changes.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_rollback(database: Option<&comms_database>) -> i32 {
    guard(|| database_of(database)?.roll_back_current())
}

/// Waits for the next change by any client. From the first call on, events are kept until they are
/// collected.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_next_event(
    database: Option<&comms_database>,
    timeout_ms: i32,
    event: Option<&mut MaybeUninit<comms_database_event>>,
) -> i32 {
    produce(event, || {
        within(database_of(database)?.submit_next_event(), timeout_ms).map(Into::into)
    })
}

/// Submits a wait for the next change. End it with `comms_database_finish_event`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_submit_next_event(
    database: Option<&comms_database>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(database_of(database)?.submit_next_event()))
}

/// Waits for a submitted wait for a change.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_finish_event(
    request: Option<Box<comms_request>>,
    event: Option<&mut MaybeUninit<comms_database_event>>,
) -> i32 {
    produce(event, || finish::<Event>(request).map(Into::into))
}
