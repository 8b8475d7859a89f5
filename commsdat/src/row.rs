//! What one record stores.

use std::borrow::Cow;

use crate::{TEMPLATE_ID, Value, ValueRef};

/// A record with no name of its own is called this and its id.
pub(crate) const DEFAULT_NAME: &str = "DefaultRecordName-";

/// A field's name: the schema's spelling if it knows the field, else the spelling first seen.
pub(crate) type FieldName = Cow<'static, str>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Row {
    pub hidden: bool,
    pub read_only: bool,
    /// It comes from the settings file, and is never stored.
    pub declared: bool,
    /// Null fields are absent.
    pub fields: Vec<(FieldName, Value)>,
}

impl Row {
    pub fn get(&self, name: &str) -> Option<ValueRef<'_>> {
        ValueRef::of(&self.fields[self.position(name)?].1)
    }

    /// A field of the schema, which is always stored as the schema spells it.
    pub fn get_declared(&self, name: &str) -> Option<ValueRef<'_>> {
        ValueRef::of(&self.fields.iter().find(|(field, _)| field == name)?.1)
    }

    pub fn values(&self) -> impl Iterator<Item = (&str, ValueRef<'_>)> {
        self.fields
            .iter()
            .filter_map(|(name, value)| Some((name.as_ref(), ValueRef::of(value)?)))
    }

    /// Sets a field, or makes it null.
    pub fn set(&mut self, name: FieldName, value: Value) {
        match (self.position(&name), ValueRef::of(&value)) {
            (Some(index), Some(_)) => self.fields[index].1 = value,
            (Some(index), None) => {
                self.fields.remove(index);
            }
            (None, Some(_)) => self.fields.push((name, value)),
            (None, None) => {}
        }
    }

    /// Gives a record that has no name the one that Symbian's tools would.
    pub fn name_if_unnamed(&mut self, id: u32) {
        if id != TEMPLATE_ID && self.get("Name").is_none() {
            self.set("Name".into(), Value::Text(format!("{DEFAULT_NAME}{id}")));
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.fields
            .iter()
            .position(|(field, _)| field.eq_ignore_ascii_case(name))
    }
}
