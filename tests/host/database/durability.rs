//! What kills, full disks and damage do to the stored database.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use comms::ErrorKind;
use comms::database::{Database, Format, ImportMode, Value};
use comms_testkit::{Service, comms, noise, run, source_path, succeed, wait_until};
use nix::sys::signal::Signal;

use super::{GATEWAY, gateway, ids, networks, open};

/// Exports the database in a state folder with a private service.
fn export(state: &Path) -> String {
    succeed(
        comms()
            .args(["--embedded", "--state-dir"])
            .arg(state)
            .args(["db", "export", "--secrets"]),
    )
}

fn state_with(file: &Path) -> tempfile::TempDir {
    let state = tempfile::tempdir().unwrap();
    fs::create_dir(state.path().join("database")).unwrap();
    fs::copy(
        file,
        state
            .path()
            .join("database")
            .join(file.file_name().unwrap()),
    )
    .unwrap();
    state
}

/// Makes every record say `round`, with a number of records that depends on it.
fn write_round(database: &Database, round: u32) -> comms::Result<()> {
    let transaction = database.begin()?;
    transaction.import(
        &networks(round as usize % 90 + 1, &format!("{round}-")),
        ImportMode::Replace,
    )?;
    transaction.set_global("RedialAttempts", round)?;
    transaction.commit()
}

#[test]
fn two_hundred_kills_lose_no_acknowledged_commit_and_show_no_partial_one() {
    let mut service = Service::start();
    let mut acknowledged = 0;
    let mut unacknowledged_but_stored = 0;
    for chance in noise(4, 200) {
        let database = open(&service);
        // One commit first, so that the kill falls among writes however slow the machine is.
        let start = std::time::Instant::now();
        write_round(&database, acknowledged + 1).unwrap();
        let delay = start.elapsed().min(Duration::from_millis(50)) * u32::from(chance) / 128;
        acknowledged = std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                (acknowledged + 2..).find(|round| write_round(&database, *round).is_err())
            });
            std::thread::sleep(delay);
            service.stop(Signal::SIGKILL);
            writer.join().unwrap().unwrap() - 1
        });
        service.restart();
        let database = open(&service);
        let Ok(Value::Uint(round)) = database.global("RedialAttempts") else {
            panic!("the counter is gone")
        };
        assert!(
            round == acknowledged || round == acknowledged + 1,
            "{round} is stored, {acknowledged} acknowledged"
        );
        let view = database.view("Network").unwrap();
        let expected = (1..=round % 90 + 1).map(|number| format!("{round}-{number}"));
        assert!(
            view.records()
                .iter()
                .map(|record| record.name())
                .eq(expected),
            "round {round} is partial"
        );
        unacknowledged_but_stored += round - acknowledged;
        acknowledged = round;
    }
    println!(
        "{acknowledged} commits; {unacknowledged_but_stored} kills fell between a commit and its \
         answer"
    );
    assert_eq!(open(&service).check().unwrap().problems, [""; 0]);
}

#[test]
fn a_full_disk_is_an_error_and_loses_nothing() {
    let mount = r#"
        for state; do :; done  # The state folder is the last argument.
        mkdir -p "$state" && mount -t tmpfs -o size=512k tmpfs "$state" && exec "$@""#;
    let service = Service::builder()
        .wrapper(["unshare", "--mount", "sh", "-c", mount, "sh"])
        .start();
    let state = Path::new(&format!("/proc/{}/root", service.pid()))
        .join(service.dir().join("state").strip_prefix("/").unwrap());
    let database = open(&service);
    database.show_secrets(true);
    database.import(GATEWAY, ImportMode::Replace).unwrap();
    let before = database.export(Format::Cfg).unwrap().text;
    fs::write(state.join("filler"), vec![1; 1 << 20]).unwrap_err();
    for mode in [ImportMode::Replace, ImportMode::Append] {
        assert_eq!(
            database
                .import(&networks(2000, "n"), mode)
                .unwrap_err()
                .kind(),
            ErrorKind::DiskFull
        );
        assert_eq!(database.export(Format::Cfg).unwrap().text, before);
        assert_eq!(
            export(state_with(&state.join("database/commsdat.mdb")).path()),
            before
        );
    }
    fs::remove_file(state.join("filler")).unwrap();
    database
        .import(&networks(200, "n"), ImportMode::Append)
        .unwrap();
    assert_eq!(ids(database.view("Network")).len(), 201);
    assert_eq!(database.check().unwrap().problems.len(), 0);
}

#[test]
fn a_file_size_limit_fails_the_commit_and_not_the_service() {
    let service = Service::start();
    let database = open(&service);
    succeed(Command::new("prlimit").args(["--fsize=65536", "--pid", &service.pid().to_string()]));
    for _ in 0..2 {
        database
            .import(&networks(2000, "n"), ImportMode::Append)
            .unwrap_err();
        database.add("Network", []).unwrap();
    }
    assert_eq!(ids(database.view("Network")), [1, 2]);
}

#[test]
fn a_damaged_file_is_kept_aside_reported_and_restored() {
    let (mut service, _) = gateway();
    let folder = service.dir().join("state/database");
    wait_until("the backup", || folder.join("last-good").exists());
    service.stop(Signal::SIGKILL);
    let mut damaged = fs::read(folder.join("commsdat.mdb")).unwrap();
    let length = damaged.len();
    damaged[length / 2..].copy_from_slice(&noise(1, length - length / 2));
    fs::write(folder.join("commsdat.mdb"), &damaged).unwrap();
    service.restart();
    assert_eq!(ids(open(&service).view("IAP")), [1, 2, 5]);
    assert!(fs::read(folder.join("commsdat.mdb.damaged-1")).unwrap() == damaged);
    let (code, report, _) = run(&mut service.command(&["db", "check"]));
    assert_eq!(code, 1, "{report}");
    assert!(report.contains("commsdat.mdb.damaged-1"), "{report}");
    wait_until("the report in the log", || {
        service.log().contains("is damaged")
    });
}

#[test]
fn a_lack_of_address_space_is_not_taken_for_damage() {
    let state = state_with(&source_path(
        "tests/fixtures/database/format-1/commsdat.mdb",
    ));
    let file = state.path().join("database/commsdat.mdb");
    fs::File::options()
        .write(true)
        .open(&file)
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    let mut limited = Command::new("prlimit");
    limited
        .arg(format!("--as={}", 1 << 30))
        .arg(comms().get_program())
        .args(["--embedded", "--state-dir"]);
    let (code, _, message) = run(limited.arg(state.path()).args(["db", "check"]));
    assert_eq!(code, 1, "{message}");
    assert!(message.contains("open the database"), "{message}");
    assert_eq!(file.metadata().unwrap().len(), 1 << 30);
}

#[test]
fn a_format_1_database_opens() {
    let fixture = source_path("tests/fixtures/database/format-1");
    let fresh = tempfile::tempdir().unwrap();
    succeed(
        comms()
            .args(["--embedded", "--state-dir"])
            .arg(fresh.path())
            .args(["db", "import"])
            .arg(fixture.join("content.cfg")),
    );
    let expected = export(fresh.path());
    assert!(expected.contains("SimPin=2468"));
    // LMDB's file is specific to a word size and a byte order. The backup is not.
    let same_layout = cfg!(all(target_pointer_width = "64", target_endian = "little"));
    for file in ["last-good"]
        .into_iter()
        .chain(same_layout.then_some("commsdat.mdb"))
    {
        let state = state_with(&fixture.join(file));
        assert_eq!(export(state.path()), expected, "{file}");
        succeed(
            comms()
                .args(["--embedded", "--state-dir"])
                .arg(state.path())
                .args(["db", "add", "Network", "Name=later"]),
        );
        assert!(export(state.path()).contains("Name=later"));
    }
}
