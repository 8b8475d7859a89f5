//! Wi-Fi under the shipped unit, with the real wpa_supplicant and hostapd on simulated radios.
//!
//! The radios and the unit are slow to set up under emulation, so the scenes share them.

mod air;
mod scenes;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use comms_testkit::lab::Lab;

use self::air::Air;
use crate::guest::{in_guest, sh, unpacked};
use crate::installed::Unit;

pub struct Stage {
    // The fields are dropped in this order: the service must go before its radios.
    unit: Unit,
    air: Air,
    lab: Lab,
}

type Scene = fn(&mut Stage);

/// In this order: the first installs the supplicant, and the last two have a second base station.
const SCENES: [(&str, Scene); 8] = [
    ("missing supplicant", scenes::a_missing_supplicant_is_named),
    ("scan", scenes::a_scan_lists_each_network_as_text),
    ("kinds", scenes::each_kind_of_network_carries_traffic),
    ("errors", scenes::each_fault_has_its_own_error),
    (
        "running supplicant",
        scenes::a_running_supplicant_is_used_and_left_as_it_was,
    ),
    (
        "failover",
        scenes::the_device_fails_over_from_ethernet_to_wifi_to_a_modem_and_back,
    ),
    (
        "shared radio",
        scenes::the_best_network_in_range_has_the_radio,
    ),
    ("roaming", scenes::a_roam_keeps_the_lease_and_the_sockets),
];

#[test]
fn networks_are_joined_lost_and_roamed() {
    let programs = unpacked("wifi");
    in_guest(|| {
        sh("modprobe -a veth bridge");
        let lab = Lab::new();
        let mut stage = Stage {
            air: Air::new(&lab, &programs),
            unit: Unit::start(),
            lab,
        };
        let mut failed = Vec::new();
        for (name, scene) in SCENES {
            let started = Instant::now();
            if catch_unwind(AssertUnwindSafe(|| scene(&mut stage))).is_err() {
                failed.push(name);
            }
            println!("{name}: {:.1?}", started.elapsed());
            scenes::remove_access_points();
        }
        assert!(failed.is_empty(), "these scenes failed: {failed:?}");
    });
}
