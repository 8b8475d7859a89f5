//! Look-ups and log entries, against a request that does nothing.

use comms::resolver::NetDatabase;
use comms::{HostResolver, Log};
use comms_testkit::lab::{Lab, SERVER, SERVER_NAME};
use comms_testkit::{Service, succeed};

use crate::measure::{compare, median_micros};

const ROUNDS: usize = 9;
const CALLS: usize = 500;

pub fn look_ups() {
    let lab = Lab::new();
    lab.uplinks[0].restart_dnsmasq(&["--host-record=kept.lab,192.0.2.1,2001:db8::1,3600"]);
    let service = lab.serve(Service::builder());
    succeed(&mut service.command(&["iap", "add", "wired", "--device", "wan0", "--dhcp"]));
    let session = service.session();
    NetDatabase::new(&session)
        .add("local.lab", SERVER.into())
        .unwrap();
    let look_up = |name| {
        median_micros(CALLS, || {
            drop(HostResolver::new(&session).by_name(name).unwrap())
        })
    };
    compare(
        "one look-up by name",
        "us",
        ROUNDS,
        &mut [
            ("empty request", &mut || {
                median_micros(CALLS, || session.ping().unwrap())
            }),
            ("net database", &mut || look_up("local.lab")),
            ("cached", &mut || look_up("kept.lab")),
            ("A and AAAA from dnsmasq", &mut || look_up(SERVER_NAME)),
        ],
    );
}

pub fn log_entries() {
    let folder = tempfile::tempdir().unwrap();
    let start = |name: &str, ini: &str| {
        let file = folder.path().join(name);
        std::fs::write(&file, ini).unwrap();
        Service::builder()
            .args(["--log-config".as_ref(), file.as_os_str()])
            .start()
    };
    let service_off = start("off", "");
    let service_buffered = start("buffered", "LOG app *");
    let service_synchronous = start("synchronous", "SYNCHRONOUS LOG app *");
    let off = service_off.session();
    let buffered = service_buffered.session();
    let synchronous = service_synchronous.session();
    let write = |session| {
        let log = Log::new(session, "app", "main");
        median_micros(CALLS, || {
            assert!(
                log.write("a line of the usual length: wired is up, 192.0.2.7/24")
                    .is_ok()
            )
        })
    };
    compare(
        "one log entry from a client",
        "us",
        ROUNDS,
        &mut [
            ("empty request", &mut || {
                median_micros(CALLS, || off.ping().unwrap())
            }),
            ("empty request, a tag on", &mut || {
                median_micros(CALLS, || buffered.ping().unwrap())
            }),
            ("tag off", &mut || write(&off)),
            ("buffered", &mut || write(&buffered)),
            ("synchronous", &mut || write(&synchronous)),
        ],
    );
}
