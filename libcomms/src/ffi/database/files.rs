//! Import, export and check, for C.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use comms_protocol::text::printable;
use comms_protocol::{Result, error};

use super::{comms_database, database_of};
use crate::Pending;
use crate::database::{Export, ImportMode, ImportReport};
use crate::ffi::request::{comms_request, finish, submit};
use crate::ffi::{bytes, guard, owned_text, produce};

/// Import flag: add the file's records to those already there, instead of replacing them.
pub const COMMS_IMPORT_APPEND: u32 = 1;

fn start_import(
    database: Option<&comms_database>,
    file: &[u8],
    flags: u32,
) -> Result<Pending<ImportReport>> {
    let mode = match flags {
        0 => ImportMode::Replace,
        COMMS_IMPORT_APPEND => ImportMode::Append,
        _ => return Err(error!(Argument, "{flags:#x} is not a set of import flags")),
    };
    Ok(database_of(database)?.submit_import(file, mode))
}

fn give_warnings(report: &ImportReport, out: Option<&mut MaybeUninit<*mut c_char>>) -> Result<()> {
    let Some(out) = out else {
        return Ok(());
    };
    let mut text = String::new();
    for warning in &report.warnings {
        text += &format!("line {}: {}\n", warning.line, printable(&warning.message));
    }
    if report.more_warnings > 0 {
        text += &format!("and {} more\n", report.more_warnings);
    }
    out.write(owned_text(text)?);
    Ok(())
}

/// Imports a CED file as one change. `warnings` (may be NULL) gets a line for each; free it with
/// `comms_text_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_import(
    database: Option<&comms_database>,
    file: *const c_void,
    len: usize,
    flags: u32,
    warnings: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let file = unsafe { bytes(file, len) }?;
        give_warnings(&start_import(database, file, flags)?.wait()?, warnings)
    })
}

/// Copies the file to the service and submits an import. End it with
/// `comms_database_finish_import`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_submit_import(
    database: Option<&comms_database>,
    file: *const c_void,
    len: usize,
    flags: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for buffers.
        let file = unsafe { bytes(file, len) }?;
        start_import(database, file, flags)
    })
}

/// Waits for a submitted import.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_finish_import(
    request: Option<Box<comms_request>>,
    warnings: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| give_warnings(&finish(request)?, warnings))
}

/// Writes every record as a CED file in a COMMS_CED_ form. Free it with `comms_text_free`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_export(
    database: Option<&comms_database>,
    format: u32,
    file: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(file, || {
        owned_text(database_of(database)?.export(format.try_into()?)?.text)
    })
}

/// Submits an export. End it with `comms_database_finish_export`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_submit_export(
    database: Option<&comms_database>,
    format: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(database_of(database)?.submit_export(format.try_into()?))
    })
}

/// Waits for a submitted export.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_finish_export(
    request: Option<Box<comms_request>>,
    file: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(file, || owned_text(finish::<Export>(request)?.text))
}

/// Checks every record. `problems` gets a line for each fault in a setting that takes effect; free
/// it with `comms_text_free`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_check(
    database: Option<&comms_database>,
    problems: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(problems, || {
        let report = database_of(database)?.check()?;
        owned_text(
            report
                .problems
                .iter()
                .map(|problem| printable(problem).into_owned() + "\n")
                .collect(),
        )
    })
}
