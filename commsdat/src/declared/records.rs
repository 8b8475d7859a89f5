//! Makes read-only records, with stable ids, from the settings of declared access points.

use std::sync::Arc;

use comms_protocol::{Result, error};

use crate::iap::{Editor, Records, Settings, parse_name, validate};
use crate::{Database, Record};

/// Declared ids lie far above those of stored records, and below those of observed interfaces,
/// which start at 2^31. This one is the id of the Network record that they share.
pub(super) const FIRST_ID: u32 = 1_000_000_000;
const ID_COUNT: u32 = 1_000_000_000;

/// The access points that a settings file declares. A clone shares them.
#[derive(Clone, Debug, Default)]
pub struct Declared {
    pub(super) records: Database,
    /// In the order of the file.
    pub(super) access_points: Arc<Vec<Declaration>>,
}

#[derive(Clone, Debug)]
pub(super) struct Declaration {
    /// The id of its IAP, bearer, service and preference, each in its own table.
    pub id: u32,
    /// `file:line`.
    pub place: String,
}

impl Declared {
    /// Adds an access point, and returns the validator's warnings about it. `place` says where it
    /// is declared, for messages. What cannot work is refused, and then nothing has changed.
    pub fn add(&mut self, name: &str, settings: &Settings, place: &str) -> Result<Vec<String>> {
        let name = parse_name(name)?;
        if let Some(first) = self.place_of(&name) {
            return Err(error!(AlreadyExists, "it is already declared at {first}"));
        }
        let id = self.id_for(&name);
        let new_id = |_: &Database, table: &str| Ok(if table == "Network" { FIRST_ID } else { id });
        let mut own = Database::new();
        Editor::new(&mut own, &new_id).create(&name, settings)?;
        let verdict = own
            .record("IAP", id)
            .map(|iap| validate(&Records::of(iap)))
            .unwrap_or_default();
        if !verdict.errors.is_empty() {
            return Err(error!(Argument, "{}", verdict.errors.join("; ")));
        }

        // The global settings are the stored database's own, and `clashes` adjusts them.
        for record in own.everything().filter(|it| it.table() != "GlobalSettings") {
            let mut row = record.row.clone();
            row.read_only = true;
            row.declared = true;
            self.records
                .table_mut(record.table())
                .insert(record.id(), row);
        }
        let place = place.to_owned();
        Arc::make_mut(&mut self.access_points).push(Declaration { id, place });
        Ok(verdict.warnings)
    }

    /// An id that depends on the name alone, so that other sections can come, go and move. Only
    /// if two names give the same number does the later one take the next.
    fn id_for(&self, name: &str) -> u32 {
        let hash = crc32fast::hash(name.to_ascii_lowercase().as_bytes());
        let mut id = FIRST_ID + 1 + hash % (ID_COUNT - 1);
        while self.records.record("IAP", id).is_some() {
            id += 1;
        }
        id
    }

    pub fn is_empty(&self) -> bool {
        self.access_points.is_empty()
    }

    /// Where the access point with this name, in any letter case, is declared.
    pub fn place_of(&self, name: &str) -> Option<&str> {
        self.place_by_id(self.records.named("IAP", name)?.id())
    }

    pub(super) fn place_by_id(&self, id: u32) -> Option<&str> {
        let declaration = self.access_points.iter().find(|it| it.id == id)?;
        Some(&declaration.place)
    }

    /// One record of each access point, in the order of the file.
    pub(super) fn in_order(&self, table: &'static str) -> impl Iterator<Item = Record<'_>> {
        self.access_points
            .iter()
            .filter_map(move |declaration| self.records.record(table, declaration.id))
    }

    /// Whether one is a clone of the other.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.access_points, &other.access_points)
    }
}
