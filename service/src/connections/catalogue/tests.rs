//! Reading the catalogue, and keeping it current.

use comms_protocol::ErrorKind;
use commsdat::Database;

use super::*;
use crate::connections::fixtures::with_lan;
use crate::devices::net::ObservedInterface;

fn interface(name: &str, index: u32) -> ObservedInterface {
    ObservedInterface {
        name: name.into(),
        index,
        default_route_metric: None,
    }
}

fn names(catalogue: &Catalogue) -> Vec<&str> {
    catalogue.entries().map(Entry::name).collect()
}

#[test]
fn a_commit_reloads_only_what_it_bears_on() {
    let mut refresher = Refresher::default();
    let mut catalogue = Catalogue::default();
    let mut database = with_lan(Database::new(), 1, "wired", &[]);
    refresher.refresh(&mut catalogue, &database, || Ok(Vec::new()));
    for (table, field, expected) in [
        ("Proxies", "PortNumber", (false, false)),
        ("GlobalSettings", "RedialAttempts", (false, true)),
        ("GlobalSettings", "ConnectionAttempts", (true, true)),
        ("LANBearer", "LastSocketClosedTimeout", (true, true)),
    ] {
        database = database.with(table, 1, &[(field, "7")]);
        let refreshed = refresher.refresh(&mut catalogue, &database, || Ok(Vec::new()));
        assert_eq!(
            (refreshed.catalogue, refreshed.settings),
            expected,
            "{field}"
        );
    }
    assert_eq!(catalogue.defaults.attempts, 7);
    assert_eq!(
        catalogue.entry(1).unwrap().idle.no_sockets,
        Some(Duration::from_secs(7))
    );
}

#[test]
fn interfaces_that_could_not_be_listed_are_asked_for_again() {
    let mut refresher = Refresher::default();
    let mut catalogue = Catalogue::default();
    let database = Database::new();
    refresher.refresh(
        &mut catalogue,
        &database,
        || Err(ErrorKind::NoMemory.into()),
    );
    assert!(
        refresher
            .refresh(&mut catalogue, &database, || Ok(vec![interface("eth0", 2)]))
            .catalogue
    );
    assert_eq!(names(&catalogue), ["eth0"]);
}

#[test]
fn no_interface_shares_an_id_or_a_device_with_a_record() {
    let database = with_lan(
        with_lan(Database::new(), 65_538, "many", &[]),
        AccessPoint::FIRST_OBSERVED + 3,
        "top",
        &[],
    );
    let mut catalogue =
        Catalogue::load(&database.with("LANBearer", 65_538, &[("Device", " eth2 ")]));
    catalogue.observe(vec![
        interface("eth0", 2),
        interface("eth1", 3),
        interface("eth2", 4),
    ]);
    assert_eq!(names(&catalogue), ["many", "top", "eth0"]);
    assert!(
        catalogue
            .entries()
            .all(|entry| catalogue.name(entry.id()) == entry.name())
    );
}

#[test]
fn a_probe_that_cannot_be_read_is_the_reason_given() {
    let catalogue = Catalogue::load(&with_lan(
        Database::new(),
        1,
        "wired",
        &[("Probe", "icmp://192.0.2.1, host")],
    ));
    assert!(
        catalogue
            .unusable(1)
            .unwrap()
            .cause
            .message()
            .contains("probe \"host\"")
    );
}

#[test]
fn a_long_chain_of_policies_is_cut_short() {
    let mut chain = with_lan(Database::new(), 1, "wired", &[]);
    for id in 1..=130 {
        let policy = format!("APPrioritySelectionPolicyTable.{id}");
        let next = (id + 1).to_string();
        chain = chain
            .with(
                "AccessPointTable",
                id,
                &[("AccessPointSelectionPolicy", &policy)],
            )
            .with("APPrioritySelectionPolicyTable", id, &[("AP1", &next)]);
    }
    let groups =
        Catalogue::load(&chain.with("AccessPointTable", 131, &[("CprConfig", "1")])).groups;
    assert_eq!([groups[0].members.len(), groups[3].members.len()], [0, 1]);
}
