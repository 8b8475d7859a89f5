//! `iap add`, `set` and `remove`. The service makes each change; this reports what it has led to.

use comms::connection::Direction;
use comms::database::{AccessPointReport, Database};
use comms::{ErrorKind, Result, Session};
use comms_protocol::error;
use commsdat::iap::Settings;

use super::find::find;
use crate::commands::db::pending::note_pending;
use crate::output::note;

pub fn add(session: &Session, name: &str, settings: &Settings) -> Result<()> {
    let report = Database::open(session)?.add_access_point(name, &pairs(settings))?;
    print_notes(&report);
    note_missing_ranks(session, report.id, settings)
}

pub fn set(session: &Session, name: &str, rename: Option<&str>, settings: &Settings) -> Result<()> {
    let mut pairs = pairs(settings);
    if let Some(new_name) = rename {
        pairs.push(("rename", new_name));
    }
    if pairs.is_empty() {
        return Err(error!(
            Argument,
            "no change was given; `comms iap set --help` lists the flags"
        ));
    }
    let outcome = Database::open(session)?.set_access_point(name, &pairs);
    let report = unless_observed(session, name, outcome)?;
    print_notes(&report);
    note_pending(session);
    if settings.get("rank").is_some() {
        note_missing_ranks(session, report.id, settings)?;
    }
    Ok(())
}

pub fn remove(session: &Session, name: &str) -> Result<()> {
    let outcome = Database::open(session)?.remove_access_point(name);
    print_notes(&unless_observed(session, name, outcome)?);
    Ok(())
}

fn pairs(settings: &Settings) -> Vec<(&str, &str)> {
    settings
        .iter()
        .map(|(key, value)| (key.name, value))
        .collect()
}

fn print_notes(report: &AccessPointReport) {
    for text in &report.notes {
        note(text);
    }
}

/// Explains why a name that `iap list` shows is not in the database.
fn unless_observed<T>(session: &Session, name: &str, outcome: Result<T>) -> Result<T> {
    let is_missing = matches!(&outcome, Err(cause) if cause.kind() == ErrorKind::NotFound);
    if is_missing && find(session, name).is_ok_and(|iap| iap.observed) {
        return Err(error!(
            NotSupported,
            "{name} is an observed interface, which has no records; `comms iap add` makes some"
        ));
    }
    outcome
}

/// Points out the access points that the change has left out of the order: this one if it was
/// given no rank, and otherwise the others.
fn note_missing_ranks(session: &Session, id: u32, settings: &Settings) -> Result<()> {
    let was_given_a_rank = settings.get("rank").is_some();
    for iap in session.access_points()? {
        let could_be_tried = !iap.observed && iap.direction == Direction::Outgoing;
        let is_left_out = iap.rank.is_none() && iap.order.is_none();
        let is_news = if was_given_a_rank {
            iap.id != id
        } else {
            iap.id == id
        };
        if could_be_tried && is_left_out && is_news {
            note(&format!(
                "{} has no rank while others have, so it is used only by name",
                iap.name
            ));
        }
    }
    Ok(())
}
