//! What the layer keeps for one client's handle: its transaction, and the file that it uploads.

use comms_protocol::database::{MAX_FILE_BYTES, UploadFile};
use comms_protocol::{Error, Result, error};
use commsdat::Layered;

pub struct Handle {
    pub privileged: bool,
    pub transaction: Option<Transaction>,
    pub upload: Upload,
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
    pub fn new(privileged: bool) -> Self {
        Self {
            privileged,
            transaction: None,
            upload: Upload::default(),
        }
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
    pub fn add(&mut self, UploadFile { offset, bytes }: UploadFile) -> Result<()> {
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
    pub fn take(&mut self, length: u32) -> Result<Self> {
        if self.length != length as usize {
            return Err(error!(
                Argument,
                "{} bytes were uploaded, not {length}", self.length
            ));
        }
        Ok(std::mem::take(self))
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
