//! The changes that clients ask for. Each is made off the loop, and gives a new snapshot.

use std::collections::HashMap;

use comms_protocol::Result;
use comms_protocol::database::{AccessPointChange, Action, Change, SetGlobalSetting};
use commsdat::{Layered, ced};

use super::answers::Encoded;
use super::handle::Upload;

pub enum Edit {
    Record(Change),
    AccessPoint(AccessPointChange),
    Setting(SetGlobalSetting),
    Import(Upload, ced::Mode),
}

/// The ids that views were promised for records that they have yet to insert: the highest, by
/// handle and table.
#[derive(Clone, Default)]
pub struct PromisedIds(HashMap<(u32, String), u32>);

impl PromisedIds {
    /// The next id of a table that is neither used nor promised.
    fn free_id(&self, database: &commsdat::Database, table: &str) -> Result<u32> {
        let (table, mut id) = database.next_id(table)?;
        for ((_, promised_in), promised) in &self.0 {
            if promised_in == table {
                id = id.max(promised.saturating_add(1));
            }
        }
        Ok(id)
    }

    pub fn promise(&mut self, key: u32, database: &commsdat::Database, table: &str) -> Result<u32> {
        let id = self.free_id(database, table)?;
        let (table, _) = database.next_id(table)?;
        self.0.insert((key, table.to_owned()), id);
        Ok(id)
    }

    pub fn forget(&mut self, key: u32) {
        self.0.retain(|(promised_to, _), _| *promised_to != key);
    }
}

impl Edit {
    /// Returns the snapshot that results, and the reply for the client.
    pub fn apply(self, before: &Layered, promised: &PromisedIds) -> Result<(Layered, Encoded)> {
        match self {
            Self::Record(mut change) => {
                if change.action == Action::Insert && change.id == 0 {
                    change.id = promised.free_id(before.stored(), &change.table)?;
                }
                before.edit(|database| database.apply(&change).map(Encoded::of))
            }
            Self::AccessPoint(change) => {
                let (after, report) = before.edit_access_point(&change, |database, table| {
                    promised.free_id(database, table)
                })?;
                Ok((after, Encoded::of(report)))
            }
            Self::Setting(SetGlobalSetting { name, value, force }) => {
                before.edit(|database| database.set_setting(&name, value, force).map(Encoded::of))
            }
            Self::Import(upload, mode) => {
                let (after, mut report) = before.edit(|database| {
                    let (imported, report) = ced::import(database, &upload.into_bytes(), mode)?;
                    *database = imported;
                    Ok(report)
                })?;
                report.changes = before.stored().changes_to(after.stored());
                report.notes.extend_from_slice(after.clashes());
                Ok((after, Encoded::of(report)))
            }
        }
    }
}
