//! `comms db schema`.

use comms::Result;
use comms::database::{Column, ColumnType, Database, TableInfo, Value};
use serde_json::json;

use super::values::{value_json, value_text, word_json};
use crate::output::{Format, Table, print, print_json};

const PAGE_HEAD: &str = "\
# Database tables and fields

`comms db schema --markdown` writes this page. Names ignore letter case, and a name in brackets is
accepted too. A field either *takes effect* or is *only stored*: kept, listed and exported for other
programs, with no effect on the service. A null field is read from the table's template, and then
from its default. See [the database](database.md).
";

const STORED_ONLY_HEAD: &str = "
## Tables that are only stored

Their fields come with imported files, and are kept as text. Only the fields below have a type.

| Table | Meaning | Typed fields |
|---|---|---|
";

#[derive(clap::Args)]
pub struct Args {
    /// Describe this table's fields
    table: Option<String>,
    /// Print the reference page
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
    #[command(flatten)]
    format: Format,
}

pub fn run(database: &Database, args: &Args) -> Result<()> {
    let tables = match &args.table {
        Some(table) => vec![database.table(table)?],
        None => database.tables()?,
    };
    if args.format.json {
        print_json(&tables.iter().map(table_json).collect())
    } else if args.markdown {
        print(page(&tables))
    } else if let ([info], Some(_)) = (&tables[..], &args.table) {
        let mut table = Table::new(&["FIELD", "TYPE", "DEFAULT", "EFFECT", "MEANING"]);
        for column in &info.columns {
            table.row([
                column.name.clone(),
                kind(column, info),
                default(column),
                effect(column.takes_effect).into(),
                meaning(column),
            ]);
        }
        print(table)
    } else {
        let mut table = Table::new(&["TABLE", "RECORDS", "EFFECT", "MEANING"]);
        for info in &tables {
            let effect = effect(takes_effect(info));
            table.row([&info.name, &info.records.to_string(), effect, &info.about]);
        }
        print(table)
    }
}

/// The fields other than those that every table has.
fn own_columns(table: &TableInfo) -> impl Iterator<Item = &Column> {
    table.columns.iter().filter(|column| !is_common(column))
}

fn is_common(column: &Column) -> bool {
    matches!(column.name.as_str(), "Name" | "Id")
}

fn takes_effect(table: &TableInfo) -> bool {
    own_columns(table).any(|column| column.takes_effect)
}

fn effect(takes_effect: bool) -> &'static str {
    if takes_effect {
        "takes effect"
    } else {
        "only stored"
    }
}

fn kind(column: &Column, table: &TableInfo) -> String {
    let is_named_by_a_field = |it: &Column| it.name == column.link && it.kind == ColumnType::Text;
    let mut kind = match column.kind {
        ColumnType::Text => format!("text({})", column.limit),
        ColumnType::Uint if column.limit < u32::MAX => format!("0 to {}", column.limit),
        ColumnType::Uint => "integer".into(),
        ColumnType::Bool => "boolean".into(),
        ColumnType::Enum => "word".into(),
        ColumnType::Flags => "words".into(),
        ColumnType::Link if table.columns.iter().any(is_named_by_a_field) => {
            format!("link by {}", column.link)
        }
        ColumnType::Link => format!("link to {}", column.link),
        other => other.name().to_lowercase(),
    };
    if column.not_null {
        kind += ", not null";
    }
    if column.secret {
        kind += ", secret";
    }
    kind
}

fn default_word(column: &Column) -> Option<&str> {
    column
        .words
        .iter()
        .find(|word| column.default == Value::Uint(word.number))
        .map(|word| word.word.as_str())
}

fn default(column: &Column) -> String {
    default_word(column).map_or_else(|| value_text(&column.default), String::from)
}

fn meaning(column: &Column) -> String {
    let words: Vec<_> = column.words.iter().map(|word| word.word.as_str()).collect();
    if words.is_empty() {
        column.about.clone()
    } else {
        format!("{}: {}", column.about, words.join(", "))
    }
}

fn table_json(table: &TableInfo) -> serde_json::Value {
    let fields = table.columns.iter().map(|column| {
        let words = column
            .words
            .iter()
            .map(|it| json!({ "word": it.word, "number": it.number }));
        let default = match default_word(column) {
            Some(word) => word_json(word),
            None => value_json(&column.default),
        };
        json!({
            "name": column.name,
            "aliases": column.aliases,
            "type": column.kind.name().to_lowercase(),
            "limit": column.limit,
            "words": words.collect::<Vec<_>>(),
            "link": Some(&column.link).filter(|link| !link.is_empty()),
            "default": default,
            "not_null": column.not_null,
            "secret": column.secret,
            "takes_effect": column.takes_effect,
            "about": column.about,
        })
    });
    json!({
        "name": table.name,
        "about": table.about,
        "records": table.records,
        "has_template": table.has_template,
        "fields": fields.collect::<Vec<_>>(),
    })
}

fn markdown_table<'a>(table: &TableInfo, columns: impl Iterator<Item = &'a Column>) -> String {
    let mut text =
        "| Field | Type | Default | Effect | Meaning |\n|---|---|---|---|---|\n".to_owned();
    for column in columns {
        text += &format!("| `{}`", column.name);
        for alias in &column.aliases {
            text += &format!(" ({alias})");
        }
        let cells = [
            kind(column, table),
            default(column),
            effect(column.takes_effect).into(),
            meaning(column),
        ];
        text += &format!(" | {} |\n", cells.join(" | "));
    }
    text
}

fn page(tables: &[TableInfo]) -> String {
    let mut page = PAGE_HEAD.to_owned();
    if let Some(table) = tables.first() {
        page += "\n## Every table\n\n";
        page += &markdown_table(table, table.columns.iter().filter(|it| is_common(it)));
    }
    let (live, stored): (Vec<_>, Vec<_>) = tables.iter().partition(|table| takes_effect(table));
    for (index, table) in live.iter().enumerate() {
        let fields = match live[..index]
            .iter()
            .find(|earlier| earlier.columns == table.columns)
        {
            Some(twin) => format!("Its fields are those of {}.\n", twin.name),
            None => markdown_table(table, own_columns(table)),
        };
        page += &format!("\n## {}\n\n{}.\n\n{fields}", table.name, table.about);
    }
    page += STORED_ONLY_HEAD;
    for table in stored {
        let fields: Vec<_> = own_columns(table)
            .map(|column| format!("`{}`", column.name))
            .collect();
        page += &format!(
            "| {} | {} | {} |\n",
            table.name,
            table.about,
            fields.join(", ")
        );
    }
    page
}
