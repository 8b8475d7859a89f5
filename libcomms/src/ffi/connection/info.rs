//! Links, their clients and access points, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use comms_protocol::error;
use libc::sockaddr_storage;

use super::{comms_connection, connection_of};
use crate::connection::{
    AccessPointInfo, ConnectionClient, ConnectionInfo, ConnectionSocket, SubConnectionInfo,
};
use crate::ffi::address::storage;
use crate::ffi::session::{comms_session, session_of};
use crate::ffi::{fixed_text, give, give_list, give_text, guard, produce, text};

/// Room for an access point's name.
pub const COMMS_IAP_NAME_SIZE: usize = 208;

/// Kind of link address: one of the link's own.
pub const COMMS_LINK_ADDRESS_OWN: u32 = 0;
/// Kind of link address: a gateway.
pub const COMMS_LINK_ADDRESS_GATEWAY: u32 = 1;
/// Kind of link address: a DNS server.
pub const COMMS_LINK_ADDRESS_DNS: u32 = 2;

/// A link that has been started.
#[repr(C)]
pub struct comms_connection_info {
    uptime_ms: u64,
    /// All that has crossed the interface since the link was configured, headers included.
    sent: u64,
    received: u64,
    iap_id: u32,
    network_id: u32,
    /// COMMS_BEARER_ bits.
    bearer: u32,
    /// 1 if the interface is the host's own.
    observed: u32,
    /// A COMMS_LINK_STATE_.
    state: u32,
    /// A COMMS_STAGE_.
    stage: u32,
    client_count: u32,
    interface_index: u32,
    interface_name: [c_char; 16],
    iap: [c_char; COMMS_IAP_NAME_SIZE],
    /// 1 if it is up although it fails its probe, because its clients have nothing better.
    unproven: u32,
    /// The share of its latest probes that were lost.
    loss_percent: u32,
    reserved: [u32; 6],
}

impl From<ConnectionInfo> for comms_connection_info {
    fn from(info: ConnectionInfo) -> Self {
        Self {
            uptime_ms: info.uptime.as_millis() as u64,
            sent: info.counters.sent,
            received: info.counters.received,
            iap_id: info.iap_id,
            network_id: info.network_id,
            bearer: info.bearer.bits(),
            observed: info.observed.into(),
            state: info.state as u32,
            stage: info.stage.0,
            client_count: info.client_count,
            interface_index: info.interface_index,
            interface_name: fixed_text(&info.interface),
            iap: fixed_text(&info.iap),
            unproven: info.unproven.into(),
            loss_percent: info.loss_percent.unwrap_or(0),
            reserved: [0; 6],
        }
    }
}

/// An address of a link, of its gateway or of its DNS server.
#[repr(C)]
pub struct comms_link_address {
    /// A COMMS_LINK_ADDRESS_.
    kind: u32,
    /// The length of an own address's prefix.
    prefix: u32,
    address: sockaddr_storage,
    reserved: [u32; 6],
}

/// One user of a link.
#[repr(C)]
pub struct comms_connection_client {
    /// The payload that the service has carried for it, on whichever link.
    sent: u64,
    received: u64,
    pid: u32,
    uid: u32,
    /// A COMMS_CLIENT_KIND_.
    kind: u32,
    /// 1 if it moves to another access point when this one fails.
    follows_failover: u32,
    sockets: u32,
    program: [c_char; 32],
    reserved: [u32; 7],
}

impl From<ConnectionClient> for comms_connection_client {
    fn from(client: ConnectionClient) -> Self {
        Self {
            sent: client.counters.sent,
            received: client.counters.received,
            pid: client.pid,
            uid: client.uid,
            kind: client.kind as u32,
            follows_failover: client.follows_failover.into(),
            sockets: client.sockets,
            program: fixed_text(&client.program),
            reserved: [0; 7],
        }
    }
}

/// A socket on a link. An address that it does not have is AF_UNSPEC.
#[repr(C)]
pub struct comms_connection_socket {
    local: sockaddr_storage,
    peer: sockaddr_storage,
    protocol: [c_char; 32],
    pid: u32,
    reserved: [u32; 7],
}

impl From<ConnectionSocket> for comms_connection_socket {
    fn from(socket: ConnectionSocket) -> Self {
        Self {
            local: storage(socket.local),
            peer: storage(socket.peer),
            protocol: fixed_text(&socket.protocol),
            pid: socket.pid,
            reserved: [0; 7],
        }
    }
}

/// A sub-connection. Each link has one; id 0 stands for the whole connection.
#[repr(C)]
pub struct comms_sub_connection_info {
    uptime_ms: u64,
    sent: u64,
    received: u64,
    id: u32,
    /// COMMS_BEARER_ bits.
    bearer: u32,
    reserved: [u32; 8],
}

impl From<SubConnectionInfo> for comms_sub_connection_info {
    fn from(info: SubConnectionInfo) -> Self {
        Self {
            uptime_ms: info.uptime.as_millis() as u64,
            sent: info.counters.sent,
            received: info.counters.received,
            id: info.id,
            bearer: info.bearer.bits(),
            reserved: [0; 8],
        }
    }
}

/// An access point of the database, or an observed interface.
#[repr(C)]
pub struct comms_access_point_info {
    id: u32,
    /// COMMS_BEARER_ bits.
    bearer: u32,
    /// A COMMS_DIRECTION_.
    direction: u32,
    observed: u32,
    /// The rank of its connection preference, or 0.
    rank: u32,
    /// Its place, from 1, among those that a default start would try, or 0.
    order: u32,
    /// A COMMS_LINK_STATE_.
    state: u32,
    /// Why it is unavailable or last failed, or 0.
    error: i32,
    name: [c_char; COMMS_IAP_NAME_SIZE],
    /// Its interface or serial port.
    device: [c_char; 256],
    /// 1 if the device can reach the world through it now.
    online: u32,
    /// 1 if it is up although it fails its probe.
    unproven: u32,
    /// 1 if it loses more probes than its limit allows.
    lossy: u32,
    reserved: [u32; 5],
}

impl From<AccessPointInfo> for comms_access_point_info {
    fn from(info: AccessPointInfo) -> Self {
        Self {
            id: info.id,
            bearer: info.bearer.bits(),
            direction: info.direction as u32,
            observed: info.observed.into(),
            rank: info.rank.unwrap_or(0),
            order: info.order.unwrap_or(0),
            state: info.state as u32,
            error: info.error.as_ref().map_or(0, |error| error.code()),
            name: fixed_text(&info.name),
            device: fixed_text(&info.device),
            online: info.is_online().into(),
            unproven: info.unproven.into(),
            lossy: info.lossy.into(),
            reserved: [0; 5],
        }
    }
}

/// A link-local address cannot be sent to without its interface.
fn scoped(address: IpAddr, interface: u32) -> SocketAddr {
    match address {
        IpAddr::V6(v6) if v6.is_unicast_link_local() => {
            SocketAddrV6::new(v6, 0, 0, interface).into()
        }
        _ => (address, 0).into(),
    }
}

/// Lists every link that has been started, by whichever client.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_connections(
    session: Option<&comms_session>,
    links: *mut comms_connection_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.connections()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), links, capacity, count) }
    })
}

/// Lists the access points and the observed interfaces, in the order of a default start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_access_points(
    session: Option<&comms_session>,
    points: *mut comms_access_point_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?.access_points()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), points, capacity, count) }
    })
}

/// Describes the connection's link. It fails with COMMS_ERR_NOT_READY if it has none, as do the
/// lists below.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_get_info(
    connection: Option<&comms_connection>,
    info: Option<&mut MaybeUninit<comms_connection_info>>,
) -> i32 {
    produce(info, || connection_of(connection)?.info().map(Into::into))
}

/// Reads one of the facts that `comms status` shows of the link, such as "operator" or
/// "lease_expires".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_detail(
    connection: Option<&comms_connection>,
    name: *const c_char,
    value: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let name = unsafe { text(name) }?;
        let details = connection_of(connection)?.info()?.details;
        let Some(detail) = details.iter().find(|detail| detail.name == name) else {
            return Err(error!(NotFound, "the link has no detail {name:?}"));
        };
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&detail.value, value, capacity) }
    })
}

/// The link's DNS search domains, with a space between them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_search_domains(
    connection: Option<&comms_connection>,
    domains: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.info()?.search_domains.join(" ");
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found, domains, capacity) }
    })
}

/// The time servers that DHCP has named for the link, with a space between them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_ntp_servers(
    connection: Option<&comms_connection>,
    servers: *mut c_char,
    capacity: usize,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.info()?.ntp_servers;
        let found: Vec<String> = found.iter().map(IpAddr::to_string).collect();
        // SAFETY: the header's rule for buffers.
        unsafe { give_text(&found.join(" "), servers, capacity) }
    })
}

/// Lists the link's addresses, gateways and DNS servers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_addresses(
    connection: Option<&comms_connection>,
    addresses: *mut comms_link_address,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let info = connection_of(connection)?.info()?;
        let item = |kind, address: IpAddr, prefix: u8| comms_link_address {
            kind,
            prefix: prefix.into(),
            address: storage(Some(scoped(address, info.interface_index))),
            reserved: [0; 6],
        };
        let mut all = Vec::new();
        for own in &info.addresses {
            all.push(item(COMMS_LINK_ADDRESS_OWN, own.address, own.prefix));
        }
        for &gateway in &info.gateways {
            all.push(item(COMMS_LINK_ADDRESS_GATEWAY, gateway, 0));
        }
        for &server in &info.dns_servers {
            all.push(item(COMMS_LINK_ADDRESS_DNS, server, 0));
        }
        // SAFETY: the header's rule for lists.
        unsafe { give_list(all.into_iter(), addresses, capacity, count) }
    })
}

/// Lists the link's clients: unless the caller is privileged, only those of its own user.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_clients(
    connection: Option<&comms_connection>,
    clients: *mut comms_connection_client,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.info()?.clients;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), clients, capacity, count) }
    })
}

/// Lists the sockets of every client of the link. It needs privilege.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_sockets(
    connection: Option<&comms_connection>,
    sockets: *mut comms_connection_socket,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.sockets()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), sockets, capacity, count) }
    })
}

/// Lists the whole connection, with id 0, and then its sub-connection.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_connection_sub_connections(
    connection: Option<&comms_connection>,
    infos: *mut comms_sub_connection_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = connection_of(connection)?.sub_connections()?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.into_iter().map(Into::into), infos, capacity, count) }
    })
}

/// The payload that this connection's own sockets and look-ups have moved, on whichever link. Each
/// may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_own_counters(
    connection: Option<&comms_connection>,
    sent: Option<&mut MaybeUninit<u64>>,
    received: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    guard(|| {
        let counters = connection_of(connection)?.own_counters()?;
        give(sent, counters.sent);
        give(received, counters.received);
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_link_local_address_gets_a_scope() {
        let scoped = ["fe80::1", "2001:db8::1"]
            .map(|text| super::scoped(text.parse().unwrap(), 7).to_string());
        assert_eq!(scoped, ["[fe80::1%7]:0", "[2001:db8::1]:0"]);
    }
}
