//! Ways to read a record's fields as commands and their parameters.

use comms_protocol::Result;
use commsdat::Record;

use crate::bearers::modem::at::Command;

/// The command that `field` holds, if it is set.
pub fn command(record: Record, field: &str) -> Result<Option<Command>> {
    record
        .text(field)
        .map(|text| Command::from_setting(field, text))
        .transpose()
}

/// The command that `field` holds, or else the standard one.
pub fn command_or(record: Record, field: &str, standard: &str) -> Result<Command> {
    Command::from_setting(field, record.text(field).unwrap_or(standard))
}

/// The values with commas between them, and gaps where they are unset.
pub fn parameter_list(values: &[Option<String>]) -> String {
    let values: Vec<_> = values
        .iter()
        .map(|value| value.as_deref().unwrap_or_default())
        .collect();
    values.join(",").trim_end_matches(',').to_owned()
}

/// `prefix` and its parameters, unless none is set.
pub fn with_parameters(prefix: &str, values: &[Option<String>]) -> Option<Command> {
    values
        .iter()
        .any(Option::is_some)
        .then(|| Command::new(format!("{prefix}{}", parameter_list(values))))
}

/// A number field in which 0 means "not specified".
pub fn specified(record: Record, field: &str) -> Option<u32> {
    record.uint(field).filter(|value| *value != 0)
}

/// The entry of `table` that a field's value picks, counting from 1.
pub fn pick<T: ToString>(record: Record, field: &str, table: &[T]) -> Option<String> {
    table
        .get(specified(record, field)? as usize - 1)
        .map(T::to_string)
}
