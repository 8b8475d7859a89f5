//! `comms_ioctl.h` and the Rust side agree, for 64-bit and for 32-bit programs, and neither changes
//! by accident.

use std::fmt::Write as _;
use std::io::Write as _;
use std::process::{Command, Stdio};

use comms_protocol::device::uapi;
use comms_protocol::frame::{HEADER_LEN, MAX_COMPLETION, MAX_REQUEST, NO_REPLY, QUIET};

/// C expressions, and the values that Rust gives them.
fn facts() -> Vec<(String, usize)> {
    let constants = [
        ("COMMS_MAX_REQUEST", MAX_REQUEST),
        ("COMMS_MAX_COMPLETION", MAX_COMPLETION),
        ("COMMS_MAX_DESCRIPTORS", uapi::MAX_DESCRIPTORS),
        ("COMMS_REQUEST_QUIET", QUIET.into()),
        ("COMMS_REQUEST_NO_REPLY", NO_REPLY.into()),
        ("COMMS_CALL_SENT", uapi::CALL_SENT as usize),
        ("COMMS_OPEN_COOKED", uapi::OPEN_COOKED as usize),
        ("sizeof(struct comms_request_header)", HEADER_LEN),
        ("sizeof(struct comms_completion_header)", HEADER_LEN),
    ];
    let mut facts: Vec<_> = constants
        .map(|(name, value)| (name.to_owned(), value))
        .into();
    facts.extend(
        uapi::COMMANDS
            .iter()
            .map(|(name, number)| (format!("COMMS_IOC_{name}"), *number as u32 as usize)),
    );
    for (name, size, fields) in uapi::layouts() {
        facts.push((format!("sizeof(struct {name})"), size));
        for (field, offset, size) in fields {
            facts.push((format!("offsetof(struct {name}, {field})"), offset));
            facts.push((format!("sizeof(((struct {name} *)0)->{field})"), size));
        }
    }
    facts
}

#[test]
fn the_header_has_the_layout_of_the_rust_side() {
    let mut source = String::from("#include <stddef.h>\n#include <comms_ioctl.h>\n");
    for (expression, value) in facts() {
        writeln!(
            source,
            "_Static_assert({expression} == {value}u, \"{expression} is {value} in Rust\");"
        )
        .unwrap();
    }
    let widths: &[&[&str]] = if cfg!(target_arch = "x86_64") {
        &[&["-m64"], &["-m32"]]
    } else {
        &[&[]]
    };
    for width in widths {
        let mut compiler = Command::new("cc");
        compiler
            .args(
                "-std=c11 -pedantic -Wall -Wextra -Wpadded -Werror -fsyntax-only -xc -".split(' '),
            )
            .args(*width);
        compiler.arg(concat!(
            "-I",
            env!("CARGO_MANIFEST_DIR"),
            "/../kmod-shim/include"
        ));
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

#[test]
fn the_released_layout_is_unchanged() {
    let layout = |(name, size, fields): uapi::Layout| {
        fields
            .iter()
            .fold(format!("{name} {size}:"), |text, (field, offset, _)| {
                format!("{text} {field}@{offset}")
            })
    };
    let released = [
        "comms_frame 56: data@0 size@8 length@12 flags@16 descriptor_count@20 descriptors@24",
        "comms_call 72: request@0 request_size@8 flags@12 reply@16",
        "comms_connect 8: timeout_ms@0 flags@4",
        "comms_device 48: id@0 reserved@4 name@16",
        "comms_list 24: devices@0 capacity@8 count@12 flags@16 reserved@20",
        "comms_open 16: id@0 flags@4 protocol@8 reserved@10",
        "comms_peer 32: groups@0 group_capacity@8 group_count@12 pid@16 uid@20 gid@24 reserved@28",
        "comms_share 16: memory@0 doorbell@4 flags@8 reserved@12",
    ];
    assert_eq!(
        uapi::layouts().into_iter().map(layout).collect::<Vec<_>>(),
        released
    );
    let numbers: Vec<_> = uapi::COMMANDS
        .iter()
        .map(|(_, number)| *number as u16)
        .collect();
    assert_eq!(
        numbers,
        [0, 1, 2, 3, 0x10, 0x11, 0x12, 0x13, 0x20, 0x21, 0x22, 0x23].map(|number| 0xC500 | number)
    );
    // Each argument's direction and size, as x86 and ARM encode them.
    if cfg!(any(
        target_arch = "x86_64",
        target_arch = "arm",
        target_arch = "aarch64"
    )) {
        let arguments: Vec<_> = uapi::COMMANDS
            .iter()
            .map(|(_, number)| (*number >> 16) as u16)
            .collect();
        assert_eq!(
            arguments,
            [
                0x4008, 0xc048, 0x4038, 0xc038, 0xc018, 0xc018, 0x4010, 0x4010, 0, 0, 0xc020,
                0x4010
            ]
        );
    }
    assert_eq!(QUIET, 1);
    assert_eq!(NO_REPLY, 2);
    assert_eq!(uapi::CALL_SENT, 1);
    assert_eq!(uapi::OPEN_COOKED, 1);
    assert_eq!(HEADER_LEN, 24);
}
