//! How long a client behind the gateway is cut off when the uplink loses its carrier.

use std::time::Duration;

use comms_testkit::lab::Lab;
use comms_testkit::lab::gateway::Gateway;
use comms_testkit::wait_until;

use crate::measure::{percentile, seconds};

const ROUNDS: usize = 5;
/// The kernel reports changes of carrier at most once a second.
const REST: Duration = Duration::from_secs(2);

fn outage_ms() -> f64 {
    let lab = Lab::new();
    let gateway = Gateway::start(&lab);
    let flow = gateway.flow();
    wait_until("the first uplink", || {
        flow.ask().as_deref() == Some("uplink0")
    });
    std::thread::sleep(REST);
    let outage = seconds(|| {
        lab.uplinks[0].pull_cable();
        wait_until("the second uplink", || {
            flow.ask().as_deref() == Some("uplink1")
        });
    });
    outage * 1e3
}

pub fn failover() {
    let mut outages: Vec<f64> = (0..ROUNDS).map(|_| outage_ms()).collect();
    println!(
        "a NAT client's outage after carrier loss: median {:.1} ms, worst {:.1} ms",
        percentile(&mut outages, 0.5),
        percentile(&mut outages, 1.0)
    );
}
