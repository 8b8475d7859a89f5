//! Ports served over TCP.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Command;

use comms::Access::Exclusive;
use comms::serial::{ServeProtocol, Signals};
use comms::{ErrorKind, Socket};
use comms_testkit::peers::ANY_V4;
use comms_testkit::pty::Pty;
use comms_testkit::{Process, Service, error_kind, noise, run, source_path, take};

use super::front_end::{FrontEnd, XOFF, XON, client};
use super::*;

fn serve(service: &Service, port: &str, flags: &[&str]) -> (FrontEnd, SocketAddr) {
    FrontEnd::serve(service, 0, port, flags)
}

#[test]
fn several_raw_clients_each_get_every_byte() {
    let service = Service::start();
    let device = Pty::open();
    let data = noise(11, 2 * MIB);
    let (server, address) = serve(&service, &device.path, &["--max-clients", "3"]);
    assert!(
        TcpStream::connect(("127.0.0.2", address.port())).is_err(),
        "it listens on the given address alone"
    );
    let clients = [(); 3].map(|()| client(address, &device));
    assert_eq!(
        TcpStream::connect(address).unwrap().read(&mut [0]).unwrap(),
        0,
        "the fourth is turned away"
    );
    device.echo();
    std::thread::scope(|scope| {
        for client in &clients {
            scope.spawn(|| assert!(take(&*client, data.len()) == data));
        }
        (&clients[0]).write_all(&data).unwrap();
    });
    drop(server);
    assert_eq!((&clients[1]).read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_client_that_has_finished_sending_gets_its_answer_and_is_let_go() {
    let service = Service::start();
    let device = Pty::open();
    let (_server, address) = serve(&service, &device.path, &[]);
    let mut client = client(address, &device);
    let mut answer = Vec::new();
    client.shutdown(Shutdown::Write).unwrap();
    device.send(b"OK");
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    client.read_to_end(&mut answer).unwrap();
    assert_eq!(answer, b"OK");
    wait_for_holders(&service, &device.path, 1);
}

#[test]
fn a_client_stays_connected_through_an_unplug() {
    let service = Service::start();
    let link = service.dir().join("meter");
    let name = link.to_str().unwrap();
    let device = Pty::at(&link);
    let (_server, address) = serve(&service, name, &[]);
    let stream = client(address, &device);
    let session = service.session();
    device.unplug(&link);
    wait_until("the unplug", || !listed(&session, name).present);
    let device = Pty::at(&link);
    device.send(b"back");
    assert_eq!(take(&stream, 4), b"back");
    client(address, &device);
}

#[test]
fn serving_needs_a_free_address_and_a_connected_socket() {
    let service = Service::start();
    let session = service.session();
    let port = open(&session, "LOOPBACK::0", Exclusive);
    let listener = Socket::listen_tcp(&session, ANY_V4).unwrap();
    let address = listener.local_addr().unwrap();
    let (code, _, errors) =
        run(&mut service.command(&["port", "serve", "LOOPBACK::1", &address.to_string()]));
    assert_eq!(code, 1, "{errors}");
    assert!(
        errors.contains(&format!("cannot bind {address}")),
        "{errors}"
    );

    let stranger = Socket::connect_tcp(&service.session(), address).unwrap();
    assert_eq!(
        error_kind(outcome(port.submit_serve(stranger, ServeProtocol::Raw))),
        ErrorKind::Argument
    );
    let serving = pending(
        &port,
        port.submit_serve(
            Socket::connect_tcp(&session, address).unwrap(),
            ServeProtocol::Raw,
        ),
    );
    assert_eq!(error_kind(port.read_some(&mut [0])), ErrorKind::InUse);
    serving.cancel();
    assert_eq!(error_kind(outcome(serving)), ErrorKind::Cancel);
    assert_eq!(
        error_kind(outcome(port.submit_serve(listener, ServeProtocol::Raw))),
        ErrorKind::Argument
    );
}

/// pyserial's client, doing one Python statement at a time.
struct PySerial(Process);

impl PySerial {
    fn connect(address: SocketAddr) -> Self {
        let script = source_path("tests/host/serial/rfc2217_client.py");
        let mut client = Self(Process::piped(
            Command::new("/usr/bin/python3")
                .arg(script)
                .arg(format!("rfc2217://{address}")),
        ));
        client.does("assert port.is_open");
        client
    }

    #[track_caller]
    fn does(&mut self, statement: &str) {
        writeln!(self.0.stdin.as_mut().unwrap(), "{statement}").unwrap();
        assert_eq!(take(self.0.stdout.as_mut().unwrap(), 3), b"ok\n");
    }
}

#[test]
fn pyserial_sets_the_line_sees_its_signals_and_moves_every_byte_value() {
    let service = Service::start();
    let all_bytes = (0..=255).collect::<Vec<u8>>();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let (_server, address) = serve(&service, "LOOPBACK::0", &["--rfc2217"]);
    let mut client = PySerial::connect(address);
    client.does("port.baudrate = 65535; port.stopbits = 2; port.rtscts = True");
    assert_eq!(
        listed(far.session(), "LOOPBACK::0")
            .config
            .unwrap()
            .to_string(),
        "65535 8N2 rtscts"
    );
    for (value, high) in [("False", false), ("True", true)] {
        client.does(&format!("port.dtr = {value}"));
        assert_eq!(far.signals().unwrap().contains(Signals::DSR), high);
    }

    client.does("port.write(bytes(range(256))); assert port.cd and port.cts");
    assert_eq!(read(&far, 256), all_bytes);
    far.set_signals(Signals::empty(), Signals::DTR).unwrap();
    far.send(&all_bytes).unwrap();
    client.does("assert port.read(256) == bytes(range(256)) and port.cts and not port.cd");

    let heard = pending(&far, far.notify_break());
    client.does("port.send_break(0.01)");
    outcome(heard).unwrap();
}

#[test]
fn pyserial_can_use_a_device_with_no_lines_and_hears_of_a_refused_setting() {
    let service = Service::start();
    let device = Pty::open();
    device.echo();
    let (_server, address) = serve(&service, &device.path, &["--rfc2217"]);
    let mut client = PySerial::connect(address);
    client.does("port.baudrate = 250000; port.dtr = False; port.write(b'\\xff' * 50000)");
    client.does("assert port.read(50000) == b'\\xff' * 50000");
    assert_eq!(baud_of(&device), 250_000);
    client.does("with refused(): port.bytesize = 7");
}

#[test]
fn what_a_client_sent_before_it_left_reaches_a_port_that_keeps_talking() {
    let service = Service::start();
    let data = noise(12, 30_000);
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    far.set_signals(Signals::empty(), Signals::RTS).unwrap();
    let (_server, address) = serve(&service, "LOOPBACK::0", &["--handshake", "rtscts"]);
    TcpStream::connect(address)
        .unwrap()
        .write_all(&data)
        .unwrap();
    let near = || listed(far.session(), "LOOPBACK::0");
    wait_until("the client to be served", || near().counters.sent > 0);
    // The first byte draws a reset from the closed connection, and sending the next ones fails.
    for count in 1..=3 {
        far.send(b"$").unwrap();
        wait_until("the byte to be passed on", || {
            near().counters.received == count
        });
    }
    far.set_signals(Signals::RTS, Signals::empty()).unwrap();
    assert!(read(&far, data.len()) == data);
    wait_for_holders(&service, "LOOPBACK::0", 1);
}

#[test]
fn a_client_that_has_suspended_the_flow_gets_neither_data_nor_notifications() {
    let command = |body: &[u8]| [&[255, 250, 44], body, &[255, 240]].concat();
    let service = Service::start();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let (_server, address) = serve(&service, "LOOPBACK::0", &["--rfc2217"]);
    let mut client = TcpStream::connect(address).unwrap();
    // WILL COM-PORT-OPTION, SUSPEND and a byte; then come five offers and the state of the lines.
    client
        .write_all(&[&[255, 251, 44][..], &command(&[8]), b"."].concat())
        .unwrap();
    assert!(take(&client, 22).ends_with(&command(&[107, 0xb0])));
    assert_eq!(read(&far, 1), b".");

    far.set_signals(Signals::empty(), Signals::RTS).unwrap();
    far.send(b"x").unwrap();
    client
        .write_all(&[command(&[2, 0]), command(&[9])].concat())
        .unwrap();
    let expected = [command(&[102, 8]), command(&[107, 0xa1]), b"x".to_vec()].concat();
    assert_eq!(take(&client, expected.len()), expected);
}

#[test]
fn a_clients_settings_and_lines_last_only_while_it_is_there() {
    let service = Service::start();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let flags = ["--rfc2217", "--baud", "115200", "--handshake", "xonxoff"];
    let (_server, address) = serve(&service, "LOOPBACK::0", &flags);
    let settings = || {
        listed(far.session(), "LOOPBACK::0")
            .config
            .unwrap()
            .to_string()
    };
    let mut first = PySerial::connect(address);
    first.does("port.baudrate = 460800; port.dtr = False; port.baudrate = 9600");
    let mut second = PySerial::connect(address);
    second.does("with refused(): port.baudrate = 300");
    assert_eq!(settings(), "9600 8N1");
    drop(second);
    drop(first);
    wait_until("the administrator's settings", || {
        settings() == "115200 8N1 xonxoff"
    });
    wait_until("DTR to rise", || {
        far.signals().unwrap().contains(Signals::DSR)
    });
}

#[test]
fn a_purge_overtakes_the_output_that_flow_control_holds_back() {
    let service = Service::start();
    let device = Pty::open();
    let (_server, address) = serve(&service, &device.path, &["--rfc2217"]);
    let mut client = PySerial::connect(address);
    client.does("port.xonxoff = True");
    device.send(&[XOFF, b'!']);
    client.does("assert port.read(1) == b'!'; port.write(b'stale' * 20000)");
    client.does("port.reset_output_buffer(); port.write(b'new')");
    device.send(&[XON]);
    assert_eq!(device.receive(3), b"new");
}

#[test]
fn telnets_break_goes_out_between_the_bytes_around_it() {
    let service = Service::start();
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let (_server, address) = serve(&service, "LOOPBACK::0", &["--rfc2217"]);
    let heard = pending(&far, far.notify_break());
    let mut client = TcpStream::connect(address).unwrap();
    client.write_all(b"a\xff\xf3b").unwrap();
    outcome(heard).unwrap();
    assert_eq!(read(&far, 2), b"ab");
    assert_eq!(far.debug_state().unwrap().port.counters.breaks, 1);
}
