//! Protocols as C passes them, with a word of advice where a number is one of POSIX's.
//!
//! `SOCK_STREAM` is 1, and so is `COMMS_PROTOCOL_ICMP`, which no check here can tell apart. The
//! header refuses that spelling at compile time, and a failure on an ICMP socket says what the
//! socket is.

use std::ffi::c_int;

use comms_protocol::{Error, ErrorKind, Result, error};

use crate::Protocol;

pub(super) fn protocol_of(number: u32) -> Result<Protocol> {
    number.try_into().map_err(|error| {
        if number as c_int != libc::SOCK_DGRAM {
            return error;
        }
        error!(Argument, "{error}; for SOCK_DGRAM, give COMMS_PROTOCOL_UDP")
    })
}

/// Adds the likely cause to the errors that come of using an ICMP socket as a stream.
pub(super) fn explain<T>(protocol: Protocol, result: Result<T>) -> Result<T> {
    let is_misuse = |error: &Error| {
        matches!(
            error.kind(),
            ErrorKind::Argument | ErrorKind::NotSupported | ErrorKind::PermissionDenied
        )
    };
    match result {
        Err(error) if protocol == Protocol::Icmp && is_misuse(&error) => Err(Error::from_code(
            error.code(),
            format!("{error} (protocol 1 is ICMP; for SOCK_STREAM, give COMMS_PROTOCOL_TCP)"),
        )),
        result => result,
    }
}
