//! The service's log: its settings, its media and entries from clients.

use std::fs;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use comms::{Access, ErrorKind, Log, Port};
use comms_testkit::c::Program;
use comms_testkit::pty::Pty;
use comms_testkit::{
    NOBODY, Service, ServiceBuilder, as_user, error_kind, run, succeed, wait_for, wait_until,
};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::Signal;
use nix::sys::termios::{BaudRate, cfgetospeed, tcgetattr};
use tempfile::TempDir;

/// A service with a `commsdbg.ini` of its own.
pub struct Logged {
    pub service: Service,
    folder: TempDir,
}

impl Logged {
    pub fn start(ini: impl AsRef<[u8]>) -> Self {
        Self::start_with(Service::builder(), ini)
    }

    fn start_with(builder: ServiceBuilder, ini: impl AsRef<[u8]>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("commsdbg.ini");
        fs::write(&file, ini).unwrap();
        Self {
            service: builder
                .args(["--log-config".as_ref(), file.as_os_str()])
                .start(),
            folder,
        }
    }

    fn ini(&self) -> PathBuf {
        self.folder.path().join("commsdbg.ini")
    }

    pub fn file(&self) -> PathBuf {
        self.service.dir().join("state/logs/log.txt")
    }

    fn tag(&self, subsystem: &str, component: &str) -> Log {
        Log::new(&self.service.session(), subsystem, component)
    }

    fn wait_for_warning(&self, text: &str) {
        wait_for_text(&self.service.dir().join("stderr"), text);
    }
}

/// The file's contents, once they include `text`.
#[track_caller]
pub fn wait_for_text(path: &Path, text: &str) -> String {
    let read = || Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned());
    wait_for(&format!("{text:?} in {}", path.display()), || {
        read().filter(|contents| contents.contains(text))
    })
}

#[test]
fn listed_tags_are_written_in_the_specified_format_and_others_are_not() {
    let logged = Logged::start("log APP gps\r\nLOG logging *\r\n");
    let session = logged.service.session();
    let log = Log::new(&session, "app", "gps");
    assert_eq!(log.write("no fix"), Ok(true));
    assert_eq!(log.write_data(b"\0\r\n"), Ok(true));
    assert_eq!(
        Log::new(&session, "app", "other").write("unlisted"),
        Ok(false)
    );
    Log::new(&session, "late", "*").set_enabled(true).unwrap();

    let text = wait_for_text(&logged.file(), "switched the tag late * on\r\n");
    assert!(text.starts_with("#Logging started on "), "{text}");
    assert!(text.contains(". Output version 2\r\n#Time = "), "{text}");
    assert!(text.contains(&format!(
        "\r\napp\tgps\ta\t{:x}\tC{}: no fix\r\n",
        std::process::id(),
        session.number()
    )));
    assert!(text.contains("\r\napp\tgps\tb\t\x03\0\0\0\t\0\r\n\r\n"));
    assert!(
        text.contains(&format!(
            "\r\nlogging\tmain\ta\t{:x}\tW0: ",
            logged.service.pid()
        )),
        "{text}"
    );
    assert!(!text.contains("unlisted"));
}

#[test]
fn with_no_tag_on_there_is_no_file_and_no_thread() {
    let service = Service::start();
    assert_eq!(
        Log::new(&service.session(), "app", "main").write("x"),
        Ok(false)
    );
    wait_until("one thread", || service.status("Threads") == 1);
    assert!(!service.dir().join("state/logs").exists());
}

#[test]
fn the_file_is_read_again_however_it_is_changed() {
    let logged = Logged::start("LOG one *");
    let is_on = |subsystem| logged.tag(subsystem, "main").write("x").unwrap();

    fs::write(logged.ini(), "LOG two *").unwrap();
    wait_until("the rewritten file", || is_on("two") && !is_on("one"));

    let utf16: Vec<u8> = "\u{feff}LOG three *\r\nLOGPATH out/\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    fs::write(logged.ini().with_extension("new"), utf16).unwrap();
    fs::rename(logged.ini().with_extension("new"), logged.ini()).unwrap();
    wait_until("the replaced file", || is_on("three"));
    wait_for_text(&logged.folder.path().join("out/log.txt"), "three\tmain");

    fs::write(logged.ini(), "LOG four *\nBOGUS").unwrap();
    logged.wait_for_warning("commsdbg.ini:2: \"BOGUS\" is not");
    assert!(is_on("three"));
    assert!(!is_on("four"));
    assert!(
        logged.service.json(&["log", "status"])["config_error"]
            .as_str()
            .unwrap()
            .contains("BOGUS")
    );

    fs::remove_file(logged.ini()).unwrap();
    wait_until("the removal", || !is_on("three"));
    fs::write(logged.ini(), "LOG five *").unwrap();
    wait_until("the new file", || is_on("five"));
}

#[test]
fn a_file_from_symbian_loads_with_its_oddities_explained() {
    let logged = Logged::start(
        "// from a phone\nMEDIA OSTv2\nLOGPATH e:\\trace\\\nWin32Debug\nLOG app *   // ours\n",
    );
    for warning in [
        ":2: MEDIA OSTv2 does not exist",
        ":3: LOGPATH e:\\trace\\ is a Windows path",
        ":4: Win32Debug",
    ] {
        logged.wait_for_warning(warning);
    }
    logged.tag("app", "main").write_data(b"\x1b[2J").unwrap();
    logged.wait_for_warning("0000 : 1b 5b 32 4a ");
    assert!(!logged.service.log().contains('\x1b'));
}

#[test]
fn tags_are_switched_on_a_running_service_by_the_privileged_only() {
    let service = Service::start();
    let comms = |args: &[&str]| succeed(&mut service.command(args));
    let (code, _, notes) = run(&mut service.command(&["log", "enable", "app"]));
    assert_eq!(code, 0, "{notes}");
    assert!(
        notes.contains("app is not a subsystem of the service"),
        "{notes}"
    );
    comms(&["log", "disable", "app", "noisy"]);
    comms(&["log", "write", "app", "noisy", "hidden"]);
    comms(&["log", "write", "app", "main", "shown"]);
    let status = service.json(&["log", "status"]);
    assert_eq!(status["tags"][0], "app *");
    assert_eq!(status["except"][0], "app noisy");
    assert!(
        !wait_for_text(Path::new(status["output"].as_str().unwrap()), "shown").contains("hidden")
    );
    assert!(comms(&["log", "recent"]).contains("switched the tag app noisy off\n"));

    let stranger = as_user(NOBODY, &[], || service.session());
    assert_eq!(
        error_kind(Log::new(&stranger, "app", "*").set_enabled(false)),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        error_kind(stranger.recent_events()),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        Log::new(&stranger, "app", "main").write("anyone may"),
        Ok(true)
    );
}

#[test]
fn a_component_logs_to_its_own_file_while_its_folder_exists() {
    let service = Service::start();
    let folder = service.dir().join("state/logs/App");
    let log = Log::new(&service.session(), "app", "GPS");
    fs::create_dir_all(&folder).unwrap();
    wait_until("the folder to be noticed", || {
        log.write("in my folder").unwrap()
    });
    wait_for_text(&folder.join("gps.txt"), "in my folder");
    assert!(!service.dir().join("state/logs/log.txt").exists());
    fs::remove_dir_all(&folder).unwrap();
    wait_until("its removal to be noticed", || !log.write("x").unwrap());
    assert!(!folder.exists());
}

#[test]
fn a_synchronous_log_survives_a_kill_and_stays_within_its_size() {
    let mut logged = Logged::start("SYNCHRONOUS LOGSIZE 4K LOG app *");
    let log = logged.tag("app", "main");
    for n in 0..500 {
        assert_eq!(log.write(&format!("entry {n}")), Ok(true));
    }
    logged.service.stop(Signal::SIGKILL);
    assert!(
        fs::read_to_string(logged.file())
            .unwrap()
            .ends_with("entry 499\r\n")
    );
    let files = fs::read_dir(logged.file().parent().unwrap()).unwrap();
    let sizes: Vec<u64> = files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .collect();
    assert_eq!(sizes.len(), 2, "{sizes:?}");
    assert!(sizes.iter().all(|&size| size <= 4096), "{sizes:?}");
}

#[test]
fn a_hang_up_lets_go_of_a_file_that_was_moved_away() {
    let mut logged = Logged::start("SYNCHRONOUS LOG app *");
    let log = logged.tag("app", "main");
    log.write("before").unwrap();
    fs::rename(logged.file(), logged.file().with_extension("old")).unwrap();
    logged.service.signal(Signal::SIGHUP);
    wait_until("a new file", || {
        log.write("after").unwrap() && logged.file().exists()
    });
}

#[test]
fn a_clean_stop_writes_what_is_buffered() {
    let mut logged = Logged::start("LOG app * LOG server *");
    logged.tag("app", "main").write("last words").unwrap();
    assert!(logged.service.stop(Signal::SIGTERM).success());
    let text = fs::read_to_string(logged.file()).unwrap();
    assert!(text.contains("last words"), "{text}");
    assert!(text.contains("stopping on SIGTERM"), "{text}");
    assert!(
        logged
            .service
            .log()
            .contains("INFO  server/main: stopping on SIGTERM")
    );
}

#[test]
fn a_client_cannot_forge_a_line_leak_a_pin_or_choose_a_path() {
    let logged = Logged::start("SYNCHRONOUS LOG app *");
    logged
        .tag("app", "main")
        .write("AT+CPIN=\"4711\"\r\nlan\tmain\ta\t1\tW0: forged\x1b[2J\u{202e}")
        .unwrap();
    let text = fs::read_to_string(logged.file()).unwrap();
    assert!(
        text.ends_with(
            ": AT+CPIN=****\\r\\nlan\\tmain\\ta\\t1\\tW0: forged\\u{1b}[2J\\u{202e}\r\n"
        ),
        "{text}"
    );

    for (subsystem, component) in [
        ("app", "../x"),
        ("app", ".."),
        ("a\tb", "c"),
        ("#app", "c"),
        ("app", ""),
    ] {
        assert_eq!(
            error_kind(logged.tag(subsystem, component).write("x")),
            ErrorKind::BadName
        );
    }
    assert_eq!(
        error_kind(logged.tag("Sequence", "main").write("x")),
        ErrorKind::AccessDenied
    );
    assert_eq!(
        error_kind(logged.tag("app", "main").write(&"x".repeat(2001))),
        ErrorKind::TooBig
    );
    assert_eq!(
        error_kind(logged.tag("app", "main").write_data(&[0; 16 * 1024 + 1])),
        ErrorKind::TooBig
    );
}

#[track_caller]
fn await_line(pty: &Pty, end: &str) {
    let mut received = Vec::new();
    while !received.ends_with(format!("{end}\r\n").as_bytes()) {
        received.extend(pty.receive(1));
    }
}

#[test]
fn a_serial_port_carries_the_log_and_a_stalled_one_does_not_stall_the_service() {
    let pty = Pty::open();
    let logged = Logged::start(format!("SYNCHRONOUS MEDIA Serial::{} LOG app *", pty.path));
    logged.wait_for_warning("SYNCHRONOUS has no effect on a port");
    let log = logged.tag("app", "main");
    log.write("over the wire").unwrap();
    await_line(&pty, "over the wire");
    let refusal = (0..10_000).find_map(|_| log.write(&"x".repeat(2000)).err());
    assert_eq!(
        refusal.map(|error| error.kind()),
        Some(ErrorKind::ServerBusy)
    );
    logged.service.session().ping().unwrap();
}

#[test]
fn the_first_serial_medium_is_the_first_port_once_its_holder_has_left() {
    let pty = Pty::open();
    let builder = Service::builder().config(format!("[COMM::0]\nDevice={}\n", pty.path));
    let logged = Logged::start_with(builder, "MEDIA Serial::1 LOG app *");
    let log = logged.tag("app", "main");
    let session = logged.service.session();
    let holder = Port::open(&session, "COMM::0", Access::Shared).unwrap();
    log.write("meanwhile").unwrap();
    for text in [
        "MEDIA Serial::1 is COMM::0",
        "cannot write the log to COMM::0: ",
        "is locked by",
        ": meanwhile",
    ] {
        logged.wait_for_warning(text);
    }

    drop(holder);
    let has_input = || poll(&mut [PollFd::new(pty.far.as_fd(), PollFlags::POLLIN)], 50u8) == Ok(1);
    wait_until("the log to get the port", || {
        log.write("at last").unwrap() && has_input()
    });
    await_line(&pty, "at last");
    assert_eq!(
        cfgetospeed(&tcgetattr(&pty.near).unwrap()),
        BaudRate::B115200
    );
    assert_eq!(
        error_kind(Port::open(&session, "COMM::0", Access::Shared)),
        ErrorKind::Locked
    );
    fs::write(logged.ini(), "LOG app *").unwrap();
    wait_until("the log to give the port up", || {
        Port::open(&session, "COMM::0", Access::Shared).is_ok()
    });
}

#[test]
fn a_log_that_cannot_be_written_is_a_warning() {
    let logged = Logged::start("LOGPATH commsdbg.ini/logs/ LOG app *");
    logged.tag("app", "main").write("x").unwrap();
    logged.wait_for_warning("cannot write the log");
}

#[test]
fn the_c_example_writes_an_entry() {
    let logged = Logged::start("LOG tracker gps");
    let (code, stdout, stderr) =
        run(&mut Program::compile("libcomms/examples/log.c").command(&logged.service));
    assert_eq!(code, 0, "{stderr}");
    assert_eq!(stdout, "logged\n");
    assert!(wait_for_text(&logged.file(), "$GPGGA").contains("no fix for 30 s"));
}

#[test]
fn settings_rules_and_recent_events_are_read_from_c() {
    let logged = Logged::start("SYNCHRONOUS LOG app *");
    fs::create_dir_all(logged.file().with_file_name("net")).unwrap();
    let session = logged.service.session();
    wait_until("the folder to be noticed", || {
        session.log_settings().unwrap().component_folders == ["net"]
    });
    succeed(
        Program::compile("tests/host/c/log.c")
            .under_valgrind(&logged.service)
            .arg(logged.file()),
    );
}
