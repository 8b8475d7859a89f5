//! The database: a field read against an empty request, and how imports scale.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use comms::database::{Database, Format, ImportMode};
use comms_testkit::Service;

use crate::measure::{Contender, compare, median_micros, percentile, seconds};

/// A cfg file of LAN access points, which have three records each.
fn access_points(records: usize) -> Vec<u8> {
    let section = |table: &str, count: usize, fields: &dyn Fn(usize) -> String| {
        let blocks = (1..=count).map(|id| {
            format!(
                "ADD_SECTION\n# COMMDB_ID = {id}\nName=uplink {id}\n{}END_ADD\n",
                fields(id)
            )
        });
        format!("[{table}]\n{}", blocks.collect::<String>())
    };
    let bearer =
        |id| format!("Device=wan{id}\nLastSocketClosedTimeout=60\nLastSessionClosedTimeout=-1\n");
    let service = |id: usize| {
        let address = format!(
            "IpAddr=10.0.{}.2\nIpNetMask=255.255.255.0\nIpNameServer1=10.0.0.1\n",
            id % 256
        );
        address + "IpAddrFromServer=FALSE\nIpDNSAddrFromServer=FALSE\nIfNetworks=ip\n"
    };
    let iap = |id| {
        format!(
            "IAPServiceType=LANService\nIAPService={id}\nIAPBearerType=LANBearer\nIAPBearer={id}\n"
        )
    };
    let third = records / 3;
    [
        section("LANBearer", records - 2 * third, &bearer),
        section("LANService", third, &service),
        section("IAP", third, &iap),
    ]
    .concat()
    .into_bytes()
}

fn loaded(service: &Service, file: &[u8]) -> Database {
    let database = Database::open(&service.session()).unwrap();
    assert!(
        database
            .import(file, ImportMode::Replace)
            .unwrap()
            .warnings
            .is_empty()
    );
    database
}

pub fn field_read() {
    let service = Service::start();
    drop(loaded(&service, &access_points(10_000)));
    let session = service.session();
    let database = Database::open(&session).unwrap();
    let mut empty = || median_micros(5000, || session.ping().unwrap());
    let mut read = || {
        median_micros(5000, || {
            drop(database.get("LANService", 2000, "IpNameServer1").unwrap())
        })
    };
    compare(
        "Median round trip, 10,000 records",
        "µs",
        11,
        &mut [("empty request", &mut empty), ("field read", &mut read)],
    );
}

pub fn import() {
    let small = access_points(10_000);
    let large = access_points(100_000);
    let time = |file: &[u8]| {
        let service = Service::start();
        seconds(|| drop(loaded(&service, file))) * 1e3
    };
    let contenders: &mut [Contender] = &mut [
        ("10,000 records", &mut || time(&small)),
        ("100,000 records", &mut || time(&large)),
    ];
    compare("Import, until it is on disk", "ms", 5, contenders);

    let peak = |file: &[u8]| {
        let service = Service::start();
        let idle = peak_mib(&service);
        loaded(&service, file);
        peak_mib(&service) - idle
    };
    let contenders: &mut [Contender] = &mut [
        ("10,000 records", &mut || peak(&small)),
        ("100,000 records", &mut || peak(&large)),
    ];
    compare("The service's peak memory above idle", "MiB", 3, contenders);
}

/// Shows that large jobs stay off the loop.
pub fn beside_large_jobs() {
    let service = Service::start();
    let file = access_points(100_000);
    let session = service.session();
    let database = loaded(&service, &file);
    let slowest = |work: &(dyn Fn() + Sync)| {
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                work();
                done.store(true, Ordering::Relaxed);
            });
            let mut samples = Vec::new();
            while samples.is_empty() || !done.load(Ordering::Relaxed) {
                samples.push(seconds(|| session.ping().unwrap()) * 1e6);
                std::thread::sleep(Duration::from_micros(200));
            }
            percentile(&mut samples, 0.99)
        })
    };
    let commits = || {
        for round in 0..500 {
            database.set_global("RedialAttempts", round).unwrap();
        }
    };
    let contenders: &mut [Contender] = &mut [
        ("nothing else", &mut || {
            slowest(&|| std::thread::sleep(Duration::from_millis(300)))
        }),
        ("commits", &mut || slowest(&commits)),
        ("a 100,000-record import", &mut || {
            slowest(&|| drop(database.import(&file, ImportMode::Replace).unwrap()))
        }),
        ("its export", &mut || {
            slowest(&|| drop(database.export(Format::Xml).unwrap()))
        }),
        ("a sorted query of it", &mut || {
            slowest(&|| drop(database.view_where("IAP", "ORDER BY Name").unwrap()))
        }),
    ];
    compare(
        "A quiet client's 99th-percentile round trip, beside",
        "µs",
        3,
        contenders,
    );
}

fn peak_mib(service: &Service) -> f64 {
    service.status("VmHWM") as f64 / 1024.0
}
