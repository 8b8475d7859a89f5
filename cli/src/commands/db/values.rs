//! How the values of records are spelt, as text and as JSON.

use comms::database::{Record, Value};
use serde_json::{Map, Value as Json};

const MASK: &str = "********";
/// What listings and SQL show like fields, though no table has them.
pub const PROPERTIES: [&str; 3] = ["RecordId", "Hidden", "ReadOnly"];

/// The value of a field or of one of the [`PROPERTIES`].
fn value_of(record: &Record, name: &str) -> Value {
    match name {
        "RecordId" => record.id().into(),
        "Hidden" => record.is_hidden().into(),
        "ReadOnly" => record.is_read_only().into(),
        field => record.get(field).cloned().unwrap_or(Value::Null),
    }
}

pub fn field_text(record: &Record, field: &str) -> String {
    match record.word(field) {
        Ok(Some(word)) => word.to_owned(),
        _ => value_text(&value_of(record, field)),
    }
}

/// A value as a CED file spells it.
pub fn value_text(value: &Value) -> String {
    match value {
        Value::Uint(u32::MAX) => "-1".into(),
        Value::Uint(number) => number.to_string(),
        Value::Bool(flag) => flag.to_string().to_uppercase(),
        Value::Text(text) => text.clone(),
        Value::Withheld => MASK.into(),
        _ => String::new(),
    }
}

pub fn field_json(record: &Record, field: &str) -> Json {
    match record.word(field) {
        Ok(Some(word)) => word_json(word),
        _ => value_json(&value_of(record, field)),
    }
}

/// An enumeration is its word, or a number if the word is one, as a rate is.
pub fn word_json(word: &str) -> Json {
    match word.parse::<u32>() {
        Ok(number) => number.into(),
        Err(_) => word.into(),
    }
}

pub fn value_json(value: &Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Uint(number) => (*number).into(),
        Value::Bool(flag) => (*flag).into(),
        other => value_text(other).into(),
    }
}

/// The id and the chosen fields, or with none chosen all of them and the attributes.
pub fn record_json(record: &Record, chosen: &[&str]) -> Json {
    let is_wanted = |name: &str| chosen.is_empty() || chosen.contains(&name);
    let mut object = Map::new();
    object.insert("RecordId".to_owned(), record.id().into());
    for (column, value) in record.fields() {
        // An imported field must not take the place of the id.
        if !is_wanted(&column.name) || column.name == "RecordId" {
            continue;
        }
        let json = if column.words.is_empty() {
            value_json(value)
        } else {
            field_json(record, &column.name)
        };
        object.insert(column.name.clone(), json);
    }
    for attribute in ["Hidden", "ReadOnly"] {
        if is_wanted(attribute) {
            object.insert(
                attribute.to_owned(),
                value_json(&value_of(record, attribute)),
            );
        }
    }
    object.into()
}
