//! Serving a port on a socket, and managing its clients, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::{Result, error};

use crate::ffi::request::{comms_request, finish, submit};
use crate::ffi::session::{comms_session, session_of};
use crate::ffi::{
    create, destroy, fixed_text, give_list, give_text, guard, optional_text, owned_text, produce,
    required, text,
};
use crate::serial::Offer;

/// A port that the service serves on a socket until this is closed.
pub struct comms_offer(Offer);

/// A client of a served port, or a terminal that a program has open.
#[repr(C)]
pub struct comms_port_client {
    /// "ADDRESS:PORT", "unix:PID" or the terminal's path.
    address: [c_char; 64],
    /// Bytes that it missed by falling behind the other holders.
    missed: u64,
    reserved: [u64; 3],
}

/// Serves the port `name` as a [Serve] section would. `options` holds its keys and values in turn
/// and ends with NULL, as in {"Listen", ":2217", "Rfc2217", "yes", NULL}. A device that is not
/// plugged in is waited for.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_offer_serve(
    session: Option<&comms_session>,
    name: *const c_char,
    options: *const *const c_char,
    offer: Option<&mut MaybeUninit<*mut comms_offer>>,
) -> i32 {
    create(offer, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: the caller ends the list with NULL.
        let options = unsafe { pairs(options) }?;
        Offer::serve(session_of(session)?, name, &options).map(comms_offer)
    })
}

/// # Safety
/// `list` must be NULL, or an array of C strings that ends with NULL and outlives `'a`.
unsafe fn pairs<'a>(list: *const *const c_char) -> Result<Vec<(&'a str, &'a str)>> {
    let mut words = Vec::new();
    if list.is_null() {
        return Ok(Vec::new());
    }
    loop {
        // SAFETY: no word before this one was the NULL that ends the array.
        let word = unsafe { optional_text(*list.add(words.len())) }?;
        let Some(word) = word else { break };
        words.push(word);
    }
    match words.as_chunks() {
        (pairs, []) => Ok(pairs.iter().map(|&[key, value]| (key, value)).collect()),
        (_, [key, ..]) => Err(error!(Argument, "the option {key:?} has no value")),
    }
}

/// Copies where it listens, with the port that the kernel chose in place of 0, or fails with
/// COMMS_ERR_OVERFLOW.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_offer_address(
    offer: Option<&comms_offer>,
    address: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = required(offer)?.0.address();
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(found, address, capacity) }
    })
}

/// Submits a wait for the next thing that the offer's user should know, such as a client that was
/// turned away. End it with `comms_offer_finish_notice`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_offer_submit_notice(
    offer: Option<&comms_offer>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(required(offer)?.0.submit_next_notice()))
}

/// Waits for a submitted notice; free it with `comms_text_free`. It fails once the offer has ended,
/// with the reason.
#[unsafe(no_mangle)]
pub extern "C" fn comms_offer_finish_notice(
    request: Option<Box<comms_request>>,
    notice: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(notice, || owned_text(finish(request)?))
}

/// Ends the offer, disconnects its clients and frees it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_offer_close(offer: Option<Box<comms_offer>>) {
    destroy(offer);
}

/// Lists the served clients and attached terminals of the port that `comms_session_ports` gives
/// under `name`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_port_clients(
    session: Option<&comms_session>,
    name: *const c_char,
    clients: *mut comms_port_client,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let mut found = Vec::new();
        for holder in super::listed_as(session, name)?.holders {
            if !holder.peer.is_empty() {
                found.push(comms_port_client {
                    address: fixed_text(&holder.peer),
                    missed: holder.missed,
                    reserved: [0; 3],
                });
            }
        }
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter(), clients, capacity, count) }
    })
}

/// Disconnects the served clients of the port `name` that are at `address`, with or without its
/// port. Another user's server needs privilege.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_drop_port_client(
    session: Option<&comms_session>,
    name: *const c_char,
    address: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: the header's rule for strings.
        let address = unsafe { text(address) }?;
        session_of(session)?.drop_port_client(name, address)
    })
}
