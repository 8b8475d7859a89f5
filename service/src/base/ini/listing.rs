//! Settings in their proper spelling, to print as a file or to compare with others.

use std::fmt;

use comms_protocol::text::printable;

use super::setting::same_key;
use super::syntax::{quote, split_title};

/// Sections and their settings, in the order in which they were added. It prints as a file, in
/// which a comment stands for each secret.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    sections: Vec<ListedSection>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct ListedSection {
    title: String,
    lines: Vec<Line>,
    comments: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Line {
    key: String,
    value: String,
    secret: bool,
}

impl Listing {
    /// Adds a setting to the section with this title, such as `IAP wired`.
    pub fn add(&mut self, title: &str, key: &str, value: &str) {
        self.add_line(title, key, value, false);
    }

    /// Adds a setting whose value is compared, but never shown.
    pub fn add_secret(&mut self, title: &str, key: &str, value: &str) {
        self.add_line(title, key, value, true);
    }

    /// Adds a remark at the end of a section.
    pub fn add_comment(&mut self, title: &str, comment: &str) {
        self.section_mut(title).comments.push(comment.to_owned());
    }

    /// Adds the sections of `other` that this listing does not have.
    pub fn append(&mut self, other: Self) {
        for section in other.sections {
            if self.section(&section.title).is_none() {
                self.sections.push(section);
            }
        }
    }

    fn add_line(&mut self, title: &str, key: &str, value: &str, secret: bool) {
        self.section_mut(title).lines.push(Line {
            key: key.to_owned(),
            value: value.to_owned(),
            secret,
        });
    }

    fn section(&self, title: &str) -> Option<&ListedSection> {
        self.sections
            .iter()
            .find(|section| section.title.eq_ignore_ascii_case(title))
    }

    fn section_mut(&mut self, title: &str) -> &mut ListedSection {
        let known = self
            .sections
            .iter()
            .rposition(|section| section.title.eq_ignore_ascii_case(title));
        let index = known.unwrap_or(self.sections.len());
        if known.is_none() {
            self.sections.push(ListedSection {
                title: title.to_owned(),
                lines: Vec::new(),
                comments: Vec::new(),
            });
        }
        &mut self.sections[index]
    }

    /// What differs in `newer`, a line for each key.
    pub fn changes_to(&self, newer: &Self) -> Vec<String> {
        let mut titles: Vec<&str> = newer.sections.iter().map(|it| it.title.as_str()).collect();
        for section in &self.sections {
            if newer.section(&section.title).is_none() {
                titles.push(&section.title);
            }
        }
        let mut changes = Vec::new();
        for title in titles {
            let old_lines = self.lines(title);
            let new_lines = newer.lines(title);
            let mut seen: Vec<&str> = Vec::new();
            for line in new_lines.iter().chain(old_lines) {
                if seen.iter().any(|key| same_key(key, &line.key)) {
                    continue;
                }
                seen.push(&line.key);
                if let Some(change) = describe_change(line, old_lines, new_lines) {
                    changes.push(printable(&format!("[{title}] {change}")).into_owned());
                }
            }
        }
        changes
    }

    /// Whether `other` has other settings in the section with this title.
    pub fn differs_in(&self, other: &Self, title: &str) -> bool {
        self.lines(title) != other.lines(title)
    }

    fn lines(&self, title: &str) -> &[Line] {
        self.section(title).map_or(&[], |section| &section.lines)
    }
}

/// Says how the key of `line` differs between two versions of a section, if it does.
fn describe_change(line: &Line, old_lines: &[Line], new_lines: &[Line]) -> Option<String> {
    let key = &line.key;
    let old = joined_values(old_lines, key);
    let new = joined_values(new_lines, key);
    if old == new {
        return None;
    }
    let shown = |value: String| {
        if line.secret {
            "(secret)".to_owned()
        } else {
            quote(&value).into_owned()
        }
    };
    match (old.map(shown), new.map(shown)) {
        (Some(old), Some(new)) => Some(format!("{key} = {new} (was {old})")),
        (None, Some(new)) => Some(format!("{key} = {new} (added)")),
        (Some(old), None) => Some(format!("{key} = {old} (removed)")),
        (None, None) => None,
    }
}

fn joined_values(lines: &[Line], key: &str) -> Option<String> {
    let values: Vec<&str> = lines
        .iter()
        .filter(|line| same_key(&line.key, key))
        .map(|line| line.value.as_str())
        .collect();
    (!values.is_empty()).then(|| values.join(", "))
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, section) in self.sections.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            match split_title(&printable(&section.title)) {
                (kind, "") => writeln!(f, "[{kind}]")?,
                (kind, name) => writeln!(f, "[{kind} {}]", quote(name))?,
            }
            for Line { key, value, secret } in &section.lines {
                if *secret {
                    writeln!(f, "# {key} is set, and is not shown.")?;
                } else {
                    writeln!(f, "{key} = {}", quote(&printable(value)))?;
                }
            }
            for comment in &section.comments {
                writeln!(f, "# {}", printable(comment))?;
            }
        }
        Ok(())
    }
}
