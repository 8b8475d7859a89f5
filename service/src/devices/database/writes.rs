//! Transactions and changes: one at a time, in order, off the loop.
//!
//! A change is made to a clone of the database. A commit writes the clone and only then shows it
//! to readers. A change outside a transaction is committed at once.
//!
//! Requests join a queue, [`Database::advance`] starts the first that may run, and
//! [`Database::write_done`] takes its result.

use std::any::Any;
use std::collections::VecDeque;

use comms_protocol::database::EventKind;
use comms_protocol::{Error, ErrorKind, Result, error};
use commsdat::{Committed, Layered};

use super::answers::Encoded;
use super::edits::{Edit, PromisedIds};
use super::handle::{Transaction, not_in_transaction};
use super::lock::Hold;
use super::{Database, LOCK_EXPIRED, WRITE_DONE, discard_layered};
use crate::base::reactor::{Layer, Timer};
use crate::session::{Call, Core};

pub enum Work {
    Begin,
    Commit,
    ReserveId(String),
    Edit(Edit),
}

struct Queued {
    call: Call,
    /// The key of the handle that asked.
    key: u32,
    work: Work,
}

#[derive(Default)]
pub struct Writes {
    queue: VecDeque<Queued>,
    running: Option<Running>,
    hold: Option<Hold>,
    timer: Option<Timer>,
    promised: PromisedIds,
    /// A restored database is in force, and has yet to be written.
    restore_is_due: bool,
    restored: Option<Result<()>>,
}

enum Running {
    /// A change is being made. It can still be withdrawn.
    Editing { call: Call, key: u32 },
    /// Nobody wants the result any more.
    Withdrawn,
    /// The disk is being written, and the client must learn how that ends.
    Committing {
        call: Call,
        next: Layered,
        reply: Encoded,
    },
    /// A restored database is being written.
    Restoring,
}

type Edited = Result<(Layered, Encoded)>;

impl Writes {
    pub fn is_locked(&self) -> bool {
        self.hold.is_some() || self.running.is_some()
    }

    /// Whether a handle's commit is in the queue.
    pub fn is_ending(&self, key: u32) -> bool {
        self.queue
            .iter()
            .any(|queued| queued.key == key && matches!(queued.work, Work::Commit))
    }

    pub fn note_activity(&mut self, core: &Core, key: u32) {
        if let Some(hold) = &mut self.hold
            && hold.key == key
        {
            hold.note_activity(core.reactor.now());
        }
    }

    /// The place in the queue of the first request that the lock lets through.
    fn next_to_run(&self) -> Option<usize> {
        self.queue.iter().position(|queued| match &self.hold {
            Some(hold) => hold.key == queued.key,
            None => true,
        })
    }

    /// Whether the holder of the lock has kept others waiting for too long.
    fn holder_is_overdue(&mut self, core: &Core) -> bool {
        let now = core.reactor.now();
        // A holder that has come to commit is let finish.
        let is_finishing = self
            .next_to_run()
            .is_some_and(|index| matches!(self.queue[index].work, Work::Commit));
        let Some(hold) = &mut self.hold else {
            return false;
        };
        if self.queue.iter().any(|queued| queued.key != hold.key) {
            hold.note_wanted(now);
        }
        !is_finishing && hold.deadline().is_some_and(|due| due <= now)
    }
}

impl Database {
    pub(super) fn queue(&mut self, core: &mut Core, call: Call, key: u32, work: Work) {
        core.hold(call, Layer::Database.token(key));
        self.writes.queue.push_back(Queued { call, key, work });
        self.advance(core);
    }

    /// Fails with Locked if a transaction could not begin at once. Asking counts as wanting the
    /// lock.
    pub(super) fn require_unlocked(&mut self, core: &mut Core) -> Result<()> {
        if let Some(hold) = &mut self.writes.hold {
            hold.note_wanted(core.reactor.now());
        }
        self.advance(core);
        match &self.writes.hold {
            Some(hold) => Err(error!(Locked, "the database is locked by {}", hold.holder)),
            None if self.writes.is_locked() => Err(error!(Locked, "the database is being written")),
            None => Ok(()),
        }
    }

    /// Takes back a call. Returns false if it is too late for that.
    pub(super) fn withdraw(&mut self, core: &mut Core, call: Call) -> bool {
        match self.writes.running {
            Some(Running::Committing { call: running, .. }) if running == call => return false,
            Some(Running::Editing { call: running, .. }) if running == call => {
                self.writes.running = Some(Running::Withdrawn);
            }
            _ => {}
        }
        let index = self
            .writes
            .queue
            .iter()
            .position(|queued| queued.call == call);
        if let Some(Queued { key, work, .. }) = index.and_then(|at| self.writes.queue.remove(at)) {
            match work {
                // The client is done with its transaction either way. A commit waits only behind a
                // change that is running, so the queue moves on when that is done.
                Work::Commit => self.undo(core, key, &error!(Cancel, "the commit was cancelled")),
                Work::Begin => self.handles[key as usize].transaction = None,
                Work::ReserveId(_) | Work::Edit(_) => {}
            }
        }
        true
    }

    /// Rolls back the transaction of a handle that is closing, and forgets the ids promised to it.
    pub(super) fn abandon(&mut self, core: &mut Core, key: u32) {
        self.writes.promised.forget(key);
        self.undo(core, key, &ErrorKind::Cancel.into());
        self.advance(core);
    }

    /// Rolls back a handle's transaction. Its unfinished changes fail, so that none can outlive it
    /// and be committed alone.
    pub(super) fn undo(&mut self, core: &mut Core, key: u32, why: &Error) {
        let Some(changes) = self.release(key) else {
            return;
        };
        self.roll_back(core, changes);
        if let Some(Running::Editing { call, .. }) = self.writes.running {
            self.writes.running = Some(Running::Withdrawn);
            core.fail(call, why);
        }
        for queued in std::mem::take(&mut self.writes.queue) {
            if queued.key == key {
                core.fail(queued.call, why);
            } else {
                self.writes.queue.push_back(queued);
            }
        }
    }

    /// Fails the open transaction and the change that is running, since they build on a database
    /// that is about to be replaced.
    pub(super) fn abort_changes(&mut self, core: &mut Core, why: &Error) {
        self.take_lock_away(core, why);
        if let Some(Running::Editing { call, .. } | Running::Committing { call, .. }) =
            self.writes.running
        {
            self.writes.running = Some(Running::Withdrawn);
            core.fail(call, why);
        }
    }

    /// Writes what is in force, ahead of everything in the queue.
    pub(super) fn write_restored(&mut self, core: &mut Core) {
        self.writes.restore_is_due = true;
        self.writes.restored = None;
        self.advance(core);
    }

    /// How the write of the last [`restore`](Self::restore) ended, once it has.
    pub fn take_restored(&mut self) -> Option<Result<()>> {
        self.writes.restored.take()
    }

    /// Starts what can start, and keeps watch on a holder that others wait for.
    pub(super) fn advance(&mut self, core: &mut Core) {
        while self.writes.running.is_none() {
            if std::mem::take(&mut self.writes.restore_is_due) {
                self.writes.running = Some(Running::Restoring);
                self.store_off_loop(core, &self.current);
            } else if self.writes.holder_is_overdue(core) {
                self.evict(core);
            } else if let Some(index) = self.writes.next_to_run()
                && let Some(Queued { call, key, work }) = self.writes.queue.remove(index)
            {
                if let Err(error) = self.start(core, call, key, work) {
                    core.fail(call, &error);
                }
            } else {
                break;
            }
        }
        let deadline = match (&self.writes.hold, &self.writes.running) {
            (Some(hold), None) => hold.deadline(),
            _ => None,
        };
        let token = Layer::Database.token(LOCK_EXPIRED);
        core.reactor
            .reschedule(&mut self.writes.timer, deadline, token);
    }

    fn start(&mut self, core: &mut Core, call: Call, key: u32, work: Work) -> Result<()> {
        // A change that was sent before a transaction was asked for is no part of it.
        let before = match &self.handles[key as usize].transaction {
            Some(Transaction::Writing(changes)) => changes.clone(),
            _ => self.current.clone(),
        };
        match work {
            Work::Begin => {
                let holder = core.client(call.session)?.to_string();
                self.writes.hold = Some(Hold::new(key, holder, core.reactor.now()));
                self.handles[key as usize].transaction = Some(Transaction::Writing(before));
                core.reply(call, &());
            }
            Work::Commit => {
                let changes = self.release(key).ok_or_else(not_in_transaction)?;
                self.commit(core, call, changes, Encoded::default());
            }
            Work::ReserveId(table) => {
                let id = self.writes.promised.promise(key, before.stored(), &table)?;
                core.reply(call, &id);
            }
            Work::Edit(edit) => {
                let promised = self.writes.promised.clone();
                self.writes.running = Some(Running::Editing { call, key });
                core.reactor
                    .offload(Layer::Database.token(WRITE_DONE), move || -> Edited {
                        edit.apply(&before, &promised)
                    });
            }
        }
        Ok(())
    }

    fn commit(&mut self, core: &Core, call: Call, next: Layered, reply: Encoded) {
        self.store_off_loop(core, &next);
        self.writes.running = Some(Running::Committing { call, next, reply });
    }

    fn store_off_loop(&self, core: &Core, next: &Layered) {
        let store = self.store.clone();
        let before = self.stored().clone();
        let next = next.stored().clone();
        let job = move || -> Result<Committed> {
            let mut store = store.lock();
            let store = store.as_mut().ok_or(ErrorKind::ServerTerminated)?;
            // If a restore could not be written, the disk is not what clients last saw.
            let disk_is_behind = !store.database().changed_tables(&before).is_empty();
            let mut committed = store.commit(&next)?;
            if disk_is_behind {
                committed.tables = before.changed_tables(&next);
            }
            Ok(committed)
        };
        core.reactor.offload(Layer::Database.token(WRITE_DONE), job);
    }

    pub(super) fn write_done(&mut self, core: &mut Core, done: Box<dyn Any + Send>) {
        match self.writes.running.take() {
            Some(Running::Editing { call, key }) => self.edited(core, call, key, outcome_in(done)),
            Some(Running::Committing { call, next, reply }) => {
                let published = self.publish(core, call, next, outcome_in(done));
                core.answer(call, published.map(|()| reply));
            }
            Some(Running::Restoring) => {
                self.schedule_backup(core);
                if !self.writes.restore_is_due {
                    self.writes.restored = Some(outcome_in::<Committed>(done).map(drop));
                }
            }
            Some(Running::Withdrawn) | None => core.reactor.drop_off_loop(done),
        }
        self.advance(core);
    }

    fn edited(&mut self, core: &mut Core, call: Call, key: u32, edited: Edited) {
        self.writes.note_activity(core, key);
        match (edited, &mut self.handles[key as usize].transaction) {
            (Err(error), _) => core.fail(call, &error),
            (Ok((next, reply)), Some(Transaction::Writing(changes))) => {
                discard_layered(core, std::mem::replace(changes, next));
                core.reply(call, &reply);
            }
            (Ok((next, reply)), _) => self.commit(core, call, next, reply),
        }
    }

    /// Shows the outcome of a commit to readers, watchers and the layers above.
    fn publish(
        &mut self,
        core: &mut Core,
        call: Call,
        mut next: Layered,
        outcome: Result<Committed>,
    ) -> Result<()> {
        let Committed { tables, recovered } = match outcome {
            Ok(committed) => committed,
            Err(error) => {
                log::warn!("a commit failed: {error}");
                self.roll_back(core, next);
                return Err(error);
            }
        };
        if tables.is_empty() {
            discard_layered(core, next);
            self.watchers.tell(core, EventKind::Unlock, tables);
            return Ok(());
        }
        match core.client(call.session) {
            Ok(client) => log::debug!("{client} changed {}", tables.join(", ")),
            Err(_) => log::debug!("a client that has gone changed {}", tables.join(", ")),
        }
        // The settings file may have been reloaded since the transaction began.
        if !next.declared().is_clone_of(self.current.declared()) {
            next = Layered::new(next.stored().clone(), self.current.declared().clone());
        }
        self.replace_current(core, next);
        self.has_changed = true;
        self.schedule_backup(core);
        if recovered {
            self.watchers.tell(core, EventKind::Recover, Vec::new());
        }
        self.watchers.tell(core, EventKind::Commit, tables);
        Ok(())
    }

    /// Ends a handle's hold on the lock, if it has it, and returns its changes.
    fn release(&mut self, key: u32) -> Option<Layered> {
        self.writes.hold.take_if(|hold| hold.key == key)?;
        match self.handles[key as usize].transaction.take() {
            Some(Transaction::Writing(changes)) => Some(changes),
            _ => None,
        }
    }

    fn roll_back(&mut self, core: &mut Core, changes: Layered) {
        discard_layered(core, changes);
        self.watchers.tell(core, EventKind::Rollback, Vec::new());
    }

    fn evict(&mut self, core: &mut Core) {
        if let Some(Hold { holder, .. }) = &self.writes.hold {
            log::warn!(
                "rolling back the transaction of {holder}: it kept the database locked while \
                 others waited"
            );
        }
        let why = error!(
            Abort,
            "the transaction was rolled back, because it held the lock too long while others waited"
        );
        self.take_lock_away(core, &why);
    }

    /// Rolls back the transaction that holds the lock, against its client's will.
    fn take_lock_away(&mut self, core: &mut Core, why: &Error) {
        let Some(Hold { key, .. }) = self.writes.hold else {
            return;
        };
        let has_ended = self.writes.is_ending(key);
        self.undo(core, key, why);
        if !has_ended {
            self.handles[key as usize].transaction = Some(Transaction::Lost(why.clone()));
        }
    }
}

/// The result that a job posted.
fn outcome_in<T: 'static>(done: Box<dyn Any + Send>) -> Result<T> {
    match done.downcast::<Result<T>>() {
        Ok(outcome) => *outcome,
        Err(_) => Err(ErrorKind::General.into()),
    }
}
