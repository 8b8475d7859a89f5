//! Opening, holding and listing serial ports, for C.

mod bus;
mod data;
mod line;
mod offer;
mod types;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::{Result, error};
use types::{comms_port_holder, comms_port_info, comms_port_state};

use super::request::{comms_request, finish, submit};
use super::session::{comms_session, session_of};
use super::socket::comms_socket;
use super::{create, give_list, give_text, guard, produce, required, text, timeout};
use crate::Port;
use crate::serial::PortInfo;

/// A serial port, as one of its holders has it.
pub struct comms_port(Port);

fn port_of(port: Option<&comms_port>) -> Result<&Port> {
    Ok(&required(port)?.0)
}

fn listed_as(session: Option<&comms_session>, name: &str) -> Result<PortInfo> {
    let ports = session_of(session)?.ports()?;
    let port = ports.into_iter().find(|port| port.name == name);
    port.ok_or_else(|| error!(NotFound, "no port is listed as {name}"))
}

/// Lists the configured and discovered ports, the first loopback pair, and every other port that is
/// open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_ports(
    session: Option<&comms_session>,
    ports: *mut comms_port_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.ports()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.iter().map(Into::into), ports, capacity, count) }
    })
}

/// Lists the holders and the waiter of the port that `comms_session_ports` gives under `name`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_port_holders(
    session: Option<&comms_session>,
    name: *const c_char,
    holders: *mut comms_port_holder,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let port = listed_as(session, name)?;
        // SAFETY: the header's rule for lists.
        unsafe {
            give_list(
                port.holders.iter().map(Into::into),
                holders,
                capacity,
                count,
            )
        }
    })
}

/// Opens "COMM::n", "LOOPBACK::n" or a device's path with a COMMS_ACCESS_ and a COMMS_ROLE_. It
/// fails with COMMS_ERR_LOCKED if the port is held in a way that does not admit that, and the last
/// error names the holder.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_open(
    session: Option<&comms_session>,
    name: *const c_char,
    access: u32,
    role: u32,
    port: Option<&mut MaybeUninit<*mut comms_port>>,
) -> i32 {
    create(port, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Port::open_as(
            session_of(session)?,
            name,
            access.try_into()?,
            role.try_into()?,
        )
        .map(comms_port)
    })
}

/// Submits an open. End it with `comms_port_finish_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_submit_open(
    session: Option<&comms_session>,
    name: *const c_char,
    access: u32,
    role: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Ok(Port::submit_open(
            session_of(session)?,
            name,
            access.try_into()?,
            role.try_into()?,
        ))
    })
}

/// Waits for a submitted open.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_open(
    request: Option<Box<comms_request>>,
    port: Option<&mut MaybeUninit<*mut comms_port>>,
) -> i32 {
    create(port, || finish(request).map(comms_port))
}

/// Takes the one place in the queue for a port, or fails with COMMS_ERR_ACCESS_DENIED. `turn`
/// completes when the port is the caller's, pre-emptable and in its last holder's role (`role` if
/// it was free); end it with `comms_request_finish`. Until then the port answers
/// COMMS_ERR_NOT_READY. Cancelling `turn` gives the place up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_open_when_available(
    session: Option<&comms_session>,
    name: *const c_char,
    role: u32,
    port: Option<&mut MaybeUninit<*mut comms_port>>,
    turn: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(turn, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let port = required(port)?;
        let (opened, turn) =
            Port::open_when_available(session_of(session)?, name, role.try_into()?)?;
        port.write(Box::into_raw(Box::new(comms_port(opened))));
        Ok(turn)
    })
}

/// Waits for queued writes, closes the port and frees it. It fails if one of those writes failed or
/// stalled.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_close(port: Option<Box<comms_port>>) -> i32 {
    guard(|| port.map_or(Ok(()), |port| port.0.close()))
}

/// Upgrades a pre-emptable port to shared or exclusive. Any other change is
/// COMMS_ERR_NOT_SUPPORTED.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_access(port: Option<&comms_port>, access: u32) -> i32 {
    guard(|| port_of(port)?.set_access(access.try_into()?))
}

/// Copies the name under which the port is listed, or fails with COMMS_ERR_OVERFLOW.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_name(
    port: Option<&comms_port>,
    name: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = port_of(port)?.name()?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, name, capacity) }
    })
}

/// How the port is held: a COMMS_ACCESS_.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_access(
    port: Option<&comms_port>,
    access: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(access, || Ok(port_of(port)?.access()? as u32))
}

/// Which end of the cable the port plays: a COMMS_ROLE_.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_role(
    port: Option<&comms_port>,
    role: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(role, || Ok(port_of(port)?.role()? as u32))
}

/// The port's name, counters and queues.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_debug_state(
    port: Option<&comms_port>,
    state: Option<&mut MaybeUninit<comms_port_state>>,
) -> i32 {
    produce(state, || port_of(port)?.debug_state().map(Into::into))
}

/// Limits how long each blocking read, and each blocking send, write or flush, waits before
/// COMMS_ERR_TIMED_OUT.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_timeouts(
    port: Option<&comms_port>,
    read_ms: i32,
    write_ms: i32,
) -> i32 {
    guard(|| {
        port_of(port)?.set_read_timeout(timeout(read_ms));
        port_of(port)?.set_write_timeout(timeout(write_ms));
        Ok(())
    })
}

/// Ends the waiting requests of a COMMS_PORT_OPERATION_ with COMMS_ERR_CANCEL, those that other
/// threads are blocked in too. A cancelled read leaves its bytes for the next.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_cancel(port: Option<&comms_port>, operation: u32) -> i32 {
    guard(|| port_of(port)?.cancel(operation.try_into()?))
}

/// Has the service relay, by a COMMS_SERVE_ protocol, between the port and a connected TCP socket
/// of the same session until the peer leaves. It takes `socket`. End it with
/// `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_submit_serve(
    port: Option<&comms_port>,
    socket: Option<Box<comms_socket>>,
    protocol: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(port_of(port)?.submit_serve(required(socket)?.0, protocol.try_into()?))
    })
}
