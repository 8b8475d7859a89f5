//! Splits SQL into tokens.

use comms_protocol::{Result, error};

use super::filter::Comparison;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    /// A keyword, a name or a bare value.
    Word(String),
    /// In double quotes: a field if there is one of that name, else text.
    Quoted(String),
    /// In single quotes.
    Text(String),
    Compare(Comparison),
    Symbol(char),
}

const COMPARISONS: &[(&str, Comparison)] = &[
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<>", Comparison::NotEqual),
    ("!=", Comparison::NotEqual),
    ("==", Comparison::Equal),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

/// Each token with the text from its start on, for messages.
pub(super) fn split(sql: &str) -> Result<Vec<(Token, &str)>> {
    let in_word = |c: char| c.is_alphanumeric() || "_.-".contains(c);
    let mut tokens = Vec::new();
    let mut rest = sql.trim_start();
    while let Some(first) = rest.chars().next() {
        let comparison = COMPARISONS.iter().find(|(sign, _)| rest.starts_with(sign));
        let (token, after) = if let Some((sign, comparison)) = comparison {
            (Token::Compare(*comparison), &rest[sign.len()..])
        } else if first == '"' {
            let (text, after) = unquote(&rest[1..], first)?;
            (Token::Quoted(text), after)
        } else if first == '\'' {
            let (text, after) = unquote(&rest[1..], first)?;
            (Token::Text(text), after)
        } else if in_word(first) {
            let (word, after) = rest.split_at(rest.find(|c| !in_word(c)).unwrap_or(rest.len()));
            (Token::Word(word.to_owned()), after)
        } else {
            (Token::Symbol(first), &rest[first.len_utf8()..])
        };
        tokens.push((token, rest));
        rest = after.trim_start();
    }
    Ok(tokens)
}

/// Reads up to the closing quote. A doubled quote stands for itself.
fn unquote(mut rest: &str, quote: char) -> Result<(String, &str)> {
    let mut text = String::new();
    loop {
        let (part, after) = rest
            .split_once(quote)
            .ok_or_else(|| error!(Argument, "SQL: a {quote} is not closed"))?;
        text.push_str(part);
        let Some(after) = after.strip_prefix(quote) else {
            return Ok((text, after));
        };
        text.push(quote);
        rest = after;
    }
}
