//! What `comms run` costs a program, in the network lab.

use comms_testkit::c::Program;
use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::{Service, succeed};

use crate::measure::{compare, median_micros};

pub fn run() {
    let lab = Lab::new();
    lab.configure_by_hand();
    let service = lab.serve(Service::builder());
    let program = Program::compile("tests/fixtures/network/round_trips.c");
    let confined = || service.command(&["run", "--iap", "wan0", "--"]);
    for (call, title) in [
        ("send", "a connected socket (not held)"),
        ("sendto", "an addressed datagram (held)"),
    ] {
        let micros = |command: &mut std::process::Command| {
            succeed(lab.device.adopt(command.args([call, &SERVER.to_string()])))
                .trim()
                .parse()
                .unwrap()
        };
        let mut direct = || micros(&mut program.command(&service));
        let mut under_run = || micros(confined().arg(program.path()));
        let title = format!("UDP round trip from {title}");
        compare(
            &title,
            "µs",
            7,
            &mut [("direct", &mut direct), ("comms run", &mut under_run)],
        );
    }
    let start = |mut command| median_micros(9, || drop(succeed(&mut command))) / 1e3;
    let prepared = |mut command: std::process::Command| {
        lab.device.adopt(command.arg("true"));
        command
    };
    let mut direct = || start(prepared(service.client("env")));
    let mut under_run = || start(prepared(confined()));
    compare(
        "Running true",
        "ms",
        5,
        &mut [("env", &mut direct), ("comms run", &mut under_run)],
    );
}
