//! Answers that go wrong, and modems that hang, reboot or are unplugged.

use std::collections::BTreeSet;
use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{Cure, Family, Fault, Modem, Sim, cause};
use comms_testkit::{Dice, setting};

use super::{IPV4, IPV6, PIN, PROTOCOLS, database};
use crate::bearers::modem::machine::tests::bench::{ALWAYS, Bench};
use crate::bearers::modem::world::Event;

const FAULTS: [Fault; 8] = [
    Fault::Ignored,
    Fault::AnswerLost,
    Fault::AnswerLate,
    Fault::AnswerSlow(Duration::from_secs(45)),
    Fault::AnswerTwice,
    Fault::AnswerGarbled,
    Fault::AnswerCutShort,
    Fault::Noise,
];

/// A modem that needs every step.
fn lock_and_switch_off(modem: &mut Modem) {
    modem.sim = Sim::WantsPin;
    modem.pin_enabled = true;
    modem.set_radio(false);
}

/// Makes a second attempt if the first fails, as the service would. The link must then last.
#[track_caller]
fn assert_recovers(bench: &mut Bench, case: &str) {
    bench.until(|bench| bench.seen.configured || bench.seen.down);
    bench.wait(60);
    if bench.seen.failure.is_some() {
        bench.until(|bench| bench.seen.down);
        bench.again(&database(&[], PIN));
        bench.wait(120);
    }
    assert_eq!(bench.seen.failure, None, "{case}");
    assert!(bench.seen.configured, "{case}");
    assert_eq!(bench.addresses(), [IPV4, IPV6], "{case}");
    assert!(bench.modem.data.is_up(), "{case}");
}

#[test]
fn any_fault_in_any_request_leads_to_a_working_link() {
    for protocol in PROTOCOLS {
        let mut plain = protocol.bench_with(&[], PIN, lock_and_switch_off);
        plain.up();
        for request in BTreeSet::from_iter(&plain.modem.requests) {
            for fault in FAULTS {
                let mut bench = protocol.bench_with(&[], PIN, lock_and_switch_off);
                bench.modem.fail(request, fault, 1);
                assert_recovers(&mut bench, &format!("{request}: {fault:?}"));
                assert_eq!(bench.modem.reboots, 0, "{request}: {fault:?}");
            }
        }
    }
}

#[test]
fn one_fault_in_a_poll_does_not_cost_the_call() {
    for protocol in PROTOCOLS {
        let mut plain = protocol.bench(|_| {});
        plain.up().modem.requests.clear();
        plain.wait(30);
        for request in BTreeSet::from_iter(&plain.modem.requests) {
            for fault in FAULTS {
                let mut bench = protocol.bench(|_| {});
                bench.up().modem.fail(request, fault, 1);
                bench.wait(90);
                assert_eq!(bench.seen.failure, None, "{request}: {fault:?}");
            }
        }
    }
}

#[test]
fn a_reboot_or_an_unplug_at_any_step_leads_to_a_working_link() {
    let upsets: [fn(&mut Bench); 2] = [|bench| bench.modem.reboot(), Bench::replug];
    for protocol in PROTOCOLS {
        let mut plain = protocol.bench_with(&[], PIN, lock_and_switch_off);
        plain.up().wait(1);
        for (step, request) in plain.modem.requests.iter().enumerate() {
            for upset in upsets {
                let mut bench = protocol.bench_with(&[], PIN, lock_and_switch_off);
                bench.until(|bench| bench.modem.requests.len() > step);
                upset(&mut bench);
                assert_recovers(&mut bench, &format!("after step {step}, {request}"));
            }
        }
    }
}

/// Lets time pass, in which the service begins the link again whenever it has gone down.
fn keep_online(bench: &mut Bench, seconds: usize) {
    for _ in 0..seconds {
        if bench.seen.down {
            bench.again(&database(&[], PIN));
        }
        bench.wait(1);
    }
}

fn upset_at_random(bench: &mut Bench, dice: &mut Dice) {
    let modem = &mut bench.modem;
    match dice.below(10) {
        0 => modem.reboot(),
        1 => modem.hung = Some(dice.pick(&[Cure::Reopen, Cure::Reset])),
        2 => modem
            .data
            .end(dice.pick(&Family::BOTH), cause::NETWORK_FAILURE),
        3 => modem.detach(),
        4 => bench.replug(),
        5 => bench.restart_service(&database(&[], PIN)),
        6 => bench.tell(Event::Stop),
        _ => modem.fail("", dice.pick(&FAULTS), 1 + dice.below(3)),
    }
}

#[test]
fn any_run_of_troubles_ends_in_a_working_link() {
    const TROUBLES: usize = 10;
    for protocol in PROTOCOLS {
        for seed in 0..setting("FUZZ_SEEDS", 4) {
            let mut dice = Dice::new(seed);
            let mut bench = protocol.bench_with(&[], PIN, lock_and_switch_off);
            // So that troubles also come in the middle of a start.
            bench.modem.delay = Duration::from_millis(100);
            for _ in 0..TROUBLES {
                let longest = dice.pick(&[3, 30]);
                keep_online(&mut bench, dice.below(longest));
                upset_at_random(&mut bench, &mut dice);
            }
            keep_online(&mut bench, 600);
            assert!(
                bench.seen.configured,
                "seed {seed}: {:?}",
                bench.seen.failure
            );
            assert_eq!(bench.addresses(), [IPV4, IPV6], "seed {seed}");
            bench.stop();
            assert!(!bench.modem.data.is_up(), "seed {seed}");
        }
    }
}

#[test]
fn a_stop_at_any_step_leaves_no_call() {
    for protocol in PROTOCOLS {
        let slow = |modem: &mut Modem| modem.delay = Duration::from_millis(50);
        let mut plain = protocol.bench(slow);
        for step in 0..plain.up().modem.requests.len() {
            let mut bench = protocol.bench(slow);
            bench.until(|bench| bench.modem.requests.len() > step);
            bench.stop();
            assert!(!bench.modem.data.is_up(), "after step {step}");
            bench.again(&database(&[], &[]));
            assert_eq!(bench.up().addresses(), [IPV4, IPV6], "after step {step}");
        }
    }
}

#[test]
fn a_modem_that_hangs_in_a_call_is_noticed_and_revived() {
    for protocol in PROTOCOLS {
        for (cure, reboots) in [(Cure::Reopen, 0), (Cure::Reset, 1)] {
            let mut bench = protocol.bench(|_| {});
            bench.up().modem.hung = Some(cure);
            bench.fails(ErrorKind::TimedOut, "did not answer");
            assert!(bench.elapsed().as_secs() <= 60, "{:?}", bench.elapsed());
            bench.again(&database(&[], &[]));
            assert_eq!(bench.up().addresses(), [IPV4, IPV6]);
            assert_eq!(bench.modem.reboots, reboots);
        }
    }
}

#[test]
fn a_modem_that_answers_all_but_the_call_lets_another_link_serve_and_is_rebooted() {
    for protocol in PROTOCOLS {
        let mut bench =
            protocol.bench(|modem| modem.fail(protocol.connect, Fault::Ignored, ALWAYS));
        bench.wait(11);
        assert_eq!(bench.seen.delays.len(), 1);
        bench.fails(ErrorKind::TimedOut, "did not answer");
        assert_eq!(bench.modem.reboots, 1);
    }
}

#[test]
fn a_modem_that_nothing_revives_is_reported_early_and_given_up() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench(|modem| modem.hung = Some(Cure::Nothing));
        bench.wait(30);
        assert_eq!(bench.seen.delays[0].kind(), ErrorKind::EtelModemNotDetected);
        bench.fails(ErrorKind::EtelModemNotDetected, "even after a reset");
    }
}
