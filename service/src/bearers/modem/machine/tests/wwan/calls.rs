//! Making a call, and following it.

use std::net::IpAddr;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{CHAP, Family, PAP, Sim, cause};

use super::{IPV4, IPV6, LOGIN, PIN, PROTOCOLS, database, want_login};
use crate::bearers::modem::status::Radio;
use crate::devices::net::Ipv4;

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[test]
fn a_call_has_both_ip_versions_goes_through_its_stages_and_hangs_up() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
        assert!(bench.elapsed().is_zero(), "it waited for nothing");
        let interface = bench.seen.interface.clone().unwrap();
        assert_eq!(interface.interface, "wwan0");
        assert_eq!(interface.mtu, Some(1430));
        assert_eq!(
            interface.dns_servers,
            [address("10.64.0.1"), address("2001:db8:64::1")]
        );
        let radio = Radio {
            operator: Some("Test Net".into()),
            technology: Some("LTE"),
            signal_dbm: Some(-73),
            roaming: false,
        };
        assert_eq!(bench.radio(), radio);

        bench.wait(60);
        bench.stop();
        assert_eq!(bench.seen.failure, None);
        assert_eq!(bench.seen.stages, [2500, 2750, 3000, 3500, 4250, 4500]);
        assert!(!bench.modem.data.is_up());
        assert!(bench.modem.attached);
        assert!(bench.modem.commands.is_empty(), "the AT port was used");
    }
}

#[test]
fn one_ip_version_is_used_if_the_user_or_the_network_wants_only_that() {
    for protocol in PROTOCOLS {
        for (pdp_type, other, kept) in [("IPV4", Family::V6, IPV4), ("IPV6", Family::V4, IPV6)] {
            let mut chosen = protocol.bench_with(&[("PDPType", pdp_type)], &[], |_| {});
            assert_eq!(chosen.up().addresses(), [kept]);
            assert_eq!(chosen.modem.data.connected, 1);

            let mut granted = protocol.bench(|modem| modem.data.bearer_mut(other).grant = None);
            granted.up().wait(60);
            assert_eq!(granted.seen.failure, None);
            assert_eq!(granted.addresses(), [kept]);
        }
    }
}

#[test]
fn new_settings_are_applied_at_once_and_in_the_same_call() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up().wait(1);
        let grant = bench.modem.data.ipv4.grant.as_mut().unwrap();
        grant.address = address("10.64.0.6");
        grant.gateway = Some(address("10.64.0.5"));
        grant.dns_servers = vec![address("10.64.0.53")];
        grant.mtu = Some(1300);
        bench.wait(1);

        assert_eq!(bench.addresses(), ["10.64.0.6/30", IPV6]);
        let interface = bench.seen.interface.clone().unwrap();
        let Ipv4::Static { gateway, .. } = interface.ipv4 else {
            unreachable!("it has an address");
        };
        assert_eq!(gateway, Some(address("10.64.0.5")));
        assert_eq!(interface.dns_servers[0], address("10.64.0.53"));
        assert_eq!(interface.mtu, Some(1300));
        assert_eq!(bench.modem.data.connected, 2);
    }
}

#[test]
fn a_login_is_tried_by_each_protocol_and_the_trace_shows_no_secret() {
    for protocol in PROTOCOLS {
        for wanted in [CHAP, PAP] {
            let mut bench = protocol.bench_with(LOGIN, PIN, |modem| {
                want_login(modem, wanted);
                modem.sim = Sim::WantsPin;
            });
            assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
            let trace = bench.seen.trace.join("\n");
            assert!(trace.contains("\"internet\""), "{trace}");
            assert!(!trace.contains("sesame"), "{trace}");
            let mut numbers = trace.split(|it: char| !it.is_ascii_digit());
            assert!(!numbers.any(|it| it == "1234"), "{trace}");
        }
    }
}

#[test]
fn a_refused_call_gives_the_networks_cause_in_words() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench_with(&[("APN", "wrong")], &[], |_| {});
        bench.fails(ErrorKind::CouldNotConnect, "missing or unknown APN");

        let mut bench = protocol.bench(|it| it.data.reject_cause = Some(cause::NOT_SUBSCRIBED));
        bench.fails(ErrorKind::CouldNotConnect, "not subscribed (3GPP cause 33)");

        let mut bench = protocol.bench(|modem| want_login(modem, CHAP));
        bench.fails(ErrorKind::IfAuthenticationFailure, "refused the login");
    }
}

#[test]
fn a_call_that_the_network_ends_is_noticed_at_once_and_can_be_made_again() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up().wait(1);
        bench.modem.data.end_all(cause::NETWORK_FAILURE);
        bench.fails(ErrorKind::Disconnected, "network failure (3GPP cause 38)");
        assert!(bench.elapsed().as_secs() < 2);

        bench.again(&database(&[], &[]));
        bench.up().wait(1);
        bench.modem.data.end(Family::V6, cause::NETWORK_FAILURE);
        bench.fails(ErrorKind::Disconnected, "the call has ended");
        assert!(!bench.modem.data.is_up());

        bench.again(&database(&[], &[]));
        assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    }
}

#[test]
fn a_clients_command_goes_to_the_at_port_which_is_then_given_back() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        let answer = bench.up().command("AT+CSQ", None).unwrap();
        assert_eq!(answer.lines, ["+CSQ: 20,99"]);
        bench.wait(1);
        assert_eq!(bench.seen.open, [None, None]);
        assert!(bench.modem.data.is_up());
    }
}
