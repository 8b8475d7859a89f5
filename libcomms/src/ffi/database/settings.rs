//! Global settings, default records and phone numbers, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::{comms_database, database_of};
use crate::database::{DialOut, Typed, Value};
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

/// Reads a field of GlobalSettings, or "DialOutIAP" or "AskUserBeforeDial". A boolean reads as 0 or 1. Any other name
/// is COMMS_ERR_NOT_SUPPORTED, and a setting that is not set is COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_global_uint(
    database: Option<&comms_database>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    // SAFETY: the header's rule for strings.
    produce(value, || unsafe {
        match database_of(database)?.global(text(name)?)? {
            Value::Bool(flag) => Ok(flag.into()),
            other => other.to_uint(text(name)?),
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
    // SAFETY: the header's rules for strings and buffers.
    guard(|| unsafe {
        give_text(
            database_of(database)?
                .global(text(name)?)?
                .to_text(text(name)?)?,
            out,
            capacity,
        )
    })
}

/// Sets an integer or boolean global setting.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_global_uint(
    database: Option<&comms_database>,
    name: *const c_char,
    value: u32,
) -> i32 {
    // SAFETY: the header's rule for strings.
    guard(|| database_of(database)?.set_global(unsafe { text(name) }?, value))
}

/// Sets a global setting of any type from text, as a CED file spells it. NULL clears it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_global_text(
    database: Option<&comms_database>,
    name: *const c_char,
    value: *const c_char,
) -> i32 {
    // SAFETY: the header's rule for strings.
    guard(|| unsafe { database_of(database)?.set_global(text(name)?, optional_text(value)?) })
}

/// Finds the default record of DialOutISP, DialInISP, ModemBearer or Location.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_default_record(
    database: Option<&comms_database>,
    table: *const c_char,
    id: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    // SAFETY: the header's rule for strings.
    produce(id, || {
        database_of(database)?.default_record(unsafe { text(table) }?)
    })
}

/// Makes a record the default of its table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_database_set_default_record(
    database: Option<&comms_database>,
    table: *const c_char,
    id: u32,
) -> i32 {
    // SAFETY: the header's rule for strings.
    guard(|| database_of(database)?.set_default_record(unsafe { text(table) }?, id))
}

/// Finds what an outgoing call would use: the first preference's records if it dials out, else the default ones.
#[unsafe(no_mangle)]
pub extern "C" fn comms_database_get_dial_out(
    database: Option<&comms_database>,
    dial_out: Option<&mut MaybeUninit<comms_dial_out>>,
) -> i32 {
    produce(dial_out, || {
        let DialOut {
            iap,
            isp,
            modem,
            location,
            chargecard,
            ..
        } = database_of(database)?.dial_out()?;
        Ok(comms_dial_out {
            iap,
            isp,
            modem,
            location,
            chargecard,
            reserved: [0; 11],
        })
    })
}

/// Turns "+44 (20) 7946 0000" into what is dialled or displayed, by a COMMS_DIAL_ mode. Location 0 is the default
/// one, and chargecard 0 is none. Dialling with a card needs privilege.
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
    // SAFETY: the header's rules for strings and buffers.
    guard(|| unsafe {
        let resolved = database_of(database)?.resolve_number(
            text(number)?,
            mode.try_into()?,
            Some(location),
            Some(chargecard),
        );
        give_text(&resolved?, out, capacity)
    })
}
