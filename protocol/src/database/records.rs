//! What database requests carry and return.

use super::Value;
use crate::{choice, record};

/// The id of a table's template record.
pub const TEMPLATE_ID: u32 = 0;

/// The largest CED file that can be imported, in bytes.
pub const MAX_FILE_BYTES: usize = 256 << 20;

choice! {
    /// What a column holds.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum ColumnType {
        /// Text, up to the column's limit.
        #[default]
        Text = 0,
        /// An integer, up to the column's limit.
        Uint = 1,
        /// A boolean.
        Bool = 2,
        /// An integer that has one of the column's words.
        Enum = 3,
        /// An integer whose bits have the column's words.
        Flags = 4,
        /// The id of a record in another table, or 0 for none.
        Link = 5,
        /// An IPv4 or IPv6 address, as text.
        Address = 6,
    }

    /// A form of CED file.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Format {
        /// Sections of `Field=value` lines.
        #[default]
        Cfg = 0,
        /// A `CommDB:Config` document.
        Xml = 1,
    }

    /// What a change notification reports. The numbers are Symbian's.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum EventKind {
        /// Another handle to the database was closed.
        #[default]
        Close = 0,
        /// The write lock was released by a commit that changed nothing.
        Unlock = 1,
        /// Changes were committed.
        Commit = 2,
        /// A transaction was rolled back.
        Rollback = 3,
        /// The database's file was found damaged or replaced, and was written again.
        Recover = 4,
    }

    /// What a [`Change`] does to its record.
    #[derive(Default)]
    pub enum Action {
        /// Changes a record. A template is made if there is none.
        #[default]
        Update = 0,
        /// Adds a record, under the next id if the id is 0.
        Insert = 1,
        /// Removes a record.
        Delete = 2,
    }
}

record! {
    /// The declaration of a field.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Column {
        /// The name that is written to files.
        pub name: String,
        /// Other accepted spellings.
        pub aliases: Vec<String>,
        /// What it holds.
        pub kind: ColumnType,
        /// The most characters of a text, or the largest integer.
        pub limit: u32,
        /// The words of an enumeration or a set of flags.
        pub words: Vec<Word>,
        /// The table that a link leads to, or the field that names that table.
        pub link: String,
        /// What is read when neither the record nor the template has a value.
        pub default: Value,
        /// Whether every record needs a value.
        pub not_null: bool,
        /// Whether reading it needs privilege.
        pub secret: bool,
        /// Whether the service acts on it. Otherwise it is only stored.
        pub takes_effect: bool,
        /// What it means.
        pub about: String,
    }

    /// One value of an enumeration.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Word {
        /// How files spell it.
        pub word: String,
        /// The integer that is stored.
        pub number: u32,
    }

    /// The declaration of a table.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct TableInfo {
        /// The section name in cfg files.
        pub name: String,
        /// What its records stand for.
        pub about: String,
        /// How many records it has, hidden ones included and the template not.
        pub records: u32,
        /// Whether it has a template.
        pub has_template: bool,
        /// Its fields.
        pub columns: Vec<Column>,
    }

    /// A field and a value for it.
    #[derive(Default)]
    pub struct Assignment {
        pub field: String,
        pub value: Value,
    }

    /// Which records to read. Every condition given must hold.
    #[derive(Default)]
    pub struct Query {
        /// May be empty if `sql` names the table.
        pub table: String,
        /// Only this record, hidden or not; 0 is the template.
        pub id: Option<u32>,
        pub equal: Vec<Assignment>,
        /// A `SELECT` statement, or just its condition and order.
        pub sql: String,
        pub show_hidden: bool,
        /// Send secrets, which needs privilege.
        pub secrets: bool,
    }

    /// The answer to a [`Query`].
    #[derive(Default)]
    pub struct Rows {
        pub table: String,
        pub columns: Vec<Column>,
        pub rows: Vec<Row>,
    }

    #[derive(Default)]
    pub struct Row {
        pub id: u32,
        pub hidden: bool,
        pub read_only: bool,
        /// The fields that are not null, in the order of the columns.
        pub cells: Vec<Cell>,
        /// Whether it comes from the settings file.
        pub declared: bool,
    }

    #[derive(Default)]
    pub struct Cell {
        /// An index into the columns.
        pub column: u32,
        pub value: Value,
        /// Whether the value comes from the template or the default.
        pub inherited: bool,
        /// The words for an enumeration or a set of flags; otherwise empty.
        pub word: String,
    }

    /// A change to one record.
    #[derive(Default)]
    pub struct Change {
        pub action: Action,
        pub table: String,
        pub id: u32,
        pub fields: Vec<Assignment>,
        pub hidden: Option<bool>,
        pub read_only: Option<bool>,
        /// Change the record even if it is read-only.
        pub force: bool,
    }

    /// One setting of an access point: a flag of `comms iap add` without its dashes, and its value.
    #[derive(Default)]
    pub struct AccessPointSetting {
        pub key: String,
        pub value: String,
    }

    /// A change to an access point and the records that it stands on.
    #[derive(Default)]
    pub struct AccessPointChange {
        pub action: Action,
        /// The name of a new access point, or the name or id of an existing one.
        pub name: String,
        pub settings: Vec<AccessPointSetting>,
    }

    /// What a change to an access point did.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct AccessPointReport {
        /// The id of its IAP record.
        pub id: u32,
        /// What the user should know: warnings, and other access points that were affected.
        pub notes: Vec<String>,
    }

    /// The ids of the records that an outgoing call would use; 0 for none.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct DialOut {
        /// The IAP of the first outgoing preference, if it dials out.
        pub iap: u32,
        /// The DialOutISP record.
        pub isp: u32,
        /// The ModemBearer record.
        pub modem: u32,
        /// The Location record.
        pub location: u32,
        /// The Chargecard record.
        pub chargecard: u32,
    }

    /// Something in an imported file that its author should look at.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Warning {
        /// The line of the file, from 1.
        pub line: u32,
        /// What is odd, and what was done about it.
        pub message: String,
    }

    /// What an import did.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ImportReport {
        /// The form that the file turned out to have.
        pub format: Format,
        /// The records read, without templates.
        pub records: u32,
        /// The templates read.
        pub templates: u32,
        /// The first warnings, by line.
        pub warnings: Vec<Warning>,
        /// How many more warnings there were.
        pub more_warnings: u32,
        /// What to look at in its access points, though the file is sound: likely mistakes, what
        /// those written for Symbian lack here, and clashes with declared ones.
        pub notes: Vec<String>,
        /// The first ways in which the database differs afterwards, in words and without secrets.
        pub changes: Vec<String>,
    }

    /// An exported CED file.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Export {
        /// The file's content.
        pub text: String,
        /// How many secrets were left out.
        pub secrets_left_out: u32,
    }

    /// The result of checking the whole database.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct CheckReport {
        /// What is wrong in settings that take effect, or with the database's files.
        pub problems: Vec<String>,
        /// What is wrong in settings that are only stored.
        pub remarks: Vec<String>,
        /// The fields that have a value but are only stored, as `Table.Field`.
        pub stored_only: Vec<String>,
        /// The settings of access points that are probably mistakes, and the clashes between
        /// declared and stored ones.
        pub warnings: Vec<String>,
    }

    /// A change notification.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Event {
        /// What happened.
        pub kind: EventKind,
        /// The tables that a commit changed.
        pub tables: Vec<String>,
        /// How many earlier events were dropped because they were not collected in time.
        pub missed: u32,
    }
}
