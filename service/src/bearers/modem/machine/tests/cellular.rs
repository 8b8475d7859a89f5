//! Packet calls on a module that keeps to the standard.

use std::time::Duration;

use comms_protocol::{Error, ErrorKind};
use comms_testkit::modem::{Modem, Sim};

use super::bench::{ALWAYS, Bench, CONTROL_PORT, DEVICE, Fields, database, settings};
use crate::bearers::modem::status::Radio;
use crate::bearers::modem::world::Event;

fn bench(change: impl FnOnce(&mut Modem)) -> Bench {
    Bench::cellular(Modem::cellular().with(change), &[], &[])
}

fn locked(pin: &str, change: impl FnOnce(&mut Modem)) -> Bench {
    Bench::cellular(
        Modem::cellular()
            .with(|modem| modem.sim = Sim::WantsPin)
            .with(change),
        &[],
        &[("SimPin", pin)],
    )
}

fn with_pin(pin: &str) -> commsdat::Database {
    database("OutgoingGPRS", &[], &[("SimPin", pin)])
}

#[test]
fn a_packet_call_goes_through_its_stages_and_hangs_up() {
    let mut bench = bench(|_| {});
    bench.up().assert_sent(&[
        "E0",
        "+CPIN?",
        "+CGDCONT=1,\"IP\",\"internet\"",
        "+CEREG?",
        "+CSQ",
        "D*99***1#",
    ]);
    assert_eq!(
        bench.modem.count("+CGQ") + bench.modem.count("+CGEQ") + bench.modem.count("+CGATT="),
        0
    );
    let radio = Radio {
        operator: Some("Test Net".into()),
        technology: Some("LTE"),
        signal_dbm: Some(-73),
        roaming: false,
    };
    assert_eq!(bench.radio(), radio);
    bench.stop();
    assert_eq!(
        bench.seen.stages,
        [2500, 2750, 3000, 3500, 6000, 4250, 4500]
    );
    assert_eq!(bench.seen.failure, None);
    assert!(!bench.modem.in_call());
    assert!(bench.modem.attached);
}

#[test]
fn echoes_splits_delays_and_notices_change_nothing() {
    let mut plain = locked("1234", |_| {});
    plain.up();
    // Each bit is one fault, so this is every mixture of the four.
    for faults in 1..16 {
        let mut bench = locked("1234", |modem| {
            modem.always_echoes = faults & 1 != 0;
            modem.splits = faults & 2 != 0;
            modem.chatters = faults & 4 != 0;
            modem.delay = Duration::from_millis(if faults & 8 != 0 { 700 } else { 0 });
        });
        bench.up();
        assert_eq!(bench.modem.commands, plain.modem.commands, "{faults}");
        assert_eq!(bench.radio(), plain.radio(), "{faults}");
    }
}

#[test]
fn a_refused_pin_is_not_sent_again_until_it_is_changed() {
    let mut bench = locked("1111", |_| {});
    bench.fails(ErrorKind::AccessDenied, "refused the PIN");
    bench.again(&with_pin("1111"));
    bench.fails(ErrorKind::AccessDenied, "has refused this PIN");
    assert_eq!(bench.modem.count("+CPIN="), 1);
    assert_eq!(bench.modem.pin_attempts, 2);
    bench.again(&with_pin("1234"));
    bench.up();
}

#[test]
fn a_stop_waits_for_the_verdict_on_a_pin() {
    let mut bench = locked("1111", |modem| modem.delay = Duration::from_millis(500));
    bench.until(|bench| bench.modem.count("+CPIN=") == 1);
    bench.stop();
    bench.modem.pin_attempts = 3;
    bench.again(&with_pin("1111"));
    bench.fails(ErrorKind::AccessDenied, "has refused this PIN");
}

#[test]
fn a_pin_with_no_verdict_is_repeated_only_if_the_sim_did_not_count_it() {
    let mut bench = locked("1234", |modem| modem.answer("+CPIN=", &[], 1));
    assert_eq!(bench.up().modem.count("+CPIN="), 2);
    let mut bench = locked("1234", |modem| {
        modem.answer("+CPIN=", &[], 1);
        modem.answer("+CPINR", &["ERROR"], ALWAYS);
    });
    bench.fails(ErrorKind::AccessDenied, "may have refused");
    assert_eq!(bench.modem.count("+CPIN="), 1);
}

#[test]
fn a_starting_sim_is_waited_for_but_not_for_ever() {
    locked("1234", |modem| modem.sim_busy = 20).up();
    locked("1234", |modem| {
        modem.answer("+CPIN=", &["+CME ERROR: SIM busy"], 1)
    })
    .up();
    bench(|modem| modem.answer("+CPIN?", &["+CME ERROR: 10"], 2)).up();
    bench(|modem| modem.sim_busy = u32::MAX).fails(ErrorKind::NotReady, "SIM did not become ready");
}

#[test]
fn sims_that_cannot_be_used_say_why() {
    bench(|modem| modem.sim = Sim::Absent)
        .fails(ErrorKind::HardwareNotAvailable, "SIM not inserted");
    bench(|modem| modem.sim = Sim::WantsPin).fails(ErrorKind::AccessDenied, "SimPin is not set");
    let mut blocked = locked("1234", |modem| modem.sim = Sim::WantsPuk);
    blocked.fails(ErrorKind::Locked, "SIM PUK");
    assert_eq!(blocked.modem.count("+CPIN="), 0);
}

#[test]
fn any_generations_registration_will_do() {
    for domain in ["+CREG", "+CGREG", "+CEREG", "+C5GREG"] {
        let mut bench = bench(|modem| modem.registration = [("+CREG", 3), (domain, 2)].into());
        bench.wait(20);
        assert_eq!(bench.modem.calls, 0);
        bench.modem.registration.insert(domain, 1);
        bench.up();
    }
}

#[test]
fn denial_no_network_roaming_and_a_weak_signal_have_their_own_errors() {
    bench(|modem| modem.set_registration(3)).fails(ErrorKind::AccessDenied, "denied registration");
    bench(|modem| modem.set_registration(2)).fails(ErrorKind::NetUnreach, "no network");
    bench(|modem| modem.set_registration(5)).fails(ErrorKind::AccessDenied, "roaming on Test Net");
    Bench::cellular(
        Modem::cellular().with(|modem| modem.set_registration(5)),
        &[("AllowRoaming", "TRUE")],
        &[],
    )
    .up();
    let with_minimum =
        |level| Bench::cellular(Modem::cellular(), &[], &[("MinimumSignalLevel", level)]);
    with_minimum("9928").fails(
        ErrorKind::CouldNotConnect,
        "-73 dBm, below the minimum of -72",
    );
    with_minimum("9927").up();
}

#[test]
fn a_radio_that_is_off_is_switched_on_and_attached_only_while_needed() {
    let mut modem = Modem::cellular().with(|modem| modem.attached = false);
    modem.answer("+CFUN?", &["+CFUN: 4", "OK"], 1);
    let mut bench = Bench::new(
        modem,
        &with_pin("1234").with("GlobalSettings", 1, &[("GPRSAttachMode", "1")]),
    );
    bench.up().stop();
    bench.assert_sent(&["+CFUN=1", "+CGATT=1", "D*99***1#", "H", "+CGATT=0"]);
}

#[test]
fn an_attach_may_take_as_long_as_modules_allow_themselves() {
    let mut bench = bench(|modem| {
        modem.attached = false;
        modem.answer("+CGATT=1", &[], 1);
    });
    bench.wait(150);
    bench.modem.attached = true;
    bench.modem.notify("OK");
    assert_eq!(
        bench.up().modem.count("+CGDCONT="),
        1,
        "the set-up was begun again"
    );
}

#[test]
fn a_detached_lte_module_is_attached_before_it_is_waited_for() {
    let lte_only = Modem::cellular().with(|modem| modem.registration = [("+CEREG", 1)].into());
    let on_demand = with_pin("1234").with("GlobalSettings", 1, &[("GPRSAttachMode", "1")]);
    let mut bench = Bench::new(lte_only, &on_demand);
    bench.up().stop();
    assert_eq!(bench.modem.registration["+CEREG"], 0);
    bench.again(&on_demand);
    bench.up();
}

#[test]
fn quality_of_service_is_asked_for_but_not_insisted_on() {
    let service = [
        ("ReqPrecedence", "2"),
        ("ReqMeanThroughput", "19"),
        ("MinDelay", "4"),
        ("UmtsR99QoSAndOn", "1"),
    ];
    let r99 = [
        ("ReqTrafficClass", "3"),
        ("ReqMaxDownlinkRate", "384"),
        ("ReqBER", "7"),
        ("MinDeliveryOrder", "2"),
    ];
    let modem = Modem::cellular().with(|modem| modem.answer("+CGQREQ", &["ERROR"], ALWAYS));
    let mut bench = Bench::new(
        modem,
        &database("OutgoingGPRS", &service, &[]).with("UmtsR99QoSAndOn", 1, &r99),
    );
    bench.up().assert_sent(&[
        "+CGQREQ=1,2,,,,31",
        "+CGQMIN=1,,4",
        "+CGEQREQ=1,2,,384,,,,,,\"1E5\"",
        "+CGEQMIN=1,,,,,,0",
    ]);
}

#[test]
fn the_context_takes_its_number_type_and_credentials_from_the_record() {
    let service = [
        ("ContextId", "3"),
        ("PDPType", "IPV4V6"),
        ("IfAuthName", "ann"),
        ("IfAuthPass", "a\";+CFUN=0\r"),
    ];
    let mut bench = Bench::cellular(Modem::cellular(), &service, &[]);
    bench.up().assert_sent(&[
        "+CGDCONT=3,\"IPV4V6\",\"internet\"",
        r#"+CGAUTH=3,2,"ann","a\22;+CFUN=0\0D""#,
        "D*99***3#",
    ]);
}

#[test]
fn bad_settings_are_refused_before_the_port_is_opened() {
    let cases: [(Fields, Fields, &str); 7] = [
        (&[("APN", "x\";+CFUN=0")], &[], "APN holds '\"'"),
        (&[("PDPType", "X25")], &[], "X25"),
        (&[("IpAddrFromServer", "FALSE")], &[], "IpAddr must be set"),
        (&[], &[("SimPin", "12\"4")], "4 to 8 digits"),
        (&[], &[("Rate", "SPECIAL")], "baud rate"),
        (&[], &[("DataInitString", "ATé")], "DataInitString"),
        (&[], &[("IspInitString", "*99#;H")], "cannot be dialled"),
    ];
    for (service, bearer, words) in cases {
        let error = settings(&database("OutgoingGPRS", service, bearer))
            .err()
            .expect(words);
        assert!(error.message().contains(words), "{error}");
    }
}

#[test]
fn a_refused_data_call_names_the_apn_and_the_cause() {
    bench(|modem| modem.answer("D", &["NO CARRIER"], 1))
        .fails(ErrorKind::EtelNoCarrier, "APN \"internet\"");
    bench(|modem| modem.answer("D", &["+CME ERROR: 133"], 1))
        .fails(ErrorKind::CouldNotConnect, "not subscribed");
}

#[test]
fn a_network_device_needs_an_active_context_and_no_call() {
    let modem = Modem::cellular().with(|modem| {
        modem.contexts.insert(1, ("IP".into(), "old".into()));
        modem.active_context = Some(1);
        modem.answer("+VENDOR", &["OK"], 2);
    });
    let strings = [
        ("DeviceStartString", "AT+VENDOR=1"),
        ("DeviceStopString", "AT+VENDOR=0"),
    ];
    let mut bench = Bench::cellular(modem, &[], &[DEVICE, &strings].concat());
    bench.up().stop();
    bench.assert_sent(&[
        "+CGACT=0,1",
        "+CGDCONT=1,\"IP\",\"internet\"",
        "+CGACT=1,1",
        "+VENDOR=1",
        "+VENDOR=0",
        "+CGACT=0,1",
    ]);
    assert_eq!(bench.modem.calls, 0);
    assert_eq!(bench.modem.active_context, None);
}

#[test]
fn the_last_lte_context_gets_its_new_apn_through_a_detach() {
    let modem = Modem::cellular().with(|modem| {
        modem.registration = [("+CEREG", 1)].into();
        modem.contexts.insert(1, ("IP".into(), "old".into()));
        modem.active_context = Some(1);
        modem.answer("+CGACT=0", &["+CME ERROR: 171"], ALWAYS);
    });
    let mut bench = Bench::cellular(modem, &[], DEVICE);
    bench.up().assert_sent(&[
        "+CGACT=0,1",
        "+CGATT=0",
        "+CGDCONT=1,\"IP\",\"internet\"",
        "+CGATT=1",
        "+CGACT=1,1",
    ]);
}

#[test]
fn a_device_falls_back_to_pap_only_if_plain_text_is_allowed() {
    for refusal in ["+CME ERROR: 129", "+CME ERROR: 149"] {
        let bench = |banned| {
            let modem = Modem::cellular().with(|modem| modem.answer("+CGACT=1", &[refusal], 1));
            Bench::cellular(
                modem,
                &[("IfAuthName", "ann"), ("DisablePlainTextAuth", banned)],
                DEVICE,
            )
        };
        bench("FALSE").up().assert_sent(&[
            "+CGAUTH=1,2,\"ann\",\"\"",
            "+CGAUTH=1,1,\"ann\",\"\"",
            "+CGACT=1,1",
        ]);
        bench("TRUE").fails(ErrorKind::IfAuthenticationFailure, "authentication failed");
    }
}

#[test]
fn a_device_link_ends_with_its_context_its_interface_or_its_modem() {
    let up = || {
        let mut bench = Bench::cellular(Modem::cellular(), &[], DEVICE);
        bench.up().wait(1);
        bench
    };
    let mut bench = up();
    bench.modem.active_context = None;
    bench.modem.notify("+CGEV: NW PDN DEACT 1");
    bench.fails(ErrorKind::Disconnected, "deactivated");
    assert!(
        bench.elapsed() < Duration::from_secs(2),
        "the notice was acted on before the next poll"
    );
    let mut bench = up();
    bench.modem.answer("+CGACT?", &["OK"], ALWAYS);
    bench.fails(ErrorKind::Disconnected, "deactivated");
    let mut bench = up();
    bench.tell(Event::InterfaceFailed(Error::new(
        ErrorKind::TimedOut,
        "no lease",
    )));
    bench.fails(ErrorKind::TimedOut, "no lease");
    let mut bench = up();
    bench.modem.answer("", &[], ALWAYS);
    bench.fails(ErrorKind::TimedOut, "did not answer");
}

#[test]
fn the_control_port_reports_the_signal_and_outages_while_data_flows() {
    let mut bench = Bench::cellular(Modem::cellular(), &[], CONTROL_PORT);
    bench.up().modem.rssi = 5;
    bench.wait(11);
    assert_eq!(bench.radio().signal_dbm, Some(-103));
    for stat in [2, 1] {
        bench.modem.set_registration(stat);
        bench.wait(5);
    }
    let stages = &bench.seen.stages;
    assert!(stages.ends_with(&[6000, 4000, 3500]), "{stages:?}");
    assert!(bench.seen.configured);
    bench.modem.set_registration(0);
    bench.fails(ErrorKind::NetUnreach, "lost the network");
    assert!(!bench.modem.in_call());
}

#[test]
fn a_link_ends_when_only_voice_is_left_or_the_sim_is_pulled() {
    let faults: [fn(&mut Modem); 2] = [
        |modem| modem.registration = [("+CREG", 1), ("+CGREG", 0), ("+CEREG", 0)].into(),
        |modem| modem.sim = Sim::Absent,
    ];
    for fault in faults {
        let mut bench = Bench::cellular(Modem::cellular(), &[], CONTROL_PORT);
        bench.up().wait(1);
        fault(&mut bench.modem);
        bench.fails(ErrorKind::NetUnreach, "lost the network");
    }
}

#[test]
fn a_link_ends_when_it_starts_to_roam() {
    let mut bench = Bench::cellular(Modem::cellular(), &[], CONTROL_PORT);
    bench.up().modem.set_registration(5);
    bench.fails(ErrorKind::AccessDenied, "AllowRoaming");
}

#[test]
fn an_incoming_context_is_answered_and_a_call_is_not() {
    let incoming = database("IncomingGPRS", &[("APN", "internet")], &[]);
    let mut bench = Bench::new(Modem::cellular(), &incoming);
    for notice in ["RING", "+CRING: GPRS \"IP\",\"10.0.0.2\""] {
        bench.wait(1000);
        assert_eq!(bench.modem.calls, 0);
        bench.modem.ring(notice);
    }
    bench.up().assert_sent(&["+CRC=1", "+CGANS=1,\"PPP\",1"]);
    assert_eq!(bench.seen.stages, [2500, 2750, 3350, 3500, 6000]);
    let refused = settings(&incoming.with("GlobalSettings", 1, &[("AcceptIncomingGprs", "FALSE")]))
        .err()
        .unwrap();
    assert_eq!(refused.kind(), ErrorKind::AccessDenied);
}
