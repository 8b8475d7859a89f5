//! PPP under the shipped unit: the service has a user of its own there, and pppd runs inside its sandbox.

use comms::connection::Preferences;
use comms::{Connection, Session};
use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::modem::{Modem, TestModem, add_access_point};
use comms_testkit::wait_until;

use super::provider::provider;
use super::scenes::{LOGIN, our_pppds, uplink_at};
use crate::guest::sh;
use crate::installed::Unit;

pub fn pppd_runs_in_the_sandbox(lab: &Lab) {
    let modem =
        TestModem::with_far_end(Modem::cellular(), provider(&lab.uplinks[1], "require-chap"));
    let port = std::fs::canonicalize(modem.port())
        .unwrap()
        .display()
        .to_string();
    sh(&format!("chgrp dialout {port}; chmod 660 {port}"));
    let unit = Unit::start();
    let session = Session::connect().unwrap();
    add_access_point(&session, "lte", &port, "OutgoingGPRS", LOGIN, &[]);
    let connection = Connection::open(&session).unwrap();
    connection
        .start_with(&Preferences::new().iap("lte"))
        .unwrap();
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert_eq!(connection.info().unwrap().dns_servers.len(), 1);

    let restrictions = |pid: &str| {
        sh(&format!(
            "grep -E '^(CapBnd|NoNewPrivs|Seccomp):' /proc/{pid}/status"
        ))
    };
    let service = unit.property("MainPID");
    assert_eq!(
        restrictions(sh(&format!("pgrep --parent {service} pppd")).trim()),
        restrictions(&service)
    );
    drop(connection);
    wait_until("the hang-up", || {
        !modem.state().in_call() && our_pppds().is_empty()
    });
    assert!(!unit.log().contains("could not send"), "{}", unit.log());
}
