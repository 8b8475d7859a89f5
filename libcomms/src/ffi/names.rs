//! The service resolver and the net database, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::{Result, error};
use libc::sockaddr;

use super::address::{address, optional_address};
use super::resolver::comms_host;
use super::session::{comms_session, session_of};
use super::{create, give_text, guard, produce, text};
use crate::resolver::{NetDatabase, ServiceResolver};

/// # Safety
/// As for [`text`].
unsafe fn services(
    session: Option<&comms_session>,
    protocol: *const c_char,
) -> Result<ServiceResolver<'_>> {
    // SAFETY: the caller's promise.
    let protocol = unsafe { text(protocol) }?;
    Ok(ServiceResolver::new(session_of(session)?, protocol))
}

/// The port of a service. `protocol` is named as in /etc/services: "tcp", "udp" or another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_service_by_name(
    session: Option<&comms_session>,
    protocol: *const c_char,
    name: *const c_char,
    port: Option<&mut MaybeUninit<u16>>,
) -> i32 {
    produce(port, || {
        // SAFETY: the header's rule for strings.
        let services = unsafe { services(session, protocol) }?;
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        services.by_name(name)
    })
}

/// The name of a port.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_service_by_port(
    session: Option<&comms_session>,
    protocol: *const c_char,
    port: u16,
    name: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let services = unsafe { services(session, protocol) }?;
        let found = services.by_port(port)?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, name, capacity) }
    })
}

/// Names a port for every client, until the name is removed. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_service_register(
    session: Option<&comms_session>,
    protocol: *const c_char,
    name: *const c_char,
    port: u16,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let services = unsafe { services(session, protocol) }?;
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        services.register(name, port)
    })
}

/// Undoes comms_service_register. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_service_remove(
    session: Option<&comms_session>,
    protocol: *const c_char,
    name: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let services = unsafe { services(session, protocol) }?;
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        services.remove(name)
    })
}

/// The addresses that the net database has for a name, or COMMS_ERR_NOT_FOUND.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_netdb_query(
    session: Option<&comms_session>,
    name: *const c_char,
    host: Option<&mut MaybeUninit<*mut comms_host>>,
) -> i32 {
    create(host, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let mut entries = NetDatabase::new(session_of(session)?)
            .query(Some(name))?
            .into_iter();
        let mut host = entries
            .next()
            .ok_or_else(|| error!(NotFound, "the net database has no entry for {name}"))?;
        for entry in entries {
            host.addresses.extend(entry.addresses);
        }
        Ok(host.into())
    })
}

/// Gives a name one more address in the net database. The port is ignored. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_netdb_add(
    session: Option<&comms_session>,
    name: *const c_char,
    at: *const sockaddr,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: the header's rule for addresses.
        let at = unsafe { address(at) }?;
        NetDatabase::new(session_of(session)?).add(name, at.ip())
    })
}

/// Removes one address of a name from the net database, or all if `at` is NULL. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_netdb_remove(
    session: Option<&comms_session>,
    name: *const c_char,
    at: *const sockaddr,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        // SAFETY: the header's rule for addresses.
        let at = unsafe { optional_address(at) }?;
        NetDatabase::new(session_of(session)?).remove(name, at.map(|at| at.ip()))
    })
}
