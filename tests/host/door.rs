//! The Unix socket takes no descriptors from clients, and is not held up by discarding one.

use std::fs;
use std::io::{self, IoSlice, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::time::Duration;

use comms_protocol::frame::RequestHeader;
use comms_protocol::session::Ping;
use comms_testkit::peers::ANY_V4;
use comms_testkit::raw::{RawClient, frame};
use comms_testkit::{Service, wait_until};
use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use socket2::SockRef;

/// A socket whose last close waits an hour, since its peer reads nothing.
fn lingering_socket(listener: &TcpListener) -> TcpStream {
    let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    socket.set_nonblocking(true).unwrap();
    loop {
        if let Err(cause) = socket.write(&[0; 1 << 16]) {
            assert_eq!(cause.kind(), io::ErrorKind::WouldBlock);
            break;
        }
    }
    SockRef::from(&socket)
        .set_linger(Some(Duration::from_secs(3600)))
        .unwrap();
    socket
}

#[test]
fn a_client_that_sends_a_lingering_socket_loses_its_session_and_holds_nobody_up() {
    let mut service = Service::start();
    let listener = TcpListener::bind(ANY_V4).unwrap();
    let bystander = service.session();
    let ping = frame(RequestHeader::default(), &Ping {});
    bystander.ping().unwrap();
    let descriptors = service.settled_descriptors();
    // With a request, out of band, and behind a frame that ends the session before it is reached.
    for (before, flags) in [
        (&[][..], MsgFlags::empty()),
        (&[], MsgFlags::MSG_OOB),
        (&[0xff; 20_000], MsgFlags::empty()),
    ] {
        let client = RawClient::open(&service);
        // The device refuses descriptors itself, which the module's tests check.
        let Some(mut stream) = client.stream() else {
            return;
        };
        // The service is stopped meanwhile, so that its copy is sure to be the last.
        service.signal(Signal::SIGSTOP);
        let status = format!("/proc/{}/status", service.pid());
        wait_until("the service to stop", || {
            fs::read_to_string(&status).unwrap().contains("(stopped)")
        });
        stream.write_all(before).unwrap();
        let socket = lingering_socket(&listener);
        let bytes = [IoSlice::new(if flags.is_empty() { &ping } else { &[0] })];
        let sent = sendmsg::<()>(
            stream.as_raw_fd(),
            &bytes,
            &[ControlMessage::ScmRights(&[socket.as_raw_fd()])],
            flags,
            None,
        );
        // A kernel may be built without out-of-band data on Unix sockets.
        assert!(sent.is_ok() || !flags.is_empty(), "{sent:?}");
        SockRef::from(&socket)
            .set_linger(sent.ok().map(|_| Duration::from_secs(3600)))
            .unwrap();
        drop(socket);
        service.signal(Signal::SIGCONT);
        if sent.is_ok() {
            client.await_end();
        }
        bystander.ping().unwrap();
    }
    service.await_log("it sent descriptors");
    wait_until("the descriptors to return", || {
        service.settled_descriptors() == descriptors
    });
}
