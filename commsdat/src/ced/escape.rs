//! The backslash escapes that both forms of file use in values.

use std::borrow::Cow;
use std::fmt::Write;

/// Appends a value so that it stays on one line and survives the trimming and unquoting that
/// readers do.
pub(super) fn escape(text: &str, out: &mut String) {
    for (index, c) in text.char_indices() {
        let at_edge = index == 0 || index + c.len_utf8() == text.len();
        let unsafe_anywhere = c.is_control()
            || matches!(
                c,
                '\u{2028}'..='\u{202e}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
            );
        let would_be_trimmed = at_edge && c.is_whitespace();
        let would_open_quotes = index == 0 && c == '"';
        match c {
            '\n' => out.push_str("\\n"),
            '\t' => out.push_str("\\t"),
            '\\' | '[' | ']' => out.extend(['\\', c]),
            _ if unsafe_anywhere || would_be_trimmed || would_open_quotes => {
                // Writing to a String cannot fail.
                let _ = write!(out, "\\x{:04X}", u32::from(c));
            }
            _ => out.push(c),
        }
    }
}

/// Decodes a value. The flag is false if a backslash began no known escape, and so was kept.
pub(super) fn unescape(text: &str) -> (Cow<'_, str>, bool) {
    if !text.contains('\\') {
        return (text.into(), true);
    }
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    let mut understood = true;
    while let Some((plain, escaped)) = rest.split_once('\\') {
        let (c, used) = decode(escaped).unwrap_or(('\\', 0));
        understood &= used > 0;
        out.push_str(plain);
        out.push(c);
        rest = &escaped[used..];
    }
    ((out + rest).into(), understood)
}

/// The character that the text after a backslash stands for, and how many bytes say so.
fn decode(text: &str) -> Option<(char, usize)> {
    match text.chars().next()? {
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        c @ ('\\' | '[' | ']') => Some((c, 1)),
        'x' => decode_utf16(text),
        _ => None,
    }
}

/// As [`decode`], for `xHHHH` or the surrogate pair `xHHHH\xHHHH`. NUL is not allowed.
fn decode_utf16(text: &str) -> Option<(char, usize)> {
    const ONE_UNIT: usize = "xHHHH".len();
    const TWO_UNITS: usize = r"xHHHH\xHHHH".len();
    let first = code_unit(text)?;
    let second = text[ONE_UNIT..].strip_prefix('\\').and_then(code_unit);
    let character = char::decode_utf16(std::iter::once(first).chain(second))
        .next()?
        .ok()?;
    let length = if character.len_utf16() == 1 {
        ONE_UNIT
    } else {
        TWO_UNITS
    };
    (character != '\0').then_some((character, length))
}

/// The number in the `xHHHH` that `text` starts with.
fn code_unit(text: &str) -> Option<u16> {
    let digits = text.strip_prefix('x')?.get(..4)?;
    if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    u16::from_str_radix(digits, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_escapes_are_decoded_and_others_kept() {
        assert_eq!(
            unescape(r"a\[\n\x0041\xD83D\xDE00\\"),
            ("a[\nA😀\\".into(), true)
        );
        assert_eq!(
            unescape(r"C:\data\x00\xD83D\x0000\"),
            (r"C:\data\x00\xD83D\x0000\".into(), false)
        );
    }
}
