//! Interfaces: their state, their byte counters, their MTU and their administrative switch.

use std::io;
use std::ops::Range;

use netlink_packet_core::{Emitable, NLM_F_CREATE, NLM_F_EXCL, NlasIterator, parse_u64};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::link::{LinkFlags, LinkHeader};

use super::Netlink;
use super::raw::{RawMessage, encode_attribute};

/// From `linux/if_link.h`.
const IFLA_VLAN_ID: u16 = 1;

/// The VLAN interfaces that we make are put in this group, so that a later run knows them too. It
/// spells "comm".
const OUR_GROUP: u32 = 0x636f_6d6d;

/// Where `struct rtnl_link_stats64` has its byte counts.
const BYTES_RECEIVED: Range<usize> = 16..24;
const BYTES_SENT: Range<usize> = 24..32;

/// The kinds of device, as `ip link add type` names them, that VPNs use.
const TUNNEL_KINDS: &[&str] = &[
    "gre",
    "gretap",
    "ip6gre",
    "ip6tnl",
    "ipip",
    "ovpn",
    "ovpn-dco",
    "sit",
    "tun",
    "vti",
    "vti6",
    "wireguard",
    "xfrm",
];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkState {
    pub index: u32,
    pub name: String,
    /// Absent on interfaces that carry bare IP, such as PPP.
    pub hardware_address: Option<[u8; 6]>,
    pub loopback: bool,
    pub tunnel: bool,
    /// A VLAN interface that exists only for one of our links.
    pub made_by_us: bool,
    /// Administratively up.
    pub enabled: bool,
    /// Enabled and able to carry traffic: the cable is in, or the radio is associated.
    pub carrier: bool,
    pub arp: bool,
    pub mtu: u32,
    pub sent: u64,
    pub received: u64,
}

impl LinkState {
    /// Picks out the few attributes that matter, so that a driver's unusual ones cannot hide its
    /// interface.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let header = LinkHeader::parse(payload).ok()?;
        // Bridges describe their ports in messages of the same type and another family.
        if header.interface_family != AddressFamily::Unspec {
            return None;
        }
        let mut state = Self {
            index: header.index,
            loopback: header.flags.contains(LinkFlags::Loopback),
            arp: !header.flags.contains(LinkFlags::Noarp),
            enabled: header.flags.contains(LinkFlags::Up),
            carrier: header
                .flags
                .contains(LinkFlags::Up | LinkFlags::LowerUp | LinkFlags::Running),
            ..Self::default()
        };
        for attribute in NlasIterator::new(&payload[header.buffer_len()..]).map_while(Result::ok) {
            let value = attribute.value();
            match attribute.kind() {
                libc::IFLA_IFNAME => state.name = text(value),
                libc::IFLA_GROUP => state.made_by_us = value == OUR_GROUP.to_ne_bytes(),
                libc::IFLA_LINKINFO => state.tunnel = is_tunnel(value),
                libc::IFLA_ADDRESS => state.hardware_address = value.try_into().ok(),
                libc::IFLA_MTU => state.mtu = u32::from_ne_bytes(value.try_into().ok()?),

                libc::IFLA_STATS64 => {
                    state.received = parse_u64(value.get(BYTES_RECEIVED)?).ok()?;
                    state.sent = parse_u64(value.get(BYTES_SENT)?).ok()?;
                }
                _ => {}
            }
        }
        // Wireless drivers send events of their own with a name and nothing else.
        (state.mtu != 0).then_some(state)
    }
}

fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value)
        .trim_end_matches('\0')
        .to_owned()
}

fn is_tunnel(link_info: &[u8]) -> bool {
    NlasIterator::new(link_info)
        .map_while(Result::ok)
        .any(|attribute| {
            attribute.kind() == libc::IFLA_INFO_KIND
                && TUNNEL_KINDS.contains(&text(attribute.value()).as_str())
        })
}

fn message(kind: u16, index: u32) -> RawMessage {
    let header = LinkHeader {
        index,
        ..LinkHeader::default()
    };
    RawMessage::with_body(kind, &header)
}

impl Netlink {
    pub fn links(&mut self) -> io::Result<Vec<LinkState>> {
        self.dump(message(libc::RTM_GETLINK, 0), LinkState::parse)
    }

    pub fn link(&mut self, index: u32) -> io::Result<LinkState> {
        let mut state = None;
        self.get(message(libc::RTM_GETLINK, index), |payload| {
            state = LinkState::parse(payload)
        })?;
        state.ok_or_else(|| io::Error::from_raw_os_error(libc::ENODEV))
    }

    /// Makes an 802.1Q interface on top of `parent`. It starts down.
    pub fn add_vlan(&mut self, name: &str, parent: u32, id: u16) -> io::Result<()> {
        let vlan = encode_attribute(IFLA_VLAN_ID, &id.to_ne_bytes());
        let link_info = [
            encode_attribute(libc::IFLA_INFO_KIND, b"vlan\0"),
            encode_attribute(libc::IFLA_INFO_DATA, &vlan),
        ];
        let message = message(libc::RTM_NEWLINK, 0)
            .with_attribute(libc::IFLA_IFNAME, format!("{name}\0").as_bytes())
            .with_attribute(libc::IFLA_LINK, &parent.to_ne_bytes())
            .with_attribute(libc::IFLA_GROUP, &OUR_GROUP.to_ne_bytes())
            .with_attribute(libc::IFLA_LINKINFO, &link_info.concat());
        self.change(message, NLM_F_CREATE | NLM_F_EXCL)
    }

    pub fn remove_link(&mut self, index: u32) -> io::Result<()> {
        self.change(message(libc::RTM_DELLINK, index), 0)
    }

    pub fn set_mtu(&mut self, index: u32, mtu: u32) -> io::Result<()> {
        let message =
            message(libc::RTM_SETLINK, index).with_attribute(libc::IFLA_MTU, &mtu.to_ne_bytes());
        self.change(message, 0)
    }

    pub fn set_enabled(&mut self, index: u32, enabled: bool) -> io::Result<()> {
        self.set_flag(index, LinkFlags::Up, enabled)
    }

    pub fn set_arp(&mut self, index: u32, arp: bool) -> io::Result<()> {
        self.set_flag(index, LinkFlags::Noarp, !arp)
    }

    fn set_flag(&mut self, index: u32, flag: LinkFlags, value: bool) -> io::Result<()> {
        let mut header = LinkHeader {
            index,
            change_mask: flag,
            ..LinkHeader::default()
        };
        header.flags.set(flag, value);
        self.change(RawMessage::with_body(libc::RTM_SETLINK, &header), 0)
    }
}
