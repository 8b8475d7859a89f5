//! What a new run of the service makes of what the last one left on the modem.

use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{Family, Fault, Modem, PAP, cause};

use super::{IPV4, IPV6, LOGIN, PROTOCOLS, database, refuse_blank_apn, want_login};

#[test]
fn a_call_that_is_still_up_is_adopted_and_followed() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up();
        for loses_an_answer in [false, true] {
            bench.restart_service(&database(&[], &[]));
            bench
                .modem
                .fail("", Fault::AnswerLost, loses_an_answer.into());
            assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
            assert_eq!(bench.modem.data.connected, 2);
        }
        bench.wait(1);
        bench.modem.data.end_all(cause::NETWORK_FAILURE);
        bench.wait(1);
        assert!(bench.seen.down, "indications no longer come");
    }
}

#[test]
fn an_adopted_call_can_be_ended() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench.up().restart_service(&database(&[], &[]));
        bench.up().stop();
        assert!(!bench.modem.data.is_up());
    }
}

#[test]
fn an_attach_that_works_by_the_second_login_protocol_is_left_alone() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench_with(LOGIN, &[], |modem| {
            want_login(modem, PAP);
            refuse_blank_apn(modem);
        });
        let writes = bench.up().modem.count_requests(protocol.set_attach_profile);
        bench.restart_service(&database(LOGIN, &[]));
        assert_eq!(bench.up().modem.data.connected, 2);
        assert_eq!(
            bench.modem.count_requests(protocol.set_attach_profile),
            writes
        );
    }
}

#[test]
fn a_call_is_ended_if_the_link_fails_before_it_could_adopt_it() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|_| {});
        bench
            .up()
            .restart_service(&database(&[], &[("MinimumSignalLevel", "9999")]));
        bench.fails(ErrorKind::CouldNotConnect, "below the minimum");
        assert!(!bench.modem.data.is_up());
    }
}

#[test]
fn a_call_that_has_ended_meanwhile_is_made_again() {
    let endings: [fn(&mut Modem); 3] = [
        |modem| modem.data.end_all(cause::NETWORK_FAILURE),
        |modem| modem.data.end(Family::V4, cause::NETWORK_FAILURE),
        Modem::reboot,
    ];
    for protocol in PROTOCOLS {
        for end in endings {
            let mut bench = protocol.bench(|_| {});
            bench.up().restart_service(&database(&[], &[]));
            end(&mut bench.modem);
            assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
            assert_eq!(bench.modem.data.connected, 4);
        }
    }
}

#[test]
fn a_call_with_other_settings_is_replaced() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|modem| modem.subscription = None);
        bench
            .up()
            .restart_service(&database(&[("APN", "new")], &[]));
        let call = bench.up().modem.data.ipv4.call.clone();
        assert_eq!(call.unwrap().apn, "new");
    }
}

#[test]
fn a_crash_at_any_step_leaves_nothing_that_misleads_the_next_run() {
    for protocol in PROTOCOLS {
        // The answer is still to come at the crash, and so is left over.
        let slow = |modem: &mut Modem| modem.delay = Duration::from_millis(50);
        let mut plain = protocol.bench(slow);
        for step in 0..plain.up().modem.requests.len() {
            let mut bench = protocol.bench(slow);
            bench.until(|bench| bench.modem.requests.len() > step);
            bench.restart_service(&database(&[], &[]));
            bench.up().wait(30);
            assert_eq!(bench.seen.failure, None, "after step {step}");
            assert_eq!(bench.addresses(), [IPV4, IPV6], "after step {step}");
            bench.stop();
            assert!(!bench.modem.data.is_up(), "after step {step}");
        }
    }
}
