//! The store against real files, sound and damaged.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::*;

fn networks(count: u32, prefix: &str) -> Database {
    let mut database = Database::new();
    for id in 1..=count {
        database = database.with("Network", id, &[("Name", &format!("{prefix}{id}"))]);
    }
    database
}

fn names(store: &Store) -> Vec<String> {
    store
        .database()
        .records("Network")
        .map(|record| record.name().to_owned())
        .collect()
}

fn saved(database: &Database) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    store.commit(&networks(40, "earlier")).unwrap();
    store.commit(database).unwrap();
    folder
}

#[test]
fn commits_survive_reopening_and_the_map_grows() {
    let folder = saved(&networks(3, "n"));
    let mut store = Store::open(folder.path()).unwrap();
    assert_eq!(names(&store), ["n1", "n2", "n3"]);
    assert!(store.commit(&networks(3, "n")).unwrap().tables.is_empty());
    assert_eq!(
        store
            .commit(&networks(100, &"x".repeat(40_000)))
            .unwrap()
            .tables,
        ["Network"]
    );
    assert_eq!(
        Store::open(folder.path()).err().unwrap().kind(),
        ErrorKind::InUse
    );
    drop(store);
    assert_eq!(names(&Store::open(folder.path()).unwrap()).len(), 100);
    assert!(Store::damaged_files(folder.path()).is_empty());
    for name in ["", DATA, BACKUP] {
        assert_eq!(
            folder.path().join(name).metadata().unwrap().mode() & 0o077,
            0,
            "{name}"
        );
    }
}

#[test]
fn no_damage_crashes_or_changes_what_is_read() {
    let folder = saved(&networks(150, "network "));
    let data = folder.path().join(DATA);
    let backup = folder.path().join(BACKUP);
    let sound = fs::read(&data).unwrap();
    let sound_backup = fs::read(&backup).unwrap();
    let mut forms = vec![
        Vec::new(),
        b"not a database".to_vec(),
        sound[..sound.len() / 2].to_vec(),
    ];
    // Each page's header and index is what LMDB trusts, and its end is where the entries are.
    for page in (0..sound.len()).step_by(4096) {
        for (offset, length, byte) in [
            (10, 4, 0xff),
            (16, 24, 0x7f),
            (40, 8, 0),
            (128, 24, 1),
            (4070, 26, 0xee),
        ] {
            forms.push(sound.clone());
            forms.last_mut().unwrap()[page + offset..][..length].fill(byte);
        }
    }
    let mut kept_aside = 0;
    for form in &forms {
        fs::write(&data, form).unwrap();
        fs::write(&backup, &sound_backup).unwrap();
        let mut store = Store::open(folder.path()).unwrap();
        assert_eq!(
            names(&store),
            (1..=150)
                .map(|id| format!("network {id}"))
                .collect::<Vec<_>>()
        );
        store
            .commit(
                &store
                    .database()
                    .clone()
                    .with("Network", 7, &[("Name", "new")]),
            )
            .unwrap();
        for aside in Store::damaged_files(folder.path()) {
            assert_eq!(&fs::read(&aside).unwrap(), form);
            fs::remove_file(aside).unwrap();
            kept_aside += 1;
        }
    }
    assert!(kept_aside > 10, "{kept_aside}");
}

#[test]
fn with_the_backup_damaged_too_both_are_kept_and_the_database_is_empty() {
    let folder = saved(&networks(2, "n"));
    for name in [DATA, BACKUP] {
        fs::write(folder.path().join(name), "lost").unwrap();
    }
    for _ in 0..2 {
        assert_eq!(Store::open(folder.path()).unwrap().database().size(), 0);
        assert_eq!(Store::damaged_files(folder.path()).len(), 2);
    }
}

#[test]
fn a_damaged_backup_does_not_displace_a_sound_file() {
    let folder = saved(&networks(2, "n"));
    let mut backup = fs::read(folder.path().join(BACKUP)).unwrap();
    // From the generation on.
    backup[17..].fill(0x7f);
    fs::write(folder.path().join(BACKUP), backup).unwrap();
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(names(&store), ["n1", "n2"]);
    assert!(store.needs_backup());
}

#[test]
fn a_file_cut_short_while_open_is_written_again() {
    let folder = saved(&networks(2, "n"));
    let mut store = Store::open(folder.path()).unwrap();
    assert!(!store.commit(&networks(3, "n")).unwrap().recovered);
    fs::write(folder.path().join(DATA), "").unwrap();
    assert!(store.commit(&networks(4, "n")).unwrap().recovered);
    drop(store);
    assert_eq!(names(&Store::open(folder.path()).unwrap()).len(), 4);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let folder = saved(&networks(2, "n"));
    let data = folder.path().join(DATA);
    let header = [FORMAT_VERSION + 1, !(FORMAT_VERSION + 1)]
        .map(u32::to_le_bytes)
        .concat();
    lmdb::File::open(&data)
        .unwrap()
        .write(&[(HEADER_KEY.to_vec(), Some(header))])
        .unwrap();
    let before = fs::read(&data).unwrap();
    let error = Store::open(folder.path()).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::NotSupported);
    assert!(error.message().contains("format 2"), "{error}");
    assert!(fs::read(&data).unwrap() == before);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_file_that_a_power_cut_filled_with_zeros_is_damaged_and_not_empty() {
    let folder = saved(&networks(2, "n"));
    let zero = |name| {
        let path = folder.path().join(name);
        fs::write(&path, vec![0; fs::read(&path).unwrap().len()]).unwrap();
    };
    zero(DATA);
    assert_eq!(names(&Store::open(folder.path()).unwrap()), ["n1", "n2"]);
    assert_eq!(Store::damaged_files(folder.path()).len(), 1);
    zero(BACKUP);
    let error = Store::read_snapshot(&folder.path().join(BACKUP)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
}

#[test]
fn a_snapshot_reads_back_as_it_was_written() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("snapshot");
    let database = networks(300, "n");
    Store::write_snapshot(&path, &database).unwrap();
    assert_eq!(
        Store::read_snapshot(&path).unwrap().changes_to(&database),
        [""; 0]
    );
    assert_eq!(path.metadata().unwrap().mode() & 0o077, 0);
}

#[test]
fn a_folder_that_cannot_be_made_fails_only_commits_and_only_until_it_can() {
    let state = tempfile::tempdir().unwrap();
    let obstacle = state.path().join("state");
    fs::write(&obstacle, "").unwrap();
    let mut store = Store::open(&obstacle.join("database")).unwrap();
    let error = store.commit(&networks(1, "n")).unwrap_err();
    assert!(error.message().contains("Not a directory"), "{error}");
    assert_eq!(store.database().size(), 0);
    fs::remove_file(&obstacle).unwrap();
    store.commit(&networks(1, "n")).unwrap();
    drop(store);
    assert_eq!(
        names(&Store::open(&obstacle.join("database")).unwrap()),
        ["n1"]
    );
}

#[test]
fn a_database_that_turns_up_after_the_start_is_not_overwritten() {
    let state = tempfile::tempdir().unwrap();
    let obstacle = state.path().join("state");
    fs::write(&obstacle, "").unwrap();
    let folder = obstacle.join("database");
    let mut early = Store::open(&folder).unwrap();
    fs::remove_file(&obstacle).unwrap();
    Store::open(&folder)
        .unwrap()
        .commit(&networks(2, "late"))
        .unwrap();
    let error = early.commit(&networks(1, "n")).unwrap_err();
    assert!(error.message().contains("restart"), "{error}");
    drop(early);
    assert_eq!(names(&Store::open(&folder).unwrap()), ["late1", "late2"]);
}
