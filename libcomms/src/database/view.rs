//! Views: a selection of records, a cursor, and a change in the making.

use std::sync::Arc;

use comms_protocol::database::{
    Action, Assignment, Change, Column, ReserveRecordId, Rows, TEMPLATE_ID, Value,
};
use comms_protocol::{Result, error};

use super::record::{Layout, is_text};
use super::{Database, Record};

/// Records of one table as they were when the view was opened, with a cursor that starts before the
/// first.
///
/// Moving and reading make no request. To change a record, call [`update`](Self::update) or
/// [`insert`](Self::insert), then [`set`](Self::set), then [`put`](Self::put) or
/// [`cancel`](Self::cancel); until then the cursor can be neither moved nor read. Only the fields
/// that were set are written, so other clients' changes to the rest survive.
pub struct View {
    database: Database,
    layout: Arc<Layout>,
    records: Vec<Record>,
    cursor: Cursor,
    change: Option<Change>,
    of_template: bool,
}

#[derive(Clone, Copy)]
enum Cursor {
    On(usize),
    /// In the gap before this index.
    Before(usize),
}

impl View {
    pub(super) fn new(database: Database, found: Rows, of_template: bool) -> Self {
        let layout = Arc::new(Layout {
            table: found.table,
            columns: found.columns,
        });
        let records = found
            .rows
            .into_iter()
            .map(|row| Record {
                layout: Arc::clone(&layout),
                row,
            })
            .collect();
        Self {
            database,
            layout,
            records,
            cursor: Cursor::Before(0),
            change: None,
            of_template,
        }
    }

    /// The table's name, as the schema spells it.
    pub fn table(&self) -> &str {
        &self.layout.table
    }

    /// The fields that the view has.
    pub fn columns(&self) -> &[Column] {
        &self.layout.columns
    }

    /// The type and attributes of a field.
    pub fn column(&self, field: &str) -> Result<&Column> {
        self.layout.find(field).map(|(_, column)| column)
    }

    /// All the records, wherever the cursor is.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The record at the cursor. `NotFound` if it is on none.
    pub fn current(&self) -> Result<&Record> {
        self.require_no_change()?;
        self.index().map(|index| &self.records[index])
    }

    /// Moves to the first record, and says whether there is one.
    pub fn move_first(&mut self) -> Result<bool> {
        self.move_to(Some(0))
    }

    /// Moves to the next record, or stays and says that there is none.
    pub fn move_next(&mut self) -> Result<bool> {
        self.move_to(Some(match self.cursor {
            Cursor::On(index) => index + 1,
            Cursor::Before(index) => index,
        }))
    }

    /// Moves to the previous record, or stays and says that there is none.
    pub fn move_previous(&mut self) -> Result<bool> {
        let (Cursor::On(index) | Cursor::Before(index)) = self.cursor;
        self.move_to(index.checked_sub(1))
    }

    /// Starts a new record, and returns the id that it will have.
    pub fn insert(&mut self) -> Result<u32> {
        self.require_no_change()?;
        if self.of_template {
            return Err(error!(NotSupported, "a table has one template; use update"));
        }
        let id = self.database.call(&ReserveRecordId {
            table: self.table().into(),
        })?;
        self.start(Action::Insert, id);
        Ok(id)
    }

    /// Starts a change to the record at the cursor.
    pub fn update(&mut self) -> Result<()> {
        self.require_no_change()?;
        let id = if self.of_template {
            TEMPLATE_ID
        } else {
            self.current()?.id()
        };
        self.start(Action::Update, id);
        Ok(())
    }

    /// Gives a field of the record being changed a value, or [`Value::Null`]. Text that is too long
    /// is `Overflow`; the other rules are checked by [`put`](Self::put).
    pub fn set(&mut self, field: &str, value: impl Into<Value>) -> Result<()> {
        let column = self.column(field)?;
        let value = value.into();
        if let Value::Text(text) = &value
            && is_text(column)
            && text.chars().count() > column.limit as usize
        {
            return Err(error!(
                Overflow,
                "{} holds at most {} characters", column.name, column.limit
            ));
        }
        let field = column.name.clone();
        let fields = &mut self.started()?.fields;
        fields.retain(|earlier| earlier.field != field);
        fields.push(Assignment { field, value });
        Ok(())
    }

    /// Marks the record being changed as hidden, or not.
    pub fn set_hidden(&mut self, hidden: bool) -> Result<()> {
        self.started()?.hidden = Some(hidden);
        Ok(())
    }

    /// Marks the record being changed as read-only, or not.
    pub fn set_read_only(&mut self, read_only: bool) -> Result<()> {
        self.started()?.read_only = Some(read_only);
        Ok(())
    }

    /// Makes the change and leaves the cursor on its record. A change that is refused can be
    /// amended or cancelled.
    pub fn put(&mut self) -> Result<()> {
        let change = self.started()?.clone();
        let id = self.database.change(change)?;
        self.change = None;
        // The change has been made whatever happens now. If the record is gone again, the view lets
        // it go too.
        let reread = self.database.view_record(self.table(), id);
        let fresh = reread.ok().and_then(|mut view| view.records.pop());
        let mut place = self.records.len();
        if let Cursor::On(index) = self.cursor
            && self.records[index].id() == id
        {
            self.records.remove(index);
            place = index;
        }
        self.cursor = Cursor::Before(place);
        if let Some(record) = fresh {
            self.records.insert(place, record);
            self.cursor = Cursor::On(place);
        }
        Ok(())
    }

    /// Drops the change that was started.
    pub fn cancel(&mut self) -> Result<()> {
        self.started()?;
        self.change = None;
        Ok(())
    }

    /// Deletes the record at the cursor, which is then between its neighbours.
    pub fn delete(&mut self) -> Result<()> {
        self.database.delete(self.table(), self.current()?.id())?;
        let index = self.index()?;
        self.records.remove(index);
        self.cursor = Cursor::Before(index);
        Ok(())
    }

    fn index(&self) -> Result<usize> {
        match self.cursor {
            Cursor::On(index) => Ok(index),
            Cursor::Before(_) if self.of_template => {
                Err(error!(NotFound, "{} has no template", self.table()))
            }
            Cursor::Before(_) => Err(error!(NotFound, "the cursor is not on a record")),
        }
    }

    fn move_to(&mut self, index: Option<usize>) -> Result<bool> {
        self.require_no_change()?;
        match index {
            Some(index) if index < self.records.len() => {
                self.cursor = Cursor::On(index);
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn start(&mut self, action: Action, id: u32) {
        self.change = Some(Change {
            action,
            table: self.table().into(),
            id,
            ..Change::default()
        });
    }

    fn started(&mut self) -> Result<&mut Change> {
        self.change
            .as_mut()
            .ok_or_else(|| error!(NotReady, "no change has been started with insert or update"))
    }

    fn require_no_change(&self) -> Result<()> {
        match self.change {
            Some(_) => Err(error!(
                InUse,
                "a record is being changed; put or cancel that first"
            )),
            None => Ok(()),
        }
    }
}

impl std::fmt::Debug for View {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "View({} records of {})",
            self.records.len(),
            self.table()
        )
    }
}
