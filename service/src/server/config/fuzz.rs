//! Fuzz targets for `c32start.ini`, and for the copy of it that the state folder keeps.

use comms_mbuf::{Layout, Pond};

use super::files::{ConfigFile, ConfigFiles};
use super::history;
use super::loaded::Loaded;

fn one_file(text: &str) -> ConfigFiles {
    ConfigFiles(vec![ConfigFile {
        path: "file".into(),
        text: text.into(),
    }])
}

/// A file gives a pond that a session can map, or a printable error that names a line. What is
/// shown of it can be parsed.
#[test]
fn c32start_ini() {
    let seeds = [
        "[Global] ; note\nMBufPoolSize = 4096, 900000\n\
         MBufSizeAllocInfo1 = 128,8,4,2 MBufSizeAllocInfo2=1600,4,2,1,9\nAdminGroup=0",
        "[COMM::3]\nDevice=\"/dev/ttyUSB0\" # why\nBaud=9600\nFormat=7E2\nHandshake=rtscts\n\
         HoldOpen=yes\nUsers=1,2\nGroups=3",
        "[Network]\nStayOnline=on\nResolver=none // why\nHook=/bin/hook\nOther=1",
        "[IAP \"a b\"]\nDevice=eth0\nAddress=192.0.2.2/24\n\
         gateway=192.0.2.1\nDns=192.0.2.1\nRank=1",
    ];
    let words = "MBufSizeAllocInfo3= \n[COMM::1]\n SocketGroup= 4294967295 65536 ,1";
    comms_fuzz::run(&seeds, words, |input| {
        let (loaded, faults) = Loaded::salvage(&one_file(str::from_utf8(input).ok()?));
        for fault in &faults {
            assert!(fault.message().starts_with("file:"), "{fault}");
            assert!(!fault.message().contains(char::is_control), "{fault}");
        }
        let loaded = loaded?;
        let (pools, length) = Layout::plan(&Pond::new(&loaded.config.pond), 0);
        assert!(pools.iter().all(|pool| pool.capacity > 0));
        assert!(i32::try_from(length).is_ok());
        assert!(!loaded.warnings.concat().contains(char::is_control));
        one_file(&loaded.listing.to_string()).parse().unwrap();
        faults.is_empty().then_some(())
    });
}

/// A copy that can be read reads the same when it has been written again.
#[test]
fn config_copy() {
    let seeds = [history::encode(&one_file("[Network]\nStayOnline = yes\n"))];
    comms_fuzz::run(&seeds, b"\xff\xff\xff\xff", |input| {
        let files = history::decode(input).ok()?;
        assert_eq!(history::decode(&history::encode(&files)).unwrap(), files);
        Some(())
    });
}
