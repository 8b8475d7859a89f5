//! Reads that run off the loop, a few at a time and one for each session.

use std::any::Any;
use std::collections::VecDeque;
use std::path::Path;

use comms_protocol::database::{CheckReport, DatabaseRequest, DialMode};
use comms_protocol::{Request, Result, error};
use commsdat::{Store, ced, dial};

use super::answers::Encoded;
use super::{Database, READ_DONE, guarded};
use crate::base::reactor::Layer;
use crate::session::{Call, Core, SessionId};

const MAX_RUNNING: usize = 4;
const MAX_QUEUED_PER_SESSION: usize = 64;
/// Bounds the memory of the queue.
const MAX_REQUEST_BYTES: usize = 16 << 10;

type Job = Box<dyn FnOnce(&commsdat::Database) -> Result<Encoded> + Send>;

#[derive(Default)]
pub struct Reads {
    queue: VecDeque<(Reader, commsdat::Database, Job)>,
    running: Vec<SessionId>,
}

/// Who is waiting for a read.
#[derive(Clone, Copy)]
struct Reader {
    call: Call,
    key: u32,
    /// Whether the reply is an `Answer`.
    in_parts: bool,
}

impl Reads {
    pub fn forget(&mut self, call: Call) {
        self.queue.retain(|(reader, ..)| reader.call != call);
    }

    fn advance(&mut self, core: &Core) {
        while self.running.len() < MAX_RUNNING {
            let next = self
                .queue
                .iter()
                .position(|(reader, ..)| !self.running.contains(&reader.call.session));
            let Some((reader, snapshot, job)) = next.and_then(|index| self.queue.remove(index))
            else {
                return;
            };
            self.running.push(reader.call.session);
            core.reactor
                .offload(Layer::Database.token(READ_DONE), move || {
                    let result = guarded(|| job(&snapshot));
                    if result.as_ref().is_ok_and(Encoded::is_large) {
                        crate::base::sys::memory::release_heap();
                    }
                    (reader, result)
                });
        }
    }
}

impl Database {
    pub(super) fn read(
        &mut self,
        core: &mut Core,
        call: Call,
        key: u32,
        request: DatabaseRequest,
    ) -> Result<()> {
        let client = core.client(call.session)?;
        let privileged = client.privileged;
        let secrets = |wanted: bool, what| {
            if wanted {
                client.require_privilege(what)
            } else {
                Ok(())
            }
        };
        let (in_parts, job) = match request {
            DatabaseRequest::QueryRecords(it) => {
                secrets(it.query.secrets, "reading secrets")?;
                (
                    true,
                    job(it, |it, database| {
                        database.query(&it.query).map(Encoded::of)
                    })?,
                )
            }
            DatabaseRequest::DescribeTables(it) => (
                true,
                job(it, |it, database| {
                    database.describe(&it.table).map(Encoded::of)
                })?,
            ),
            DatabaseRequest::ExportDatabase(it) => {
                secrets(it.secrets, "exporting secrets")?;
                (
                    true,
                    job(it, |it, database| {
                        Ok(Encoded::of(ced::export(database, it.format, it.secrets)))
                    })?,
                )
            }
            DatabaseRequest::CheckDatabase(it) => {
                let folder = self.folder.clone();
                (
                    true,
                    job(it, move |_, database| {
                        Ok(Encoded::of(check(database, &folder)))
                    })?,
                )
            }
            DatabaseRequest::GetGlobalSetting(it) => (
                false,
                job(it, move |it, database| {
                    database.setting(&it.name, privileged).map(Encoded::of)
                })?,
            ),
            DatabaseRequest::GetDialOut(it) => (
                false,
                job(it, |_, database| Ok(Encoded::of(database.dial_out())))?,
            ),
            DatabaseRequest::ResolveNumber(it) => {
                secrets(
                    it.mode == DialMode::Dialling && it.chargecard != 0,
                    "dialling with a chargecard's PIN",
                )?;
                let resolve = job(it, |it, database| {
                    dial::resolve(database, &it.number, it.mode, it.location, it.chargecard)
                        .map(Encoded::of)
                });
                (false, resolve?)
            }
            _ => {
                return Err(error!(
                    NotSupported,
                    "operation {:#06x} is not one of a database",
                    call.op()
                ));
            }
        };
        let queued = self
            .reads
            .queue
            .iter()
            .filter(|(reader, ..)| reader.call.session == call.session)
            .count();
        if queued >= MAX_QUEUED_PER_SESSION {
            return Err(error!(
                ServerBusy,
                "{MAX_QUEUED_PER_SESSION} database reads of this session are waiting"
            ));
        }
        let snapshot = self.seen_by(key)?.clone();
        self.reads.queue.push_back((
            Reader {
                call,
                key,
                in_parts,
            },
            snapshot,
            job,
        ));
        core.hold(call, Layer::Database.token(key));
        self.reads.advance(core);
        Ok(())
    }

    pub(super) fn read_done(&mut self, core: &mut Core, done: Box<dyn Any + Send>) {
        let Ok(done) = done.downcast::<(Reader, Result<Encoded>)>() else {
            return;
        };
        let (
            Reader {
                call,
                key,
                in_parts,
            },
            result,
        ) = *done;
        self.reads
            .running
            .retain(|session| *session != call.session);
        // While the call waits its handle is open, so the key is still its own.
        if core.is_waiting(call) {
            self.writes.note_activity(core, key);
            match result {
                Ok(value) if in_parts => self.answers.start(core, call, key, value),
                result => core.answer(call, result),
            }
        }
        self.reads.advance(core);
    }
}

fn job<R: Request + Send + 'static>(
    request: R,
    run: impl FnOnce(R, &commsdat::Database) -> Result<Encoded> + Send + 'static,
) -> Result<Job> {
    let mut fields = Vec::new();
    request.put_fields(&mut fields);
    if fields.len() > MAX_REQUEST_BYTES {
        return Err(error!(
            TooBig,
            "the request has {} bytes; the limit for a read is {MAX_REQUEST_BYTES}",
            fields.len()
        ));
    }
    Ok(Box::new(move |database| run(request, database)))
}

fn check(database: &commsdat::Database, folder: &Path) -> CheckReport {
    let mut report = database.check();
    let damaged = Store::damaged_files(folder).into_iter().map(|path| {
        let path = path.display();
        format!("a damaged file was kept as {path}; recent changes may be missing, so check the settings and remove it")
    });
    report.problems.splice(..0, damaged);
    report
}
