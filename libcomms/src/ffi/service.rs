//! The running service and its clients, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::session::{comms_session, session_of};
use super::{fixed_text, give_list, guard, produce};
use crate::session::ClientInfo;

/// The running service.
#[repr(C)]
pub struct comms_service_info {
    uptime_ms: u64,
    /// Its release.
    version: [c_char; 32],
    pid: u32,
    /// How many sessions it has.
    clients: u32,
    /// Bytes of memory that it holds for all clients together, and the most that it will.
    memory_bytes: u64,
    memory_budget: u64,
    /// Descriptors that it holds for them, and the most that it will.
    descriptors: u32,
    descriptor_budget: u32,
    reserved: [u32; 2],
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
    /// Bytes of memory that the service holds for it, MBufs included.
    memory_bytes: u64,
    /// Descriptors that the service holds for it.
    descriptors: u32,
    reserved: [u32; 5],
}

impl From<ClientInfo> for comms_client_info {
    fn from(client: ClientInfo) -> Self {
        Self {
            session: client.session,
            mbuf_bytes: client.mbuf_bytes,
            program: fixed_text(&client.program),
            pid: client.pid,
            uid: client.uid,
            handles: client.handles,
            waiting: client.waiting,
            memory_bytes: client.memory_bytes,
            descriptors: client.descriptors,
            reserved: [0; 5],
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
        let service = session_of(session)?.service_info()?;
        Ok(comms_service_info {
            uptime_ms: service.uptime.as_millis() as u64,
            version: fixed_text(&service.version),
            pid: service.pid,
            clients: service.clients.len() as u32,
            memory_bytes: service.memory_bytes,
            memory_budget: service.memory_budget,
            descriptors: service.descriptors,
            descriptor_budget: service.descriptor_budget,
            reserved: [0; 2],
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
