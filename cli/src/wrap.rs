//! Keeps the lines of `status` and `doctor` within a serial console's 80 columns.

use crate::table::{WIDTH, width};

const SECTION_INDENT: &str = "  ";
/// How much further a line's continuations are indented than the line itself.
const HANGING_INDENT: usize = 4;
/// Where a line may be broken, the best place first.
const SEPARATORS: [&str; 4] = ["; ", ", ", "  ", " "];

/// The body of a section, set in from its heading and wrapped.
pub fn indented(body: &str) -> String {
    // A table fits itself to the whole width, and its rows must not be broken for an indent.
    let widest = body.lines().map(width).max().unwrap_or(0);
    let only_just_fits = widest <= WIDTH && widest + SECTION_INDENT.len() > WIDTH;
    let indent = if only_just_fits { "" } else { SECTION_INDENT };
    let mut text = String::new();
    for line in body.lines() {
        text += &format!("{indent}{line}\n");
    }
    wrap(&text)
}

/// Breaks each line that is too long. A word is never broken, so a very long path still sticks out.
pub fn wrap(text: &str) -> String {
    let mut wrapped = String::new();
    for line in text.lines() {
        let mut rest = line.trim_start();
        let first_indent = line.len() - rest.len();
        let mut indent = first_indent;
        loop {
            let (head, tail) = split(rest, WIDTH.saturating_sub(indent));
            wrapped += &format!("{:indent$}{head}\n", "");
            if tail.is_empty() {
                break;
            }
            rest = tail;
            indent = first_indent + HANGING_INDENT;
        }
    }
    wrapped
}

/// Returns what goes on this line, and what is left for the next.
fn split(text: &str, room: usize) -> (&str, &str) {
    let Some((overflow, character)) = text.char_indices().nth(room) else {
        return (text, "");
    };
    // A space just beyond the last column is as good a place as any.
    let fitting = &text[..overflow + character.len_utf8()];
    let within = SEPARATORS.iter().find_map(|separator| {
        let position = fitting.rfind(separator)? + separator.len();
        // A break near the start would leave the next line almost as long.
        (position > overflow / 3).then_some(position)
    });
    let beyond = || {
        text[overflow..]
            .find(' ')
            .map(|position| overflow + position)
    };
    let (head, tail) = text.split_at(within.or_else(beyond).unwrap_or(text.len()));
    (head.trim_end(), tail.trim_start())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_lines_are_left_alone() {
        let text = format!("  a  b\n\n{}\n", "é".repeat(WIDTH));
        assert_eq!(wrap(&text), text);
    }

    #[test]
    fn a_long_line_is_broken_between_its_items_and_indented() {
        let item = "one two three four five six seven";
        assert_eq!(
            wrap(&format!("  {item}; {item}; {item}")),
            format!("  {item}; {item};\n      {item}\n")
        );
    }

    #[test]
    fn a_section_is_indented_unless_that_would_break_its_rows() {
        assert_eq!(indented("a\nb\n"), "  a\n  b\n");
        let row = format!("{}\n", "cell ".repeat(WIDTH / 5).trim_end());
        assert_eq!(indented(&row), row);
    }

    #[test]
    fn a_word_is_never_broken() {
        let path = "é".repeat(WIDTH + 5);
        assert_eq!(wrap(&format!("{path} x")), format!("{path}\n    x\n"));
    }
}
