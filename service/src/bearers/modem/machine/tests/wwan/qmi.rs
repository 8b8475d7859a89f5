//! What only QMI has: client ids, the format of packets, and a call for each IP version.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{CHAP, Cure, Family, Fault, ICCID, Modem, Qmi, Sim, TestModem, cause};
use comms_testkit::run;

use super::{IPV4, IPV6, LOGIN, OLD_QMI, PIN, QMI, database, want_login};
use crate::bearers::modem::machine::tests::bench::{ALWAYS, Bench};

const INTERNAL_ERROR: Fault = Fault::Refused(3);
const UNKNOWN_REQUEST: Fault = Fault::Refused(71);

fn bench(change: impl FnOnce(&mut Qmi)) -> Bench {
    QMI.bench(|modem| change(modem.protocol()))
}

fn qmi(bench: &mut Bench) -> &mut Qmi {
    bench.modem.protocol()
}

fn slow(modem: &mut Modem) {
    modem.delay = Duration::from_millis(50);
}

#[test]
fn client_ids_are_given_back_after_a_stop_or_a_crash_at_any_step() {
    for protocol in [QMI, OLD_QMI] {
        let mut plain = protocol.bench(slow);
        for step in 0..plain.up().modem.requests.len() {
            for crashes in [false, true] {
                let mut bench = protocol.bench(slow);
                bench.until(|bench| bench.modem.requests.len() > step);
                if crashes {
                    bench.restart_service(&database(&[], &[]));
                    bench.up();
                }
                bench.stop();
                assert_eq!(qmi(&mut bench).client_count(), 0, "after step {step}");
            }
        }
    }
}

#[test]
fn restarts_during_a_call_take_no_more_ids() {
    let mut bench = bench(|_| {});
    let allocations = bench.up().modem.count_requests("CTL allocate");
    for _ in 0..3 {
        bench.restart_service(&database(&[], &[]));
        bench.up();
    }
    assert_eq!(bench.modem.count_requests("CTL allocate"), allocations);
}

#[test]
fn other_programs_ids_are_freed_only_when_there_are_none_left() {
    let mut bench = bench(|_| {});
    bench.up().stop();
    bench.again(&database(&[], &[]));
    bench.up().stop();
    assert_eq!(bench.modem.count_requests("CTL sync"), 0);

    qmi(&mut bench).leak_all_clients();
    bench.again(&database(&[], &[]));
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    assert!(bench.elapsed().is_zero());

    let mut late = QMI.bench(|_| {});
    late.until(|bench| bench.modem.count_requests("WDS start-network") == 1);
    qmi(&mut late).leak_all_clients();
    assert_eq!(late.up().addresses(), [IPV4, IPV6]);
}

#[test]
fn a_restart_of_the_modem_or_a_revoked_id_is_noticed_at_once() {
    let upsets: [fn(&mut Modem); 2] = [Modem::reboot, |modem| {
        modem.protocol::<Qmi>().revoke_data_clients()
    }];
    for upset in upsets {
        let mut bench = bench(|_| {});
        bench.up().wait(1);
        upset(&mut bench.modem);
        bench.fails(ErrorKind::Disconnected, "the modem has restarted");
        assert!(bench.elapsed().as_secs() < 2);
        assert_eq!(qmi(&mut bench).client_count(), 0);
    }
}

#[test]
fn a_first_request_that_goes_unanswered_costs_one_second() {
    let mut bench = QMI.bench(|modem| modem.fail("", Fault::Ignored, 1));
    assert_eq!(bench.up().elapsed().as_secs(), 1);
}

#[test]
fn the_modem_and_its_driver_agree_on_the_format_of_packets() {
    type Change = fn(&mut Qmi);
    let cases: [(Change, bool); 3] = [
        (|_| {}, true),
        (|qmi| qmi.wanted_endpoint = Some(4), true),
        (|qmi| qmi.ethernet_only = true, false),
    ];
    for protocol in [QMI, OLD_QMI] {
        for (change, is_raw_ip) in cases {
            let mut bench = protocol.bench(|modem| change(modem.protocol()));
            assert_eq!(bench.up().seen.raw_ip, Some(is_raw_ip));
            assert_eq!(qmi(&mut bench).is_raw_ip, is_raw_ip);
        }
    }
}

#[test]
fn a_call_that_the_module_has_made_by_itself_is_replaced() {
    let mut bench = bench(|qmi| qmi.autoconnects = true);
    bench.modem.subscription = None;
    bench.up().wait(30);
    assert_eq!(bench.seen.failure, None);
    assert_eq!(bench.modem.data.ipv4.call.unwrap().apn, "internet");
}

#[test]
fn a_call_that_another_program_has_left_up_is_replaced() {
    let mut bench = QMI.bench(|modem| modem.subscription = None);
    bench
        .up()
        .restart_service(&database(&[("APN", "new")], &[]));
    bench.note = Default::default();
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    assert_eq!(bench.modem.data.ipv6.call.unwrap().apn, "new");
}

#[test]
fn silence_about_the_second_ip_version_does_not_cost_the_first() {
    for (silences, addresses) in [(1, &[IPV4, IPV6][..]), (ALWAYS, &[IPV4])] {
        let mut bench = bench(|_| {});
        bench.until(|bench| bench.modem.data.is_up());
        bench.modem.fail("WDS start", Fault::AnswerLost, silences);
        assert_eq!(bench.up().addresses(), addresses);
        bench.stop();
        assert!(!bench.modem.data.is_up());
        assert_eq!(qmi(&mut bench).client_count(), 0);
    }
}

#[test]
fn a_module_that_cannot_tell_ip_versions_apart_makes_one_call() {
    let mut bench = OLD_QMI.bench(|modem| modem.fail("WDS set-family", UNKNOWN_REQUEST, ALWAYS));
    assert_eq!(bench.up().addresses(), [IPV4]);
    assert_eq!(bench.modem.count_requests("WDS start-network"), 1);
}

#[test]
fn word_of_another_calls_end_does_not_end_ours() {
    let disconnected_to_all = b"\x01\x16\0\x80\x01\xff\x04\0\0\x22\0\x0a\0\
                                \x01\x02\0\x01\0\x10\x02\0\x03\0";
    let mut bench = OLD_QMI.bench(|_| {});
    bench.up().modem.send_unasked(disconnected_to_all.into());
    bench.wait(30);
    let heard = "WDS/255 indication call-status status=0100 end-reason=3";
    assert!(bench.seen.trace.iter().any(|line| line == heard));
    assert_eq!(bench.seen.failure, None);
}

#[test]
fn the_trace_does_not_identify_the_module_or_its_sim() {
    /// As a card stores the start of [`ICCID`].
    const STORED_ICCID: &str = "98001032";
    for protocol in [QMI, OLD_QMI] {
        let mut bench = protocol.bench(|_| {});
        let trace = bench.up().seen.trace.join("\n");
        for number in [&bench.modem.imei, ICCID, STORED_ICCID, "123456789"] {
            assert!(!trace.contains(number), "{number} in {trace}");
        }
    }
}

#[test]
fn a_refused_login_is_not_tried_for_the_second_ip_version() {
    let mut bench = QMI.bench(|modem| want_login(modem, CHAP));
    bench.fails(ErrorKind::IfAuthenticationFailure, "login");
    assert_eq!(bench.modem.count_requests("WDS start-network"), 1);
}

#[test]
fn a_stored_profile_is_used_if_the_user_names_it() {
    let mut bench = QMI.bench_with(&[("APN", ""), ("ContextId", "3")], &[], |modem| {
        let profile = ("IPV4V6".into(), "internet".into());
        modem.contexts.insert(3, profile);
    });
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    bench.stop();
    bench.again(&database(&[("ContextId", "4")], &[]));
    bench.fails(ErrorKind::CouldNotConnect, "invalid profile");
}

#[test]
fn a_module_that_cannot_detach_has_its_radio_switched_off_and_on() {
    let mut bench = OLD_QMI.bench(|modem| {
        modem.subscription.as_mut().unwrap().other_apn = "other".into();
        modem.attach();
        modem.fail("NAS attach", UNKNOWN_REQUEST, ALWAYS);
    });
    assert_eq!(bench.up().modem.contexts[&1].1, "internet");
}

#[test]
fn a_radio_that_stays_off_says_why_and_an_offline_module_is_reset() {
    let mut held = bench(|qmi| qmi.radio_disabled = true);
    held.fails(ErrorKind::HardwareNotAvailable, "W_DISABLE");

    let mut locked = QMI.bench(|modem| modem.set_radio(false));
    locked.modem.fail("DMS set-mode", INTERNAL_ERROR, ALWAYS);
    locked.fails(ErrorKind::HardwareNotAvailable, "FCC unlock");

    let mut offline = bench(|qmi| qmi.is_offline = true);
    assert_eq!(offline.up().modem.reboots, 1);
}

#[test]
fn a_sim_that_the_modem_has_given_up_is_switched_off_and_on_even_after_a_stop_half_way() {
    let mut whole = bench(|qmi| qmi.card_is_illegal = true);
    assert_eq!(whole.up().modem.count_requests("UIM power"), 2);

    let mut halted = bench(|qmi| qmi.card_is_illegal = true);
    halted.until(|bench| bench.modem.count_requests("UIM power") == 1);
    halted.stop();
    halted.again(&database(&[], &[]));
    halted.up();
}

/// Every kind of request and indication that passes between the service and the test modem.
fn requests_and_indications() -> BTreeSet<Vec<u8>> {
    let service = [LOGIN, &[("Operator", "00101"), ("ContextId", "1")]].concat();
    let mut messages = BTreeSet::new();
    for protocol in [QMI, OLD_QMI] {
        let mut bench = protocol.bench_with(&service, PIN, |modem| {
            modem.hung = Some(Cure::Reopen);
            modem.sim = Sim::WantsPin;
            modem.sim_busy = 1;
            modem.set_radio(false);
            modem.protocol::<Qmi>().wanted_endpoint = Some(4);
            modem.protocol::<Qmi>().autoconnects = true;
            modem.protocol::<Qmi>().card_is_illegal = true;
            modem.subscription.as_mut().unwrap().other_apn = "other".into();
        });
        bench.up().wait(1);
        bench.modem.data.ipv4.grant.as_mut().unwrap().mtu = Some(1300);
        bench.wait(1);
        bench.modem.data.end(Family::V6, cause::NETWORK_FAILURE);
        bench.fails(ErrorKind::Disconnected, "network failure");
        for mut message in std::mem::take(&mut qmi(&mut bench).transcript) {
            let (response_flag, transaction) = match message[4] {
                0 => (1, 7..8),
                _ => (2, 7..9),
            };
            if message[6] != response_flag {
                // Repeats become equal, and none has an id that qmicli itself uses.
                message[transaction].fill(0xff);
                messages.insert(message);
            }
        }
    }
    messages
}

/// qmicli has no command for many of these, but it logs the meaning of whatever it reads.
#[test]
fn libqmi_understands_every_request_and_indication() {
    let messages = requests_and_indications();
    let mut state = Modem::cellular().speaking(Qmi::default());
    for message in &messages {
        state.send_unasked(message.clone());
    }
    let modem = TestModem::start(state);
    let mut qmicli = Command::new("qmicli");
    qmicli.args(["--verbose-full", "--device-open-qmi", "--dms-noop"]);
    let (code, log, complaints) = run(qmicli.args(["-d", &modem.wwan_port()]));
    assert_eq!(code, 0, "{complaints}");

    let count = |words: &str| log.matches(words).count();
    assert!(count("message     = \"") >= messages.len(), "{log}");
    assert_eq!(count("translated = "), count("  type       = "), "{log}");
    assert_eq!(count("ERROR"), 0, "{log}");
    assert_eq!(count("Additional unexpected"), 0, "{log}");
    for meaning in [
        "[ pin_id = 'pin1' pin_value = '1234' ]",
        "[ mode = 'manual' mcc = '1' mnc = '1' ]",
        "[ endpoint_type = 'hsusb' interface_number = '4' ]",
        "dns-address, ip-address, gateway-info, mtu",
        "= plmn-not-allowed",
        "= detach",
        "= raw-ip",
        "= chap",
        "= sesame",
        "= ipv4-or-ipv6",
    ] {
        assert!(log.contains(meaning), "no {meaning} in {log}");
    }
}
