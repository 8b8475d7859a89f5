//! The database layer.
//!
//! The loop reads from a snapshot in memory, which holds the stored records and the declared ones.
//! Everything whose cost grows with the database, and all file access after the start, runs off
//! the loop on a clone of that snapshot.
//!
//! The server calls [`Database::request`], `abort`, `close` and `wake` for clients, and
//! [`Database::declare`] and [`Database::restore`] when the settings are reloaded or rolled back.
//! The layers above read [`Database::current`].

mod answers;
mod declarations;
mod edits;
mod events;
mod handle;
mod lock;
mod reads;
mod writes;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use answers::Answers;
use comms_protocol::database::{
    BeginMode, DatabaseInfo, DatabaseRequest, DatabaseType, EventKind, FieldRef,
};
use comms_protocol::{Error, Request, Result, build, error};
pub use commsdat::Declared;
use commsdat::{FORMAT_VERSION, Layered, Store, ced};
pub use declarations::{list_stored_access_points, read_declared};
use edits::Edit;
use events::Watchers;
use handle::{Handle, Transaction, not_in_transaction};
use reads::Reads;
use slab::Slab;
use writes::{Work, Writes};

use crate::base::reactor::{Layer, Timer, Wake};
use crate::base::sys::memory::release_heap;
use crate::session::{Call, Core};

// The keys of what is woken. Handles have keys too, but are never woken.
const READ_DONE: u32 = 0;
const WRITE_DONE: u32 = 1;
const LOCK_EXPIRED: u32 = 2;
const BACKUP_DUE: u32 = 3;
const BACKUP_DONE: u32 = 4;

/// Long enough for the commits of one script to share a backup.
const BACKUP_DELAY: Duration = Duration::from_secs(1);
/// Freeing more records than this takes long enough to do it off the loop.
const MOST_RECORDS_FREED_ON_LOOP: usize = 1000;
const CHANGING: &str = "changing the database";

pub struct Database {
    current: Layered,
    has_changed: bool,
    folder: PathBuf,
    store: SharedStore,
    backup_timer: Option<Timer>,
    handles: Slab<Handle>,
    reads: Reads,
    answers: Answers,
    writes: Writes,
    watchers: Watchers,
}

/// The store, which is used off the loop and taken away when the layer is dropped.
#[derive(Clone)]
struct SharedStore(Arc<Mutex<Option<Store>>>);

impl SharedStore {
    fn lock(&self) -> MutexGuard<'_, Option<Store>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Database {
    /// Succeeds even if the state folder is read-only or full, or cannot be made.
    pub fn open(core: &mut Core, state_dir: &Path, declared: &Declared) -> Result<Self> {
        let folder = state_dir.join("database");
        let store = Store::open(&folder)?;
        let needs_backup = store.needs_backup();
        let mut database = Self {
            current: Layered::new(store.database().clone(), declared.clone()),
            has_changed: false,
            folder,
            store: SharedStore(Arc::new(Mutex::new(Some(store)))),
            backup_timer: None,
            handles: Slab::new(),
            reads: Reads::default(),
            answers: Answers::default(),
            writes: Writes::default(),
            watchers: Watchers::default(),
        };
        for clash in database.warnings() {
            log::warn!("{clash}");
        }
        if needs_backup {
            database.schedule_backup(core);
        }
        Ok(database)
    }

    /// What is in force: the last commit, and the declared access points.
    pub fn current(&self) -> &commsdat::Database {
        self.current.in_force()
    }

    /// The last commit alone.
    pub fn stored(&self) -> &commsdat::Database {
        self.current.stored()
    }

    /// The clashes of name and rank with declared access points, each with its winner.
    pub fn warnings(&self) -> &[String] {
        self.current.clashes()
    }

    /// Whether what is in force has changed since the last call.
    pub fn take_committed(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// Replaces the declared access points. Nothing is written, and open transactions go on.
    pub fn declare(&mut self, core: &mut Core, declared: &Declared) {
        self.put_in_force(core, Layered::new(self.stored().clone(), declared.clone()));
    }

    /// Puts an earlier [`stored`](Self::stored) database back in force at once, and then writes it.
    /// Any change that is under way fails. [`Database::take_restored`] tells how the write ended.
    pub fn restore(&mut self, core: &mut Core, stored: commsdat::Database) {
        self.abort_changes(core, &error!(Abort, "the settings were rolled back"));
        self.put_in_force(core, Layered::new(stored, self.current.declared().clone()));
        self.write_restored(core);
    }

    /// Shows a snapshot that no client committed to readers, watchers and the layers above.
    fn put_in_force(&mut self, core: &mut Core, next: Layered) {
        let tables = self.current().changed_tables(next.in_force());
        self.replace_current(core, next);
        if !tables.is_empty() {
            self.has_changed = true;
            self.watchers.tell(core, EventKind::Commit, tables);
        }
    }

    fn replace_current(&mut self, core: &Core, next: Layered) {
        for clash in next.clashes() {
            if !self.warnings().contains(clash) {
                log::warn!("{clash}");
            }
        }
        discard_layered(core, std::mem::replace(&mut self.current, next));
        self.charge_for_snapshots(core);
    }

    /// A line for the start of the service.
    pub fn summary(&self) -> String {
        format!(
            "database: {} records, {} access points, in {}",
            self.current().size(),
            self.current().records("IAP").count(),
            self.folder.display()
        )
    }

    pub fn request(&mut self, core: &mut Core, call: Call, body: &[u8]) -> Result<()> {
        if call.op() == FieldRef::OP {
            return self.read_field(core, call, FieldRef::decode(body)?);
        }
        let request = DatabaseRequest::decode(call.op(), body)?;
        if let DatabaseRequest::OpenDatabase(open) = request {
            return self.open_handle(core, call, open.kind);
        }
        let key = core.object(call, Layer::Database)?;
        self.writes.note_activity(core, key);
        let work = match request {
            DatabaseRequest::GetDatabaseInfo(_) => {
                core.reply(call, &self.info(key));
                return Ok(());
            }
            DatabaseRequest::FetchAnswer(fetch) => {
                return self.answers.fetch(core, call, key, fetch.ticket);
            }
            DatabaseRequest::NextDatabaseEvent(_) => return self.watchers.wait(core, call, key),
            DatabaseRequest::UploadFile(part) => {
                core.client(call.session)?.require_privilege(CHANGING)?;
                self.handles[key as usize].add_part(part)?;
                core.reply(call, &());
                return Ok(());
            }
            DatabaseRequest::BeginTransaction(begin) => {
                return self.begin(core, call, key, begin.mode);
            }
            DatabaseRequest::CommitTransaction(_) => return self.end(core, call, key, true),
            DatabaseRequest::RollBackTransaction(_) => return self.end(core, call, key, false),
            DatabaseRequest::ReserveRecordId(request) => Work::ReserveId(request.table),
            DatabaseRequest::ChangeRecord(request) => Work::Edit(Edit::Record(request.change)),
            DatabaseRequest::ChangeAccessPoint(request) => {
                Work::Edit(Edit::AccessPoint(request.change))
            }
            DatabaseRequest::SetGlobalSetting(request) => Work::Edit(Edit::Setting(request)),
            DatabaseRequest::ImportDatabase(import) => {
                let file = self.handles[key as usize].take_upload(import.length)?;
                core.charge_to_call(file.memory_to_import());
                let mode = if import.append {
                    ced::Mode::Append
                } else {
                    ced::Mode::Replace
                };
                Work::Edit(Edit::Import(file, mode))
            }
            read => return self.read(core, call, key, read, body.len()),
        };
        core.client(call.session)?.require_privilege(CHANGING)?;
        self.handles[key as usize].require_writable()?;
        self.queue(core, call, key, work);
        Ok(())
    }

    pub fn abort(&mut self, core: &mut Core, key: u32, call: Call, error: &Error) {
        self.reads.forget(call);
        self.watchers.forget(key, call);
        if self.withdraw(core, call) {
            core.fail(call, error);
        }
    }

    pub fn close(&mut self, core: &mut Core, key: u32) {
        self.abandon(core, key);
        let handle = self.handles.remove(key as usize);
        if let Some(Transaction::Reading(snapshot)) = handle.transaction {
            discard_layered(core, snapshot);
        }
        if handle.upload.is_large() {
            core.reactor.drop_off_loop(handle.upload);
        }
        self.answers.close(core, key);
        self.watchers.close(key);
        self.watchers.tell(core, EventKind::Close, Vec::new());
    }

    pub fn wake(&mut self, core: &mut Core, key: u32, wake: Wake) {
        match (key, wake) {
            (READ_DONE, Wake::Posted(done)) => self.read_done(core, done),
            (WRITE_DONE, Wake::Posted(done)) => self.write_done(core, done),
            (LOCK_EXPIRED, _) => self.advance(core),
            (BACKUP_DUE, _) => self.back_up(core),
            _ => {}
        }
    }

    fn open_handle(&mut self, core: &mut Core, call: Call, kind: DatabaseType) -> Result<()> {
        if !matches!(kind, DatabaseType::Unspecified | DatabaseType::Iap) {
            return Err(error!(NotSupported, "the database is of the IAP type"));
        }
        let privileged = core.client(call.session)?.privileged;
        let token = Layer::Database.token(self.handles.vacant_key() as u32);
        let number = core.open_handle(call.session, token)?;
        self.handles
            .insert(Handle::new(privileged, core.account(call.session)?));
        core.reply(call, &number);
        Ok(())
    }

    fn read_field(&mut self, core: &mut Core, call: Call, wanted: FieldRef) -> Result<()> {
        let key = core.object(call, Layer::Database)?;
        self.writes.note_activity(core, key);
        let secrets = self.handles[key as usize].privileged;
        let database = self.seen_by(key)?.in_force();
        let value = database.read_field(wanted.table, wanted.id, wanted.field, secrets)?;
        core.reply(call, &value);
        Ok(())
    }

    fn info(&self, key: u32) -> DatabaseInfo {
        let transaction = &self.handles[key as usize].transaction;
        build!(DatabaseInfo {
            kind: DatabaseType::Iap,
            version: FORMAT_VERSION,
            write_locked: self.writes.is_locked(),
            in_transaction: !matches!(transaction, None | Some(Transaction::Beginning)),
        })
    }

    /// The database as a handle reads it.
    fn seen_by(&self, key: u32) -> Result<&Layered> {
        match &self.handles[key as usize].transaction {
            None | Some(Transaction::Beginning) => Ok(&self.current),
            Some(Transaction::Reading(own) | Transaction::Writing(own)) => Ok(own),
            Some(Transaction::Lost(why)) => Err(why.clone()),
        }
    }

    fn begin(&mut self, core: &mut Core, call: Call, key: u32, mode: BeginMode) -> Result<()> {
        let transaction = &mut self.handles[key as usize].transaction;
        if transaction.is_some() {
            return Err(error!(InUse, "this handle is already in a transaction"));
        }
        if mode == BeginMode::Read {
            *transaction = Some(Transaction::Reading(self.current.clone()));
            core.reply(call, &());
            return Ok(());
        }
        core.client(call.session)?.require_privilege(CHANGING)?;
        if mode == BeginMode::TryWrite {
            self.require_unlocked(core)?;
        }
        self.handles[key as usize].transaction = Some(Transaction::Beginning);
        self.queue(core, call, key, Work::Begin);
        Ok(())
    }

    /// Commits or rolls back a handle's transaction.
    fn end(&mut self, core: &mut Core, call: Call, key: u32, commit: bool) -> Result<()> {
        let transaction = &mut self.handles[key as usize].transaction;
        match transaction {
            None | Some(Transaction::Beginning) => return Err(not_in_transaction()),
            Some(Transaction::Writing(_)) if self.writes.is_ending(key) => {
                return Err(not_in_transaction());
            }
            Some(Transaction::Writing(_)) if commit => {
                self.queue(core, call, key, Work::Commit);
                return Ok(());
            }
            Some(Transaction::Writing(_)) => {
                self.undo(
                    core,
                    key,
                    &error!(Cancel, "the transaction was rolled back"),
                );
                self.advance(core);
            }
            Some(Transaction::Reading(_) | Transaction::Lost(_)) => {
                match self.handles[key as usize].take_transaction() {
                    Some(Transaction::Lost(why)) if commit => return Err(why),
                    Some(Transaction::Reading(snapshot)) => discard_layered(core, snapshot),
                    _ => {}
                }
            }
        }
        core.reply(call, &());
        Ok(())
    }

    /// Call this when the database has changed, since read transactions then keep the old one.
    fn charge_for_snapshots(&mut self, core: &Core) {
        for (_, handle) in &mut self.handles {
            if let Some(snapshot) = handle.charge_for_snapshot() {
                discard_layered(core, snapshot);
            }
        }
    }

    fn schedule_backup(&mut self, core: &mut Core) {
        if self.backup_timer.is_none() {
            let token = Layer::Database.token(BACKUP_DUE);
            self.backup_timer = Some(core.reactor.timer_after(BACKUP_DELAY, token));
        }
    }

    fn back_up(&mut self, core: &Core) {
        self.backup_timer = None;
        let store = self.store.clone();
        core.reactor
            .offload(Layer::Database.token(BACKUP_DONE), move || {
                if let Some(store) = store.lock().as_mut() {
                    store.back_up();
                }
                release_heap();
            });
    }
}

/// Waits for a commit that is under way, makes the last backup and unlocks the folder.
impl Drop for Database {
    fn drop(&mut self) {
        self.store.lock().take();
    }
}

/// Drops a snapshot that may be the last to hold many records.
pub(crate) fn discard(core: &Core, snapshot: commsdat::Database) {
    if !snapshot.is_shared() && snapshot.size() > MOST_RECORDS_FREED_ON_LOOP {
        core.reactor.drop_off_loop(snapshot);
    }
}

fn discard_layered(core: &Core, snapshot: Layered) {
    let stored = snapshot.stored();
    if !stored.is_shared() && stored.size() > MOST_RECORDS_FREED_ON_LOOP {
        core.reactor.drop_off_loop(snapshot);
    }
}
