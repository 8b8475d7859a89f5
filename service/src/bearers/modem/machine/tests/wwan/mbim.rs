//! What only MBIM has, and the ways in which its modules are reported to differ.

use comms_protocol::ErrorKind;
use comms_testkit::modem::{CHAP, Cure, Family, Fault, Mbim, Modem, Sim, cause};

use super::{IPV4, IPV6, LOGIN, MBIM, PIN, database, want_login};
use crate::bearers::modem::machine::tests::bench::{ALWAYS, Bench};
use crate::bearers::modem::world::Note;

const BUSY: Fault = Fault::Refused(1);
const FAILURE: Fault = Fault::Refused(2);
const PIN_REQUIRED: Fault = Fault::Refused(5);
const NOT_INITIALIZED: Fault = Fault::Refused(14);
const READ_FAILURE: Fault = Fault::Refused(22);

fn bench(change: impl FnOnce(&mut Mbim)) -> Bench {
    MBIM.bench(|modem| change(modem.protocol()))
}

fn mbim(bench: &mut Bench) -> &mut Mbim {
    bench.modem.protocol()
}

#[test]
fn the_smallest_transfers_will_do_both_ways_and_the_modem_is_closed_afterwards() {
    let mut bench = MBIM.bench_with(LOGIN, &[], |modem| want_login(modem, CHAP));
    bench.message_limit = 64;
    mbim(&mut bench).max_transfer = 64;
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    bench.stop();
    assert!(!mbim(&mut bench).is_open());
}

#[test]
fn a_modem_that_takes_less_than_its_port_says_is_offered_less() {
    let mut bench = bench(|mbim| mbim.max_transfer = 512);
    assert_eq!(bench.up().modem.count_requests("OPEN"), 2);
}

#[test]
fn a_modem_that_is_busy_or_still_starting_is_asked_again() {
    let mut bench = MBIM.bench(|modem| modem.set_radio(false));
    bench.modem.fail("RADIO_STATE", NOT_INITIALIZED, 5);
    bench.modem.fail("CONNECT set", BUSY, 5);
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
}

#[test]
fn a_radio_that_stays_off_says_why() {
    let mut bench = bench(|mbim| mbim.radio_disabled = true);
    bench.fails(ErrorKind::HardwareNotAvailable, "W_DISABLE");

    let mut bench = MBIM.bench(|modem| modem.set_radio(false));
    bench.modem.fail("RADIO_STATE set", FAILURE, ALWAYS);
    bench.fails(ErrorKind::HardwareNotAvailable, "FCC unlock");
}

#[test]
fn a_radio_that_needs_the_sim_is_switched_on_after_the_pin() {
    let mut bench = MBIM.bench_with(&[], PIN, |modem| {
        modem.sim = Sim::WantsPin;
        modem.set_radio(false);
        modem.fail("RADIO_STATE set", PIN_REQUIRED, 1);
    });
    assert!(bench.up().modem.radio_on);
}

#[test]
fn a_call_that_is_connected_in_the_background_is_waited_for() {
    let mut bench = bench(|mbim| mbim.connects_in_background = true);
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    bench.stop();
    bench.again(&database(&[("APN", "wrong")], &[]));
    bench.fails(ErrorKind::CouldNotConnect, "missing or unknown APN");
}

#[test]
fn a_refusal_of_both_ip_versions_is_followed_by_a_call_for_the_one_that_is_allowed() {
    for (missing, kept) in [(Family::V6, IPV4), (Family::V4, IPV6)] {
        let mut bench = bench(|mbim| mbim.insists_on_both = true);
        bench.modem.data.bearer_mut(missing).grant = None;
        assert_eq!(bench.up().addresses(), [kept]);
    }
}

#[test]
fn an_ipv6_address_that_comes_later_is_added() {
    let mut bench = bench(|mbim| mbim.ipv6_pending = u32::MAX);
    assert_eq!(bench.up().addresses(), [IPV4]);
    bench.wait(1);
    mbim(&mut bench).ipv6_pending = 0;
    bench.wait(1);
    assert_eq!(bench.addresses(), [IPV4, IPV6]);
}

#[test]
fn a_modem_that_will_not_say_how_its_call_stands_is_judged_by_its_addresses() {
    let mut bench = MBIM.bench(|modem| modem.fail("CONNECT query", FAILURE, ALWAYS));
    assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
    bench.modem.data.end_all(cause::NETWORK_FAILURE);
    bench.fails(ErrorKind::Disconnected, "network failure");
}

#[test]
fn a_custom_data_class_is_5g_if_the_modem_calls_it_that() {
    for (access_technology, name) in [(11, "5G"), (13, "5G NSA")] {
        let mut bench = MBIM.bench(|modem| modem.access_technology = access_technology);
        assert_eq!(bench.up().radio().technology, Some(name));
    }
}

#[test]
fn a_modem_that_stays_on_another_network_than_the_chosen_one_makes_no_call() {
    let mut bench = MBIM.bench_with(&[("Operator", "00199")], &[], |modem| {
        modem.fail("REGISTER_STATE set", Fault::AnswerLost, ALWAYS);
    });
    bench.fails(ErrorKind::NetUnreach, "no network with the code 00199");
    assert_eq!(bench.modem.data.connected, 0);
}

#[test]
fn a_pin_that_fails_without_costing_a_try_is_sent_again() {
    let mut bench = MBIM.bench_with(&[], PIN, |modem| {
        modem.sim = Sim::WantsPin;
        modem.fail("PIN set", BUSY, 1);
        modem.fail("PIN set", READ_FAILURE, 1);
    });
    assert_eq!(bench.up().modem.count_requests("PIN set"), 3);
}

#[test]
fn a_cause_that_is_numbered_as_for_at_commands_is_understood() {
    let mut bench = MBIM.bench(|it| it.data.reject_cause = Some(100 + cause::UNKNOWN_APN));
    bench.fails(ErrorKind::CouldNotConnect, "unknown APN (3GPP cause 27)");
}

#[test]
fn a_call_that_the_module_has_made_by_itself_is_replaced() {
    let mut bench = MBIM.bench(|modem| modem.subscription = None);
    bench.until(|bench| bench.modem.count_requests("DEVICE_CAPS") == 1);
    let started = bench.modem.start_data_call(Family::V4, "other", None);
    assert_eq!(started, Ok(()));
    let call = bench.up().modem.data.ipv4.call.clone();
    assert_eq!(call.unwrap().apn, "internet");
}

#[test]
fn another_programs_call_outlasts_a_look_at_the_modem_but_not_a_link() {
    let mut bench = MBIM.bench(|_| {});
    bench.up().note = Note::default();
    bench.restart_service(&database(&[], &[("Modem", "001010000000099")]));
    bench.fails(ErrorKind::NotFound, "no modem with that IMEI");
    assert!(bench.modem.data.is_up());

    bench.again(&database(&[], &[]));
    assert_eq!(bench.up().modem.count_requests("OPEN"), 2);
    assert_eq!(bench.modem.data.connected, 4);
}

#[test]
fn a_modem_without_microsofts_commands_works_and_is_rebooted_by_its_at_port() {
    let lacks: [fn(&mut Modem); 2] = [
        |modem| modem.protocol::<Mbim>().has_extensions = false,
        |modem| modem.fail("LTE_ATTACH", Fault::Ignored, ALWAYS),
    ];
    for lack in lacks {
        assert_eq!(MBIM.bench(lack).up().modem.reboots, 0);
    }
    let mut bench = bench(|mbim| mbim.has_extensions = false);
    bench.modem.hung = Some(Cure::Reset);
    assert_eq!(bench.up().modem.count("+CFUN=1,1"), 1);
}
