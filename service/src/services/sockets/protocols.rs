//! The protocols that the socket server offers, how a kernel socket is made for each, and which are
//! in use.

use std::io;

use comms_protocol::socket::{Family, Protocol, ProtocolInfo};
use comms_protocol::{Context, Result, build, error};
use socket2::{Domain, Type};

use super::echo::RawEcho;
use super::frames;

/// One protocol over one address family.
#[derive(Debug, PartialEq, Eq)]
pub struct Kind {
    pub name: &'static str,
    pub family: Family,
    pub protocol: Protocol,
    /// The longest datagram, or 0 for a stream.
    pub max_message: usize,
}

/// The longest datagrams are 65,535 bytes less the headers that count towards the IP length field.
pub static KINDS: [Kind; 7] = [
    Kind {
        name: "tcp",
        family: Family::Inet,
        protocol: Protocol::Tcp,
        max_message: 0,
    },
    Kind {
        name: "udp",
        family: Family::Inet,
        protocol: Protocol::Udp,
        max_message: 65_507,
    },
    Kind {
        name: "icmp",
        family: Family::Inet,
        protocol: Protocol::Icmp,
        max_message: 65_515,
    },
    Kind {
        name: "tcp6",
        family: Family::Inet6,
        protocol: Protocol::Tcp,
        max_message: 0,
    },
    Kind {
        name: "udp6",
        family: Family::Inet6,
        protocol: Protocol::Udp,
        max_message: 65_527,
    },
    Kind {
        name: "icmp6",
        family: Family::Inet6,
        protocol: Protocol::Icmp,
        max_message: 65_535,
    },
    Kind {
        name: "frame",
        family: Family::Link,
        protocol: Protocol::Frame,
        max_message: 65_535,
    },
];

impl Kind {
    pub fn find(family: Family, protocol: Protocol) -> Result<&'static Self> {
        let found = KINDS
            .iter()
            .find(|kind| kind.family == family && kind.protocol == protocol);
        found.ok_or_else(|| {
            error!(
                CannotFindProtocol,
                "there is no {protocol:?} for {family:?}"
            )
        })
    }

    pub fn is_stream(&self) -> bool {
        self.max_message == 0
    }

    pub fn is_v6(&self) -> bool {
        self.family == Family::Inet6
    }

    /// Makes a kernel socket. `serial` tells an echo socket's replies from those of others.
    pub fn create(&self, serial: u64) -> Result<(socket2::Socket, Option<RawEcho>)> {
        let domain = if self.is_v6() {
            Domain::IPV6
        } else {
            Domain::IPV4
        };
        let new = |kind: Type, protocol| socket2::Socket::new(domain, kind.nonblocking(), protocol);
        let created = match self.protocol {
            Protocol::Frame => return Ok((frames::create()?, None)),
            Protocol::Icmp => match new(Type::DGRAM, Some(self.icmp())) {
                Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {
                    let raw = new(Type::RAW, Some(self.icmp())).context(
                        "echo sockets need CAP_NET_RAW or a group in net.ipv4.ping_group_range",
                    )?;
                    let echo = RawEcho::confine(&raw, self.is_v6(), serial)?;
                    return Ok((raw, Some(echo)));
                }
                created => created,
            },
            _ if self.is_stream() => new(Type::STREAM, None),
            _ => new(Type::DGRAM, None),
        };
        let socket = created.context(format_args!("cannot open a {} socket", self.name))?;
        Ok((socket, None))
    }

    fn icmp(&self) -> socket2::Protocol {
        if self.is_v6() {
            socket2::Protocol::ICMPV6
        } else {
            socket2::Protocol::ICMPV4
        }
    }
}

/// Which protocols are in use. The kernel has them all, so one counts as loaded if it has been
/// started or has a socket.
#[derive(Default)]
pub struct Protocols {
    started: [bool; KINDS.len()],
    sockets: [u32; KINDS.len()],
}

fn index(kind: &Kind) -> usize {
    KINDS
        .iter()
        .position(|other| std::ptr::eq(other, kind))
        .expect("every kind is in the table")
}

impl Protocols {
    pub fn info(&self, kind: &Kind) -> ProtocolInfo {
        let sockets = self.sockets[index(kind)];
        build!(ProtocolInfo {
            name: kind.name.into(),
            family: kind.family,
            protocol: kind.protocol,
            max_message: kind.max_message as u32,
            loaded: self.started[index(kind)] || sockets > 0,
            sockets,
        })
    }

    pub fn start(&mut self, kind: &Kind) -> Result<()> {
        kind.create(0)?;
        self.started[index(kind)] = true;
        Ok(())
    }

    pub fn stop(&mut self, kind: &Kind) -> Result<()> {
        let open = self.sockets[index(kind)];
        if open > 0 {
            return Err(error!(
                InUse,
                "{} still has open sockets: {open}", kind.name
            ));
        }
        self.started[index(kind)] = false;
        Ok(())
    }

    pub fn opened(&mut self, kind: &Kind) {
        self.sockets[index(kind)] += 1;
    }

    pub fn closed(&mut self, kind: &Kind) {
        self.sockets[index(kind)] -= 1;
    }
}
