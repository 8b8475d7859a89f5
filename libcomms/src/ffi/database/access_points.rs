//! Whole access points, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::Result;
use comms_protocol::text::printable;

use super::{comms_database, database_of};
use crate::database::AccessPointReport;
use crate::ffi::{guard, optional_text, owned_text, text};

/// Reads keys and values in turn, up to a NULL key.
///
/// # Safety
/// `list` must be NULL or such an array of strings, valid throughout `'a`.
unsafe fn pairs<'a>(mut list: *const *const c_char) -> Result<Vec<(&'a str, &'a str)>> {
    let mut pairs = Vec::new();
    if list.is_null() {
        return Ok(pairs);
    }
    // SAFETY: the caller's promise. A NULL value is an error, so nothing after it is read.
    unsafe {
        while let Some(key) = optional_text(list.read())? {
            pairs.push((key, text(list.add(1).read())?));
            list = list.add(2);
        }
    }
    Ok(pairs)
}

fn give_notes(
    report: &AccessPointReport,
    out: Option<&mut MaybeUninit<*mut c_char>>,
) -> Result<()> {
    if let Some(out) = out {
        let lines = report
            .notes
            .iter()
            .map(|note| printable(note).into_owned() + "\n");
        out.write(owned_text(lines.collect())?);
    }
    Ok(())
}

/// Creates an access point with all its records, as one change. `settings` holds keys and values
/// in turn and ends with NULL: `{"device", "eth0", "dhcp", "yes", NULL}`. A key is a flag of
/// `comms iap add` without its dashes. `notes` (may be NULL) gets a line for each warning; free it
/// with `comms_text_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_add_access_point(
    database: Option<&comms_database>,
    name: *const c_char,
    settings: *const *const c_char,
    notes: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: as this function's description demands.
        let settings = unsafe { pairs(settings) }?;
        give_notes(
            &database_of(database)?.add_access_point(name, &settings)?,
            notes,
        )
    })
}

/// As `comms_database_add_access_point`, but changes the access point with this name or id. It
/// takes the key "rename" too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_access_point(
    database: Option<&comms_database>,
    name: *const c_char,
    settings: *const *const c_char,
    notes: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: as this function's description demands.
        let settings = unsafe { pairs(settings) }?;
        give_notes(
            &database_of(database)?.set_access_point(name, &settings)?,
            notes,
        )
    })
}

/// Deletes the stored access point with this name or id, and those of its records that nothing
/// else uses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_remove_access_point(
    database: Option<&comms_database>,
    name: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        database_of(database)?.remove_access_point(name)?;
        Ok(())
    })
}
