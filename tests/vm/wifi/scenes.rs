//! What a user does with Wi-Fi, and what must come of it.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use comms::connection::{LinkState, Preferences};
use comms::{Connection, ErrorKind, Session};
use comms_testkit::lab::rig::{GREETER, greeting, uplink_of};
use comms_testkit::modem::{Modem, TestModem};
use comms_testkit::{PATIENCE, Process, run, wait_until};
use serde_json::Value;

use super::Stage;
use super::air::{FOLDER, ODD_NAME};
use crate::guest::{quoted, sh};
use crate::installed::AS_MEMBER;
use crate::modem::provider;

const WPA2: &str = "--ssid wpa2 --passphrase-file passphrase";
const PEAP: &str = "--ssid office --eap peap --user gateway --ca-file $PWD/ca.pem";

/// Adds an access point on `wlan0`. Its flags can name the lab's files.
fn add(name: &str, flags: &str) {
    sh(&format!(
        "cd {FOLDER}; comms iap add {name} --device wlan0 --linger 0 {flags}"
    ));
}

pub fn remove_access_points() {
    let session = Session::connect().unwrap();
    for iap in session.access_points().unwrap() {
        if !iap.observed {
            sh(&format!("comms iap remove {}", iap.name));
        }
    }
    wait_until("the links to go down", || {
        session.connections().unwrap().is_empty()
    });
}

/// Starts the named access point, or the best.
fn start(iap: Option<&str>) -> comms::Result<Connection> {
    let connection = Connection::open(&Session::connect()?)?;
    let wanted = iap.map_or_else(Preferences::new, |iap| Preferences::new().iap(iap));
    connection.submit_start(&wanted).wait_timeout(PATIENCE)?;
    Ok(connection)
}

#[track_caller]
fn assert_fails(iap: &str, kind: ErrorKind, words: &str) {
    let error = start(Some(iap)).expect_err(iap);
    assert_eq!(error.kind(), kind, "{iap}: {error}");
    assert!(error.message().contains(words), "{iap}: {error}");
}

#[track_caller]
fn wait_until_on(connection: &Connection, iap: &str) {
    wait_until(&format!("a move to {iap}"), || {
        let info = connection.info();
        info.is_ok_and(|info| info.iap == iap && info.state == LinkState::Up)
    });
}

fn detail(connection: &Connection, name: &str) -> Option<String> {
    let details = connection.info().unwrap().details;
    Some(details.into_iter().find(|it| it.name == name)?.value)
}

fn supplicants() -> String {
    sh("pgrep -x wpa_supplicant || true")
}

pub fn a_missing_supplicant_is_named(stage: &mut Stage) {
    add("depot", WPA2);
    assert_fails("depot", ErrorKind::PathNotFound, "wpasupplicant");
    stage.air.install_supplicant();
}

pub fn a_scan_lists_each_network_as_text(_stage: &mut Stage) {
    let expected = [
        (ODD_NAME, "open"),
        ("wpa2", "wpa2"),
        ("wpa3", "wpa3"),
        ("", "wpa2"),
        ("office", "enterprise"),
    ];
    // A loaded machine can make one scan miss a base station.
    wait_until("every network to be heard", || {
        let found: Vec<Value> = serde_json::from_str(&sh("comms wifi scan wlan0 --json")).unwrap();
        expected.iter().all(|(ssid, security)| {
            found
                .iter()
                .any(|it| it["ssid"] == *ssid && it["security"] == *security && it["channel"] == 6)
        })
    });

    let script = format!("{AS_MEMBER} comms wifi scan wlan0; comms wifi scan lo");
    let (_, _, errors) = run(Command::new("sh").args(["-c", &script]));
    assert!(errors.contains("scanning for Wi-Fi networks"), "{errors}");
    assert!(errors.contains("lo is not a Wi-Fi interface"), "{errors}");

    let pid = supplicants();
    assert_eq!(sh(&format!("ps -o user= -p {pid}")).trim(), "comms");
}

pub fn each_kind_of_network_carries_traffic(stage: &mut Stage) {
    let tls = "--ssid office --eap tls --user device --cert-file $PWD/device.pem \
               --key-file $PWD/device.key --ca-file $PWD/ca.pem --server-name server.lab";
    for (name, flags) in [
        ("open", format!("--ssid {}", quoted(ODD_NAME))),
        ("wpa2", format!("{WPA2} --country de")),
        ("wpa3", "--ssid wpa3 --passphrase-file passphrase".into()),
        (
            "hidden",
            "--ssid hidden --passphrase-file passphrase".into(),
        ),
        (
            "peap",
            format!("{PEAP} --password-file password --server-name server.lab"),
        ),
        ("tls", tls.into()),
    ] {
        add(name, &flags);
        let connection = start(Some(name)).expect(name);
        assert_eq!(uplink_of(&connection), "uplink0", "{name}");
        assert_eq!(detail(&connection, "channel").as_deref(), Some("6"));
        assert!(detail(&connection, "signal").unwrap().ends_with(" dBm"));
        drop(connection);
        remove_access_points();
    }
    assert!(!stage.unit.log().contains("sesame"));
    assert!(!sh("comms log recent").contains("sesame"));
}

pub fn each_fault_has_its_own_error(stage: &mut Stage) {
    let refused = ErrorKind::IfAuthenticationFailure;
    for (flags, kind, words) in [
        (
            "--ssid wpa2 --passphrase-file wrong".into(),
            refused,
            "refused the passphrase",
        ),
        (
            "--ssid wpa3 --passphrase-file wrong".into(),
            refused,
            "refused the passphrase",
        ),
        (
            format!("{PEAP} --password-file wrong --server-name server.lab"),
            refused,
            "refused the login",
        ),
        (
            format!("{PEAP} --password-file password --server-name other.lab"),
            refused,
            "Domain mismatch",
        ),
        (
            "--ssid wpa2".into(),
            ErrorKind::NotSupported,
            "wants a passphrase",
        ),
        (
            "--ssid elsewhere".into(),
            ErrorKind::NotFound,
            "not in range",
        ),
    ] {
        add("faulty", &flags);
        assert_fails("faulty", kind, words);
        remove_access_points();
    }

    add("blocked", WPA2);
    stage.air.set_blocked(true);
    let outcome = start(Some("blocked"));
    stage.air.set_blocked(false);
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::HardwareNotAvailable);
    assert!(error.message().contains("rfkill"), "{error}");
}

pub fn a_running_supplicant_is_used_and_left_as_it_was(stage: &mut Stage) {
    sh("systemctl stop comms.service");
    wait_until("our supplicant to end", || supplicants().is_empty());
    let config = format!("{FOLDER}/theirs.conf");
    let theirs = "ctrl_interface=DIR=/run/wpa_supplicant GROUP=comms\n\
                  network={\nssid=\"theirs\"\nkey_mgmt=NONE\n}\n";
    std::fs::write(&config, theirs).unwrap();
    let mut command = Command::new("wpa_supplicant");
    let running = Process::spawn(
        command
            .args(["-i", "wlan0", "-c", &config])
            .stdout(Stdio::null()),
    );
    wait_until("their socket", || {
        std::fs::exists("/run/wpa_supplicant/wlan0").unwrap()
    });
    let networks = || sh("wpa_cli -i wlan0 list_networks");
    let before = networks();
    sh("systemctl start comms.service");
    stage.unit.wait_until_active();

    add("depot", WPA2);
    let connection = start(None).unwrap();
    assert_eq!(uplink_of(&connection), "uplink0");
    assert_eq!(supplicants(), format!("{}\n", running.id()));
    drop(connection);
    remove_access_points();
    wait_until("our network to be removed", || networks() == before);

    // When it dies, the service starts one of its own in its place.
    add("depot", WPA2);
    let connection = start(None).unwrap();
    drop(running);
    wait_until("another supplicant", || !supplicants().is_empty());
    wait_until_on(&connection, "depot");
    assert_eq!(uplink_of(&connection), "uplink0");
}

pub fn the_device_fails_over_from_ethernet_to_wifi_to_a_modem_and_back(stage: &mut Stage) {
    provider::prepare_guest();
    let wired = &stage.lab.uplinks[1];
    stage.lab.device.ip("link set wan1 netns 1");
    let modem = TestModem::with_far_end(Modem::cellular(), provider::provider(wired, "noauth"));
    let port = std::fs::canonicalize(modem.port()).unwrap();
    let port = port.display();
    sh(&format!(
        "chgrp dialout {port}; chmod 660 {port}
         comms iap add wired --device wan1 --dhcp --rank 1 --failback-delay 0 --linger 0
         comms iap add lte --port {port} --apn internet --rank 3 --linger 0"
    ));
    add("depot", &format!("{WPA2} --rank 2 --failback-delay 0"));

    let connection = start(None).unwrap();
    let expect = |iap, uplink| {
        wait_until_on(&connection, iap);
        assert_eq!(uplink_of(&connection), uplink);
    };
    expect("wired", "uplink1");
    wired.pull_cable();
    expect("depot", "uplink0");
    stage.air.set_main_station_in_range(false);
    expect("lte", "uplink1");
    stage.air.set_main_station_in_range(true);
    expect("depot", "uplink0");
    wired.plug_cable();
    expect("wired", "uplink1");
    drop(connection);
    remove_access_points();
    sh("ip link delete wan1");
}

pub fn the_best_network_in_range_has_the_radio(stage: &mut Stage) {
    stage.air.set_main_station_in_range(false);
    stage.air.start_second_station(&stage.lab);
    add(
        "better",
        "--ssid wpa3 --passphrase-file passphrase --rank 1 --failback-delay 0",
    );
    add("worse", &format!("{WPA2} --rank 2"));
    let connection = start(None).unwrap();
    wait_until_on(&connection, "worse");

    stage.air.set_main_station_in_range(true);
    wait_until_on(&connection, "better");
    assert_eq!(uplink_of(&connection), "uplink0");
}

pub fn a_roam_keeps_the_lease_and_the_sockets(stage: &mut Stage) {
    add("depot", WPA2);
    let connection = start(None).unwrap();
    let socket = connection.connect_tcp(GREETER).unwrap();
    assert_eq!(greeting(&socket), "uplink0");
    let lease = detail(&connection, "lease_from");
    let wait_for_channel = |channel: &str| {
        wait_until(&format!("a roam to channel {channel}"), || {
            detail(&connection, "channel").as_deref() == Some(channel)
        });
        (&socket).write_all(b"!").unwrap();
        (&socket).read_exact(&mut [0]).unwrap();
    };

    // First the supplicant moves by choice, and then because its base station has vanished.
    wait_until("the main station to be heard", || {
        sh(
            "setpriv --reuid=comms wpa_cli -p /run/comms/comms.wifi -s /run/comms -i wlan0 roam 02:00:00:00:01:01",
        ) == "OK\n"
    });
    wait_for_channel("6");
    stage.air.set_main_station_in_range(false);
    wait_for_channel("11");
    assert_eq!(detail(&connection, "lease_from"), lease);
}
