//! Transactions. The service keeps one for each handle, and a [`Transaction`] sees that it is
//! ended.

use std::ops::Deref;

use comms_protocol::database::{
    BeginMode, BeginTransaction, CommitTransaction, RollBackTransaction,
};
use comms_protocol::{ErrorKind, Result};

use super::Database;
use crate::Pending;

/// A transaction on a [`Database`], to which it dereferences. Dropping it rolls it back.
///
/// Until it ends, every read and change through that handle and its views is part of it. Once
/// another client wants the write lock, a transaction that stays silent for 2 s, or goes on for 10
/// s more, is rolled back, and its later calls fail with `Abort`.
#[derive(Debug)]
#[must_use = "dropping a transaction rolls it back"]
pub struct Transaction {
    database: Database,
    ended: bool,
}

impl Database {
    /// Waits for the write lock and starts a transaction.
    pub fn begin(&self) -> Result<Transaction> {
        self.submit_begin().wait()
    }

    /// Submits [`begin`](Self::begin).
    pub fn submit_begin(&self) -> Pending<Transaction> {
        self.submit_begin_in(BeginMode::Write)
    }

    /// As [`begin`](Self::begin), but fails with `Locked` instead of waiting.
    pub fn try_begin(&self) -> Result<Transaction> {
        self.submit_begin_in(BeginMode::TryWrite).wait()
    }

    /// Starts a transaction that only reads, and sees no later commit. It needs no privilege and
    /// holds nobody up.
    pub fn begin_read(&self) -> Result<Transaction> {
        self.submit_begin_in(BeginMode::Read).wait()
    }

    pub(crate) fn submit_begin_in(&self, mode: BeginMode) -> Pending<Transaction> {
        let database = self.clone();
        self.submit(&BeginTransaction { mode }).map(|_, ()| {
            Ok(Transaction {
                database,
                ended: false,
            })
        })
    }

    pub(crate) fn submit_commit_current(&self) -> Pending<()> {
        // The handle must stay open until the commit has been answered.
        let database = self.clone();
        let session = self.0.handle.session();
        session.submit_with(
            self.submission(),
            &CommitTransaction {},
            move |_, completion| {
                let outcome: Result<()> = completion.reply();
                // With no slot the commit never reached the database, and later changes would join
                // the transaction.
                if let Err(error) = &outcome
                    && error.kind() == ErrorKind::ServerBusy
                {
                    let _ = database.roll_back_current();
                }
                outcome
            },
        )
    }

    pub(crate) fn roll_back_current(&self) -> Result<()> {
        self.call(&RollBackTransaction {})
    }
}

impl Transaction {
    /// Ends the transaction, and returns once its changes are on disk. On failure none of them was
    /// made.
    pub fn commit(self) -> Result<()> {
        self.submit_commit().wait()
    }

    /// Submits [`commit`](Self::commit). Once the disk is being written, cancelling it has no
    /// effect.
    pub fn submit_commit(self) -> Pending<()> {
        self.leave_open().submit_commit_current()
    }

    /// Ends the transaction and drops its changes.
    pub fn rollback(self) -> Result<()> {
        self.leave_open().roll_back_current()
    }

    /// Leaves it to the caller to end the transaction.
    pub(crate) fn leave_open(mut self) -> Database {
        self.ended = true;
        self.database.clone()
    }
}

impl Deref for Transaction {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.database
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.ended {
            // This fails only if the session is gone, which rolls back too.
            let _ = self.database.roll_back_current();
        }
    }
}
