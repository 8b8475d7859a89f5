//! The record of PINs that a SIM has refused, so that none is sent twice.
//!
//! A PIN is recorded before it is sent and struck out when it is accepted, so a crash in between
//! loses nothing. The file has a version line, then one line for each PIN: `STATE PIN ICCID PORT`,
//! with `-` for an unknown ICCID.
//!
//! While the state folder cannot be written, the record lasts only until the next reboot. After
//! that the SIM's own count of tries stands in for it.

use std::io;
use std::sync::{Mutex, PoisonError};

use comms_protocol::{Context, Error, Result, error, text};

use crate::base::state_dir::StateFile;

pub const FILE_NAME: &str = "refused-pins";
const HEADER: &str = "comms refused pins 1";
/// What a SIM allows, and goes back to after each right PIN.
const ALL_TRIES: u32 = 3;

/// One PIN for one SIM.
#[derive(Clone, PartialEq, Eq)]
pub struct PinAttempt {
    pub pin: String,
    /// The card's serial number, if the modem can read it. Without it, the port stands for the
    /// card.
    pub iccid: Option<String>,
    pub port: String,
}

impl PinAttempt {
    fn is_for_same_card(&self, other: &Self) -> bool {
        match (&self.iccid, &other.iccid) {
            (Some(ours), Some(theirs)) => ours == theirs,
            _ => self.port == other.port,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinChange {
    /// Asks leave to send it, to a SIM that has so many tries left if the modem can tell.
    Sending {
        tries_left: Option<u32>,
    },
    Refused,
    /// The SIM is unlocked, or never looked at the PIN.
    NotRefused,
}

#[derive(Clone)]
struct Entry {
    /// False if the SIM's verdict never came.
    refused: bool,
    attempt: PinAttempt,
}

/// Its calls block.
pub struct PinRecord {
    file: StateFile,
    /// The entries, while no file at all can be written. The lock also keeps changes apart.
    unsaved: Mutex<Option<Vec<Entry>>>,
}

impl PinRecord {
    pub fn new(file: StateFile) -> Self {
        Self {
            file,
            unsaved: Mutex::new(None),
        }
    }

    /// Records the change. An error for [`PinChange::Sending`] forbids sending the PIN.
    pub fn apply(&self, attempt: PinAttempt, change: PinChange) -> Result<()> {
        let mut unsaved = self.unsaved.lock().unwrap_or_else(PoisonError::into_inner);
        let before = match &*unsaved {
            Some(entries) => entries.clone(),
            None => self.load()?,
        };
        let is_for_this_card = |entry: &Entry| entry.attempt.is_for_same_card(&attempt);
        let is_this = |entry: &Entry| entry.attempt.pin == attempt.pin && is_for_this_card(entry);
        let was_refused = before.iter().find(|it| is_this(it)).map(|it| it.refused);
        let tries_left = match change {
            PinChange::Sending { tries_left } => tries_left,
            _ => None,
        };
        match (change, was_refused) {
            (PinChange::Sending { .. }, Some(true)) => return Err(self.ban("has refused this PIN")),
            (PinChange::Sending { .. }, Some(false)) if tries_left < Some(ALL_TRIES) => {
                return Err(self.ban("may have refused this PIN"));
            }
            (PinChange::NotRefused, None | Some(true)) => return Ok(()),
            _ => {}
        }

        let mut after = before.clone();
        after.retain(|entry| !is_this(entry));
        if change != PinChange::NotRefused {
            after.push(Entry {
                refused: change == PinChange::Refused,
                attempt: attempt.clone(),
            });
        }
        let outlasts_reboot = self.store(&mut unsaved, after);
        let has_unexplained_failure = tries_left.is_some_and(|tries| tries < ALL_TRIES)
            && !before.iter().any(is_for_this_card);
        if has_unexplained_failure && !outlasts_reboot {
            self.store(&mut unsaved, before);
            return Err(error!(
                AccessDenied,
                "the SIM has refused a PIN, and the state folder cannot be written, so there is no \
                 telling whether it was this one: check it, and enter it with `comms modem at`"
            ));
        }
        Ok(())
    }

    fn ban(&self, why: &str) -> Error {
        error!(
            AccessDenied,
            "the SIM {why}, so it is not sent again: set the right SimPin, or delete {} to try \
             this one again",
            self.file.path().display()
        )
    }

    fn load(&self) -> Result<Vec<Entry>> {
        let path = self.file.path();
        let bytes = match std::fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            other => other.context(format_args!("read {}", path.display()))?,
        };
        let text = text::decode(&bytes).unwrap_or_default();
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        if lines.next() == Some(HEADER)
            && let Some(entries) = lines.map(parse_entry).collect()
        {
            return Ok(entries);
        }
        Err(error!(
            Corrupt,
            "{} is damaged or from a newer version: check the PIN, then delete it",
            path.display()
        ))
    }

    /// Keeps the entries in the most lasting place that takes them. Whether that is the state
    /// folder.
    fn store(&self, unsaved: &mut Option<Vec<Entry>>, entries: Vec<Entry>) -> bool {
        let mut text = format!("{HEADER}\n");
        for entry in &entries {
            let state = if entry.refused { "refused" } else { "sent" };
            let PinAttempt { pin, iccid, port } = &entry.attempt;
            text += &format!("{state} {pin} {} {port}\n", iccid.as_deref().unwrap_or("-"));
        }
        if let Err(error) = self.file.replace(text) {
            log::warn!("cannot write {}: {error}", self.file.path().display());
            *unsaved = Some(entries);
            return false;
        }
        *unsaved = None;
        // The stand-in is named after the socket.
        self.file.path().ends_with(FILE_NAME)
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
    use std::path::Path;

    use comms_protocol::ErrorKind;

    use super::*;

    const SEND: PinChange = PinChange::Sending { tries_left: None };
    const SEND_TO_UNTOUCHED_SIM: PinChange = PinChange::Sending {
        tries_left: Some(3),
    };
    const SEND_AFTER_A_FAILURE: PinChange = PinChange::Sending {
        tries_left: Some(2),
    };
    const UNWRITABLE: &str = "/proc/no such folder";

    fn record(state: impl AsRef<Path>, run_time: impl AsRef<Path>) -> PinRecord {
        let stand_in = run_time.as_ref().join("socket.refused-pins");
        PinRecord::new(StateFile::new(state.as_ref().join(FILE_NAME), stand_in))
    }

    fn apply(record: &PinRecord, pin: &str, iccid: Option<&str>, change: PinChange) -> Result<()> {
        let attempt = PinAttempt {
            pin: pin.into(),
            iccid: iccid.map(Into::into),
            port: "/dev/a modem".into(),
        };
        record.apply(attempt, change)
    }

    #[test]
    fn a_refusal_holds_for_that_pin_and_card_only() {
        let folder = tempfile::tempdir().unwrap();
        apply(
            &record(&folder, &folder),
            "1111",
            Some("98"),
            PinChange::Refused,
        )
        .unwrap();
        let record = record(&folder, &folder);
        apply(&record, "1111", Some("98"), PinChange::NotRefused).unwrap();
        for iccid in [Some("98"), None] {
            let error = apply(&record, "1111", iccid, SEND_TO_UNTOUCHED_SIM).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::AccessDenied);
        }
        apply(&record, "2222", Some("98"), SEND).unwrap();
        apply(&record, "1111", Some("99"), SEND_AFTER_A_FAILURE).unwrap();
        let file = std::fs::metadata(record.file.path()).unwrap();
        assert_eq!(file.permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_pin_with_no_verdict_is_sent_again_only_if_it_cost_no_attempt() {
        let folder = tempfile::tempdir().unwrap();
        let record = record(&folder, &folder);
        apply(&record, "1111", None, SEND).unwrap();
        assert!(apply(&record, "1111", None, SEND).is_err());
        apply(&record, "1111", None, SEND_TO_UNTOUCHED_SIM).unwrap();
        apply(&record, "1111", None, PinChange::NotRefused).unwrap();
        apply(&record, "1111", None, SEND).unwrap();
    }

    #[test]
    fn no_pin_is_sent_if_the_record_cannot_be_read() {
        let folder = tempfile::tempdir().unwrap();
        let record = record(&folder, &folder);
        std::fs::write(record.file.path(), "comms refused pins 2\n").unwrap();
        let error = apply(&record, "1111", None, SEND).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Corrupt);
    }

    #[test]
    fn without_a_state_folder_a_refusal_outlasts_a_restart_and_a_reboot() {
        let run_time = tempfile::tempdir().unwrap();
        let first = record(UNWRITABLE, &run_time);
        apply(&first, "1111", None, SEND_TO_UNTOUCHED_SIM).unwrap();
        apply(&first, "1111", None, PinChange::Refused).unwrap();

        let restarted = record(UNWRITABLE, &run_time);
        assert!(apply(&restarted, "1111", None, SEND).is_err());
        apply(&restarted, "2222", None, SEND_AFTER_A_FAILURE).unwrap();

        let emptied = tempfile::tempdir().unwrap();
        let rebooted = record(UNWRITABLE, &emptied);
        for _ in 0..2 {
            let error = apply(&rebooted, "1111", None, SEND_AFTER_A_FAILURE).unwrap_err();
            assert!(error.message().contains("no telling"), "{error}");
        }
    }

    #[test]
    fn with_nowhere_to_write_a_refusal_is_kept_in_memory() {
        let record = record(UNWRITABLE, UNWRITABLE);
        apply(&record, "1111", None, SEND).unwrap();
        apply(&record, "1111", None, PinChange::Refused).unwrap();
        assert!(apply(&record, "1111", None, SEND).is_err());
    }
}
