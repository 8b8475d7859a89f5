//! Opening, connecting and controlling sockets, for C.

mod data;

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::IntoRawFd;

use comms_protocol::{Result, socket as wire};
use libc::{sockaddr, sockaddr_storage};

use super::address::{address, give_address, storage};
use super::protocol::{explain, protocol_of};
use super::request::{comms_request, finish, submit};
use super::session::{comms_session, session_of};
use super::{create, fixed_text, give_list, give_text, guard, produce, required, text, timeout};
use crate::Socket;
use crate::socket::{Events, ProtocolInfo};

/// Select bit: a receive or accept would not wait.
pub const COMMS_SELECT_READ: u32 = 1;
/// Select bit: a send would not wait.
pub const COMMS_SELECT_WRITE: u32 = 2;
/// Select bit: urgent data or an error is pending.
pub const COMMS_SELECT_EXCEPT: u32 = 4;

const _: () = {
    assert!(COMMS_SELECT_READ == wire::SELECT_READ);
    assert!(COMMS_SELECT_WRITE == wire::SELECT_WRITE);
    assert!(COMMS_SELECT_EXCEPT == wire::SELECT_EXCEPT);
};

/// A TCP, UDP or ICMP echo socket.
pub struct comms_socket(pub(super) Socket);

fn socket_of(socket: Option<&comms_socket>) -> Result<&Socket> {
    Ok(&required(socket)?.0)
}

/// A protocol of the socket server.
#[repr(C)]
pub struct comms_protocol_info {
    name: [c_char; 32],
    family: u32,
    protocol: u32,
    /// The longest datagram, or 0 for a stream.
    max_message: u32,
    /// 1 if it has been started or has a socket open.
    loaded: u32,
    sockets: u32,
    reserved: [u32; 11],
}

impl From<ProtocolInfo> for comms_protocol_info {
    fn from(info: ProtocolInfo) -> Self {
        Self {
            name: fixed_text(&info.name),
            family: info.family as u32,
            protocol: info.protocol as u32,
            max_message: info.max_message,
            loaded: info.loaded.into(),
            sockets: info.sockets,
            reserved: [0; 11],
        }
    }
}

/// Lists the protocols.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_protocols(
    session: Option<&comms_session>,
    protocols: *mut comms_protocol_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.protocols()?;
        // SAFETY: the header's rule for lists.
        unsafe {
            give_list(
                found.into_iter().map(Into::into),
                protocols,
                capacity,
                count,
            )
        }
    })
}

/// Finds a protocol by a name such as "tcp" or "udp6".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_find_protocol(
    session: Option<&comms_session>,
    name: *const c_char,
    info: Option<&mut MaybeUninit<comms_protocol_info>>,
) -> i32 {
    produce(info, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        session_of(session)?.find_protocol(name).map(Into::into)
    })
}

/// Checks that a protocol works on this device, and keeps it loaded. Opening a socket does not need
/// this.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_start_protocol(
    session: Option<&comms_session>,
    family: u32,
    protocol: u32,
) -> i32 {
    guard(|| session_of(session)?.start_protocol(family.try_into()?, protocol_of(protocol)?))
}

/// Unloads a protocol. It fails with COMMS_ERR_IN_USE while any client has a socket of it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_stop_protocol(
    session: Option<&comms_session>,
    family: u32,
    protocol: u32,
) -> i32 {
    guard(|| session_of(session)?.stop_protocol(family.try_into()?, protocol_of(protocol)?))
}

/// Opens a socket of a COMMS_FAMILY_ and a COMMS_PROTOCOL_. These are not the AF_ and SOCK_ numbers
/// of socket(2).
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_open(
    session: Option<&comms_session>,
    family: u32,
    protocol: u32,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
) -> i32 {
    create(socket, || {
        let family = family.try_into()?;
        let protocol = protocol_of(protocol)?;
        explain(
            protocol,
            Socket::open(session_of(session)?, family, protocol),
        )
        .map(comms_socket)
    })
}

/// Opens a TCP socket to `host`, which is a name or an IP address, by the first of its addresses
/// that answers. The time-out covers the look-up and all the attempts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_connect_host(
    session: Option<&comms_session>,
    host: *const c_char,
    port: u16,
    timeout_ms: i32,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
) -> i32 {
    create(socket, || {
        // SAFETY: the header's rule for strings.
        let host = unsafe { text(host) }?;
        Socket::connect_host(session_of(session)?, host, port, timeout(timeout_ms))
            .map(comms_socket)
    })
}

/// Waits for queued writes, closes the socket and frees it. It fails if one of those writes failed
/// or stalled.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_close(socket: Option<Box<comms_socket>>) -> i32 {
    guard(|| socket.map_or(Ok(()), |socket| socket.0.close()))
}

/// Turns the socket into a plain, blocking, close-on-exec descriptor that the caller owns. It takes
/// `socket`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_into_fd(
    socket: Option<Box<comms_socket>>,
    fd: Option<&mut MaybeUninit<c_int>>,
) -> i32 {
    produce(fd, || Ok(required(socket)?.0.into_fd()?.into_raw_fd()))
}

/// Lets a session of user `uid` take the socket over, and gives the name to do it by. 32 bytes are
/// enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_offer_to(
    socket: Option<&comms_socket>,
    uid: u32,
    name: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = socket_of(socket)?.offer_to(uid)?;
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, name, capacity) }
    })
}

/// Moves a socket that was offered under `name` to this session.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_take_over(
    session: Option<&comms_session>,
    name: *const c_char,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
) -> i32 {
    create(socket, || {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        Socket::take_over(session_of(session)?, name).map(comms_socket)
    })
}

/// An open socket. An address that it does not have is AF_UNSPEC.
#[repr(C)]
pub struct comms_socket_info {
    local: sockaddr_storage,
    peer: sockaddr_storage,
    /// Bytes of payload.
    sent: u64,
    received: u64,
    /// Its unique name.
    name: [c_char; 32],
    protocol: comms_protocol_info,
    reserved: [u32; 8],
}

/// Describes the socket.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_get_info(
    socket: Option<&comms_socket>,
    info: Option<&mut MaybeUninit<comms_socket_info>>,
) -> i32 {
    produce(info, || {
        let info = socket_of(socket)?.info()?;
        Ok(comms_socket_info {
            local: storage(info.local),
            peer: storage(info.peer),
            sent: info.sent,
            received: info.received,
            name: fixed_text(&info.name),
            protocol: info.protocol.into(),
            reserved: [0; 8],
        })
    })
}

/// Limits how long blocking calls wait: `read_ms` for receives, accepts and selects, `write_ms` for
/// the others.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_set_timeouts(
    socket: Option<&comms_socket>,
    read_ms: i32,
    write_ms: i32,
) -> i32 {
    guard(|| {
        socket_of(socket)?.set_read_timeout(timeout(read_ms));
        socket_of(socket)?.set_write_timeout(timeout(write_ms));
        Ok(())
    })
}

/// Sets the local address. Port 0 picks a free one; a port below 1024 needs privilege.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_bind(
    socket: Option<&comms_socket>,
    local: *const sockaddr,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for addresses.
        let local = unsafe { address(local) }?;
        socket_of(socket)?.bind(local)
    })
}

/// Connects a stream, or sets the only peer of a datagram socket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_connect(
    socket: Option<&comms_socket>,
    peer: *const sockaddr,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for addresses.
        let peer = unsafe { address(peer) }?;
        socket_of(socket)?.connect(peer)
    })
}

/// Submits a connect. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_submit_connect(
    socket: Option<&comms_socket>,
    peer: *const sockaddr,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for addresses.
        let peer = unsafe { address(peer) }?;
        Ok(socket_of(socket)?.submit_connect(peer))
    })
}

/// Starts to queue up to `backlog` incoming connections.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_listen(socket: Option<&comms_socket>, backlog: u32) -> i32 {
    guard(|| {
        let socket = socket_of(socket)?;
        explain(socket.protocol, socket.listen(backlog))
    })
}

/// Wraps an accepted socket, and stores its peer's address if the caller asked for it.
fn accepted(
    (socket, from): (Socket, SocketAddr),
    peer: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> comms_socket {
    give_address(peer, Some(from));
    comms_socket(socket)
}

/// Takes the next incoming connection. `peer` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_accept(
    listener: Option<&comms_socket>,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
    peer: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> i32 {
    create(socket, || {
        Ok(accepted(socket_of(listener)?.accept()?, peer))
    })
}

/// Submits an accept. End it with `comms_socket_finish_accept`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_submit_accept(
    listener: Option<&comms_socket>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(socket_of(listener)?.submit_accept()))
}

/// Waits for a submitted accept. `peer` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_finish_accept(
    request: Option<Box<comms_request>>,
    socket: Option<&mut MaybeUninit<*mut comms_socket>>,
    peer: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> i32 {
    create(socket, || Ok(accepted(finish(request)?, peer)))
}

/// Ends one or both directions, as the COMMS_SHUTDOWN_ mode says.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_shutdown(socket: Option<&comms_socket>, mode: u32) -> i32 {
    guard(|| socket_of(socket)?.shutdown(mode.try_into()?))
}

/// Submits a shutdown. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_submit_shutdown(
    socket: Option<&comms_socket>,
    mode: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(socket_of(socket)?.submit_shutdown(mode.try_into()?))
    })
}

/// Waits until one of the COMMS_SELECT_ bits in `events` holds, and gives those that do.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_select(
    socket: Option<&comms_socket>,
    events: u32,
    ready: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(ready, || {
        Ok(socket_of(socket)?
            .select(Events::from_bits_retain(events))?
            .bits())
    })
}

/// Submits a select. End it with `comms_socket_finish_select`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_submit_select(
    socket: Option<&comms_socket>,
    events: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(socket_of(socket)?.submit_select(Events::from_bits_retain(events)))
    })
}

/// Waits for a submitted select.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_finish_select(
    request: Option<Box<comms_request>>,
    ready: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(ready, || Ok(finish::<Events>(request)?.bits()))
}

/// Sets a COMMS_OPTION_.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_set_option(
    socket: Option<&comms_socket>,
    option: u32,
    value: i64,
) -> i32 {
    guard(|| socket_of(socket)?.set_option(option.try_into()?, value))
}

/// Reads a COMMS_OPTION_.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_option(
    socket: Option<&comms_socket>,
    option: u32,
    value: Option<&mut MaybeUninit<i64>>,
) -> i32 {
    produce(value, || socket_of(socket)?.option(option.try_into()?))
}

/// Joins a multicast group on the interface with this index, or on the default one if it is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_join_multicast(
    socket: Option<&comms_socket>,
    group: *const sockaddr,
    ifindex: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for addresses.
        let group = unsafe { address(group) }?;
        socket_of(socket)?.join_multicast(group.ip(), ifindex)
    })
}

/// Leaves a multicast group.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_leave_multicast(
    socket: Option<&comms_socket>,
    group: *const sockaddr,
    ifindex: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for addresses.
        let group = unsafe { address(group) }?;
        socket_of(socket)?.leave_multicast(group.ip(), ifindex)
    })
}

/// Ends the waiting requests of one COMMS_SOCKET_OPERATION_ with COMMS_ERR_CANCEL, blocking ones of
/// other threads too.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_cancel(socket: Option<&comms_socket>, operation: u32) -> i32 {
    guard(|| socket_of(socket)?.cancel(operation.try_into()?))
}
