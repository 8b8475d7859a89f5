//! libmbim's `mbimcli` accepts the test modem, which makes that a fair peer for the service.

use std::process::Command;

use comms_testkit::modem::{
    CHAP, ICCID, Login, Mbim, Modem, Sim, Subscription, TestModem, Vendor, cause,
};
use comms_testkit::run;

/// Whether it succeeded, and all that it printed. The modem stays open from one run to the next.
fn mbimcli(modem: &TestModem, action: &str) -> (bool, String) {
    let mut command = Command::new("mbimcli");
    command.args(["--no-close", "-d", &modem.wwan_port(), action]);
    if modem.state().protocol::<Mbim>().is_open() {
        command.arg("--no-open=100");
    }
    let (code, stdout, stderr) = run(&mut command);
    (code == 0, stdout + &stderr)
}

#[track_caller]
fn assert_shows(modem: &TestModem, action: &str, facts: &[&str]) {
    let (succeeded, output) = mbimcli(modem, action);
    assert!(succeeded, "{action}:\n{output}");
    for fact in facts {
        assert!(output.contains(fact), "{action} lacks {fact}:\n{output}");
    }
}

#[test]
fn mbimcli_unlocks_the_test_modem_and_makes_a_call_in_whole_messages_and_in_fragments() {
    for fragment_size in [4096, 64] {
        let mut state = Modem::module(Vendor::Sierra).speaking(Mbim::default());
        state.protocol::<Mbim>().fragment_size = fragment_size;
        state.sim = Sim::WantsPin;
        state.set_radio(false);
        state.subscription = Some(Subscription {
            login: Some(Login {
                protocol: CHAP,
                user: "ann".into(),
                password: "sécret".into(),
            }),
            ..Subscription::open("internet")
        });
        let modem = TestModem::start(state);
        let shows = |action, facts: &[&str]| assert_shows(&modem, action, facts);

        shows("--query-device-caps", &["001010000000016", "EM7455"]);
        shows("--query-device-services", &["lte-attach-configuration"]);
        shows("--set-radio-state=on", &["Software radio state: 'on'"]);
        shows("--query-subscriber-ready-status", &["device-locked", ICCID]);
        shows("--query-pin-state", &["'pin1'", "attempts: '3'"]);
        shows("--enter-pin=1234", &["successful"]);
        shows("--query-subscriber-ready-status", &["'not-initialized'"]);
        shows("--query-subscriber-ready-status", &["001010123456789"]);
        shows("--query-registration-state", &["'home'", "Test Net", "lte"]);
        shows("--query-signal-state", &["'20'"]);
        shows("--attach-packet-service", &["'attached'"]);
        shows(
            "--ms-query-lte-attach-configuration",
            &["ipv4v6", "partner"],
        );
        shows("--ms-query-lte-attach-info", &["attached"]);

        let (connected, output) = mbimcli(&modem, "--connect=access-string=internet");
        assert!(!connected, "{output}");
        shows("--query-connection-state", &["user-authentication-failed"]);
        shows(
            "--connect=access-string=internet,ip-type=ipv4v6,auth=chap,username=ann,password=sécret",
            &["'activated'", "10.64.0.2/30", "2001:db8:64::2/64", "1430"],
        );
        shows("--disconnect", &["'deactivated'"]);
        modem.state().data.reject_cause = Some(cause::NOT_SUBSCRIBED);
        mbimcli(&modem, "--connect=access-string=internet");
        shows("--query-connection-state", &["not-subscribed"]);
    }
}
