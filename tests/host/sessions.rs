//! Sessions: slots, the event loop, threads, the pond, protocols and debug controls.

use std::io::Write;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use comms::socket::RecvFlags;
use comms::{ErrorKind, Family, Protocol, Socket};
use comms_protocol::VERSION;
use comms_testkit::peers::{self, ANY_V4};
use comms_testkit::raw::{RawClient, hello};
use comms_testkit::{NOBODY, PATIENCE, Service, as_user, error_kind, wait_until};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;

use crate::streams::{echo_through, pair};

const SMALL_POND: &str = "MBufPoolSize=64000,64000\nMBufSizeAllocInfo1=1000,8,4,2";

fn is_readable(fd: BorrowedFd, within: Duration) -> bool {
    let timeout = PollTimeout::try_from(within).unwrap();
    let ready = poll(&mut [PollFd::new(fd, PollFlags::POLLIN)], timeout).unwrap();
    ready == 1
}

#[test]
fn fixed_slots_run_out_and_come_back() {
    let service = Service::start();
    let session = service.options().slots(2).connect().unwrap();
    let (socket, mut peer) = pair(&session);
    let [first, second, third] = [(); 3].map(|()| socket.submit_recv(1, RecvFlags::empty()));
    assert_eq!(
        third.wait().unwrap_err().to_string(),
        "all 2 message slots of the session are in use"
    );
    first.cancel();
    assert_eq!(error_kind(first.wait()), ErrorKind::Cancel);
    peer.write_all(b"xy").unwrap();
    assert_eq!(socket.recv(&mut [0]), Ok(1));
    assert_eq!(second.wait().unwrap().data.to_vec(), b"x");
    echo_through(
        &Socket::connect_tcp(&session, peers::serve(ANY_V4, peers::echo)).unwrap(),
        3_000_000,
    );
    assert_eq!(
        error_kind(service.options().slots(16_385).connect()),
        ErrorKind::Argument
    );
}

#[test]
fn elastic_slots_grow_up_to_the_limit_of_a_handle() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    let receives: Vec<_> = (0..1024)
        .map(|_| socket.submit_recv(1, RecvFlags::empty()))
        .collect();
    assert_eq!(error_kind(socket.recv(&mut [0])), ErrorKind::ServerBusy);
    let bytes: Vec<u8> = (0..1024).map(|index| index as u8).collect();
    peer.write_all(&bytes).unwrap();
    assert!(
        receives
            .into_iter()
            .flat_map(|receive| receive.wait().unwrap().data.to_vec())
            .eq(bytes)
    );
}

#[test]
fn an_event_loop_hears_of_completions_that_a_blocking_call_collected() {
    let service = Service::start();
    let session = service.session();
    let (socket, mut peer) = pair(&session);
    let fd = session.poll_fd().unwrap();
    for blocking_call_first in [false, true] {
        let receive = socket.submit_recv(1, RecvFlags::empty());
        assert_eq!(session.completed(), Ok(vec![]));
        peer.write_all(b"x").unwrap();
        if blocking_call_first {
            wait_until("the receive to end", || {
                session.debug().resources().unwrap().waiting == 0
            });
        }
        let mut completed = Vec::new();
        while completed.is_empty() {
            assert!(is_readable(fd, PATIENCE));
            completed = session.completed().unwrap();
        }
        assert_eq!(completed, [receive.id()]);
        assert_eq!(receive.wait().unwrap().data.len(), 1);
        wait_until("the descriptor to fall quiet", || {
            session.completed().is_ok() && !is_readable(fd, Duration::ZERO)
        });
    }
}

#[test]
fn threads_share_a_session() {
    let service = Service::start();
    let session = service.session();
    let server = peers::serve(ANY_V4, peers::echo);
    std::thread::scope(|scope| {
        for thread in 0..6 {
            let session = &session;
            scope.spawn(move || {
                let socket = Socket::connect_tcp(session, server).unwrap();
                for round in 0..300 {
                    (&socket).write_all(&[thread, round as u8]).unwrap();
                    assert_eq!(
                        socket
                            .recv_chain(2, RecvFlags::EXACT)
                            .unwrap()
                            .data
                            .to_vec(),
                        [thread, round as u8]
                    );
                }
                echo_through(&socket, 1_000_000);
            });
        }
    });
}

#[test]
fn clients_learn_that_the_service_died_and_reconnect() {
    let mut service = Service::start();
    let blocked = service.session();
    let polled = service.session();
    let (socket, _peer) = pair(&blocked);
    let (other, _other_peer) = pair(&polled);
    let receive = other.submit_recv(1, RecvFlags::empty());
    let chain = polled.chain_from(b"kept").unwrap();
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| socket.recv(&mut [0]));
        wait_until("both to wait", || {
            polled.debug().resources().unwrap().waiting == 2
        });
        service.stop(Signal::SIGKILL);
        assert_eq!(
            error_kind(reader.join().unwrap()),
            ErrorKind::ServerTerminated
        );
    });
    assert!(is_readable(polled.poll_fd().unwrap(), PATIENCE));
    assert_eq!(polled.completed(), Ok(vec![receive.id()]));
    for failure in [
        error_kind(receive.wait()),
        error_kind(polled.completed()),
        error_kind(polled.ping()),
    ] {
        assert_eq!(failure, ErrorKind::ServerTerminated);
    }
    assert_eq!(chain.to_vec(), b"kept");
    assert_eq!(error_kind(blocked.reconnect()), ErrorKind::NotFound);

    // The dead service left its socket file behind.
    service.restart();
    blocked.reconnect().unwrap().ping().unwrap();
}

#[test]
fn dropped_requests_leave_nothing_behind() {
    let service = Service::start();
    let session = service.session();
    let listener = Socket::listen_tcp(&session, ANY_V4).unwrap();
    let (socket, mut peer) = pair(&session);
    let mark = session.debug().mark().unwrap();

    let accept = listener.submit_accept();
    let receive = socket.submit_recv(9, RecvFlags::empty());
    let _caller = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    peer.write_all(b"x").unwrap();
    assert!(accept.wait_for(PATIENCE));
    assert!(receive.wait_for(PATIENCE));
    assert_eq!(error_kind(mark.check()), ErrorKind::Overflow);
    drop((accept, receive, listener.submit_accept()));
    mark.check().unwrap();
}

#[test]
fn the_pond_grows_for_a_client_but_keeps_half_for_others() {
    let service = Service::with_config(SMALL_POND);
    let session = service.session();
    let before = session.pond().unwrap();
    let hoard: Vec<_> = std::iter::from_fn(|| session.alloc(1000).ok()).collect();
    let pool = session.pond().unwrap().pools.remove(0);
    assert_eq!(hoard.len(), 32);
    assert_eq!(pool.in_use, 32);
    assert_eq!(pool.total, 36);
    assert_eq!(pool.free, 4);
    assert_eq!(session.pond().unwrap().free_bytes(), 4000);
    assert_eq!(
        error_kind(service.session().alloc(1)),
        ErrorKind::NoMemory,
        "sessions of one process share a share"
    );

    // With no buffer at all, its transfers still complete.
    echo_through(
        &Socket::connect_tcp(&session, peers::serve(ANY_V4, peers::echo)).unwrap(),
        200_000,
    );
    drop(hoard);
    assert_eq!(
        service.session().alloc(30_000).unwrap().len(),
        30_000,
        "spares are taken back when needed"
    );
    session.alloc(1).unwrap();
    wait_until("an idle session's spares to go back", || {
        service.session().pond().unwrap() == before
    });
}

#[test]
fn debug_controls_inject_faults() {
    let service = Service::with_config(SMALL_POND);
    let session = service.session();
    session.alloc(1).unwrap();
    session.debug().fail_mbuf_allocation_after(1).unwrap();
    let first = session.alloc(1).unwrap();
    assert_eq!(error_kind(session.alloc(1)), ErrorKind::NoMemory);
    session.alloc(1).unwrap();
    drop(first);
    session.debug().fail_open_after(0).unwrap();
    assert_eq!(
        error_kind(Socket::bind_udp(&session, ANY_V4)),
        ErrorKind::NoMemory
    );
    Socket::bind_udp(&session, ANY_V4).unwrap();

    session.debug().limit_pond(Some(10_000)).unwrap();
    assert!(session.alloc(5000).is_ok());
    assert!(session.alloc(5001).is_err());
    session.debug().limit_pond(None).unwrap();
    assert!(session.alloc(20_000).is_ok());
}

#[test]
fn privilege_belongs_to_root_and_the_admin_group() {
    let service = Service::with_config("AdminGroup = 4242");
    let ordinary = as_user(NOBODY, &[1], || service.session());
    assert!(!ordinary.is_privileged());
    assert_eq!(
        error_kind(ordinary.debug().limit_pond(Some(1))),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        error_kind(ordinary.debug().mark()),
        ErrorKind::PermissionDenied
    );
    let low_port = Socket::bind_udp(&ordinary, "127.0.0.1:1023".parse().unwrap()).unwrap_err();
    assert!(
        low_port
            .to_string()
            .starts_with("binding a port below 1024 needs root"),
        "{low_port}"
    );
    echo_through(
        &Socket::connect_tcp(&ordinary, peers::serve(ANY_V4, peers::echo)).unwrap(),
        1000,
    );

    let many_groups: Vec<u32> = (4200..4260).collect();
    as_user(NOBODY, &many_groups, || service.session())
        .debug()
        .mark()
        .unwrap();
}

#[test]
fn a_socket_group_keeps_others_out() {
    let service = Service::with_config("SocketGroup = 4242");
    assert_eq!(
        error_kind(as_user(NOBODY, &[], || service.options().connect())),
        ErrorKind::PermissionDenied
    );
    assert!(!as_user(NOBODY, &[4242], || service.session()).is_privileged());
}

#[test]
fn protocols_are_listed_started_and_stopped() {
    let service = Service::start();
    let session = service.session();
    let names: Vec<_> = session
        .protocols()
        .unwrap()
        .into_iter()
        .map(|protocol| protocol.name)
        .collect();
    assert_eq!(
        names,
        ["tcp", "udp", "icmp", "tcp6", "udp6", "icmp6", "frame"]
    );
    assert_eq!(
        error_kind(session.find_protocol("tc*")),
        ErrorKind::NotFound
    );

    let loaded = || session.find_protocol("udp").unwrap().loaded;
    session.start_protocol(Family::Inet, Protocol::Udp).unwrap();
    assert!(loaded());
    let socket = Socket::bind_udp(&service.session(), ANY_V4).unwrap();
    assert_eq!(
        error_kind(session.stop_protocol(Family::Inet, Protocol::Udp)),
        ErrorKind::InUse
    );
    drop(socket);
    session.stop_protocol(Family::Inet, Protocol::Udp).unwrap();
    assert!(!loaded());
}

#[test]
fn preferences_limit_a_sessions_sockets() {
    let service = Service::start();
    let session = service
        .options()
        .family(Family::Inet)
        .protocol(Protocol::Udp)
        .connect()
        .unwrap();
    assert_eq!(
        ["udp", "udp6", "tcp"].map(|name| Socket::open_by_name(&session, name).is_ok()),
        [true, false, false]
    );
}

#[test]
fn clients_are_told_whether_to_busy_poll() {
    for (setting, is_off) in [("", false), ("BusyPoll = no", true)] {
        let service = Service::with_config(setting);
        let welcome = RawClient::connect(&service).call(0, &hello(VERSION));
        assert_eq!(welcome.unwrap().no_busy_poll, is_off);
    }
}
