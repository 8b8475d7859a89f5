//! Look-ups of host names and services, and the net database.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use crate::{Error, Result, choice, error, record, requests};

choice! {
    /// A kind of DNS record. The values are those of the DNS protocol.
    #[non_exhaustive]
    pub enum RecordType {
        /// An IPv4 address.
        A = 1,
        /// A name server.
        Ns = 2,
        /// The target of an alias.
        Cname = 5,
        /// The name that a pointer leads to.
        Ptr = 12,
        /// A mail exchanger.
        Mx = 15,
        /// Text.
        Txt = 16,
        /// An IPv6 address.
        Aaaa = 28,
        /// The host and port of a service.
        Srv = 33,
        /// A naming authority pointer.
        Naptr = 35,
    }
}

impl fmt::Display for RecordType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name().to_ascii_uppercase())
    }
}

impl FromStr for RecordType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let all = [
            Self::A,
            Self::Aaaa,
            Self::Cname,
            Self::Mx,
            Self::Naptr,
            Self::Ns,
            Self::Ptr,
            Self::Srv,
            Self::Txt,
        ];
        let found = all
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            error!(
                Argument,
                "{text:?} is not one of {}",
                all.map(|kind| kind.to_string()).join(", ")
            )
        })
    }
}

record! {
    /// The names and addresses of a host.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Host {
        /// The canonical name.
        pub name: String,
        /// Its other names.
        pub aliases: Vec<String>,
        /// The addresses, in the order in which to try them.
        pub addresses: Vec<IpAddr>,
    }

    /// One DNS record. Numbers that its type lacks are zero.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct DnsRecord {
        /// For how many more seconds it holds.
        pub ttl: u32,
        /// MX preference, SRV priority or NAPTR order.
        pub priority: u16,
        /// SRV weight or NAPTR preference.
        pub weight: u16,
        /// SRV port.
        pub port: u16,
        /// The address, the target's name, the joined strings of a TXT record, or the rest of a
        /// NAPTR record.
        pub text: String,
    }
}

requests! {
    /// The resolver's requests. A look-up is addressed to a connection's handle, or to 0 for the
    /// default connection.
    pub enum ResolverRequest;

    /// Finds the addresses of a name.
    0x0500 waits HostByName { name: String } -> Host;
    /// Finds the names of an address.
    0x0501 waits HostByAddress { address: IpAddr } -> Host;
    /// Asks the connection's servers for records of one type.
    0x0502 waits QueryDns { name: String, kind: RecordType } -> Vec<DnsRecord>;
    /// The name of this host.
    0x0503 now GetHostName {} -> String;
    /// Renames this host until it restarts. Privileged.
    0x0504 now SetHostName { name: String } -> ();

    /// Finds the port of a service.
    0x0510 waits ServiceByName { name: String, protocol: String } -> u16;
    /// Finds the name of a port.
    0x0511 waits ServiceByPort { port: u16, protocol: String } -> String;
    /// Gives a port a name, durably. Privileged.
    0x0512 waits RegisterService { name: String, protocol: String, port: u16 } -> ();
    /// Undoes a registration. Privileged.
    0x0513 waits RemoveService { name: String, protocol: String } -> ();

    /// The net database's entries: all, or those of one name.
    0x0520 waits ListHosts { name: Option<String> } -> Vec<Host>;
    /// Adds an entry to the net database, durably. Privileged.
    0x0521 waits AddHost { name: String, address: IpAddr } -> ();
    /// Removes a name's entries, or the one with this address. Privileged.
    0x0522 waits RemoveHost { name: String, address: Option<IpAddr> } -> ();
}
