//! Readers for the kinds of field that several tables have.

use commsdat::Record;

/// The record's name, or its table and id if it has none.
pub fn name_of(record: Record<'_>) -> String {
    if record.name().is_empty() {
        format!("{} {}", record.table(), record.id())
    } else {
        record.name().to_owned()
    }
}

/// The user id in an `AppSID` field, where 0 stands for everyone.
pub fn owner(record: Record<'_>, field: &str) -> Option<u32> {
    record.uint(field).filter(|uid| *uid != 0)
}

/// The id in a link field, whether or not that record exists. Files write 0 for "none".
pub fn linked_id(record: Record<'_>, field: &str) -> Option<u32> {
    let (_table, id) = record.link_target(field)?;
    (id != 0).then_some(id)
}
