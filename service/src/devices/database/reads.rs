//! Reads that run off the loop, a few at a time and one for each session.
//!
//! Each is given the snapshot that its handle saw when it asked.

use std::any::Any;
use std::collections::VecDeque;
use std::path::Path;

use comms_protocol::database::{CheckReport, DatabaseRequest, DialMode};
use comms_protocol::{Result, error};
use commsdat::{Layered, Store, ced, dial};

use super::answers::Encoded;
use super::{Database, READ_DONE};
use crate::base::reactor::Layer;
use crate::base::sys::memory::release_heap;
use crate::session::{Call, Core, SessionId};

/// A few slow reads cannot hold up all the others, nor take every thread.
const MAX_RUNNING: usize = 4;
// These two bound the memory of the queue.
const MAX_QUEUED_PER_SESSION: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;

#[derive(Default)]
pub struct Reads {
    queue: VecDeque<Read>,
    running: Vec<SessionId>,
}

struct Read {
    reader: Reader,
    request: DatabaseRequest,
    snapshot: Layered,
}

/// Who is waiting for a read.
#[derive(Clone, Copy)]
struct Reader {
    call: Call,
    /// The key of the handle that asked.
    key: u32,
    privileged: bool,
    /// Whether the reply is an `Answer`, which may come in parts.
    in_parts: bool,
}

impl Reads {
    pub fn forget(&mut self, call: Call) {
        self.queue.retain(|read| read.reader.call != call);
    }

    fn advance(&mut self, core: &Core, folder: &Path) {
        while self.running.len() < MAX_RUNNING {
            let may_run = |read: &Read| !self.running.contains(&read.reader.call.session);
            let next = self.queue.iter().position(may_run);
            let Some(read) = next.and_then(|index| self.queue.remove(index)) else {
                return;
            };
            self.running.push(read.reader.call.session);
            let folder = folder.to_owned();
            core.reactor
                .offload(Layer::Database.token(READ_DONE), move || {
                    let result = read.run(&folder);
                    if result.as_ref().is_ok_and(Encoded::is_large) {
                        release_heap();
                    }
                    (read.reader, result)
                });
        }
    }
}

impl Read {
    fn run(&self, folder: &Path) -> Result<Encoded> {
        let database = self.snapshot.in_force();
        Ok(match &self.request {
            DatabaseRequest::QueryRecords(request) => Encoded::of(database.query(&request.query)?),
            DatabaseRequest::DescribeTables(request) => {
                Encoded::of(database.describe(&request.table)?)
            }
            // Declared records are left out, since importing the file would store them.
            DatabaseRequest::ExportDatabase(request) => Encoded::of(ced::export(
                self.snapshot.stored(),
                request.format,
                request.secrets,
            )),
            DatabaseRequest::CheckDatabase(_) => Encoded::of(check(&self.snapshot, folder)),
            DatabaseRequest::GetGlobalSetting(request) => {
                Encoded::of(database.setting(&request.name, self.reader.privileged)?)
            }
            DatabaseRequest::GetDialOut(_) => Encoded::of(database.dial_out()),
            DatabaseRequest::ResolveNumber(request) => Encoded::of(dial::resolve(
                database,
                &request.number,
                request.mode,
                request.location,
                request.chargecard,
            )?),
            _ => {
                let op = self.reader.call.op();
                return Err(error!(
                    NotSupported,
                    "operation {op:#06x} is not one of a database"
                ));
            }
        })
    }
}

impl Database {
    /// Queues a read. `size` is that of its request, in bytes.
    pub(super) fn read(
        &mut self,
        core: &mut Core,
        call: Call,
        key: u32,
        request: DatabaseRequest,
        size: usize,
    ) -> Result<()> {
        let client = core.client(call.session)?;
        if let Some(purpose) = use_of_secrets(&request) {
            client.require_privilege(purpose)?;
        }
        if size > MAX_REQUEST_BYTES {
            return Err(error!(
                TooBig,
                "the request has {size} bytes; the limit for a read is {MAX_REQUEST_BYTES}"
            ));
        }
        let is_own = |read: &&Read| read.reader.call.session == call.session;
        if self.reads.queue.iter().filter(is_own).count() >= MAX_QUEUED_PER_SESSION {
            return Err(error!(
                ServerBusy,
                "{MAX_QUEUED_PER_SESSION} database reads of this session are waiting"
            ));
        }
        let reader = Reader {
            call,
            key,
            privileged: client.privileged,
            in_parts: matches!(
                request,
                DatabaseRequest::QueryRecords(_)
                    | DatabaseRequest::DescribeTables(_)
                    | DatabaseRequest::ExportDatabase(_)
                    | DatabaseRequest::CheckDatabase(_)
            ),
        };
        let snapshot = self.seen_by(key)?.clone();
        self.reads.queue.push_back(Read {
            reader,
            request,
            snapshot,
        });
        core.hold(call, Layer::Database.token(key));
        self.reads.advance(core, &self.folder);
        Ok(())
    }

    pub(super) fn read_done(&mut self, core: &mut Core, done: Box<dyn Any + Send>) {
        let Ok(done) = done.downcast::<(Reader, Result<Encoded>)>() else {
            return;
        };
        let (reader, result) = *done;
        let call = reader.call;
        self.reads
            .running
            .retain(|session| *session != call.session);
        // While the call waits its handle is open, so the key is still its own.
        if core.is_waiting(call) {
            self.writes.note_activity(core, reader.key);
            match result {
                Ok(value) if reader.in_parts => self.answers.start(core, call, reader.key, value),
                result => core.answer(call, result),
            }
        }
        self.reads.advance(core, &self.folder);
    }
}

/// What a read does that needs privilege, if anything.
fn use_of_secrets(request: &DatabaseRequest) -> Option<&'static str> {
    match request {
        DatabaseRequest::QueryRecords(request) if request.query.secrets => Some("reading secrets"),
        DatabaseRequest::ExportDatabase(request) if request.secrets => Some("exporting secrets"),
        DatabaseRequest::ResolveNumber(request)
            if request.mode == DialMode::Dialling && request.chargecard != 0 =>
        {
            Some("dialling with a chargecard's PIN")
        }
        _ => None,
    }
}

fn check(snapshot: &Layered, folder: &Path) -> CheckReport {
    let mut report = snapshot.check();
    let damaged = Store::damaged_files(folder).into_iter().map(|path| {
        format!(
            "a damaged file was kept as {}; recent changes may be missing, so check the settings \
             and remove it",
            path.display()
        )
    });
    report.problems.splice(..0, damaged);
    report
}
