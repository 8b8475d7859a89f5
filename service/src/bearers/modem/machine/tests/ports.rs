//! Which ports are used, and how clients' commands and PPP share them.

use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_testkit::modem::{Mbim, Modem};

use super::bench::{Bench, CONTROL_PORT, DEVICE, Fields, cellular_database, settings};
use crate::bearers::modem::discovery::Hardware;
use crate::bearers::modem::vendors::Mode;
use crate::bearers::modem::world::Event;

const CMUX: Fields = &[("Cmux", "TRUE")];

fn usb_module(mode: Mode, device: Option<&str>) -> Hardware {
    Hardware {
        name: "usb-1-1".into(),
        mode,
        at_ports: vec!["first".into(), "second".into()],
        device: device.map(str::to_owned),
        ..Hardware::default()
    }
}

fn finding(selector: &str, hardware: Hardware) -> Bench {
    let mut bench = Bench::cellular(Modem::cellular(), &[], &[("Modem", selector)]);
    bench.plugged_in.push(hardware);
    bench
}

#[test]
fn a_whole_modem_uses_its_network_device_if_at_commands_can_drive_that() {
    let mut bench = finding("auto", usb_module(Mode::Ecm, Some("usb0")));
    assert_eq!(bench.up().seen.device.as_deref(), Some("usb0"));
    assert_eq!(bench.seen.open, [Some("first".into()), None]);

    let mut bench = finding("auto", usb_module(Mode::Qmi, Some("wwan0")));
    assert!(bench.up().modem.in_call());
    assert_eq!(
        bench.seen.open,
        [Some("second".into()), Some("first".into())]
    );
}

#[test]
fn a_network_device_that_has_yet_to_appear_is_waited_for_but_not_for_ever() {
    let mut bench = finding("auto", usb_module(Mode::Ecm, None));
    bench.wait(3);
    bench.plugged_in[0].device = Some("enx0".into());
    assert_eq!(bench.up().seen.device.as_deref(), Some("enx0"));
    assert!(
        finding("auto", usb_module(Mode::Ecm, None))
            .up()
            .modem
            .in_call()
    );
}

#[test]
fn a_modem_with_another_imei_is_only_asked_for_it() {
    let module = usb_module(Mode::Ecm, Some("usb0"));
    finding(&Modem::cellular().imei, module.clone()).up();
    let mut bench = finding("999999999999994", module);
    bench.fails(ErrorKind::NotFound, "no modem with that IMEI");
    assert_eq!(bench.modem.commands, ["", "+CGSN"]);
}

#[test]
fn a_clients_command_is_answered_while_data_flows() {
    for bearer in [DEVICE, CONTROL_PORT, CMUX] {
        let modem = Modem::cellular().with(|modem| modem.answer("+GPS?", &["0", "OK"], 1));
        let mut bench = Bench::cellular(modem, &[], bearer);
        assert_eq!(bench.up().command("AT+GPS?", None).unwrap().lines, ["0"]);
        let refused = bench.command("AT+NONSENSE", None).unwrap();
        assert_eq!(refused.result, "ERROR");
        assert!(!refused.accepted);
        let sent = bench.command("AT+CMGS=\"1\"", Some("hello")).unwrap();
        assert_eq!(sent.lines, ["+CMGS: 1"]);
        bench.command("AT+CMGS=\"1\"", None).unwrap();
        assert_eq!(bench.modem.messages, ["hello"]);
        bench.wait(30);
        assert_eq!(bench.seen.failure, None);
    }
}

#[test]
fn a_late_answer_to_a_client_reaches_neither_the_link_nor_the_next_client() {
    let mut bench = Bench::cellular(Modem::cellular(), &[], DEVICE);
    bench.up().wait(1);
    bench.modem.busy_until = Some(bench.now + Duration::from_secs(6));
    let error = bench.command("AT+CGMM", None).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    assert_eq!(
        bench.command("AT+CSQ", None).unwrap().lines,
        ["+CSQ: 20,99"]
    );
    bench.wait(30);
    assert_eq!(bench.seen.failure, None);
}

#[test]
fn a_client_is_served_during_a_search_and_refused_while_ppp_has_the_only_port() {
    let mut bench = Bench::cellular(
        Modem::cellular().with(|it| it.set_registration(2)),
        &[],
        &[],
    );
    bench.wait(5);
    assert!(bench.command("AT+CSQ", None).unwrap().accepted);
    bench.modem.set_registration(1);
    let refusal = bench.up().command("AT+CSQ", None).unwrap_err();
    assert!(refusal.message().contains("--cmux"), "{refusal}");
}

#[test]
fn one_multiplexed_port_carries_ppp_and_status_and_is_left_as_it_was() {
    let mut bench = Bench::cellular(Modem::cellular().with(|it| it.splits = true), &[], CMUX);
    bench.up().assert_sent(&["+CMUX=0,0,5,127", "D*99***1#"]);
    assert_eq!(bench.seen.open, [Some("COMM::0".into()), None]);
    let frames: Vec<u8> = (0..=255).collect();
    bench.tell(Event::PppSent(&frames));
    bench.modem.deliver(&frames);
    bench.modem.rssi = 5;
    bench.wait(11);
    assert_eq!(bench.modem.from_host, frames);
    assert!(bench.seen.to_pppd.ends_with(&frames));
    assert_eq!(bench.radio().signal_dbm, Some(-103));
    bench.stop();
    assert!(!bench.modem.is_multiplexing());
    assert!(!bench.modem.in_call());
}

#[test]
fn a_modem_that_a_crash_left_multiplexing_is_brought_back() {
    let mut bench = Bench::cellular(Modem::cellular(), &[], CMUX);
    bench.up().again(&cellular_database(&[], CMUX));
    assert_eq!(bench.up().modem.calls, 2);
    assert!(bench.elapsed() < Duration::from_secs(10));
}

#[test]
fn a_modem_without_a_multiplexer_says_so() {
    let modem = Modem::cellular().with(|modem| modem.answer("+CMUX", &["ERROR"], 2));
    Bench::cellular(modem, &[], CMUX).fails(ErrorKind::EtelWrongModemType, "--cmux");
}

#[test]
fn settings_that_need_at_commands_keep_a_module_on_ppp() {
    for bearer in [CMUX, &[("DataInitString", "AT+CSCS=\"GSM\"")]] {
        let mut bench = Bench::wwan(Modem::cellular().speaking(Mbim::default()), &[], bearer);
        assert_eq!(bench.up().seen.pppds.len(), 1);
        assert_eq!(bench.modem.requests, [""; 0]);
    }
}

#[test]
fn settings_that_mbim_or_qmi_cannot_apply_are_named() {
    let service = [("ContextId", "3"), ("ReqDelay", "2")];
    let unusual = settings(&cellular_database(&service, &[])).unwrap();
    assert_eq!(
        unusual.ignored_by(Mode::Mbim),
        ["--context", "the quality of service"]
    );
    assert_eq!(unusual.ignored_by(Mode::Qmi), ["the quality of service"]);
    let usual = settings(&cellular_database(&[], &[])).unwrap();
    assert_eq!(usual.ignored_by(Mode::Mbim), [""; 0]);
}

#[test]
fn a_forbidden_control_port_is_waited_for_and_then_ppp_serves() {
    let module = || Modem::cellular().speaking(Mbim::default());
    let mut bench = Bench::wwan(module(), &[], &[]);
    bench.wwan_refusal = Some(ErrorKind::PermissionDenied);
    bench.wait(2);
    bench.wwan_refusal = None;
    assert!(bench.up().modem.data.is_up());

    let mut bench = Bench::wwan(module(), &[], &[]);
    bench.wwan_refusal = Some(ErrorKind::PermissionDenied);
    assert_eq!(bench.up().seen.pppds.len(), 1);
}

#[test]
fn a_modem_whose_control_port_is_taken_is_left_alone() {
    let mut bench = Bench::wwan(Modem::cellular().speaking(Mbim::default()), &[], &[]);
    bench.wwan_refusal = Some(ErrorKind::InUse);
    bench.fails(ErrorKind::InUse, "not for us");
    assert_eq!(bench.modem.commands, [""; 0]);
}
