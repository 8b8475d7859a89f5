//! The comms database: records in tables, read through views and changed singly or in transactions.
//!
//! Table and field names ignore letter case. Anyone may read what is not secret; changes and
//! secrets need root, the service's own user or its admin group.
//!
//! ```no_run
//! use comms::database::Database;
//!
//! let database = Database::open(&comms::Session::connect()?)?;
//! let wired = database.view_where("IAP", "IAPServiceType = 'LANService' ORDER BY Name")?;
//! for iap in wired.records() {
//!     println!("{} {}", iap.id(), iap.name());
//! }
//!
//! let transaction = database.begin()?;
//! let network = transaction.add("Network", [("Name", "Plant".into())])?;
//! transaction.set_global("DefaultNetwork", network)?;
//! transaction.commit()?;
//! # Ok::<(), comms::Error>(())
//! ```

mod access_points;
mod files;
mod record;
mod select;
mod settings;
mod transaction;
mod view;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use comms_protocol::connection::{BearerSet, Direction};
pub use comms_protocol::database::{
    AccessPointReport, CheckReport, Column, ColumnType, DatabaseInfo, DatabaseType, DialMode,
    DialOut, Event, EventKind, Export, Format, ImportReport, MAX_FILE_BYTES, TEMPLATE_ID,
    TableInfo, Value, Warning, Word,
};
use comms_protocol::database::{
    Action, Answer, Assignment, Change, ChangeRecord, DescribeTables, FetchAnswer, FieldRef,
    GetDatabaseInfo, NextDatabaseEvent, OpenDatabase,
};
use comms_protocol::{Request, Result, Wire, error, wire};
pub use files::ImportMode;
pub use record::Record;
pub(crate) use record::Typed;
pub use transaction::Transaction;
pub use view::View;

use crate::session::{Handle, Submission, Timeout};
use crate::{Pending, Session};

/// A handle to the database. Clones and views share it, and with it its options and its
/// transaction.
///
/// Outside a transaction each change is committed by itself, and its call returns once it is on
/// disk.
#[derive(Clone, Debug)]
pub struct Database(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    handle: Handle,
    timeout: Timeout,
    show_hidden: AtomicBool,
    show_secrets: AtomicBool,
    override_read_only: AtomicBool,
    /// The service keeps one upload for a handle.
    uploading: Mutex<()>,
}

impl Database {
    /// Opens a handle.
    pub fn open(session: &Session) -> Result<Self> {
        Self::open_as(session, DatabaseType::Unspecified)
    }

    /// Opens a handle, or fails with `NotSupported` if the database is of another type.
    pub fn open_as(session: &Session, kind: DatabaseType) -> Result<Self> {
        Ok(Self(Arc::new(Shared {
            handle: Handle::open(session, &OpenDatabase { kind })?,
            timeout: Timeout::default(),
            show_hidden: false.into(),
            show_secrets: false.into(),
            override_read_only: false.into(),
            uploading: Mutex::new(()),
        })))
    }

    /// Limits how long each later request may wait, except for an event. One that is writing to
    /// disk always finishes.
    pub fn set_timeout(&self, timeout: Option<Duration>) {
        self.0.timeout.set(timeout);
    }

    /// Makes later views include hidden records.
    pub fn show_hidden(&self, show: bool) {
        self.0.show_hidden.store(show, Relaxed);
    }

    /// Makes later views include secrets, or fail if the client is not privileged. Otherwise they
    /// are withheld.
    pub fn show_secrets(&self, show: bool) {
        self.0.show_secrets.store(show, Relaxed);
    }

    /// Lets later changes through to read-only records.
    pub fn override_read_only(&self, allow: bool) {
        self.0.override_read_only.store(allow, Relaxed);
    }

    /// The database's type and version, whether it is write-locked, and whether this handle is in a
    /// transaction.
    pub fn info(&self) -> Result<DatabaseInfo> {
        self.call(&GetDatabaseInfo {})
    }

    /// Describes every table: those of the schema, and any others that an import brought.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.submit_for_answer(&DescribeTables {
            table: String::new(),
        })
        .wait()
    }

    /// Describes one table.
    pub fn table(&self, table: &str) -> Result<TableInfo> {
        let unnamed = || error!(Argument, "no table was named");
        // An empty name would ask for every table.
        if table.is_empty() {
            return Err(unnamed());
        }
        let request = DescribeTables {
            table: table.into(),
        };
        let mut tables: Vec<TableInfo> = self.submit_for_answer(&request).wait()?;
        tables.pop().ok_or_else(unnamed)
    }

    /// Reads one field of a record, hidden or not. A null field comes from the template, and then
    /// from its default.
    ///
    /// A secret is returned to a privileged client, and is `PermissionDenied` to others.
    pub fn get(&self, table: &str, id: u32, field: &str) -> Result<Value> {
        self.call(&FieldRef { table, id, field })
    }

    /// Adds a record and returns its id.
    pub fn add<'a>(
        &self,
        table: &str,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
    ) -> Result<u32> {
        self.change(Change {
            action: Action::Insert,
            table: table.into(),
            fields: assignments(fields),
            ..Change::default()
        })
    }

    /// Changes fields of a record. With [`TEMPLATE_ID`] it changes the template, making one if
    /// there is none.
    pub fn set<'a>(
        &self,
        table: &str,
        id: u32,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
    ) -> Result<()> {
        self.change(Change {
            table: table.into(),
            id,
            fields: assignments(fields),
            ..Change::default()
        })
        .map(drop)
    }

    /// Deletes a record. While others link to it this fails with `InUse`, and the message names
    /// them.
    pub fn delete(&self, table: &str, id: u32) -> Result<()> {
        self.change(Change {
            action: Action::Delete,
            table: table.into(),
            id,
            ..Change::default()
        })
        .map(drop)
    }

    /// Waits for the next change by any client. From the first call on, events are kept until they
    /// are collected.
    pub fn next_event(&self) -> Result<Event> {
        self.submit_next_event().wait()
    }

    /// Submits [`next_event`](Self::next_event). Only one can wait on a handle.
    pub fn submit_next_event(&self) -> Pending<Event> {
        self.0.handle.submit(&NextDatabaseEvent {})
    }

    fn change(&self, change: Change) -> Result<u32> {
        self.call(&ChangeRecord {
            change: Change {
                force: self.0.override_read_only.load(Relaxed),
                ..change
            },
        })
    }

    fn submit<R: Request>(&self, request: &R) -> Pending<R::Reply> {
        self.0.handle.session().submit(self.submission(), request)
    }

    fn submission(&self) -> Submission {
        self.0.handle.within(self.0.timeout.get())
    }

    fn call<R: Request<Reply: 'static>>(&self, request: &R) -> Result<R::Reply> {
        self.submit(request).wait()
    }

    /// Submits a request whose result may come in parts. The later ones are ready, and are fetched
    /// on collection.
    fn submit_for_answer<T: Wire>(&self, request: &impl Request<Reply = Answer>) -> Pending<T> {
        let database = self.clone();
        self.submit(request).map(move |_, answer: Answer| {
            let ticket = answer.ticket;
            let mut bytes = answer.start;
            while bytes.len() < answer.length as usize {
                bytes.extend(database.call(&FetchAnswer { ticket })?);
            }
            wire::decode(&bytes)
        })
    }
}

fn assignments<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Vec<Assignment> {
    fields
        .into_iter()
        .map(|(field, value)| Assignment {
            field: field.into(),
            value,
        })
        .collect()
}
