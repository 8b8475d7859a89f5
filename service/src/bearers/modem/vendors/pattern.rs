//! Patterns for a module's name and for its notices.

/// Text in which `*` stands for any run of characters. Letter case and spaces do not count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(String);

impl Pattern {
    pub fn new(text: &str) -> Self {
        Self(fold(text))
    }

    pub fn matches(&self, text: &str) -> bool {
        let text = fold(text);
        let Some((head, after_head)) = self.0.split_once('*') else {
            return text == self.0;
        };
        let (middle, tail) = after_head.rsplit_once('*').unwrap_or(("", after_head));
        let inner = text.strip_prefix(head).and_then(|it| it.strip_suffix(tail));
        let Some(mut rest) = inner else { return false };
        for piece in middle.split('*') {
            match rest.split_once(piece) {
                Some((_, after)) => rest = after,
                None => return false,
            }
        }
        true
    }
}

fn fold(text: &str) -> String {
    text.replace(' ', "").to_ascii_uppercase()
}
