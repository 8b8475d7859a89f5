//! Reads the cfg form: `[Table]` sections of `ADD_SECTION` … `END_ADD` blocks of `Field=value`
//! lines.

use comms_protocol::{Result, error};

use super::document::{Block, Document, Entry, before_comment, is_comment, is_name, refusal};
use super::{END_MARK, SECRETS_LEFT_OUT, START_MARK};
use crate::schema::{self, parse_number};

const KEYWORDS: [&str; 5] = [
    "ADD_SECTION",
    "ADD_TEMPLATE",
    "END_ADD",
    "END_TEMPLATE",
    "SET_SECTION",
];
const FIELD_RULE: &str = "a name is up to 64 letters, digits, _ and -, and a value is on one line";

#[derive(Default)]
struct Reader<'a> {
    document: Document<'a>,
    section: Option<&'a str>,
    block: Option<Block<'a>>,
    /// The first line of the open block that is no field.
    odd_line: Option<u32>,
    has_known_section: bool,
    has_stray_text: bool,
    /// The line of the mark that opens an export, until the mark that closes it has been seen.
    unclosed_export: Option<u32>,
}

pub(super) fn read(text: &str) -> Result<Document<'_>> {
    let mut reader = Reader::default();
    for (number, line) in (1..).zip(text.lines()) {
        let mut rest = line;
        loop {
            // Files that were joined have byte-order marks in the middle.
            rest = rest.trim_start().trim_start_matches('\u{feff}').trim();
            if rest.is_empty() {
                break;
            }
            rest = reader.item(number, rest)?;
        }
    }
    reader.finish()
}

impl<'a> Reader<'a> {
    /// Reads what a line starts with, and returns the rest. Only a keyword or a table's name can
    /// leave any.
    fn item(&mut self, number: u32, text: &'a str) -> Result<&'a str> {
        if let Some((keyword, rest)) = split_keyword(text) {
            self.keyword(number, keyword)?;
            return Ok(rest);
        }
        if let Some(text) = text.strip_prefix('[') {
            let (name, rest) = text
                .split_once(']')
                .ok_or_else(|| refusal(number, "the table's name lacks its ]"))?;
            self.close_unended()?;
            self.section = Some(name.trim());
            self.has_known_section |= schema::table(name.trim()).is_some();
            return Ok(rest);
        }
        if is_comment(text) {
            self.comment(number, text)?;
        } else if self.block.is_some() {
            self.field(number, text)?;
        } else {
            self.stray(number, "this text is outside any record, and is ignored");
        }
        Ok("")
    }

    fn keyword(&mut self, number: u32, keyword: &str) -> Result<()> {
        match keyword {
            "ADD_SECTION" | "ADD_TEMPLATE" => {
                // A doubled keyword starts one record, since an empty one would shift the ids of
                // the rest.
                let is_bare =
                    |block: &mut Block<'_>| block.entries.is_empty() && block.id.is_none();
                if self.odd_line.is_none() && self.block.take_if(is_bare).is_some() {
                    self.document.warnings.add(
                        number,
                        "the record before this has no fields and no end, and is ignored",
                    );
                }
                self.close_unended()?;
                let table = self
                    .section
                    .ok_or_else(|| refusal(number, "a record comes before any [Table] line"))?;
                let template = keyword == "ADD_TEMPLATE";
                self.block = Some(Block {
                    table: table.into(),
                    line: number,
                    template,
                    ..Block::default()
                });
            }
            "SET_SECTION" => {
                return Err(error!(
                    NotSupported,
                    "line {number}: SET_SECTION blocks are not supported; use ADD_SECTION"
                ));
            }
            _ if self.block.is_some() => self.close()?,
            _ => self.stray(number, "this ends no record, and is ignored"),
        }
        Ok(())
    }

    fn comment(&mut self, number: u32, line: &str) -> Result<()> {
        let text = line.trim_start_matches('#').trim_start();
        self.document.secrets_left_out |= text == SECRETS_LEFT_OUT;
        if text.eq_ignore_ascii_case(START_MARK) {
            self.refuse_unclosed_export()?;
            self.unclosed_export = Some(number);
        } else if text.eq_ignore_ascii_case(END_MARK) {
            self.unclosed_export = None;
        }
        if let Some((key, id)) = text.split_once('=')
            && key.trim_end().eq_ignore_ascii_case("COMMDB_ID")
            && let Some(block) = self.block.as_mut().filter(|block| block.id.is_none())
        {
            block.id = before_comment(id)
                .unwrap_or(id)
                .split_whitespace()
                .next()
                .and_then(parse_number);
            if block.id.is_none() {
                self.document.warnings.add(
                    number,
                    "COMMDB_ID is not a number; the record gets the next free id",
                );
            }
        }
        Ok(())
    }

    fn refuse_unclosed_export(&self) -> Result<()> {
        match self.unclosed_export {
            Some(line) => Err(refusal(
                line,
                format_args!(
                    "this export was cut short: it lacks its last line, \"## {END_MARK}\""
                ),
            )),
            None => Ok(()),
        }
    }

    fn field(&mut self, number: u32, line: &'a str) -> Result<()> {
        let Some(block) = &mut self.block else {
            return Ok(());
        };
        let is_declared = |name| schema::field(schema::table(&block.table), name).is_some();
        let parts = line
            .split_once('=')
            .map(|(name, value)| (name.trim_end(), value.trim_start()));
        let (name, value) = match parts {
            Some((name, value)) if is_name(name) || is_declared(name) => (name, value),
            None if is_declared(line) => {
                self.document
                    .warnings
                    .add(number, format_args!("{line} has no =, and is left unset"));
                (line, "")
            }
            _ => {
                self.odd_line.get_or_insert(number);
                self.stray(
                    number,
                    format_args!("this is not Field=value, and is ignored; {FIELD_RULE}"),
                );
                return Ok(());
            }
        };
        if name.eq_ignore_ascii_case("FIELD_COUNT") {
            block.field_count = Some((number, value));
        } else if name.eq_ignore_ascii_case("COMMDB_ID") {
            self.comment(number, line)?;
        } else {
            let value = unquote(value).unwrap_or_else(|| {
                self.document.warnings.add(
                    number,
                    format_args!("{name} goes on after its closing quote; all is kept"),
                );
                value
            });
            block.push(Entry {
                line: number,
                name: name.into(),
                value: value.into(),
            })?;
        }
        Ok(())
    }

    fn stray(&mut self, number: u32, message: impl ToString) {
        self.has_stray_text = true;
        self.document.warnings.add(number, message);
    }

    fn close_unended(&mut self) -> Result<()> {
        if let Some(block) = &self.block {
            self.document.warnings.add(
                block.line,
                "this record has no END_ADD or END_TEMPLATE; it is kept",
            );
        }
        self.close()
    }

    fn close(&mut self) -> Result<()> {
        match (self.block.take(), self.odd_line.take()) {
            (None, _) => Ok(()),
            (Some(block), Some(line)) if block.entries.is_empty() => Err(refusal(
                line,
                format_args!("expected Field=value, and no line of this record is; {FIELD_RULE}"),
            )),
            (Some(block), _) => self.document.push(block),
        }
    }

    fn finish(self) -> Result<Document<'a>> {
        self.refuse_unclosed_export()?;
        if let Some(block) = self.block {
            return Err(refusal(
                block.line,
                "the file ends inside the record that starts here; was it cut short?",
            ));
        }
        // Empty sections are an empty database, but `[Network]` followed by other text is some
        // other kind of file.
        if self.document.blocks.is_empty() && (self.has_stray_text || !self.has_known_section) {
            return Err(error!(
                Corrupt,
                "this is not a CED file: it has neither ADD_SECTION records nor CommDB XML"
            ));
        }
        Ok(self.document)
    }
}

/// The block keyword that `text` starts with, and what follows it. Before `=` it is a field's name.
fn split_keyword(text: &str) -> Option<(&'static str, &str)> {
    let length = text
        .find(|c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c))
        .unwrap_or(text.len());
    let (word, rest) = text.split_at(length);
    let keyword = KEYWORDS
        .into_iter()
        .find(|keyword| keyword.eq_ignore_ascii_case(word))?;
    (!rest.trim_start().starts_with('=')).then_some((keyword, rest))
}

/// A value in quotes runs to the next quote or the end of the line. `None` if more than a comment
/// follows that.
fn unquote(value: &str) -> Option<&str> {
    let Some(inner) = value.strip_prefix('"') else {
        return Some(value);
    };
    let (text, rest) = inner.split_once('"').unwrap_or((inner, ""));
    (rest.is_empty() || is_comment(rest.trim_start())).then_some(text)
}
