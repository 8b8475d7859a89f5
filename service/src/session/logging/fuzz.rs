//! Fuzz targets for `commsdbg.ini`, and for the text and port data that go into a log.

use std::path::Path;

use comms_fuzz::{however_split, run};

use super::config::Config;
use super::entry::{self, Author};
use super::mask::PortMask;
use super::tags::Tag;

/// Each remark names a line that exists, and the kind of line end makes no difference.
#[test]
fn commsdbg_ini() {
    let seeds = ["// note\nLOG lan * log a b\nMEDIA Serial::/dev/ttyUSB0\n\
         LOGPATH \"my logs\"\nLOGSIZE 64k Synchronous"];
    run(
        &seeds,
        "WIN32DEBUG MEDIA File ostv2 serial::1 c:\\ MiB",
        |input| {
            let text = str::from_utf8(input).ok()?;
            let parse = |text: &str| {
                Config::new(Path::new("/nonexistent")).parse(text, Path::new("/nonexistent"))
            };
            let parsed = parse(text);
            let remarks = match &parsed {
                Ok((_, warnings)) => warnings.as_slice(),
                Err(fault) => std::slice::from_ref(fault),
            };
            for (line, _) in remarks {
                assert!((1..=text.lines().count()).contains(line));
            }
            assert_eq!(parse(&text.replace('\n', "\r\n")), parsed);
            parsed.ok().map(drop)
        },
    );
}

/// No message can forge an entry, and port data is masked alike however it arrives.
#[test]
fn log_entries() {
    run(
        &["sent AT+CPIN = \"12 34\" ,5\r\nPassword: é"],
        "+cgauth= pass= \t",
        |input| {
            let message = entry::clean(&String::from_utf8_lossy(input));
            let entries = entry::text(
                Tag::new("a", "b"),
                Author::Client {
                    session: 1,
                    process: 2,
                },
                &message,
            );
            for line in String::from_utf8(entries).unwrap().split_terminator("\r\n") {
                assert!(
                    !line
                        .strip_prefix("a\tb\ta\t2\tC1: ")
                        .unwrap()
                        .contains(char::is_control)
                );
            }
            however_split(input, |pieces| {
                let mut mask = PortMask::default();
                let mut masked = Vec::new();
                for piece in pieces {
                    let mut piece = piece.to_vec();
                    mask.received(&mut piece);
                    masked.extend(piece);
                }
                masked
            });
            Some(())
        },
    );
}
