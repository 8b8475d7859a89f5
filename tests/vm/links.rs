//! A LAN link under the shipped unit: its sandbox allows it, and its packet sockets come from the
//! module.

use std::process::Command;

use comms::connection::Preferences;
use comms::socket::RecvFlags;
use comms::{Connection, Session};
use comms_testkit::{PATIENCE, Process};

use crate::guest::{in_guest, sh};
use crate::installed::Unit;

#[test]
fn dhcp_and_raw_frames_work_in_the_sandbox() {
    in_guest(|| {
        let unit = Unit::start();
        sh(
            "ip netns add router; ip link add lan0 type veth peer name far netns router
            ip -n router address add 192.0.2.1/24 dev far; ip -n router link set far up",
        );
        let dnsmasq = "netns exec router dnsmasq --keep-in-foreground --conf-file=/dev/null --pid-file --port=0 \
            --user=root --no-ping --leasefile-ro --dhcp-range=192.0.2.7,192.0.2.7";
        let dnsmasq = Process::spawn(Command::new("ip").args(dnsmasq.split(' ')));
        sh("comms iap add wired --device lan0 --dhcp");

        let session = Session::connect().unwrap();
        let connection = Connection::open(&session).unwrap();
        connection
            .start_with(&Preferences::new().iap("wired"))
            .unwrap();
        assert!(sh("ip -4 address show lan0").contains("192.0.2.7/24"));

        let frames = connection.open_frames().unwrap();
        sh("ip -n router neighbour replace 192.0.2.99 dev far use");
        let next = || {
            frames
                .submit_recv(2048, RecvFlags::empty())
                .wait_timeout(PATIENCE)
                .unwrap()
                .data
                .to_vec()
        };
        let who_has = std::iter::repeat_with(next)
            .find(|frame| frame.ends_with(&[192, 0, 2, 99]))
            .unwrap();
        assert_eq!(who_has[12..14], (libc::ETH_P_ARP as u16).to_be_bytes());

        drop((frames, connection, session, dnsmasq));
        drop(unit);
        assert_eq!(
            sh("ip -4 address show lan0; ip link delete lan0; ip netns delete router"),
            ""
        );
    });
}
