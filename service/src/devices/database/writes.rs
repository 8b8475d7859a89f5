//! Transactions and changes: one at a time, in order, off the loop.
//!
//! A change is made to a clone of the database. A commit writes the clone and only then shows it to readers. A change
//! outside a transaction is committed at once.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, PoisonError};

use comms_protocol::database::{Action, Change, EventKind, SetGlobalSetting};
use comms_protocol::{Error, ErrorKind, Result, error};
use commsdat::{Committed, ced};

use super::answers::Encoded;
use super::lock::Hold;
use super::{
    Database, LOCK_EXPIRED, Transaction, WRITE_DONE, discard, guarded, not_in_transaction,
};
use crate::base::reactor::{Layer, Timer};
use crate::session::{Call, Core};

pub enum Work {
    Begin,
    Commit,
    ReserveId(String),
    Change(Change),
    Setting(SetGlobalSetting),
    Import { parts: Vec<Vec<u8>>, append: bool },
}

#[derive(Default)]
pub struct Writes {
    queue: VecDeque<(Call, u32, Work)>,
    running: Option<Running>,
    hold: Option<Hold>,
    timer: Option<Timer>,
    /// The highest id promised, by handle and table.
    reserved: HashMap<(u32, String), u32>,
}

enum Running {
    /// A change is being made. It can still be withdrawn.
    Editing {
        call: Call,
        key: u32,
    },
    Withdrawn,
    /// The disk is being written, and the client must learn how that ends.
    Committing {
        call: Call,
        next: commsdat::Database,
        reply: Encoded,
    },
}

type Edited = Result<(commsdat::Database, Encoded)>;

impl Writes {
    pub fn is_locked(&self) -> bool {
        self.hold.is_some() || self.running.is_some()
    }

    /// Whether a handle's commit is in the queue.
    pub fn is_ending(&self, key: u32) -> bool {
        self.queue
            .iter()
            .any(|(_, queued, work)| *queued == key && matches!(work, Work::Commit))
    }

    pub fn note_activity(&mut self, core: &Core, key: u32) {
        if let Some(hold) = self.hold.as_mut().filter(|hold| hold.key == key) {
            hold.note_activity(core.reactor.now());
        }
    }

    /// The next id of a table that is neither used nor promised.
    fn free_id<'a>(&self, database: &'a commsdat::Database, table: &str) -> Result<(&'a str, u32)> {
        let (table, id) = database.next_id(table)?;
        let promised = self
            .reserved
            .iter()
            .filter(|((_, of), _)| of == table)
            .map(|(_, id)| id.saturating_add(1));
        Ok((table, promised.fold(id, u32::max)))
    }
}

impl Database {
    pub(super) fn queue(&mut self, core: &mut Core, call: Call, key: u32, work: Work) {
        core.hold(call, Layer::Database.token(key));
        self.writes.queue.push_back((call, key, work));
        self.advance(core);
    }

    /// Fails with Locked if a transaction could not begin at once. Asking counts as wanting the lock.
    pub(super) fn require_unlocked(&mut self, core: &mut Core) -> Result<()> {
        self.writes
            .hold
            .iter_mut()
            .for_each(|hold| hold.note_wanted(core.reactor.now()));
        self.advance(core);
        match &self.writes.hold {
            Some(hold) => Err(error!(Locked, "the database is locked by {}", hold.holder)),
            None if self.writes.is_locked() => Err(error!(Locked, "the database is being written")),
            None => Ok(()),
        }
    }

    /// Takes back a call, unless it is too late.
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
            .position(|(queued, ..)| *queued == call);
        match index.and_then(|index| self.writes.queue.remove(index)) {
            // The client is done with its transaction either way. A commit waits only behind a change that is running,
            // so the queue moves on when that is done.
            Some((_, key, Work::Commit)) => {
                self.undo(core, key, &error!(Cancel, "the commit was cancelled"))
            }
            Some((_, key, Work::Begin)) => self.handles[key as usize].transaction = None,
            _ => {}
        }
        true
    }

    /// Rolls back the transaction of a handle that is closing, and forgets the ids promised to it.
    pub(super) fn abandon(&mut self, core: &mut Core, key: u32) {
        self.writes
            .reserved
            .retain(|(promised_to, _), _| *promised_to != key);
        self.undo(core, key, &ErrorKind::Cancel.into());
        self.advance(core);
    }

    /// Rolls back a handle's transaction. Its unfinished changes fail, so that none can outlive it and be committed alone.
    pub(super) fn undo(&mut self, core: &mut Core, key: u32, why: &Error) {
        let Some(changes) = self.release(key) else {
            return;
        };
        self.roll_back(core, changes);
        if let Some(Running::Editing { call, .. }) = self.writes.running {
            self.writes.running = Some(Running::Withdrawn);
            core.fail(call, why);
        }
        self.writes.queue.retain(|(call, queued, _)| {
            if *queued == key {
                core.fail(*call, why);
            }
            *queued != key
        });
    }

    /// Starts what can start, and keeps watch on a holder that others wait for.
    pub(super) fn advance(&mut self, core: &mut Core) {
        while self.writes.running.is_none() {
            let Writes { queue, hold, .. } = &mut self.writes;
            if let Some(hold) = hold
                .as_mut()
                .filter(|hold| queue.iter().any(|(_, key, _)| *key != hold.key))
            {
                hold.note_wanted(core.reactor.now());
            }
            let next = queue
                .iter()
                .position(|(_, key, _)| hold.as_ref().is_none_or(|hold| hold.key == *key));
            // A holder that has come to commit is let finish.
            let finishing = next.is_some_and(|index| matches!(queue[index].2, Work::Commit));
            if !finishing
                && hold
                    .as_ref()
                    .and_then(Hold::deadline)
                    .is_some_and(|due| due <= core.reactor.now())
            {
                self.evict(core);
                continue;
            }
            let Some((call, key, work)) = next.and_then(|index| queue.remove(index)) else {
                break;
            };
            if let Err(error) = self.start(core, call, key, work) {
                core.fail(call, &error);
            }
        }
        let deadline = self
            .writes
            .hold
            .as_ref()
            .and_then(Hold::deadline)
            .filter(|_| self.writes.running.is_none());
        core.reactor.reschedule(
            &mut self.writes.timer,
            deadline,
            Layer::Database.token(LOCK_EXPIRED),
        );
    }

    fn start(&mut self, core: &mut Core, call: Call, key: u32, work: Work) -> Result<()> {
        // A change that was sent before a transaction was asked for is no part of it.
        let mut database = match &self.handles[key as usize].transaction {
            Some(Transaction::Writing(changes)) => changes.clone(),
            _ => self.current.clone(),
        };
        match work {
            Work::Begin => {
                self.writes.hold = Some(Hold::new(
                    key,
                    core.client(call.session)?.to_string(),
                    core.reactor.now(),
                ));
                self.handles[key as usize].transaction = Some(Transaction::Writing(database));
                core.reply(call, &());
            }
            Work::Commit => {
                let changes = self.release(key).ok_or_else(not_in_transaction)?;
                self.commit(core, call, changes, Encoded::default());
            }
            Work::ReserveId(table) => {
                let (table, id) = self.writes.free_id(&database, &table)?;
                self.writes.reserved.insert((key, table.to_owned()), id);
                core.reply(call, &id);
            }
            Work::Change(mut change) => {
                if change.action == Action::Insert && change.id == 0 {
                    change.id = self.writes.free_id(&database, &change.table)?.1;
                }
                self.edit(core, call, key, move || {
                    database
                        .apply(&change)
                        .map(|id| (database, Encoded::of(id)))
                });
            }
            Work::Setting(SetGlobalSetting { name, value, force }) => {
                self.edit(core, call, key, move || {
                    database
                        .set_setting(&name, value, force)
                        .map(|()| (database, Encoded::default()))
                })
            }
            Work::Import { parts, append } => {
                self.edit(core, call, key, move || import(&database, parts, append));
            }
        }
        Ok(())
    }

    fn edit(
        &mut self,
        core: &Core,
        call: Call,
        key: u32,
        job: impl FnOnce() -> Edited + Send + 'static,
    ) {
        self.writes.running = Some(Running::Editing { call, key });
        core.reactor
            .offload(Layer::Database.token(WRITE_DONE), move || -> Edited {
                guarded(job)
            });
    }

    fn commit(&mut self, core: &Core, call: Call, next: commsdat::Database, reply: Encoded) {
        let (store, snapshot) = (Arc::clone(&self.store), next.clone());
        self.writes.running = Some(Running::Committing { call, next, reply });
        core.reactor.offload(
            Layer::Database.token(WRITE_DONE),
            move || -> Result<Committed> {
                let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
                guarded(|| {
                    store
                        .as_mut()
                        .ok_or(ErrorKind::ServerTerminated)?
                        .commit(&snapshot)
                })
            },
        );
    }

    pub(super) fn write_done(&mut self, core: &mut Core, done: Box<dyn Any + Send>) {
        match self.writes.running.take() {
            Some(Running::Editing { call, key }) => {
                done.downcast()
                    .into_iter()
                    .for_each(|edited| self.edited(core, call, key, *edited));
            }
            Some(Running::Committing { call, next, reply }) => {
                let committed = done
                    .downcast()
                    .map_or(Err(ErrorKind::General.into()), |committed| *committed);
                let outcome = self.publish(core, call, next, committed);
                core.answer(call, outcome.map(|()| reply));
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
                discard(core, std::mem::replace(changes, next));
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
        next: commsdat::Database,
        done: Result<Committed>,
    ) -> Result<()> {
        match done {
            Ok(Committed { tables, .. }) if tables.is_empty() => {
                discard(core, next);
                self.watchers.tell(core, EventKind::Unlock, tables);
            }
            Ok(Committed { tables, recovered }) => {
                let client = core
                    .client(call.session)
                    .map_or_else(|_| "a client that has gone".into(), |it| it.to_string());
                log::debug!("{client} changed {}", tables.join(", "));
                discard(core, std::mem::replace(&mut self.current, next));
                self.committed = true;
                self.schedule_backup(core);
                if recovered {
                    self.watchers.tell(core, EventKind::Recover, Vec::new());
                }
                self.watchers.tell(core, EventKind::Commit, tables);
            }
            Err(error) => {
                log::warn!("a commit failed: {error}");
                self.roll_back(core, next);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Ends a handle's hold on the lock, if it has it, and returns its changes.
    fn release(&mut self, key: u32) -> Option<commsdat::Database> {
        self.writes.hold.take_if(|hold| hold.key == key)?;
        match self.handles[key as usize].transaction.take() {
            Some(Transaction::Writing(changes)) => Some(changes),
            _ => None,
        }
    }

    fn roll_back(&mut self, core: &mut Core, changes: commsdat::Database) {
        discard(core, changes);
        self.watchers.tell(core, EventKind::Rollback, Vec::new());
    }

    fn evict(&mut self, core: &mut Core) {
        let Some(Hold { key, holder, .. }) = &self.writes.hold else {
            return;
        };
        log::warn!(
            "rolling back the transaction of {holder}: it kept the database locked while others waited"
        );
        let why = error!(
            Abort,
            "the transaction was rolled back, because it held the lock too long while others waited"
        );
        let (key, ended) = (*key, self.writes.is_ending(*key));
        self.undo(core, key, &why);
        self.handles[key as usize].transaction = (!ended).then_some(Transaction::Lost(why));
    }
}

fn import(database: &commsdat::Database, parts: Vec<Vec<u8>>, append: bool) -> Edited {
    let mut file = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    parts
        .into_iter()
        .for_each(|part| file.extend_from_slice(&part));
    let mode = if append {
        ced::Mode::Append
    } else {
        ced::Mode::Replace
    };
    ced::import(database, &file, mode).map(|(database, report)| (database, Encoded::of(report)))
}
