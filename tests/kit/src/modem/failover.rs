//! A modem as the backup of Ethernet.

use comms::Connection;

use super::{Modem, TestModem};
use crate::lab::Lab;
use crate::lab::rig::uplink_of;
use crate::{Service, succeed, wait_until};

/// Checks that `modem`, which leads to the second uplink, is `in_use` only while the first one's
/// cable is out. `flags` are more flags of its `iap add`.
pub fn assert_stands_in_for_ethernet(
    lab: &Lab,
    service: &Service,
    modem: &TestModem,
    flags: &str,
    in_use: fn(&Modem) -> bool,
) {
    let add = |words: &str| {
        succeed(
            service
                .command(&["iap", "add"])
                .args(words.split_whitespace()),
        )
    };
    add("wired --device wan0 --dhcp --rank 1 --failback-delay 1");
    add(&format!(
        "backup --port {} --apn internet --rank 2 --linger 0 {flags}",
        modem.port()
    ));
    let connection = Connection::open(&service.session()).unwrap();
    connection.start().unwrap();
    assert_eq!(uplink_of(&connection), "uplink0");
    assert_eq!(modem.state().commands.len(), 0);

    lab.uplinks[0].pull_cable();
    assert_eq!(connection.next_service_change().unwrap().iap, "backup");
    assert_eq!(uplink_of(&connection), "uplink1");
    assert!(in_use(&modem.state()));
    lab.uplinks[0].plug_cable();
    wait_until("the modem to be let go", || !in_use(&modem.state()));
    assert_eq!(uplink_of(&connection), "uplink0");
    wait_until("the port to be given back", || {
        service.session().connections().unwrap().len() == 1
    });
}
