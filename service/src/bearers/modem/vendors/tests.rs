//! The built-in table, and users' changes to it.

use std::path::Path;

use super::pattern::Pattern;
use super::{AddressSource, BUILT_IN, Mode, Quirks, Table, Traits};
use crate::bearers::modem::at::{Template, Values};

fn named<'a>(maker: &'a str, model: &'a str) -> Traits<'a> {
    Traits {
        maker,
        model,
        ..Traits::default()
    }
}

fn on_usb(id: &str, mode: Mode) -> Traits<'static> {
    Traits {
        usb_id: Some(id.parse().unwrap()),
        mode,
        ..Traits::default()
    }
}

fn shown(templates: &[Template]) -> Vec<String> {
    let fill = |template: &Template| template.fill(&Values::for_context(3)).to_string();
    templates.iter().map(fill).collect()
}

#[test]
fn patterns_ignore_case_and_spaces() {
    let pattern = Pattern::new("^NDISSTAT:0,*IPV4*");
    assert!(pattern.matches("^ndisstat: 0,36,,\"IPV4\""));
    assert!(!pattern.matches("^NDISSTAT: 0,36,,\"IPV6\""));
    assert!(!pattern.matches("^NDISSTAT: 1,,,\"IPV4\""));
    assert!(!Pattern::new("ab*ba").matches("aba"));
    assert!(!Pattern::new("RDY").matches("RDY2"));
}

#[test]
fn a_later_entry_replaces_and_clears_the_keys_of_an_earlier_one() {
    let table = Table::built_in();
    let general = table.quirks(&named("Fibocom", "NL668"));
    assert_eq!(shown(&general.start), ["AT+GTRNDIS=1,3"]);
    let special = table.quirks(&named("Fibocom Wireless", "FM350-GL"));
    assert_eq!(special.entries, ["fibocom", "fibocom-fm350"]);
    assert!(special.start.is_empty());
    assert_eq!(special.address, AddressSource::Module);
}

#[test]
fn the_ports_follow_the_usb_id_and_mode() {
    let ports = |id, mode| Table::built_in().quirks(&on_usb(id, mode)).at_ports;
    assert_eq!(ports("2c7c:0125", Mode::Ecm), [2, 3]);
    assert_eq!(ports("2c7c:0125", Mode::Rndis), [4, 5]);
    assert!(ports("0403:6001", Mode::Unknown).is_empty());
}

#[test]
fn a_users_file_adds_and_changes_entries_however_it_was_saved() {
    let text = "[Module acme]\nUsb = 1234:abcd\nAtPorts = 1\nStart = AT#GO={context}\n\
        [module TELIT]\nstop = AT#HALT\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [Vec<u8>; 3] = [
        text.into(),
        format!("\u{feff}{}", text.replace('\n', "  \r\n")).into(),
        utf16(&format!("\u{feff}{text}")),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for form in forms {
        std::fs::write(&file, form).unwrap();
        let table = Table::load(file.path()).unwrap();
        let added: Quirks = table.quirks(&on_usb("1234:ABCD", Mode::Ecm));
        assert_eq!(added.at_ports, [1]);
        assert_eq!(shown(&added.start), ["AT#GO=3"]);
        let changed = table.quirks(&named("Telit", "LE910"));
        assert_eq!(shown(&changed.start), ["AT#ECM=3,0"]);
        assert_eq!(shown(&changed.stop), ["AT#HALT"]);
    }
}

#[test]
fn a_mistake_names_its_line() {
    for (line, words) in [
        ("Usb = 12345:1", "not a USB id"),
        ("Mode = gobi", "not ecm"),
        ("Start = AT+X={cid}", "{cid}"),
        ("Address = static", "dhcp or module"),
        ("ActivateTimeout = 0", "from 1 to 600"),
        ("Strat = AT+X", "not a setting"),
    ] {
        let text = format!("[Module x]\nMaker = x\n{line}\n");
        let error = Table::with_user_entries(Path::new("mine.ini"), &text).unwrap_err();
        assert!(error.message().starts_with("mine.ini:3"), "{error}");
        assert!(error.message().contains(words), "{error}");
    }
    let error = Table::with_user_entries(Path::new("f"), "[Module x]\nAtPorts = 1").unwrap_err();
    assert!(error.message().contains("Usb, Maker or Model"), "{error}");
}

#[test]
fn no_entry_changes_a_stored_usb_mode() {
    for command in ["USBNET", "USBCFG", "CUSBPIDSWITCH", "GTUSBMODE", "SETPORT"] {
        assert!(
            !BUILT_IN.to_ascii_uppercase().contains(command),
            "{command}"
        );
    }
}

#[test]
fn the_manual_lists_every_entry() {
    let manual = std::fs::read_to_string(comms_testkit::source_path("docs/modules.md")).unwrap();
    for line in BUILT_IN.lines() {
        if let Some(name) = line.strip_prefix("[Module ") {
            let name = format!("`{}`", name.trim_end_matches(']'));
            assert!(manual.contains(&name), "{name}");
        }
    }
}
