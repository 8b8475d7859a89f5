//! Reading ini files as people write them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn value(ini: &mut Ini, title: &str, key: &str) -> String {
    ini.take(title, key).unwrap().unwrap().value
}

#[test]
fn comments_case_quotes_and_spaces_do_not_matter() {
    let text = "; top\n [ global ]\n\tNAME = \"a # b\" # why\nOther=1 // why\n";
    let mut ini = Ini::parse("f", text).unwrap();
    assert_eq!(value(&mut ini, "Global", "Name"), "a # b");
    assert_eq!(
        ini.leftovers(),
        ["f:4: Other: not a setting of [global]; it has no effect"]
    );
}

#[test]
fn mistakes_name_their_line() {
    let long_section = format!("[{:x<65}]", "");
    let long_list = "b=1\n".repeat(MAX_SETTINGS_IN_SECTION + 1);
    for (text, expected) in [
        ("\n[Global", "f:2: the section name has no closing ]"),
        (
            "oops\x1b",
            "f:1: expected Key = value, found \"oops\\u{1b}\"",
        ),
        (&long_section, "f:1: a section's name has at most 64 bytes"),
        (&long_list, "f:257: b: a section has at most 256 settings"),
        ("a=1\nA=2", "f:2: A: already set at f:1"),
        ("[IAP a]\n[iap A]", "f:2: [iap A]: already declared at f:1"),
    ] {
        let outcome = Ini::parse("f", text).and_then(|mut ini| ini.take("Global", "a"));
        assert_eq!(outcome.unwrap_err().to_string(), expected);
    }
}

#[test]
fn a_key_may_be_spelt_as_its_flag() {
    for key in ["CheckEvery", "check-every", "--check-every", "CHECK_EVERY"] {
        let mut ini = Ini::parse("f", &format!("[iap  lte]\n{key} = 9")).unwrap();
        let sections = ini.sections("IAP").unwrap();
        assert_eq!(value(&mut ini, &sections[0].title, "CheckEvery"), "9");
        assert_eq!(ini.listing().to_string(), "[IAP lte]\nCheckEvery = 9\n");
    }
}

#[test]
fn a_dial_string_keeps_its_hash() {
    let mut ini = Ini::parse("f", "Size=1#why\n[IAP a]\nNumber = *99# # why").unwrap();
    assert_eq!(value(&mut ini, "Global", "Size"), "1");
    assert_eq!(value(&mut ini, "IAP a", "Number"), "*99#");
}

#[test]
fn a_later_file_replaces_only_the_keys_that_it_sets() {
    let mut ini = Ini::parse("f", "[IAP a]\nRank=1\nDns=1\nDns=2").unwrap();
    ini.add_file(Path::new("g"), "[IAP a]\ndns=3\ndns=4")
        .unwrap();
    assert_eq!(value(&mut ini, "IAP a", "Rank"), "1");
    let servers = ini.take_all("IAP a", "Dns");
    let places: Vec<_> = servers.iter().map(|setting| &setting.place).collect();
    assert_eq!(places, ["g:2", "g:3"]);
}

#[test]
fn changes_are_named_and_secrets_are_not_shown() {
    let mut old = Listing::default();
    old.add("IAP a", "Rank", "1");
    old.add("IAP a", "Device", "eth0");
    old.add_secret("IAP a", "Pin", "1234");
    old.add("IAP b", "Rank", "2");
    let mut new = Listing::default();
    new.add("IAP a", "Rank", "1");
    new.add("IAP a", "Device", "eth1");
    new.add_secret("IAP a", "Pin", "4321");
    new.add("Network", "StayOnline", "yes");
    assert_eq!(
        old.changes_to(&new),
        [
            "[IAP a] Device = eth1 (was eth0)",
            "[IAP a] Pin = (secret) (was (secret))",
            "[Network] StayOnline = yes (added)",
            "[IAP b] Rank = 2 (removed)",
        ]
    );
    assert!(!new.to_string().contains("4321"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_listing_reads_back_as_it_was(
        name in "[a\"#\\]][ a\"#;/=\\[\\]é]{0,6}[a\"#\\]]",
        text in "[ a\"#;/=\\[\\]é]{0,8}",
    ) {
        let title = format!("IAP {name}");
        let mut listing = Listing::default();
        listing.add(&title, "Ssid", &text);
        let mut ini = Ini::parse("f", &listing.to_string()).unwrap();
        prop_assert_eq!(value(&mut ini, &title, "Ssid"), text);
    }
}
