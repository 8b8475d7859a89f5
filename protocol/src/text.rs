//! Text from files as people save them, and text from strangers made safe to show.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use crate::{Context, Result, error};

/// Reads a text file of at most `limit` bytes with [`decode`]. Errors name the file.
pub fn read_file(path: &Path, limit: usize) -> Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        std::fs::File::open(path)?
            .take(limit as u64 + 1)
            .read_to_end(&mut bytes)?;
        if bytes.len() > limit {
            return Err(error!(
                TooBig,
                "the file is larger than the limit of {limit} bytes"
            ));
        }
        decode(&bytes)
    };
    read().context(path.display())
}

/// Decodes UTF-8, UTF-16 or UTF-32 (with or without a byte-order mark) or else Latin-1, and makes
/// every line end `\n`.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(bad) if bytes.starts_with(b"\xef\xbb\xbf") => {
                return Err(error!(
                    Corrupt,
                    "the text is marked as UTF-8, but byte {} is not",
                    bad.valid_up_to()
                ));
            }
            // One byte from another editor must not garble the rest.
            Err(_) => utf8_or_latin1(bytes),
        },
    };
    let unmarked = text.trim_start_matches('\u{feff}');
    if has_lost_its_end(unmarked) {
        return Err(error!(
            Corrupt,
            "the file is damaged: it is filled with zero bytes, as after a power cut"
        ));
    }
    // DOS editors end a file with Ctrl-Z.
    let body = unmarked.trim_end_matches(['\u{1a}', '\0']);
    if body.contains('\0') {
        return Err(error!(
            Corrupt,
            "this is not a text file: it holds NUL bytes"
        ));
    }
    Ok(if body.len() == text.len() && !body.contains('\r') {
        text
    } else {
        unix_line_ends(body)
    })
}

/// A power cut can leave a file with its new length, and zeros where its blocks were not written.
/// One zero at the end is only the terminator that a careless C program wrote.
fn has_lost_its_end(text: &str) -> bool {
    text == "\0" || text.ends_with("\0\0")
}

fn utf8_or_latin1(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text
}

fn unix_line_ends(text: &str) -> String {
    text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (units, rest) = bytes.as_chunks();
    let text: Result<String, _> =
        char::decode_utf16(units.iter().map(|&pair| unit(pair))).collect();
    text.ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| error!(Corrupt, "the text starts as UTF-16 but is damaged"))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = units
        .iter()
        .map(|&quad| char::from_u32(unit(quad)))
        .collect();
    text.filter(|_| rest.is_empty())
        .ok_or_else(|| error!(Corrupt, "the text starts as UTF-32 but is damaged"))
}

/// Escapes the characters that could start a line, drive a terminal or reorder what is shown.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) {
            safe.extend(c.escape_default())
        } else {
            safe.push(c)
        }
    }
    safe.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_reads_alike() {
        let clean = "[Global]\nName=Café\n";
        let windows = clean.replace('\n', "\r\n");
        for marked in [windows.clone(), format!("\u{feff}{windows}")] {
            let forms: [Vec<u8>; 4] = [
                marked.bytes().collect(),
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                marked
                    .chars()
                    .flat_map(|c| u32::from(c).to_le_bytes())
                    .collect(),
            ];
            for form in forms {
                assert_eq!(decode(&form).unwrap(), clean);
            }
        }
        assert_eq!(decode(b"[Global]\rName=Caf\xe9\r\x1a").unwrap(), clean);
        assert_eq!(decode(b"Caf\xc3\xa9 # \xe9").unwrap(), "Café # é");
    }

    #[test]
    fn damaged_text_is_refused() {
        for bytes in [&b"\xff\xfea\0b"[..], b"\xef\xbb\xbf\xe9", b"\x7fELF\0\x01"] {
            assert_eq!(decode(bytes).unwrap_err().kind(), crate::ErrorKind::Corrupt);
        }
    }

    #[test]
    fn zeros_in_place_of_text_are_damage_but_a_terminator_is_not() {
        for bytes in [
            &b"\0"[..],
            &[0; 512],
            b"Rank = 1\nDe\0\0\0",
            b"\xff\xfeR\0\0\0\0\0",
        ] {
            assert!(decode(bytes).unwrap_err().message().contains("zero bytes"));
        }
        assert_eq!(decode(b"Rank = 1\n\0").unwrap(), "Rank = 1\n");
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn control_characters_are_shown_not_obeyed() {
        assert_eq!(printable("é\n\x1b[2J"), "é\\n\\u{1b}[2J");
    }
}
