//! Files that were dumped by Symbian's tools, or edited without care.

use commsdat::Database;
use commsdat::ced::Mode;

use crate::files::{block, import};
use crate::{assert_round_trips, load};

/// Imports a file whose warnings must start as given.
fn replace(file: &str, expected: &[&str]) -> Database {
    let (database, warnings) = import(&Database::new(), file, Mode::Replace);
    assert_eq!(warnings.len(), expected.len(), "{file}: {warnings:?}");
    for (warning, start) in warnings.iter().zip(expected) {
        assert!(warning.starts_with(start), "{file}: {warning}");
    }
    assert!(!warnings.concat().contains("hunter2"));
    assert_round_trips(&database);
    database
}

fn names<'a>(database: &'a Database, table: &str) -> Vec<(u32, &'a str)> {
    database
        .records(table)
        .map(|record| (record.id(), record.name()))
        .collect()
}

#[test]
fn links_may_be_element_ids() {
    let file = [
        block("Network", "Name=first"),
        block("Network", "Name=second"),
        block("IAPPrioritySelectionPolicyTable", "# COMMDB_ID = 254"),
        block(
            "AccessPointTable",
            "# COMMDB_ID = 9\nAccessPointSelectionPolicy=0x0EFFFE00",
        ),
        block("TierTable", "DefaultAccessPoint=0x0E000900"),
        block(
            "GlobalSettings",
            "DefaultNetwork=33489408\nDefaultTier=0x11800100",
        ),
    ];
    let database = replace(&file.concat(), &[]);
    assert_eq!(
        database.globals().link("DefaultNetwork").unwrap().name(),
        "second"
    );
    let point = database
        .globals()
        .link("DefaultTier")
        .unwrap()
        .link("DefaultAccessPoint")
        .unwrap();
    assert_eq!(
        point.link_target("SelectionPolicy"),
        Some(("IAPPrioritySelectionPolicyTable", 254))
    );

    let (appended, _) = import(&database, &file.concat(), Mode::Append);
    assert_eq!(appended.globals().uint("DefaultNetwork"), Some(4));
}

#[test]
fn an_element_id_of_another_table_or_of_no_record_stays_as_written() {
    for number in [0x0200_0100, 0x0180_0200] {
        let file =
            block("GlobalSettings", &format!("DefaultNetwork={number}")) + &block("Network", "");
        let database = replace(
            &(file + &block("Location", "")),
            &["3: GlobalSettings 1: DefaultNetwork links to"],
        );
        assert_eq!(database.globals().uint("DefaultNetwork"), Some(number));
    }
}

#[test]
fn a_link_to_a_template_is_not_cleared_in_silence() {
    let file = block("GlobalSettings", "DefaultNetwork=Network.base")
        + "[Network]\nADD_TEMPLATE\nName=base\nEND_TEMPLATE";
    replace(
        &file,
        &["3: GlobalSettings 1: DefaultNetwork names a template"],
    );
}

#[test]
fn an_appended_link_to_nothing_does_not_come_to_lead_to_a_renumbered_record() {
    let file = block("VpnService", "HomeNetwork=2") + &block("Network", "Name=new");
    let (database, warnings) = import(&load(block("Network", "Name=old")), &file, Mode::Append);
    assert!(
        database
            .record("VpnService", 1)
            .unwrap()
            .link("HomeNetwork")
            .is_none()
    );
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].starts_with("3: "), "{warnings:?}");
    assert!(warnings[0].contains("Network 2"), "{warnings:?}");
}

#[test]
fn a_stray_or_wrapped_line_in_a_record_is_a_warning() {
    for line in [
        "hunter2",
        "SEND \"a=hunter2\"",
        "/* a note */",
        "=hunter2",
        "-----",
    ] {
        let file = block(
            "Network",
            &format!("Name=a\n{line}\nHostName=b\nFIELD_COUNT=2"),
        );
        let database = replace(&file, &["4: this is not Field=value"]);
        assert_eq!(
            database.record("Network", 1).unwrap().text("HostName"),
            Some("b")
        );
    }
}

#[test]
fn text_after_a_keyword_or_a_table_name_moves_no_record() {
    let file = "[Network]\nADD_SECTION for the yard\nName=a\nEND_ADD;\n\
                [Location] all sites\nADD_SECTION\nName=b\nEND_ADD.";
    let database = replace(
        file,
        &[
            "2: this is not Field",
            "5: this text is outside",
            "8: this text is outside",
        ],
    );
    assert_eq!(
        [names(&database, "Network"), names(&database, "Location")],
        [[(1, "a")], [(1, "b")]]
    );
}

#[test]
fn keywords_may_share_a_line_as_in_files_that_were_joined() {
    let file = "[Network] ADD_SECTION Name=a\nEND_ADD ADD_SECTION\nName=b\nEND_ADD\u{feff}\
                [Vendor]\nADD_SECTION\nEND_ADD=1\nEND_ADD";
    let database = replace(file, &["5: the table Vendor is unknown"]);
    assert_eq!(names(&database, "Network"), [(1, "a"), (2, "b")]);
    assert_eq!(
        database.record("Vendor", 1).unwrap().text("END_ADD"),
        Some("1")
    );
}

#[test]
fn doubled_keywords_make_no_record() {
    let file = block("Network", "ADD_SECTION\nName=a\nEND_ADD");
    let database = replace(
        &file,
        &["3: the record before this", "6: this ends no record"],
    );
    assert_eq!(names(&database, "Network"), [(1, "a")]);
}

#[test]
fn any_style_of_comment_may_follow_what_is_not_text() {
    let modem = "# COMMDB_ID = 4;spare\nRate=9600 // slow\nParity=ODD ; why\n\
                 Name=\"a\" // b\nDataInitString=AT;E0 // c";
    let file = block("ModemBearer", modem)
        + &block(
            "GlobalSettings",
            "ModemForDataAndFax=ModemBearer.4 // spare",
        );
    let database = replace(&file, &[]);
    let modem = database.globals().link("ModemForDataAndFax").unwrap();
    assert_eq!(modem.word("Rate"), Some("9600"));
    assert_eq!(modem.word("Parity"), Some("ODD"));
    assert_eq!(modem.name(), "a");
    assert_eq!(modem.text("DataInitString"), Some("AT;E0 // c"));
}

#[test]
fn misplaced_and_misnamed_xml_records_are_kept() {
    let file = r#"<!DOCTYPE CommDB:Config SYSTEM "CommDB.dtd"><CommDB:Config>
        <Network operation="add"><Name>a</Name></Network>
        <NetworkTable><Netwrok><Name>b</Name></Netwrok>
        <CommDB:Network id="last"><Name>c</Name></CommDB:Network></NetworkTable>
        </CommDB:Config>"#;
    let database = replace(
        file,
        &[
            "2: this record is outside",
            "3: this element is misnamed",
            "4: id is not",
        ],
    );
    assert_eq!(names(&database, "Network"), [(1, "a"), (2, "b"), (3, "c")]);
}
