//! Transactions, the write lock and change events.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use comms::ErrorKind;
use comms::database::{Database, EventKind, ImportMode};
use comms_testkit::c::Program;
use comms_testkit::{Process, Service, error_kind};

use super::{gateway, ids, networks, open};

fn add(database: &Database, name: &str) -> comms::Result<u32> {
    database.add("Network", [("Name", name.into())])
}

fn names(database: &Database) -> Vec<String> {
    database
        .view("Network")
        .unwrap()
        .records()
        .iter()
        .map(|record| record.name().to_owned())
        .collect()
}

#[test]
fn others_see_a_transaction_only_once_it_commits() {
    let (service, database) = gateway();
    let other = open(&service);
    let frozen = open(&service).begin_read().unwrap();
    let transaction = database.begin().unwrap();
    add(&transaction, "new").unwrap();
    assert_eq!(
        error_kind(transaction.set("IAP", 1, [("IAPNetwork", 9.into())])),
        ErrorKind::NotFound
    );
    transaction
        .set("IAP", 1, [("IAPNetwork", "new".into())])
        .unwrap();
    assert_eq!(names(&transaction).len(), 2);
    assert_eq!(names(&other).len(), 1);
    let states = [&database, &other].map(|it| {
        it.info()
            .map(|info| (info.in_transaction, info.write_locked))
            .unwrap()
    });
    assert_eq!(states, [(true, true), (false, true)]);
    assert_eq!(error_kind(database.begin()), ErrorKind::InUse);
    transaction.commit().unwrap();
    assert_eq!(other.get("IAP", 1, "IAPNetwork"), Ok(2.into()));
    assert!(!other.info().unwrap().write_locked);
    assert_eq!(frozen.get("IAP", 1, "IAPNetwork"), Ok(1.into()));
    assert_eq!(error_kind(add(&frozen, "no")), ErrorKind::AccessDenied);
}

#[test]
fn rolling_back_or_dropping_undoes_even_an_import() {
    let (_service, database) = gateway();
    let transaction = database.begin().unwrap();
    transaction
        .import(&networks(3, "n"), ImportMode::Replace)
        .unwrap();
    assert_eq!(ids(transaction.view("IAP")), [0u32; 0]);
    transaction.rollback().unwrap();
    add(&database.begin().unwrap(), "dropped").unwrap();
    assert_eq!(names(&database), vec!["Internet".to_owned()]);
    assert_eq!(ids(database.view("IAP")), vec![1, 2, 5]);
}

#[test]
fn writers_wait_their_turn_and_lose_no_update() {
    let service = Service::start();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let database = open(&service);
                for _ in 0..10 {
                    let transaction = database.begin().unwrap();
                    let comms::database::Value::Uint(count) =
                        transaction.global("RedialAttempts").unwrap()
                    else {
                        panic!()
                    };
                    transaction.set_global("RedialAttempts", count + 1).unwrap();
                    transaction.commit().unwrap();
                }
            });
        }
    });
    assert_eq!(open(&service).global("RedialAttempts"), Ok(40.into()));
}

#[test]
fn a_waiter_can_be_refused_time_out_or_cancel() {
    let service = Service::start();
    let holder = open(&service).begin().unwrap();
    let waiter = open(&service);
    let refusal = waiter.try_begin().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Locked);
    assert!(
        refusal.message().contains(&std::process::id().to_string()),
        "{refusal}"
    );
    drop(waiter.submit_begin());
    waiter.set_timeout(Some(Duration::from_millis(5)));
    assert_eq!(error_kind(add(&waiter, "late")), ErrorKind::TimedOut);
    drop(holder);
    waiter.set_timeout(None);
    waiter.try_begin().unwrap().commit().unwrap();
    assert_eq!(names(&waiter), [""; 0]);
}

#[test]
fn a_stalled_holder_is_rolled_back_and_cannot_commit_the_rest() {
    let service = Service::start();
    let database = open(&service);
    let stalled = database.begin().unwrap();
    add(&stalled, "first half").unwrap();
    add(&open(&service), "patient").unwrap();
    assert_eq!(error_kind(add(&stalled, "second half")), ErrorKind::Abort);
    assert_eq!(error_kind(stalled.commit()), ErrorKind::Abort);
    assert_eq!(names(&database), ["patient"]);
}

#[test]
fn a_killed_holder_frees_the_lock() {
    let service = Service::start();
    let program = Program::compile("tests/host/database/calls.c");
    let mut holder = Process::piped(program.command(&service).arg("hold"));
    assert_eq!(
        BufReader::new(holder.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap(),
        "holding"
    );
    let database = open(&service);
    assert!(database.info().unwrap().write_locked);
    holder.kill().unwrap();
    comms_testkit::wait_until("the lock to be freed", || {
        !database.info().unwrap().write_locked
    });
    assert_eq!(names(&database), [""; 0]);
}

#[test]
fn a_handle_may_close_while_its_commit_waits_behind_an_import() {
    let service = Service::start();
    let database = open(&service);
    let transaction = open(&service).begin().unwrap();
    let import = transaction.submit_import(&networks(20_000, "n"), ImportMode::Replace);
    let probe = transaction.clone();
    let commit = transaction.submit_commit();
    probe.info().unwrap();
    drop((commit, import, probe));
    add(&database, "after").unwrap();
    assert!(matches!(names(&database).len(), 1 | 20_001));
}

#[test]
fn events_come_in_order_and_a_slow_watcher_learns_how_many_it_missed() {
    let service = Service::start();
    let watcher = open(&service);
    let writer = open(&service);
    let first = watcher.submit_next_event();
    assert_eq!(error_kind(watcher.next_event()), ErrorKind::InUse);
    add(&writer, "a").unwrap();
    writer.begin().unwrap().commit().unwrap();
    writer.begin().unwrap().rollback().unwrap();
    drop(open(&service));
    std::fs::remove_file(service.dir().join("state/database/commsdat.mdb")).unwrap();
    add(&writer, "b").unwrap();
    let first = first.wait().unwrap();
    assert_eq!(first.kind, EventKind::Commit);
    assert_eq!(first.tables, vec!["Network".to_owned()]);
    for kind in [
        EventKind::Unlock,
        EventKind::Rollback,
        EventKind::Close,
        EventKind::Recover,
        EventKind::Commit,
    ] {
        assert_eq!(watcher.next_event().unwrap().kind, kind);
    }
    // A handle keeps 64 events.
    for _ in 0..70 {
        writer.begin().unwrap().rollback().unwrap();
    }
    assert_eq!(watcher.next_event().unwrap().missed, 6);
}

#[test]
fn a_transaction_ends_even_with_no_free_slot() {
    let service = Service::start();
    let session = service.options().slots(1).connect().unwrap();
    let database = Database::open(&session).unwrap();
    let other = open(&service);
    let bystander = comms::connection::Agent::open(&session).unwrap();
    for commit in [true, false] {
        let transaction = database.begin().unwrap();
        add(&transaction, "lost").unwrap();
        let _in_the_slot = bystander.submit_next_prompt();
        if commit {
            assert_eq!(error_kind(transaction.commit()), ErrorKind::ServerBusy);
        } else {
            transaction.rollback().unwrap();
        }
        assert!(!database.info().unwrap().in_transaction);
        assert_eq!(names(&other), [""; 0]);
    }
}

#[test]
fn a_roll_back_takes_the_changes_that_were_still_under_way() {
    let (_service, database) = gateway();
    let transaction = database.begin().unwrap();
    let imports =
        [(); 2].map(|()| transaction.submit_import(&networks(500, "n"), ImportMode::Append));
    transaction.rollback().unwrap();
    for import in imports {
        if let Err(error) = import.wait() {
            assert_eq!(error.kind(), ErrorKind::Cancel);
        }
    }
    add(&database, "after").unwrap();
    assert_eq!(names(&database), ["Internet", "after"]);
}

#[test]
fn a_promised_id_lasts_as_long_as_its_handle() {
    let (service, database) = gateway();
    let mut view = open(&service).view("Network").unwrap();
    assert_eq!(view.insert(), Ok(2));
    assert_eq!(
        error_kind(database.import(b"junk", ImportMode::Append)),
        ErrorKind::Corrupt
    );
    assert_eq!(add(&database, "beside"), Ok(3));
    view.put().unwrap();
    assert_eq!(view.insert(), Ok(4));
    drop(view);
    assert_eq!(add(&database, "after"), Ok(4));
}

#[test]
fn a_client_that_fetches_no_answers_loses_only_its_own() {
    let service = Service::start();
    let patient = open(&service);
    let careless = open(&service);
    let long = "x".repeat(60_000);
    for _ in 0..3 {
        patient
            .add("Proxies", [("Exceptions", long.as_str().into())])
            .unwrap();
    }
    let submit = |database: &Database| {
        let view = database.submit_view_where("Proxies", "");
        assert!(view.wait_for(comms_testkit::PATIENCE));
        view
    };
    let kept = submit(&patient);
    let neglected = [(); 64].map(|()| submit(&careless));
    assert_eq!(ids(kept.wait()), [1, 2, 3]);
    assert_eq!(
        error_kind(neglected.into_iter().next().unwrap().wait()),
        ErrorKind::Abort
    );
}

#[test]
fn a_commit_that_is_cancelled_behind_a_change_happens_whole_or_not_at_all() {
    let (service, database) = gateway();
    let transaction = database.begin().unwrap();
    add(&transaction, "first").unwrap();
    let _import = transaction.submit_import(&networks(3000, "n"), ImportMode::Append);
    let commit = transaction.submit_commit();
    commit.cancel();
    let expected = if commit.wait().is_ok() { 3003 } else { 2 };
    assert!(!database.info().unwrap().in_transaction);
    add(&open(&service), "after").unwrap();
    assert_eq!(names(&database).len(), expected);
}
