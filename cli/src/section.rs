//! One part of `comms status`, which another command may also print by itself.

use serde_json::Value;

/// The same facts in both forms.
pub struct Section {
    /// Its JSON key. The heading of its text is made from this too.
    pub key: &'static str,
    pub json: Value,
    pub text: String,
}

impl Section {
    /// The key as words, such as `Access points`.
    pub fn heading(&self) -> String {
        let (initial, rest) = self.key.split_at(1);
        initial.to_uppercase() + &rest.replace('_', " ")
    }
}
