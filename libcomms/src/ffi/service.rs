//! The running service and its clients, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::session::{comms_session, session_of};
use super::{fixed_text, give_list, guard, produce};
use crate::session::{ClientInfo, ServiceInfo};

/// The running service.
#[repr(C)]
pub struct comms_service_info {
    uptime_ms: u64,
    /// Its release.
    version: [c_char; 32],
    pid: u32,
    /// How many sessions it has.
    clients: u32,
    reserved: [u32; 8],
}

/// One session of the service.
#[repr(C)]
pub struct comms_client_info {
    /// The session's number, which the service never reuses.
    session: u64,
    /// Bytes of the MBufs that it has in use.
    mbuf_bytes: u64,
    program: [c_char; 32],
    pid: u32,
    uid: u32,
    /// Open sockets, ports and other objects.
    handles: u32,
    /// Requests that are waiting.
    waiting: u32,
    reserved: [u32; 8],
}

impl From<ClientInfo> for comms_client_info {
    fn from(
        ClientInfo {
            session,
            pid,
            uid,
            program,
            handles,
            waiting,
            mbuf_bytes,
            ..
        }: ClientInfo,
    ) -> Self {
        Self {
            session,
            mbuf_bytes,
            program: fixed_text(&program),
            pid,
            uid,
            handles,
            waiting,
            reserved: [0; 8],
        }
    }
}

/// Describes the service.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_get_service_info(
    session: Option<&comms_session>,
    info: Option<&mut MaybeUninit<comms_service_info>>,
) -> i32 {
    produce(info, || {
        let ServiceInfo {
            version,
            pid,
            uptime,
            clients,
            ..
        } = session_of(session)?.service_info()?;
        let (uptime_ms, clients) = (uptime.as_millis() as u64, clients.len() as u32);
        Ok(comms_service_info {
            uptime_ms,
            version: fixed_text(&version),
            pid,
            clients,
            reserved: [0; 8],
        })
    })
}

/// Lists the service's sessions.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_clients(
    session: Option<&comms_session>,
    clients: *mut comms_client_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.service_info()?.clients;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), clients, capacity, count) }
    })
}
