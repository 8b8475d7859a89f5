//! Files, and parts of files, that are written from the code.

mod protocol;

use std::path::Path;

pub fn upper_snake(name: &str) -> String {
    let separator =
        |(index, c): (usize, char)| (index > 0 && c.is_ascii_uppercase()).then_some('_');
    name.char_indices()
        .flat_map(|pair| {
            separator(pair)
                .into_iter()
                .chain([pair.1.to_ascii_uppercase()])
        })
        .collect()
}

/// Checks a file of the source tree against what `generate` makes of it, or with `UPDATE` set,
/// writes that.
pub fn check(file: &str, generate: impl FnOnce(&str) -> String) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file);
    let present = std::fs::read_to_string(&path).unwrap();
    let wanted = generate(&present);
    if std::env::var_os("UPDATE").is_some() {
        return std::fs::write(path, wanted).unwrap();
    }
    assert!(
        present == wanted,
        "{file} is out of date: run UPDATE=1 cargo test --workspace --test header, and review it"
    );
}

fn check_between(file: &str, start: &str, end: &str, text: &str) {
    check(file, |present| {
        let (before, rest) = present.split_once(start).expect(start);
        format!(
            "{before}{start}{text}{end}{}",
            rest.split_once(end).expect(end).1
        )
    });
}
