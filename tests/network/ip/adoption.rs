//! A new run takes over what an earlier one left, and removes only what is no longer right.

use std::io::Read;
use std::os::fd::AsRawFd;

use comms_testkit::lab::{SERVER, SERVER6};
use nix::sys::socket::{NetlinkAddr, bind};

use super::*;

/// Hears of the deletion of any address, route or rule.
struct Deletions(Socket);

impl Deletions {
    fn listen() -> Self {
        let socket = Socket::new(libc::AF_NETLINK.into(), Type::RAW.nonblocking(), None).unwrap();
        let groups = [
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV6_RULE,
        ];
        let mask = groups.iter().map(|group| 1 << (group - 1)).sum();
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, mask)).unwrap();
        Self(socket)
    }

    fn count(&mut self) -> usize {
        let mut count = 0;
        let mut message = [0; 4096];
        while self.0.read(&mut message).is_ok() {
            let kind = u16::from_ne_bytes([message[4], message[5]]);
            if [libc::RTM_DELADDR, libc::RTM_DELROUTE, libc::RTM_DELRULE].contains(&kind) {
                count += 1;
            }
        }
        count
    }
}

#[test]
fn a_link_is_adopted_whole_with_no_server_or_router_to_ask() {
    in_lab(IPV6, |lab, rig| {
        let uplink = &lab.uplinks[0];
        let before = lab.device.network_state();
        uplink.restart_dnsmasq(&["--dhcp-option=option:mtu,1400"]);
        let mut link = rig.bring_up(FIRST, dhcp(uplink));
        while link.gateways.len() < 2 {
            link = rig.next_up(FIRST);
        }
        rig.set_system_default(FIRST);
        uplink.stop_dnsmasq();

        let mut deletions = Deletions::listen();
        rig.crash("wan0");
        rig.start(FIRST, dhcp(uplink));
        assert_eq!(rig.net.next_event(FIRST), Some(Event::Up(link.clone())));
        rig.set_system_default(FIRST);
        rig.net.finish_adoption(&mut rig.reactor);
        assert_eq!(deletions.count(), 0);
        assert_eq!(greeting(&link, SERVER6), "uplink0");

        rig.net.shut_down(&mut rig.reactor);
        assert_ne!(deletions.count(), 0);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn an_address_whose_lease_was_not_recorded_stays_while_it_is_confirmed() {
    in_lab(Layout::default(), |lab, rig| {
        let link = rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
        rig.wait(|rig| !rig.net.is_busy());
        for file in ["leases", "run/comms.leases"] {
            std::fs::remove_file(rig.files.path().join(file)).unwrap();
        }
        let mut deletions = Deletions::listen();
        rig.crash("wan0");
        assert_eq!(rig.bring_up(FIRST, dhcp(&lab.uplinks[0])), link);
        assert_eq!(deletions.count(), 0);
    });
}

#[test]
fn settings_that_changed_meanwhile_replace_what_was_left() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        rig.bring_up(FIRST, fixed(uplink));
        let expected = ours(lab);
        rig.stop(FIRST);
        rig.bring_up(FIRST, dhcp(uplink));
        rig.crash("wan0");
        rig.bring_up(FIRST, fixed(uplink));
        assert_eq!(ours(lab), expected);
    });
}

#[test]
fn the_inherited_default_route_holds_until_another_link_is_chosen() {
    in_lab(Layout::default(), |lab, rig| {
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        rig.set_system_default(FIRST);
        rig.crash("wan0");
        rig.bring_up(SECOND, fixed(&lab.uplinks[1]));
        assert_eq!(way_out(lab, &SERVER.to_string()), "wan0");
        rig.set_system_default(SECOND);
        assert_eq!(lab.device.ip("route show default dev wan0"), "");
        rig.net.finish_adoption(&mut rig.reactor);
        assert!(!ours(lab).contains("wan0"));
        assert_eq!(way_out(lab, &SERVER.to_string()), "wan1");
    });
}
