//! What `comms status` says first.

use comms_testkit::lab::rig::Rig;

use super::gateway::*;

#[test]
fn an_outage_is_the_first_thing_said_with_each_cause_in_80_columns() {
    let gateway = Gateway::new("", "");
    gateway.comms("iap add a-third-with-a-rather-long-name --device absent0 --dhcp --rank 3");
    gateway.backup().pull_cable();
    gateway.wired().pull_cable();
    gateway.wait_for_state("wired", "unavailable");
    gateway.wait_for_state("backup", "unavailable");

    let status = gateway.comms("status");
    assert!(
        status.starts_with("Offline: wired: no carrier on wan0; backup: no carrier on wan1"),
        "{status}"
    );
    assert!(
        status.lines().all(|line| line.chars().count() <= 80),
        "{status}"
    );
    let headings: Vec<&str> = status
        .split("\n\n")
        .skip(1)
        .filter_map(|part| part.lines().next())
        .collect();
    assert_eq!(headings.first(), Some(&"Access points"));
    assert_eq!(headings.last(), Some(&"Pools"));
    let json = gateway.service.json(&["status"]);
    assert_eq!(json["online"], false);
    assert!(
        json["offline_reason"]
            .as_str()
            .unwrap()
            .contains("there is no interface absent0")
    );
}

#[test]
fn a_device_that_nothing_has_asked_to_be_online_says_so() {
    let rig = Rig::new("");
    assert!(
        rig.comms("status")
            .starts_with("Offline: no program has asked for a link")
    );
    let _connection = rig.connect(Some("backup"));
    assert_eq!(rig.service.json(&["status"])["online_by"], "backup");
}

#[test]
fn a_change_of_device_is_pending_while_the_old_one_carries_the_traffic() {
    let gateway = Gateway::new("", "");
    assert!(!gateway.comms("status").contains("Pending"));
    gateway.comms("iap set wired --device wan9");
    let status = gateway.comms("status");
    assert!(status.starts_with("Online by wired (wan0)"), "{status}");
    let (_, pending) = status.split_once("Pending changes\n").unwrap();
    assert!(pending.lines().next().unwrap().contains("wan9"), "{status}");
}

#[test]
fn a_cable_that_is_back_is_no_longer_given_as_a_cause() {
    let gateway = Gateway::new("", "");
    gateway.backup().pull_cable();
    gateway.wired().pull_cable();
    gateway.wait_for_state("backup", "unavailable");
    gateway.wired().plug_cable();
    gateway.wait_for_system_on("uplink0");
    gateway.backup().plug_cable();
    gateway.wait_for_state("backup", "down");
    assert_eq!(gateway.access_point("backup").error, None);
}
