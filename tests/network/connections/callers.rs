//! The C ABI, and the examples of both languages.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use comms_testkit::c::Program;
use comms_testkit::{Process, built_path, succeed};

use super::*;

#[test]
fn the_c_abi_works_and_leaks_nothing() {
    let rig = Rig::new("");
    succeed(
        &mut Program::compile("tests/network/connections/connection.c")
            .under_valgrind(&rig.service),
    );
    rig.finish();
}

#[test]
fn the_examples_follow_a_failover() {
    let c = Program::compile("libcomms/examples/online.c");
    for in_c in [true, false] {
        let rig = Rig::new("");
        let mut command = if in_c {
            c.command(&rig.service)
        } else {
            rig.service.client(built_path("examples/online"))
        };
        let mut example = Process::piped(
            command
                .args([GREETER.ip().to_string(), GREETER.port().to_string()])
                .stderr(Stdio::null()),
        );
        let mut lines = BufReader::new(example.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "primary: uplink0");
        rig.primary().pull_cable();
        assert_eq!(lines.next().unwrap(), "backup: uplink1");
    }
}
