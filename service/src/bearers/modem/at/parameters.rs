//! The values of an information line.

/// The comma-separated values that follow a line's name, without their quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(Vec<String>);

impl Parameters {
    pub fn parse(text: &str) -> Self {
        let mut in_quotes = false;
        let values = text.split(|c| {
            in_quotes ^= c == '"';
            c == ',' && !in_quotes
        });
        let unquoted = |value: &str| value.trim().trim_matches('"').to_owned();
        Self(values.map(unquoted).collect())
    }

    /// The value at `index`; empty if there is none.
    pub fn text(&self, index: usize) -> &str {
        self.0.get(index).map_or("", String::as_str)
    }

    pub fn number(&self, index: usize) -> Option<u32> {
        self.text(index).parse().ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_inside_quotes_do_not_split() {
        let parameters = Parameters::parse(" 0,0,\"Net, Inc\",7");
        assert_eq!(parameters.text(2), "Net, Inc");
        assert_eq!(parameters.number(3), Some(7));
        assert_eq!(parameters.text(4), "");
    }
}
