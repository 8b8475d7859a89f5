//! Reading a record: fall-back to the template and the defaults, and links.

use std::fmt;
use std::sync::LazyLock;

use crate::row::{DEFAULT_NAME, Row};
use crate::schema::{self, Field, GLOBAL_SETTINGS, Kind};
use crate::table::Table;
use crate::{Database, TEMPLATE_ID, ValueRef};

/// One record of a [`Database`].
///
/// A null field is read from the table's template, and then from the schema's default. The typed
/// readers give `None` for a field that is still null, does not exist, or holds a value of another
/// type, as an imported file may leave.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub(crate) database: &'a Database,
    pub(crate) table: &'a Table,
    pub(crate) row: &'a Row,
    id: u32,
}

impl<'a> Record<'a> {
    pub(crate) fn new(database: &'a Database, table: &'a Table, id: u32, row: &'a Row) -> Self {
        Self {
            database,
            table,
            row,
            id,
        }
    }

    pub(crate) fn blank_globals(database: &'a Database) -> Self {
        static NO_TABLE: LazyLock<Table> = LazyLock::new(|| Table::new(GLOBAL_SETTINGS));
        static NO_FIELDS: LazyLock<Row> = LazyLock::new(Row::default);
        let table = database.table(GLOBAL_SETTINGS).unwrap_or(&NO_TABLE);
        Self::new(database, table, 1, &NO_FIELDS)
    }

    /// The table's name, as the schema spells it.
    pub fn table(&self) -> &'a str {
        &self.table.name
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub fn name(&self) -> &'a str {
        self.row
            .get("Name")
            .and_then(ValueRef::text)
            .unwrap_or_default()
    }

    pub fn is_hidden(&self) -> bool {
        self.row.hidden
    }

    pub fn is_read_only(&self) -> bool {
        self.row.read_only
    }

    /// Whether it belongs to an access point of the settings file, and so is not stored.
    pub fn is_declared(&self) -> bool {
        self.row.declared
    }

    /// Every field that the schema gives its table.
    pub(crate) fn schema_fields(&self) -> impl Iterator<Item = &'static Field> + use<> {
        self.table
            .schema
            .into_iter()
            .flat_map(schema::Table::fields)
    }

    /// The schema's declaration of a field.
    pub fn field(&self, name: &str) -> Option<&'static Field> {
        schema::field(self.table.schema, name)
    }

    pub fn is_secret(&self, field: &str) -> bool {
        schema::is_secret(self.table.schema, field)
    }

    pub fn get(&self, field: &str) -> Option<ValueRef<'a>> {
        self.lookup(self.field(field), field)
    }

    /// As [`Record::get`], for a caller that has already looked for the declaration.
    pub(crate) fn lookup(
        &self,
        declared: Option<&'static Field>,
        field: &str,
    ) -> Option<ValueRef<'a>> {
        match declared {
            Some(Field { name: "Name", .. }) => self.row.get("Name"),
            Some(Field { name: "Id", .. }) => self.row.get("Id").or(Some(ValueRef::Uint(self.id))),
            Some(field) => {
                let inherited = || self.table.get(TEMPLATE_ID)?.get_declared(field.name);
                self.row
                    .get_declared(field.name)
                    .or_else(inherited)
                    .or(field.default)
            }
            None => self.stored(field),
        }
    }

    /// The value in the record or its template, without the schema's default.
    pub fn configured(&self, field: &str) -> Option<ValueRef<'a>> {
        self.stored(self.field(field).map_or(field, |field| field.name))
    }

    fn stored(&self, name: &str) -> Option<ValueRef<'a>> {
        self.row
            .get(name)
            .or_else(|| self.table.get(TEMPLATE_ID)?.get(name))
    }

    /// An integer, an enumeration's number, a bearer set's bits or a link's record id.
    pub fn uint(&self, field: &str) -> Option<u32> {
        self.get(field)?.uint()
    }

    pub fn bool(&self, field: &str) -> Option<bool> {
        self.get(field)?.bool()
    }

    /// Never empty: empty text is null.
    pub fn text(&self, field: &str) -> Option<&'a str> {
        self.get(field)?.text()
    }

    /// An enumeration's word, such as `OUTGOING` or `115200`.
    pub fn word(&self, field: &str) -> Option<&'static str> {
        self.field(field)?.kind.word(self.uint(field)?)
    }

    /// Any field as a cfg file spells it, without escapes.
    pub fn formatted(&self, field: &str) -> Option<String> {
        let value = self.get(field)?;
        Some(
            self.field(field)
                .map_or_else(|| value.to_string(), |field| field.kind.format(value)),
        )
    }

    /// The record that a link leads to. `None` if the link is null, 0 or dangling.
    pub fn link(&self, field: &str) -> Option<Record<'a>> {
        let (table, id) = self
            .link_target(field)
            .filter(|(_, id)| *id != TEMPLATE_ID)?;
        self.database.record(table, id)
    }

    /// The table and id that a link names, whether or not that record exists.
    pub fn link_target(&self, field: &str) -> Option<(&'a str, u32)> {
        let field = self.field(field)?;
        match (field.kind, self.get(field.name)?) {
            (Kind::Link(table), ValueRef::Uint(id)) => Some((table, id)),
            (Kind::TypedLink(table_field), ValueRef::Uint(id)) => {
                Some((self.text(table_field)?, id))
            }
            (Kind::Link(_), ValueRef::Text(text)) if field.any_table => {
                let (table, id) = text.split_once('.')?;
                Some((table, id.parse().ok()?))
            }
            _ => None,
        }
    }
}

/// Names the record for a message: `IAP 3 (wired)`.
impl fmt::Display for Record<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.id, self.name()) {
            (TEMPLATE_ID, _) => write!(f, "the {} template", self.table()),
            (id, name) if name.is_empty() || name.starts_with(DEFAULT_NAME) => {
                write!(f, "{} {id}", self.table())
            }
            (id, name) => write!(f, "{} {id} ({name})", self.table()),
        }
    }
}

/// Shows no fields, since some are secret.
impl fmt::Debug for Record<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn null_fields_fall_back_to_the_template_and_then_the_default() {
        let database = Database::new()
            .with(
                "ModemBearer",
                TEMPLATE_ID,
                &[("Name", "defaults"), ("Rate", "9600"), ("Parity", "ODD")],
            )
            .with(
                "ModemBearer",
                7,
                &[("Rate", "115200"), ("SpeakerVolControlLow", "L0")],
            );
        let modem = database.record("modembearer", 7).unwrap();
        assert_eq!(modem.word("Rate"), Some("115200"));
        assert_eq!(modem.word("parity"), Some("ODD"));
        assert_eq!(modem.uint("EchoInterval"), Some(10));
        assert_eq!(modem.configured("EchoInterval"), None);
        assert_eq!(modem.text("SpeakerVolContorlLow"), Some("L0"));
        assert_eq!(modem.text("Name"), None);
        assert_eq!(modem.text("PortName"), None);
        assert_eq!(database.records("ModemBearer").count(), 1);
    }

    #[test]
    fn links_lead_to_either_policy_table_and_never_to_a_template() {
        let database = Database::new()
            .with("Location", TEMPLATE_ID, &[])
            .with("IAP", 1, &[("Location", "0")])
            .with(
                "IAPPrioritySelectionPolicy",
                2,
                &[("IAP1", "1"), ("IAP2", "9")],
            )
            .with(
                "AccessPoint",
                1,
                &[("SelectionPolicy", "IAPPrioritySelectionPolicyTable.2")],
            );
        let policy = database
            .record("AccessPointTable", 1)
            .unwrap()
            .link("SelectionPolicy")
            .unwrap();
        assert!(policy.link("IAP1").unwrap().link("Location").is_none());
        assert!(policy.link("IAP2").is_none());
    }

    #[test]
    fn a_clone_does_not_see_later_changes() {
        let before = Database::new();
        let after = before
            .clone()
            .with("GlobalSettings", 1, &[("ConnectionAttempts", "5")]);
        assert_eq!(before.globals().uint("ConnectionAttempts"), Some(2));
        assert_eq!(after.globals().uint("ConnectionAttempts"), Some(5));
    }
}
