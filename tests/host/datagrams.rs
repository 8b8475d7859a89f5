//! UDP and ICMP echo through the public API.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use comms::socket::{RecvFlags, SocketOption};
use comms::{ErrorKind, Family, Protocol, Session, Socket};
use comms_testkit::peers::{ANY_V4, ANY_V6};
use comms_testkit::{NOBODY, PATIENCE, Service, as_user, error_kind, noise};

fn bound(session: &Session, any: SocketAddr) -> (Socket, SocketAddr) {
    let socket = Socket::bind_udp(session, any).unwrap();
    socket.set_read_timeout(Some(PATIENCE));
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// A service in a network namespace that has only a loopback interface, set up by `script`.
fn isolated(script: &str) -> Service {
    let script = format!("ip link set lo up && {script} && exec \"$@\"");
    Service::builder()
        .wrapper(["unshare", "--net", "sh", "-c", &script, "sh"])
        .start()
}

#[test]
fn datagrams_go_whole_whatever_the_pond() {
    for config in [
        "MBufSizeAllocInfo1=65536,8,8,2",
        "MBufSizeAllocInfo1=13,1,500,1",
        "MBufSizeAllocInfo1=99,1,0,0",
    ] {
        let service = Service::with_config(config);
        let session = service.session();
        for any in [ANY_V4, ANY_V6] {
            let (sender, from) = bound(&session, any);
            let (receiver, to) = bound(&session, any);
            for len in [0, 1, 1500, 65_507] {
                let datagram = noise(7, len);
                let mut buffer = vec![0; 70_000];
                assert_eq!(sender.send_to(&datagram, to), Ok(len));
                assert_eq!(receiver.peek(&mut buffer), Ok(len));
                assert_eq!(receiver.recv_from(&mut buffer), Ok((len, from)));
                assert!(buffer[..len] == datagram);
            }
            assert_eq!(
                error_kind(sender.send_to(&[0; 65_536], to)),
                ErrorKind::TooBig
            );
        }
    }
}

#[test]
fn the_rest_of_a_datagram_is_continued_or_dropped() {
    let service = Service::start();
    let (socket, address) = bound(&service.session(), ANY_V4);
    assert_eq!(error_kind(socket.send(b"no peer")), ErrorKind::NotReady);
    socket.connect(address).unwrap();
    socket.send_batch(&["abcdef", "next"], None).unwrap();
    let receive = |max, flags| {
        socket
            .recv_chain(max, flags)
            .map(|got| (got.data.to_vec(), got.remaining, got.from))
    };
    assert_eq!(
        receive(2, RecvFlags::empty()),
        Ok((b"ab".to_vec(), 4, Some(address)))
    );
    assert_eq!(
        receive(3, RecvFlags::CONTINUATION),
        Ok((b"cde".to_vec(), 1, Some(address)))
    );
    assert_eq!(
        receive(9, RecvFlags::empty()),
        Ok((b"next".to_vec(), 0, Some(address)))
    );
    assert_eq!(
        error_kind(receive(9, RecvFlags::EXACT)),
        ErrorKind::NotSupported
    );
    socket.set_read_timeout(Some(Duration::from_millis(5)));
    assert_eq!(
        error_kind(receive(9, RecvFlags::CONTINUATION)),
        ErrorKind::TimedOut
    );
}

#[test]
fn a_batch_keeps_its_boundaries_even_where_the_kernel_refuses_runs() {
    // With this MTU the longer datagrams have to be fragmented, which a run cannot be.
    for service in [Service::start(), isolated("ip link set lo mtu 600")] {
        let (socket, address) = bound(&service.session(), ANY_V4);
        socket
            .set_option(SocketOption::ReceiveBuffer, 1 << 20)
            .unwrap();
        let sizes = [[64; 70].as_slice(), &[0, 63, 64], &[1000; 5], &[9; 70]].concat();
        let datagrams: Vec<_> = sizes
            .iter()
            .zip(0..)
            .map(|(&len, seed)| noise(seed, len))
            .collect();
        socket.send_batch(&datagrams, Some(address)).unwrap();
        for expected in datagrams {
            assert_eq!(
                socket
                    .recv_chain(2000, RecvFlags::empty())
                    .unwrap()
                    .data
                    .to_vec(),
                expected
            );
        }
    }
}

#[test]
fn a_closed_port_is_reported_and_the_socket_lives_on() {
    let service = Service::start();
    let (socket, address) = bound(&service.session(), ANY_V4);
    // A socket connected elsewhere holds the port but refuses us.
    let peer = UdpSocket::bind(ANY_V4).unwrap();
    peer.connect(peer.local_addr().unwrap()).unwrap();
    socket.connect(peer.local_addr().unwrap()).unwrap();
    socket.send(b"anyone?").unwrap();
    assert_eq!(
        error_kind(socket.recv(&mut [0; 9])),
        ErrorKind::CouldNotConnect
    );
    peer.connect(address).unwrap();
    peer.send(b"here").unwrap();
    assert_eq!(socket.recv(&mut [0; 9]), Ok(4));
}

#[test]
fn a_member_receives_its_multicast_group() {
    let service = isolated("ip link set lo multicast on");
    let session = service.session();
    let (receiver, address) = bound(&session, "0.0.0.0:0".parse().unwrap());
    let group = "239.1.2.3".parse().unwrap();
    let loopback_index = 1;
    receiver.join_multicast(group, loopback_index).unwrap();
    // The source address picks the interface.
    bound(&session, ANY_V4)
        .0
        .send_to(b"all", (group, address.port()).into())
        .unwrap();
    assert_eq!(receiver.recv(&mut [0; 9]), Ok(3));
    receiver.leave_multicast(group, loopback_index).unwrap();
    assert!(
        receiver
            .leave_multicast(group, loopback_index)
            .unwrap_err()
            .to_string()
            .starts_with("cannot leave group 239.1.2.3")
    );
}

#[test]
fn echo_sockets_ping_with_and_without_the_kernels_own() {
    for (groups, is_raw) in [("0 0", false), ("1 0", true)] {
        let service = isolated(&format!(
            "echo {groups} > /proc/sys/net/ipv4/ping_group_range"
        ));
        let session = as_user(NOBODY, &[], || service.session());
        for (any, request_type, reply_type) in [(ANY_V4, 8, 0), (ANY_V6, 128, 129)] {
            let [first, second] = [(); 2]
                .map(|()| Socket::open(&session, Family::of(any.ip()), Protocol::Icmp).unwrap());
            for (socket, sequence) in [(&first, 1), (&second, 2)] {
                socket.set_read_timeout(Some(PATIENCE));
                socket
                    .send_to(
                        &[request_type, 0, 0, 0, 0, 0, 0, sequence, b'h', b'i', b'!'],
                        any,
                    )
                    .unwrap();
            }
            for (socket, sequence) in [(&second, 2), (&first, 1)] {
                let mut reply = [0; 64];
                assert_eq!(socket.recv_from(&mut reply), Ok((11, any)));
                assert_eq!(reply[0], reply_type);
                assert_eq!(reply[7], sequence);
                assert_eq!(&reply[8..11], &b"hi!"[..]);
            }
            assert_eq!(
                error_kind(first.send_to(&[5, 0, 0, 0, 0, 0, 0, 0], any)),
                ErrorKind::Argument
            );
            assert_eq!(
                first.into_fd().is_err(),
                is_raw,
                "a raw socket is never handed out"
            );
        }
    }
}
