//! The host's own routes, its containers and its VPNs keep working beside our links.

use std::net::{TcpListener, TcpStream};

use comms_service::devices::net::Ipv6;
use comms_testkit::lab::{SERVER, SERVER6};
use commsdat::iap::fields::Route;

use super::*;

fn dual_stack(uplink: &Uplink) -> Settings {
    let address = format!("{}0", uplink.gateway6).parse().unwrap();
    let ipv6 = Ipv6::Static {
        address: LinkAddress {
            address,
            prefix: 64,
        },
        gateway: Some(uplink.gateway6.into()),
    };
    Settings {
        ipv6,
        ..fixed(uplink)
    }
}

#[test]
fn the_main_tables_routes_hold_for_a_links_address_and_sockets() {
    in_lab(Layout::default(), |lab, rig| {
        rig.bring_up(FIRST, dual_stack(&lab.uplinks[0]));
        lab.device.ip("route add 10.9.0.0/24 via 10.10.0.254
             route add 2001:db8:9::/48 via 2001:db8::254");
        for (question, gateway) in [
            ("10.9.0.5 from 10.10.0.10", "10.10.0.254"),
            ("10.9.0.5 oif wan0", "10.10.0.254"),
            ("10.9.1.5 from 10.10.0.10", "10.10.0.1"),
            ("2001:db8:9::5 from 2001:db8::10", "2001:db8::254"),
            ("2001:db8:9::5 oif wan0", "2001:db8::254"),
        ] {
            let route = lab.device.ip(&format!("route get {question}"));
            assert!(route.contains(&format!("via {gateway} ")), "{route}");
        }
    });
}

#[test]
fn a_container_reaches_the_uplinks_address_even_from_within_its_subnet() {
    in_lab(Layout::default(), |lab, rig| {
        let address = LinkAddress {
            address: [10, 10, 0, 10].into(),
            prefix: 8,
        };
        let ipv4 = Ipv4::Static {
            address,
            gateway: Some(lab.uplinks[0].gateway.into()),
        };
        let link = rig.bring_up(
            FIRST,
            Settings {
                ipv4,
                ..Settings::new("wan0")
            },
        );
        let listener = TcpListener::bind((address.address, 0)).unwrap();
        let server = listener.local_addr().unwrap();
        for (interface, subnet) in [("box0", "172.17.0"), ("box1", "10.88.0")] {
            let container = lab.device.add_client(interface, subnet);
            container
                .enter(|| TcpStream::connect_timeout(&server, PATIENCE))
                .unwrap();
            assert_eq!(way_out(lab, &format!("{subnet}.2 oif wan0")), "wan0");
        }
        assert_eq!(greeting(&link, SERVER), "uplink0");
    });
}

#[test]
fn each_of_two_links_on_one_subnet_keeps_its_own_traffic() {
    in_lab(SAME_SUBNET, |lab, rig| {
        let routes = Route::parse_list("10.9.0.0/16").unwrap();
        for (id, uplink) in [FIRST, SECOND].into_iter().zip(&lab.uplinks) {
            rig.bring_up(
                id,
                Settings {
                    routes: routes.clone(),
                    ..fixed(uplink)
                },
            );
        }
        rig.set_system_default(SECOND);
        for peer in ["10.10.0.1", "10.9.0.5", "198.51.100.1"] {
            assert_eq!(way_out(lab, &format!("{peer} from 10.10.0.10")), "wan0");
            assert_eq!(way_out(lab, &format!("{peer} from 10.10.0.11")), "wan1");
            assert_eq!(way_out(lab, peer), "wan1");
        }
    });
}

#[test]
fn a_default_route_that_rejects_packets_does_not_cut_a_link_off() {
    in_lab(Layout::default(), |lab, rig| {
        lab.device
            .sh("ip route add unreachable default; ip -6 route add unreachable default");
        let link = rig.bring_up(FIRST, dual_stack(&lab.uplinks[0]));
        assert_eq!(greeting(&link, SERVER), "uplink0");
        assert_eq!(greeting(&link, SERVER6), "uplink0");
    });
}

#[test]
fn a_vpn_keeps_the_default_route_across_moves_however_it_took_it() {
    in_lab(Layout::default(), |lab, rig| {
        let links = [
            rig.bring_up(FIRST, dual_stack(&lab.uplinks[0])),
            rig.bring_up(SECOND, dual_stack(&lab.uplinks[1])),
        ];
        let server = SERVER.to_string();
        let server6 = SERVER6.to_string();
        for (peer, takeover) in [
            (&server, "ip route add default dev vpn"),
            (&server, "ip route add default dev vpn metric 50"),
            (&server, "ip route replace default dev vpn"),
            (
                &server,
                "ip route delete default; ip route add default dev vpn",
            ),
            (
                &server,
                "ip route add 0.0.0.0/1 dev vpn; ip route add 128.0.0.0/1 dev vpn",
            ),
            (&server6, "ip -6 route add default dev vpn"),
            (&server6, "ip -6 route add 2000::/3 dev vpn"),
        ] {
            rig.set_system_default(FIRST);
            lab.device.ip("tuntap add vpn mode tun\nlink set vpn up");
            lab.device.sh(takeover);
            assert_eq!(way_out(lab, peer), "vpn", "{takeover}");

            for (id, link) in [(SECOND, &links[1]), (FIRST, &links[0])] {
                rig.set_system_default(id);
                assert_eq!(way_out(lab, peer), "vpn", "{takeover}");
                // What is tied to a link, such as the tunnel itself, stays out of the tunnel.
                let own = link.addresses[usize::from(*peer == server6)].address;
                assert_eq!(way_out(lab, &format!("{peer} from {own}")), link.interface);
            }
            lab.device.ip("link delete vpn");
            assert_eq!(way_out(lab, peer), "wan0");
        }
    });
}

#[test]
fn another_managers_uplink_is_overtaken_and_a_vpn_is_not() {
    in_lab(Layout::default(), |lab, rig| {
        lab.configure_by_hand();
        lab.device
            .ip("route add default via 10.10.0.1 metric 20 protocol dhcp");
        rig.bring_up(FIRST, dhcp(&lab.uplinks[1]));
        rig.set_system_default(FIRST);
        assert_eq!(way_out(lab, &SERVER.to_string()), "wan1");

        let _vpn = lab.device.add_client("vpn", "10.8.0");
        lab.device.ip("route add default via 10.8.0.2 metric 10");
        rig.wait(|_| way_out(lab, &SERVER.to_string()) == "vpn");
        lab.device.ip("link delete vpn");
        rig.wait(|_| way_out(lab, &SERVER.to_string()) == "wan1");
    });
}

#[test]
fn what_the_kernel_learnt_before_we_came_goes_with_the_link() {
    in_lab(IPV6, |lab, rig| {
        lab.device.ip("link set wan0 up");
        rig.wait(|_| {
            lab.device
                .sh("ip -6 route show default")
                .contains("proto ra")
        });
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        rig.stop(FIRST);
        assert_eq!(
            lab.device.sh("ip -6 route show dev wan0 | sed /^fe80::/d"),
            ""
        );
        assert_eq!(ours(lab), "");
    });
}

#[test]
fn an_address_that_the_kernel_formed_before_we_came_follows_the_router() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        let advertise_until = |rig: &mut Rig, preferred: u32, expected: &str| {
            let mut message = vec![134, 0, 0, 0, 0, 0, 0, 90, 0, 0, 0, 0, 0, 0, 0, 0];
            // A /64 that is on the link and for forming addresses, and its lifetimes.
            message.extend([3, 4, 64, 0xc0]);
            for word in [9000, preferred, 0] {
                message.extend(word.to_be_bytes());
            }
            message.extend(uplink.gateway6.octets());
            rig.wait(|_| {
                uplink.advertise(&message);
                ours(lab).contains(expected)
            });
        };
        lab.device.ip("link set wan0 up");
        advertise_until(rig, 9000, "inet6 2001:db8::");
        rig.bring_up(FIRST, fixed(uplink));
        advertise_until(rig, 0, "deprecated");
        rig.stop(FIRST);
        assert_eq!(ours(lab), "");
    });
}

#[test]
fn the_mtu_and_arp_of_an_interface_are_put_back_even_after_a_crash() {
    in_lab(Layout::default(), |lab, rig| {
        let state = || lab.device.sh("cd /sys/class/net/wan0; cat mtu flags");
        let before = state();
        let settings = Settings {
            mtu: Some(1300),
            arp: false,
            ..fixed(&lab.uplinks[0])
        };
        rig.bring_up(FIRST, settings.clone());
        assert!(state().starts_with("1300\n"));
        assert!(lab.device.ip("link show wan0").contains("NOARP"));
        rig.stop(FIRST);
        let link = rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        assert!(state().starts_with("1500\n"));
        assert_eq!(greeting(&link, SERVER), "uplink0");
        rig.stop(FIRST);

        rig.bring_up(FIRST, settings);
        rig.crash("wan0");
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(state(), before);
    });
}
