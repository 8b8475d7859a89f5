//! comms beside other network managers, as an ordinary program sees them: how soon it can connect
//! after the manager starts, and for how long it cannot when an uplink fails.
//!
//! Each round of each manager has a lab of its own. Most of a round is waiting, so all the rounds
//! run side by side, and take [turns](turn) for the moments in which they need the processors.

mod device;
mod manager;
mod site;
mod turn;

use std::io::Write;
use std::sync::RwLock;
use std::time::{Duration, Instant};

use comms_testkit::Process;
use comms_testkit::lab::Uplink;
use device::Device;
use manager::{Manager, Running};
use turn::Turn;

use crate::measure::percentile;

const ROUNDS: usize = 5;
/// A manager that has not brought the program online in this time is given up on.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Lets a manager finish its own checks of both uplinks. The kernel, too, reports a change of
/// carrier late if there was another in the second before.
const REST: Duration = Duration::from_secs(6);

/// How long the program waited, or `None` if it was given up on.
type Wait = Option<Duration>;

/// Does one round in a fresh device. It leaves the manager running, and returns the waits.
type Round<const N: usize> = fn(&Device) -> (Running, [Wait; N]);

/// Runs `round` for each manager, and prints a table for each of the waits that it returns.
fn compare<const N: usize>(titles: [&str; N], round: Round<N>) {
    let rounds_under_way = RwLock::new(());
    let run_round = |manager| {
        let under_way = rounds_under_way.read();
        let device = Device::new(manager);
        let (_running, waits) = round(&device);
        drop(under_way);
        // Removing a lab holds up every change to the kernel's networks, so it waits for the rest.
        drop(rounds_under_way.write());
        waits
    };
    let results = std::thread::scope(|scope| {
        let threads = Manager::ALL.map(|manager| {
            std::array::from_fn::<_, ROUNDS, _>(|_| scope.spawn(move || run_round(manager)))
        });
        threads.map(|rounds| rounds.map(|thread| thread.join().unwrap()))
    });
    for (index, title) in titles.iter().enumerate() {
        println!("{title}: median (best to worst) of {ROUNDS}");
        for (manager, rounds) in Manager::ALL.iter().zip(&results) {
            print_row(manager.name(), rounds.map(|waits| waits[index]));
        }
    }
}

fn print_row(name: &str, waits: [Wait; ROUNDS]) {
    let mut millis = waits.map(|wait| wait.map_or(f64::INFINITY, |time| time.as_secs_f64() * 1e3));
    let [best, median, worst] = [0.0, 0.5, 1.0].map(|fraction| {
        let value = percentile(&mut millis, fraction);
        if value.is_finite() {
            format!("{value:.1} ms")
        } else {
            format!("over {LONGEST_WAIT:?}")
        }
    });
    println!("  {name:<32}{median:>12}  ({best} to {worst})");
}

/// The time from `event` until the program connects through an uplink that `is_wanted`.
fn time_until_connected(
    device: &Device,
    is_wanted: impl Fn(&Uplink) -> bool + Sync,
    event: impl FnOnce(),
) -> Wait {
    /// The program tries again after this share of the time that it has waited, which bounds both
    /// the error and the load of a long wait.
    const PRECISION: u32 = 200;
    const SHORTEST_PAUSE: Duration = Duration::from_micros(200);

    let turn = Turn::take();
    let start = Instant::now();
    std::thread::scope(|scope| {
        let program = scope.spawn(|| {
            device.enter(|| {
                while start.elapsed() < LONGEST_WAIT {
                    if device.connect().is_some_and(&is_wanted) {
                        return Some(start.elapsed());
                    }
                    std::thread::sleep(SHORTEST_PAUSE.max(start.elapsed() / PRECISION));
                }
                None
            })
        });
        event();
        turn.keep_until(|| program.is_finished());
        program.join().unwrap()
    })
}

/// Starts the manager, and waits until the program is online.
fn start(device: &Device) -> (Running, Wait) {
    let mut running = None;
    let wait = time_until_connected(device, |_| true, || running = Some(device.start_manager()));
    (running.unwrap(), wait)
}

/// Starts the manager, and waits until it has both uplinks and has come to rest.
fn start_and_settle(device: &Device) -> (Running, Wait) {
    let started = start(device);
    device.await_both_leases();
    std::thread::sleep(REST);
    started
}

pub fn start_to_online() {
    let titles = [
        "from the start to online, with no lease",
        "from the start to online, with a kept lease",
    ];
    compare(titles, |device| {
        let (running, first) = start_and_settle(device);
        device.reboot(running);
        std::thread::sleep(REST);
        let (running, second) = start(device);
        (running, [first, second])
    });
}

/// The time from `fault`, which breaks `in_use`, until the program connects through the other
/// uplink.
fn outage(device: &Device, in_use: &Uplink, fault: impl FnOnce()) -> Wait {
    time_until_connected(device, |uplink| uplink.name != in_use.name, fault)
}

pub fn carrier_loss() {
    compare(["the outage after carrier loss"], |device| {
        let (running, _) = start_and_settle(device);
        let in_use = device.uplink_in_use();
        // It is started beforehand, so that the time to load a program does not count.
        let mut ip = Process::piped(in_use.router.command("ip").args(["-batch", "-"]));
        let mut commands = ip.stdin.take().unwrap();
        let command = format!("link set to-{} down\n", in_use.interface);
        let pull_cable = || commands.write_all(command.as_bytes()).unwrap();
        (running, [outage(device, in_use, pull_cable)])
    });
}

pub fn silent_loss() {
    compare(["the outage after silent loss"], |device| {
        let (running, _) = start_and_settle(device);
        let in_use = device.uplink_in_use();
        (running, [outage(device, in_use, || in_use.black_hole())])
    });
}
