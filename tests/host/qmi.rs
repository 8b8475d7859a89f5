//! libqmi's `qmicli` accepts the test modem, which makes that a fair peer for the service.

use std::process::Command;

use comms_testkit::modem::{CHAP, ICCID, Login, Modem, Qmi, Sim, TestModem, Vendor};
use comms_testkit::run;

/// Whether it succeeded, and all that it printed, with single spaces between the words.
fn qmicli(modem: &TestModem, arguments: &str) -> (bool, String) {
    let mut command = Command::new("qmicli");
    command.args(["--device-open-qmi", "-d", &modem.wwan_port()]);
    let (code, stdout, stderr) = run(command.args(arguments.split(' ')));
    let output = stdout + &stderr;
    let words: Vec<_> = output.split_whitespace().collect();
    (code == 0, words.join(" "))
}

#[track_caller]
fn assert_shows(modem: &TestModem, arguments: &str, facts: &[&str]) -> String {
    let (succeeded, output) = qmicli(modem, arguments);
    assert!(succeeded, "{arguments}:\n{output}");
    for fact in facts {
        assert!(output.contains(fact), "{arguments} lacks {fact}:\n{output}");
    }
    output
}

#[track_caller]
fn assert_fails(modem: &TestModem, arguments: &str, cause: &str) {
    let (succeeded, output) = qmicli(modem, arguments);
    assert!(!succeeded, "{arguments}:\n{output}");
    assert!(output.contains(cause), "{arguments}:\n{output}");
}

/// The quoted value that follows `label`.
fn value_after<'a>(output: &'a str, label: &str) -> &'a str {
    let (_, rest) = output.split_once(label).expect(output);
    rest.split('\'').nth(1).expect(output)
}

fn module(qmi: Qmi) -> Modem {
    Modem::module(Vendor::QuectelEc25).speaking(qmi)
}

#[test]
fn qmicli_reads_what_the_test_modem_is_and_where() {
    let modem = TestModem::start(module(Qmi::default()).with(|it| it.set_radio(false)));
    let shows = |arguments, facts: &[&str]| assert_shows(&modem, arguments, facts);

    shows("--get-service-version-info", &["uim (1.25)", "wda (1.25)"]);
    shows("--dms-get-manufacturer", &["'Quectel'"]);
    shows("--dms-get-model", &["'EC25'"]);
    shows("--dms-get-revision", &["'R01A02'"]);
    shows("--dms-get-ids", &["IMEI: '001010000000016'"]);
    shows("--dms-get-capabilities", &["'gsm, umts, lte'"]);
    shows("--dms-get-operating-mode", &["'low-power'"]);
    shows("--nas-get-serving-system", &["'not-registered'"]);
    shows("--dms-set-operating-mode=online", &[]);
    let at_home = ["'registered'", "PS: 'attached'", "'lte'", "'Test Net'"];
    shows("--nas-get-serving-system", &at_home);
    shows("--nas-get-serving-system", &["Roaming status: 'off'"]);
    shows("--nas-get-signal-info", &["LTE: RSSI: '-73 dBm'"]);
    shows("--nas-get-signal-strength", &["'lte': '-73 dBm'"]);
    shows("--nas-set-system-selection-preference=manual=00101", &[]);
    let tied = ["selection preference: 'manual'", "MCC: '1' MNC: '1'"];
    shows("--nas-get-system-selection-preference", &tied);

    modem.state().set_registration(5);
    modem.state().access_technology = 11;
    let abroad = ["Roaming status: 'on'", "'5gnr'"];
    shows("--nas-get-serving-system", &abroad);
    shows("--nas-get-signal-info", &["5G: RSRP: '-73 dBm'"]);
    modem.state().set_registration(3);
    shows("--nas-get-serving-system", &["'registration-denied'"]);
    assert_eq!(modem.state().protocol::<Qmi>().client_count(), 0);
}

#[test]
fn qmicli_unlocks_the_sim_through_uim() {
    let modem = TestModem::start(module(Qmi::default()).with(|it| it.sim = Sim::WantsPin));
    let shows = |arguments, facts: &[&str]| assert_shows(&modem, arguments, facts);

    assert_fails(&modem, "--dms-uim-get-pin-status", "InvalidQmiCommand");
    assert_fails(&modem, "--uim-verify-pin=PIN1,9999", "IncorrectPin");
    let locked = [
        "Primary GW: slot '1', application '2'",
        "'usim (2)' Application state: 'pin1-or-upin-pin-required'",
        "PIN1 retries: '2'",
    ];
    shows("--uim-get-card-status", &locked);
    shows("--uim-verify-pin=PIN1,1234", &[]);
    shows(
        "--uim-get-card-status",
        &["'usim (2)' Application state: 'detected'"],
    );
    shows(
        "--uim-get-card-status",
        &["'usim (2)' Application state: 'ready'"],
    );
    let iccid = "98:00:10:32:54:76:98:10:32:54";
    shows("--uim-read-transparent=0x3F00,0x2FE2", &[iccid]);
    let imsi = "08:09:10:10:10:32:54:76:98";
    shows("--uim-read-transparent=0x3F00,0x7FFF,0x6F07", &[imsi]);
    modem.state().protocol::<Qmi>().card_is_illegal = true;
    shows("--uim-get-card-status", &["'illegal'"]);
    shows("--uim-sim-power-off=1", &[]);
    shows("--uim-get-card-status", &["power-down"]);
    shows("--uim-sim-power-on=1", &[]);
    modem.state().sim = Sim::Absent;
    shows("--uim-get-card-status", &["Card state: 'absent'"]);
}

#[test]
fn qmicli_finds_only_the_older_requests_in_the_old_generation() {
    let modem = TestModem::start(module(Qmi::old()).with(|it| it.sim = Sim::WantsPin));
    let shows = |arguments, facts: &[&str]| assert_shows(&modem, arguments, facts);

    assert_fails(&modem, "--uim-get-card-status", "InvalidServiceType");
    assert_fails(&modem, "--nas-get-signal-info", "InvalidQmiCommand");
    assert_fails(&modem, "--dms-uim-verify-pin=PIN,9999", "IncorrectPin");
    let locked = "PIN1: Status: enabled-not-verified Verify: 2";
    shows("--dms-uim-get-pin-status", &[locked]);
    shows("--dms-uim-verify-pin=PIN,1234", &[]);
    assert_fails(&modem, "--dms-uim-get-pin-status", "UimUninitialized");
    shows("--dms-uim-get-state", &["'initialization-completed'"]);
    shows("--dms-uim-get-iccid", &[ICCID]);
    shows("--dms-uim-get-imsi", &["'001010123456789'"]);
    shows(
        "--device-open-net=net-raw-ip|net-no-qos-header --dms-noop",
        &[],
    );
    assert!(modem.state().protocol::<Qmi>().is_raw_ip);
}

#[test]
fn qmicli_makes_a_call_of_each_ip_version() {
    let mut state = module(Qmi::default());
    state.subscription.as_mut().unwrap().login = Some(Login {
        protocol: CHAP,
        user: "ann".into(),
        password: "secret".into(),
    });
    let modem = TestModem::start(state);
    let shows = |arguments: &str, facts: &[&str]| assert_shows(&modem, arguments, facts);

    shows("--wda-get-data-format", &["'802-3'"]);
    shows("--wda-set-data-format=raw-ip", &["'raw-ip'"]);
    assert_fails(
        &modem,
        "--wds-start-network=apn=other",
        "gsm-wcdma-unknown-apn",
    );
    let unknown_user = "[3gpp] authentication-failed";
    assert_fails(&modem, "--wds-start-network=apn=internet", unknown_user);

    shows(
        "--wds-create-profile=3gpp,apn=internet,pdp-type=IPV6",
        &["index: '2'"],
    );
    shows(
        "--wds-modify-profile=3gpp,2,auth=CHAP,username=ann,password=secret",
        &[],
    );
    let profile = ["APN: 'internet' PDP type: 'ipv6'", "'ann'", "Auth: 'chap'"];
    shows("--wds-get-profile-list=3gpp", &profile);
    shows("--wds-get-lte-attach-pdn-list", &["Current list: '1'"]);

    let ipv4 = [
        "IPv4 address: 10.64.0.2",
        "mask: 255.255.255.252",
        "gateway address: 10.64.0.1",
        "primary DNS: 10.64.0.1",
    ];
    let ipv6 = [
        "IPv6 address: 2001:db8:64::2/64",
        "gateway address: 2001:db8:64::1/64",
        "primary DNS: 2001:db8:64::1",
        "MTU: 1430",
    ];
    let inline = "apn=internet,auth=CHAP,username=ann,password=secret";
    for (version, call, settings) in [(4, inline, ipv4), (6, "3gpp-profile=2", ipv6)] {
        let keep = "--client-no-release-cid";
        let output = shows(&format!("{keep} --wds-set-ip-family={version}"), &[]);
        let client = format!("{keep} --client-cid={}", value_after(&output, "CID:"));
        let output = shows(&format!("{client} --wds-start-network={call}"), &[]);
        let handle = value_after(&output, "handle:");
        let status = format!("{client} --wds-get-packet-service-status");
        shows(&status, &["'connected'"]);
        shows(&format!("{client} --wds-get-current-settings"), &settings);
        if version == 4 {
            shows(&format!("{client} --wds-stop-network={handle}"), &[]);
            shows(&status, &["'disconnected'"]);
        }
    }

    modem.state().protocol::<Qmi>().leak_all_clients();
    assert_fails(&modem, "--wds-noop", "ClientIdsExhausted");
    assert!(modem.state().data.is_up());
    shows("--device-open-sync --wds-noop", &[]);
    assert!(!modem.state().data.is_up());
}
