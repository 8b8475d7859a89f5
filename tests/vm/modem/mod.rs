//! Modem links with a real pppd at each end.
//!
//! A lab and a service are slow to start under emulation, so the scenes share them.

mod modemmanager;
mod module;
mod multiplexed;
pub mod provider;
mod scenes;
mod unit;
mod usb;
mod wwan;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use comms_testkit::Service;
use comms_testkit::lab::Lab;

use crate::guest::in_guest;

type Scene = fn(&Lab, &Service);

#[test]
fn calls_are_made_answered_and_ended() {
    in_guest(|| {
        provider::prepare_guest();
        let lab = Lab::new();
        let mut service = lab.serve(Service::builder().env("RUST_LOG", "debug"));
        let before = lab.device.network_state();
        let all: [(&str, Scene); 7] = [
            (
                "cellular",
                scenes::a_cellular_link_carries_tcp_and_dns_until_it_is_idle,
            ),
            (
                "refusals",
                scenes::a_wrong_password_and_a_plain_text_provider_are_refused,
            ),
            ("fading", scenes::a_dial_up_link_that_fades_is_dialled_again),
            (
                "answering",
                scenes::a_call_is_answered_and_the_caller_served,
            ),
            (
                "failover",
                scenes::the_modem_stands_in_while_ethernet_is_out,
            ),
            ("cmux", multiplexed::one_uart_carries_ppp_and_commands),
            ("unit", |lab, _| unit::pppd_runs_in_a_unit_of_its_own(lab)),
        ];
        // One failure does not hide the others, since another boot is dear.
        let fails = |(name, scene): &(&str, Scene)| {
            let start = Instant::now();
            let outcome = catch_unwind(AssertUnwindSafe(|| scene(&lab, &service)));
            println!("{name} took {:.1?}", start.elapsed());
            outcome.is_err()
        };
        let failed: Vec<_> = all
            .into_iter()
            .filter(fails)
            .map(|(name, _)| name)
            .collect();
        assert!(failed.is_empty(), "these scenes failed: {failed:?}");
        scenes::a_direct_link_ends_with_a_killed_service(&lab, &mut service);
        service.restart();
        service.stop(nix::sys::signal::Signal::SIGTERM);
        assert_eq!(lab.device.network_state(), before);
    });
}
