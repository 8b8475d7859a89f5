//! The C ABI and the examples of both languages.

use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::Command;

use comms_testkit::c::Program;
use comms_testkit::peers::{self, ANY_V4};
use comms_testkit::{PATIENCE, Process, Service, built_path, feed, source_path, succeed};

use crate::commands::echo_through_program;

fn echo_server() -> [String; 2] {
    let server = peers::serve(ANY_V4, peers::echo);
    [server.ip().to_string(), server.port().to_string()]
}

#[test]
fn the_c_abi_works_and_leaks_nothing() {
    let service = Service::with_config("MBufSizeAllocInfo1 = 4, 64, 8, 8, 200");
    let version = succeed(&mut Program::compile("tests/host/c/core.c").under_valgrind(&service));
    assert_eq!(version.trim(), env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_forked_child_and_its_parents_session_leave_each_other_alone() {
    let service = Service::start();
    let program = Program::compile("tests/host/c/fork.c");
    succeed(&mut program.command(&service));
    succeed(&mut program.under_valgrind(&service));
}

#[test]
fn a_signal_handler_ends_blocking_calls() {
    let service = Service::start();
    succeed(&mut Program::compile("tests/host/c/interrupt.c").command(&service));
}

#[test]
fn a_socket_type_in_place_of_a_protocol_does_not_compile() {
    for (compiler, language) in [("cc", "c"), ("c++", "c++")] {
        let compile = |protocol: &str| {
            let source = format!(
                "#include <comms.h>\n\
             int f(comms_socket **s) {{ return comms_socket_open(0, 0, {protocol}, s); }}\n"
            );
            let mut command = Command::new(compiler);
            command.args([
                "-x", language, "-Wall", "-Werror", "-S", "-o", "-", "-", "-I",
            ]);
            feed(
                command.arg(source_path("libcomms/include")),
                source.as_bytes(),
            )
        };
        assert!(compile("COMMS_PROTOCOL_ICMP").status.success());
        let refusal = compile("SOCK_STREAM");
        assert!(!refusal.status.success());
        let complaint = String::from_utf8_lossy(&refusal.stderr);
        assert!(complaint.contains("give COMMS_PROTOCOL_TCP"), "{complaint}");
    }
}

#[test]
fn the_c_echo_example_runs_shared_and_static() {
    let service = Service::start();
    let shared = Program::compile("libcomms/examples/echo.c");
    let linked_in = Program::compile_static("libcomms/examples/echo.c");
    for mut command in [shared.under_valgrind(&service), linked_in.command(&service)] {
        assert_eq!(succeed(command.args(echo_server()).arg("hello")), "hello\n");
    }
    let needs_soname = |program: &Program| {
        succeed(Command::new("readelf").arg("-d").arg(program.path())).contains("[libcomms.so.1]")
    };
    assert!(needs_soname(&shared));
    assert!(!needs_soname(&linked_in));
}

#[test]
fn the_c_event_loop_example_moves_bulk_data() {
    let service = Service::start();
    let program = Program::compile("libcomms/examples/event_loop.c");
    echo_through_program(program.command(&service).args(echo_server()), 100 << 20);
    echo_through_program(
        program.under_valgrind(&service).args(echo_server()),
        1 << 20,
    );
}

#[test]
fn the_header_stands_alone_in_c99_and_cpp() {
    for (compiler, language, standard) in [("cc", "c", "-std=c99"), ("c++", "c++", "-std=c++11")] {
        let flags = [
            "-x",
            language,
            standard,
            "-fsyntax-only",
            "-Wall",
            "-Wextra",
            "-Werror",
        ];
        succeed(
            Command::new(compiler)
                .args(flags)
                .arg(source_path("libcomms/include/comms.h")),
        );
    }
}

#[test]
fn the_rust_examples_run() {
    let service = Service::start();
    let arguments = [echo_server().join(":"), "hello".into()];
    assert_eq!(
        succeed(service.client(built_path("examples/echo")).args(arguments)),
        "hello\n"
    );

    let mut reflect = Process::piped(&mut service.client(built_path("examples/reflect")));
    let address = BufReader::new(reflect.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    let socket = UdpSocket::bind(ANY_V4).unwrap();
    let mut reply = [0; 4];
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(b"hi", address).unwrap();
    assert_eq!(socket.recv(&mut reply).unwrap(), 4);
    assert_eq!(&reply, b"\0\x02hi");
}
