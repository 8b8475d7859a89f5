//! A link's network interface, which the network layer runs.

use std::net::{IpAddr, Ipv4Addr};

use super::{Driver, Lower};
use crate::bearers::link::LinkEvent;
use crate::bearers::modem::at::Assignment;
use crate::bearers::modem::ppp::Report;
use crate::bearers::modem::world::Event;
use crate::devices::net::{self, Ipv4, Ipv6, LinkAddress};

/// The subnet that is made up for a module that names no gateway, as other drivers do.
const MADE_UP_PREFIX: u8 = 24;

impl Driver {
    /// Runs the interface with what `settings` makes of the records' wishes, or stops it.
    pub(super) fn configure(
        &mut self,
        lower: &mut Lower,
        settings: impl FnOnce(net::Settings) -> Option<net::Settings>,
    ) {
        let Some(link) = &mut self.link else { return };
        let settings = settings(link.wanted.clone());
        if settings == link.running {
            return;
        }
        let reactor = &mut lower.core.reactor;
        lower.net.stop(reactor, link.id);
        if let Some(settings) = settings.clone() {
            lower.net.start(reactor, link.id, self.token, settings);
        }
        link.running = settings;
    }

    /// As [`configure`](Self::configure), but an interface that runs keeps what has not changed.
    pub(super) fn configure_in_place(&mut self, lower: &mut Lower, settings: net::Settings) {
        let Some(link) = &mut self.link else { return };
        let Some(running) = &mut link.running else {
            return self.configure(lower, |_| Some(settings));
        };
        running.clone_from(&settings);
        lower.net.update(&mut lower.core.reactor, link.id, settings);
    }

    pub(super) fn follow_interface(&mut self, lower: &mut Lower) {
        let Some(id) = self.link.as_ref().map(|link| link.id) else {
            return;
        };
        while let Some(event) = lower.net.next_event(id) {
            match event {
                net::Event::Up(link) => {
                    self.report(lower, LinkEvent::Up(link));
                    self.tell(lower, Event::InterfaceUp);
                }
                net::Event::Failed(error) => self.tell(lower, Event::InterfaceFailed(error)),
            }
        }
    }
}

pub(super) fn for_ppp(mut settings: net::Settings, report: Report) -> net::Settings {
    settings.interface = report.interface.unwrap_or_default();
    settings.ipv4 = match report.address {
        Some(_) => Ipv4::Given,
        None => Ipv4::Off,
    };
    settings.ipv6 = match report.link_local_address {
        Some(_) => Ipv6::Automatic,
        None => Ipv6::Off,
    };
    if settings.learn_dns4 {
        let servers = report.dns_servers.into_iter().map(IpAddr::V4);
        settings.dns_servers.extend(servers);
    }
    settings
}

/// An address from the module takes the place of DHCP, but not of one that the user has given.
pub(super) fn for_device(
    mut settings: net::Settings,
    name: String,
    assignment: Option<Assignment>,
) -> net::Settings {
    settings.interface = name;
    let Some(assignment) = assignment else {
        return settings;
    };
    for server in assignment.dns_servers {
        let is_wanted = match server {
            IpAddr::V4(_) => settings.learn_dns4 && settings.ipv4 != Ipv4::Off,
            IpAddr::V6(_) => settings.learn_dns6 && settings.ipv6 != Ipv6::Off,
        };
        if is_wanted {
            settings.dns_servers.push(server);
        }
    }
    if let (Ipv4::Dhcp, Some(own)) = (settings.ipv4, assignment.address) {
        let mut address = LinkAddress {
            address: own.into(),
            prefix: assignment.prefix.unwrap_or(MADE_UP_PREFIX),
        };
        let is_neighbour = |gateway: &Ipv4Addr| {
            let common_bits = (own.to_bits() ^ gateway.to_bits()).leading_zeros();
            *gateway != own && address.prefix > 0 && common_bits >= address.prefix.into()
        };
        let gateway = assignment.gateway.filter(is_neighbour);
        if gateway.is_none() {
            // Nobody would answer ARP, and without ARP any neighbour will do as the gateway.
            address.prefix = MADE_UP_PREFIX;
            settings.arp = false;
        }
        settings.ipv4 = Ipv4::Static {
            address,
            gateway: Some(gateway.unwrap_or(neighbour_of(own)).into()),
        };
    }
    settings
}

fn neighbour_of(address: Ipv4Addr) -> Ipv4Addr {
    match address.octets() {
        [a, b, c, 1] => Ipv4Addr::new(a, b, c, 2),
        [a, b, c, _] => Ipv4Addr::new(a, b, c, 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arp_is_off_only_if_the_module_names_no_gateway_on_its_subnet() {
        for (prefix, gateway, expected, arp) in [
            (29, Some([10, 0, 0, 6]), [10, 0, 0, 6], true),
            (32, Some([10, 0, 0, 6]), [10, 0, 0, 2], false),
            (29, None, [10, 0, 0, 2], false),
        ] {
            let assignment = Assignment {
                address: Some([10, 0, 0, 1].into()),
                prefix: Some(prefix),
                gateway: gateway.map(Into::into),
                dns_servers: Vec::new(),
            };
            let settings = for_device(net::Settings::new(""), "usb0".into(), Some(assignment));
            let Ipv4::Static { gateway, .. } = settings.ipv4 else {
                panic!("the address is not static");
            };
            assert_eq!(gateway, Some(expected.into()));
            assert_eq!(settings.arp, arp);
        }
    }
}
