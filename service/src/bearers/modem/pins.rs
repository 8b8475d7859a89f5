//! The record of PINs that a SIM has refused, so that none is sent twice.
//!
//! A PIN is recorded before it is sent and struck out when it is accepted, so a crash in between loses nothing.
//! The file has a version line, then one line per PIN: `STATE PIN ICCID PORT`, with `-` for an unknown ICCID.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use comms_protocol::{Context, Error, ErrorKind, Result, text};

const FILE_NAME: &str = "refused-pins";
const HEADER: &str = "comms refused pins 1";

/// One PIN for one SIM.
#[derive(Clone, PartialEq, Eq)]
pub struct PinAttempt {
    pub pin: String,
    /// The card's serial number, if the modem can read it. Without it, the port stands for the card.
    pub iccid: Option<String>,
    pub port: String,
}

impl PinAttempt {
    fn is_same_as(&self, other: &Self) -> bool {
        let same_card = self
            .iccid
            .as_ref()
            .zip(other.iccid.as_ref())
            .map(|(ours, theirs)| ours == theirs);
        self.pin == other.pin && same_card.unwrap_or(self.port == other.port)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinChange {
    /// Asks leave to send it. `no_failures` is true if the SIM says that it has all its attempts left.
    Sending {
        no_failures: bool,
    },
    Refused,
    /// The SIM is unlocked, or never looked at the PIN.
    NotRefused,
}

struct Entry {
    /// False if the SIM's verdict never came.
    refused: bool,
    attempt: PinAttempt,
}

/// Its calls block.
pub struct PinRecord {
    path: PathBuf,
    writing: Mutex<()>,
}

impl PinRecord {
    pub fn new(state_dir: &Path) -> Self {
        Self {
            path: state_dir.join(FILE_NAME),
            writing: Mutex::new(()),
        }
    }

    /// Makes the change durable. An error for [`PinChange::Sending`] forbids sending the PIN.
    pub fn apply(&self, attempt: PinAttempt, change: PinChange) -> Result<()> {
        let _alone = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let mut entries = self.load()?;
        let earlier = entries
            .iter()
            .position(|entry| entry.attempt.is_same_as(&attempt))
            .map(|at| entries.remove(at));
        let forbid = |why| {
            let advice = format!(
                "set the right SimPin, or delete {} to try this one again",
                self.path.display()
            );
            Err(Error::new(
                ErrorKind::AccessDenied,
                format!("the SIM {why}, so it is not sent again: {advice}"),
            ))
        };
        match (change, earlier.map(|entry| entry.refused)) {
            (PinChange::Sending { .. }, Some(true)) => return forbid("has refused this PIN"),
            (PinChange::Sending { no_failures: false }, Some(false)) => {
                return forbid("may have refused this PIN");
            }
            (PinChange::NotRefused, None | Some(true)) => return Ok(()),
            (PinChange::NotRefused, Some(false)) => {}
            _ => entries.push(Entry {
                refused: change == PinChange::Refused,
                attempt,
            }),
        }
        self.store(&entries).context(format_args!(
            "record the PIN attempt in {}",
            self.path.display()
        ))
    }

    fn load(&self) -> Result<Vec<Entry>> {
        let bytes = match std::fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            other => other.context(format_args!("read {}", self.path.display()))?,
        };
        let text = text::decode(&bytes).unwrap_or_default();
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let entries = (lines.next() == Some(HEADER)).then(|| lines.map(parse_entry).collect());
        entries.flatten().ok_or_else(|| {
            let message = format!(
                "{} is damaged or from a newer version: check the PIN, then delete it",
                self.path.display()
            );
            Error::new(ErrorKind::Corrupt, message)
        })
    }

    fn store(&self, entries: &[Entry]) -> io::Result<()> {
        let mut text = format!("{HEADER}\n");
        for Entry {
            refused,
            attempt: PinAttempt { pin, iccid, port },
        } in entries
        {
            let state = if *refused { "refused" } else { "sent" };
            text += &format!("{state} {pin} {} {port}\n", iccid.as_deref().unwrap_or("-"));
        }
        crate::base::state_dir::replace(&self.path, &text)
    }
}

fn parse_entry(line: &str) -> Option<Entry> {
    let [state @ ("refused" | "sent"), pin, iccid, port] =
        line.splitn(4, ' ').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let attempt = PinAttempt {
        pin: pin.into(),
        iccid: (iccid != "-").then(|| iccid.into()),
        port: port.into(),
    };
    Some(Entry {
        refused: state == "refused",
        attempt,
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    const SEND: PinChange = PinChange::Sending { no_failures: false };
    const SEND_TO_UNTOUCHED_SIM: PinChange = PinChange::Sending { no_failures: true };

    fn attempt(pin: &str, iccid: Option<&str>) -> PinAttempt {
        PinAttempt {
            pin: pin.into(),
            iccid: iccid.map(Into::into),
            port: "/dev/a modem".into(),
        }
    }

    #[test]
    fn a_refusal_holds_for_that_pin_and_card_only() {
        let folder = tempfile::tempdir().unwrap();
        PinRecord::new(folder.path())
            .apply(attempt("1111", Some("98")), PinChange::Refused)
            .unwrap();
        let record = PinRecord::new(folder.path());
        record
            .apply(attempt("1111", Some("98")), PinChange::NotRefused)
            .unwrap();
        for iccid in [Some("98"), None] {
            let error = record
                .apply(attempt("1111", iccid), SEND_TO_UNTOUCHED_SIM)
                .unwrap_err();
            assert_eq!(error.kind(), ErrorKind::AccessDenied);
        }
        record.apply(attempt("2222", Some("98")), SEND).unwrap();
        record.apply(attempt("1111", Some("99")), SEND).unwrap();
        assert_eq!(
            std::fs::metadata(&record.path)
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }

    #[test]
    fn a_pin_with_no_verdict_is_sent_again_only_if_it_cost_no_attempt() {
        let folder = tempfile::tempdir().unwrap();
        let record = PinRecord::new(folder.path());
        record.apply(attempt("1111", None), SEND).unwrap();
        assert!(record.apply(attempt("1111", None), SEND).is_err());
        record
            .apply(attempt("1111", None), SEND_TO_UNTOUCHED_SIM)
            .unwrap();
        record
            .apply(attempt("1111", None), PinChange::NotRefused)
            .unwrap();
        record.apply(attempt("1111", None), SEND).unwrap();
    }

    #[test]
    fn no_pin_is_sent_if_the_record_cannot_be_read_or_written() {
        let folder = tempfile::tempdir().unwrap();
        assert!(
            PinRecord::new(&folder.path().join("missing"))
                .apply(attempt("1111", None), SEND)
                .is_err()
        );
        let record = PinRecord::new(folder.path());
        std::fs::write(&record.path, "comms refused pins 2\n").unwrap();
        assert_eq!(
            record
                .apply(attempt("1111", None), SEND)
                .unwrap_err()
                .kind(),
            ErrorKind::Corrupt
        );
    }
}
