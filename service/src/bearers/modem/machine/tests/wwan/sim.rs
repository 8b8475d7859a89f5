//! The SIM and its PIN.

use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{Fault, Modem, Sim};

use super::{PIN, PROTOCOLS, database};
use crate::bearers::modem::machine::tests::bench::Fields;

const WRONG_PIN: Fields = &[("SimPin", "1111")];

fn lock(modem: &mut Modem) {
    modem.sim = Sim::WantsPin;
}

#[test]
fn a_refused_pin_is_not_sent_again_until_it_is_changed() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench_with(&[], WRONG_PIN, lock);
        bench.fails(ErrorKind::AccessDenied, "refused the PIN");
        bench.again(&database(&[], WRONG_PIN));
        bench.fails(ErrorKind::AccessDenied, "has refused this PIN");
        assert_eq!(bench.modem.pin_attempts, 2);
        bench.again(&database(&[], PIN));
        bench.up();
    }
}

#[test]
fn a_wrong_pin_costs_one_try_whatever_becomes_of_the_verdict() {
    let faults = [
        Fault::AnswerLost,
        Fault::AnswerLate,
        Fault::AnswerSlow(Duration::from_secs(100)),
        Fault::AnswerTwice,
        Fault::AnswerGarbled,
        Fault::AnswerCutShort,
    ];
    for protocol in PROTOCOLS {
        for fault in faults {
            let mut bench = protocol.bench_with(&[], WRONG_PIN, lock);
            bench.modem.fail(protocol.enter_pin, fault, 1);
            for _ in 0..2 {
                bench.fails(ErrorKind::AccessDenied, "PIN");
                bench.again(&database(&[], WRONG_PIN));
            }
            assert_eq!(bench.modem.pin_attempts, 2, "{fault:?}");
        }
    }
}

#[test]
fn sims_that_cannot_be_used_say_why_and_get_no_pin() {
    type Change = fn(&mut Modem);
    let on_its_last_try: Change = |modem| {
        modem.sim = Sim::WantsPin;
        modem.pin_attempts = 1;
    };
    let cases: [(Change, ErrorKind, &str); 4] = [
        (on_its_last_try, ErrorKind::AccessDenied, "one PIN try left"),
        (|it| it.sim = Sim::WantsPuk, ErrorKind::Locked, "PUK"),
        (
            |it| it.sim = Sim::Absent,
            ErrorKind::HardwareNotAvailable,
            "no usable SIM",
        ),
        (
            |it| it.sim_busy = u32::MAX,
            ErrorKind::NotReady,
            "did not become ready",
        ),
    ];
    for protocol in PROTOCOLS {
        for (change, kind, words) in cases {
            let mut bench = protocol.bench_with(&[], PIN, change);
            bench.fails(kind, words);
            assert_eq!(bench.modem.count_requests(protocol.enter_pin), 0);
        }
        let mut without_pin = protocol.bench(lock);
        without_pin.fails(ErrorKind::AccessDenied, "SimPin is not set");
    }
}

#[test]
fn a_starting_sim_is_waited_for() {
    for protocol in PROTOCOLS {
        let mut bench = protocol.bench_with(&[], PIN, lock);
        bench.modem.sim_busy = 20;
        assert_eq!(bench.up().modem.count_requests(protocol.enter_pin), 1);
    }
}
