//! The benchmarks. Each runs comms beside its peers, interleaved, and prints ratios.
//!
//! `cargo bench --bench ratios [-- NAME…]` runs those whose names contain one of the words, or all.

mod busy_poll;
mod connections;
mod database;
mod diagnostics;
mod footprint;
mod gateway;
mod managers;
mod mbufs;
mod measure;
mod paced;
mod peers;
mod probes;
mod run;
mod scale;
mod ser2net;
mod serial;
mod served_ports;
mod sockets;

const BENCHMARKS: &[(&str, fn())] = &[
    ("mbuf", mbufs::run),
    ("connection-start", connections::start),
    ("connection-failover", connections::failover),
    ("carrier-loss", managers::carrier_loss),
    ("silent-loss", managers::silent_loss),
    ("start-to-online", managers::start_to_online),
    ("probe-wake-ups", probes::wake_ups),
    ("gateway", gateway::failover),
    ("db-read", database::field_read),
    ("db-import", database::import),
    ("db-beside", database::beside_large_jobs),
    ("tcp-bulk", sockets::bulk),
    ("tcp-round-trip", sockets::round_trip),
    ("paced-round-trip", paced::round_trips),
    ("busy-poll", busy_poll::run),
    ("pty-round-trip", serial::round_trip),
    ("serial-routes", serial::routes),
    ("served-ports", served_ports::run),
    ("many-ports", serial::many_ports),
    ("run", run::run),
    ("resolve", diagnostics::look_ups),
    ("log", diagnostics::log_entries),
    ("udp", sockets::datagrams),
    ("footprint", footprint::run),
    ("idle", scale::idle),
    ("fairness", scale::fairness),
    ("many-sessions", scale::many_sessions),
];

fn main() {
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    for (name, run) in BENCHMARKS {
        if words.is_empty() || words.iter().any(|word| name.contains(word)) {
            println!("== {name}");
            run();
        }
    }
}
