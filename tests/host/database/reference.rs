//! The reference pages that are made from the schema and from the table of settings.

use comms_testkit::{comms, source_path, succeed};
use commsdat::iap::{KEYS, Key, Syntax};

const SETTINGS_HEAD: &str = "\
# Access point settings

This page lists every setting of an [access point](glossary.md#access-point). Each one is both a
flag of `comms iap add` and `comms iap set`, and a key of an `[IAP name]` section in the
configuration file. For example, `--probe-interval 2` and `ProbeInterval = 2` mean the same.

[Access points](access-points.md) shows how to use them. This page is generated from the same table
as the commands' help.
";

#[track_caller]
fn assert_up_to_date(file: &str, page: &str) {
    let path = source_path(file);
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&path, page).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == page,
        "{file} is out of date: run UPDATE=1 cargo test --workspace --test host database::reference"
    );
}

#[test]
fn the_reference_page_matches_the_schema() {
    let page = succeed(comms().args(["--embedded", "db", "schema", "--markdown"]));
    assert_up_to_date("docs/database-schema.md", &page);
}

fn value_column(key: &Key) -> String {
    match key.syntax {
        Syntax::Switch | Syntax::YesNo => "`yes` or `no`".to_owned(),
        Syntax::Words(words) => {
            let words: Vec<_> = words.iter().map(|(word, _)| format!("`{word}`")).collect();
            words.join(", ")
        }
        Syntax::List(_) => format!("A list of `{}`", key.value_name),
        _ => format!("`{}`", key.value_name),
    }
}

#[test]
fn the_settings_page_matches_the_table_of_keys() {
    let mut page = SETTINGS_HEAD.to_owned();
    for group in KEYS.chunk_by(|one, next| one.heading == next.heading) {
        page += &format!(
            "\n## {}\n\n",
            group[0].heading.unwrap_or("Every access point")
        );
        page += "| Flag | Key | Value | Meaning |\n|---|---|---|---|\n";
        for key in group {
            page += &format!(
                "| `--{}` | `{}` | {} | {} |\n",
                key.name,
                key.file_name(),
                value_column(key),
                key.help
            );
        }
    }
    assert_up_to_date("docs/access-point-settings.md", &page);
}
