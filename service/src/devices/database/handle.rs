//! What the layer keeps for one client's handle: its transaction, and the file that it uploads.

use comms_protocol::database::{MAX_FILE_BYTES, UploadFile};
use comms_protocol::{Error, Result, error};
use commsdat::Layered;

use crate::session::{Account, Charge, Resource};

/// What a record of a few short fields takes in memory.
const RECORD_BYTES: usize = 256;
/// A part of an upload takes this much besides its bytes.
const PART_OVERHEAD: usize = 64;
/// An import takes about this many times the file's size while it runs. That was measured with a
/// file of 40,000 short records.
const IMPORT_FACTOR: usize = 10;

pub struct Handle {
    pub privileged: bool,
    pub transaction: Option<Transaction>,
    pub upload: Upload,
    upload_charge: Charge,
    /// Pays for the snapshot of a read transaction, once the database has moved on from it.
    snapshot_charge: Charge,
}

pub enum Transaction {
    /// Waiting for the write lock.
    Beginning,
    Reading(Layered),
    /// Holding the write lock, with the changes so far.
    Writing(Layered),
    /// Rolled back by the service. It fails until the client ends it, so that no later change is
    /// committed alone.
    Lost(Error),
}

impl Handle {
    pub fn new(privileged: bool, account: &Account) -> Self {
        Self {
            privileged,
            transaction: None,
            upload: Upload::default(),
            upload_charge: account.empty_charge(Resource::Memory),
            snapshot_charge: account.empty_charge(Resource::Memory),
        }
    }

    /// Adds a part to the file being uploaded. If there is no room for it, the whole file is
    /// dropped.
    pub fn add_part(&mut self, part: UploadFile) -> Result<()> {
        self.upload.add(part)?;
        let bytes = self.upload.memory_to_import();
        if let Err(refusal) = self.upload_charge.resize(bytes) {
            self.upload = Upload::default();
            self.upload_charge.force(0);
            return Err(refusal.context("the file is too large to import"));
        }
        Ok(())
    }

    /// Takes the uploaded file, and with it the duty to pay for it.
    pub fn take_upload(&mut self, length: u32) -> Result<Upload> {
        let file = self.upload.take(length)?;
        self.upload_charge.force(0);
        Ok(file)
    }

    /// Charges for a read transaction's snapshot, which a commit has made this handle's own. It
    /// shares the tables that did not change, so the charge is the most that it can come to keep.
    /// If there is no room, the transaction is lost, and its snapshot is returned.
    pub fn charge_for_snapshot(&mut self) -> Option<Layered> {
        let Some(Transaction::Reading(snapshot)) = &self.transaction else {
            return None;
        };
        let bytes = snapshot.in_force().size() * RECORD_BYTES;
        let refusal = self.snapshot_charge.resize(bytes).err()?;
        let why = refusal.context("the read transaction was ended");
        match self.transaction.replace(Transaction::Lost(why)) {
            Some(Transaction::Reading(snapshot)) => Some(snapshot),
            _ => None,
        }
    }

    /// Ends a transaction that only reads or that is lost, and returns it.
    pub fn take_transaction(&mut self) -> Option<Transaction> {
        self.snapshot_charge.force(0);
        self.transaction.take()
    }

    pub fn require_writable(&self) -> Result<()> {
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

pub fn not_in_transaction() -> Error {
    error!(NotReady, "this handle is not in a transaction")
}

/// A file to import. It stays in the parts that it came in, so that the loop never copies it.
#[derive(Default)]
pub struct Upload {
    parts: Vec<Vec<u8>>,
    length: usize,
}

impl Upload {
    /// Adds a part. One at offset 0 starts a new file.
    fn add(&mut self, UploadFile { offset, bytes }: UploadFile) -> Result<()> {
        if offset == 0 {
            *self = Self::default();
        }
        if offset as usize != self.length {
            return Err(error!(
                Argument,
                "the upload has reached byte {}, not {offset}", self.length
            ));
        }
        if self.length + bytes.len() > MAX_FILE_BYTES {
            return Err(error!(
                TooBig,
                "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
            ));
        }
        self.length += bytes.len();
        self.parts.push(bytes);
        Ok(())
    }

    /// Takes the file away, if it has the length that the client expects.
    fn take(&mut self, length: u32) -> Result<Self> {
        if self.length != length as usize {
            return Err(error!(
                Argument,
                "{} bytes were uploaded, not {length}", self.length
            ));
        }
        Ok(std::mem::take(self))
    }

    /// The memory that the file takes, now and while it is imported.
    pub fn memory_to_import(&self) -> usize {
        self.length.saturating_mul(IMPORT_FACTOR) + self.parts.len() * PART_OVERHEAD
    }

    pub fn is_large(&self) -> bool {
        self.parts.len() > 1
    }

    /// Joins the parts, freeing each as it goes.
    pub fn into_bytes(self) -> Vec<u8> {
        let mut file = Vec::with_capacity(self.length);
        for part in self.parts {
            file.extend_from_slice(&part);
        }
        file
    }
}
