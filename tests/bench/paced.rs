//! Round trips at the pace of a program that polls a device, against direct ones. Every process
//! goes to sleep between two of them, so the time is mostly that of waking up.

use std::io::{Read, Write};
use std::time::Duration;

use comms::{Access, Port};
use comms_testkit::Service;
use comms_testkit::peers::{self, ANY_V4};
use comms_testkit::pty::Pty;

use crate::measure::{compare, median, on_processor, seconds};
use crate::sockets::{connect_directly, connect_through, ping};

const PAUSE: Duration = Duration::from_millis(3);
const TRIPS_PER_ROUND: usize = 50;
const ROUNDS: usize = 21;

/// The median time of a round trip, in microseconds.
fn trips(stream: &mut (impl Read + Write)) -> f64 {
    let mut times = Vec::new();
    for _ in 0..TRIPS_PER_ROUND {
        std::thread::sleep(PAUSE);
        times.push(seconds(|| ping(stream)) * 1e6);
    }
    median(&mut times)
}

/// The far end of `across` runs on the second processor.
fn compare_trips<S: Read + Write>(
    what: &str,
    mut direct: S,
    mut across: S,
    mut through: impl Read + Write,
) {
    let figures = compare(
        &format!("64-byte {what} round trip, one every {PAUSE:?}"),
        "us",
        ROUNDS,
        &mut [
            ("direct", &mut || trips(&mut direct)),
            ("comms", &mut || trips(&mut through)),
            ("direct, across processors", &mut || {
                on_processor(0, || trips(&mut across))
            }),
        ],
    );
    println!(
        "  against direct across processors: comms {:.2}x",
        figures[1] / figures[2]
    );
}

pub fn round_trips() {
    let service = Service::start();

    let server = peers::serve(ANY_V4, peers::echo);
    let far_server = on_processor(1, || peers::serve(ANY_V4, peers::echo));
    compare_trips(
        "TCP",
        connect_directly(server),
        connect_directly(far_server),
        connect_through(&service, server),
    );

    let [direct, across, through] = std::array::from_fn(|_| Pty::open());
    direct.echo();
    on_processor(1, || across.echo());
    through.echo();
    let port = Port::open(&service.session(), &through.path, Access::Shared).unwrap();
    compare_trips("pseudo-terminal", &direct.near, &across.near, port);
}
