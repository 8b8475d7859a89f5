//! Noticing changes to a few tables.

use std::sync::{Arc, Weak};

use crate::Database;
use crate::table::Table;

/// Tells whether some tables differ from one snapshot to the next. It reads no record, and keeps
/// none alive.
#[derive(Debug)]
pub struct TableWatch {
    names: &'static [&'static str],
    snapshot: Weak<Vec<Arc<Table>>>,
    tables: Vec<Weak<Table>>,
}

impl TableWatch {
    pub fn new(names: &'static [&'static str]) -> Self {
        Self {
            names,
            snapshot: Weak::new(),
            tables: Vec::new(),
        }
    }

    /// Whether any of the tables may have been written since the last call. The first call says so.
    pub fn has_changed(&mut self, database: &Database) -> bool {
        if self.snapshot.as_ptr() == Arc::as_ptr(&database.tables) {
            return false;
        }
        let table = |name| {
            database
                .position(name)
                .map_or_else(Weak::new, |at| Arc::downgrade(&database.tables[at]))
        };
        let tables: Vec<_> = self.names.iter().copied().map(table).collect();
        let addresses = tables.iter().map(Weak::as_ptr);
        let has_changed = !addresses.eq(self.tables.iter().map(Weak::as_ptr));
        self.tables = tables;
        self.snapshot = Arc::downgrade(&database.tables);
        has_changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_write_to_a_watched_table_counts() {
        let mut watch = TableWatch::new(&["IAP", "Network"]);
        let mut database = Database::new();
        assert!(watch.has_changed(&database));
        assert!(!watch.has_changed(&database));
        for (table, counts) in [
            ("IAP", true),
            ("Proxies", false),
            ("IAP", true),
            ("Network", true),
            ("Proxies", false),
        ] {
            database = database.with(table, 1, &[]);
            assert_eq!(watch.has_changed(&database), counts, "{table}");
        }
        assert!(watch.has_changed(&Database::new()));
    }
}
