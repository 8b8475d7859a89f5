use comms_testkit::{comms, source_path, succeed};

#[test]
fn the_reference_page_matches_the_schema() {
    let page = succeed(comms().args(["--embedded", "db", "schema", "--markdown"]));
    let path = source_path("docs/database-schema.md");
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&path, &page).unwrap();
    }
    let stale = std::fs::read_to_string(path).unwrap() != page;
    assert!(
        !stale,
        "the page is out of date: run UPDATE=1 cargo test --workspace --test host database::reference"
    );
}
