//! The C interface only grows: all that `released-abi.txt` lists is still in `comms.h`, for 32 and
//! for 64 bits.
//!
//! `UPDATE=1` adds what is new to the list, and never changes or removes a line.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write as _;
use std::io::Write as _;
use std::process::{Command, Stdio};

use crate::generated;

/// What a program that was compiled against the header relies on.
#[derive(Default)]
struct Interface {
    facts: BTreeSet<String>,
    /// C that holds if the compiler agrees with the layouts among the facts.
    assertions: String,
    sizes: HashMap<String, usize>,
}

impl Interface {
    fn of(header: &str) -> Self {
        let basic = [
            ("char", 1),
            ("uint8_t", 1),
            ("uint16_t", 2),
            ("uint32_t", 4),
            ("int32_t", 4),
            ("uint64_t", 8),
        ];
        let basic = basic
            .into_iter()
            .chain([("int64_t", 8), ("struct sockaddr_storage", 128)]);
        let mut interface = Self {
            sizes: basic.map(|(name, size)| (name.into(), size)).collect(),
            ..Self::default()
        };
        // These are not for a compiled program to rely on: the version changes, and a macro with
        // arguments has no value.
        let is_no_fact = |name: &str| name.starts_with("COMMS_VERSION") || name.contains('(');
        let header = header.replace("\\\n", "");
        let (header, _checks) = header.split_once("#endif  /* COMMS_H */").unwrap();
        let mut code = String::new();
        for line in header
            .lines()
            .filter_map(|line| line.split("//").next())
            .map(str::trim)
        {
            if let Some((name, value)) = line
                .strip_prefix("#define ")
                .and_then(|rest| rest.split_once(' '))
                && !is_no_fact(name)
            {
                interface.facts.insert(format!("{name} = {value}"));
                interface
                    .sizes
                    .extend(value.parse().ok().map(|size| (name.to_owned(), size)));
            } else if !line.starts_with(['#', 'e']) && line != "}" {
                write!(code, "{line} ").unwrap();
            }
            if line.ends_with(';') && code.matches('{').count() == code.matches('}').count() {
                interface.declaration(std::mem::take(&mut code).trim());
            }
        }
        interface
    }

    fn declaration(&mut self, code: &str) {
        if let Some((head, fields)) = code.split_once('{') {
            self.structure(split_name(head).1, fields.split_once('}').unwrap().0);
        } else if let Some((head, parameters)) = code.trim_end_matches(");").split_once('(') {
            let (result, name) = split_name(head);
            let types = parameters
                .split(',')
                .map(|parameter| split_name(parameter).0)
                .collect::<Vec<_>>()
                .join(", ");
            self.facts
                .insert(format!("{name}({types}) -> {result}").replace("struct ", ""));
        }
    }

    /// Reserved fields are left out, so that later releases can use them.
    fn structure(&mut self, name: &str, fields: &str) {
        let mut offset = 0;
        for field in fields.split(';').filter(|field| !field.trim().is_empty()) {
            let (field, count) = field
                .trim_end_matches(']')
                .split_once('[')
                .unwrap_or((field, "1"));
            let (kind, field) = split_name(field);
            let size = |of: &str| {
                *self
                    .sizes
                    .get(of)
                    .unwrap_or_else(|| panic!("{name}: {of} has no fixed size"))
            };
            let count = count.parse().unwrap_or_else(|_| size(count));
            writeln!(
                self.assertions,
                "_Static_assert(offsetof({name}, {field}) == {offset}, \"{name}\");"
            )
            .unwrap();
            let fact = (field != "reserved")
                .then(|| format!("{name}.{field}: {count} {kind} at {offset}"));
            offset += count * size(kind);
            self.facts.extend(fact);
        }
        writeln!(
            self.assertions,
            "_Static_assert(sizeof({name}) == {offset}, \"{name}\");"
        )
        .unwrap();
        self.facts.insert(format!("{name}: {offset} bytes"));
        self.sizes.insert(format!("struct {name}"), offset);
    }
}

/// The type and the name in a declaration.
fn split_name(declaration: &str) -> (&str, &str) {
    let declaration = declaration.trim();
    let (kind, name) =
        declaration.split_at(declaration.rfind([' ', '*']).map_or(0, |last| last + 1));
    (kind.trim(), name)
}

#[test]
fn the_released_interface_is_unchanged() {
    let facts = Interface::of(&crate::header()).facts;
    generated::check("libcomms/tests/released-abi.txt", |released| {
        let broken: Vec<_> = released
            .lines()
            .filter(|fact| !facts.contains(*fact))
            .collect();
        assert!(
            broken.is_empty(),
            "programs that are already compiled rely on:\n{}",
            broken.join("\n")
        );
        facts.iter().map(|fact| format!("{fact}\n")).collect()
    });
}

#[test]
fn structs_have_one_layout_for_32_and_64_bits() {
    let header = crate::header();
    let source = header.clone() + &Interface::of(&header).assertions;
    let widths: &[&[&str]] = if cfg!(target_arch = "x86_64") {
        &[&["-m64"], &["-m32"]]
    } else {
        &[&[]]
    };
    for width in widths {
        let mut compiler = Command::new("cc");
        compiler
            .args([
                "-std=c11",
                "-Wpadded",
                "-Werror",
                "-fsyntax-only",
                "-xc",
                "-",
            ])
            .args(*width);
        let mut compiler = compiler.stdin(Stdio::piped()).spawn().unwrap();
        compiler
            .stdin
            .take()
            .unwrap()
            .write_all(source.as_bytes())
            .unwrap();
        assert!(compiler.wait().unwrap().success(), "{width:?}");
    }
}
