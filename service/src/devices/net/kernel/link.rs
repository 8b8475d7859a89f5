//! Interfaces: their state, their byte counters and their administrative switch.

use std::io;

use netlink_packet_core::{Emitable, NlasIterator, parse_u64};
use netlink_packet_route::link::{LinkFlags, LinkHeader, LinkMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::Netlink;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkState {
    pub index: u32,
    pub name: String,
    /// Absent on interfaces that carry bare IP, such as PPP.
    pub hardware_address: Option<[u8; 6]>,
    pub loopback: bool,
    /// Administratively up.
    pub enabled: bool,
    /// Enabled and able to carry traffic: the cable is in, or the radio is associated.
    pub carrier: bool,
    pub mtu: u32,
    pub sent: u64,
    pub received: u64,
}

impl LinkState {
    /// Picks out the few attributes that matter, so that a driver's unusual ones cannot hide its interface.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let header = LinkHeader::parse(payload).ok()?;
        // Bridges describe their ports in messages of the same type and another family.
        if header.interface_family != AddressFamily::Unspec {
            return None;
        }
        let mut state = Self {
            index: header.index,
            loopback: header.flags.contains(LinkFlags::Loopback),
            enabled: header.flags.contains(LinkFlags::Up),
            carrier: header
                .flags
                .contains(LinkFlags::Up | LinkFlags::LowerUp | LinkFlags::Running),
            ..Self::default()
        };
        for attribute in NlasIterator::new(&payload[header.buffer_len()..]).map_while(Result::ok) {
            let value = attribute.value();
            match attribute.kind() {
                libc::IFLA_IFNAME => {
                    state.name = String::from_utf8_lossy(value)
                        .trim_end_matches('\0')
                        .to_owned()
                }
                libc::IFLA_ADDRESS => state.hardware_address = value.try_into().ok(),
                libc::IFLA_MTU => state.mtu = u32::from_ne_bytes(value.try_into().ok()?),
                // The counters start with packets in and out, then bytes in and out.
                libc::IFLA_STATS64 => {
                    state.received = parse_u64(value.get(16..24)?).ok()?;
                    state.sent = parse_u64(value.get(24..32)?).ok()?;
                }
                _ => {}
            }
        }
        // Wireless drivers send events of their own with a name and nothing else.
        (state.mtu != 0).then_some(state)
    }
}

fn message(index: u32) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.header.index = index;
    message
}

impl Netlink {
    pub fn links(&mut self) -> io::Result<Vec<LinkState>> {
        self.dump(RouteNetlinkMessage::GetLink(message(0)), LinkState::parse)
    }

    pub fn link(&mut self, index: u32) -> io::Result<LinkState> {
        let mut state = None;
        self.get(RouteNetlinkMessage::GetLink(message(index)), |payload| {
            state = LinkState::parse(payload)
        })?;
        state.ok_or_else(|| io::Error::from_raw_os_error(libc::ENODEV))
    }

    pub fn set_enabled(&mut self, index: u32, enabled: bool) -> io::Result<()> {
        let mut message = message(index);
        message.header.change_mask = LinkFlags::Up;
        message.header.flags.set(LinkFlags::Up, enabled);
        self.change(RouteNetlinkMessage::SetLink(message), 0)
    }
}
