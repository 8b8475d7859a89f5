//! DHCP and router advertisements against dnsmasq.

use comms_service::devices::net::Ipv6;
use comms_testkit::lab::{SERVER, SERVER6};

use super::*;

fn assert_passes_its_address_check(lab: &Lab, rig: &mut Rig) {
    rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
    rig.wait(|_| !lab.device.is_checking_an_address());
    assert_eq!(rig.net.next_event(FIRST), None);
}

#[test]
fn a_lease_is_taken_used_and_given_back() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        let before = lab.device.network_state();
        let link = rig.bring_up(
            FIRST,
            Settings {
                host_name: Some("kiosk".into()),
                ..dhcp(uplink)
            },
        );
        assert_eq!(
            link.addresses,
            [LinkAddress {
                address: uplink.leased_address.into(),
                prefix: 24
            }]
        );
        assert_eq!(&link.gateways, &link.dns_servers);
        assert_eq!(&link.search_domains, &vec!["lab".to_owned()]);
        assert_eq!(link.gateways, [uplink.gateway]);
        let lease = rig.net.lease(FIRST).unwrap();
        assert_eq!(lease.until, Some(lease.from + Duration::from_secs(3600)));
        assert_eq!(greeting(&link, SERVER), "uplink0");
        assert_eq!(lab.device.ip("route show default"), "");

        rig.stop(FIRST);
        assert_eq!(ours(lab), "");
        rig.wait(|_| uplink.dnsmasq_log().contains("DHCPRELEASE"));
        assert!(uplink.dnsmasq_log().contains("client provides name: kiosk"));
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn a_lease_is_renewed_with_its_server_and_else_with_any() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        serve_short_leases(uplink, 60, 3, 4);
        rig.bring_up(FIRST, dhcp(uplink));
        let mut capture = uplink.capture();
        wait_for_extension(rig);
        let mut last_request = || {
            capture
                .packets()
                .iter()
                .rfind(|it| it.port == Some(67))
                .unwrap()
                .destination
        };
        assert_eq!(last_request(), uplink.gateway);

        uplink.drop_packets(&format!("ip daddr {} udp dport 67", uplink.gateway));
        wait_for_extension(rig);
        assert_eq!(last_request(), IpAddr::from([255; 4]));
        assert_eq!(rig.net.next_event(FIRST), None);
        assert_eq!(
            capture.traffic(),
            [],
            "the server's answers must not draw ICMP errors"
        );
    });
}

#[test]
fn an_expired_lease_takes_the_link_down() {
    in_lab(Layout::default(), |lab, rig| {
        serve_short_leases(&lab.uplinks[0], 3, 1, 2);
        rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
        lab.uplinks[0].stop_dnsmasq();
        assert_eq!(rig.failure(FIRST), "the DHCP lease expired");
        assert_eq!(ours(lab), "");
    });
}

#[test]
fn a_renumbered_network_refuses_the_old_lease_and_grants_another() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        serve_short_leases(uplink, 60, 3, 50);
        rig.bring_up(FIRST, dhcp(uplink));
        uplink.restart_dnsmasq(&["--dhcp-range=10.10.0.200,10.10.0.200"]);
        assert_eq!(rig.failure(FIRST), "the DHCP server withdrew the lease");
        assert_eq!(
            rig.bring_up(SECOND, dhcp(uplink)).addresses[0]
                .address
                .to_string(),
            "10.10.0.200"
        );
    });
}

#[test]
fn a_host_address_classless_routes_time_servers_and_an_mtu_are_honoured() {
    in_lab(Layout::default(), |lab, rig| {
        lab.uplinks[0].restart_dnsmasq(&[
            "--dhcp-option=option:netmask,255.255.255.255",
            "--dhcp-option=option:classless-static-route,198.51.100.0/24,10.10.0.1",
            "--dhcp-option=option:mtu,1400",
            "--dhcp-option=option:domain-search,a.lab,b.lab",
            "--dhcp-option=option:ntp-server,10.10.0.123",
        ]);
        let link = rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
        assert_eq!(link.addresses[0].prefix, 32);
        assert_eq!(link.gateways.len(), 0);
        assert_eq!(link.search_domains, ["a.lab", "b.lab"]);
        assert_eq!(link.ntp_servers, [IpAddr::from([10, 10, 0, 123])]);
        assert!(!link.has_default_route);
        assert_eq!(greeting(&link, SERVER), "uplink0");
        assert!(
            lab.device
                .ip(&format!("route get {SERVER} oif wan0"))
                .contains("mtu 1400")
        );
    });
}

#[test]
fn the_mtu_of_a_lease_holds_for_neighbours_too() {
    in_lab(Layout::default(), |lab, rig| {
        lab.uplinks[0].restart_dnsmasq(&["--dhcp-option=option:mtu,1400"]);
        rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
        assert!(
            lab.device
                .ip("route get 10.10.0.77 oif wan0")
                .contains("mtu 1400")
        );
        rig.stop(FIRST);
        assert_eq!(ours(lab), "");
    });
}

#[test]
fn an_address_that_a_neighbour_has_is_declined_once_with_a_pause() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        let neighbour = &lab.uplinks[1].router;
        uplink.attach(neighbour, "twin");
        neighbour
            .ip("link set twin address 02:00:00:00:09:09 up\naddress add 10.10.0.100/24 dev twin");
        uplink
            .router
            .enter(|| std::net::TcpStream::connect((uplink.leased_address, GREETING_PORT)))
            .unwrap();
        uplink.router.ip("neighbour flush all");

        let before_decline = Instant::now();
        rig.start(FIRST, dhcp(uplink));
        assert_eq!(
            rig.failure(FIRST),
            "the leased address 10.10.0.100 is in use by 02:00:00:00:09:09"
        );
        rig.wait(|_| {
            uplink
                .dnsmasq_log()
                .contains("DHCPDECLINE(lan) 10.10.0.100")
        });
        assert_eq!(ours(lab), "");

        uplink.restart_dnsmasq(&[]);
        assert_passes_its_address_check(lab, rig);
        assert!(before_decline.elapsed() >= Duration::from_secs(10));
    });
}

#[test]
fn our_own_other_interface_on_the_same_switch_is_no_conflict() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        uplink.attach(&lab.device, "twin");
        lab.device.ip("link set twin up");
        assert_passes_its_address_check(lab, rig);
    });
}

#[test]
fn a_network_without_a_server_is_given_up_with_the_cause() {
    in_lab(Layout::default(), |lab, rig| {
        lab.uplinks[0].stop_dnsmasq();
        rig.start(FIRST, dhcp(&lab.uplinks[0]));
        assert_eq!(
            rig.failure(FIRST),
            "no DHCP server answered on wan0 within 10 s"
        );
    });
}

#[test]
fn routers_provide_an_address_a_route_and_servers() {
    in_lab(IPV6, |lab, rig| {
        let before = lab.device.network_state();
        let [first, second] = &lab.uplinks;
        rig.start(
            SECOND,
            Settings {
                ipv4: Ipv4::Off,
                ..dhcp(second)
            },
        );
        let mut both = rig.bring_up(FIRST, dhcp(first));
        if both.addresses.len() == 1 {
            both = rig.next_up(FIRST);
        }
        let only6 = rig.next_up(SECOND);
        assert!(
            both.addresses[1]
                .address
                .to_string()
                .starts_with("2001:db8::"),
            "{both:?}"
        );
        assert_eq!(
            both.dns_servers,
            [
                IpAddr::from(first.gateway),
                "fe80::ff:fe00:1".parse().unwrap()
            ]
        );
        assert_eq!(only6.addresses.len(), 1);
        assert_eq!(
            &only6.dns_servers,
            &vec!["fe80::ff:fe00:101".parse::<IpAddr>().unwrap()]
        );
        assert_eq!(
            [greeting(&both, SERVER6), greeting(&only6, SERVER6)],
            ["uplink0", "uplink1"]
        );
        assert_eq!(lab.device.sh("ip -6 route show default"), "");

        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn a_network_with_only_ipv6_is_used_when_dhcp_stays_silent() {
    in_lab(IPV6, |lab, rig| {
        lab.uplinks[0].drop_packets("udp dport 67");
        let link = rig.bring_up(FIRST, dhcp(&lab.uplinks[0]));
        assert_eq!(link.addresses.len(), 1);
        assert_eq!(greeting(&link, SERVER6), "uplink0".to_owned());
        lab.uplinks[0].heal();
        assert_eq!(greeting(&rig.next_up(FIRST), SERVER), "uplink0");
    });
}

#[test]
fn static_addresses_of_both_families_work_at_once() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[1];
        let address = LinkAddress {
            address: "2001:db8:1::9".parse().unwrap(),
            prefix: 64,
        };
        let ipv6 = Ipv6::Static {
            address,
            gateway: Some(uplink.gateway6.into()),
        };
        let link = rig.bring_up(
            FIRST,
            Settings {
                ipv6,
                ..fixed(uplink)
            },
        );
        assert_eq!(
            [greeting(&link, SERVER), greeting(&link, SERVER6)],
            ["uplink1"; 2]
        );
        rig.stop(FIRST);
        assert_eq!(ours(lab), "");
    });
}

#[test]
fn an_ipv6_address_receives_as_soon_as_it_is_reported() {
    in_lab(Layout::default(), |lab, rig| {
        let address = LinkAddress {
            address: "2001:db8::9".parse().unwrap(),
            prefix: 64,
        };
        for id in (1..=10).map(LinkId) {
            rig.bring_up(
                id,
                Settings {
                    ipv6: Ipv6::Static {
                        address,
                        gateway: None,
                    },
                    ..fixed(&lab.uplinks[0])
                },
            );
            let socket = std::net::UdpSocket::bind((address.address, 0)).unwrap();
            socket.send_to(b"x", socket.local_addr().unwrap()).unwrap();
            socket
                .set_read_timeout(Some(PATIENCE))
                .and_then(|()| socket.recv(&mut [0]))
                .unwrap();
            rig.stop(id);
        }
    });
}

#[test]
fn an_advertised_hop_limit_and_timers_hold_until_the_interface_is_given_back() {
    in_lab(Layout::default(), |lab, rig| {
        let settings = "cd /proc/sys/net/ipv6
            cat conf/wan0/hop_limit neigh/wan0/base_reachable_time_ms neigh/wan0/retrans_time_ms";
        let before = lab.device.sh(settings);
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        let mut advertisement = vec![134, 0, 0, 0, 33, 0, 0, 0];
        advertisement.extend(12_000u32.to_be_bytes());
        advertisement.extend(2_000u32.to_be_bytes());
        rig.wait(|_| {
            lab.uplinks[0].advertise(&advertisement);
            lab.device.sh(settings) == "33\n12000\n2000\n"
        });
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.sh(settings), before);
    });
}
