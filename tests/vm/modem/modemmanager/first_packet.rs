//! A benchmark: the time from plugging a module in to its first packet, beside ModemManager's.
//!
//! Both managers are running and idle before the plug, and get the same simulated module.
//! ModemManager neither connects nor sets an address by itself, so the benchmark does that for it
//! as soon as it has found the modem. The programs that do so are slow to start under emulation, so
//! the time to beat is the one until it has merely found the modem, which has none of that in it.

use std::net::UdpSocket;
use std::os::unix::net::UnixDatagram;
use std::time::{Duration, Instant};

use comms_testkit::modem::{Mbim, Modem, Qmi, TestModem, Vendor};
use comms_testkit::wait_until;

use super::{ModemManager, bare_network, unplug};
use crate::guest::{in_guest, sh, unpacked};
use crate::installed::Unit;
use crate::modem::usb::UsbModule;

/// The median of these is taken, since the first also reads the programs from the host.
const ROUNDS: usize = 3;
/// What the test modem grants.
const ADDRESS: &str = "10.64.0.2";
const GATEWAY: &str = "10.64.0.1";

type Speak = fn(Modem) -> Modem;
type Plug<'a> = &'a dyn Fn() -> UsbModule;

const PROTOCOLS: [(&str, Speak); 2] = [
    ("MBIM", |modem| modem.speaking(Mbim::default())),
    ("QMI", |modem| modem.speaking(Qmi::default())),
];

#[test]
#[ignore = "a benchmark"]
fn the_first_packet_comes_in_at_most_half_of_modemmanagers_time() {
    let packages = unpacked("modemmanager");
    in_guest(|| {
        sh("modprobe -a vhci-hcd option cdc_mbim qmi_wwan");
        let unit = Unit::start();
        sh("comms iap add lte --modem auto --apn internet --keep always");
        let ours = PROTOCOLS.map(|(name, speak)| {
            let times = time_first_packets(speak, &mut |plug| plug());
            median(&format!("comms over {name}, to the first packet"), times)
        });
        drop(unit);

        let manager = ModemManager::start(&packages, "INFO");
        let theirs = PROTOCOLS.map(|(name, speak)| time_modemmanager(&manager, name, speak));
        for (ours, theirs) in ours.into_iter().zip(theirs) {
            assert!(ours <= theirs / 2, "{ours:?} against {theirs:?}");
        }
    });
}

/// Prints both of its times, and gives the one until it has found the modem.
fn time_modemmanager(manager: &ModemManager, protocol: &str, speak: Speak) -> Duration {
    let mut finding = Vec::new();
    let whole = time_first_packets(speak, &mut |plug| {
        let start = Instant::now();
        let module = manager.find(plug);
        finding.push(start.elapsed());
        manager.connect("ipv4v6");
        sh(&format!(
            "cd /sys/class/usbmisc/cdc-wdm*/device/net
            printf 'address add {ADDRESS}/30 dev %s\\nlink set %s up\\n' * * | ip -batch -"
        ));
        module
    });
    let name = format!("ModemManager over {protocol}");
    median(&format!("{name}, to the first packet"), whole);
    median(&format!("{name}, to finding the modem"), finding)
}

/// `bring_up` plugs the module in, and does whatever the manager leaves to others.
fn time_first_packets(speak: Speak, bring_up: &mut dyn FnMut(Plug) -> UsbModule) -> Vec<Duration> {
    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        let modem = TestModem::start(speak(Modem::module(Vendor::QuectelEc25)));
        let (network, far_end) = bare_network();
        let start = Instant::now();
        let module = bring_up(&|| UsbModule::plug(0, &modem, &network));
        wait_until("the first packet", || a_packet_passes(&far_end));
        times.push(start.elapsed());
        unplug(module);
    }
    times
}

fn median(what: &str, mut times: Vec<Duration>) -> Duration {
    print!("{what}: {times:.2?}");
    times.sort();
    let median = times[times.len() / 2];
    println!(", median {median:.2?}");
    median
}

/// Sends a datagram as any program would. Whether it or an earlier one has left the module.
fn a_packet_passes(far_end: &UnixDatagram) -> bool {
    const PAYLOAD: &[u8] = b"first packet";
    const DISCARD_PORT: u16 = 9;
    // Both fail until the link is ready.
    if let Ok(socket) = UdpSocket::bind((ADDRESS, 0)) {
        let _ = socket.send_to(PAYLOAD, (GATEWAY, DISCARD_PORT));
    }
    let mut packet = [0; 2048];
    while let Ok(length) = far_end.recv(&mut packet) {
        if packet[..length].ends_with(PAYLOAD) {
            return true;
        }
    }
    false
}
