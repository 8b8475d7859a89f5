//! The stored database with the declared access points laid over it.

use std::sync::Arc;

use comms_protocol::database::{AccessPointChange, AccessPointReport, Action, CheckReport};
use comms_protocol::{Result, build, error};

use super::clashes;
use super::records::Declared;
use crate::Database;
use crate::iap::{Editor, Settings, parse_name};

/// A snapshot of what is stored and of what is in force. A clone shares the records.
///
/// Readers use [`in_force`](Self::in_force). Every change makes a new `Layered`, whose
/// [`stored`](Self::stored) part is what goes to disk.
#[derive(Clone, Debug, Default)]
pub struct Layered {
    stored: Database,
    declared: Declared,
    /// `None` if nothing is declared.
    in_force: Option<Database>,
    clashes: Arc<Vec<String>>,
}

impl Layered {
    pub fn new(stored: Database, declared: Declared) -> Self {
        let mut layered = Self {
            stored,
            declared,
            ..Self::default()
        };
        if !layered.declared.is_empty() {
            let mut in_force = layered.both();
            layered.clashes =
                clashes::settle(&mut in_force, &layered.stored, &layered.declared).into();
            layered.in_force = Some(in_force);
        }
        layered
    }

    pub fn stored(&self) -> &Database {
        &self.stored
    }

    pub fn declared(&self) -> &Declared {
        &self.declared
    }

    /// Both kinds of record, with their clashes settled.
    pub fn in_force(&self) -> &Database {
        self.in_force.as_ref().unwrap_or(&self.stored)
    }

    /// A warning for each clash of name or rank, which says who has won.
    pub fn clashes(&self) -> &[String] {
        &self.clashes
    }

    /// Checks what is in force.
    pub fn check(&self) -> CheckReport {
        let mut report = self.in_force().check();
        report.warnings.splice(..0, self.clashes.iter().cloned());
        report
    }

    /// Both kinds of record, just as they are.
    fn both(&self) -> Database {
        let mut both = self.stored.clone();
        for record in self.declared.records.everything() {
            both.table_mut(record.table())
                .insert(record.id(), record.row.clone());
        }
        both
    }

    /// Changes stored records. `change` is given the declared ones too, so that it can link to
    /// them, but [`Database::apply`] will not let it alter them.
    pub fn edit<T>(&self, change: impl FnOnce(&mut Database) -> Result<T>) -> Result<(Self, T)> {
        let mut edited = self.both();
        let outcome = change(&mut edited)?;
        for record in self.declared.records.everything() {
            let table = edited.table_mut(record.table());
            if !table.get(record.id()).is_some_and(|row| row.declared) {
                continue;
            }
            // An import can have stored a record under the same id.
            match self.stored.record(record.table(), record.id()) {
                Some(covered) => table.insert(record.id(), covered.row.clone()),
                None => table.remove(record.id()),
            }
        }
        Ok((Self::new(edited, self.declared.clone()), outcome))
    }

    /// Adds, changes or removes a stored access point. `new_id` gives the id for a new record of a
    /// table.
    pub fn edit_access_point(
        &self,
        change: &AccessPointChange,
        new_id: impl Fn(&Database, &str) -> Result<u32>,
    ) -> Result<(Self, AccessPointReport)> {
        let mut settings = Settings::default();
        let mut new_name = None;
        for setting in &change.settings {
            if change.action == Action::Update && setting.key.eq_ignore_ascii_case("rename") {
                new_name = Some(parse_name(&setting.value)?);
            } else {
                settings
                    .set(&setting.key, &setting.value)
                    .map_err(|cause| cause.context(crate::columns::quoted(&setting.key)))?;
            }
        }

        let name = change.name.trim();
        let mut stored = self.stored.clone();
        let mut editor = Editor::new(&mut stored, &new_id);
        let id = match change.action {
            Action::Insert => {
                self.refuse_declared_name(name)?;
                editor.add(&parse_name(name)?, &settings)?
            }
            Action::Update => {
                self.refuse_declared(name)?;
                if let Some(new_name) = &new_name {
                    self.refuse_declared_name(new_name)?;
                }
                editor.set(name, new_name.as_deref(), &settings)?
            }
            Action::Delete => {
                if self.stored.access_point(name).is_none() {
                    self.refuse_declared(name)?;
                } else if let Some(place) = self.declared.place_of(name) {
                    let note = format!("the stored {name} is removed; the one at {place} stays");
                    editor.notes.push(note);
                }
                editor.remove(name)?
            }
        };
        let mut notes = editor.notes;
        let next = Self::new(stored, self.declared.clone());
        for clash in next
            .clashes()
            .iter()
            .filter(|it| !self.clashes.contains(it))
        {
            notes.push(format!("warning: {clash}"));
        }
        Ok((next, build!(AccessPointReport { id, notes })))
    }

    fn refuse_declared_name(&self, name: &str) -> Result<()> {
        match self.declared.place_of(name) {
            Some(place) => Err(error!(
                AlreadyExists,
                "there is already an access point named {name:?}, which is declared at {place}"
            )),
            None => Ok(()),
        }
    }

    fn refuse_declared(&self, name: &str) -> Result<()> {
        if let Some(iap) = self.in_force().access_point(name)
            && let Some(place) = self.declared.place_by_id(iap.id())
        {
            return Err(error!(
                AccessDenied,
                "{} is declared at {place}, and so is read-only; change that file and reload it",
                iap.name()
            ));
        }
        Ok(())
    }
}
