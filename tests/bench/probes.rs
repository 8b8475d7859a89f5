//! How often the service wakes while it probes links that carry nothing else.

use std::time::Duration;

use comms_testkit::lab::{Lab, SERVER, Uplink};
use comms_testkit::{Service, succeed};

use crate::measure::processor_time;

/// Long enough for the address check of a new lease, and the threads that store it, to end.
const SETTLE: Duration = Duration::from_secs(5);
const WATCHED: Duration = Duration::from_secs(10);

/// How many echo requests have reached the uplink's server.
fn probes_received(uplink: &Uplink) -> u64 {
    let counters = uplink.router.sh("nstat -asz IcmpInEchos");
    let mut words = counters.split_whitespace();
    words.find(|word| *word == "IcmpInEchos").unwrap();
    words.next().unwrap().parse().unwrap()
}

pub fn wake_ups() {
    let lab = Lab::new();
    let service = lab.serve(Service::builder().config(format!(
        "[Network]\nStayOnline = yes\n\
         [IAP wired]\nDevice = wan0\nDhcp = yes\nProbe = icmp://{SERVER}\n"
    )));
    succeed(&mut service.command(&["wait-online", "--timeout", "30"]));
    std::thread::sleep(SETTLE);
    assert_eq!(
        service.status("Threads"),
        1,
        "only the loop's wake-ups are counted"
    );

    let probes_before = probes_received(&lab.uplinks[0]);
    let wake_ups_before = service.status("voluntary_ctxt_switches");
    let used_before = processor_time(service.pid());
    std::thread::sleep(WATCHED);
    let used = processor_time(service.pid()) - used_before;
    let wake_ups = service.status("voluntary_ctxt_switches") - wake_ups_before;
    let probes = probes_received(&lab.uplinks[0]) - probes_before;

    println!("a quiet link with an ICMP probe at the defaults, for {WATCHED:?}");
    println!("  probes: {probes}");
    println!(
        "  wake-ups: {wake_ups}, or {:.2} for each probe",
        wake_ups as f64 / probes as f64
    );
    println!(
        "  processor time: {:.3}% of a processor",
        100.0 * used.as_secs_f64() / WATCHED.as_secs_f64()
    );
}
