//! What busy-polling gains in a round trip, and what it costs in processor time.

use std::time::Duration;

use comms::Socket;
use comms_testkit::Service;
use comms_testkit::peers::{self, ANY_V4};
use nix::time::{ClockId, clock_gettime};

use crate::measure::{self, compare, median, seconds};
use crate::sockets::{connect_through, ping};

const ROUNDS: usize = 15;

/// The processor time that the service and this thread, its client, have used.
fn processor_time(service: &Service) -> Duration {
    let client = clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).unwrap();
    measure::processor_time(service.pid()) + Duration::from(client)
}

struct Client {
    service: Service,
    socket: Socket,
}

/// Both are in microseconds for one round trip.
struct Figures {
    median_time: f64,
    processor_time: f64,
}

impl Client {
    fn new(config: &str) -> Self {
        let service = Service::with_config(config);
        let socket = connect_through(&service, peers::serve(ANY_V4, peers::echo));
        Self { service, socket }
    }

    fn exchange(&mut self, count: usize, pause: Duration) -> Figures {
        let before = processor_time(&self.service);
        let mut times = Vec::new();
        for _ in 0..count {
            if !pause.is_zero() {
                std::thread::sleep(pause);
            }
            times.push(seconds(|| ping(&mut self.socket)) * 1e6);
        }
        let used = processor_time(&self.service) - before;
        Figures {
            median_time: median(&mut times),
            processor_time: used.as_secs_f64() * 1e6 / count as f64,
        }
    }
}

pub fn run() {
    let mut sleeping = Client::new("[Global]\nBusyPoll = no\n");
    let mut polling = Client::new("[Global]\nBusyPoll = yes\n");
    for (pace, count, pause) in [
        ("back to back", 2000, Duration::ZERO),
        ("one every 3 ms", 50, Duration::from_millis(3)),
    ] {
        let mut compare_by = |what: &str, pick: fn(Figures) -> f64| {
            compare(
                &format!("64-byte TCP round trips, {pace}: {what}"),
                "us",
                ROUNDS,
                &mut [
                    ("BusyPoll = no", &mut || {
                        pick(sleeping.exchange(count, pause))
                    }),
                    ("BusyPoll = yes", &mut || {
                        pick(polling.exchange(count, pause))
                    }),
                ],
            );
        };
        compare_by("time", |figures| figures.median_time);
        compare_by("processor time of service and client", |figures| {
            figures.processor_time
        });
    }
}
