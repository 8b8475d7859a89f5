//! PPP from its negotiation to its end, with the test speaking for pppd.

use comms_protocol::ErrorKind;
use comms_protocol::connection::Answer;
use comms_testkit::modem::Modem;

use super::bench::{Bench, Fields};
use crate::bearers::modem::ppp::Exit;
use crate::bearers::modem::world::PppEnding;

fn negotiating(service: Fields, log: &'static str) -> Bench {
    let mut bench = Bench::cellular(Modem::cellular(), service, &[]);
    bench.pppd_log = log;
    bench.until(|bench| bench.seen.pppd_running);
    bench
}

fn up() -> Bench {
    let mut bench = Bench::cellular(Modem::cellular(), &[], &[]);
    bench.carrier = Some(true);
    bench.up();
    bench
}

#[test]
fn a_negotiation_that_stalls_is_given_up() {
    let mut bench = negotiating(&[], "Using interface ppp0");
    bench.fails(ErrorKind::TimedOut, "PPP negotiation");
    assert!(!bench.modem.in_call());
}

#[test]
fn the_exit_status_explains_a_failed_negotiation() {
    let mut bench = negotiating(
        &[],
        "LCP: timeout sending Config-Requests\nConnection terminated.",
    );
    bench.pppd_exits(Exit::NEGOTIATION_FAILED);
    bench.fails(
        ErrorKind::CouldNotConnect,
        "timeout sending Config-Requests",
    );
}

#[test]
fn a_refused_password_is_reported_and_not_the_hang_up_that_follows() {
    let mut bench = negotiating(&[], "CHAP authentication failed");
    bench.modem.lose_carrier();
    bench.fails(ErrorKind::IfAuthenticationFailure, "authentication failed");
}

#[test]
fn the_user_is_asked_again_after_a_refusal() {
    let mut bench = Bench::cellular(
        Modem::cellular(),
        &[
            ("IfPromptForAuth", "TRUE"),
            ("AuthRetries", "1"),
            ("IfAuthProtocol", "PAP"),
        ],
        &[],
    );
    bench.pppd_log = "PAP authentication failed\nConnection terminated.";
    bench
        .answers
        .extend(["one", "two", "three"].map(|password| Answer::Login {
            user: "ann".into(),
            password: password.into(),
        }));
    bench.fails(ErrorKind::IfAuthenticationFailure, "");
    assert_eq!(bench.seen.pppds.len(), 2);
    assert_eq!(bench.modem.calls, 2);
    assert!(bench.seen.pppds[1].contains("password \"two\""));
}

#[test]
fn both_families_are_waited_for_but_one_is_enough() {
    let mut bench = negotiating(
        &[("PDPType", "IPV4V6")],
        "Using interface ppp0\nlocal  LL address fe80::1",
    );
    bench.wait(1);
    assert!(!bench.seen.configured);
    assert_eq!(bench.up().seen.ppp.as_ref().unwrap().address, None);
    bench.pppd_says("local  IP address 10.0.0.2");
    bench.wait(1);
    assert_eq!(bench.seen.ppp.unwrap().address, "10.0.0.2".parse().ok());
}

#[test]
fn a_lost_carrier_is_noticed_by_its_words_or_by_its_line() {
    let mut bench = up();
    bench
        .modem
        .deliver(b"~\x21 a page about\r\nNO CARRIER\r\n..~");
    bench.wait(5);
    assert_eq!(bench.seen.failure, None);
    bench.modem.splits = true;
    bench.modem.lose_carrier();
    bench.fails(ErrorKind::EtelNoCarrier, "carrier was lost");
    assert_eq!(bench.seen.pppd_endings, [PppEnding::HangUp]);

    let mut bench = up();
    bench.carrier = Some(false);
    bench.fails(ErrorKind::EtelNoCarrier, "carrier was lost");
}

#[test]
fn a_silent_peer_is_reported_before_pppd_has_gone() {
    let mut bench = up();
    let noticed = bench.now;
    bench.pppd_says("No response to 3 echo-requests");
    bench.until(|bench| bench.seen.failure.is_some());
    assert_eq!(bench.now, noticed);
    bench.fails(ErrorKind::IfLrdBadLine, "echo");
    assert!(!bench.modem.in_call());
}

#[test]
fn a_pppd_that_will_not_end_is_killed() {
    let mut bench = up();
    bench.pppd_yields_to = PppEnding::Kill;
    bench.stop();
    assert_eq!(
        bench.seen.pppd_endings,
        [PppEnding::Terminate, PppEnding::HangUp, PppEnding::Kill]
    );
}
