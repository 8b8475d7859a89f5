//! Reads, writes and buffers.

use std::io::{Read, Write};
use std::num::NonZeroUsize;

use comms::Access::{Exclusive, Shared};
use comms::serial::{Buffering, Buffers, Handshake, PortOperation, Signals};
use comms::{Chain, ErrorKind};
use comms_protocol::frame::RequestHeader;
use comms_protocol::serial::{OpenPort, PortData, ReadPort};
use comms_testkit::pty::Pty;
use comms_testkit::raw::{RawClient, frame};
use comms_testkit::{Service, error_kind, noise};

use super::*;

fn echo_through(service: &Service, len: usize, buffering: Buffering) {
    let pty = Pty::open();
    pty.echo();
    let port = open(&service.session(), &pty.path, Exclusive);
    let data = noise(1, len);
    port.set_buffering(buffering);
    assert_eq!(port.buffering(), buffering);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (&port).write_all(&data[..len / 2]).unwrap();
            port.send(&data[len / 2..]).unwrap();
        });
        let mut first = vec![0; len / 4];
        (&port).read_exact(&mut first).unwrap();
        assert!([first, read(&port, len - len / 4)].concat() == data);
    });
    let counters = port.debug_state().unwrap().port.counters;
    assert_eq!(counters.sent, len as u64);
    assert_eq!(counters.received, len as u64);
}

#[test]
fn bulk_data_comes_back_intact_and_all_is_released() {
    let service = Service::start();
    let session = service.session();
    let before = settled_descriptors(&service, &session);
    echo_through(&service, 4 * MIB, Buffering::Full);
    wait_until("the descriptors to be closed", || {
        service.descriptors() == before
    });
    assert_eq!(
        session
            .pond()
            .unwrap()
            .pools
            .iter()
            .map(|pool| pool.in_use)
            .sum::<u32>(),
        0
    );
}

#[test]
fn a_tiny_pond_and_partial_buffering_only_slow_it() {
    echo_through(
        &Service::with_config("MBufSizeAllocInfo1=72,8,4,2\nMBufPoolSize=1024,2048\n"),
        MIB / 2,
        Buffering::Full,
    );
    echo_through(
        &Service::start(),
        50_000,
        Buffering::Partial(NonZeroUsize::new(37).unwrap()),
    );
}

#[test]
fn every_byte_value_crosses_a_loopback_pair() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let data = [noise(2, MIB / 2), vec![0xff, 0, 0, 0xff, 0xff]].concat();
    std::thread::scope(|scope| {
        scope.spawn(|| near.send(&data).unwrap());
        assert!(read(&far, data.len()) == data);
    });
}

#[test]
fn a_read_takes_what_is_there_or_waits_for_all() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    let some = pending(&port, port.submit_read(100));
    assert_eq!(error_kind(port.read_some(&mut [0])), ErrorKind::InUse);
    pty.send(b"ab");
    assert_eq!(outcome(some).unwrap().to_vec(), b"ab");

    let all = pending(&port, port.submit_read_full(4, None));
    pty.send(b"cd");
    wait_until("the first part", || port.unread() == Ok(2));
    let all = pending(&port, all);
    pty.send(b"efg");
    assert_eq!(outcome(all).unwrap().0.to_vec(), b"cdef");
    assert_eq!(read(&port, 1), b"g");
    assert_eq!(
        error_kind(port.submit_read_full(MIB + 1, None).wait()),
        ErrorKind::TooBig
    );
}

#[test]
fn each_of_four_terminators_ends_a_read() {
    let service = Service::start();
    let (near, far) = pair(&service);
    assert_eq!(
        error_kind(try_to_configure(&far, |config| config.terminators = b"12345".to_vec())),
        ErrorKind::Argument
    );
    configure(&far, |config| config.terminators = b"\r\n;\xff".to_vec());
    near.send(b"a\rbb\n;ccc\xfftoo long").unwrap();
    far.set_buffering(Buffering::Partial(NonZeroUsize::new(2).unwrap()));
    for expected in [&b"a\r"[..], b"bb\n", b";", b"ccc\xff", b"too lo"] {
        let mut line = [0; 6];
        let len = far.read_full(&mut line).unwrap();
        assert_eq!(&line[..len], expected);
    }
}

#[test]
fn a_time_out_returns_the_partial_data_and_a_cancel_keeps_it() {
    let service = Service::start();
    let (near, far) = pair(&service);
    near.send(b"abc").unwrap();
    let waiting = pending(&far, far.submit_read_full(10, None));
    far.cancel(PortOperation::Read).unwrap();
    assert_eq!(error_kind(outcome(waiting)), ErrorKind::Cancel);
    assert_eq!(far.unread(), Ok(3));

    far.set_read_timeout(Some(BRIEF));
    let mut buffer = [0; 10];
    let partial = far.read_full(&mut buffer).unwrap_err();
    assert_eq!(partial.error.kind(), ErrorKind::TimedOut);
    assert_eq!(&buffer[..partial.len], &b"abc"[..]);
    assert_eq!(error_kind(far.read_some(&mut buffer)), ErrorKind::TimedOut);

    near.send(b"de").unwrap();
    assert_eq!(far.unread(), Ok(2));
    let (data, status) = far.submit_read_full(10, Some(BRIEF)).wait().unwrap();
    assert_eq!(data.to_vec(), b"de".to_vec());
    assert_eq!(error_kind(status), ErrorKind::TimedOut);
}

#[test]
fn a_send_that_times_out_says_how_much_went() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    let data = noise(3, MIB);
    port.set_write_timeout(Some(BRIEF));
    let partial = port.send(&data).unwrap_err();
    assert_eq!(partial.error.kind(), ErrorKind::TimedOut, "{partial}");
    assert!((1..MIB).contains(&partial.len), "{partial}");
    assert!(pty.receive(partial.len) == data[..partial.len]);
    port.set_write_timeout(None);
    port.send(b"next").unwrap();
    assert_eq!(pty.receive(4), b"next");
}

/// A pair whose first end obeys CTS, which the second holds low.
fn held_pair(service: &Service) -> (Port, Port) {
    let (near, far) = pair(service);
    configure(&near, |config| config.handshake = Handshake::OBEY_CTS);
    far.set_signals(Signals::empty(), Signals::RTS).unwrap();
    (near, far)
}

#[test]
fn an_empty_read_completes_at_once_and_an_empty_write_when_one_could_start() {
    let service = Service::start();
    let (near, far) = held_pair(&service);
    assert_eq!(near.read_some(&mut []), Ok(0));
    assert_eq!(near.read_full(&mut []), Ok(0));
    assert_eq!(far.send(&[]), Ok(()));
    let empty = pending(&near, near.submit_send(Chain::new(), None));
    far.set_signals(Signals::RTS, Signals::empty()).unwrap();
    assert_eq!(outcome(empty), Ok((0, Ok(()))));
}

#[test]
fn a_write_completes_when_buffered_or_when_drained() {
    let service = Service::start();
    let (near, far) = held_pair(&service);
    configure(&near, |config| config.drain_writes = true);
    let drained = pending(&near, near.submit_send(b"one"[..].into(), None));
    far.set_signals(Signals::RTS, Signals::empty()).unwrap();
    assert_eq!(outcome(drained), Ok((3, Ok(()))));

    configure(&near, |config| config.drain_writes = false);
    far.set_signals(Signals::empty(), Signals::RTS).unwrap();
    near.send(b"two").unwrap();
    let state = near.debug_state().unwrap();
    assert_eq!(state.unsent, 3);
    assert!(state.output_held);
    assert_eq!(state.pending_writes, 0);
    assert_eq!(far.unread(), Ok(3));
}

#[test]
fn each_cancel_ends_only_its_own_kind() {
    let service = Service::start();
    let (near, _far) = held_pair(&service);
    for (operation, expected) in [
        (PortOperation::Read, [true, false, false, false]),
        (PortOperation::Write, [false, true, false, false]),
        (PortOperation::Break, [false, false, true, false]),
        (PortOperation::Transfers, [true, true, false, false]),
        (PortOperation::All, [true; 4]),
    ] {
        // The byte stays in the transmit buffer, so the break cannot start.
        near.send(b"x").unwrap();
        let requests = (
            near.submit_read(1),
            near.submit_send(Chain::new(), None),
            near.submit_break(BRIEF),
            near.notify_data(),
        );
        near.cancel(operation).unwrap();
        assert_eq!(
            [
                requests.0.is_done(),
                requests.1.is_done(),
                requests.2.is_done(),
                requests.3.is_done()
            ],
            expected
        );
        near.cancel(PortOperation::All).unwrap();
        assert_eq!(
            [
                error_kind(requests.0.wait()),
                error_kind(requests.1.wait()),
                error_kind(requests.2.wait())
            ],
            [ErrorKind::Cancel; 3]
        );
    }
}

#[test]
fn each_buffer_can_be_reset_but_not_under_a_pending_read() {
    let service = Service::start();
    let (near, far) = held_pair(&service);
    near.send(b"unsent").unwrap();
    far.send(b"unread").unwrap();
    near.reset_buffers(Buffers::TRANSMIT).unwrap();
    assert_eq!(near.unread(), Ok(6));
    assert_eq!(near.debug_state().unwrap().unsent, 0);
    near.send(b"kept").unwrap();
    near.reset_buffers(Buffers::RECEIVE).unwrap();
    assert_eq!(near.unread(), Ok(0));
    far.set_signals(Signals::RTS, Signals::empty()).unwrap();
    assert_eq!(read(&far, 4), b"kept");

    let _reading = near.submit_read(1);
    assert_eq!(
        error_kind(near.reset_buffers(Buffers::all())),
        ErrorKind::InUse
    );
    assert_eq!(
        error_kind(far.reset_buffers(Buffers::from_bits_retain(4))),
        ErrorKind::Argument
    );
}

#[test]
fn a_lone_reader_that_falls_behind_holds_the_sender_back() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Shared);
    let data = noise(4, MIB);
    assert_eq!(port.receive_buffer_len(), Ok(256 << 10));
    assert_eq!(
        error_kind(port.set_receive_buffer_len(MIB + 1)),
        ErrorKind::TooBig
    );
    port.set_receive_buffer_len(1000).unwrap();
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| pty.send(&data));
        wait_until("back-pressure", || port.debug_state().unwrap().input_held);
        assert_eq!(port.unread(), Ok(1000));
        assert_eq!(port.receive_buffer_len(), Ok(1000));
        assert!(!sender.is_finished());
        assert!(read(&port, MIB) == data);
    });
    assert_eq!(port.missed(), Ok(0));
}

#[test]
fn a_reset_drops_what_waits_in_the_driver_too() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    port.set_receive_buffer_len(4).unwrap();
    pty.send(b"stale bytes");
    wait_until("a full buffer", || port.unread() == Ok(4));
    port.reset_buffers(Buffers::RECEIVE).unwrap();
    pty.send(b"new");
    assert_eq!(read(&port, 3), b"new");
}

#[test]
fn a_read_that_times_out_while_its_client_is_behind_leaves_its_bytes() {
    let service = Service::start();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let mut client = RawClient::open(&service);
    let [asked, bulk] = ["LOOPBACK::0", "LOOPBACK::2"].map(|name| {
        let open = OpenPort {
            name: name.into(),
            access: Shared,
            role: Default::default(),
            when_available: false,
        };
        client.call(0, &open).unwrap()
    });
    let read = |handle, timeout_us, max, fill| {
        frame(
            RequestHeader {
                handle,
                tag: handle,
                timeout_us,
                ..Default::default()
            },
            &ReadPort { max, fill },
        )
    };
    client.send(&read(asked, 500_000, 10, false));
    client.send(&read(bulk, 0, MIB as u32, true));
    // The client leaves this mebibyte untaken, which holds its other read back.
    open(far.session(), "LOOPBACK::3", Exclusive)
        .send(&vec![0; MIB])
        .unwrap();
    wait_until("the mebibyte", || {
        listed(far.session(), "LOOPBACK::2").counters.received == MIB as u64
    });
    far.send(b"late").unwrap();
    let watcher = open(far.session(), "LOOPBACK::0", Shared);
    wait_until("the read to end", || {
        watcher.debug_state().unwrap().pending_reads == 0
    });

    let replies = [(); 2].map(|()| client.next_completion());
    let first = replies
        .into_iter()
        .find(|reply| reply.tag == asked)
        .unwrap()
        .reply::<PortData>();
    let late = first.or_else(|_| {
        client.call(
            asked,
            &ReadPort {
                max: 10,
                fill: false,
            },
        )
    });
    assert_eq!(late.unwrap().data.inline, b"late");
}
