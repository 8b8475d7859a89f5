//! Conditions and orders, with SQL's rule that a comparison with null is neither true nor false.

use std::cmp::Ordering;

use comms_protocol::{Result, error};

use crate::columns::{KnownField, quoted};
use crate::schema::{Kind, LONG_TEXT};
use crate::{Record, Value, ValueRef};

const ANY_NUMBER: Kind = Kind::Uint(u32::MAX);

#[derive(Clone, Debug)]
pub(super) enum Operand {
    Field(KnownField),
    RecordId,
    Hidden,
    ReadOnly,
    Literal(Value),
    /// A literal in the form of the column that it is compared with.
    Converted(Kind, Value),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug)]
pub(super) enum Condition {
    Compare(Operand, Comparison, Operand),
    /// The pattern is in lower case.
    Like(Operand, Vec<char>),
    IsNull(Operand),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

pub(super) struct Order {
    pub by: Operand,
    pub descending: bool,
}

/// What is compared and sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Key<'a> {
    Number(u32),
    Text(&'a str),
}

impl Operand {
    /// The type of a column.
    fn kind(&self) -> Option<Kind> {
        match self {
            Self::Field(field) => Some(field.kind()),
            Self::RecordId => Some(ANY_NUMBER),
            Self::Hidden | Self::ReadOnly => Some(Kind::Bool),
            Self::Converted(kind, _) => Some(*kind),
            Self::Literal(_) => None,
        }
    }

    fn value<'a>(&'a self, record: &Record<'a>) -> Option<ValueRef<'a>> {
        match self {
            Self::Field(field) => record.lookup(field.declared, &field.name),
            Self::RecordId => Some(ValueRef::Uint(record.id())),
            Self::Hidden => Some(ValueRef::Bool(record.is_hidden())),
            Self::ReadOnly => Some(ValueRef::Bool(record.is_read_only())),
            Self::Literal(Value::Text(text)) | Self::Converted(_, Value::Text(text)) => {
                Some(ValueRef::Text(text))
            }
            Self::Literal(value) | Self::Converted(_, value) => ValueRef::of(value),
        }
    }

    fn key<'a>(&'a self, record: &Record<'a>) -> Option<Key<'a>> {
        Some(match self.value(record)? {
            // A word that is a number, such as a rate, compares as that number and not by its place
            // in the list.
            ValueRef::Uint(number) => Key::Number(
                self.kind()
                    .and_then(|kind| kind.word(number)?.parse().ok())
                    .unwrap_or(number),
            ),
            ValueRef::Bool(flag) => Key::Number(flag.into()),
            ValueRef::Text(text) if self.is_undeclared() => {
                text.parse().map_or(Key::Text(text), Key::Number)
            }
            ValueRef::Text(text) => Key::Text(text),
        })
    }

    /// Undeclared fields are stored as text, but those that look like numbers should compare as
    /// numbers.
    fn is_undeclared(&self) -> bool {
        matches!(self, Self::Field(KnownField { declared: None, .. }))
    }

    /// Reads a literal as the column on the other side would.
    fn converted_for(self, other: &Self) -> Result<Self> {
        let (Self::Literal(literal), Some(kind)) = (&self, other.kind()) else {
            return Ok(self);
        };
        // In `DataBits > 3` the 3 is a count of bits, not the number that is stored for 8.
        let kind = if matches!(literal, Value::Text(text) if kind.resembles_a_word(text)) {
            ANY_NUMBER
        } else {
            kind
        };
        let value = match (literal, ValueRef::of(literal)) {
            (Value::Text(text), _) if other.is_undeclared() => {
                text.parse().map_or(literal.clone(), Value::Uint)
            }
            (Value::Text(text), _) => kind.parse(text),
            (_, Some(value))
                if kind.is_text() && !(other.is_undeclared() && value.uint().is_some()) =>
            {
                value.to_string().into()
            }
            _ => literal.clone(),
        };
        if !kind.is_text()
            && let Value::Text(text) = &value
        {
            let expected = if kind.is_link() { ANY_NUMBER } else { kind };
            let why = expected.objection(ValueRef::Text(text)).unwrap_or_default();
            let name = if let Self::Field(field) = other {
                &field.name
            } else {
                "the column"
            };
            return Err(error!(
                Argument,
                "what {name} is compared with {why}, not {}",
                quoted(text)
            ));
        }
        Ok(Self::Converted(kind, value))
    }
}

impl Condition {
    pub fn compare(left: Operand, comparison: Comparison, right: Operand) -> Result<Self> {
        let left = left.converted_for(&right)?;
        let right = right.converted_for(&left)?;
        Ok(Self::Compare(left, comparison, right))
    }

    pub fn like(operand: Operand, pattern: &str) -> Self {
        Self::Like(operand, lower_case(pattern))
    }

    /// `None` where a null makes the answer unknown.
    pub fn holds(&self, record: &Record<'_>) -> Option<bool> {
        match self {
            Self::Compare(left, comparison, right) => {
                let ordering = left.key(record)?.cmp(&right.key(record)?);
                Some(match comparison {
                    Comparison::Equal => ordering.is_eq(),
                    Comparison::NotEqual => ordering.is_ne(),
                    Comparison::Less => ordering.is_lt(),
                    Comparison::LessOrEqual => ordering.is_le(),
                    Comparison::Greater => ordering.is_gt(),
                    Comparison::GreaterOrEqual => ordering.is_ge(),
                })
            }
            Self::Like(operand, pattern) => {
                let text = operand
                    .kind()
                    .unwrap_or(Kind::Text(LONG_TEXT))
                    .format(operand.value(record)?);
                Some(is_like(&lower_case(&text), pattern))
            }
            Self::IsNull(operand) => Some(operand.value(record).is_none()),
            Self::Not(inner) => inner.holds(record).map(|holds| !holds),
            Self::All(parts) => decide(parts, record, false),
            Self::Any(parts) => decide(parts, record, true),
        }
    }
}

/// AND and OR. One part with the `decisive` value, which is false for AND, settles the answer.
/// Without one, a part that is unknown makes the whole unknown.
fn decide(parts: &[Condition], record: &Record<'_>, decisive: bool) -> Option<bool> {
    let mut otherwise = Some(!decisive);
    for part in parts {
        match part.holds(record) {
            Some(holds) if holds == decisive => return Some(decisive),
            Some(_) => {}
            None => otherwise = None,
        }
    }
    otherwise
}

fn lower_case(text: &str) -> Vec<char> {
    text.chars().flat_map(char::to_lowercase).collect()
}

/// Takes SQL's wildcards and Symbian's. Only the last `%` is ever retried, so no pattern takes
/// exponential time.
fn is_like(text: &[char], pattern: &[char]) -> bool {
    let mut at = 0;
    let mut next = 0;
    // After the last `%`: where in the text its match ends, and where the pattern goes on.
    let mut last_wildcard = None;
    while at < text.len() {
        match (pattern.get(next), last_wildcard) {
            (Some('%' | '*'), _) => {
                next += 1;
                last_wildcard = Some((at, next));
            }
            (Some(&wanted), _) if wanted == text[at] || matches!(wanted, '_' | '?') => {
                at += 1;
                next += 1;
            }
            // Let the wildcard take one more character, and try again.
            (_, Some((matched_to, resume_at))) => {
                at = matched_to + 1;
                next = resume_at;
                last_wildcard = Some((at, next));
            }
            (_, None) => return false,
        }
    }
    pattern[next..].iter().all(|rest| matches!(rest, '%' | '*'))
}

/// Nulls come first, and ties stay in the order of their ids.
pub(super) fn sort(records: &mut [Record<'_>], order: &[Order]) {
    records.sort_by(|a, b| {
        for Order { by, descending } in order {
            match by.key(a).cmp(&by.key(b)) {
                Ordering::Equal => {}
                ordering if *descending => return ordering.reverse(),
                ordering => return ordering,
            }
        }
        Ordering::Equal
    });
}
