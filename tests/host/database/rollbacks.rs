//! What the rollback of a trial does to the database, its open transactions and its watchers.

use std::time::Duration;

use comms::ErrorKind;
use comms::database::{EventKind, ImportMode};
use comms_testkit::{Service, error_kind, succeed};
use nix::sys::signal::Signal;

use super::{gateway, networks, open};

const LONG_ENOUGH: Duration = Duration::from_secs(3600);

fn export(service: &Service) -> String {
    succeed(&mut service.command(&["db", "export", "--secrets"]))
}

#[test]
fn every_record_and_secret_comes_back_and_is_on_disk() {
    let (mut service, database) = gateway();
    let before = export(&service);
    service.session().begin_trial(LONG_ENOUGH).unwrap();
    let replacement = networks(3, "tried");
    database.import(&replacement, ImportMode::Replace).unwrap();
    assert_ne!(export(&service), before);

    service.session().roll_back_trial().unwrap();
    assert_eq!(export(&service), before);
    service.stop(Signal::SIGKILL);
    service.restart();
    assert_eq!(export(&service), before);
}

#[test]
fn a_transaction_that_was_open_cannot_bring_the_changes_back() {
    let (service, database) = gateway();
    let before = export(&service);
    service.session().begin_trial(LONG_ENOUGH).unwrap();
    database.add("Location", []).unwrap();
    let transaction = open(&service).begin().unwrap();
    transaction.add("Location", []).unwrap();

    service.session().roll_back_trial().unwrap();
    assert_eq!(error_kind(transaction.commit()), ErrorKind::Abort);
    assert_eq!(export(&service), before);
    database.add("Location", []).unwrap();
}

#[test]
fn watchers_learn_which_tables_went_back() {
    let (service, database) = gateway();
    service.session().begin_trial(LONG_ENOUGH).unwrap();
    database.add("Location", []).unwrap();
    let watcher = open(&service);
    let event = watcher.submit_next_event();
    // Requests are handled in order, so the watch is in place once this one is answered.
    watcher.check().unwrap();

    service.session().roll_back_trial().unwrap();
    let event = event.wait().unwrap();
    assert_eq!(event.kind, EventKind::Commit);
    assert_eq!(event.tables, ["Location"]);
}
