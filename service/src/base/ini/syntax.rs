//! The syntax of one file: headings, `Key = value` lines, comments and quotes.

use std::borrow::Cow;
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use comms_protocol::text::printable;
use comms_protocol::{Error, Result, error};

use super::setting::Setting;

// Each setting keeps a copy of its section's title, so both parts of a title are limited.
const MAX_KIND_BYTES: usize = 64;
/// Enough for the 50 characters of an access point's name in any script.
const MAX_NAME_BYTES: usize = 200;
/// How much of a line that cannot be understood is shown in the error.
const SHOWN_CHARACTERS: usize = 60;

/// A section's heading: `[Global]`, or a kind and a name, as in `[IAP wired]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Section {
    /// `file:line` of the heading.
    pub place: String,
    /// The kind and the name together, as [`Ini::take`](super::Ini::take) wants them.
    pub title: String,
    /// What follows the kind. It is empty in a section such as `[Global]`.
    pub name: String,
}

impl Section {
    pub(super) fn new(place: &str, kind: &str, name: &str) -> Self {
        let title = if name.is_empty() {
            kind.to_owned()
        } else {
            format!("{kind} {name}")
        };
        Self {
            place: place.to_owned(),
            title,
            name: name.to_owned(),
        }
    }

    pub(super) fn kind(&self) -> &str {
        split_title(&self.title).0
    }

    /// An error that names the file, line and section.
    pub fn error(&self, cause: impl Display) -> Error {
        error!(
            Argument,
            "{}: [{}]: {}",
            self.place,
            printable(&self.title),
            printable(&cause.to_string())
        )
    }
}

/// A title's kind and name.
pub(super) fn split_title(title: &str) -> (&str, &str) {
    title.split_once(char::is_whitespace).unwrap_or((title, ""))
}

/// Gives each heading of a file with the settings below it. Lines before the first heading belong
/// to `[Global]`.
pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<(Section, Vec<Setting>)>> {
    let file: Arc<Path> = path.into();
    let file_name = printable(&path.to_string_lossy()).into_owned();
    let mut sections = Vec::new();
    let mut section = Section::new(&format!("{file_name}:1"), "Global", "");
    let mut settings = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let place = format!("{file_name}:{}", index + 1);
        let mut rest = line.trim();
        if let Some(after_bracket) = rest.strip_prefix('[') {
            let (next, after_heading) = parse_heading(&place, after_bracket)?;
            sections.push((section, std::mem::take(&mut settings)));
            section = next;
            rest = after_heading;
        }
        rest = strip_comment(rest, &section).trim();
        while !rest.is_empty() {
            let (key, after_key) = parse_key(&place, rest)?;
            let (value, after_value) = after_key.split_at(value_length(&key, after_key));
            settings.push(Setting {
                place: place.clone(),
                section: section.title.clone(),
                key,
                value: unquote(value.trim()),
                file: Arc::clone(&file),
            });
            rest = after_value;
        }
    }
    sections.push((section, settings));
    Ok(sections)
}

/// Parses what follows `[`, and gives the rest of the line too.
fn parse_heading<'a>(place: &str, text: &'a str) -> Result<(Section, &'a str)> {
    let mut quoted = false;
    let end = text.find(|character| {
        quoted ^= character == '"';
        character == ']' && !quoted
    });
    let Some(end) = end else {
        return Err(error!(
            Argument,
            "{place}: the section name has no closing ]"
        ));
    };
    let (kind, name) = split_title(text[..end].trim());
    let name = unquote(name.trim());
    for (part, limit) in [(kind, MAX_KIND_BYTES), (&name, MAX_NAME_BYTES)] {
        if part.len() > limit {
            return Err(error!(
                Argument,
                "{place}: a section's name has at most {limit} bytes"
            ));
        }
    }
    Ok((Section::new(place, kind, name.trim()), &text[end + 1..]))
}

/// Gives the key without spaces, and what follows the equals sign.
fn parse_key<'a>(place: &str, text: &'a str) -> Result<(String, &'a str)> {
    match text.split_once('=') {
        Some((key, rest)) if !key.is_empty() => Ok((key.split_whitespace().collect(), rest)),
        _ => {
            let shown: String = text.chars().take(SHOWN_CHARACTERS).collect();
            Err(error!(
                Argument,
                "{place}: expected Key = value, found \"{}\"",
                printable(&shown)
            ))
        }
    }
}

/// A value runs to the end of its line, but Symbian's own examples put several pond settings on
/// one line.
fn value_length(key: &str, rest_of_line: &str) -> usize {
    if starts_with(key, "MBuf") {
        for (at, _) in rest_of_line.char_indices() {
            if starts_with(&rest_of_line[at..], "MBuf") {
                return at;
            }
        }
    }
    rest_of_line.len()
}

/// Whether `text` starts with `prefix` in any letter case.
pub(super) fn starts_with(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Outside quotes, `#`, `;` and `//` start a comment at the start of a word.
///
/// Symbian lets `#` do so inside a word too. That holds only in sections with no name, since the
/// others have values such as the dial string `*99#`.
fn strip_comment<'a>(line: &'a str, section: &Section) -> &'a str {
    let mut quoted = false;
    let mut at_word_start = true;
    for (at, character) in line.char_indices() {
        quoted ^= character == '"';
        let starts_comment = match character {
            '#' => at_word_start || section.name.is_empty(),
            ';' => at_word_start,
            _ => at_word_start && line[at..].starts_with("//"),
        };
        if starts_comment && !quoted {
            return &line[..at];
        }
        at_word_start = character.is_whitespace();
    }
    line
}

/// Removes the double quotes around a text. Between them, two quotes stand for one.
fn unquote(text: &str) -> String {
    let inner = text.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    match inner {
        Some(inner) => inner.replace("\"\"", "\""),
        None => text.to_owned(),
    }
}

/// Spells a value or a section's name so that it is read back unchanged.
pub(super) fn quote(text: &str) -> Cow<'_, str> {
    let has_comment = text.split_whitespace().any(|word| word.starts_with("//"));
    if text.is_empty() || text != text.trim() || has_comment || text.contains(['"', '#', ';', ']'])
    {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text.into()
    }
}
