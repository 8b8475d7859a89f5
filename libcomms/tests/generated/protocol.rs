//! The operation numbers in `comms_ioctl.h`, and the tables of `docs/protocol.md`.

use std::collections::BTreeMap;
use std::fmt::Write;

use comms::ErrorKind;
use comms_protocol::RequestSet;
use comms_protocol::database::{CheckReport, Export, Rows, TableInfo};
use comms_protocol::wire::{Operation, Shape, Wire};

use super::{check_between, upper_snake};

fn set_of(operation: &Operation) -> RequestSet {
    RequestSet::of(operation.op).expect("every operation belongs to a set")
}

fn heading(set: RequestSet) -> &'static str {
    match set {
        RequestSet::Session => "Sessions",
        RequestSet::Socket => "Sockets",
        RequestSet::Serial => "Ports",
        RequestSet::Database => "The database",
        RequestSet::Connection => "Connections",
        RequestSet::Resolver => "Names",
        RequestSet::Log => "The log",
        RequestSet::Capture => "Captures",
        RequestSet::Config => "Configuration",
        RequestSet::Modem => "Modems",
        RequestSet::Wifi => "Wi-Fi",
    }
}

/// The types that a set's replies hold as plain bytes, and that its declarations so do not show.
fn inner_types(set: RequestSet) -> Vec<Shape> {
    if set != RequestSet::Database {
        return Vec::new();
    }
    vec![
        Rows::shape(),
        TableInfo::shape(),
        Export::shape(),
        CheckReport::shape(),
    ]
}

fn sorted_operations() -> Vec<Operation> {
    let mut operations = comms_protocol::operations();
    operations.sort_by_key(|operation| operation.op);
    operations
}

#[test]
fn the_uapi_header_numbers_every_operation() {
    let mut text = String::new();
    for operation in sorted_operations() {
        let name = format!("#define COMMS_OP_{}", upper_snake(operation.name));
        let tabs = "\t".repeat(6usize.saturating_sub(name.len() / 8).max(1));
        writeln!(text, "{name}{tabs}{:#06x}", operation.op).unwrap();
    }
    check_between(
        "kmod-shim/include/comms_ioctl.h",
        "/* Operations */\n",
        "\n#endif",
        &text,
    );
}

/// The definitions of the records and choices met so far, by name.
#[derive(Default)]
struct Types(BTreeMap<&'static str, String>);

impl Types {
    fn name(&mut self, shape: &Shape) -> String {
        let (name, definition) = match shape {
            Shape::Named(name) => return name.to_string(),
            Shape::List(item) => return format!("[{}]", self.name(item)),
            Shape::Optional(item) => return format!("{}?", self.name(item)),
            Shape::Record(name, fields) => (name, format!("record | {}", self.fields(fields))),
            Shape::Choice(name, values) => {
                let values: Vec<_> = values
                    .iter()
                    .map(|(variant, value)| format!("{variant} {value}"))
                    .collect();
                (name, format!("choice | {}", values.join(", ")))
            }
        };
        let earlier = self.0.insert(name, definition.clone());
        assert!(
            earlier.is_none_or(|earlier| earlier == definition),
            "two message types are called {name}"
        );
        name.to_string()
    }

    fn fields(&mut self, fields: &[(&str, Shape)]) -> String {
        fields
            .iter()
            .map(|(field, shape)| format!("`{field}: {}`", self.name(shape)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// Each set has its own names for types.
fn describe_set(operations: &[Operation], text: &mut String) {
    let mut types = Types::default();
    let set = set_of(&operations[0]);
    for shape in inner_types(set) {
        types.name(&shape);
    }
    let heading = heading(set);
    writeln!(
        text,
        "\n### {heading}\n\n| Number | Name | Fields | Reply | Meaning |\n|---|---|---|---|---|"
    )
    .unwrap();
    for operation in operations {
        let Operation { op, name, .. } = operation;
        let fields = types.fields(&operation.fields);
        let reply = types.name(&operation.reply);
        let mark = if operation.waits { " †" } else { "" };
        writeln!(
            text,
            "| {op:#06x} | {name}{mark} | {fields} | `{reply}` | {} |",
            operation.doc.trim()
        )
        .unwrap();
    }
    if !types.0.is_empty() {
        text.push_str("\n| Type | Kind | Fields or values |\n|---|---|---|\n");
        for (name, definition) in &types.0 {
            writeln!(text, "| {name} | {definition} |").unwrap();
        }
    }
}

#[test]
fn the_reference_lists_every_operation() {
    let mut text = String::new();
    for set in sorted_operations().chunk_by(|a, b| set_of(a) == set_of(b)) {
        describe_set(set, &mut text);
    }
    text.push_str("\n## Status codes\n\n| Status | Name | Meaning |\n|---|---|---|\n");
    for (kind, name) in ErrorKind::ALL {
        writeln!(text, "| {} | {name} | {} |", *kind as i32, kind.meaning()).unwrap();
    }
    check_between(
        "docs/protocol.md",
        "<!-- generated -->\n",
        "\n<!-- end of generated -->",
        &text,
    );
}
