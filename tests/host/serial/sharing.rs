//! Several holders, and several ports, at once.

use std::io::Write;
use std::process::Stdio;

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms::serial::{Buffers, Handshake, Signals};
use comms_testkit::pty::Pty;
use comms_testkit::{Process, Service, error_kind, noise, take};
use nix::sys::signal::Signal;

use super::*;

#[test]
fn with_one_of_three_readers_stopped_the_others_get_every_byte() {
    let service = Service::start();
    let pty = Pty::open();
    let data = noise(5, 10 * MIB);
    let reader = || {
        Process::piped(
            service
                .command(&["port", "cat", &pty.path])
                .stderr(Stdio::piped()),
        )
    };
    let [mut stopped, mut first, mut second] = [reader(), reader(), reader()];
    wait_for_holders(&service, &pty.path, 3);
    stopped.signal(Signal::SIGSTOP);
    std::thread::scope(|scope| {
        for output in [
            first.stdout.as_mut().unwrap(),
            second.stdout.as_mut().unwrap(),
        ] {
            scope.spawn(|| assert!(take(output, data.len()) == data));
        }
        pty.send(&data);
    });

    let holders = listed(&service.session(), &pty.path).holders;
    let missed = holders
        .iter()
        .find(|holder| holder.pid == stopped.id())
        .unwrap()
        .missed as usize;
    assert!(missed > 9 * MIB);
    assert_eq!(
        holders.iter().map(|holder| holder.missed).sum::<u64>(),
        missed as u64
    );
    stopped.signal(Signal::SIGCONT);
    let kept = data.len() - missed;
    assert!(take(stopped.stdout.as_mut().unwrap(), kept) == data[..kept]);
    let report = format!("comms: missed {missed} bytes");
    assert_eq!(
        take(stopped.stderr.as_mut().unwrap(), report.len()),
        report.as_bytes()
    );
}

#[test]
fn a_reader_that_missed_data_is_told_in_place_and_carries_on() {
    let service = Service::start();
    let (near, quick) = pair(&service);
    let slow = open(&service.session(), "LOOPBACK::1", Shared);
    slow.set_receive_buffer_len(4).unwrap();
    near.send(b"0123456789").unwrap();
    assert_eq!(read(&quick, 10), b"0123456789");
    let mut buffer = [0; 10];
    let partial = slow.read_full(&mut buffer).unwrap_err();
    assert_eq!(&buffer[..partial.len], &b"0123"[..]);
    assert_eq!(partial.error.kind(), ErrorKind::CommsOverrun);
    assert_eq!(slow.missed(), Ok(6));
    near.send(b"on").unwrap();
    assert_eq!(read(&slow, 2), b"on");
}

#[test]
fn a_holder_with_no_receive_buffer_costs_a_reader_nothing() {
    let service = Service::start();
    let pty = Pty::open();
    let data = noise(6, MIB);
    let [writer, reader] = [(); 2].map(|()| open(&service.session(), &pty.path, Shared));
    writer.set_receive_buffer_len(0).unwrap();
    assert_eq!(error_kind(writer.read_some(&mut [0])), ErrorKind::NotReady);
    std::thread::scope(|scope| {
        scope.spawn(|| pty.send(&data));
        wait_until("back-pressure", || reader.debug_state().unwrap().input_held);
        writer.reset_buffers(Buffers::all()).unwrap();
        assert!(read(&reader, MIB) == data);
    });
}

#[test]
fn each_write_goes_out_unbroken_even_in_pieces() {
    const LEN: usize = 100_000;
    let service = Service::with_config("MBufSizeAllocInfo1=512,16,8,4\nMBufPoolSize=16384,32768\n");
    let pty = Pty::open();
    let ports = [(); 4].map(|()| open(&service.session(), &pty.path, Shared));
    std::thread::scope(|scope| {
        for (mark, mut port) in (0..).zip(&ports) {
            scope.spawn(move || {
                port.send(&[mark; LEN]).unwrap();
                port.write_all(&[mark; LEN]).unwrap();
            });
        }
        let mut marks = [(); 8].map(|()| {
            let message = pty.receive(LEN);
            assert!(
                message.iter().all(|&byte| byte == message[0]),
                "two writes were mixed"
            );
            message[0]
        });
        marks.sort_unstable();
        assert_eq!(marks, [0, 0, 1, 1, 2, 2, 3, 3]);
    });
}

#[test]
fn a_write_that_is_never_continued_holds_the_others_up_only_briefly() {
    let service = Service::start();
    let pty = Pty::open();
    let [mut quitter, other] = [(); 2].map(|()| open(&service.session(), &pty.path, Shared));
    quitter.set_buffering(comms::serial::Buffering::Partial(
        std::num::NonZeroUsize::MIN,
    ));
    assert_eq!(quitter.write(b"ab").unwrap(), 1);
    assert_eq!(pty.receive(1), b"a");
    other.send(b"c").unwrap();
    assert_eq!(pty.receive(1), b"c");
}

#[test]
fn sixty_four_ports_run_at_once() {
    let service = Service::start();
    let session = service.session();
    std::thread::scope(|scope| {
        for seed in 0..64 {
            let session = &session;
            scope.spawn(move || {
                let pty = Pty::open();
                let data = noise(seed, 100_000);
                pty.echo();
                let port = open(session, &pty.path, Exclusive);
                port.send(&data).unwrap();
                assert!(read(&port, data.len()) == data);
            });
        }
    });
}

#[test]
fn a_reset_drops_unsent_bytes_unless_some_are_another_holders() {
    let service = Service::start();
    let (first, far) = pair(&service);
    let second = open(&service.session(), "LOOPBACK::0", Shared);
    configure(&first, |config| config.handshake = Handshake::OBEY_CTS);
    far.set_signals(Signals::empty(), Signals::RTS).unwrap();
    let unsent_after_a_reset = || {
        second.reset_buffers(Buffers::TRANSMIT).unwrap();
        second.debug_state().unwrap().unsent
    };
    first.send(b"1").unwrap();
    second.send(b"2").unwrap();
    first.send(b"1").unwrap();
    second.send(b"2").unwrap();
    assert_eq!(unsent_after_a_reset(), 4);
    first.send(b"1").unwrap();
    drop(first);
    wait_for_holders(&service, "LOOPBACK::0", 1);
    assert_eq!(
        unsent_after_a_reset(),
        0,
        "one who has left cannot keep the line blocked"
    );
}
