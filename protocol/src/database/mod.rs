//! The database's messages: the requests, and in `records` what they carry.

mod records;
mod value;

pub use records::*;
pub use value::Value;

use crate::wire::{Reader, put_counted};
use crate::{Request, Result, Wire, choice, error, record, requests};

/// The most bytes of a file or an answer in one message, so that copying them never holds up the
/// service.
pub const PART_BYTES: usize = 128 << 10;

requests! {
    pub enum DatabaseRequest;

    /// Returns a handle, to which all other database requests go.
    0x0301 now OpenDatabase { kind: DatabaseType } -> u32;
    /// Describes the database and the handle's transaction.
    0x0302 now GetDatabaseInfo {} -> DatabaseInfo;
    /// Reads one field, from the template or the default if it is null. A secret needs privilege.
    0x0303 now ReadField { table: String, id: u32, field: String } -> Value;
    /// Selects records. The answer holds `Rows`.
    0x0304 waits QueryRecords { query: Query } -> Answer;
    /// Describes a table, or all if `table` is empty. The answer holds a list of `TableInfo`.
    0x0305 waits DescribeTables { table: String } -> Answer;
    /// Writes a CED file. The answer holds an `Export`. Secrets need privilege.
    0x0306 waits ExportDatabase { format: Format, secrets: bool } -> Answer;
    /// Checks every record. The answer holds a `CheckReport`.
    0x0307 waits CheckDatabase {} -> Answer;
    /// Returns the next part of an answer that did not fit its reply.
    0x0308 now FetchAnswer { ticket: u32 } -> Vec<u8>;
    /// Reads a global setting.
    0x0309 waits GetGlobalSetting { name: String } -> Value;
    /// Finds the records that an outgoing call would use.
    0x030a waits GetDialOut {} -> DialOut;
    /// Resolves a phone number. Location 0 is the default one. Dialling with a chargecard needs
    /// privilege.
    0x030b waits ResolveNumber {
        number: String, mode: DialMode, location: u32, chargecard: u32
    } -> String;
    /// Starts a transaction. One that may write needs privilege.
    0x0310 waits BeginTransaction { mode: BeginMode } -> ();
    /// Ends the transaction, and completes when its changes are on disk.
    0x0311 waits CommitTransaction {} -> ();
    /// Ends the transaction and drops its changes. Those that still wait are cancelled.
    0x0312 now RollBackTransaction {} -> ();
    /// Changes a record and returns its id. Outside a transaction it completes when that is on
    /// disk. Privileged.
    0x0313 waits ChangeRecord { change: Change } -> u32;
    /// Sets or clears a global setting. Privileged.
    0x0314 waits SetGlobalSetting { name: String, value: Value, force: bool } -> ();
    /// Returns an id for a record that is yet to be inserted. No other record will be given it.
    /// Privileged.
    0x0315 waits ReserveRecordId { table: String } -> u32;
    /// Sends part of a file to import. `offset` is 0, or where the last part ended. Privileged.
    0x0316 now UploadFile { offset: u32, bytes: Vec<u8> } -> ();
    /// Imports the `length` bytes that were uploaded. Privileged.
    0x0317 waits ImportDatabase { length: u32, append: bool } -> ImportReport;
    /// Adds, changes or removes an access point with all its records, as one change. Privileged.
    0x0318 waits ChangeAccessPoint { change: AccessPointChange } -> AccessPointReport;
    /// Waits for a change. From the first such request on, the handle keeps events until they are
    /// collected.
    0x0320 waits NextDatabaseEvent {} -> Event;
}

/// [`ReadField`] with its names borrowed, so that the commonest request allocates nothing for them
/// on either side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldRef<'a> {
    pub table: &'a str,
    pub id: u32,
    pub field: &'a str,
}

impl<'a> FieldRef<'a> {
    pub fn decode(body: &'a [u8]) -> Result<Self> {
        let text = |bytes| {
            str::from_utf8(bytes).map_err(|_| error!(Argument, "a text field is not UTF-8"))
        };
        let mut reader = Reader::new(body);
        let wanted = Self {
            table: text(reader.counted()?)?,
            id: reader.field()?,
            field: text(reader.counted()?)?,
        };
        reader.finish()?;
        Ok(wanted)
    }
}

impl Request for FieldRef<'_> {
    const OP: u16 = ReadField::OP;
    type Reply = Value;

    fn put_fields(&self, out: &mut Vec<u8>) {
        put_counted(out, |out| out.extend_from_slice(self.table.as_bytes()));
        self.id.put(out);
        put_counted(out, |out| out.extend_from_slice(self.field.as_bytes()));
    }
}

choice! {
    /// How a database arranges its settings. The numbers are Symbian's.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum DatabaseType {
        /// Whichever it is.
        #[default]
        Unspecified = 0,
        /// Providers, modems and locations that nothing joins. No database is of this type.
        Isp = 1,
        /// IAP records join a service to a bearer.
        Iap = 2,
    }

    /// What a phone number is resolved for.
    #[non_exhaustive]
    pub enum DialMode {
        /// For a modem, with its dial modifiers and the chargecard's PIN.
        Dialling = 0,
        /// For a person: only digits, `*`, `#` and `,`, with the PIN masked.
        Display = 1,
    }

    pub enum BeginMode {
        /// Waits for the write lock.
        Write = 0,
        /// Takes the write lock, or fails with Locked.
        TryWrite = 1,
        /// Takes no lock, and reads the database as it is now.
        Read = 2,
    }
}

record! {
    /// The state of the database and of one handle to it.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct DatabaseInfo {
        /// How it arranges its settings.
        pub kind: DatabaseType,
        /// The version of the stored format.
        pub version: u32,
        /// Whether any handle holds the write lock.
        pub write_locked: bool,
        /// Whether this handle has begun a transaction and not ended it.
        pub in_transaction: bool,
    }

    /// An encoded value that may be large. While `start` and the parts fetched are short of
    /// `length`, there is more.
    pub struct Answer {
        pub length: u32,
        pub ticket: u32,
        pub start: Vec<u8>,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_borrowed_field_read_travels_as_the_declared_one() {
        let wanted = FieldRef {
            table: "IAP",
            id: 7,
            field: "Name",
        };
        let mut body = Vec::new();
        wanted.put_fields(&mut body);
        let declared = DatabaseRequest::ReadField(ReadField {
            table: "IAP".into(),
            id: 7,
            field: "Name".into(),
        });
        assert_eq!(DatabaseRequest::decode(FieldRef::OP, &body), Ok(declared));
        assert_eq!(FieldRef::decode(&body), Ok(wanted));
    }
}
