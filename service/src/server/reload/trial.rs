//! Trials: changes that are undone unless someone confirms them in time.
//!
//! A trial begins by storing a baseline, which is the settings in force and the stored database.
//! While it runs, links take up changes at once, and files that are edited are reloaded unasked.
//!
//! A rollback takes effect in memory first, so that a disk that has failed cannot keep the device
//! cut off. Then the database is written, and only then is the trial's record removed. If the
//! service dies in between, the next start rolls back again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use comms_protocol::config::{ConfigChanges, MAX_TRIAL};
use comms_protocol::{Context, Error, Result, error};

use super::{JOB_DONE, Job, LOOK_AT_FILES, RETRY_ROLLBACK, TRIAL_OVER};
use crate::base::reactor::Timer;
use crate::base::state_dir;
use crate::server::Server;
use crate::server::config::{Baseline, ConfigFiles, Loaded, UnfinishedTrial, salvage};
use crate::session::Call;

/// An edit is taken up once two looks in a row have seen it, so a file that is still being copied
/// is left alone, and one that is whole applies within about a second.
const LOOK_INTERVAL: Duration = Duration::from_millis(500);
/// How long to wait before storing a rollback again, after the disk refused it.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Trial {
    settings_before: Arc<Loaded>,
    database_before: commsdat::Database,
    deadline: Instant,
    deadline_timer: Timer,
    look_timer: Option<Timer>,
    /// The files as they were when the trial began, or when it last acted on them.
    files_handled: Option<ConfigFiles>,
    files_at_last_look: Option<ConfigFiles>,
    /// The settings that a client was last told of.
    reported: Arc<Loaded>,
}

impl Trial {
    /// `report` is what a client is about to be told. It is made to include the changes that were
    /// taken up unasked, so that it does not depend on who saw the edit first.
    pub(super) fn note_reload(&mut self, loaded: &Arc<Loaded>, report: Option<&mut ConfigChanges>) {
        self.files_handled = Some(loaded.files.clone());
        if let Some(report) = report {
            report.changes = self.reported.listing.changes_to(&loaded.listing);
            self.reported = Arc::clone(loaded);
        }
    }
}

/// A rollback that has taken effect, and is not yet on disk.
pub(super) struct Rollback {
    changes: ConfigChanges,
    /// The stored database as the trial left it, to say what was undone.
    database_undone: commsdat::Database,
    /// How the writing of the database went. `None` while it is under way.
    database_stored: Option<Result<()>>,
    /// Whether the files on disk have been marked as rolled back.
    files_are_marked: bool,
    /// Set while it waits to try again, after the disk refused it.
    retry: Option<Retry>,
}

struct Retry {
    timer: Timer,
    /// The stored database at the failure. If a commit replaces it, the disk works again.
    database: commsdat::Database,
}

fn no_trial() -> Error {
    error!(
        NotReady,
        "no trial is running; if one ran out, its changes have been undone"
    )
}

impl Server {
    /// Goes on with a trial that the last run of the service left, or finishes undoing it.
    pub(in crate::server) fn resume_trial(&mut self, trial: UnfinishedTrial) {
        let Baseline { files, database } = trial.baseline;
        let Some(time_left) = trial.time_left else {
            log::warn!("a trial was not confirmed in time or before a reboot; undoing its changes");
            self.restore_database(database, ConfigChanges::default(), None);
            return;
        };
        log::warn!("a trial is running, with {} s left", time_left.as_secs());
        let settings_before = match salvage(&files) {
            Some(loaded) => Arc::new(loaded),
            None => Arc::clone(&self.reloader.in_force),
        };
        let on_disk = ConfigFiles::read(&self.options).ok();
        self.run_trial(settings_before, database, time_left, on_disk);
    }

    pub(super) fn start_trial(&mut self, call: Option<Call>, duration: Duration) -> Result<()> {
        if duration.is_zero() || duration > MAX_TRIAL {
            return Err(error!(
                Argument,
                "a trial lasts more than 0 and at most {} seconds",
                MAX_TRIAL.as_secs()
            ));
        }
        if self.options.embedded {
            return Err(error!(
                NotSupported,
                "an embedded service ends before a trial could"
            ));
        }
        if self.reloader.trial.is_some() {
            self.extend_trial(call, duration);
            return Ok(());
        }
        if self.reloader.rollback.is_some() {
            return Err(error!(
                NotReady,
                "the last rollback could not be stored yet; see the service's log"
            ));
        }
        // The baseline would hold settings that have never been on the wire, and may be wrong.
        if let Some(name) = self.layers.link_with_pending_changes() {
            return Err(error!(
                NotReady,
                "{name} has changes that wait for its next start, which a rollback could not undo; \
                 set them back, start the trial, and then make them again"
            ));
        }
        let settings = Arc::clone(&self.reloader.in_force);
        let database = self.layers.database().stored().clone();
        let baseline = Baseline {
            files: settings.files.clone(),
            database: database.clone(),
        };
        let history = self.reloader.history.clone();
        let options = self.options.clone();
        let store = move || {
            let stored = history.begin_trial(&baseline, duration);
            match (stored, state_dir::fault(&options.state_dir)) {
                (Ok(()), _) => Ok(ConfigFiles::read(&options).ok()),
                (Err(cause), Some(fault)) => Err(Error::new(cause.kind(), fault)),
                (Err(cause), None) => Err(cause),
            }
        };
        self.offload(JOB_DONE, store, move |server, stored| {
            let outcome = stored.context("a trial must be stored, to be undone after a reboot");
            let outcome = outcome.map(|on_disk| {
                log::info!("a trial of {} s has begun", duration.as_secs());
                server.run_trial(settings, database, duration, on_disk);
                // Another client may have changed something while the baseline was being stored.
                server.layers.restart_changed_links(|_| true);
            });
            server.answer(call, outcome);
        });
        Ok(())
    }

    fn run_trial(
        &mut self,
        settings_before: Arc<Loaded>,
        database_before: commsdat::Database,
        duration: Duration,
        on_disk: Option<ConfigFiles>,
    ) {
        let reactor = &mut self.core.reactor;
        let deadline = reactor.now() + duration;
        self.reloader.trial = Some(Trial {
            settings_before,
            database_before,
            deadline,
            deadline_timer: reactor.timer_at(deadline, TRIAL_OVER),
            look_timer: Some(reactor.timer_after(LOOK_INTERVAL, LOOK_AT_FILES)),
            files_handled: on_disk,
            files_at_last_look: None,
            reported: Arc::clone(&self.reloader.in_force),
        });
        self.layers.set_trial(true);
    }

    /// Moves the deadline. The baseline stays that of the trial's start.
    fn extend_trial(&mut self, call: Option<Call>, duration: Duration) {
        let reactor = &mut self.core.reactor;
        if let Some(trial) = &mut self.reloader.trial {
            reactor.cancel_timer(trial.deadline_timer);
            trial.deadline = reactor.now() + duration;
            trial.deadline_timer = reactor.timer_at(trial.deadline, TRIAL_OVER);
        }
        log::info!("the trial now ends in {} s", duration.as_secs());
        let history = self.reloader.history.clone();
        let store = move || history.set_deadline(duration);
        self.offload(JOB_DONE, store, move |server, ()| {
            server.answer(call, Ok(()));
        });
    }

    pub(super) fn trial_time_left(&self) -> Option<Duration> {
        let trial = self.reloader.trial.as_ref()?;
        Some(
            trial
                .deadline
                .saturating_duration_since(self.core.reactor.now()),
        )
    }

    pub(super) fn look_at_files(&mut self) -> Result<()> {
        if self.reloader.trial.is_none() {
            return Err(no_trial());
        }
        let options = self.options.clone();
        let read = move || ConfigFiles::read(&options).ok();
        self.offload(JOB_DONE, read, |server, on_disk| {
            let Some(trial) = &mut server.reloader.trial else {
                return;
            };
            let reactor = &mut server.core.reactor;
            trial.look_timer = Some(reactor.timer_after(LOOK_INTERVAL, LOOK_AT_FILES));
            let is_steady = on_disk.is_some() && on_disk == trial.files_at_last_look;
            trial.files_at_last_look.clone_from(&on_disk);
            if is_steady && on_disk != trial.files_handled {
                trial.files_handled = on_disk;
                server.begin_reload();
            }
        });
        Ok(())
    }

    pub(super) fn confirm_trial(&mut self, call: Option<Call>) -> Result<()> {
        if self.reloader.trial.is_none() {
            return Err(no_trial());
        }
        let history = self.reloader.history.clone();
        let forget = move || history.end_trial().context("the trial is not confirmed");
        self.offload(JOB_DONE, forget, move |server, outcome| {
            if outcome.is_ok() {
                server.end_trial();
                log::info!("the trial was confirmed");
            }
            server.answer(call, outcome);
        });
        Ok(())
    }

    fn end_trial(&mut self) -> Option<Trial> {
        let trial = self.reloader.trial.take()?;
        self.core.reactor.cancel_timer(trial.deadline_timer);
        if let Some(timer) = trial.look_timer {
            self.core.reactor.cancel_timer(timer);
        }
        self.layers.set_trial(false);
        Some(trial)
    }

    pub(super) fn roll_back_trial(&mut self, call: Option<Call>) -> Result<()> {
        if self.reloader.trial.is_none() {
            return Err(no_trial());
        }
        log::info!("undoing the trial's changes, as asked");
        self.undo_trial(call);
        // With no deadline left, a start after a crash finishes the rollback.
        let history = self.reloader.history.clone();
        self.offload(JOB_DONE, move || history.clear_deadline(), |_, ()| {});
        Ok(())
    }

    /// Undoes a trial whose time is up. It does not wait its turn among the jobs, since one of them
    /// may be stuck on the very link that the trial has broken.
    pub(super) fn check_trial_deadline(&mut self) {
        let reloader = &self.reloader;
        let was_confirmed_in_time =
            reloader.running == Some(Job::ConfirmTrial) || reloader.is_queued(Job::ConfirmTrial);
        if self.trial_time_left() == Some(Duration::ZERO) && !was_confirmed_in_time {
            log::warn!("the trial was not confirmed in time; undoing its changes");
            self.undo_trial(None);
        }
    }

    fn undo_trial(&mut self, call: Option<Call>) {
        if let Some(trial) = self.end_trial() {
            let changes = self.apply(trial.settings_before);
            self.restore_database(trial.database_before, changes, call);
        }
    }

    fn restore_database(
        &mut self,
        database: commsdat::Database,
        changes: ConfigChanges,
        call: Option<Call>,
    ) {
        let database_undone = self.layers.database().stored().clone();
        self.layers.database().restore(&mut self.core, database);
        self.layers.restart_changed_links(|_| true);
        self.reloader.rollback = Some(Rollback {
            changes,
            database_undone,
            database_stored: None,
            files_are_marked: false,
            retry: None,
        });
        self.reloader.jobs.push_front((Job::StoreRollback, call));
    }

    pub(super) fn is_restoring_database(&self) -> bool {
        let rollback = self.reloader.rollback.as_ref();
        rollback.is_some_and(|rollback| rollback.database_stored.is_none())
    }

    /// Goes on with a rollback once its database has been written. It runs in every turn.
    pub(in crate::server) fn settle_config(&mut self) {
        let Some(rollback) = &mut self.reloader.rollback else {
            return;
        };
        if let Some(outcome) = self.layers.database().take_restored() {
            rollback.database_stored = Some(outcome);
            self.start_jobs();
        } else if self.layers.take_database_changed()
            && let Some(retry) = &rollback.retry
            && !retry
                .database
                .changed_tables(self.layers.database().stored())
                .is_empty()
        {
            // That commit has stored the whole database, and the next start must not undo it.
            self.core.reactor.cancel_timer(retry.timer);
            rollback.retry = None;
            rollback.database_stored = Some(Ok(()));
            self.queue(Job::StoreRollback, None);
        }
    }

    /// A line for the status, while a rollback could not be stored.
    pub(super) fn unstored_rollback(&self) -> Option<String> {
        let rollback = self.reloader.rollback.as_ref()?;
        rollback
            .files_are_marked
            .then(|| "a rollback is in force, but could not be stored yet".to_owned())
    }

    pub(super) fn store_rollback(&mut self, call: Option<Call>) -> Result<()> {
        let rollback = self.reloader.rollback.as_ref().ok_or_else(no_trial)?;
        let database_stored = rollback.database_stored.clone().unwrap_or(Ok(()));
        let files_are_marked = rollback.files_are_marked;
        let database_undone = rollback.database_undone.clone();
        let database_restored = self.layers.database().stored().clone();
        let mut rolled_back = self.reloader.rolled_back.clone();
        let restored = self.reloader.in_force.files.clone();
        let history = self.reloader.history.clone();
        let options = self.options.clone();
        let store = move || {
            // An edit that was never reloaded is marked too, or the next start would take it up.
            if !files_are_marked && let Ok(on_disk) = ConfigFiles::read(&options) {
                rolled_back = Some(on_disk).filter(|files| *files != restored);
            }
            let outcome = database_stored
                .and_then(|()| history.end_trial_undone(&restored, rolled_back.as_ref()));
            let records = outcome.map(|()| database_undone.changes_to(&database_restored));
            (rolled_back, records)
        };
        self.offload(JOB_DONE, store, move |server, (rolled_back, records)| {
            server.reloader.rolled_back = rolled_back;
            let outcome = server.finish_rollback(records);
            server.answer(call, outcome);
        });
        Ok(())
    }

    /// `stored` has a line for each change to the database that was undone.
    fn finish_rollback(&mut self, stored: Result<Vec<String>>) -> Result<ConfigChanges> {
        let mut rollback = self.reloader.rollback.take().ok_or_else(no_trial)?;
        match stored {
            Ok(records) => {
                log::info!("the trial was rolled back");
                rollback.changes.changes.extend(records);
                Ok(rollback.changes)
            }
            Err(cause) => {
                let failure = cause.context("the trial is undone, but that could not be stored");
                if !rollback.files_are_marked {
                    log::error!("{failure}");
                }
                rollback.files_are_marked = true;
                rollback.retry = Some(Retry {
                    timer: self
                        .core
                        .reactor
                        .timer_after(RETRY_INTERVAL, RETRY_ROLLBACK),
                    database: self.layers.database().stored().clone(),
                });
                self.reloader.rollback = Some(rollback);
                Err(failure)
            }
        }
    }

    /// Until the trial's record is gone, each start would undo later changes too.
    pub(super) fn retry_rollback(&mut self) {
        if let Some(rollback) = &mut self.reloader.rollback {
            rollback.retry = None;
            rollback.database_stored = None;
            let database = self.layers.database().stored().clone();
            self.layers.database().restore(&mut self.core, database);
            self.reloader.jobs.push_back((Job::StoreRollback, None));
        }
    }
}
