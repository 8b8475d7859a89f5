//! The host resolver, for C.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::net::IpAddr;

use comms_protocol::{Result, error};
use libc::{sockaddr, sockaddr_storage};

use super::address::{address, give_address};
use super::connection::{comms_connection, connection_of};
use super::request::{comms_request, finish, submit, within};
use super::session::{comms_session, session_of};
use super::{c_string, create, destroy, give, give_text, guard, required, text};
use crate::HostResolver;
use crate::resolver::{DnsRecord, Host, RecordType};

/// The names and addresses of a host. Free it with comms_host_free.
pub struct comms_host {
    /// The canonical name, then the aliases.
    names: Vec<CString>,
    addresses: Vec<IpAddr>,
}

impl From<Host> for comms_host {
    fn from(host: Host) -> Self {
        let names = [host.name]
            .into_iter()
            .chain(host.aliases)
            .map(c_string)
            .collect();
        Self {
            names,
            addresses: host.addresses,
        }
    }
}

/// The DNS records that a query found. Free them with comms_dns_records_free.
pub struct comms_dns_records(Vec<(CString, DnsRecord)>);

impl From<Vec<DnsRecord>> for comms_dns_records {
    fn from(records: Vec<DnsRecord>) -> Self {
        Self(
            records
                .into_iter()
                .map(|record| (c_string(record.text.clone()), record))
                .collect(),
        )
    }
}

fn resolver<'a>(
    session: Option<&'a comms_session>,
    connection: Option<&'a comms_connection>,
) -> Result<HostResolver<'a>> {
    let session = session_of(session)?;
    if connection.is_none() {
        return Ok(HostResolver::new(session));
    }
    Ok(HostResolver::on(connection_of(connection)?))
}

/// Finds the addresses of a name, or of an IP address written as text. Servers are asked through
/// `connection`, or through the session's default connection if that is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_resolve_name(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    name: *const c_char,
    timeout_ms: i32,
    host: Option<&mut MaybeUninit<*mut comms_host>>,
) -> i32 {
    create(host, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        within(
            resolver(session, connection)?.submit_by_name(name),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits comms_resolve_name. End it with comms_resolve_finish.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_resolve_submit_name(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    name: *const c_char,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Ok(resolver(session, connection)?.submit_by_name(name))
    })
}

/// Finds the names of an address, whose port is ignored. `connection` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_resolve_address(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    of: *const sockaddr,
    timeout_ms: i32,
    host: Option<&mut MaybeUninit<*mut comms_host>>,
) -> i32 {
    create(host, || {
        // SAFETY: the header's rule for addresses.
        let of = unsafe { address(of) }?;
        within(
            resolver(session, connection)?.submit_by_address(of.ip()),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits comms_resolve_address. End it with comms_resolve_finish.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_resolve_submit_address(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    of: *const sockaddr,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for addresses.
        let of = unsafe { address(of) }?;
        Ok(resolver(session, connection)?.submit_by_address(of.ip()))
    })
}

/// Waits for a look-up by name or by address.
#[unsafe(no_mangle)]
pub extern "C" fn comms_resolve_finish(
    request: Option<Box<comms_request>>,
    host: Option<&mut MaybeUninit<*mut comms_host>>,
) -> i32 {
    create(host, || finish::<Host>(request).map(Into::into))
}

/// The canonical name at index 0, then the aliases, then NULL. It lasts as long as `host`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_host_name(host: Option<&comms_host>, index: usize) -> *const c_char {
    host.and_then(|host| host.names.get(index))
        .map_or(std::ptr::null(), |name| name.as_ptr())
}

/// How many addresses the host has: at least one.
#[unsafe(no_mangle)]
pub extern "C" fn comms_host_address_count(host: Option<&comms_host>) -> usize {
    host.map_or(0, |host| host.addresses.len())
}

/// One of the host's addresses, with `port` filled in. They are in the order in which to try them.
#[unsafe(no_mangle)]
pub extern "C" fn comms_host_address(
    host: Option<&comms_host>,
    index: usize,
    port: u16,
    address: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> i32 {
    guard(|| {
        let ip = required(host)?
            .addresses
            .get(index)
            .ok_or_else(|| error!(NotFound, "the host has no address {index}"))?;
        give_address(Some(required(address)?), Some((*ip, port).into()));
        Ok(())
    })
}

/// Frees a host.
#[unsafe(no_mangle)]
pub extern "C" fn comms_host_free(host: Option<Box<comms_host>>) {
    destroy(host);
}

/// Asks the servers for the records of one COMMS_DNS_TYPE_. `connection` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_dns_query(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    name: *const c_char,
    record_type: u32,
    timeout_ms: i32,
    records: Option<&mut MaybeUninit<*mut comms_dns_records>>,
) -> i32 {
    create(records, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        within(
            resolver(session, connection)?.submit_query(name, RecordType::try_from(record_type)?),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits comms_dns_query. End it with comms_dns_finish_query.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_dns_submit_query(
    session: Option<&comms_session>,
    connection: Option<&comms_connection>,
    name: *const c_char,
    record_type: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Ok(resolver(session, connection)?.submit_query(name, record_type.try_into()?))
    })
}

/// Waits for a query.
#[unsafe(no_mangle)]
pub extern "C" fn comms_dns_finish_query(
    request: Option<Box<comms_request>>,
    records: Option<&mut MaybeUninit<*mut comms_dns_records>>,
) -> i32 {
    create(records, || {
        finish::<Vec<DnsRecord>>(request).map(Into::into)
    })
}

/// The text of a record (an address, a target's name, or the strings of a TXT record), or NULL past
/// the last. It lasts as long as `records`. Each output may be NULL; a number that the type lacks
/// is 0.
#[unsafe(no_mangle)]
pub extern "C" fn comms_dns_record(
    records: Option<&comms_dns_records>,
    index: usize,
    ttl: Option<&mut MaybeUninit<u32>>,
    priority: Option<&mut MaybeUninit<u16>>,
    weight: Option<&mut MaybeUninit<u16>>,
    port: Option<&mut MaybeUninit<u16>>,
) -> *const c_char {
    let Some((text, record)) = records.and_then(|records| records.0.get(index)) else {
        return std::ptr::null();
    };
    give(ttl, record.ttl);
    give(priority, record.priority);
    give(weight, record.weight);
    give(port, record.port);
    text.as_ptr()
}

/// Frees the records of a query.
#[unsafe(no_mangle)]
pub extern "C" fn comms_dns_records_free(records: Option<Box<comms_dns_records>>) {
    destroy(records);
}

/// The name of this host. 65 bytes are always enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_host_name(
    session: Option<&comms_session>,
    name: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.host_name()?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, name, capacity) }
    })
}

/// Renames this host until it restarts. The client must be privileged, and the service needs
/// CAP_SYS_ADMIN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_set_host_name(
    session: Option<&comms_session>,
    name: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        session_of(session)?.set_host_name(name)
    })
}
