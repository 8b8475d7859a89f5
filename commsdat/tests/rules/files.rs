//! Importing and exporting CED files.

use comms_protocol::database::Format;
use commsdat::ced::{self, Mode};
use commsdat::{Database, ValueRef};

use crate::{APPEND, GATEWAY, assert_round_trips, dump, load};

pub fn import(base: &Database, file: &str, mode: Mode) -> (Database, Vec<String>) {
    let (database, report) = ced::import(base, file.as_bytes(), mode).unwrap();
    (
        database,
        report
            .warnings
            .iter()
            .map(|warning| format!("{}: {}", warning.line, warning.message))
            .collect(),
    )
}

pub fn block(table: &str, lines: &str) -> String {
    format!("[{table}]\nADD_SECTION\n{lines}\nEND_ADD\n")
}

#[test]
fn a_clean_file_keeps_its_ids_links_and_unknown_table() {
    let (database, warnings) = import(&Database::new(), GATEWAY, Mode::Replace);
    assert!(
        matches!(&warnings[..], [only] if only.contains("TelemetryTable is unknown")),
        "{warnings:?}"
    );
    let iap = database.record("IAP", 5).unwrap();
    assert_eq!(
        iap.link("IAPBearer").unwrap().text("ModemInitString"),
        Some("AT&F<1>")
    );
    assert_eq!(iap.link("Location").unwrap().name(), "Depot");
    let script = "CHARMAP [ISO-8859-1]\nSEND \"hello\"+<13>\nEXIT\n";
    assert_eq!(
        iap.link("IAPService").unwrap().text("LoginScript"),
        Some(script)
    );
    assert_eq!(
        database.record("telemetry", 1).unwrap().text("interval"),
        Some("90")
    );
    assert_eq!(database.check().problems, [""; 0]);
    assert_round_trips(&database);
    assert_round_trips(&Database::new());
    assert_round_trips(&load(block("Information", "Author=x")));
}

#[test]
fn files_as_people_save_them_read_alike() {
    let xml = ced::export(&load(GATEWAY), Format::Xml, true).text;
    let relaxed = GATEWAY
        .replace("\tName=", "  NAME = ")
        .replace('\n', " \t\n")
        .replace("ADD_SECTION", "add_section");
    let relaxed = relaxed
        .replace("[IAP]", " [ iap ] # access")
        .replace("=TRUE", "=true")
        .replace("=LANS", "=lans");
    let relaxed_xml = xml
        .replace("<Name>", "<name>\n ")
        .replace("operation=\"add\"", "Operation='Add'");
    for text in [GATEWAY, &relaxed, &xml, &relaxed_xml] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let forms: [Vec<u8>; 4] = [
            windows.bytes().collect(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(|c| c as u8).collect(),
        ];
        for form in forms {
            assert_eq!(dump(&load(form)), dump(&load(GATEWAY)));
        }
    }
}

#[test]
fn what_is_odd_is_kept_with_a_warning_on_its_line() {
    for (table, lines, field, kept, warning) in [
        (
            "Network",
            "Name=a\nFIELD_COUNT=2",
            "Name",
            "a",
            "4: FIELD_COUNT is 2, but there are 1",
        ),
        (
            "Network",
            "Name=a\nname=b",
            "Name",
            "a",
            "4: name is given again",
        ),
        (
            "Network",
            "HostNmae=a",
            "HostNmae",
            "a",
            "3: Network has no field HostNmae, so it is only stored; did you",
        ),
        (
            "Network",
            r"Name=C:\data",
            "Name",
            r"C:\data",
            "3: Name has a \\",
        ),
        (
            "Network",
            "Name=\"a\" b",
            "Name",
            "\"a\" b",
            "3: Name goes on after",
        ),
        (
            "Network",
            &format!("Name=\nHostName={}", "h".repeat(256)),
            "HostName",
            &"h".repeat(256),
            "4: Network 1: Host",
        ),
        (
            "Location",
            "Mobile=MAYBE",
            "Mobile",
            "MAYBE",
            "3: Location 1: Mobile must be TRUE or FALSE",
        ),
        (
            "ConnectionPreferences",
            "IAP=7",
            "IAP",
            "7",
            "3: ConnectionPreferences 1: IAP links to IAP 7, which does not",
        ),
        (
            "TierTable",
            "DefaultAccessPoint=Link.AccessPointTable.9",
            "DefaultAccessPoint",
            "Link.AccessPointTable.9",
            "3: ",
        ),
    ] {
        let (database, warnings) = import(&Database::new(), &block(table, lines), Mode::Replace);
        assert!(
            matches!(&warnings[..], [only] if only.starts_with(warning)),
            "{lines}: {warnings:?}"
        );
        assert_eq!(
            database.record(table, 1).unwrap().formatted(field).unwrap(),
            kept
        );
        assert_round_trips(&database);
    }
}

#[test]
fn repeated_ids_sections_and_templates_lose_no_record() {
    let template = "[Network]\nADD_TEMPLATE\nName=t\nEND_TEMPLATE\n";
    let file = [
        &block("Network", "# COMMDB_ID = 2"),
        &block("network", "#COMMDB_ID=2"),
        template,
        template,
    ]
    .concat();
    let (database, warnings) = import(&Database::new(), &file, Mode::Replace);
    let records: Vec<_> = database
        .records("Network")
        .map(|record| (record.id(), record.is_hidden()))
        .collect();
    assert_eq!(records, [(2, false), (3, false), (4, true)]);
    assert!(
        warnings[0].starts_with("6: the id 2 is taken"),
        "{warnings:?}"
    );
    assert!(
        warnings[1].contains("already has a template"),
        "{warnings:?}"
    );
}

#[test]
fn comments_follow_numbers_but_are_part_of_text() {
    let file = block(
        "ModemBearer",
        "Rate=9600 # slow\nIspInitString=*99#\n# PortName=old\nFaxInitString=\"\"",
    );
    let (database, warnings) = import(&Database::new(), &file, Mode::Replace);
    let modem = database.record("ModemBearer", 1).unwrap();
    assert_eq!(modem.word("Rate"), Some("9600"));
    assert_eq!(modem.text("IspInitString"), Some("*99#"));
    assert_eq!(modem.get("PortName"), None);
    assert_eq!(modem.get("FaxInitString"), None);
    assert_eq!(warnings.len(), 0);
}

#[test]
fn a_bare_tag_finds_a_tier() {
    let database = load(block("TierTable", "Id=0x800") + &block("AccessPointTable", "Tier=2048"));
    assert_eq!(
        database.record("AccessPoint", 1).unwrap().get("Tier"),
        Some(ValueRef::Uint(1))
    );
}

#[test]
fn what_cannot_be_understood_is_refused_with_the_cause() {
    let many_fields: String = (0..513).map(|number| format!("F{number}=1\n")).collect();
    for (file, cause) in [
        ("", "not a CED file"),
        ("# only a comment\n", "not a CED file"),
        ("[Global]\nMBufPoolSize=1,2\n", "not a CED file"),
        ("[Network]\nDHCP=yes\n", "not a CED file"),
        ("<html><body/></html>", "not a CED file"),
        ("<Config><option>1</option></Config>", "not a CED file"),
        ("\x7fELF\0\0\x01", "not a text file"),
        ("ADD_SECTION\nEND_ADD", "line 1: a record comes before"),
        ("[IAP]\nADD_SECTION\nName=a", "line 2: the file ends inside"),
        ("[IAP]\nSET_SECTION\nEND_SET", "line 2: SET_SECTION"),
        (&block("IAP", "my password"), "line 3: expected Field=value"),
        (&block("IAP", "<a>=1"), "line 3: expected Field=value"),
        (
            &block("IAP", "Name=a\n[Network"),
            "line 4: the table's name lacks",
        ),
        (
            "[IAP]\nADD_SECTION\nName=a\nFIELD_COUNT=1\nEND_A",
            "line 2: the file ends inside",
        ),
        ("[Network] is down\n", "not a CED file"),
        (&block("IAP", &many_fields), "more than 512 fields"),
        (
            &block("IAP", &format!("Name={}", "n".repeat(65_537))),
            "more than 65536 characters",
        ),
        (
            &APPEND[..APPEND.find("</IAP>").unwrap()],
            "the file ends inside <IAP>",
        ),
        (
            &APPEND.replace("</Name>", "</Nome>"),
            "line 7: expected </Name>",
        ),
        (&APPEND.replace("&amp;", "&mine;"), "line 8: this entity"),
        (
            &APPEND.replace("\"add\"", "\"delete\""),
            "line 6: a record's operation",
        ),
    ] {
        let error = ced::import(&Database::new(), file.as_bytes(), Mode::Replace).unwrap_err();
        assert!(error.message().contains(cause), "{file}: {error}");
        assert!(!error.message().contains("password"), "{file}: {error}");
    }
}

#[test]
fn appended_links_lead_to_the_file_first_and_then_the_database() {
    let (database, warnings) = import(&load(GATEWAY), APPEND, Mode::Append);
    assert_eq!(warnings, [""; 0]);
    let iap = database.named("IAP", "roaming").unwrap();
    let targets =
        ["IAPService", "IAPBearer", "Location"].map(|field| iap.link_target(field).unwrap());
    assert_eq!(iap.id(), 7);
    assert_eq!(
        targets,
        [("OutgoingGPRS", 2), ("ModemBearer", 1), ("Location", 1)]
    );
    assert_eq!(
        database
            .record("Proxies", 2)
            .unwrap()
            .link("ISP")
            .unwrap()
            .text("APN"),
        Some("roam.example")
    );
    assert_round_trips(&database);
}

#[test]
fn appending_keeps_what_both_templates_mean_and_one_global_record() {
    let file =
        "[ModemBearer]\nADD_TEMPLATE\nRate=300\nEND_TEMPLATE\nADD_SECTION\nName=old\nEND_ADD\n";
    let file = file.to_owned() + &block("GlobalSettings", "ConnectionAttempts=4");
    let (database, warnings) = import(&load(GATEWAY), &file, Mode::Append);
    let rate = |id| {
        database
            .record("ModemBearer", id)
            .unwrap()
            .word("Rate")
            .unwrap()
    };
    assert_eq!(rate(1), "115200");
    assert_eq!(rate(301), "300");
    assert_eq!(warnings.len(), 2);
    let globals = database.globals();
    assert_eq!(globals.uint("ConnectionAttempts"), Some(4));
    assert_eq!(globals.uint("RedialAttempts"), Some(3));
}

#[test]
fn an_export_without_secrets_does_not_erase_them_when_imported_again() {
    let database = load(GATEWAY);
    for format in [Format::Cfg, Format::Xml] {
        let export = ced::export(&database, format, false);
        assert_eq!(export.secrets_left_out, 4);
        assert!(
            ["2468", "1357", "-secret"]
                .iter()
                .all(|secret| !export.text.contains(secret))
        );
        assert_eq!(
            dump(&import(&database, &export.text, Mode::Replace).0),
            dump(&database)
        );
        let renamed = import(
            &database,
            &export.text.replace("LTE module", "other"),
            Mode::Replace,
        )
        .0;
        assert_eq!(
            renamed.record("ModemBearer", 1).unwrap().get("SimPin"),
            None
        );
    }
}
