//! The database layer.
//!
//! The loop reads from a snapshot in memory. Everything whose cost grows with the database, and all file access after
//! the start, runs off the loop on a clone of that snapshot.

mod answers;
mod events;
mod lock;
mod reads;
mod writes;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use answers::Answers;
use comms_protocol::database::{
    BeginMode, DatabaseInfo, DatabaseRequest, DatabaseType, EventKind, FieldRef, MAX_FILE_BYTES,
    UploadFile,
};
use comms_protocol::{Error, Request, Result, build, error};
use commsdat::{FORMAT_VERSION, Store};
use events::Watchers;
use reads::Reads;
use slab::Slab;
use writes::{Work, Writes};

use crate::base::reactor::{Layer, Timer, Wake};
use crate::session::{Call, Core};

// What is woken. Handles are keys too, but are never woken.
const READ_DONE: u32 = 0;
const WRITE_DONE: u32 = 1;
const LOCK_EXPIRED: u32 = 2;
const BACKUP_DUE: u32 = 3;
const BACKUP_DONE: u32 = 4;

/// A burst of commits shares one backup.
const BACKUP_DELAY: Duration = Duration::from_secs(1);
/// Freeing more records than this takes long enough to do it off the loop.
const LARGE: usize = 1000;

pub struct Database {
    current: commsdat::Database,
    committed: bool,
    folder: PathBuf,
    /// Used off the loop, and taken away at the end.
    store: Arc<Mutex<Option<Store>>>,
    backup_timer: Option<Timer>,
    handles: Slab<Handle>,
    reads: Reads,
    answers: Answers,
    writes: Writes,
    watchers: Watchers,
}

struct Handle {
    privileged: bool,
    transaction: Option<Transaction>,
    /// The parts of a file to import.
    upload: Vec<Vec<u8>>,
    uploaded: usize,
}

enum Transaction {
    /// Waiting for the write lock.
    Beginning,
    Reading(commsdat::Database),
    /// Holding the write lock, with the changes so far.
    Writing(commsdat::Database),
    /// Rolled back by the service. It fails until the client ends it, so that no later change is committed alone.
    Lost(Error),
}

impl Database {
    pub fn open(core: &mut Core, state_dir: &Path) -> Result<Self> {
        let folder = state_dir.join("database");
        let store = Store::open(&folder)?;
        let needs_backup = store.needs_backup();
        let mut database = Self {
            current: store.database().clone(),
            committed: false,
            folder,
            store: Arc::new(Mutex::new(Some(store))),
            backup_timer: None,
            handles: Slab::new(),
            reads: Reads::default(),
            answers: Answers::default(),
            writes: Writes::default(),
            watchers: Watchers::default(),
        };
        if needs_backup {
            database.schedule_backup(core);
        }
        Ok(database)
    }

    /// What was last committed.
    pub fn current(&self) -> &commsdat::Database {
        &self.current
    }

    /// Whether there has been a commit since the last call.
    pub fn take_committed(&mut self) -> bool {
        std::mem::take(&mut self.committed)
    }

    /// A line for the start of the service.
    pub fn summary(&self) -> String {
        let (records, points) = (self.current.size(), self.current.records("IAP").count());
        format!(
            "database: {records} records, {points} access points, in {}",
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
            DatabaseRequest::UploadFile(part) => return self.upload(core, call, key, part),
            DatabaseRequest::BeginTransaction(begin) => {
                return self.begin(core, call, key, begin.mode);
            }
            DatabaseRequest::CommitTransaction(_) => return self.end(core, call, key, true),
            DatabaseRequest::RollBackTransaction(_) => return self.end(core, call, key, false),
            DatabaseRequest::ChangeRecord(request) => Work::Change(request.change),
            DatabaseRequest::SetGlobalSetting(request) => Work::Setting(request),
            DatabaseRequest::ReserveRecordId(request) => Work::ReserveId(request.table),
            DatabaseRequest::ImportDatabase(import) => {
                let handle = &mut self.handles[key as usize];
                if handle.uploaded != import.length as usize {
                    return Err(error!(
                        Argument,
                        "{} bytes were uploaded, not {}", handle.uploaded, import.length
                    ));
                }
                handle.uploaded = 0;
                Work::Import {
                    parts: std::mem::take(&mut handle.upload),
                    append: import.append,
                }
            }
            read => return self.read(core, call, key, read),
        };
        core.client(call.session)?
            .require_privilege("changing the database")?;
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
            discard(core, snapshot);
        }
        if handle.upload.len() > 1 {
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
            (BACKUP_DUE, _) => {
                self.backup_timer = None;
                let store = Arc::clone(&self.store);
                core.reactor
                    .offload(Layer::Database.token(BACKUP_DONE), move || {
                        store
                            .lock()
                            .unwrap_or_else(PoisonError::into_inner)
                            .iter_mut()
                            .for_each(Store::back_up);
                        crate::base::sys::memory::release_heap();
                    });
            }
            _ => {}
        }
    }

    fn open_handle(&mut self, core: &mut Core, call: Call, kind: DatabaseType) -> Result<()> {
        if !matches!(kind, DatabaseType::Unspecified | DatabaseType::Iap) {
            return Err(error!(NotSupported, "the database is of the IAP type"));
        }
        let privileged = core.client(call.session)?.privileged;
        let number = core.open_handle(
            call.session,
            Layer::Database.token(self.handles.vacant_key() as u32),
        )?;
        self.handles.insert(Handle {
            privileged,
            transaction: None,
            upload: Vec::new(),
            uploaded: 0,
        });
        core.reply(call, &number);
        Ok(())
    }

    fn read_field(
        &mut self,
        core: &mut Core,
        call: Call,
        FieldRef { table, id, field }: FieldRef,
    ) -> Result<()> {
        let key = core.object(call, Layer::Database)?;
        self.writes.note_activity(core, key);
        let secrets = self.handles[key as usize].privileged;
        core.reply(
            call,
            &self.seen_by(key)?.read_field(table, id, field, secrets)?,
        );
        Ok(())
    }

    fn info(&self, key: u32) -> DatabaseInfo {
        let in_transaction = !matches!(
            self.handles[key as usize].transaction,
            None | Some(Transaction::Beginning)
        );
        let write_locked = self.writes.is_locked();
        build!(DatabaseInfo {
            kind: DatabaseType::Iap,
            version: FORMAT_VERSION,
            write_locked,
            in_transaction
        })
    }

    /// The database as a handle reads it.
    fn seen_by(&self, key: u32) -> Result<&commsdat::Database> {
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
        core.client(call.session)?
            .require_privilege("changing the database")?;
        if mode == BeginMode::TryWrite {
            self.require_unlocked(core)?;
        }
        self.handles[key as usize].transaction = Some(Transaction::Beginning);
        self.queue(core, call, key, Work::Begin);
        Ok(())
    }

    fn end(&mut self, core: &mut Core, call: Call, key: u32, commit: bool) -> Result<()> {
        let transaction = &mut self.handles[key as usize].transaction;
        match transaction.take_if(|it| matches!(it, Transaction::Reading(_) | Transaction::Lost(_)))
        {
            Some(Transaction::Lost(why)) if commit => return Err(why),
            Some(Transaction::Reading(snapshot)) => discard(core, snapshot),
            Some(_) => {}
            None if !matches!(transaction, Some(Transaction::Writing(_)))
                || self.writes.is_ending(key) =>
            {
                return Err(not_in_transaction());
            }
            None if commit => {
                self.queue(core, call, key, Work::Commit);
                return Ok(());
            }
            None => {
                self.undo(
                    core,
                    key,
                    &error!(Cancel, "the transaction was rolled back"),
                );
                self.advance(core);
            }
        }
        core.reply(call, &());
        Ok(())
    }

    fn upload(
        &mut self,
        core: &mut Core,
        call: Call,
        key: u32,
        UploadFile { offset, bytes }: UploadFile,
    ) -> Result<()> {
        core.client(call.session)?
            .require_privilege("changing the database")?;
        let handle = &mut self.handles[key as usize];
        if offset == 0 {
            (handle.upload, handle.uploaded) = (Vec::new(), 0);
        }
        if offset as usize != handle.uploaded {
            return Err(error!(
                Argument,
                "the upload has reached byte {}, not {offset}", handle.uploaded
            ));
        }
        if handle.uploaded + bytes.len() > MAX_FILE_BYTES {
            return Err(error!(
                TooBig,
                "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
            ));
        }
        handle.uploaded += bytes.len();
        handle.upload.push(bytes);
        core.reply(call, &());
        Ok(())
    }

    fn schedule_backup(&mut self, core: &mut Core) {
        self.backup_timer.get_or_insert_with(|| {
            core.reactor
                .timer_after(BACKUP_DELAY, Layer::Database.token(BACKUP_DUE))
        });
    }
}

/// Waits for a commit that is under way, makes the last backup and unlocks the folder.
impl Drop for Database {
    fn drop(&mut self) {
        self.store
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
    }
}

impl Handle {
    fn require_writable(&self) -> Result<()> {
        match &self.transaction {
            None | Some(Transaction::Writing(_)) => Ok(()),
            Some(Transaction::Beginning) => {
                Err(error!(NotReady, "the transaction has not begun yet"))
            }
            Some(Transaction::Reading(_)) => {
                Err(error!(AccessDenied, "this transaction only reads"))
            }
            Some(Transaction::Lost(why)) => Err(why.clone()),
        }
    }
}

fn not_in_transaction() -> Error {
    error!(NotReady, "this handle is not in a transaction")
}

/// Drops a snapshot that may be the last to hold many records.
pub(crate) fn discard(core: &Core, snapshot: commsdat::Database) {
    if !snapshot.is_shared() && snapshot.size() > LARGE {
        core.reactor.drop_off_loop(snapshot);
    }
}

/// Runs a job so that a fault in it fails one request, and does not leave the layer waiting for ever.
fn guarded<T>(job: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(job)).unwrap_or_else(|_| {
        Err(error!(
            General,
            "the service failed on this request; see its log"
        ))
    })
}
