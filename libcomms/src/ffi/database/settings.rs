//! Global settings, default records and phone numbers, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::{comms_database, database_of};
use crate::database::{Typed, Value};
use crate::ffi::{give_text, guard, optional_text, produce, text};

/// The ids of the records that an outgoing call would use; 0 for none.
#[repr(C)]
pub struct comms_dial_out {
    iap: u32,
    isp: u32,
    modem: u32,
    location: u32,
    chargecard: u32,
    reserved: [u32; 11],
}

/// Reads a field of GlobalSettings, or "DialOutIAP" or "AskUserBeforeDial". A boolean is 0 or 1.
/// Any other name is COMMS_ERR_NOT_SUPPORTED, and a setting that is not set is COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_global_uint(
    database: Option<&comms_database>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        match database_of(database)?.global(name)? {
            Value::Bool(flag) => Ok(flag.into()),
            other => other.to_uint(name),
        }
    })
}

/// As `comms_database_global_uint`, for text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_global_text(
    database: Option<&comms_database>,
    name: *const c_char,
    out: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let value = database_of(database)?.global(name)?;
        let found = value.to_text(name)?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(found, out, capacity) }
    })
}

/// Sets an integer or boolean global setting.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_global_uint(
    database: Option<&comms_database>,
    name: *const c_char,
    value: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        database_of(database)?.set_global(name, value)
    })
}

/// Sets a global setting of any type from text, as a CED file spells it. NULL clears it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_global_text(
    database: Option<&comms_database>,
    name: *const c_char,
    value: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: the header's rule for strings.
        let value = unsafe { optional_text(value) }?;
        database_of(database)?.set_global(name, value)
    })
}

/// Finds the default record of DialOutISP, DialInISP, ModemBearer or Location.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_default_record(
    database: Option<&comms_database>,
    table: *const c_char,
    id: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(id, || {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        database_of(database)?.default_record(table)
    })
}

/// Makes a record the default of its table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_default_record(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let table = unsafe { text(table) }?;
        database_of(database)?.set_default_record(table, id)
    })
}

/// Finds what an outgoing call would use: the first preference's records if it dials out, else the
/// default ones.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_get_dial_out(
    database: Option<&comms_database>,
    dial_out: Option<&mut MaybeUninit<comms_dial_out>>,
) -> i32 {
    produce(dial_out, || {
        let ids = database_of(database)?.dial_out()?;
        Ok(comms_dial_out {
            iap: ids.iap,
            isp: ids.isp,
            modem: ids.modem,
            location: ids.location,
            chargecard: ids.chargecard,
            reserved: [0; 11],
        })
    })
}

/// Turns "+44 (20) 7946 0000" into what is dialled or displayed, by a COMMS_DIAL_ mode. Location 0
/// is the default one, and chargecard 0 is none. Dialling with a card needs privilege.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_resolve_number(
    database: Option<&comms_database>,
    number: *const c_char,
    mode: u32,
    location: u32,
    chargecard: u32,
    out: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let number = unsafe { text(number) }?;
        let resolved = database_of(database)?.resolve_number(
            number,
            mode.try_into()?,
            Some(location),
            Some(chargecard),
        )?; // SAFETY: the header's rule for buffers.
        unsafe { give_text(&resolved, out, capacity) }
    })
}
