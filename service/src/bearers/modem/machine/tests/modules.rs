//! Modules as they are reported to behave: their attach, their contexts and their own commands.

use std::time::Duration;

use comms_protocol::{Error, ErrorKind};
use comms_testkit::modem::{CHAP, Login, Modem, PAP, Sim, Subscription, Vendor};

use super::bench::{
    ALWAYS, Bench, CONTROL_PORT, DEVICE, Fields, PPP_UP, cellular_database, database,
};
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::providers::ProviderApn;
use crate::bearers::modem::world::Event;

const LOGIN: Fields = &[("IfAuthName", "ann"), ("IfAuthPass", "sesame")];

/// A module whose network wants [`LOGIN`] by `protocol`.
fn wanting_login(vendor: Vendor, protocol: u8) -> Modem {
    Modem::module(vendor).with(|modem| {
        modem.subscription.as_mut().unwrap().login = Some(Login {
            protocol,
            user: "ann".into(),
            password: "sesame".into(),
        });
    })
}

fn define(modem: &mut Modem, context: u32, apn: &str) {
    modem
        .contexts
        .insert(context, ("IPV4V6".into(), apn.into()));
}

#[test]
fn every_family_logs_in_starts_and_stops_its_device_and_keeps_its_attach() {
    for vendor in Vendor::ALL {
        for protocol in [CHAP, PAP] {
            let mut bench = Bench::cellular(wanting_login(vendor, protocol), LOGIN, DEVICE);
            assert!(bench.up().modem.device_is_online(), "{vendor:?}");
            let has_dhcp = !matches!(vendor, Vendor::FibocomL850 | Vendor::FibocomFm350);
            assert_eq!(bench.seen.assignment.is_none(), has_dhcp, "{vendor:?}");
            bench.wait(60);
            bench.stop();
            assert_eq!(bench.seen.failure, None, "{vendor:?}");
            assert!(!bench.modem.device_started, "{vendor:?}");

            let detaches = bench.modem.count("+CGATT=0");
            bench.again(&cellular_database(LOGIN, DEVICE));
            assert!(bench.up().modem.device_is_online(), "{vendor:?}");
            assert_eq!(bench.modem.count("+CGATT=0"), detaches, "{vendor:?}");
        }
    }
}

#[test]
fn replies_in_lower_case_are_understood() {
    let modem = Modem::module(Vendor::Sierra).with(|modem| {
        modem.lower_case = true;
        modem.sim = Sim::WantsPin;
    });
    let mut bench = Bench::cellular(modem, &[], &[DEVICE[0], ("SimPin", "1234")]);
    assert!(bench.up().modem.device_is_online());
    assert_eq!(bench.radio().signal_dbm, Some(-73));
}

#[test]
fn a_data_only_sim_is_attached_again_whatever_it_says_of_calls() {
    for stat in [0, 2, 3] {
        let modem = Modem::module(Vendor::Standard).with(|modem| {
            modem.registration.insert("+CREG", stat);
        });
        Bench::cellular(modem, &[], &[])
            .up()
            .assert_sent(&["+CGATT=0", "+CGATT=1", "D*99***1#"]);
    }
}

#[test]
fn a_stop_between_the_detach_and_the_attach_leaves_the_modem_attached() {
    let modem = Modem::module(Vendor::Standard).with(|it| it.delay = Duration::from_millis(50));
    let mut bench = Bench::cellular(modem, &[], &[]);
    bench.until(|bench| bench.modem.count("+CGDCONT=") == 1);
    assert!(!bench.modem.attached);
    bench.stop();
    assert!(bench.modem.attached);
}

#[test]
fn a_denial_is_reported_at_once_and_waited_out() {
    let mut bench = Bench::cellular(
        Modem::cellular().with(|it| it.set_registration(3)),
        &[],
        &[],
    );
    bench.wait(2);
    assert_eq!(bench.seen.delays[0].kind(), ErrorKind::AccessDenied);
    bench.wait(200);
    assert_eq!(bench.seen.delays.len(), 1);
    bench.modem.set_registration(1);
    bench.up();
}

#[test]
fn the_operators_contexts_are_left_alone() {
    for (third, bearer) in [("internet", &[][..]), ("", &[]), ("", DEVICE)] {
        let modem = Modem::module(Vendor::QuectelEc200).with(|modem| {
            modem.subscription.as_mut().unwrap().other_apn = "ims".into();
            define(modem, 1, "ims");
            define(modem, 2, "sos");
            define(modem, 3, third);
            modem.attach();
        });
        let mut bench = Bench::cellular(modem, &[], bearer);
        bench.up();
        assert_eq!(bench.modem.contexts[&1].1, "ims");
        assert_eq!(bench.modem.contexts[&2].1, "sos");
        assert_eq!(bench.modem.contexts[&3].1, "internet");
        assert_eq!(bench.modem.count("+CGATT=0"), 0);
        assert!(bench.modem.in_call() || bench.modem.device_is_online());
    }
}

#[test]
fn an_attach_context_that_the_network_denies_is_given_our_apn_and_login() {
    for (vendor, context) in [(Vendor::Huawei, 0), (Vendor::Telit, 1)] {
        let modem = wanting_login(vendor, PAP).with(|modem| {
            define(modem, context, "last.owner");
            modem.attach();
        });
        let mut bench = Bench::cellular(modem, LOGIN, DEVICE);
        assert!(bench.up().modem.device_is_online());
        assert_eq!(bench.modem.contexts[&context].1, "internet");
        assert!(bench.elapsed() < Duration::from_secs(5));
    }
}

#[test]
fn a_changed_login_reaches_a_context_that_is_active() {
    let mut bench = Bench::cellular(wanting_login(Vendor::QuectelEc25, CHAP), LOGIN, DEVICE);
    bench.up().stop();
    bench.again(&cellular_database(
        &[LOGIN[0], ("IfAuthPass", "wrong")],
        DEVICE,
    ));
    bench.fails(ErrorKind::CouldNotConnect, "--password");
    bench.again(&cellular_database(LOGIN, DEVICE));
    assert!(bench.up().modem.device_is_online());
}

#[test]
fn a_refused_apn_and_a_missing_start_command_are_named() {
    let modem = Modem::module(Vendor::Standard).with(|modem| {
        modem.subscription = Some(Subscription::open("another"));
    });
    let mut bench = Bench::cellular(modem, &[], &[]);
    bench.fails(ErrorKind::CouldNotConnect, "APN \"internet\" (--apn)");
    assert!(bench.elapsed() < Duration::from_secs(30));

    let mut bench = Bench::cellular(Modem::cellular(), &[], &[]);
    bench.pppd_log = "Using interface ppp0";
    bench.until(|bench| bench.seen.pppd_running);
    bench.modem.lose_carrier();
    bench.fails(ErrorKind::EtelNoCarrier, "APN \"internet\" (--apn)");

    let mut bench = Bench::cellular(Modem::cellular(), &[], DEVICE);
    let silence = Error::new(ErrorKind::TimedOut, "no DHCP server answered");
    bench.up().tell(Event::InterfaceFailed(silence));
    bench.fails(ErrorKind::TimedOut, "Start in modems.ini");
}

#[test]
fn ppp_tries_chap_and_then_pap_as_far_as_auth_allows() {
    let refusals = |fields: Fields| {
        let mut bench = Bench::cellular(Modem::cellular(), &[LOGIN, fields].concat(), &[]);
        bench.pppd_log = "Using interface ppp0\nLCP terminated by peer";
        bench.fails(ErrorKind::Disconnected, "--apn");
        let refusal = |options: &String| {
            let refused = ["pap", "chap"].map(|it| options.contains(&format!("refuse-{it}")));
            match refused {
                [true, false] => "chap",
                [false, true] => "pap",
                _ if options.contains("user \"\"\npassword \"none\"") => "empty",
                _ => panic!("{options}"),
            }
        };
        bench.seen.pppds.iter().map(refusal).collect::<Vec<_>>()
    };
    assert_eq!(refusals(&[]), ["chap", "pap"]);
    assert_eq!(refusals(&[("DisablePlainTextAuth", "TRUE")]), ["chap"]);
    assert_eq!(refusals(&[("IfAuthProtocol", "PAP")]), ["pap"]);
    assert_eq!(refusals(&[("IfAuthProtocol", "NONE")]), ["empty"]);
}

#[test]
fn the_protocol_that_worked_is_tried_first_next_time() {
    let mut bench = Bench::cellular(Modem::cellular(), LOGIN, &[]);
    bench.pppd_log = "CHAP authentication failed\nConnection terminated.";
    bench.until(|bench| bench.seen.pppds.len() == 1);
    bench.pppd_log = PPP_UP;
    bench.up().stop();
    bench.again(&cellular_database(LOGIN, &[]));
    assert!(bench.up().seen.pppds[0].contains("refuse-chap"));
}

#[test]
fn a_notice_ends_the_link_although_the_context_is_active_again() {
    for bearer in [DEVICE, CONTROL_PORT] {
        for notice in ["+CGEV: NW PDN DEACT 1", "+CGEV: NW DETACH"] {
            let mut bench = Bench::cellular(Modem::module(Vendor::Standard), &[], bearer);
            bench.up().wait(1);
            bench.modem.notify("+CGEV: NW PDN DEACT 2");
            bench.wait(20);
            assert_eq!(bench.seen.failure, None);
            bench.modem.notify(notice);
            bench.fails(ErrorKind::Disconnected, notice);
        }
    }
}

#[test]
fn a_vendors_notice_or_query_shows_a_session_that_has_ended() {
    use Vendor::{Fibocom, Huawei, QuectelEc200, Telit};
    for (vendor, seconds) in [(Huawei, 1), (QuectelEc200, 1), (Telit, 11), (Fibocom, 11)] {
        let mut bench = Bench::cellular(Modem::module(vendor), &[], DEVICE);
        bench.up().wait(1);
        bench.modem.drop_device_session();
        bench.wait(seconds);
        let failure = bench.seen.failure.expect("a failure");
        assert_eq!(failure.kind(), ErrorKind::Disconnected, "{vendor:?}");
    }
}

#[test]
fn a_device_that_is_running_already_is_taken_over_or_started_afresh() {
    for (vendor, stops) in [(Vendor::Telit, 0), (Vendor::Sierra, 1)] {
        let mut bench = Bench::cellular(Modem::module(vendor), &[], DEVICE);
        bench.up().again(&cellular_database(&[], DEVICE));
        assert!(bench.up().modem.device_is_online());
        assert_eq!(
            bench.modem.count("#ECMD") + bench.modem.count("!SCACT=0"),
            stops
        );
    }
}

#[test]
fn any_result_code_ends_the_activation_of_a_context() {
    let modem = Modem::cellular().with(|modem| modem.answer("+CGACT=1", &["NO CARRIER"], ALWAYS));
    let mut bench = Bench::cellular(modem, &[], DEVICE);
    bench.fails(ErrorKind::CouldNotConnect, "NO CARRIER");
    assert!(bench.elapsed() < Duration::from_secs(1));
}

#[test]
fn the_last_pin_try_is_never_spent_however_the_tries_are_counted() {
    for vendor in Vendor::ALL {
        let modem = Modem::module(vendor).with(|modem| {
            modem.sim = Sim::WantsPin;
            modem.pin_attempts = 1;
        });
        let mut bench = Bench::cellular(modem, &[], &[("SimPin", "1234")]);
        bench.fails(ErrorKind::AccessDenied, "one PIN try left");
        assert_eq!(bench.modem.count("+CPIN="), 0, "{vendor:?}");
    }
}

#[test]
fn an_error_that_is_no_verdict_does_not_ban_the_pin() {
    let locked = |error: &str, times, has_counter: bool| {
        let modem = Modem::cellular().with(|modem| {
            modem.sim = Sim::WantsPin;
            modem.answer("+CPIN=", &[error], times);
            modem.answer("+CPINR", &["ERROR"], if has_counter { 0 } else { ALWAYS });
        });
        Bench::cellular(modem, &[], &[("SimPin", "1234")])
    };
    locked("ERROR", 3, true).up();
    locked("+CME ERROR: 3", 3, false).up();
    locked("+CME ERROR: 13", 1, false).up();
    for (error, sendings) in [("ERROR", 1), ("+CME ERROR: 100", 2)] {
        let mut bench = locked(error, ALWAYS, false);
        bench.fails(ErrorKind::AccessDenied, "may have refused");
        bench.again(&cellular_database(&[], &[("SimPin", "1234")]));
        bench.fails(ErrorKind::AccessDenied, "may have refused");
        assert_eq!(bench.modem.count("+CPIN="), sendings);
    }
}

#[test]
fn a_module_that_is_booting_or_deactivating_is_not_rebooted() {
    let mut bench = Bench::cellular(Modem::cellular(), &[], DEVICE);
    bench.modem.busy_until = Some(bench.now + Duration::from_secs(40));
    assert_eq!(bench.up().radio().signal_dbm, Some(-73));
    assert_eq!(bench.seen.delays[0].kind(), ErrorKind::EtelModemNotDetected);

    bench.wait(1);
    bench.modem.busy_until = Some(bench.now + Duration::from_secs(40));
    bench.stop();
    assert_eq!(bench.modem.active_context, None);
    bench.again(&cellular_database(&[], DEVICE));
    assert_eq!(bench.up().modem.count("+CFUN=1,1"), 0);
}

#[test]
fn the_operator_is_chosen_once_and_given_up_when_the_setting_goes() {
    let tied = cellular_database(&[("Operator", "00101")], &[]);
    let mut bench = Bench::new(Modem::cellular(), &tied);
    bench.up().stop();
    bench.again(&tied);
    bench.up().stop();
    assert_eq!(bench.modem.count("+COPS=1,2,\"00101\""), 1);
    bench.again(&cellular_database(&[], &[]));
    assert_eq!(bench.up().modem.manual_operator, None);

    Bench::cellular(Modem::cellular(), &[("Operator", "00102")], &[])
        .fails(ErrorKind::NetUnreach, "--operator");
}

#[test]
fn an_automatic_apn_is_the_providers_or_else_the_networks() {
    let automatic = database("OutgoingGPRS", &[("APN", "auto")], DEVICE);
    let mut bench = Bench::new(wanting_login(Vendor::Standard, CHAP), &automatic);
    bench.provider = Some(ProviderApn {
        apn: "internet".into(),
        credentials: Credentials {
            name: "ann".into(),
            password: "sesame".into(),
        },
    });
    assert!(bench.up().modem.device_is_online());

    let mut bench = Bench::new(Modem::module(Vendor::Standard), &automatic);
    assert_eq!(bench.up().modem.count("+CGDCONT="), 0);
    assert_eq!(bench.modem.count("+CGATT=0"), 0);
}
