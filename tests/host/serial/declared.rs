//! `[Serve]` and `[Pty]` sections.

use std::fs;
use std::io::Read;
use std::os::unix::net::{UnixListener, UnixStream};

use comms::Access::Exclusive;
use comms::serial::Signals;
use comms_testkit::take;
use nix::sys::signal::Signal;

use super::front_end::*;
use super::*;

fn reload(service: &mut Service, text: &str) {
    fs::write(service.dir().join("c32start.ini"), text).unwrap();
    service.signal(Signal::SIGHUP);
}

#[test]
fn sections_start_with_the_service_wait_for_their_device_and_go_with_it() {
    let folder = tempfile::tempdir().unwrap();
    let [name, socket, link] =
        ["gps", "gps.sock", "links/gps0"].map(|file| folder.path().join(file));
    let text = format!(
        "[serve gps]\nport = {0}\nLISTEN = {1}\nmax-clients = 2\nBaud = 4800\n\
         [Pty gps]\nPort = {0}\nLink = {2}\n",
        name.display(),
        socket.display(),
        link.display()
    );
    let mut service = Service::with_config(text);
    let stream = UnixStream::connect(&socket).unwrap();
    wait_until("both sections to wait", || {
        service.log().matches("; waiting").count() == 2
    });
    let device = Pty::at(&name);
    for title in ["[Serve gps]", "[Pty gps]"] {
        service.await_log(&format!("{title}: {} is ready", name.display()));
    }
    reaches(&stream, &device);
    let terminal = program(&link, &device);
    device.send(b"$GP");
    assert_eq!(take(&stream, 3), b"$GP");
    assert_eq!(take(&terminal, 3), b"$GP");
    assert_eq!(baud_of(&device), 4800);

    assert!(service.stop(Signal::SIGTERM).success());
    assert!(!socket.exists());
    assert_eq!(fs::read_dir(link.parent().unwrap()).unwrap().count(), 0);
}

#[test]
fn a_reload_disturbs_only_the_sections_that_changed() {
    let [steady, other] = [(); 2].map(|()| Pty::open());
    let mut service = Service::with_config("");
    let [first, second] = ["first", "second"].map(|file| path_in(&service, file));
    let text = |baud: u32, rest: &str| {
        format!(
            "[COMM::900]\nDevice={}\nBaud={baud}\n\
             [Serve a]\nPort=COMM::900\nListen={first}\n{rest}",
            steady.path
        )
    };
    let extra = format!("[Serve b]\nPort={}\nListen={second}\n", other.path);
    reload(&mut service, &text(300, &extra));
    let [kept, mut lost] =
        [&first, &second].map(|path| wait_for("the socket", || UnixStream::connect(path).ok()));
    reaches(&kept, &steady);
    reaches(&lost, &other);

    reload(&mut service, &text(300, ""));
    assert_eq!(lost.read(&mut [0]).unwrap(), 0);
    reaches(&kept, &steady);

    reload(&mut service, &text(1200, ""));
    wait_until("the port's new rate", || baud_of(&steady) == 1200);
    reaches(&kept, &steady);
}

#[test]
fn a_section_waits_for_its_address_and_its_port_to_be_free() {
    let device = Pty::open();
    let mut service = Service::with_config("");
    let socket = path_in(&service, "busy");
    let squatter = UnixListener::bind(&socket).unwrap();
    let holder = open(&service.session(), &device.path, Exclusive);
    reload(
        &mut service,
        &format!("[Serve a]\nPort={}\nListen={socket}\n", device.path),
    );
    service.await_log("cannot bind");
    service.await_log("held with exclusive access");
    let obstacles = || service.json(&["status"])["configuration"]["obstacles"].to_string();
    let waiting = obstacles();
    assert!(waiting.contains("[Serve a] is waiting: "), "{waiting}");
    let doctor = service.command(&["doctor"]).output().unwrap();
    assert!(String::from_utf8_lossy(&doctor.stdout).contains("[Serve a] is waiting: "));
    drop(squatter);
    drop(holder);
    service.await_log("is ready");
    wait_until("the obstacles to go", || obstacles() == "[]");
    reaches(
        wait_for("the socket", || UnixStream::connect(&socket).ok()),
        &device,
    );
}

#[test]
fn a_served_port_holds_its_lines_as_its_section_says() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("modem");
    let service = Service::with_config(format!(
        "[Serve modem]\nPort=LOOPBACK::0\nListen={}\nIdleDtr=off\nRfc2217=yes\n",
        socket.display()
    ));
    let far = open(&service.session(), "LOOPBACK::1", Exclusive);
    let has_dsr = || far.signals().unwrap().contains(Signals::DSR);
    wait_until("DTR to fall", || !has_dsr());
    let caller = UnixStream::connect(&socket).unwrap();
    wait_until("DTR to rise", has_dsr);
    drop(caller);
    wait_until("DTR to fall again", || !has_dsr());
}
