//! Tells the user of changes that a running link has yet to take up.

use comms::Session;

use crate::output::note;

/// Call it after a change to the database. The change has been made by then, so a failure to ask is
/// not reported as if it had not.
pub fn note_pending(session: &Session) {
    for iap in session.access_points().unwrap_or_default() {
        if !iap.pending.is_empty() {
            note(&format!(
                "{} keeps its old settings until its link goes down, which `comms disconnect` \
                 does; pending: {}",
                iap.name,
                iap.pending.join(", ")
            ));
        }
    }
}
