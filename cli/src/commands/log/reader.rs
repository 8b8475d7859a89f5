//! Reads the entries of a unified log.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use comms_protocol::{Context, Result, error, text};

/// The largest `LOGSIZE`, twice: a log and its older half, joined.
const MAX_BYTES: u64 = 512 << 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Entry<'a> {
    /// A line that starts with `#`.
    Notice { line: &'a [u8] },
    Text {
        subsystem: &'a str,
        component: &'a str,
        text: &'a [u8],
        line: &'a [u8],
    },
    Binary {
        subsystem: &'a str,
        component: &'a str,
        data: &'a [u8],
    },
}

/// The bytes of a log file, or of standard input for `-`.
pub fn load(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        let source: Box<dyn Read> = if path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path)?)
        };
        let mut bytes = Vec::new();
        if source.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
            return Err(error!(
                TooBig,
                "a log may have at most {} MiB",
                MAX_BYTES >> 20
            ));
        }
        // An editor may have saved it again. Only then is it all text; otherwise binary entries
        // must stay as they are.
        match bytes[..] {
            [0xef, 0xbb, 0xbf, ..] => Ok(bytes.split_off(3)),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => {
                text::decode(&bytes).map(String::into_bytes)
            }
            _ => Ok(bytes),
        }
    };
    read().context(path.display())
}

/// The entries of a log. Damaged lines are passed over with a warning; a file with nothing else is
/// refused.
pub fn entries<'a>(log: &'a [u8], path: &Path) -> Result<Vec<Entry<'a>>> {
    let (entries, damaged) = parse(log);
    let Some(first) = damaged.first() else {
        return Ok(entries);
    };
    if entries
        .iter()
        .all(|entry| matches!(entry, Entry::Notice { .. }))
    {
        return Err(error!(
            Corrupt,
            "{} is not a comms log: no line has tags and tabs",
            path.display()
        ));
    }
    eprintln!(
        "comms: {}: skipped {} damaged lines, the first at byte {first}",
        path.display(),
        damaged.len()
    );
    Ok(entries)
}

/// The entries, and the offset of each damaged line.
pub(super) fn parse(log: &[u8]) -> (Vec<Entry<'_>>, Vec<usize>) {
    let mut entries = Vec::new();
    let mut damaged = Vec::new();
    let mut rest = log;
    while !rest.is_empty() {
        let line = rest
            .split(|byte| b"\r\n".contains(byte))
            .next()
            .unwrap_or(rest);
        let mut length = line.len();
        if let Some((entry, entry_length)) = parse_entry(line, rest) {
            entries.push(entry);
            length = entry_length;
        } else if !line.trim_ascii().is_empty() {
            damaged.push(log.len() - rest.len());
        }
        rest = &rest[length.max(1)..];
    }
    (entries, damaged)
}

/// The entry that starts with `line`, and its length. A binary entry may reach further into `rest`.
fn parse_entry<'a>(line: &'a [u8], rest: &'a [u8]) -> Option<(Entry<'a>, usize)> {
    if line.starts_with(b"#") {
        return Some((Entry::Notice { line }, line.len()));
    }
    let mut fields = line.splitn(5, |&byte| byte == b'\t');
    let mut tag = || {
        str::from_utf8(fields.next()?)
            .ok()
            .filter(|tag| !tag.is_empty())
    };
    let subsystem = tag()?;
    let component = tag()?;
    match fields.next()? {
        b"a" => Some((
            Entry::Text {
                subsystem,
                component,
                text: fields.nth(1)?,
                line,
            },
            line.len(),
        )),
        b"b" => {
            let head = subsystem.len() + component.len() + "\t\tb\t".len();
            let (length, after) = rest.get(head..)?.split_first_chunk()?;
            let data = after
                .strip_prefix(b"\t")?
                .get(..u32::from_le_bytes(*length) as usize)?;
            Some((
                Entry::Binary {
                    subsystem,
                    component,
                    data,
                },
                head + length.len() + "\t".len() + data.len(),
            ))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LOG: &[u8] = b"#Time = 10:00:00\r\nppp\trx\tb\t\x0a\0\0\0\t\r\n#\ta\tb\t\0\n\r\n\
          lan\tdhcp\ta\t2e\tW0: a\tb\r\n";

    #[test]
    fn a_binary_entry_may_hold_anything() {
        let (entries, damaged) = parse(LOG);
        assert_eq!(entries.len(), 3);
        assert_eq!(damaged.len(), 0);
        assert_eq!(
            entries[1],
            Entry::Binary {
                subsystem: "ppp",
                component: "rx",
                data: b"\r\n#\ta\tb\t\0\n"
            }
        );
        assert!(matches!(
            entries[2],
            Entry::Text {
                component: "dhcp",
                text: b"W0: a\tb",
                ..
            }
        ));
    }

    #[test]
    fn reading_goes_on_after_a_binary_entry_that_was_cut_off() {
        let (entries, damaged) =
            parse(b"ppp\trx\tb\t\xff\xff\xff\x7f\tab\r\nlan\tdhcp\ta\t2e\tok\n");
        assert!(matches!(entries[..], [Entry::Text { text: b"ok", .. }]));
        assert_eq!(damaged, [0]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(8),
            ..Default::default()
        })]

        #[test]
        fn no_damage_hides_an_entry_before_it(
            at in "#Time = 10:00:00\r\n".len()..LOG.len(),
            bytes in prop::collection::vec(any::<u8>(), 0..8),
        ) {
            let log = [&LOG[..at], &bytes, &LOG[at..]].concat();
            prop_assert_eq!(&parse(&log).0[0], &Entry::Notice { line: b"#Time = 10:00:00" });
        }
    }
}
