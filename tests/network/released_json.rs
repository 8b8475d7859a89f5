//! The JSON that commands print only grows: each key in `tests/released/json-keys.txt` is still
//! there, with the same kind of value.
//!
//! The scene has something in every list, so that the keys of the lists' members appear too.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use comms::{Access, Port};
use comms_testkit::lab::SERVER_NAME;
use comms_testkit::lab::rig::{GREETER, Rig};
use comms_testkit::{Process, released, run, source_path, wait_until};
use serde_json::Value;

/// The keys that have been seen, as in `status: .clients[].pid is a number`.
#[derive(Default)]
struct Keys(BTreeSet<String>);

impl Keys {
    fn add(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => "can be null",
            Value::Bool(_) => "is true or false",
            Value::Number(_) => "is a number",
            Value::String(_) => "is text",
            Value::Array(members) => {
                for member in members {
                    self.add(&format!("{path}[]"), member);
                }
                "is a list"
            }
            Value::Object(members) => {
                for (key, member) in members {
                    self.add(&format!("{path}.{key}"), member);
                }
                "is an object"
            }
        };
        // Whether a key is null can depend on the host, so then only its presence is recorded.
        self.0.insert(format!("{path} exists"));
        if !value.is_null() && !depends_on_the_host(path) {
            self.0.insert(format!("{path} {kind}"));
        }
    }

    /// Runs `comms COMMAND ARGUMENTS --json`, whatever its exit status.
    fn add_command(&mut self, rig: &Rig, command: &str, arguments: &[&str]) {
        let words: Vec<_> = command.split(' ').collect();
        let (_, output, errors) = run(rig.service.command(&words).args(arguments).arg("--json"));
        let json = serde_json::from_str(&output)
            .unwrap_or_else(|_| panic!("{command} printed no JSON: {output}{errors}"));
        self.add(&format!("{command}: $"), &json);
    }
}

/// The machine's own UARTs are listed too, and the doctor's advice is about the machine.
fn depends_on_the_host(path: &str) -> bool {
    [".device", ".identity", ".description", ".advice"]
        .iter()
        .any(|key| path.ends_with(key))
}

/// Starts a command that prints a line of JSON for each event.
fn follow(rig: &Rig, words: &[&str]) -> (Process, impl Iterator<Item = Value> + use<>) {
    let mut command = rig.service.command(words);
    let mut process = Process::piped(command.arg("--json").stderr(Stdio::null()));
    let lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let events = lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap());
    (process, events)
}

fn add_connection_keys(keys: &mut Keys, rig: &Rig) {
    let (_connect, mut events) = follow(rig, &["connect"]);
    for event in events.by_ref() {
        keys.add("connect: $", &event);
        if event["event"] == "up" {
            break;
        }
    }

    let connection = rig.connect(None);
    let _socket = connection.connect_tcp(GREETER).unwrap();
    let _port = Port::open(&rig.session, "LOOPBACK::0", Access::Shared).unwrap();
    rig.comms("hosts add meter.test 192.0.2.7");
    for command in [
        "status",
        "doctor",
        "pond",
        "port list",
        "iap list",
        "hosts list",
    ] {
        keys.add_command(rig, command, &[]);
    }
    keys.add_command(rig, "log status", &[]);
    keys.add_command(rig, "iap show", &["primary"]);
    keys.add_command(rig, "resolve", &[SERVER_NAME]);
    keys.add_command(rig, "resolve --type A", &[SERVER_NAME]);

    rig.comms("disconnect --all --authoritative");
    let down = events.find(|event| event["event"] == "down").unwrap();
    keys.add("connect: $", &down);
}

fn add_database_keys(keys: &mut Keys, rig: &Rig) {
    let gateway = std::fs::read_to_string(source_path("tests/fixtures/database/gateway.cfg"));
    let with_a_warning = gateway.unwrap() + "\n[NoSuchTable]\n";
    let file = rig.service.dir().join("settings.cfg");
    std::fs::write(&file, with_a_warning).unwrap();
    keys.add_command(rig, "db import --dry-run", &[file.to_str().unwrap()]);

    let depot = ["Location", "Name=Depot", "NatCode=44", "AreaCode=20"];
    keys.add_command(rig, "db add", &depot);
    keys.add_command(rig, "db list", &["Location"]);
    keys.add_command(rig, "db get", &["Location", "Depot"]);
    keys.add_command(rig, "db dial", &["--location=Depot", "+44 (20) 7946 0000"]);
    keys.add_command(rig, "db check", &[]);
    keys.add_command(rig, "db schema", &[]);

    // The command does not say when it has begun to watch, so commit until it reports one.
    let (_watch, mut events) = follow(rig, &["db", "watch"]);
    let first_event = std::thread::spawn(move || events.next().unwrap());
    let mut area_code = 20;
    wait_until("a commit to be reported", || {
        area_code += 1;
        rig.comms(&format!("db set Location Depot AreaCode={area_code}"));
        first_event.is_finished()
    });
    keys.add("db watch: $", &first_event.join().unwrap());
}

#[test]
fn released_keys_are_still_printed() {
    let rig = Rig::new("");
    let mut keys = Keys::default();
    add_connection_keys(&mut keys, &rig);
    add_database_keys(&mut keys, &rig);
    released::check("json-keys.txt", &keys.0);
}
