//! Modems that are silent, hang, restart or go.

use std::time::Duration;

use comms_protocol::{Error, ErrorKind};
use comms_testkit::modem::{Cure, Modem};

use super::bench::Bench;
use crate::bearers::modem::world::{Channel, Event};

fn bench(change: impl FnOnce(&mut Modem)) -> Bench {
    Bench::cellular(Modem::cellular().with(change), &[], &[])
}

fn unplug(bench: &mut Bench, seconds: u64) {
    bench.absent_until = bench.now + Duration::from_secs(seconds);
    bench.tell(Event::PortLost(
        Channel::Data,
        Error::new(ErrorKind::Disconnected, "unplugged"),
    ));
}

#[test]
fn a_modem_left_in_a_call_is_escaped_from() {
    let mut bench = bench(Modem::go_online);
    bench.up().assert_sent(&["H", "D*99***1#"]);
    assert!(bench.seen.dtr.is_empty());
}

#[test]
fn a_wedged_modem_gets_ever_stronger_remedies() {
    let mut last = Duration::ZERO;
    for cure in [Cure::DtrDrop, Cure::Reset, Cure::Reopen] {
        let mut bench = bench(|modem| modem.wedged = Some(cure));
        bench.carrier = Some(true);
        assert!(bench.up().elapsed() > last, "{cure:?}");
        last = bench.elapsed();
    }
    bench(|modem| modem.wedged = Some(Cure::Nothing))
        .fails(ErrorKind::EtelModemNotDetected, "COMM::0 at 115200 8N1");
}

#[test]
fn a_command_that_hangs_is_tried_again_and_then_after_a_restart() {
    let hanging = |times| bench(|modem| modem.answer("+COPS?", &[], times));
    assert_eq!(hanging(1).up().modem.count("+CFUN=1,1"), 0);
    assert_eq!(hanging(2).up().modem.count("+CFUN=1,1"), 1);
    hanging(3).fails(ErrorKind::TimedOut, "did not answer AT+COPS?");
}

#[test]
fn a_late_answer_is_not_taken_for_a_later_commands() {
    let mut bench = bench(|modem| modem.delay = Duration::from_millis(1600));
    bench.until(|bench| bench.modem.commands.len() == 3);
    bench.modem.delay = Duration::ZERO;
    assert_eq!(bench.up().radio().signal_dbm, Some(-73));
}

#[test]
fn a_module_that_restarts_during_set_up_is_waited_for() {
    let restarting = |seconds| {
        let mut bench = bench(|modem| modem.set_registration(2));
        bench.wait(3);
        unplug(&mut bench, seconds);
        bench.modem.set_registration(1);
        bench
    };
    restarting(20).up();
    restarting(600).fails(ErrorKind::NotFound, "no such port");
}

#[test]
fn a_missing_or_unplugged_port_fails_at_once() {
    let mut missing = bench(|_| {});
    missing.absent_until += Duration::from_secs(600);
    missing.fails(ErrorKind::NotFound, "no such port");
    assert_eq!(missing.elapsed(), Duration::ZERO);
    let mut bench = bench(|_| {});
    unplug(bench.up(), 600);
    bench.fails(ErrorKind::Disconnected, "unplugged");
    assert!(bench.elapsed() < Duration::from_secs(1));
}

#[test]
fn a_stop_at_any_moment_leaves_no_call_or_context() {
    for bearer in [&[][..], &[("Device", "usb0")]] {
        for tenths in 0..90 {
            let modem = Modem::cellular().with(|modem| modem.delay = Duration::from_millis(150));
            let mut bench = Bench::cellular(modem, &[], bearer);
            bench.until(|bench| bench.elapsed() >= Duration::from_millis(100) * tenths);
            bench.stop();
            let commands = &bench.modem.commands;
            assert!(!bench.modem.in_call(), "{tenths}: {commands:?}");
            assert_eq!(bench.modem.active_context, None, "{tenths}: {commands:?}");
            assert_eq!(bench.seen.failure, None);
        }
    }
}
