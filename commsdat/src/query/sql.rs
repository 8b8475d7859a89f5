//! The SQL subset:
//!
//! ```text
//! [SELECT * | field, … FROM table] [[WHERE] condition] [ORDER BY field [ASC | DESC], …]
//! ```

use comms_protocol::database::Query;
use comms_protocol::{Error, Result, error};

use super::filter::{Comparison, Condition, Operand, Order};
use super::tokens::{self, Token};
use crate::columns::{KnownField, KnownTable, quoted};
use crate::schema::parse_number;
use crate::{Database, Value};

const MAX_BYTES: usize = 8192;
const MAX_DEPTH: usize = 32;

pub(super) struct Statement<'a> {
    pub table: KnownTable<'a>,
    /// `None` for all.
    pub columns: Option<Vec<KnownField>>,
    pub condition: Option<Condition>,
    pub order: Vec<Order>,
}

pub(super) fn parse<'a>(database: &'a Database, query: &Query) -> Result<Statement<'a>> {
    if query.sql.len() > MAX_BYTES {
        return Err(error!(
            TooBig,
            "the SQL has {} bytes; the limit is {MAX_BYTES}",
            query.sql.len()
        ));
    }
    let tokens = tokens::split(query.sql.trim_end().trim_end_matches(';'))?;
    let mut input = Input(&tokens);
    let (names, from) = if input.keyword("SELECT") {
        input.selection()?
    } else {
        (None, query.table.clone())
    };
    let table = database.known_table(&from)?;
    if !query.table.is_empty() && database.known_table(&query.table)?.name != table.name {
        return Err(error!(
            Argument,
            "the SQL selects from {}, not from {}", table.name, query.table
        ));
    }
    let mut parser = Parser {
        input,
        table,
        secrets: query.secrets,
        depth: 0,
    };
    let columns = names.map(|names| parser.columns(&names)).transpose()?;
    let has_condition =
        parser.input.keyword("WHERE") || !(parser.input.is_done() || parser.input.is_at("ORDER"));
    let condition = has_condition.then(|| parser.alternatives()).transpose()?;
    let order = parser.order()?;
    parser
        .input
        .require(parser.input.is_done(), "AND, OR, ORDER BY or the end")?;
    Ok(Statement {
        table,
        columns,
        condition,
        order,
    })
}

/// The tokens that are left.
struct Input<'a>(&'a [(Token, &'a str)]);

impl Input<'_> {
    fn peek(&self) -> Option<&Token> {
        self.0.first().map(|(token, _)| token)
    }

    /// Passes over the token that `peek` gave.
    fn skip(&mut self) {
        self.0 = &self.0[1..];
    }

    fn skip_if(&mut self, found: bool) -> bool {
        if found {
            self.skip();
        }
        found
    }

    fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    fn is_at(&self, keyword: &str) -> bool {
        matches!(self.peek(), Some(Token::Word(word)) if word.eq_ignore_ascii_case(keyword))
    }

    /// Takes this keyword if it is next.
    fn keyword(&mut self, keyword: &str) -> bool {
        self.skip_if(self.is_at(keyword))
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.skip_if(self.peek() == Some(&Token::Symbol(symbol)))
    }

    fn expected(&self, what: &str) -> Error {
        let place = self
            .0
            .first()
            .map_or_else(|| "the end".into(), |(_, rest)| quoted(rest));
        error!(Argument, "SQL: expected {what} at {place}")
    }

    fn require(&self, found: bool, what: &str) -> Result<()> {
        if found {
            Ok(())
        } else {
            Err(self.expected(what))
        }
    }

    fn require_keyword(&mut self, keyword: &str) -> Result<()> {
        let found = self.keyword(keyword);
        self.require(found, keyword)
    }

    fn require_symbol(&mut self, symbol: char) -> Result<()> {
        let found = self.symbol(symbol);
        self.require(found, &symbol.to_string())
    }

    fn name(&mut self, what: &str) -> Result<String> {
        let Some(Token::Word(name) | Token::Quoted(name)) = self.peek().cloned() else {
            return Err(self.expected(what));
        };
        self.skip();
        Ok(name)
    }

    /// What follows SELECT: the columns, unless all, and the table.
    fn selection(&mut self) -> Result<(Option<Vec<String>>, String)> {
        let mut names = Vec::new();
        let all = self.symbol('*');
        while !all && (names.is_empty() || self.symbol(',')) {
            names.push(self.name("a field or *")?);
        }
        self.require_keyword("FROM")?;
        Ok(((!all).then_some(names), self.name("a table")?))
    }
}

struct Parser<'a, 'b> {
    input: Input<'a>,
    table: KnownTable<'b>,
    secrets: bool,
    depth: usize,
}

impl Parser<'_, '_> {
    /// Every row carries its id and attributes, so naming those adds no column.
    fn columns(&self, names: &[String]) -> Result<Vec<KnownField>> {
        let mut columns: Vec<KnownField> = Vec::new();
        for name in names.iter().filter(|name| attribute(name).is_none()) {
            let field = self.table.field(name)?;
            if columns.iter().all(|column| column.name != field.name) {
                columns.push(field);
            }
        }
        Ok(columns)
    }

    /// Conditions joined by OR.
    fn alternatives(&mut self) -> Result<Condition> {
        let mut parts = vec![self.conjunction()?];
        while self.input.keyword("OR") {
            parts.push(self.conjunction()?);
        }
        Ok(Condition::Any(parts))
    }

    /// Conditions joined by AND.
    fn conjunction(&mut self) -> Result<Condition> {
        let mut parts = vec![self.term()?];
        while self.input.keyword("AND") {
            parts.push(self.term()?);
        }
        Ok(Condition::All(parts))
    }

    fn term(&mut self) -> Result<Condition> {
        if self.depth > MAX_DEPTH {
            return Err(error!(
                TooBig,
                "SQL: conditions are nested more than {MAX_DEPTH} deep"
            ));
        }
        self.depth += 1;
        let term = if self.input.keyword("NOT") {
            Condition::Not(Box::new(self.term()?))
        } else if self.input.symbol('(') {
            let inner = self.alternatives()?;
            self.input.require_symbol(')')?;
            inner
        } else {
            self.predicate()?
        };
        self.depth -= 1;
        Ok(term)
    }

    fn predicate(&mut self) -> Result<Condition> {
        let written = self.input.peek().cloned();
        let left = self.operand(None)?;
        if let Some(&Token::Compare(comparison)) = self.input.peek() {
            self.input.skip();
            let right = self.operand(Some(&left))?;
            // Only the field says whether a number is a word, an integer or text.
            let left = match (left, &right, written) {
                (Operand::Literal(Value::Uint(_)), Operand::Field(_), Some(Token::Word(word))) => {
                    Operand::Literal(word.into())
                }
                (left, ..) => left,
            };
            return Condition::compare(left, comparison, right);
        }
        let is = self.input.keyword("IS");
        let negated = self.input.keyword("NOT");
        let condition = if is {
            self.input.require_keyword("NULL")?;
            Condition::IsNull(left)
        } else if self.input.keyword("LIKE") {
            let Some(Token::Text(pattern) | Token::Quoted(pattern)) = self.input.peek().cloned()
            else {
                return Err(self.input.expected("a pattern in quotes"));
            };
            self.input.skip();
            Condition::like(left, &pattern)
        } else if self.input.keyword("IN") {
            self.input.require_symbol('(')?;
            let mut choices = Vec::new();
            while choices.is_empty() || self.input.symbol(',') {
                choices.push(Condition::compare(
                    left.clone(),
                    Comparison::Equal,
                    self.operand(Some(&left))?,
                )?);
            }
            self.input.require_symbol(')')?;
            Condition::Any(choices)
        } else {
            return Err(self.input.expected("a comparison, LIKE, IN or IS NULL"));
        };
        Ok(if negated {
            Condition::Not(Box::new(condition))
        } else {
            condition
        })
    }

    /// A column or a literal. After an enumeration, its words need no quotes.
    fn operand(&mut self, after: Option<&Operand>) -> Result<Operand> {
        let words = if let Some(Operand::Field(field)) = after {
            field.kind().words()
        } else {
            &[]
        };
        let operand = match self.input.peek() {
            Some(Token::Text(text)) => Operand::Literal(text.as_str().into()),
            Some(Token::Quoted(text)) if after.is_some() && self.table.field(text).is_err() => {
                Operand::Literal(text.as_str().into())
            }
            Some(Token::Word(_)) if self.input.is_at("NULL") => {
                return Err(self.input.expected("IS NULL, not a comparison"));
            }
            Some(Token::Word(_)) if self.input.is_at("TRUE") => Operand::Literal(Value::Bool(true)),
            Some(Token::Word(_)) if self.input.is_at("FALSE") => {
                Operand::Literal(Value::Bool(false))
            }
            Some(Token::Word(word)) => match parse_number(word) {
                Some(number) if after.is_none_or(|it| matches!(it, Operand::Literal(_))) => {
                    Operand::Literal(number.into())
                }
                Some(_) => Operand::Literal(word.as_str().into()),
                None if words.iter().any(|(known, _)| self.input.is_at(known)) => {
                    Operand::Literal(word.as_str().into())
                }
                None if after.is_some() => self
                    .column(word)
                    .map_err(|error| error.context("text needs 'quotes'"))?,
                None => self.column(word)?,
            },
            Some(Token::Quoted(name)) => self.column(name)?,
            _ => return Err(self.input.expected("a field or a value")),
        };
        self.input.skip();
        Ok(operand)
    }

    fn column(&self, name: &str) -> Result<Operand> {
        if let Some(attribute) = attribute(name) {
            return Ok(attribute);
        }
        // Filtering or sorting by a secret would give it away.
        let field = self.table.field(name)?;
        field.require_readable(self.secrets)?;
        Ok(Operand::Field(field))
    }

    fn order(&mut self) -> Result<Vec<Order>> {
        let mut order = Vec::new();
        if self.input.keyword("ORDER") {
            self.input.require_keyword("BY")?;
            while order.is_empty() || self.input.symbol(',') {
                let name = self.input.name("a field")?;
                let descending = !self.input.keyword("ASC") && self.input.keyword("DESC");
                order.push(Order {
                    by: self.column(&name)?,
                    descending,
                });
            }
        }
        Ok(order)
    }
}

fn attribute(name: &str) -> Option<Operand> {
    let attributes = [
        ("RecordId", Operand::RecordId),
        ("Hidden", Operand::Hidden),
        ("ReadOnly", Operand::ReadOnly),
    ];
    attributes
        .into_iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, operand)| operand)
}
