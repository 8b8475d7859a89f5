//! Reads the XML form: `CommDB:Config`, holding tables, holding records, holding fields.

use std::borrow::Cow;

use comms_protocol::{Error, Result, error};
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::SECRETS_LEFT_OUT;
use super::document::{Block, Document, Entry, refusal};
use crate::schema::{self, parse_number};

pub(super) const NAMESPACE: &str = "SymbianOS.Generic.Comms-Infras.CommDB";

struct Reader<'a> {
    text: &'a str,
    xml: quick_xml::Reader<&'a [u8]>,
    document: Document<'a>,
    /// The line on which the last event began, and that event's offset.
    line: u32,
    counted: usize,
}

pub(super) fn read(text: &str) -> Result<Document<'_>> {
    let mut xml = quick_xml::Reader::from_str(text);
    xml.config_mut().expand_empty_elements = true;
    // End tags are matched here, without regard to letter case.
    xml.config_mut().check_end_names = false;
    let mut reader = Reader {
        text,
        xml,
        document: Document::default(),
        line: 1,
        counted: 0,
    };
    let root = reader
        .child(None)?
        .filter(|root| local_name(root).eq_ignore_ascii_case("Config"));
    let root = root.ok_or_else(not_ced)?;
    let mut is_ced = root.name().0.contains("CommDB") || root.attributes_raw().contains(NAMESPACE);
    while let Some(table) = reader.child(Some(&root))? {
        let name = local_name(&table);
        if schema::stem(name) == name && schema::table(name).is_none() && !is_ced {
            return Err(not_ced());
        }
        is_ced |= schema::table(name).is_some();
        reader.table(&table)?;
    }
    if reader.child(None)?.is_some() {
        return Err(refusal(
            reader.line,
            "an element follows the end of the document",
        ));
    }
    if is_ced {
        Ok(reader.document)
    } else {
        Err(not_ced())
    }
}

impl<'a> Reader<'a> {
    fn table(&mut self, table: &BytesStart<'a>) -> Result<()> {
        let wrapper = local_name(table);
        let section = self.attribute(table, "section")?;
        if wrapper.eq_ignore_ascii_case("InformationTable") && section.is_none() {
            return self.information();
        }
        if self.attribute(table, "operation")?.is_some() {
            self.document.warnings.add(
                self.line,
                "this record is outside any table's element; it is kept",
            );
            let block = self.record(wrapper.to_owned().into(), table)?;
            return self.document.push(block);
        }
        let known = schema::table(wrapper).map(|known| known.name);
        while let Some(record) = self.child(Some(table))? {
            if let Some(known) = known
                && schema::table(local_name(&record)).is_none_or(|own| own.name != known)
            {
                self.document.warnings.add(
                    self.line,
                    format_args!("this element is misnamed; it is kept in {known}"),
                );
            }
            let name = match known {
                Some(known) => Cow::Borrowed(known),
                None => section
                    .clone()
                    .unwrap_or_else(|| local_name(&record).to_owned())
                    .into(),
            };
            let block = self.record(name, &record)?;
            self.document.push(block)?;
        }
        Ok(())
    }

    /// Skips the table that describes the file and holds no settings.
    fn information(&mut self) -> Result<()> {
        let line = self.line;
        let mut depth = 1;
        let mut has_content = false;
        while depth > 0 {
            match self.next()? {
                Event::Start(_) => {
                    depth += 1;
                    has_content = true;
                }
                Event::End(_) => depth -= 1,
                Event::Eof => return Err(refusal(line, "InformationTable is not closed")),
                _ => {}
            }
        }
        if has_content {
            self.document.warnings.add(
                line,
                "InformationTable describes the file, and is not imported",
            );
        }
        Ok(())
    }

    fn record(&mut self, table: Cow<'a, str>, record: &BytesStart<'a>) -> Result<Block<'a>> {
        let mut block = Block {
            table,
            line: self.line,
            ..Block::default()
        };
        let operation = self
            .attribute(record, "operation")?
            .map(|word| word.to_lowercase());
        block.template = match operation.as_deref() {
            None | Some("add") => false,
            Some("template") => true,
            Some(_) => {
                return Err(refusal(
                    self.line,
                    "a record's operation must be \"add\" or \"template\"",
                ));
            }
        };
        if let Some(id) = self.attribute(record, "id")? {
            block.id = parse_number(&id);
            if block.id.is_none() {
                self.document.warnings.add(
                    self.line,
                    "id is not a number; the record gets the next free id",
                );
            }
        }
        while let Some(field) = self.child(Some(record))? {
            let line = self.line;
            let name = local_name(&field);
            let value = self.content(&field)?;
            if !["FIELD_COUNT", "COMMDB_ID"]
                .iter()
                .any(|of_cfg| of_cfg.eq_ignore_ascii_case(name))
            {
                block.push(Entry {
                    line,
                    name: name.to_owned().into(),
                    value: value.into(),
                })?;
            }
        }
        Ok(block)
    }

    /// The next element in `parent`, or `None` at its end. With no parent, the next at the top of
    /// the document.
    fn child(&mut self, parent: Option<&BytesStart<'a>>) -> Result<Option<BytesStart<'a>>> {
        loop {
            match (self.next()?, parent) {
                (Event::Start(child), _) => return Ok(Some(child)),
                (Event::Eof, None) => return Ok(None),
                (Event::Comment(text), _) => {
                    self.document.secrets_left_out |= text.trim() == SECRETS_LEFT_OUT
                }
                (Event::Text(text), _) if text.trim().is_empty() => {}
                (Event::Text(_) | Event::CData(_) | Event::GeneralRef(_), _) => {
                    self.document
                        .warnings
                        .add(self.line, "this text is outside any field, and is ignored");
                }
                (event @ (Event::End(_) | Event::Eof), Some(parent)) => {
                    self.end(parent, &event)?;
                    return Ok(None);
                }
                _ => {}
            }
        }
    }

    fn content(&mut self, field: &BytesStart<'a>) -> Result<String> {
        let mut value = String::new();
        loop {
            match self.next()? {
                Event::Text(text) => value.push_str(&text),
                Event::CData(text) => value.push_str(&text),
                Event::GeneralRef(reference) => value.push(self.reference(&reference)?),
                Event::Start(_) => {
                    let name = local_name(field);
                    return Err(refusal(
                        self.line,
                        format_args!("the field {name} is not closed, or holds an element"),
                    ));
                }
                event @ (Event::End(_) | Event::Eof) => {
                    self.end(field, &event)?;
                    return Ok(value.trim().into());
                }
                _ => {}
            }
        }
    }

    fn end(&self, open: &BytesStart<'a>, event: &Event<'a>) -> Result<()> {
        let name = open.name().0;
        match event {
            Event::End(end) if end.name().0.eq_ignore_ascii_case(name) => Ok(()),
            Event::Eof => Err(refusal(
                self.line,
                format_args!("the file ends inside <{name}>; was it cut short?"),
            )),
            _ => Err(refusal(self.line, format_args!("expected </{name}>"))),
        }
    }

    /// Only XML's own entities are known, so a document cannot make itself expand or read other
    /// files.
    fn reference(&self, reference: &BytesRef<'a>) -> Result<char> {
        let predefined = || {
            quick_xml::escape::resolve_predefined_entity(reference)?
                .chars()
                .next()
        };
        let c = reference
            .resolve_char_ref()
            .ok()
            .flatten()
            .or_else(predefined);
        c.ok_or_else(|| {
            refusal(
                self.line,
                "this entity is not one of XML's own; write & as &amp;",
            )
        })
    }

    fn attribute(&self, element: &BytesStart<'a>, name: &str) -> Result<Option<String>> {
        for attribute in element.attributes() {
            let attribute = attribute
                .map_err(|why| refusal(self.line, format_args!("malformed XML: {why}")))?;
            if attribute.key.0.eq_ignore_ascii_case(name) {
                return Ok(Some(attribute.value.trim().to_owned()));
            }
        }
        Ok(None)
    }

    fn next(&mut self) -> Result<Event<'a>> {
        self.count_lines_to(self.xml.buffer_position());
        let event = self.xml.read_event().map_err(|why| {
            self.count_lines_to(self.xml.error_position());
            refusal(self.line, format_args!("malformed XML: {why}"))
        })?;
        if let Event::Text(text) = &event {
            let leading_space = text.len() - text.trim_start().len();
            self.count_lines_to((self.counted + leading_space) as u64);
        }
        Ok(event)
    }

    fn count_lines_to(&mut self, offset: u64) {
        if let Some(passed) = self.text.as_bytes().get(self.counted..offset as usize) {
            self.line += passed.iter().filter(|byte| **byte == b'\n').count() as u32;
            self.counted += passed.len();
        }
    }
}

fn local_name<'a>(element: &'a BytesStart<'_>) -> &'a str {
    let name = element.name().0;
    name.rsplit_once(':').map_or(name, |(_, local)| local)
}

fn not_ced() -> Error {
    error!(
        Corrupt,
        "this is not a CED file: it is XML, but not a CommDB:Config document"
    )
}
