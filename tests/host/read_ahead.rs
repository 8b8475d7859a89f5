//! Reading a TCP stream through `ReadAhead`.

use std::io::{self, Read, Write};
use std::time::Duration;

use comms::session::Interrupter;
use comms::socket::{ReadAhead, SocketOperation};
use comms::{ErrorKind, Socket};
use comms_testkit::peers::ANY_V4;
use comms_testkit::{Noise, Service, error_kind};
use socket2::SockRef;

use crate::streams::pair;

const BRIEF: Duration = Duration::from_millis(20);

fn next_byte(reader: &mut impl Read) -> io::Result<u8> {
    let mut byte = [0];
    reader.read_exact(&mut byte)?;
    Ok(byte[0])
}

#[test]
fn a_download_arrives_whole_however_few_buffers_and_slots_there_are() {
    const LEN: u64 = 3_000_001;
    let usual = Service::start();
    let tiny_pond = Service::with_config("MBufSizeAllocInfo1=1001,1,0,0");
    let one_slot = usual.options().slots(1).connect().unwrap();
    for session in [usual.session(), tiny_pond.session(), one_slot] {
        let (socket, mut peer) = pair(&session);
        std::thread::spawn(move || io::copy(&mut Noise::new(LEN).take(LEN), &mut peer));
        let mut reader = ReadAhead::new(socket).unwrap();
        assert_eq!(Noise::new(LEN).verify(&mut reader), LEN);
        assert_eq!(reader.read(&mut [0]).unwrap(), 0, "the end lasts");
        assert_eq!(session.completed(), Ok(Vec::new()));
    }
}

#[test]
fn a_time_out_an_interruption_and_a_cancel_each_fail_one_read_and_lose_nothing() {
    let service = Service::start();
    let session = service.session();
    let (socket, mut peer) = pair(&session);
    let mut reader = ReadAhead::new(&socket).unwrap();

    socket.set_read_timeout(Some(BRIEF));
    let error = next_byte(&mut reader).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    socket.set_read_timeout(None);
    peer.write_all(b"a").unwrap();
    assert_eq!(next_byte(&mut reader).unwrap(), b'a');

    let interrupter = Interrupter::new(&session).unwrap();
    interrupter.raise();
    assert_eq!(error_kind(reader.read(&mut [0])), ErrorKind::Cancel);
    interrupter.clear();
    peer.write_all(b"b").unwrap();
    assert_eq!(next_byte(&mut reader).unwrap(), b'b');

    socket.cancel(SocketOperation::Receive).unwrap();
    assert_eq!(error_kind(reader.read(&mut [0])), ErrorKind::Cancel);
    peer.write_all(b"c").unwrap();
    assert_eq!(next_byte(&mut reader).unwrap(), b'c');
}

#[test]
fn a_reset_is_never_taken_for_the_end() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    let mut reader = ReadAhead::new(socket).unwrap();
    peer.write_all(b"a").unwrap();
    assert_eq!(next_byte(&mut reader).unwrap(), b'a');
    SockRef::from(&peer)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
    drop(peer);
    for _ in 0..2 {
        let error = reader.read(&mut [0]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
    }
}

#[test]
fn dropping_it_leaves_the_socket_usable() {
    let service = Service::start();
    let (socket, mut peer) = pair(&service.session());
    let mut reader = ReadAhead::new(&socket).unwrap();
    peer.write_all(b"a").unwrap();
    assert_eq!(next_byte(&mut reader).unwrap(), b'a');
    drop(reader);
    // Requests are served in order, so the reader's receives are gone after this one.
    socket.session().ping().unwrap();
    peer.write_all(b"b").unwrap();
    assert_eq!(next_byte(&mut &socket).unwrap(), b'b');
}

#[test]
fn datagrams_are_refused() {
    let service = Service::start();
    let socket = Socket::bind_udp(&service.session(), ANY_V4).unwrap();
    assert_eq!(error_kind(ReadAhead::new(socket)), ErrorKind::NotSupported);
}
