//! The records of one table, shared between snapshots.

use std::collections::BTreeMap;
use std::collections::btree_map::{Entry, Iter};
use std::sync::Arc;

use crate::row::Row;
use crate::{TEMPLATE_ID, schema};

/// Records are grouped into pages by id, so that changing one copies a page and the list of pages,
/// not the table. At this size both stay small up to the limit of a million records.
const IDS_PER_PAGE: u32 = 256;

type Page = BTreeMap<u32, Arc<Row>>;

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub name: String,
    pub schema: Option<&'static schema::Table>,
    pages: BTreeMap<u32, Arc<Page>>,
}

impl Table {
    pub fn new(name: &str) -> Self {
        let schema = schema::table(name);
        Self {
            name: schema.map_or(name, |schema| schema.name).to_owned(),
            schema,
            pages: BTreeMap::new(),
        }
    }

    pub fn get(&self, id: u32) -> Option<&Row> {
        self.pages
            .get(&(id / IDS_PER_PAGE))?
            .get(&id)
            .map(Arc::as_ref)
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut Row> {
        Arc::make_mut(self.pages.get_mut(&(id / IDS_PER_PAGE))?)
            .get_mut(&id)
            .map(Arc::make_mut)
    }

    /// Every row by id, the template first.
    pub fn rows(&self) -> impl DoubleEndedIterator<Item = (u32, &Row)> {
        self.pages
            .values()
            .flat_map(|page| page.iter())
            .map(|(id, row)| (*id, row.as_ref()))
    }

    pub fn insert(&mut self, id: u32, row: Row) {
        Arc::make_mut(self.pages.entry(id / IDS_PER_PAGE).or_default()).insert(id, Arc::new(row));
    }

    pub fn remove(&mut self, id: u32) {
        let Entry::Occupied(mut page) = self.pages.entry(id / IDS_PER_PAGE) else {
            return;
        };
        Arc::make_mut(page.get_mut()).remove(&id);
        if page.get().is_empty() {
            page.remove();
        }
    }

    /// The number of rows, the template included.
    pub fn len(&self) -> usize {
        self.pages.values().map(|page| page.len()).sum()
    }

    /// The highest id of a stored row. New records are numbered from here, not from a declared one.
    pub fn last_id(&self) -> u32 {
        let last = self.rows().rfind(|(_, row)| !row.declared);
        last.map_or(TEMPLATE_ID, |(id, _)| id)
    }

    /// The rows that `other` lacks or has otherwise. Pages that the two share are skipped.
    pub fn rows_not_in<'a>(
        &'a self,
        other: Option<&'a Self>,
    ) -> impl Iterator<Item = (u32, &'a Row)> {
        self.pages.iter().flat_map(move |(number, page)| {
            let theirs = other.and_then(|other| other.pages.get(number));
            let is_shared = theirs.is_some_and(|theirs| Arc::ptr_eq(page, theirs));
            let rows = if is_shared {
                Iter::default()
            } else {
                page.iter()
            };
            rows.filter(move |(id, row)| theirs.and_then(|theirs| theirs.get(id)) != Some(row))
                .map(|(id, row)| (*id, row.as_ref()))
        })
    }
}
