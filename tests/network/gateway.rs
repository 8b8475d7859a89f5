//! The manual's recipe for a LAN behind the gateway.

use comms_testkit::lab::Lab;
use comms_testkit::lab::gateway::Gateway;
use comms_testkit::{run, wait_until};

#[test]
fn a_client_behind_the_gateway_follows_a_failover() {
    let lab = Lab::new();
    let gateway = Gateway::start(&lab);
    let flow = gateway.flow();
    let wait_for_client_on = |uplink: &str| {
        wait_until("the flow", || flow.ask().as_deref() == Some(uplink));
        let mut curl = gateway.client.command("curl");
        curl.args(["-s", "-m", "2", "http://server.lab/"]);
        wait_until("a fetch by name", || run(&mut curl).1.trim() == uplink);
    };
    wait_for_client_on("uplink0");
    lab.uplinks[0].pull_cable();
    wait_for_client_on("uplink1");
}
