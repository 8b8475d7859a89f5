//! Every Rust and C name in the tables of `docs/symbian.md` exists.
//!
//! In a C column, `_rest` shortens the name before it, and a bare name follows the prefix that the
//! heading gives.

use std::collections::HashSet;
use std::path::Path;

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

/// The names in the code spans of a cell.
fn names(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('`').skip(1).step_by(2).flat_map(words)
}

/// Collects the public items, fields, variants and flags of the sources in a folder.
fn declared(folder: &Path, found: &mut HashSet<String>) {
    for path in folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            declared(&path, found);
            continue;
        }
        for line in std::fs::read_to_string(path)
            .unwrap()
            .lines()
            .map(str::trim)
        {
            if line.starts_with("pub ")
                || line.starts_with("const ")
                || line.starts_with(char::is_uppercase)
            {
                let keywords = ["pub", "const", "fn", "struct", "enum", "mod"];
                found.extend(
                    words(line)
                        .find(|word| !keywords.contains(word))
                        .map(String::from),
                );
            }
        }
    }
}

/// The names in a cell of a C column that the header lacks.
fn unknown_in_c<'a>(heading: &str, cell: &'a str, header: &HashSet<&str>) -> Vec<&'a str> {
    let prefix = names(heading).next().unwrap_or_default();
    let mut last_whole_name = "";
    let mut unknown = Vec::new();
    for name in names(cell) {
        let exists = if name.starts_with('_') {
            let mut stems = last_whole_name
                .match_indices('_')
                .map(|(at, _)| &last_whole_name[..at]);
            stems.any(|stem| header.contains(format!("{stem}{name}").as_str()))
        } else if name.to_lowercase().starts_with("comms_") {
            last_whole_name = name;
            header.contains(name)
        } else {
            header.contains(format!("{prefix}{name}").as_str())
        };
        if !exists {
            unknown.push(name);
        }
    }
    unknown
}

/// Each cell of each table, with the heading of its column.
fn cells(page: &str) -> Vec<(&str, &str)> {
    let mut cells = Vec::new();
    for table in page
        .split("\n\n")
        .filter(|paragraph| paragraph.starts_with('|'))
    {
        let rows: Vec<Vec<_>> = table
            .lines()
            .map(|row| row.split('|').map(str::trim).collect())
            .collect();
        // The second row is the rule under the headings.
        for row in &rows[2..] {
            cells.extend(rows[0].iter().copied().zip(row.iter().copied()));
        }
    }
    cells
}

#[test]
fn the_guide_for_symbian_programmers_names_only_what_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut rust = HashSet::new();
    for folder in ["libcomms/src", "protocol/src", "mbuf/src"] {
        declared(&root.join(folder), &mut rust);
    }
    let header = crate::header();
    let c: HashSet<_> = header
        .lines()
        .filter_map(|line| line.split("//").next())
        .flat_map(words)
        .collect();

    let guide = std::fs::read_to_string(root.join("docs/symbian.md")).unwrap();
    let mut unknown = Vec::new();
    let mut checked = 0;
    for (heading, cell) in cells(&guide) {
        checked += names(cell).count();
        match words(heading).next() {
            _ if cell.starts_with("None") => {}
            Some("Rust") => unknown.extend(names(cell).filter(|name| !rust.contains(*name))),
            Some("C") => unknown.extend(unknown_in_c(heading, cell, &c)),
            _ => {}
        }
    }
    assert!(unknown.is_empty(), "these do not exist: {unknown:?}");
    assert!(checked > 500, "only {checked} names were found");
}
