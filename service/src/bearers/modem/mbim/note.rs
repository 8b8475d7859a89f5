//! What the next run of the service must know of this one's session.

use crate::bearers::modem::wwan::Port;

const BOTH: &str = " both";

pub struct Note {
    /// How many sessions have been begun with the modem.
    pub sessions: u32,
    /// The call has had both IP versions. Nothing else would show that it has lost one.
    pub has_both_versions: bool,
}

impl Note {
    pub fn read(port: &Port) -> Self {
        let line = port.note();
        Self {
            sessions: line.trim_end_matches(BOTH).parse().unwrap_or(0),
            has_both_versions: line.ends_with(BOTH),
        }
    }

    pub fn change(port: &Port, change: impl FnOnce(&mut Self)) {
        let mut note = Self::read(port);
        change(&mut note);
        let both = if note.has_both_versions { BOTH } else { "" };
        port.set_note(format!("{}{both}", note.sessions));
    }
}
