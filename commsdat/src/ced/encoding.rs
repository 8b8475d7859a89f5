//! Decodes files that are in no form of Unicode.

use comms_protocol::{Result, text};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use quick_xml::events::Event;

/// The file as text, with the line from which its encoding was a doubtful guess, if it was.
pub(super) fn decode(file: &[u8]) -> Result<(String, Option<u32>)> {
    let is_wide = file.iter().take(4).any(|byte| *byte == 0)
        || file.starts_with(b"\xff\xfe")
        || file.starts_with(b"\xfe\xff");
    if is_wide || str::from_utf8(file).is_ok() {
        return Ok((text::decode(file)?, None));
    }
    if let Some(text) =
        declared(file).and_then(|it| it.decode_without_bom_handling_and_without_replacement(file))
    {
        return Ok((text::decode(text.as_bytes())?, None));
    }
    // One byte from another editor must not garble the rest, so only what is not UTF-8 is read as
    // Latin-1.
    let mut text = String::with_capacity(file.len());
    let mut first_guess = None;
    // Western text seldom has two such bytes in a row. UTF-8 and other code pages do.
    let doubtful = file
        .windows(2)
        .any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii());
    for chunk in file.utf8_chunks() {
        text.push_str(chunk.valid());
        first_guess.get_or_insert_with(|| text.split('\n').count() as u32);
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    Ok((
        text::decode(text.as_bytes())?,
        first_guess.filter(|_| doubtful),
    ))
}

/// The code page that an XML declaration names.
fn declared(file: &[u8]) -> Option<&'static Encoding> {
    let start = file.utf8_chunks().next()?.valid().trim_start();
    let Ok(Event::Decl(declaration)) = quick_xml::Reader::from_str(start).read_event() else {
        return None;
    };
    let encoding = Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?;
    (encoding != UTF_8 && encoding.is_ascii_compatible()).then_some(encoding)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_declared_code_page_is_obeyed_and_a_doubtful_guess_is_flagged() {
        let (cyrillic, guessed_from) =
            decode(b"<?xml version=\"1.0\" encoding=\"windows-1251\"?>\xc4\xe0").unwrap();
        assert!(cyrillic.ends_with("Да"), "{cyrillic}");
        assert_eq!(guessed_from, None);
        assert_eq!(decode(b"a\r\nCaf\xe9").unwrap(), ("a\nCafé".into(), None));
        assert_eq!(
            decode(b"Caf\xc3\xa9\n\x80").unwrap(),
            ("Café\n€".into(), Some(2))
        );
        assert_eq!(decode(b"\n\n\xc4\xe0").unwrap().1, Some(3));
    }
}
