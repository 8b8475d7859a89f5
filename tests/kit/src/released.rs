//! The lists in `tests/released`, which say what users' programs and scripts rely on.
//!
//! A list has one fact on each line, and can only be added to.

use std::collections::BTreeSet;
use std::fs;

use crate::source_path;

/// The facts in one of the lists.
pub fn read(list: &str) -> BTreeSet<String> {
    let text = fs::read_to_string(source_path("tests/released").join(list)).unwrap();
    text.lines().map(String::from).collect()
}

/// Checks that each listed fact is among `facts`, and that no new fact is missing from the list.
/// With `UPDATE` set, the new ones are added.
#[track_caller]
pub fn check(list: &str, facts: &BTreeSet<String>) {
    let released = read(list);
    let broken = lines(released.difference(facts));
    assert!(broken.is_empty(), "users rely on these:\n{broken}");

    if std::env::var_os("UPDATE").is_some() {
        fs::write(source_path("tests/released").join(list), lines(facts)).unwrap();
        return;
    }
    let new = lines(facts.difference(&released));
    assert!(
        new.is_empty(),
        "these are new; run this test with UPDATE=1 to record them:\n{new}"
    );
}

fn lines<'a>(facts: impl IntoIterator<Item = &'a String>) -> String {
    facts.into_iter().map(|fact| format!("{fact}\n")).collect()
}
