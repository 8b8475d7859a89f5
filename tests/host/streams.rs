//! TCP through the public API.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use comms::socket::{Events, RecvFlags, SendFlags, Shutdown, SocketOperation, SocketOption};
use comms::{ErrorKind, Family, Protocol, Session, Socket};
use comms_testkit::peers::{self, ANY_V4, ANY_V6};
use comms_testkit::{NOBODY, Noise, Service, as_user, error_kind, noise, wait_until};

const BRIEF: Duration = Duration::from_millis(20);

/// A socket of the service and the plain socket at its other end.
pub fn pair(session: &Session) -> (Socket, TcpStream) {
    let listener = TcpListener::bind(ANY_V4).unwrap();
    let socket = Socket::connect_tcp(session, listener.local_addr().unwrap()).unwrap();
    (socket, listener.accept().unwrap().0)
}

/// Sends `len` bytes to an echo server while reading them back.
pub fn echo_through(socket: &Socket, len: u64) {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut source = std::io::BufReader::with_capacity(200_000, Noise::new(len).take(len));
            std::io::copy(&mut source, &mut &*socket).unwrap();
            socket.shutdown(Shutdown::StopOutput).unwrap();
        });
        assert_eq!(Noise::new(len).verify(socket), len);
    });
}

/// Writes until the peer's window and the kernel's buffer are full, and returns how much that
/// took.
fn fill(socket: &Socket) -> usize {
    socket.set_option(SocketOption::SendBuffer, 4096).unwrap();
    socket.set_option(SocketOption::NonBlocking, 1).unwrap();
    let mut total = 0;
    while let Ok(count) = socket.send(&[7; 60_000]) {
        total += count;
    }
    socket.set_option(SocketOption::NonBlocking, 0).unwrap();
    total
}

#[test]
fn bytes_come_back_over_both_families() {
    let service = Service::start();
    for any in [ANY_V4, ANY_V6] {
        let server = peers::serve(any, peers::echo);
        let socket = Socket::connect_tcp(&service.session(), server).unwrap();
        assert_eq!(socket.peer_addr(), Ok(server));
        assert_eq!(socket.local_addr().unwrap().ip(), any.ip());
        echo_through(&socket, 20_000_001);
        let info = socket.info().unwrap();
        assert_eq!(info.sent, 20_000_001);
        assert_eq!(info.received, 20_000_001);
    }
}

#[test]
fn bulk_transfers_complete_with_tiny_awkward_pools() {
    let server = peers::serve(ANY_V4, peers::echo);
    for (config, len) in [
        ("[Global]", 4_000_000),
        (
            "MBufPoolSize=524288,524288\nMBufSizeAllocInfo1=128,128,64,48\n\
             MBufSizeAllocInfo2=1600,64,16,12",
            4_000_000,
        ),
        (
            "MBufPoolSize=0,900\nMBufSizeAllocInfo1=7,3,1,9\nMBufSizeAllocInfo2=33,0,2,1",
            300_000,
        ),
        ("MBufSizeAllocInfo1=101,1,0,0", 100_000),
    ] {
        let service = Service::with_config(config);
        echo_through(
            &Socket::connect_tcp(&service.session(), server).unwrap(),
            len,
        );
    }
}

#[test]
fn a_listener_accepts_and_chains_pass_through_without_a_copy() {
    let service = Service::start();
    let session = service.session();
    let listener = Socket::listen_tcp(&session, ANY_V6).unwrap();
    let accept = listener.submit_accept();
    let mut peer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (socket, from) = accept.wait().unwrap();
    assert_eq!(from, peer.local_addr().unwrap());

    peer.write_all(b"body").unwrap();
    let mut chain = socket.recv_chain(4, RecvFlags::EXACT).unwrap().data;
    chain.prepend(b"head ").unwrap();
    chain.append(
        service
            .session()
            .chain_from(b" of another session")
            .unwrap(),
    );
    assert_eq!(socket.send_chain(chain, None, SendFlags::empty()), Ok(28));
    drop(socket);
    assert_eq!(
        std::io::read_to_string(peer).unwrap(),
        "head body of another session"
    );
}

#[test]
fn calls_in_the_wrong_state_say_so() {
    let service = Service::start();
    let socket = Socket::open(&service.session(), Family::Inet, Protocol::Tcp).unwrap();
    assert_eq!(error_kind(socket.send(b"x")), ErrorKind::NotReady);
    assert_eq!(error_kind(socket.recv(&mut [0])), ErrorKind::NotReady);
    assert_eq!(error_kind(socket.accept()), ErrorKind::NotReady);
    assert_eq!(
        error_kind(socket.connect("[::1]:9".parse().unwrap())),
        ErrorKind::Argument
    );

    // Bound but not listening, so the port is ours and refuses.
    let closed = Socket::open(socket.session(), Family::Inet, Protocol::Tcp).unwrap();
    closed.bind(ANY_V4).unwrap();
    let address = closed.local_addr().unwrap();
    let refused = socket.connect(address).unwrap_err();
    assert_eq!(
        refused.to_string(),
        format!("cannot connect to {address}: Connection refused")
    );
    assert_eq!(
        socket.option(SocketOption::LastError),
        Ok(ErrorKind::CouldNotConnect as i64)
    );
    assert_eq!(
        error_kind(Socket::listen_tcp(socket.session(), address)),
        ErrorKind::InUse
    );

    closed.listen(1).unwrap();
    socket.connect(address).unwrap();
    assert_eq!(
        error_kind(socket.connect(address)),
        ErrorKind::AlreadyExists
    );
}

#[test]
fn data_can_be_queued_behind_a_connect() {
    let service = Service::start();
    let socket = Socket::open_by_name(&service.session(), "TCP6").unwrap();
    let connect = socket.submit_connect(peers::serve(ANY_V4, peers::echo));
    let send = socket.submit_send(b"early"[..].into(), None, SendFlags::empty());
    assert_eq!(
        socket
            .recv_chain(5, RecvFlags::EXACT)
            .unwrap()
            .data
            .to_vec(),
        b"early"
    );
    assert_eq!(connect.wait(), Ok(()));
    assert_eq!(send.wait(), Ok(5));
}

#[test]
fn peeking_and_interrupted_exact_receives_lose_nothing() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    let mut buffer = [0; 16];
    peer.write_all(b"abc").unwrap();
    assert_eq!(socket.peek(&mut buffer), Ok(3));
    assert_eq!(socket.option(SocketOption::BytesPending), Ok(3));

    assert_eq!(
        error_kind(socket.submit_recv(9, RecvFlags::EXACT).wait_timeout(BRIEF)),
        ErrorKind::TimedOut
    );
    assert_eq!(socket.option(SocketOption::BytesPending), Ok(3));
    peer.write_all(b"de").unwrap();
    drop(peer);
    assert_eq!(
        error_kind(socket.recv_chain(9, RecvFlags::EXACT)),
        ErrorKind::Eof
    );
    assert_eq!(socket.recv(&mut buffer), Ok(5));
    assert_eq!(&buffer[..5], &b"abcde"[..]);
    assert_eq!(error_kind(socket.recv(&mut buffer)), ErrorKind::Eof);
}

#[test]
fn a_full_stream_takes_part_and_signals_when_it_can_take_more() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    socket.set_option(SocketOption::SendBuffer, 4096).unwrap();
    let chain = socket.session().alloc(2 << 20).unwrap();
    let first = socket.send_chain(chain, None, SendFlags::PARTIAL).unwrap();
    assert!((1..2 << 20).contains(&first));

    socket.set_write_timeout(Some(BRIEF));
    let second = socket.send(&vec![0; 4 << 20]).unwrap_or(0);
    assert!(second < 4 << 20);
    let writable = socket.submit_select(Events::WRITE);
    peer.read_exact(&mut vec![0; first + second]).unwrap();
    assert_eq!(writable.wait(), Ok(Events::WRITE));
    drop(socket);
    assert_eq!(peer.read(&mut [0]).unwrap(), 0, "the counts were exact");
}

#[test]
fn a_non_blocking_socket_says_would_block() {
    let service = Service::start();
    let (socket, _peer) = pair(&service.session());
    socket.set_option(SocketOption::NonBlocking, 1).unwrap();
    assert_eq!(
        (&socket).read(&mut [0]).unwrap_err().kind(),
        std::io::ErrorKind::WouldBlock
    );
    let refusal = std::iter::repeat_with(|| socket.send(&[0; 100_000]))
        .find_map(Result::err)
        .unwrap();
    assert_eq!(refusal.kind(), ErrorKind::WouldBlock);
}

#[test]
fn each_shutdown_mode_ends_its_directions() {
    let service = Service::start();
    let session = service.session();

    let (socket, mut peer) = pair(&session);
    let queued = fill(&socket) + (&socket).write(&[7; 100_000]).unwrap();
    let shutdown = socket.submit_shutdown(Shutdown::StopOutput);
    assert_eq!(error_kind(socket.send(b"late")), ErrorKind::Disconnected);
    assert_eq!(peer.read_to_end(&mut Vec::new()).unwrap(), queued);
    assert_eq!(shutdown.wait(), Ok(()));
    peer.write_all(b"x").unwrap();
    assert_eq!(socket.recv(&mut [0; 4]), Ok(1));

    for (mode, can_send) in [(Shutdown::StopInput, true), (Shutdown::Normal, false)] {
        let (socket, mut peer) = pair(&session);
        let receive = socket.submit_recv(1, RecvFlags::empty());
        socket.shutdown(mode).unwrap();
        assert_eq!(error_kind(receive.wait()), ErrorKind::Eof);
        assert_eq!(socket.send(b"x").is_ok(), can_send);
        assert_eq!(peer.read(&mut [0]).unwrap(), usize::from(can_send));
    }

    let (socket, mut peer) = pair(&session);
    let receive = socket.submit_recv(1, RecvFlags::empty());
    socket.shutdown(Shutdown::Immediate).unwrap();
    assert_eq!(error_kind(receive.wait()), ErrorKind::Cancel);
    assert_eq!(error_kind(socket.send(b"x")), ErrorKind::Disconnected);
    assert_eq!(
        peer.read(&mut [0]).unwrap_err().kind(),
        std::io::ErrorKind::ConnectionReset
    );
}

#[test]
fn a_reset_reaches_both_directions() {
    let service = Service::start();
    let (socket, peer) = pair(&service.session());
    socket2::SockRef::from(&peer)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
    drop(peer);
    socket.select(Events::EXCEPT).unwrap();
    (&socket)
        .write_all(b"queued, so it cannot fail yet")
        .unwrap();
    assert_eq!(error_kind((&socket).flush()), ErrorKind::Disconnected);
    assert_eq!(error_kind(socket.recv(&mut [0])), ErrorKind::Disconnected);
}

#[test]
fn urgent_data_is_signalled_and_marked() {
    let service = Service::start();
    let session = service.session();
    let listener = Socket::listen_tcp(&session, ANY_V4).unwrap();
    let sender = Socket::connect_tcp(&session, listener.local_addr().unwrap()).unwrap();
    let (receiver, _) = listener.accept().unwrap();
    assert_eq!(
        error_kind(receiver.recv_chain(1, RecvFlags::URGENT)),
        ErrorKind::NotFound
    );
    sender
        .send_chain(b"ab!"[..].into(), None, SendFlags::URGENT)
        .unwrap();
    sender.send(b"cd").unwrap();
    assert_eq!(receiver.select(Events::EXCEPT), Ok(Events::EXCEPT));
    assert_eq!(
        receiver
            .recv_chain(1, RecvFlags::URGENT)
            .unwrap()
            .data
            .to_vec(),
        b"!"
    );
    assert_eq!(receiver.recv(&mut [0; 9]), Ok(2));
    assert_eq!(receiver.option(SocketOption::AtUrgentMark), Ok(1));
    assert_eq!(
        receiver
            .recv_chain(9, RecvFlags::empty())
            .unwrap()
            .data
            .to_vec(),
        b"cd"
    );
}

#[test]
fn options_reach_the_kernel_or_are_refused() {
    let service = Service::start();
    let (socket, _peer) = pair(&service.session());
    for (option, value) in [
        (SocketOption::NoDelay, 1),
        (SocketOption::KeepAliveIdle, 77),
        (SocketOption::HopLimit, 9),
    ] {
        socket.set_option(option, value).unwrap();
        assert_eq!(socket.option(option), Ok(value));
    }
    assert_eq!(
        error_kind(socket.set_option(SocketOption::Broadcast, 1)),
        ErrorKind::NoProtocolOpt
    );
    assert_eq!(
        error_kind(socket.set_option(SocketOption::BytesPending, 1)),
        ErrorKind::NotSupported
    );
    assert_eq!(
        error_kind(socket.set_option(SocketOption::HopLimit, 1 << 40)),
        ErrorKind::Argument
    );
    assert_eq!(
        socket.option(SocketOption::SelectPoll),
        Ok(Events::WRITE.bits().into())
    );
    assert_eq!(TcpStream::from(socket.into_fd().unwrap()).ttl().unwrap(), 9);
}

#[test]
fn cancelling_picks_the_operation_and_frees_a_blocked_thread() {
    let service = Service::start();
    let session = service.session();
    let (socket, mut peer) = pair(&session);
    let select = socket.submit_select(Events::READ);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| socket.recv(&mut [0]));
        wait_until("the receive to wait", || {
            session.debug().resources().unwrap().waiting == 2
        });
        socket.cancel(SocketOperation::Receive).unwrap();
        assert_eq!(error_kind(reader.join().unwrap()), ErrorKind::Cancel);
    });
    assert!(!select.is_done());
    peer.write_all(b"x").unwrap();
    assert_eq!(select.wait(), Ok(Events::READ));

    let receive = socket.submit_recv(2, RecvFlags::EXACT);
    drop(socket);
    assert_eq!(error_kind(receive.wait()), ErrorKind::Cancel);
}

#[test]
fn a_socket_moves_only_to_the_user_it_was_offered_to() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    let take_as =
        |uid, name: &str| as_user(uid, &[], || Socket::take_over(&service.session(), name));
    assert_eq!(
        error_kind(take_as(NOBODY, &socket.info().unwrap().name)),
        ErrorKind::PermissionDenied
    );
    let name = socket.offer_to(NOBODY).unwrap();
    assert_eq!(
        error_kind(take_as(NOBODY - 1, &name)),
        ErrorKind::PermissionDenied
    );
    assert_eq!(error_kind(take_as(NOBODY, "tcp-999")), ErrorKind::NotFound);

    let receive = socket.submit_recv(1, RecvFlags::empty());
    socket.session().ping().unwrap();
    let taken = take_as(NOBODY, &name).unwrap();
    assert_eq!(error_kind(receive.wait()), ErrorKind::Cancel);
    assert_eq!(error_kind(socket.send(b"x")), ErrorKind::BadHandle);
    drop(socket);
    peer.write_all(b"still here").unwrap();
    assert_eq!(
        taken
            .recv_chain(10, RecvFlags::EXACT)
            .unwrap()
            .data
            .to_vec(),
        b"still here"
    );
}

#[test]
fn a_plain_descriptor_outlives_the_service() {
    let service = Service::start();
    let (mut socket, mut peer) = pair(&service.session());
    socket.write_all(b"through comms, ").unwrap();
    let mut plain = TcpStream::from(socket.into_fd().unwrap());
    drop(service);
    plain.write_all(b"then direct").unwrap();
    drop(plain);
    assert_eq!(
        std::io::read_to_string(&mut peer).unwrap(),
        "through comms, then direct"
    );
}

#[test]
fn dropping_a_socket_delivers_its_queued_writes() {
    let service = Service::start();
    let (mut socket, mut peer) = pair(&service.session());
    let reader = std::thread::spawn(move || {
        let mut received = Vec::new();
        peer.read_to_end(&mut received).map(|_| received).unwrap()
    });
    let data = noise(1, 6_000_000);
    socket.write_all(&data).unwrap();
    drop(socket);
    assert!(reader.join().unwrap() == data);
}
