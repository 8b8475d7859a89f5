//! Lists and deletes the flows that netfilter tracks. A listing is too slow for the loop.

use std::io;
use std::net::IpAddr;

use super::Netlink;
use super::raw::{HEADER_LEN, RawMessage, attribute};

// Message types: the subsystem `NFNL_SUBSYS_CTNETLINK`, then the operation.
const GET: u16 = 0x0101;
const DELETE: u16 = 0x0102;

// Attributes, from `linux/netfilter/nfnetlink_conntrack.h`.
const CTA_TUPLE_ORIG: u16 = 1;
const CTA_TUPLE_REPLY: u16 = 2;
const CTA_TUPLE_IP: u16 = 1;
const CTA_IP_V4_SRC: u16 = 1;
const CTA_IP_V4_DST: u16 = 2;
const CTA_IP_V6_SRC: u16 = 3;
const CTA_IP_V6_DST: u16 = 4;

/// The addresses of the packets that go one way.
#[derive(Clone, Copy, Debug)]
pub struct Tuple {
    pub source: IpAddr,
    pub destination: IpAddr,
}

/// A tracked flow. Without address translation, each of its tuples is the other turned round.
pub struct TrackedFlow {
    pub original: Tuple,
    pub reply: Tuple,
    /// The entry as it was listed, which is also how the kernel is told which one to delete.
    entry: Vec<u8>,
}

impl Tuple {
    fn parse(attributes: &[u8], direction: u16) -> Option<Self> {
        let addresses = attribute(&attribute(attributes, direction)?, CTA_TUPLE_IP)?;
        let address = |v4, v6| match attribute(&addresses, v4) {
            Some(bytes) => <[u8; 4]>::try_from(bytes).ok().map(IpAddr::from),
            None => <[u8; 16]>::try_from(attribute(&addresses, v6)?)
                .ok()
                .map(IpAddr::from),
        };
        Some(Self {
            source: address(CTA_IP_V4_SRC, CTA_IP_V6_SRC)?,
            destination: address(CTA_IP_V4_DST, CTA_IP_V6_DST)?,
        })
    }
}

impl TrackedFlow {
    fn parse(entry: &[u8]) -> Option<Self> {
        let attributes = entry.get(HEADER_LEN..)?;
        Some(Self {
            original: Tuple::parse(attributes, CTA_TUPLE_ORIG)?,
            reply: Tuple::parse(attributes, CTA_TUPLE_REPLY)?,
            entry: entry.to_vec(),
        })
    }
}

fn open() -> io::Result<Netlink> {
    Netlink::open_for(libc::NETLINK_NETFILTER, 0)
}

/// The flows that are `wanted`. It fails on a kernel that has no connection tracking.
pub fn list(wanted: impl Fn(&TrackedFlow) -> bool) -> io::Result<Vec<TrackedFlow>> {
    let all_families = RawMessage::new(GET, [0; HEADER_LEN]);
    open()?.dump(all_families, |entry| {
        TrackedFlow::parse(entry).filter(&wanted)
    })
}

pub fn delete(flows: &[TrackedFlow]) -> io::Result<()> {
    let mut kernel = open()?;
    for flow in flows {
        match kernel.change(
            RawMessage {
                kind: DELETE,
                payload: flow.entry.clone(),
            },
            0,
        ) {
            Err(cause) if cause.raw_os_error() == Some(libc::ENOENT) => {}
            result => result?,
        }
    }
    Ok(())
}
