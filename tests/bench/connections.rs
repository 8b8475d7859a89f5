//! How long it takes to get online and to fail over, with default settings, in the network lab.
//! Needs root.

use std::time::Duration;

use comms::Connection;
use comms::connection::{Stage, StopType};
use comms::socket::RecvFlags;
use comms_testkit::lab::rig::{Rig, next_stage, uplink_of};
use comms_testkit::lab::{ECHO_PORT, Layout, SERVER, Uplink};

use crate::measure::{median, percentile, seconds};

fn report(title: &str, target_ms: f64, rounds: u32, round: impl FnMut(u32) -> f64) {
    let mut samples: Vec<_> = (0..rounds)
        .map(round)
        .map(|seconds| seconds * 1e3)
        .collect();
    let typical = median(&mut samples);
    let worst = percentile(&mut samples, 1.0);
    println!(
        "{title}: median {typical:.1} ms, worst {worst:.1} ms of {rounds}; target {target_ms} ms"
    );
}

/// Each round has a new service, whose interface is still down.
pub fn start() {
    for (title, target, flags) in [
        (
            "static start",
            50.0,
            "--address 10.10.0.10/24 --gateway 10.10.0.1",
        ),
        ("DHCP start", 150.0, "--dhcp"),
    ] {
        report(title, target, 11, |_| {
            let rig = Rig::bare(Layout::default());
            rig.comms(&format!("iap add wired --device wan0 {flags}"));
            let connection = Connection::open(&rig.session).unwrap();
            let time = seconds(|| connection.start().unwrap());
            assert_eq!(uplink_of(&connection), "uplink0");
            connection.stop(StopType::Normal).unwrap();
            time
        });
    }
}

/// From before the fault until a program whose socket failed has its first byte through the
/// backup, which was down.
fn first_byte_after(primary_flags: &str, delay: Duration, fault: fn(&Uplink)) -> f64 {
    let rig = Rig::new(primary_flags);
    let connection = rig.connect(None);
    let socket = connection.connect_tcp((SERVER, ECHO_PORT).into()).unwrap();
    std::thread::sleep(delay);
    let time = seconds(|| {
        fault(rig.primary());
        socket.recv_chain(1, RecvFlags::empty()).unwrap_err();
        assert_eq!(uplink_of(&connection), "uplink1");
    });
    assert_eq!(
        next_stage(&connection, Stage::LINK_LAYER_OPEN).iap,
        "backup"
    );
    time
}

pub fn failover() {
    report("carrier loss to first byte", 250.0, 11, |_| {
        first_byte_after("", Duration::ZERO, Uplink::pull_cable)
    });
    // The faults are spread over the probe interval, the first just after a probe.
    report("silent loss to first byte", 5000.0, 5, |round| {
        first_byte_after(
            "--probe icmp://198.51.100.1",
            Duration::from_millis(100) * round,
            Uplink::black_hole,
        )
    });
}
