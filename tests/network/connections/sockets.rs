//! Which link a socket takes.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use comms::connection::ClientKind;
use comms_testkit::lab::{GREETING_PORT, SERVER6};

use super::*;

fn udp_greeting(socket: &Socket, server: SocketAddr) -> String {
    socket.set_read_timeout(Some(PATIENCE));
    socket.send_to(b"?", server).unwrap();
    let mut answer = [0; 64];
    let len = socket.recv(&mut answer).unwrap();
    String::from_utf8_lossy(&answer[..len]).trim().to_owned()
}

#[test]
fn a_socket_with_no_connection_starts_the_default_one_and_lets_it_go() {
    let rig = Rig::new("--linger 0");
    let stream = Socket::open(&rig.session, Family::Inet, Protocol::Tcp).unwrap();
    let _connect = stream.submit_connect(ECHO);
    let early = rig.session.chain_from(b"early").unwrap();
    let _send = stream.submit_send(early, None, comms::socket::SendFlags::empty());
    assert_eq!(
        soon(stream.submit_recv(5, RecvFlags::EXACT))
            .unwrap()
            .data
            .to_vec(),
        b"early"
    );
    let datagrams = Socket::open(&rig.session, Family::Inet, Protocol::Udp).unwrap();
    assert_eq!(udp_greeting(&datagrams, GREETER), "uplink0");
    let client = rig.session.connections().unwrap()[0].clients[0].clone();
    assert_eq!(client.kind, ClientKind::Implicit);
    assert_eq!(client.sockets, 2);

    rig.primary().pull_cable();
    assert_eq!(
        [death(&stream).kind(), death(&datagrams).kind()],
        [ErrorKind::Disconnected; 2]
    );
    rig.comms("iap set backup --linger 0");
    assert_eq!(
        greeting(&Socket::connect_tcp(&rig.session, GREETER).unwrap()),
        "uplink1"
    );
    wait_until("the link to be let go", || links(&rig).is_empty());
    rig.finish();
}

#[test]
fn a_socket_whose_default_connection_failed_can_try_again() {
    let rig = Rig::bare(Layout::default());
    rig.comms("iap add only --device missing0 --dhcp");
    let stream = Socket::open(&rig.session, Family::Inet, Protocol::Tcp).unwrap();
    let datagrams = Socket::open(&rig.session, Family::Inet, Protocol::Udp).unwrap();
    for cause in [
        stream.connect(GREETER).unwrap_err(),
        datagrams.connect(GREETER).unwrap_err(),
        datagrams.send_to(b"?", GREETER).unwrap_err(),
    ] {
        assert!(
            cause
                .message()
                .contains("only: there is no interface missing0"),
            "{cause}"
        );
    }
    rig.comms("iap set only --device wan1");
    assert_eq!(udp_greeting(&datagrams, GREETER), "uplink1");
    stream.connect(GREETER).unwrap();
    assert_eq!(greeting(&stream), "uplink1");
}

#[test]
fn loopback_and_listening_sockets_start_no_connection() {
    let rig = Rig::new("");
    let listener = Socket::listen_tcp(&rig.session, "0.0.0.0:4000".parse().unwrap()).unwrap();
    let _client = Socket::connect_tcp(&rig.session, "127.0.0.1:4000".parse().unwrap()).unwrap();
    listener.accept().unwrap();
    assert!(links(&rig).is_empty());
    assert_eq!(
        error_kind(
            rig.connect(None)
                .connect_tcp("127.0.0.1:4000".parse().unwrap())
        ),
        ErrorKind::NetUnreach
    );
}

#[test]
fn a_datagram_server_answers_a_neighbour_without_starting_a_connection() {
    let rig = Rig::bare(Layout::default());
    rig.comms("iap add primary --device wan0 --dhcp");
    let lan = &rig.lab.uplinks[1];
    rig.lab.device.ip(&format!(
        "link set wan1 up\naddress add {}/24 dev wan1",
        lan.static_address
    ));
    let server = Socket::bind_udp(&rig.session, "0.0.0.0:4000".parse().unwrap()).unwrap();
    let neighbour = lan.router.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    neighbour.set_read_timeout(Some(PATIENCE)).unwrap();
    neighbour.send_to(b"?", (lan.static_address, 4000)).unwrap();
    let from = soon(server.submit_recv(1, RecvFlags::empty()))
        .unwrap()
        .from
        .unwrap();
    server.send_to(b"yes", from).unwrap();
    assert_eq!(neighbour.recv(&mut [0; 8]).unwrap(), 3);
    assert_eq!(links(&rig).len(), 0);
}

#[test]
fn with_an_empty_database_the_hosts_routes_choose_the_interface() {
    let rig = observed();
    let on_the_second_lan = SocketAddr::from((rig.lab.uplinks[1].gateway, GREETING_PORT));
    assert_eq!(
        greeting(&Socket::connect_tcp(&rig.session, on_the_second_lan).unwrap()),
        "uplink1"
    );
    let by_default = Socket::connect_tcp(&rig.session, GREETER).unwrap();
    assert_eq!(greeting(&by_default), "uplink0");
    rig.primary().pull_cable();
    assert_eq!(death(&by_default).kind(), ErrorKind::Disconnected);
    assert_eq!(
        greeting(&Socket::connect_tcp(&rig.session, GREETER).unwrap()),
        "uplink1"
    );
}

#[test]
fn a_listener_on_a_connection_hears_only_its_link_and_its_sockets_share_its_fate() {
    let rig = Rig::new("");
    let connection = rig.connect(Some("primary"));
    let _other = rig.connect(Some("backup"));
    let listener = connection.open_socket(Family::Inet, Protocol::Tcp).unwrap();
    listener.bind("0.0.0.0:4000".parse().unwrap()).unwrap();
    listener.listen(4).unwrap();
    let [near, far] = rig.lab.uplinks.each_ref().map(|uplink| {
        uplink
            .router
            .enter(|| TcpStream::connect((uplink.leased_address, 4000)))
    });
    assert!(near.is_ok());
    assert!(far.is_err());
    let (accepted, _) = listener.accept().unwrap();
    rig.primary().pull_cable();
    assert_eq!(
        [death(&accepted).kind(), error_kind(listener.accept())],
        [ErrorKind::Disconnected; 2]
    );
}

#[test]
fn a_descriptor_stays_on_its_link_and_closes_when_its_owner_closes_it() {
    let rig = Rig::new("");
    let _primary = rig.connect(None);
    let connection = rig.connect(Some("backup"));
    let listener = rig.lab.uplinks[1]
        .router
        .enter(|| TcpListener::bind((SERVER, 4000)))
        .unwrap();
    let unconnected = socket2::Socket::from(
        connection
            .open_socket(Family::Inet, Protocol::Tcp)
            .unwrap()
            .into_fd()
            .unwrap(),
    );
    unconnected
        .connect(&SocketAddr::from((SERVER, 4000)).into())
        .unwrap();
    TcpStream::from(unconnected).write_all(b"bye").unwrap();
    let mut all = String::new();
    listener
        .accept()
        .unwrap()
        .0
        .read_to_string(&mut all)
        .unwrap();
    assert_eq!(all, "bye");
}

#[test]
fn a_descriptor_keeps_its_link_up_after_its_session_has_gone_and_until_it_is_closed() {
    let rig = Rig::new("--linger 0");
    rig.comms("iap set backup --linger 3");
    let mut descriptor = TcpStream::from(
        Socket::connect_tcp(&rig.service.session(), ECHO)
            .unwrap()
            .into_fd()
            .unwrap(),
    );
    // The other link's timer outlasts this one's, and the first look at the descriptor.
    drop(rig.connect(Some("backup")));
    wait_until("the other link to go down", || {
        !links(&rig).contains(&"backup".into())
    });
    descriptor.write_all(b"x").unwrap();
    descriptor.read_exact(&mut [0]).unwrap();
    drop(descriptor);
    wait_until("the link to be let go", || links(&rig).is_empty());
}

#[test]
fn ipv6_sockets_follow_their_connection() {
    let rig = Rig::bare(Layout {
        ipv6: true,
        ..Layout::default()
    });
    rig.add_both("");
    for (iap, uplink) in [("backup", "uplink1"), ("primary", "uplink0")] {
        let connection = rig.connect(Some(iap));
        wait_until("an IPv6 address", || {
            connection
                .info()
                .unwrap()
                .addresses
                .iter()
                .any(|own| own.address.is_ipv6())
        });
        assert_eq!(
            greeting(
                &connection
                    .connect_tcp((SERVER6, GREETING_PORT).into())
                    .unwrap()
            ),
            uplink
        );
    }
    rig.finish();
}

#[test]
fn raw_frames_go_out_and_come_back_through_mbufs() {
    let rig = Rig::new("");
    let frames = rig.connect(None).open_frames().unwrap();
    let uplink = rig.primary();
    let own_mac = [2, 0, 0, 0, 9, 9];
    // The type of an ARP frame, its header for IPv4 on Ethernet, and the operation's high byte.
    let arp = [8, 6, 0, 1, 8, 0, 6, 4, 0];
    let [request, response] = [1, 2];
    let who_has = [
        &[0xff; 6][..],
        &own_mac,
        &arp,
        &[request],
        &own_mac,
        &uplink.static_address.octets(),
        &[0; 6],
        &uplink.gateway.octets(),
    ]
    .concat();
    assert_eq!(
        frames.send_chain(
            rig.session.chain_from(&who_has).unwrap(),
            None,
            comms::socket::SendFlags::empty()
        ),
        Ok(42)
    );
    let mut received = std::iter::repeat_with(|| {
        soon(frames.submit_recv(2048, RecvFlags::empty()))
            .unwrap()
            .data
            .to_vec()
    });
    let reply = received.find(|frame| frame.starts_with(&own_mac)).unwrap();
    assert_eq!(&reply[12..21], &arp[..]);
    assert_eq!(reply[21], response);
    assert_eq!(&reply[28..32], &uplink.gateway.octets()[..]);

    assert_eq!(
        error_kind(frames.send_to(&who_has, ECHO)),
        ErrorKind::NotSupported
    );
    assert_eq!(
        error_kind(Socket::open(&rig.session, Family::Link, Protocol::Frame)),
        ErrorKind::Argument
    );
    assert_eq!(error_kind(frames.into_fd()), ErrorKind::NotSupported);
}
