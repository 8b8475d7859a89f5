//! Splits a script into tokens.

use comms_protocol::Result;

use super::error::script_error;

/// The language's own limit on labels and variables.
const LONGEST_NAME: usize = 20;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    /// A command, label or variable, in lower case.
    Name(String),
    Number(String),
    Text(String),
    /// A character code in angle brackets.
    Code(u32),
    /// The name in square brackets.
    Charset(String),
    /// One of `{ } + = :`.
    Sign(char),
    LineEnd,
}

/// The tokens of `source`, each with its line number. The last is always a line end.
pub fn tokenise(source: &str) -> Result<Vec<(usize, Token)>> {
    let source = source.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let mut tokens = Vec::new();
    for (number, line) in (1..).zip(source.split(['\n', '\r'])) {
        let mut rest = line.trim_start();
        while !rest.is_empty() && !rest.starts_with('!') {
            let (token, after) =
                first_token(rest).map_err(|problem| script_error(number, problem))?;
            tokens.push((number, token));
            rest = after.trim_start();
        }
        tokens.push((number, Token::LineEnd));
    }
    Ok(tokens)
}

fn first_token(text: &str) -> Result<(Token, &str), String> {
    let first = text.chars().next().unwrap_or_default();
    let enclosed = |close: char| {
        text[1..]
            .split_once(close)
            .ok_or(format!("{first} has no closing {close}"))
    };
    match first {
        '"' => enclosed('"').map(|(inner, rest)| (Token::Text(inner.to_owned()), rest)),
        '[' => enclosed(']').map(|(inner, rest)| (Token::Charset(inner.trim().to_owned()), rest)),
        '<' => {
            let (inner, rest) = enclosed('>')?;
            let code = character_code(inner).ok_or(format!("<{inner}> is not a character code"))?;
            Ok((Token::Code(code), rest))
        }
        '{' | '}' | '+' | '=' | ':' => Ok((Token::Sign(first), &text[1..])),
        _ => {
            let end = text.find(|c| !is_in_name(c) && !is_in_number(c));
            match text.split_at(end.unwrap_or(text.len())) {
                ("", _) => Err(format!("unexpected {first:?}")),
                (word, rest) => Ok((name_or_number(word)?, rest)),
            }
        }
    }
}

fn name_or_number(word: &str) -> Result<Token, String> {
    if word.chars().all(is_in_number) {
        Ok(Token::Number(word.to_owned()))
    } else if word.len() <= LONGEST_NAME && word.chars().all(is_in_name) {
        Ok(Token::Name(word.to_ascii_lowercase()))
    } else {
        Err(format!(
            "{word} is not a name of up to {LONGEST_NAME} letters, digits, _ and $"
        ))
    }
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$'
}

fn is_in_number(c: char) -> bool {
    c.is_ascii_digit() || c == '.' || c == '-'
}

fn character_code(text: &str) -> Option<u32> {
    let text = text.trim().to_ascii_lowercase();
    let prefixed = [("0x", 16), ("0d", 10), ("0o", 8), ("0b", 2)]
        .into_iter()
        .find_map(|(prefix, radix)| Some((text.strip_prefix(prefix)?, radix)));
    let (digits, radix) = prefixed.unwrap_or((&text, 10));
    u32::from_str_radix(digits, radix).ok()
}
