//! Checks on the documents that are installed beside the program.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use comms_testkit::succeed;
use pulldown_cmark::{Event, Options, Parser, Tag};

/// The tests' own dependencies switch on features that link these into the binary under test.
const ONLY_IN_TEST_BUILDS: &[&str] = &["getrandom"];

/// The anchors are checked in the source. Here the question is whether each target was installed.
pub fn assert_the_manual_has_no_broken_link(prefix: &Path) {
    let manual = prefix.join("share/doc/comms");
    let pages = succeed(Command::new("find").arg(&manual).args(["-name", "*.md"]));
    let mut count = 0;
    for page in pages.lines().map(Path::new) {
        let text = fs::read_to_string(page).unwrap();
        for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            else {
                continue;
            };
            let file = dest_url.split('#').next().unwrap();
            if !file.is_empty() && !file.contains("://") {
                count += 1;
                assert!(
                    page.with_file_name(file).exists(),
                    "{} links to {file}, which the Makefile does not install",
                    page.display()
                );
            }
        }
    }
    assert!(count > 100, "only {count} links were found");
}

/// Compares the notices, which come from Cargo, with what is really in the binaries.
pub fn assert_all_linked_code_has_a_notice(prefix: &Path) {
    let notices = fs::read_to_string(prefix.join("share/doc/comms/THIRD-PARTY-LICENCES")).unwrap();
    let (standard_library, _) = notices.split_once("\nLicence: ").unwrap();
    let is_in_standard_library = |name: &str| {
        let mut words = standard_library.split([' ', ',', '\n']);
        words.any(|word| word == name.replace('-', "_"))
    };

    let mut in_program = crates_named_in(&prefix.join("bin/comms"));
    in_program.retain(|(name, _)| !ONLY_IN_TEST_BUILDS.contains(&name.as_str()));
    assert!(in_program.len() > 10, "only found {in_program:?}");
    for (name, version) in in_program {
        let heading = format!("\n{name} {version}, in comms");
        assert!(notices.contains(&heading), "comms has {name} {version}");
    }

    let in_library = crates_of_archive(&prefix.join("lib/libcomms.a"));
    assert!(in_library.len() > 5, "only found {in_library:?}");
    for name in in_library {
        let is_its_heading = |line: &str| {
            line.replace('-', "_").starts_with(&format!("{name} ")) && line.ends_with(" libcomms")
        };
        assert!(
            notices.lines().any(is_its_heading) || is_in_standard_library(&name),
            "libcomms has {name}"
        );
    }

    assert!(notices.contains("The OpenLDAP Public License"));
    assert!(notices.contains("Mozilla Public License"));
    for not_shipped in ["proptest", "cbindgen", "clap_derive", "syn", "cc"] {
        let heading = format!("=\n{not_shipped} ");
        assert!(!notices.contains(&heading), "{not_shipped} is not shipped");
    }
}

/// The name and version of each crate whose source a binary names in its panic messages or its
/// line tables.
fn crates_named_in(binary: &Path) -> BTreeSet<(String, String)> {
    let pattern = r"/registry/src/[^/]+/\K[\w-]+-\d+\.\d+\.\d+(?=/)";
    let found = succeed(Command::new("grep").args(["-aoP", pattern]).arg(binary));
    let folders = found.lines().map(|folder| folder.rsplit_once('-').unwrap());
    folders
        .map(|(name, version)| (name.to_owned(), version.to_owned()))
        .collect()
}

/// The crates from elsewhere that have an object file in a static library.
fn crates_of_archive(archive: &Path) -> BTreeSet<String> {
    let members = succeed(Command::new("ar").arg("t").arg(archive));
    let rust_objects = members.lines().filter(|name| name.ends_with(".rcgu.o"));
    rust_objects
        .filter_map(|member| member.split_once('-'))
        .map(|(name, _)| name.to_owned())
        // The `rustc_std_workspace` crates have no code of their own.
        .filter(|name| !name.starts_with("comms") && !name.starts_with("rustc_std_workspace"))
        .collect()
}
