//! After a move, other programs' connections are made to leave the old link.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use comms_service::devices::net::Abort;
use comms_testkit::lab::{ECHO_PORT, SERVER};
use socket2::SockRef;

use super::*;

/// Brings both links up with the first as the system's default, and returns that one.
fn two_links(lab: &Lab, rig: &mut Rig) -> Link {
    let first = rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
    rig.bring_up(SECOND, fixed(&lab.uplinks[1]));
    rig.set_system_default(FIRST);
    first
}

#[track_caller]
fn wait_for_abort(rig: &mut Rig, socket: SockRef<'_>) {
    let error = rig.until(|_| socket.take_error().unwrap());
    assert_eq!(error.kind(), ErrorKind::ConnectionAborted);
}

#[track_caller]
fn assert_echoes(mut stream: &TcpStream) {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"x").unwrap();
    stream.read_exact(&mut [0]).unwrap();
}

/// A session that the far server has opened to the first link: our end, and theirs.
fn inbound(lab: &Lab, listener: &TcpListener) -> (TcpStream, Socket) {
    let uplink = &lab.uplinks[0];
    let ours = SocketAddr::from((uplink.static_address, listener.local_addr().unwrap().port()));
    let theirs = uplink.router.enter(|| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from((SERVER, 0)).into()).unwrap();
        socket.connect(&ours.into()).unwrap();
        socket
    });
    (listener.accept().unwrap().0, theirs)
}

#[test]
fn the_sockets_of_a_lost_link_are_aborted_and_no_others() {
    in_lab(Layout::default(), |lab, rig| {
        let first = two_links(lab, rig);
        let tcp = TcpStream::connect((SERVER, ECHO_PORT)).unwrap();
        let mapped = TcpStream::connect((SERVER.to_ipv6_mapped(), ECHO_PORT)).unwrap();
        let udp = UdpSocket::bind("0.0.0.0:0").unwrap();
        udp.connect((SERVER, ECHO_PORT)).unwrap();
        let listener = TcpListener::bind("0.0.0.0:0").unwrap();
        let (session, _theirs) = inbound(lab, &listener);
        let elsewhere = TcpStream::connect((lab.uplinks[1].gateway, ECHO_PORT)).unwrap();

        rig.stop(FIRST);
        rig.set_system_default(SECOND);
        rig.net.abort_traffic(&rig.reactor, &first, Abort::Lost);
        for stream in [&tcp, &mapped, &session] {
            wait_for_abort(rig, stream.into());
        }
        wait_for_abort(rig, (&udp).into());
        assert_echoes(&elsewhere);
    });
}

#[test]
fn a_fail_back_spares_inbound_sessions_neighbours_static_routes_and_bound_sockets() {
    in_lab(Layout::default(), |lab, rig| {
        let first = two_links(lab, rig);
        lab.uplinks[0].router.ip("address add 10.9.0.5/32 dev lo");
        lab.device.ip("route add 10.9.0.0/24 via 10.10.0.1");
        let listener = TcpListener::bind("0.0.0.0:0").unwrap();
        let (session, _theirs) = inbound(lab, &listener);
        let neighbour = TcpStream::connect((lab.uplinks[0].gateway, ECHO_PORT)).unwrap();
        let routed = TcpStream::connect(("10.9.0.5", ECHO_PORT)).unwrap();
        let bound = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        first.binding.apply(&bound).unwrap();
        bound
            .connect(&SocketAddr::from((SERVER, ECHO_PORT)).into())
            .unwrap();
        let outgoing = TcpStream::connect((SERVER, ECHO_PORT)).unwrap();
        // UDP sockets are aborted after all the TCP ones.
        let last = UdpSocket::bind("0.0.0.0:0").unwrap();
        last.connect((SERVER, ECHO_PORT)).unwrap();

        rig.set_system_default(SECOND);
        assert_echoes(&outgoing);
        rig.net.abort_traffic(&rig.reactor, &first, Abort::Outgoing);
        wait_for_abort(rig, (&outgoing).into());
        wait_for_abort(rig, (&last).into());
        assert!(session.take_error().unwrap().is_none());
        for stream in [neighbour, routed, bound.into()] {
            assert_echoes(&stream);
        }
    });
}

#[test]
fn a_flow_through_nat_takes_the_new_links_address() {
    for abort in [Abort::Lost, Abort::Outgoing] {
        in_lab(Layout::default(), |lab, rig| {
            let first = two_links(lab, rig);
            let client = lab.device.add_client("inside", "192.168.9");
            lab.device.sh("nft 'table ip nat { chain out {
                     type nat hook postrouting priority 100
                     oif wan0 snat to 10.10.0.10; oif wan1 snat to 10.10.1.11; }; }'");
            let socket = client.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
            socket.set_nonblocking(true).unwrap();
            let is_greeted_by = |uplink: &[u8]| {
                socket.send_to(b"x", (SERVER, GREETING_PORT)).unwrap();
                let mut answer = [0; 16];
                socket.recv(&mut answer).is_ok() && answer.starts_with(uplink)
            };
            rig.wait(|_| is_greeted_by(b"uplink0"));
            rig.set_system_default(SECOND);
            rig.net.abort_traffic(&rig.reactor, &first, abort);
            rig.wait(|_| is_greeted_by(b"uplink1"));
        });
    }
}
