//! PPP under the shipped unit, where the service cannot become root and a helper runs pppd.

use comms::connection::Preferences;
use comms::{Connection, Session};
use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::modem::{Modem, TestModem, add_access_point};
use comms_testkit::wait_until;

use super::provider::{HostileConfig, provider};
use super::scenes::{LOGIN, our_pppds, uplink_at};
use crate::guest::sh;
use crate::installed::{AS_MEMBER, Unit};

pub fn pppd_runs_in_a_unit_of_its_own(lab: &Lab) {
    let far_end = provider(&lab.uplinks[1], "require-chap");
    let modem = TestModem::with_far_end(Modem::cellular(), far_end);
    let port = std::fs::canonicalize(modem.port()).unwrap();
    let port = port.to_str().unwrap();
    sh(&format!("chgrp dialout {port}; chmod 660 {port}"));
    let config = HostileConfig::install(&sh);
    let unit = Unit::start();
    let session = Session::connect().unwrap();
    add_access_point(&session, "lte", port, "OutgoingGPRS", LOGIN, &[]);
    let start = || {
        let connection = Connection::open(&Session::connect().unwrap()).unwrap();
        let preferences = Preferences::new().iap("lte");
        connection.start_with(&preferences).unwrap();
        connection
    };
    let wait_for_the_end = || {
        wait_until("pppd to end", || our_pppds().is_empty());
        wait_until("the helper to end", || {
            sh("systemctl list-units --all --no-legend 'comms-ppp@*'").is_empty()
        });
    };

    let connection = start();
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert_eq!(connection.info().unwrap().dns_servers.len(), 1);
    pppd_is_confined();
    config.assert_unused();
    sh(&format!("! {AS_MEMBER} test -w /run/comms-ppp.sock"));
    drop(connection);
    wait_until("the hang-up", || !modem.state().in_call());
    wait_for_the_end();

    let _connection = start();
    sh(&format!("kill -KILL {}", unit.property("MainPID")));
    wait_for_the_end();
}

fn pppd_is_confined() {
    let pid = sh("pgrep --oldest --full '^/usr/sbin/pppd file /proc/self/fd'");
    let pid = pid.trim();
    let status = sh(&format!("cat /proc/{pid}/status /proc/{pid}/cgroup"));
    // The one capability is NET_ADMIN.
    for line in [
        "CapBnd:\t0000000000001000",
        "NoNewPrivs:\t1",
        "Seccomp:\t2",
        "/comms-ppp@",
    ] {
        assert!(status.contains(line), "no {line} in {status}");
    }
    sh(&format!("test ! -e /proc/{pid}/root/run/systemd/private"));
}
