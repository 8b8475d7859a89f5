//! The entries of the unified log, as bytes.
//!
//! An entry is a line of tab-separated columns: the subsystem, the component, and then either `a`,
//! the thread and text, or `b`, a little-endian length and binary data.

use std::io::Write;
use std::sync::atomic::{AtomicU32, Ordering};

use comms_protocol::text::printable;

use super::mask::mask_text;
use super::tags::Tag;
use crate::base::timestamp::Timestamp;

/// The format allows this many characters of text in an entry. A longer message goes on in further
/// entries.
const MAX_TEXT: usize = 200;
/// A message is cut to this many bytes.
pub const MAX_MESSAGE: usize = 2000;
const CONTINUED: &str = "... ";
const HEX_DUMP_ROW: usize = 16;

/// Who is speaking: the thread column and the prefix of the text.
#[derive(Clone, Copy, Debug)]
pub enum Author {
    /// A thread of the service. The loop is worker 0.
    Worker {
        number: u32,
        thread: u32,
    },
    Client {
        session: u64,
        process: u32,
    },
}

impl Author {
    pub fn this_thread() -> Self {
        static WORKERS: AtomicU32 = AtomicU32::new(0);
        thread_local! {
            static AUTHOR: Author = Author::Worker {
                number: WORKERS.fetch_add(1, Ordering::Relaxed),
                thread: nix::unistd::gettid().as_raw() as u32,
            };
        }
        AUTHOR.with(|author| *author)
    }
}

/// Makes a message fit for any log: bounded, with no secret and no control character.
pub fn clean(message: &str) -> String {
    let mut end = message.len().min(MAX_MESSAGE);
    while !message.is_char_boundary(end) {
        end -= 1;
    }
    let cut = if end < message.len() { " [cut]" } else { "" };
    format!("{}{cut}", printable(&mask_text(&message[..end])))
}

/// The entries for a message that has been through [`clean`].
pub fn text(tag: Tag, author: Author, message: &str) -> Vec<u8> {
    let (mut prefix, thread) = match author {
        Author::Worker { number, thread } => (format!("W{number}: "), thread),
        Author::Client { session, process } => (format!("C{session}: "), process),
    };
    let mut entries = Vec::new();
    let mut rest = message;
    loop {
        let end = rest
            .char_indices()
            .nth(MAX_TEXT - prefix.len())
            .map_or(rest.len(), |(end, _)| end);
        let _ = write!(
            entries,
            "{}\t{}\ta\t{thread:x}\t{prefix}{}\r\n",
            tag.subsystem,
            tag.component,
            &rest[..end]
        );
        rest = &rest[end..];
        if rest.is_empty() {
            return entries;
        }
        if !prefix.ends_with(CONTINUED) {
            prefix += CONTINUED;
        }
    }
}

pub fn binary(tag: Tag, data: &[u8]) -> Vec<u8> {
    let head = format!("{}\t{}\tb\t", tag.subsystem, tag.component);
    [
        head.as_bytes(),
        &(data.len() as u32).to_le_bytes(),
        b"\t",
        data,
        b"\r\n",
    ]
    .concat()
}

/// Binary data as text entries, for media that a terminal may be reading.
pub fn hex_dump(tag: Tag, author: Author, data: &[u8]) -> Vec<u8> {
    let mut entries = Vec::new();
    for (index, bytes) in data.chunks(HEX_DUMP_ROW).enumerate() {
        let mut hex = String::new();
        let mut characters = String::new();
        for &byte in bytes {
            hex += &format!("{byte:02x} ");
            let is_printable = matches!(byte, b' '..=b'~');
            characters.push(if is_printable { char::from(byte) } else { '.' });
        }
        let offset = index * HEX_DUMP_ROW;
        let width = "00 ".len() * HEX_DUMP_ROW;
        let row = format!("{offset:04x} : {hex:width$}{characters}");
        entries.extend(text(tag, author, &row));
    }
    entries
}

/// Writes the `#` lines that date the entries of one file. Nothing ticks: they come before the
/// entry that needs them.
#[derive(Debug, Default)]
pub struct Clock {
    last: Option<Timestamp>,
}

impl Clock {
    pub fn mark(&mut self, time: Timestamp, out: &mut Vec<u8>) {
        let _ = match self.last.replace(time) {
            Some(last) if last.second() == time.second() => return,
            Some(last) if last.day() == time.day() => Ok(()),
            Some(_) => write!(out, "# Date is now: {}.\r\n", time.date()),
            None => write!(
                out,
                "#Logging started on {}. Output version 2\r\n",
                time.date()
            ),
        };
        let _ = write!(out, "#Time = {}\r\n", time.time_of_day());
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    const TAG: Tag = Tag {
        subsystem: "lan",
        component: "dhcp",
    };
    const LOOP: Author = Author::Worker {
        number: 0,
        thread: 0x2e,
    };

    #[test]
    fn entries_have_the_specified_format() {
        assert_eq!(text(TAG, LOOP, "bound"), b"lan\tdhcp\ta\t2e\tW0: bound\r\n");
        assert_eq!(binary(TAG, b"\0\n"), b"lan\tdhcp\tb\t\x02\0\0\0\t\0\n\r\n");
        let dump = format!(
            "lan\tdhcp\ta\t2e\tW0: 0000 : 41 1b {}A.\r\n",
            " ".repeat(42)
        );
        assert_eq!(hex_dump(TAG, LOOP, b"A\x1b"), dump.as_bytes());
    }

    #[test]
    fn a_long_message_goes_on_in_entries_of_200_characters() {
        let entries = String::from_utf8(text(TAG, LOOP, &"é".repeat(400))).unwrap();
        let texts: Vec<&str> = entries
            .lines()
            .map(|line| line.rsplit('\t').next().unwrap())
            .collect();
        assert_eq!(
            texts
                .iter()
                .map(|text| text.chars().count())
                .collect::<Vec<_>>(),
            [200, 200, 20]
        );
        assert!(texts[2].starts_with("W0: ... é"));
    }

    #[test]
    fn a_message_cannot_forge_a_line_or_grow_without_bound() {
        assert_eq!(
            clean("x\r\nlan\tdhcp\ta\x1b AT+CPIN=1"),
            "x\\r\\nlan\\tdhcp\\ta\\u{1b} AT+CPIN=****"
        );
        assert!(clean(&"€".repeat(5000)).ends_with("€ [cut]"));
    }

    #[test]
    fn time_lines_come_only_when_the_second_changes() {
        let mut clock = Clock::default();
        let mut out = Vec::new();
        for second in [86_398, 86_398, 86_399, 86_400] {
            clock.mark((UNIX_EPOCH + Duration::from_secs(second)).into(), &mut out);
        }
        let lines = "#Logging started on 01/01/1970. Output version 2\r\n\
                     #Time = 23:59:58\r\n#Time = 23:59:59\r\n\
                     # Date is now: 02/01/1970.\r\n#Time = 00:00:00\r\n";
        assert_eq!(String::from_utf8(out).unwrap(), lines);
    }
}
