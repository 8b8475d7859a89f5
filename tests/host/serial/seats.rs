//! Who gets a seat at a served port, and who loses it.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::Instant;

use comms::ErrorKind;
use comms::serial::Offer;
use comms_testkit::peers::ANY_V4;
use comms_testkit::{NOBODY, Process, as_user, error_kind, run, succeed, take};
use nix::sys::signal::Signal;
use socket2::{Domain, Socket, Type};

use super::front_end::*;
use super::*;

fn connect_from(source: [u8; 4], address: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((source, 0)).into()).unwrap();
    socket.connect(&address.into()).unwrap();
    socket.into()
}

#[test]
fn only_allowed_addresses_get_in() {
    let service = Service::start();
    let device = Pty::open();
    let flags = ["--allow", "::1,127.0.1.0/24", "--allow", "127.0.0.9"];
    let (server, address) = FrontEnd::serve(&service, 0, &device.path, &flags);
    let mut stranger = connect_from([127, 0, 0, 2], address);
    let _ = stranger.write_all(b"reboot");
    assert_hung_up(&stranger);
    server.await_message("turned 127.0.0.2 away: it is not on the allow-list");
    for source in [[127, 0, 1, 7], [127, 0, 0, 9]] {
        reaches(connect_from(source, address), &device);
    }
}

#[test]
fn the_oldest_client_can_make_way() {
    let service = Service::start();
    let device = Pty::open();
    let (_server, address) = FrontEnd::serve(
        &service,
        0,
        &device.path,
        &["--max-clients", "2", "--evict-oldest"],
    );
    let [oldest, second, _newest] = [(); 3].map(|()| client(address, &device));
    assert_hung_up(&oldest);
    reaches(&second, &device);
}

#[test]
fn an_idle_client_is_dropped() {
    let service = Service::start();
    let (_server, address) =
        FrontEnd::serve(&service, 0, "LOOPBACK::0", &["--idle-timeout", "0.2"]);
    let start = Instant::now();
    assert_hung_up(&TcpStream::connect(address).unwrap());
    assert!(start.elapsed() >= Duration::from_millis(200));
    service.await_log("it was idle for 200ms");
}

#[test]
fn gathered_bytes_come_in_one_piece() {
    let service = Service::start();
    let device = Pty::open();
    let session = service.session();
    let (_server, address) = FrontEnd::serve(&service, 0, &device.path, &["--gather", "1000"]);
    let mut stream = client(address, &device);
    let start = Instant::now();
    for (count, byte) in (1..).zip(b"abc") {
        device.send(&[*byte]);
        wait_until("the byte", || {
            listed(&session, &device.path).counters.received == count
        });
    }
    let was_in_time = start.elapsed() < Duration::from_secs(1);
    let count = stream.read(&mut [0; 8]).unwrap();
    assert!(start.elapsed() >= Duration::from_secs(1));
    assert!(count == 3 || !was_in_time, "{count} bytes came first");
}

#[test]
fn a_client_is_listed_logged_and_can_be_dropped_by_those_with_the_right() {
    let service = Service::start();
    let device = Pty::open();
    let (_server, address) = FrontEnd::serve(&service, 0, &device.path, &[]);
    let [first, second] = [(); 2].map(|()| client(address, &device));
    let peer = first.local_addr().unwrap().to_string();
    assert!(succeed(&mut service.command(&["port", "list"])).contains(&peer));
    assert!(
        service
            .json(&["port", "list"])
            .to_string()
            .contains(&format!(r#""peer":"{peer}""#))
    );
    service.await_log(&format!("{peer} has connected"));

    let stranger = as_user(NOBODY, &[], || service.session());
    assert_eq!(
        error_kind(stranger.drop_port_client(&device.path, &peer)),
        ErrorKind::PermissionDenied
    );
    let drop_client =
        |peer: &str| run(&mut service.command(&["port", "drop", &device.path, peer])).0;
    assert_eq!(drop_client(&peer), 0);
    assert_hung_up(&first);
    reaches(&second, &device);
    assert_eq!(drop_client(&peer), 1);
    assert_eq!(drop_client("127.0.0.1"), 0);
    assert_hung_up(&second);
}

#[test]
fn a_unix_socket_is_private_and_is_replaced_only_when_dead() {
    let service = Service::start();
    let device = Pty::open();
    let path = path_in(&service, "port.sock");
    let serve = || {
        let mut server = FrontEnd::start(
            &service,
            0,
            &["serve", &device.path, &path, "--group", "4020"],
        );
        assert_eq!(server.place(), path);
        server
    };
    let killed = serve();
    let file = fs::metadata(&path).unwrap();
    assert_eq!([file.mode() & 0o777, file.gid()], [0o660, 4020]);
    assert_eq!(
        run(&mut service.command(&["port", "serve", "LOOPBACK::0", &path])).0,
        1
    );
    drop(killed);
    wait_until("the socket to die", || UnixStream::connect(&path).is_err());
    let mut server = serve();
    reaches(UnixStream::connect(&path).unwrap(), &device);
    server.process.signal(Signal::SIGTERM);
    assert!(server.process.finish().success());
    assert!(!fs::exists(&path).unwrap());
}

#[test]
fn an_offer_lends_an_ordinary_user_nothing() {
    let service = Service::start();
    let device = Pty::open();
    let session = as_user(NOBODY, &[], || service.session());
    let socket = path_in(&service, "port.sock");
    for (port, listen) in [
        ("LOOPBACK::0", "127.0.0.1:23"),
        ("LOOPBACK::0", &socket),
        (&device.path, "127.0.0.1:0"),
    ] {
        assert_eq!(
            error_kind(Offer::serve(&session, port, &[("Listen", listen)])),
            ErrorKind::PermissionDenied,
            "{port} {listen}"
        );
    }
    assert!(!Offer::can_hand_over(&session));
    assert!(Offer::can_hand_over(&service.session()));
    let handover = fs::metadata(service.socket().with_extension("handover")).unwrap();
    assert_eq!(handover.mode() & 0o777, 0o600);

    // Waiting for a device is no way to get one, or to keep others from it.
    let name = path_in(&service, "later");
    let waiting = Offer::serve(&session, &name, &[("listen", "127.0.0.1:0")]).unwrap();
    let _private = Pty::at(name.as_ref());
    let _root = open(&service.session(), &name, Access::Exclusive);
    let failure = wait_for("the offer to end", || {
        outcome(waiting.submit_next_notice()).err()
    });
    assert_eq!(failure.kind(), ErrorKind::PermissionDenied);
}

#[test]
fn wrong_options_are_refused_with_their_cause() {
    let service = Service::start();
    let device = Pty::open();
    for (flags, code, cause) in [
        (["--allow", "10.0.0.0/33"], 2, "such as 10.0.0.0/8"),
        (["--gather", "1001"], 2, "0 to 1000 milliseconds"),
        (["--idle-timeout", "soon"], 2, "a number of seconds"),
        (["--rs485", "sideways"], 2, "before=MS"),
        (["--group", "0"], 1, "only a Unix socket"),
        (["--rs485", "on"], 1, "has no RS-485 mode"),
        (["--idle-dtr", "off"], 1, "has no modem lines"),
        (["--format", "7E1"], 1, "does not take 7 data bits"),
    ] {
        let (status, _, errors) = run(service
            .command(&["port", "serve", &device.path, "127.0.0.1:0"])
            .args(flags));
        assert_eq!(status, code, "{errors}");
        assert!(errors.contains(cause), "{errors}");
    }
}

#[test]
fn clients_are_accepted_while_the_device_is_away_and_their_bytes_are_dropped() {
    for user in USERS {
        let service = Service::start();
        let session = service.session();
        let name = path_in(&service, "meter");
        let (server, address) = FrontEnd::serve(&service, user, &name, &[]);
        let send_in_vain = || {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.write_all(b"open the valve").unwrap();
            let peer = stream.local_addr().unwrap().to_string();
            wait_until("a seat", || {
                listed(&session, &name)
                    .holders
                    .iter()
                    .any(|holder| holder.peer == peer)
            });
            stream
        };
        let early = send_in_vain();
        let device = plug_in(&name);
        server.await_message("is ready");
        reaches(&early, &device);

        device.unplug(name.as_ref());
        server.await_message("disconnected");
        let late = [(); 20].map(|()| send_in_vain());
        let device = plug_in(&name);
        server.await_message("is back");
        reaches(&late[19], &device);
    }
}

/// The recipe in docs/ser2net.md.
#[test]
fn socat_puts_tls_in_front_of_a_unix_socket() {
    let service = Service::start();
    let device = Pty::open();
    let in_folder = |program: &str, words: &str| {
        let mut command = Command::new(program);
        command.current_dir(service.dir()).args(words.split(' '));
        command
    };
    for name in ["gateway", "laptop"] {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650";
        succeed(&mut in_folder(
            "openssl",
            &format!("req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.crt"),
        ));
        fs::set_permissions(
            service.dir().join(format!("{name}.key")),
            Permissions::from_mode(0o600),
        )
        .unwrap();
    }
    let mut server = FrontEnd::start(
        &service,
        0,
        &["serve", &device.path, &path_in(&service, "port.sock")],
    );
    server.place();
    let address = TcpListener::bind(ANY_V4).unwrap().local_addr().unwrap();
    let listen = format!("OPENSSL-LISTEN:{},bind=127.0.0.1,reuseaddr", address.port());
    let keys = "cert=gateway.crt,key=gateway.key,cafile=laptop.crt";
    let _front = Process::spawn(
        in_folder("socat", &format!("{listen},{keys} UNIX-CONNECT:port.sock")).stdin(Stdio::null()),
    );
    let keys = "cert=laptop.crt,key=laptop.key,cafile=gateway.crt,commonname=gateway";
    let mut laptop = Process::piped(&mut in_folder(
        "socat",
        &format!("- OPENSSL:{address},{keys},retry=600,interval=0.1"),
    ));
    reaches(laptop.stdin.as_mut().unwrap(), &device);
    device.send(b"OK");
    assert_eq!(take(laptop.stdout.as_mut().unwrap(), 2), b"OK");
}
