//! Opening, starting and controlling connections, for C.

mod agent;
mod info;
mod notifications;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use comms_protocol::{Result, error};

use super::protocol::{explain, protocol_of};
use super::request::{comms_request, submit, within};
use super::session::{comms_session, session_of};
use super::socket::comms_socket;
use super::{create, destroy, give_text, guard, optional_text, produce, required, text, timeout};
use crate::Connection;
use crate::connection::{BearerSet, Preferences};

/// Bearer bit: dial-up.
pub const COMMS_BEARER_CSD: u32 = 0x1;
/// Bearer bits: cellular packet data.
pub const COMMS_BEARER_PSD: u32 = 0xa;
/// Bearer bit: Ethernet, and whatever else has a network interface of its own.
pub const COMMS_BEARER_LAN: u32 = 0x4;

const _: () = {
    assert!(COMMS_BEARER_CSD == BearerSet::CSD.bits());
    assert!(COMMS_BEARER_PSD == BearerSet::PSD.bits());
    assert!(COMMS_BEARER_LAN == BearerSet::LAN.bits());
};

/// A program's use of a link.
pub struct comms_connection(Connection);

pub(super) fn connection_of(connection: Option<&comms_connection>) -> Result<&Connection> {
    Ok(&required(connection)?.0)
}

/// Overrides of the database's connection preferences. A field that is 0 overrides nothing.
#[repr(C)]
pub struct comms_preferences {
    /// Use this IAP record and no other.
    iap_id: u32,
    /// Use the access points of this AccessPoint record's selection policy.
    group_id: u32,
    /// Use only access points of this Network record.
    network_id: u32,
    /// A COMMS_DIRECTION_.
    direction: u32,
    /// COMMS_BEARER_ bits.
    bearers: u32,
    /// A COMMS_DIALOG_.
    dialog: u32,
    /// Must be 0.
    reserved: [u32; 10],
}

/// # Safety
/// As for [`optional_text`].
unsafe fn preferences(
    iap: *const c_char,
    overrides: Option<&comms_preferences>,
) -> Result<Preferences> {
    let mut wanted = Preferences::new();
    if let Some(overrides) = overrides {
        if overrides.reserved != [0; 10] {
            return Err(error!(
                Argument,
                "the reserved fields of the preferences must be 0"
            ));
        }
        let given = |value: u32| (value != 0).then_some(value);
        wanted.iap = given(overrides.iap_id).map(Into::into);
        wanted.group = given(overrides.group_id).map(Into::into);
        wanted.network = given(overrides.network_id);
        wanted.direction = given(overrides.direction)
            .map(TryInto::try_into)
            .transpose()?;
        wanted.bearers = given(overrides.bearers).map(BearerSet::from_bits);
        wanted.dialog = given(overrides.dialog).map(TryInto::try_into).transpose()?;
    }
    // SAFETY: the caller's promise.
    match unsafe { optional_text(iap) }? {
        Some(_) if wanted.iap.is_some() => Err(error!(
            Argument,
            "give the access point's name or its id, not both"
        )),
        Some(name) => Ok(wanted.iap(name)),
        None => Ok(wanted),
    }
}

/// Opens a connection that is not yet started.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_open(
    session: Option<&comms_session>,
    connection: Option<&mut MaybeUninit<*mut comms_connection>>,
) -> i32 {
    create(connection, || {
        Connection::open(session_of(session)?).map(comms_connection)
    })
}

/// Opens a connection with the preferences and link of the one with this name, which may be in
/// another process.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_open_clone(
    session: Option<&comms_session>,
    name: *const c_char,
    connection: Option<&mut MaybeUninit<*mut comms_connection>>,
) -> i32 {
    create(connection, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Connection::open_clone(session_of(session)?, name).map(comms_connection)
    })
}

/// Closes the connection and frees it. Its link stays up while its sockets or other clients need
/// it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_close(connection: Option<Box<comms_connection>>) {
    destroy(connection);
}

/// The name by which it can be cloned. 32 bytes are enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_name(
    connection: Option<&comms_connection>,
    name: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.name()?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, name, capacity) }
    })
}

/// Gets online by the access point named `iap`, or by the best one if that is NULL. `overrides` may
/// be NULL. It succeeds too if the connection is already up with the same arguments.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_start(
    connection: Option<&comms_connection>,
    iap: *const c_char,
    overrides: Option<&comms_preferences>,
    timeout_ms: i32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let wanted = unsafe { preferences(iap, overrides) }?;
        connection_of(connection)?.start_within(&wanted, timeout(timeout_ms))
    })
}

/// Submits a start, which cancelling gives up. Finish it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_submit_start(
    connection: Option<&comms_connection>,
    iap: *const c_char,
    overrides: Option<&comms_preferences>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let wanted = unsafe { preferences(iap, overrides) }?;
        Ok(connection_of(connection)?.submit_start(&wanted))
    })
}

/// Joins, as a COMMS_ATTACH_, the link of an access point that is up or starting. The connection
/// ends with that link.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_attach(
    connection: Option<&comms_connection>,
    iap_id: u32,
    kind: u32,
) -> i32 {
    guard(|| connection_of(connection)?.attach(iap_id, kind.try_into()?))
}

/// Takes the link down for all its users, by a COMMS_STOP_, and waits until it is down. It needs
/// privilege. A time-out ends only the wait.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_stop(
    connection: Option<&comms_connection>,
    kind: u32,
    timeout_ms: i32,
) -> i32 {
    guard(|| {
        within(
            connection_of(connection)?.submit_stop(kind.try_into()?),
            timeout_ms,
        )
    })
}

/// Submits a stop. Finish it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_stop(
    connection: Option<&comms_connection>,
    kind: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?.submit_stop(kind.try_into()?))
    })
}

/// Opens a socket that uses the connection's link and no other. COMMS_FAMILY_LINK with
/// COMMS_PROTOCOL_FRAME gives the raw frames of its interface, and needs privilege.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_open_socket(
    connection: Option<&comms_connection>,
    family: u32,
    protocol: u32,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
) -> i32 {
    create(socket, || {
        let family = family.try_into()?;
        let protocol = protocol_of(protocol)?;
        explain(
            protocol,
            connection_of(connection)?.open_socket(family, protocol),
        )
        .map(comms_socket)
    })
}

/// As `comms_socket_connect_host`, with the look-up and the socket on this connection.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_connect_host(
    connection: Option<&comms_connection>,
    host: *const c_char,
    port: u16,
    timeout_ms: i32,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
) -> i32 {
    create(socket, || {
        // SAFETY: the header's rule for strings.
        let host = unsafe { text(host) }?;
        connection_of(connection)?
            .connect_host(host, port, timeout(timeout_ms))
            .map(comms_socket)
    })
}

/// Reads a "Table\\Field" of the link's records, such as "IAP\\Name", as a cfg file spells it.
/// Unset is empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_text_setting(
    connection: Option<&comms_connection>,
    name: *const c_char,
    value: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let found = connection_of(connection)?.text_setting(name)?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, value, capacity) }
    })
}

/// Reads a numeric setting. It fails with COMMS_ERR_UNKNOWN if the field is not set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_uint_setting(
    connection: Option<&comms_connection>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        connection_of(connection)?.uint_setting(name)
    })
}

/// Reads a boolean setting. It fails with COMMS_ERR_UNKNOWN if the field is not set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_bool_setting(
    connection: Option<&comms_connection>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(value, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        connection_of(connection)?.bool_setting(name)
    })
}

/// Suspends the idle timers of whichever link it is on. Each true needs its own false. It needs
/// privilege.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_set_timers_disabled(
    connection: Option<&comms_connection>,
    disabled: bool,
) -> i32 {
    guard(|| connection_of(connection)?.set_timers_disabled(disabled))
}

/// Whether this connection has suspended the idle timers.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_timers_disabled(
    connection: Option<&comms_connection>,
    disabled: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(disabled, || connection_of(connection)?.timers_disabled())
}

/// Says that the program uses the link through sockets of its own, so that the idle timers watch
/// the interface.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_set_external_traffic(
    connection: Option<&comms_connection>,
    present: bool,
) -> i32 {
    guard(|| connection_of(connection)?.set_external_traffic(present))
}

/// Whether it has said so.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_external_traffic(
    connection: Option<&comms_connection>,
    present: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(present, || connection_of(connection)?.external_traffic())
}
