//! The pages as a reader sees them, after groff has set them.

use std::fs;
use std::path::Path;
use std::process::Command;

use comms_testkit::source_path;

use super::{Args, command_line, full_name, page_name, prose, run, with_subcommands};

/// Sets a page for a terminal of 80 columns. Any warning of groff's fails the test.
fn typeset(page: &Path) -> String {
    let output = Command::new("groff")
        .args(["-man", "-ww", "-Tutf8", "-P-cbou"])
        .arg(page)
        .output()
        .unwrap();
    let warnings = String::from_utf8_lossy(&output.stderr);
    assert_eq!(warnings, "", "{}", page.display());
    String::from_utf8(output.stdout).unwrap()
}

/// The body of a section, which is all that is indented below its heading.
fn section(page: &str, heading: &str) -> String {
    let below = page.lines().skip_while(|line| *line != heading).skip(1);
    let body = below.take_while(|line| line.is_empty() || line.starts_with(' '));
    body.map(str::trim).collect::<Vec<_>>().join("\n")
}

fn write_pages(text: Option<&Path>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let args = Args {
        folder: folder.path().into(),
        text: text.map(Path::to_owned),
    };
    run(&args).unwrap();
    folder
}

#[test]
fn every_page_has_a_description_its_options_and_an_example() {
    let folder = write_pages(Some(&source_path("man/commands.md")));
    let root = command_line();
    for command in with_subcommands(&root) {
        let name = full_name(command);
        let page = typeset(&folder.path().join(format!("{}.1", page_name(name))));
        assert!(
            section(&page, "EXAMPLES").contains(name),
            "man/commands.md has no example of `{name}`"
        );
        assert!(
            section(&page, "DESCRIPTION").len() > super::summary(command).len(),
            "man/commands.md says no more of `{name}` than its help does"
        );
        let options = section(&page, "OPTIONS");
        for argument in command.get_arguments().filter(|it| !it.is_hide_set()) {
            assert!(
                options.contains(&argument.to_string()),
                "{name}: {argument}"
            );
        }
        for line in page.lines() {
            assert!(line.chars().count() <= 80, "{name}: too wide: {line}");
        }
    }
}

#[test]
fn without_the_text_a_page_still_has_the_help() {
    let folder = write_pages(None);
    let page = typeset(&folder.path().join("comms-serve.1"));
    assert!(section(&page, "SYNOPSIS").starts_with("comms serve [OPTIONS]"));
    assert!(section(&page, "DESCRIPTION").contains("$XDG_STATE_HOME"));
    assert!(section(&page, "OPTIONS").contains("--state-dir <DIR>"));
}

#[test]
fn an_example_is_shown_just_as_it_was_written() {
    let example = ".so other\n'a' \"b\" `c` \\fB --d ~ ^ é";
    let text = tempfile::NamedTempFile::new().unwrap();
    fs::write(&text, format!("## comms pond\n```sh\n{example}\n```\n")).unwrap();
    let folder = write_pages(Some(text.path()));
    let page = typeset(&folder.path().join("comms-pond.1"));
    assert_eq!(section(&page, "EXAMPLES").trim(), example);
}

#[test]
fn faulty_text_is_refused_with_its_line() {
    for (text, message) in [
        ("\n## pond", "line 2: there is no command `pond`"),
        ("## comms\n## comms", "line 2: `comms` is described twice"),
        ("## comms\n```sh\nls", "line 2: the example has no end"),
        ("## comms\n```sh\n```sh", "line 2: the example has no end"),
        ("Some other file", "no heading names a command"),
    ] {
        let error = prose::parse(text, &["comms"]).err().unwrap();
        assert!(error.message().starts_with(message), "{error}");
    }
}

#[test]
fn the_page_of_the_configuration_file_has_a_description_and_an_example() {
    let page = typeset(&source_path("man/c32start.ini.5"));
    assert!(section(&page, "DESCRIPTION").contains("comms config check"));
    assert!(section(&page, "EXAMPLES").contains("[IAP wired]"));
}
