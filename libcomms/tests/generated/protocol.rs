//! The operation numbers in `comms_ioctl.h`, and the tables of `docs/protocol.md`.

use std::collections::BTreeMap;
use std::fmt::Write;

use comms::ErrorKind;
use comms_protocol::database::{CheckReport, Export, Rows, TableInfo};
use comms_protocol::wire::{Operation, Shape, Wire};

use super::{check_between, upper_snake};

/// A layer's heading, and the types that its replies hold as plain bytes.
fn layer(number: u16) -> (&'static str, Vec<Shape>) {
    match number {
        0x00 => ("Sessions", vec![]),
        0x01 => ("Sockets", vec![]),
        0x02 => ("Ports", vec![]),
        0x03 => (
            "The database",
            vec![
                Rows::shape(),
                TableInfo::shape(),
                Export::shape(),
                CheckReport::shape(),
            ],
        ),
        0x04 => ("Connections", vec![]),
        0x05 => ("Names", vec![]),
        0x06 => ("The log", vec![]),
        0x0a => ("Captures", vec![]),
        0x0c => ("Configuration", vec![]),
        0x0b => ("Modems", vec![]),
        0x0d => ("Wi-Fi", vec![]),
        _ => panic!("layer {number:#04x} needs a heading"),
    }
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

/// Each layer has its own names for types.
fn describe_layer(operations: &[Operation], text: &mut String) {
    let mut types = Types::default();
    let (heading, inner_types) = layer(operations[0].op >> 8);
    inner_types.iter().for_each(|shape| drop(types.name(shape)));
    writeln!(
        text,
        "\n### {heading}\n\n| Number | Name | Fields | Reply | Meaning |\n|---|---|---|---|---|"
    )
    .unwrap();
    for operation in operations {
        let (fields, reply) = (
            types.fields(&operation.fields),
            types.name(&operation.reply),
        );
        let (op, name, mark) = (
            operation.op,
            operation.name,
            if operation.waits { " †" } else { "" },
        );
        writeln!(
            text,
            "| {op:#06x} | {name}{mark} | {fields} | `{reply}` | {} |",
            operation.doc.trim()
        )
        .unwrap();
    }
    if !types.0.is_empty() {
        text.push_str("\n| Type | Kind | Fields or values |\n|---|---|---|\n");
        types
            .0
            .iter()
            .for_each(|(name, definition)| writeln!(text, "| {name} | {definition} |").unwrap());
    }
}

#[test]
fn the_reference_lists_every_operation() {
    let mut text = String::new();
    sorted_operations()
        .chunk_by(|a, b| a.op >> 8 == b.op >> 8)
        .for_each(|layer| describe_layer(layer, &mut text));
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
