//! Registration, roaming, the operator and the attach.

use comms_protocol::ErrorKind;
use comms_protocol::connection::Stage;
use comms_testkit::modem::{CHAP, Modem, PAP};

use super::{LOGIN, PROTOCOLS, database, refuse_blank_apn, want_login};

const HOME: u8 = 1;
const SEARCHING: u8 = 2;
const DENIED: u8 = 3;
const ROAMING: u8 = 5;

#[test]
fn a_denial_is_reported_at_once_with_its_cause_and_waited_out() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|modem| {
            modem.attach_context = None;
            modem.set_registration(DENIED);
        });
        bench.wait(2);
        let delay = bench.seen.delays[0].message();
        assert!(delay.contains("this network is not allowed"), "{delay}");
        bench.modem.set_registration(HOME);
        bench.up();
    }
}

#[test]
fn a_search_ends_with_its_own_error() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|modem| {
            modem.set_registration(SEARCHING);
            modem.rssi = 99;
        });
        bench.fails(ErrorKind::NetUnreach, "no network");
    }
}

#[test]
fn roaming_needs_leave_even_in_the_middle_of_a_call() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up().modem.set_registration(ROAMING);
        bench.fails(ErrorKind::AccessDenied, "roaming on Test Net");
        assert!(bench.elapsed().as_secs() < 1);
        bench.again(&database(&[], &[]));
        bench.fails(ErrorKind::AccessDenied, "roaming on Test Net");
        assert_eq!(bench.modem.data.connected, 2);

        bench.again(&database(&[("AllowRoaming", "TRUE")], &[]));
        assert!(bench.up().radio().roaming);
    }
}

#[test]
fn the_modem_is_tied_to_an_operator_and_freed_again() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench_with(&[("Operator", "00101")], &[], |_| {});
        bench.up().stop();
        assert_eq!(bench.modem.manual_operator.as_deref(), Some("00101"));
        bench.again(&database(&[], &[]));
        bench.up().stop();
        assert_eq!(bench.modem.manual_operator, None);

        let mut bench = protocol.bench_with(&[("Operator", "00199")], &[], |_| {});
        bench.fails(ErrorKind::NetUnreach, "check --operator");
        assert_eq!(bench.modem.data.connected, 0);
    }
}

#[test]
fn a_radio_that_is_off_is_switched_on() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|modem| modem.set_radio(false));
        assert!(bench.up().modem.radio_on);
    }
}

#[test]
fn the_attach_gets_our_apn_and_login_only_if_it_fails_without_them() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        let writes = |modem: &Modem| modem.count_requests(protocol.set_attach_profile);
        assert_eq!(writes(&bench.up().modem), 0);

        for wanted in [CHAP, PAP] {
            let mut bench = protocol.bench_with(LOGIN, &[], |modem| {
                want_login(modem, wanted);
                refuse_blank_apn(modem);
            });
            bench.up().stop();
            assert_eq!(bench.modem.contexts[&1].1, "internet");

            let written = writes(&bench.modem);
            bench.again(&database(LOGIN, &[]));
            assert_eq!(writes(&bench.up().modem), written);
        }
    }
}

#[test]
fn the_modem_is_detached_afterwards_if_the_settings_say_so() {
    for protocol in PROTOCOLS {
        let on_demand = database(&[], &[]).with("GlobalSettings", 1, &[("GPRSAttachMode", "1")]);
        let mut bench = protocol.bench(|_| {});
        for _ in 0..2 {
            bench.again(&on_demand);
            bench.up().stop();
            assert!(!bench.modem.attached);
        }
    }
}

#[test]
fn a_short_outage_only_blocks_the_link() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up().modem.set_registration(SEARCHING);
        bench.wait(5);
        let blocked = Stage::DATA_TRANSFER_TEMPORARILY_BLOCKED;
        assert_eq!(bench.seen.stages.last(), Some(&blocked.0));
        bench.modem.set_registration(HOME);
        bench.wait(1);
        assert_eq!(bench.seen.stages.last(), Some(&Stage::CONNECTION_OPEN.0));

        bench.modem.set_registration(SEARCHING);
        bench.fails(ErrorKind::NetUnreach, "lost the network");
    }
}
