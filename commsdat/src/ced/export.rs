//! Writes a database as a CED file that imports to the same database.

use std::collections::HashMap;

use comms_protocol::build;
use comms_protocol::database::{Export, Format};

use super::escape::escape;
use super::xml::NAMESPACE;
use super::{END_MARK, SECRETS_LEFT_OUT, START_MARK};
use crate::columns::KnownField;
use crate::link::{Key, Link};
use crate::schema::{self, Kind};
use crate::table::Table;
use crate::{Database, Record, TEMPLATE_ID, ValueRef};

/// Writes every record, hidden ones and templates included, and secrets only if asked.
pub fn export(database: &Database, format: Format, secrets: bool) -> Export {
    let mut writer = Writer {
        database,
        secrets,
        left_out: 0,
        out: String::new(),
        names: HashMap::new(),
    };
    if format == Format::Xml {
        writer.xml();
    } else {
        writer.cfg();
    }
    build!(Export {
        text: writer.out,
        secrets_left_out: writer.left_out
    })
}

struct Writer<'a> {
    database: &'a Database,
    secrets: bool,
    left_out: u32,
    out: String,
    /// For each linked table, the first record with each name.
    names: HashMap<&'a str, HashMap<&'a str, u32>>,
}

impl<'a> Writer<'a> {
    fn cfg(&mut self) {
        self.out.push_str("## The comms database\n");
        self.out.extend(["## ", START_MARK, "\n"]);
        if !self.secrets {
            self.out.extend(["## ", SECRETS_LEFT_OUT, "\n"]);
        }
        let tables = self.database.tables();
        if tables.is_empty() {
            // With no section at all it would not be taken for a CED file.
            self.out.push_str("\n[GlobalSettings]\n");
        }
        for table in tables {
            self.out.extend(["\n[", &table.name, "]\n"]);
            let columns = self.columns(table);
            for record in self.database.rows_of(table) {
                let (start, end) = match record.id() {
                    TEMPLATE_ID => ("ADD_TEMPLATE\n".to_owned(), "END_TEMPLATE"),
                    id => (format!("ADD_SECTION\n# COMMDB_ID = {id}\n"), "END_ADD"),
                };
                self.out.push_str(&start);
                let fields = self.fields(record, &columns, Format::Cfg);
                for (name, value) in &fields {
                    self.out.extend(["\t", name, "=", value, "\n"]);
                }
                self.out.extend([
                    "\tFIELD_COUNT=",
                    &fields.len().to_string(),
                    "\n",
                    end,
                    "\n\n",
                ]);
            }
        }
        self.out.extend(["## ", END_MARK, "\n"]);
    }

    fn xml(&mut self) {
        self.out
            .push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        if !self.secrets {
            self.out.extend(["<!-- ", SECRETS_LEFT_OUT, " -->\n"]);
        }
        self.out.extend([
            "<CommDB:Config xmlns=\"",
            NAMESPACE,
            "\" xmlns:CommDB=\"",
            NAMESPACE,
            "\">\n",
        ]);
        for table in self.database.tables() {
            let element = xml_name(&table.name);
            // An unknown table's name in cfg files cannot be told from its element's.
            let section = if table.schema.is_none() {
                format!(" section=\"{}\"", table.name)
            } else {
                String::new()
            };
            self.out.extend(["<", element, "Table", &section, ">\n"]);
            let columns = self.columns(table);
            let mut position = 0;
            for record in self.database.rows_of(table) {
                if record.id() != TEMPLATE_ID {
                    position += 1;
                }
                let attributes = match record.id() {
                    TEMPLATE_ID => "operation=\"template\"".to_owned(),
                    id if id == position => "operation=\"add\"".to_owned(),
                    id => format!("operation=\"add\" id=\"{id}\""),
                };
                self.out.extend(["    <", element, " ", &attributes, ">\n"]);
                for (name, value) in self.fields(record, &columns, Format::Xml) {
                    let value = quick_xml::escape::partial_escape(&value);
                    self.out
                        .extend(["        <", name, ">", &value, "</", name, ">\n"]);
                }
                self.out.extend(["    </", element, ">\n"]);
            }
            self.out.extend(["</", element, "Table>\n"]);
        }
        self.out.push_str("</CommDB:Config>\n");
    }

    fn columns(&self, table: &Table) -> Vec<KnownField> {
        self.database
            .known_table(&table.name)
            .map(|table| table.fields())
            .unwrap_or_default()
    }

    /// A record's own fields and attributes, as names and escaped values.
    fn fields<'c>(
        &mut self,
        record: Record<'a>,
        columns: &'c [KnownField],
        format: Format,
    ) -> Vec<(&'c str, String)> {
        let mut fields = Vec::new();
        for column in columns {
            let Some(value) = record.row.get(&column.name) else {
                continue;
            };
            if column.secret && !self.secrets {
                self.left_out += 1;
                continue;
            }
            let text = self
                .link(record, column, format)
                .unwrap_or_else(|| column.kind().format(value));
            let mut escaped = String::with_capacity(text.len());
            escape(&text, &mut escaped);
            let renamed = column
                .declared
                .and_then(|field| field.xml_name)
                .filter(|_| format == Format::Xml);
            fields.push((renamed.unwrap_or(&column.name), escaped));
        }
        if record.is_hidden() {
            fields.push(("Hidden", "1".to_owned()));
        }
        if record.is_read_only() {
            fields.push(("ReadOnly", "1".to_owned()));
        }
        fields
    }

    /// How this form of file writes a link, where that is not a bare id.
    fn link(&mut self, record: Record<'a>, column: &KnownField, format: Format) -> Option<String> {
        if !column.kind().is_link() {
            return None;
        }
        let target = record.link(&column.name)?;
        let table = target.table();
        let id = target.id();
        if format != Format::Xml {
            // Symbian's tools want a table's name in links between the tables of the provider
            // stack.
            let qualified = matches!(column.kind(), Kind::Link(_)) && schema::stem(table) != table;
            return qualified.then(|| format!("{table}.{id}"));
        }
        let database = self.database;
        let names = self.names.entry(table).or_insert_with(|| {
            let mut first_ids = HashMap::new();
            for record in database.records(table) {
                first_ids.entry(record.name()).or_insert(record.id());
            }
            first_ids
        });
        let by_name = format!("{}.{}", xml_name(table), target.name());
        let own_name = target.row.get("Name").and_then(ValueRef::text);
        let is_first_of_its_name = own_name.and_then(|name| names.get(name)) == Some(&id);
        let reads_as_a_name = Link::parse(&by_name).key == Key::Name(target.name());
        Some(if is_first_of_its_name && reads_as_a_name {
            by_name
        } else {
            format!("{}.{id}", xml_name(table))
        })
    }
}

fn xml_name(table: &str) -> &str {
    schema::table(table).map_or(schema::stem(table), |table| table.xml_name())
}
