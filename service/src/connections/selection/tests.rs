//! The order in which access points are tried.

use commsdat::Database;

use super::*;
use crate::connections::fixtures::{QUIET, with_iap, with_lan, with_modem, with_ranks};
use crate::devices::net::ObservedInterface;

const USER: u32 = 1000;

fn three() -> Database {
    let database = Database::new()
        .with("Network", 1, &[])
        .with("Network", 2, &[]);
    let database = with_lan(
        database,
        1,
        "wired",
        &[("IAPNetwork", "1"), ("IAPNetworkWeighting", "1")],
    );
    let database = with_lan(
        database,
        2,
        "wifi",
        &[("IAPNetwork", "1"), ("IAPNetworkWeighting", "5")],
    );
    with_modem(
        database,
        3,
        "lte",
        "OutgoingGPRS",
        &[("IAPNetwork", "2"), ("IAPNetworkWeighting", "3")],
    )
}

fn interfaces() -> Vec<ObservedInterface> {
    let interface = |name: &str, index, default_route_metric| ObservedInterface {
        name: name.into(),
        index,
        default_route_metric,
    };
    vec![
        interface("bridge", 2, None),
        interface("wired", 3, Some(200)),
        interface("usb0", 4, Some(100)),
    ]
}

fn chosen(database: &Database, wanted: Preferences, uid: u32) -> Result<String> {
    let mut catalogue = Catalogue::load(database);
    catalogue.observe(interfaces());
    let candidates = select(&catalogue, &wanted, uid)?;
    Ok(candidates
        .iter()
        .map(|candidate| catalogue.name(candidate.iap))
        .collect::<Vec<_>>()
        .join(" "))
}

fn order(database: &Database, wanted: Preferences) -> String {
    chosen(database, wanted, USER).unwrap()
}

fn refusal(database: &Database, wanted: Preferences) -> ErrorKind {
    chosen(database, wanted, USER).unwrap_err().kind()
}

#[test]
fn ranks_count_up_to_connection_attempts() {
    let database = with_ranks(three(), &[(3, QUIET), (1, QUIET), (2, QUIET)]);
    assert_eq!(order(&database, Preferences::new()), "lte wired wifi");
    let database = database.with("GlobalSettings", 1, &[("ConnectionAttempts", "2")]);
    assert_eq!(order(&database, Preferences::new()), "lte wired");
}

#[test]
fn without_ranks_the_default_network_and_then_weighting_decide() {
    assert_eq!(order(&three(), Preferences::new()), "wifi lte wired");
    let database = three().with("GlobalSettings", 1, &[("DefaultNetwork", "1")]);
    assert_eq!(order(&database, Preferences::new()), "wifi wired lte");
}

#[test]
fn a_preference_with_no_iap_stands_for_its_bearer_set() {
    let database = three().with(
        "ConnectionPreferences",
        1,
        &[("Ranking", "1"), ("BearerSet", "LAN")],
    );
    assert_eq!(order(&database, Preferences::new()), "wifi wired");
}

#[test]
fn overrides_narrow_the_choice_and_reach_unranked_access_points() {
    let database = with_modem(
        with_ranks(three(), &[(1, QUIET)]),
        4,
        "dial-in",
        "DialInISP",
        &[],
    );
    assert_eq!(order(&database, Preferences::new()), "wired");
    assert_eq!(
        order(&database, Preferences::new().network(1)),
        "wired wifi"
    );
    assert_eq!(
        order(
            &database,
            Preferences::new().bearers(BearerSet::PSD | BearerSet::CSD)
        ),
        "lte"
    );
    assert_eq!(
        order(&database, Preferences::new().direction(Direction::Incoming)),
        "dial-in"
    );
    assert_eq!(
        refusal(&database, Preferences::new().network(9)),
        ErrorKind::NotFound
    );
    assert_eq!(
        refusal(
            &database,
            Preferences::new().iap("lte").bearers(BearerSet::LAN)
        ),
        ErrorKind::NotFound
    );
}

#[test]
fn an_access_point_is_named_in_any_case_or_by_id() {
    for selector in [
        Selector::from("LTE"),
        Selector::from("3"),
        Selector::from(3),
    ] {
        assert_eq!(order(&three(), Preferences::new().iap(selector)), "lte");
    }
    assert_eq!(
        refusal(&three(), Preferences::new().iap("nope")),
        ErrorKind::NotFound
    );
    assert_eq!(
        refusal(&three(), Preferences::new().iap(1).group(1)),
        ErrorKind::Argument
    );
}

#[test]
fn observed_interfaces_serve_an_empty_database_and_otherwise_only_by_name() {
    assert_eq!(
        order(&Database::new(), Preferences::new()),
        "usb0 wired bridge"
    );
    assert_eq!(order(&three(), Preferences::new().iap("usb0")), "usb0");
}

#[test]
fn a_reserved_access_point_serves_only_its_user() {
    let database = with_lan(
        three(),
        2,
        "wifi",
        &[("IAPAppSid", "77"), ("IAPNetworkWeighting", "5")],
    );
    assert_eq!(order(&database, Preferences::new()), "lte wired");
    assert_eq!(
        refusal(&database, Preferences::new().iap("wifi")),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        chosen(&database, Preferences::new(), 77).unwrap(),
        "wifi lte wired"
    );
}

/// Group 10 selects records 13, 11 and itself. Those stand for IAPs 3 and 1.
fn with_group(group_owner: &str, leaf_owner: &str) -> Database {
    three()
        .with("AccessPointTable", 11, &[("CprConfig", "1")])
        .with(
            "AccessPointTable",
            13,
            &[("CustomSelectionPolicy", "3"), ("AppSID", leaf_owner)],
        )
        .with(
            "APPrioritySelectionPolicyTable",
            1,
            &[("AP1", "13"), ("AP2", "11"), ("AP3", "10")],
        )
        .with(
            "AccessPointTable",
            10,
            &[
                ("Name", "internet"),
                ("SelectionPolicy", "1"),
                ("AppSID", group_owner),
            ],
        )
}

#[test]
fn a_group_follows_its_policy_even_one_that_leads_in_a_circle() {
    assert_eq!(
        order(&with_group("0", "0"), Preferences::new().group("internet")),
        "lte wired"
    );
}

#[test]
fn a_custom_policy_of_minus_one_names_no_iap() {
    let fields = [
        ("Name", "mobile"),
        ("CustomSelectionPolicy", "-1"),
        ("CprConfig", "3"),
    ];
    assert_eq!(
        order(
            &three().with("AccessPointTable", 10, &fields),
            Preferences::new().group("mobile")
        ),
        "lte"
    );
}

#[test]
fn the_tier_names_the_default_group_and_the_ranks_follow_it() {
    let tier = [
        ("Id", "2048"),
        ("DefaultAccessPoint", "10"),
        ("PromptUser", "1"),
    ];
    let database = with_ranks(with_group("0", "0"), &[(2, QUIET)]).with("TierTable", 1, &tier);
    assert_eq!(order(&database, Preferences::new()), "lte wired wifi");
    let candidates = select(&Catalogue::load(&database), &Preferences::new(), USER).unwrap();
    assert_eq!(candidates[0].dialog, Dialog::Prompt);
    assert_eq!(candidates[1].dialog, Dialog::DoNotPrompt);
}

#[test]
fn app_sid_reserves_a_group_or_the_iap_that_a_record_stands_for() {
    assert_eq!(
        refusal(&with_group("77", "0"), Preferences::new().group(10)),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        chosen(&with_group("77", "0"), Preferences::new().group(10), 77).unwrap(),
        "lte wired"
    );
    assert_eq!(
        order(&with_group("0", "77"), Preferences::new().group(10)),
        "wired"
    );
    assert_eq!(
        refusal(&with_group("0", "77"), Preferences::new().iap("lte")),
        ErrorKind::PermissionDenied
    );
}

#[test]
fn records_that_no_bearer_runs_are_kept_with_the_reason() {
    let database = Database::new()
        .with("VpnService", 1, &[])
        .with("VirtualBearer", 1, &[]);
    let database = with_iap(database, 1, "vpn", ["VpnService", "VirtualBearer"], &[]);
    let database = with_iap(database, 2, "broken", ["LANService", "LANBearer"], &[]);
    let causes: Vec<_> = Catalogue::load(&database)
        .unusable
        .into_iter()
        .map(|it| it.cause.to_string())
        .collect();
    assert_eq!(
        causes,
        [
            "no bearer runs VpnService over VirtualBearer",
            "its IAPService is LANService 2, which does not exist"
        ]
    );
    assert_eq!(order(&database, Preferences::new()), "vpn broken");
}

#[test]
fn a_start_tries_only_the_best_of_very_many() {
    let many = (1..=300).fold(Database::new(), |database, id| {
        with_lan(database, id, "any", &[])
    });
    let catalogue = Catalogue::load(&with_lan(
        many,
        301,
        "best",
        &[("IAPNetworkWeighting", "9")],
    ));
    let candidates = select(&catalogue, &Preferences::new(), USER).unwrap();
    assert_eq!(candidates.len(), MOST_CANDIDATES);
    assert_eq!(candidates[0].iap, 301);
}
