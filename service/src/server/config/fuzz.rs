//! A fuzz target for `c32start.ini`.

use comms_mbuf::{Layout, Pond};

use super::Config;
use crate::base::ini::Ini;

/// A file gives a pond that a session can map, or a printable error that names a line.
#[test]
fn c32start_ini() {
    let seeds = [
        "[Global] ; note\nMBufPoolSize = 4096, 900000\nMBufSizeAllocInfo1 = 128,8,4,2 MBufSizeAllocInfo2=1600,4,2,1,9\nAdminGroup=0",
        "[COMM::3]\nDevice=\"/dev/ttyUSB0\" # why\nBaud=9600\nFormat=7E2\nHandshake=rtscts\nHoldOpen=yes\nUsers=1,2\nGroups=3",
        "[Network]\nStayOnline=on\nResolver=none // why\nHook=/bin/hook\nOther=1",
    ];
    comms_fuzz::run(
        &seeds,
        "MBufSizeAllocInfo3= \n[COMM::1]\n SocketGroup= 4294967295 65536 ,1",
        |input| {
            let read = |mut ini| Ok((Config::read(&mut ini)?, ini.leftovers()));
            match Ini::parse("file", str::from_utf8(input).ok()?).and_then(read) {
                Ok((config, warnings)) => {
                    let (pools, len) = Layout::plan(&Pond::new(&config.pond), 0);
                    assert!(
                        pools.iter().all(|pool| pool.capacity > 0) && i32::try_from(len).is_ok()
                    );
                    assert!(!warnings.concat().contains(char::is_control));
                    Some(())
                }
                Err(error) => {
                    assert!(
                        error.message().starts_with("file:")
                            && !error.message().contains(char::is_control),
                        "{error}"
                    );
                    None
                }
            }
        },
    );
}
