//! Every Rust and C name in the tables of `docs/symbian.md` exists.
//!
//! In a C column, `_rest` shortens the name before it, and a bare name follows the prefix that the heading gives.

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

#[test]
fn the_guide_for_symbian_programmers_names_only_what_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut rust = HashSet::new();
    ["libcomms/src", "protocol/src", "mbuf/src"]
        .iter()
        .for_each(|folder| declared(&root.join(folder), &mut rust));
    let header = crate::header();
    let c: HashSet<_> = header
        .lines()
        .filter_map(|line| line.split("//").next())
        .flat_map(words)
        .collect();

    let guide = std::fs::read_to_string(root.join("docs/symbian.md")).unwrap();
    let (mut unknown, mut checked) = (Vec::new(), 0);
    for table in guide
        .split("\n\n")
        .filter(|paragraph| paragraph.starts_with('|'))
    {
        let rows: Vec<Vec<_>> = table
            .lines()
            .map(|row| row.split('|').map(str::trim).collect())
            .collect();
        for (heading, cell) in rows[2..].iter().flat_map(|row| rows[0].iter().zip(row)) {
            let (prefix, mut whole) = (names(heading).next().unwrap_or_default(), "");
            let mut exists = |name| match words(heading).next() {
                _ if cell.starts_with("None") => true,
                Some("Rust") => rust.contains(name),
                Some("C") if str::starts_with(name, '_') => whole
                    .match_indices('_')
                    .any(|(at, _)| c.contains(format!("{}{name}", &whole[..at]).as_str())),
                Some("C") if name.to_lowercase().starts_with("comms_") => {
                    whole = name;
                    c.contains(name)
                }
                Some("C") => c.contains(format!("{prefix}{name}").as_str()),
                _ => true,
            };
            unknown.extend(
                names(cell)
                    .inspect(|_| checked += 1)
                    .filter(|name| !exists(name)),
            );
        }
    }
    assert!(
        unknown.is_empty() && checked > 500,
        "of {checked} names, these do not exist: {unknown:?}"
    );
}
