//! `comms port list`, `cat`, `term` and `pty`.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use comms::Access::{Exclusive, Shared};
use comms::serial::Signals;
use comms_testkit::pty::{Pty, open_terminal};
use comms_testkit::{
    NOBODY, Process, Service, as_user, built_path, feed, noise, run, succeed, take,
};
use nix::sys::signal::Signal;
use nix::sys::termios::tcgetattr;
use serde_json::json;

use super::*;

#[test]
fn ten_mebibytes_go_through_cat_and_back() {
    let service = Service::start();
    let pty = Pty::open();
    let data = noise(8, 10 * MIB);
    pty.echo();
    let mut cat =
        Process::piped(&mut service.command(&["port", "cat", &pty.path, "--baud", "921600"]));
    let mut input = cat.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| input.write_all(&data).unwrap());
        assert!(take(cat.stdout.as_mut().unwrap(), data.len()) == data);
    });
    drop(input);
    assert_eq!(baud_of(&pty), 921_600);
    pty.send(b"still reading");
    assert_eq!(take(cat.stdout.as_mut().unwrap(), 13), b"still reading");
    cat.signal(Signal::SIGTERM);
    assert!(cat.finish().success());
}

#[test]
fn a_zmodem_transfer_arrives_intact() {
    let service = Service::start();
    let pty = Pty::open();
    let data = noise(9, 2 * MIB);
    let original = service.dir().join("firmware.bin");
    let inbox = service.dir().join("inbox");
    fs::write(&original, &data).unwrap();
    fs::create_dir(&inbox).unwrap();
    let mut cat = Process::piped(&mut service.command(&["port", "cat", &pty.path]));
    let far = || pty.far.try_clone().unwrap();
    let to_port = cat.stdin.take().unwrap();
    let from_port = cat.stdout.take().unwrap();
    let mut sender = Process::spawn(
        Command::new("sz")
            .arg("-qb")
            .arg(&original)
            .stdin(from_port)
            .stdout(to_port),
    );
    // Through pipes, since rz would set up a terminal and so change the port's settings.
    let mut receiver = Process::piped(Command::new("rz").arg("-qb").current_dir(&inbox));
    let _down = Process::spawn(
        Command::new("cat")
            .stdin(far())
            .stdout(receiver.stdin.take().unwrap()),
    );
    let _up = Process::spawn(
        Command::new("cat")
            .stdin(receiver.stdout.take().unwrap())
            .stdout(far()),
    );
    assert!(sender.finish().success());
    assert!(receiver.finish().success());
    assert!(fs::read(inbox.join("firmware.bin")).unwrap() == data);
}

#[test]
fn cat_can_end_by_itself_and_works_embedded() {
    let pty = Pty::open();
    let output = feed(
        comms_testkit::comms().args(["--embedded", "port", "cat", &pty.path, "--wait", "0"]),
        b"AT\r",
    );
    assert!(output.status.success(), "{output:?}");
    assert_eq!(pty.receive(3), b"AT\r");
}

#[test]
fn cat_explains_what_it_cannot_do() {
    let service = Service::start();
    let pty = Pty::open();
    let cat = |args: &[&str]| run(service.command(&["port", "cat", "--wait", "0"]).args(args));
    let holder = open(&service.session(), &pty.path, Shared);
    configure(&holder, |config| config.baud = 4800);
    let _reading = pending(&holder, holder.submit_read(1));
    assert_eq!(
        cat(&[&pty.path, "--baud", "4800"]).0,
        0,
        "agreeing with the settings is no change"
    );
    for (args, code, cause) in [
        (
            &[&pty.path, "--baud", "300"][..],
            1,
            "has a read or write pending",
        ),
        (
            &[&pty.path, "--access", "exclusive"],
            1,
            "held with shared access by",
        ),
        (&["/dev/null"], 1, "not a serial port"),
        (&["LOOPBACK::0", "--baud", "0"], 2, "--baud"),
        (&["LOOPBACK::0", "--format", "9N1"], 2, "such as 8N1"),
        (&["LOOPBACK::0", "--handshake", "dtr"], 2, "rtscts"),
    ] {
        let (status, _, errors) = cat(args);
        assert_eq!(status, code, "{args:?}: {status} {errors}");
        assert!(errors.contains(cause), "{args:?}: {status} {errors}");
    }
}

#[test]
fn a_pre_empted_cat_fails() {
    let service = Service::start();
    let mut cat = Process::piped(
        service
            .command(&["port", "cat", "LOOPBACK::0", "--access", "preemptable"])
            .stderr(Stdio::null()),
    );
    wait_for_holders(&service, "LOOPBACK::0", 1);
    let _winner = open(&service.session(), "LOOPBACK::0", Exclusive);
    assert_eq!(cat.finish().code(), Some(1));
}

#[test]
fn the_list_shows_settings_holders_and_counts() {
    let service = Service::start();
    let (near, far) = pair(&service);
    configure(&near, |config| config.set_format("7E1").unwrap());
    near.send(b"abc").unwrap();
    assert_eq!(far.debug_state().unwrap().port.counters.framing_errors, 3);
    let ports = service.json(&["port", "list"]);
    let port = |name| {
        ports
            .as_array()
            .unwrap()
            .iter()
            .find(|port| port["name"] == name)
            .unwrap()
    };
    let near = port("LOOPBACK::0");
    let far = port("LOOPBACK::1");
    assert_eq!(&near["settings"]["format"], &json!("7E1"));
    assert_eq!(&near["bytes_sent"], &json!(3));
    assert_eq!(&far["framing_errors"], &json!(3));
    assert_eq!(&near["holders"][0]["pid"], &json!(std::process::id()));
    assert_eq!(&near["holders"][0]["access"], &json!("shared"));
    for command in [&["port", "list"][..], &["status"]] {
        let text = succeed(&mut service.command(command));
        assert!(text.contains("9600 7E1"), "{text}");
        assert!(text.contains("3 framing"), "{text}");
    }
}

/// Starts `port term` on a terminal of the test's, in its usual cooked mode.
fn term(service: &Service, port: &str) -> (Pty, Process) {
    let screen = Pty::open();
    succeed(Command::new("stty").args(["-F", &screen.path, "sane"]));
    let near = || screen.near.try_clone().unwrap();
    let process = Process::spawn(
        service
            .command(&["port", "term", port])
            .stdin(near())
            .stdout(near())
            .stderr(near()),
    );
    expect(&screen, "helps]");
    (screen, process)
}

#[track_caller]
fn expect(screen: &Pty, text: &str) {
    let mut shown = Vec::new();
    while !shown.ends_with(text.as_bytes()) {
        shown.extend(screen.receive(1));
    }
}

fn is_cooked(screen: &Pty) -> bool {
    tcgetattr(&screen.near)
        .unwrap()
        .local_flags
        .contains(nix::sys::termios::LocalFlags::ICANON)
}

#[test]
fn term_passes_keys_and_obeys_its_escape_commands() {
    let service = Service::start();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let (screen, mut term) = term(&service, "LOOPBACK::0");
    screen.send(b"a\x03\r\x1d\x1d");
    assert_eq!(read(&far, 4), b"a\x03\r\x1d");
    far.send(b"login: ").unwrap();
    expect(&screen, "login: ");

    let heard = pending(&far, far.notify_break());
    screen.send(b"\x1db\x1dd\x1dr\x1dh");
    expect(&screen, "[hex view is on]");
    assert_eq!(outcome(heard), Ok(()));
    assert_eq!(far.signals(), Ok(Signals::DTR | Signals::RTS));
    far.send(b"\x1b\xff").unwrap();
    expect(&screen, "1b ff ");

    assert!(!is_cooked(&screen));
    screen.send(b"\x1dq");
    assert!(term.finish().success());
    assert!(is_cooked(&screen));
    assert_eq!(
        run(&mut service.command(&["port", "term", "LOOPBACK::0"])).0,
        1
    );
}

#[test]
fn term_waits_out_an_unplug_and_restores_the_terminal_however_it_ends() {
    let mut service = Service::start();
    let link = service.dir().join("board");
    let name = link.to_str().unwrap();
    let board = Pty::at(&link);
    let (screen, mut process) = term(&service, name);
    board.unplug(&link);
    expect(&screen, "waiting for it]");
    let board = Pty::at(&link);
    expect(&screen, "is back]");
    screen.send(b"x");
    assert_eq!(board.receive(1), b"x");
    process.signal(Signal::SIGTERM);
    assert!(process.finish().success());
    assert!(is_cooked(&screen));

    let (screen, mut process) = term(&service, name);
    service.stop(Signal::SIGKILL);
    assert_eq!(process.finish().code(), Some(1));
    assert!(is_cooked(&screen));
}

#[test]
fn two_programs_read_one_receiver_through_pseudo_terminals() {
    let service = Service::start();
    let receiver = Pty::open();
    let data = noise(10, MIB);
    let offer = |name: &str| {
        let link = service.dir().join(name);
        let mut process =
            Process::piped(service.command(&["port", "pty", &receiver.path]).arg(&link));
        take(process.stdout.as_mut().unwrap(), 1);
        (process, link)
    };
    let [(mut first, first_link), (_second, second_link)] = [offer("gpsd"), offer("logger")];
    let programs: [File; 2] = [&first_link, &second_link].map(|link| open_terminal(link).unwrap());
    std::thread::scope(|scope| {
        for program in &programs {
            scope.spawn(|| assert!(take(&*program, MIB) == data));
        }
        receiver.send(&data);
    });

    // A program that leaves and comes again finds the terminal working.
    drop(programs);
    open_terminal(&first_link)
        .unwrap()
        .write_all(b"$PMTK")
        .unwrap();
    assert_eq!(receiver.receive(5), b"$PMTK");
    first.signal(Signal::SIGTERM);
    assert!(first.finish().success());
    assert!(!first_link.is_symlink());

    fs::write(&first_link, "precious").unwrap();
    assert_eq!(
        run(service
            .command(&["port", "pty", &receiver.path])
            .arg(&first_link))
        .0,
        1
    );
    assert_eq!(fs::read(&first_link).unwrap(), b"precious");
}

#[test]
fn a_pseudo_terminal_can_be_opened_again_after_a_program_left_it_in_exclusive_mode() {
    for user in [0, NOBODY] {
        let service = Service::start();
        let far = open(&service.session(), "LOOPBACK::1", Exclusive);
        let folder = service.dir().join("links");
        fs::create_dir(&folder).unwrap();
        chown(&folder, Some(user), None).unwrap();
        // Another user may not be able to reach the binary by its path.
        let binary = File::open(built_path("comms")).unwrap();
        let link = folder.join("modem");
        let mut command = service.client(format!("/proc/self/fd/{}", binary.as_raw_fd()));
        command
            .args(["port", "pty", "LOOPBACK::0", "--group", &NOBODY.to_string()])
            .arg(&link)
            .uid(user)
            .gid(NOBODY);
        let mut offer = Process::piped(&mut command);
        take(offer.stdout.as_mut().unwrap(), 1);
        for _ in 0..3 {
            let mut program = wait_for("the terminal to open", || {
                as_user(NOBODY, &[], || open_terminal(&link).ok())
            });
            set_exclusive(&program);
            program.write_all(b"AT").unwrap();
            assert_eq!(read(&far, 2), b"AT");
        }
    }
}
