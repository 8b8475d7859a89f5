//! The host resolver, the service resolver and the net database.

use std::net::IpAddr;

use comms_protocol::resolver::*;
pub use comms_protocol::resolver::{DnsRecord, Host, RecordType};
use comms_protocol::{Request, Result};

use crate::session::{NO_HANDLE, Submission};
use crate::{Connection, Pending, Session};

/// Looks up names and addresses: in the net database, then the hosts file, then a connection's own
/// DNS servers.
///
/// A blocking call ends when the servers have had their time. For a time-out of your own, or to
/// cancel, use the `submit_` form.
#[derive(Clone, Copy, Debug)]
pub struct HostResolver<'a> {
    session: &'a Session,
    /// The connection's handle, or none for the session's default connection.
    handle: u32,
}

impl<'a> HostResolver<'a> {
    /// A resolver that starts the default connection when it has to ask a server.
    pub fn new(session: &'a Session) -> Self {
        Self {
            session,
            handle: NO_HANDLE,
        }
    }

    /// A resolver that asks only this connection's servers, through its link.
    pub fn on(connection: &'a Connection) -> Self {
        Self {
            session: connection.session(),
            handle: connection.handle(),
        }
    }

    /// The addresses of a name, of which there is at least one. An IP address stands for itself.
    pub fn by_name(&self, name: &str) -> Result<Host> {
        self.submit_by_name(name).wait()
    }

    /// Submits [`by_name`](Self::by_name).
    pub fn submit_by_name(&self, name: &str) -> Pending<Host> {
        self.submit(&HostByName { name: name.into() })
    }

    /// The names of an address.
    pub fn by_address(&self, address: IpAddr) -> Result<Host> {
        self.submit_by_address(address).wait()
    }

    /// Submits [`by_address`](Self::by_address).
    pub fn submit_by_address(&self, address: IpAddr) -> Pending<Host> {
        self.submit(&HostByAddress { address })
    }

    /// The DNS records of one type, of which there is at least one. The local files are not
    /// consulted.
    pub fn query(&self, name: &str, kind: RecordType) -> Result<Vec<DnsRecord>> {
        self.submit_query(name, kind).wait()
    }

    /// Submits [`query`](Self::query).
    pub fn submit_query(&self, name: &str, kind: RecordType) -> Pending<Vec<DnsRecord>> {
        self.submit(&QueryDns {
            name: name.into(),
            kind,
        })
    }

    fn submit<R: Request>(&self, request: &R) -> Pending<R::Reply> {
        self.session.submit(
            Submission {
                handle: self.handle,
                ..Submission::default()
            },
            request,
        )
    }
}

/// Maps the names of services to ports and back.
#[derive(Clone, Copy, Debug)]
pub struct ServiceResolver<'a> {
    session: &'a Session,
    protocol: &'a str,
}

impl<'a> ServiceResolver<'a> {
    /// A resolver for one protocol, named as in `/etc/services`: `tcp`, `udp` or another.
    pub fn new(session: &'a Session, protocol: &'a str) -> Self {
        Self { session, protocol }
    }

    /// The port of a service.
    pub fn by_name(&self, name: &str) -> Result<u16> {
        self.session.call(&ServiceByName {
            name: name.into(),
            protocol: self.protocol.into(),
        })
    }

    /// The name of a port.
    pub fn by_port(&self, port: u16) -> Result<String> {
        self.session.call(&ServiceByPort {
            port,
            protocol: self.protocol.into(),
        })
    }

    /// Names a port for every client, until the name is removed. Privileged.
    pub fn register(&self, name: &str, port: u16) -> Result<()> {
        self.session.call(&RegisterService {
            name: name.into(),
            protocol: self.protocol.into(),
            port,
        })
    }

    /// Undoes [`register`](Self::register). Privileged.
    pub fn remove(&self, name: &str) -> Result<()> {
        self.session.call(&RemoveService {
            name: name.into(),
            protocol: self.protocol.into(),
        })
    }
}

/// The service's own host entries, which every [`HostResolver`] consults first. They outlast a
/// restart.
#[derive(Clone, Copy, Debug)]
pub struct NetDatabase<'a> {
    session: &'a Session,
}

impl<'a> NetDatabase<'a> {
    /// The net database of the session's service.
    pub fn new(session: &'a Session) -> Self {
        Self { session }
    }

    /// The entries of one name, or all. Each has one address.
    pub fn query(&self, name: Option<&str>) -> Result<Vec<Host>> {
        self.session.call(&ListHosts {
            name: name.map(Into::into),
        })
    }

    /// Gives a name one more address. Privileged.
    pub fn add(&self, name: &str, address: IpAddr) -> Result<()> {
        self.session.call(&AddHost {
            name: name.into(),
            address,
        })
    }

    /// Removes one address of a name, or all. Privileged.
    pub fn remove(&self, name: &str, address: Option<IpAddr>) -> Result<()> {
        self.session.call(&RemoveHost {
            name: name.into(),
            address,
        })
    }
}

impl Session {
    /// The name of this host.
    pub fn host_name(&self) -> Result<String> {
        self.call(&GetHostName {})
    }

    /// Renames this host until it restarts. The client must be privileged, and the service needs
    /// `CAP_SYS_ADMIN`.
    pub fn set_host_name(&self, name: &str) -> Result<()> {
        self.call(&SetHostName { name: name.into() })
    }
}
