//! `port cat`, `pty` and `serve` across a restart of the service.

use std::fs;

use std::net::TcpStream;

use nix::sys::signal::Signal;

use super::front_end::*;
use super::*;

#[test]
fn the_commands_carry_on_with_their_links_listeners_and_programs() {
    for (user, signal) in USERS.into_iter().zip([Signal::SIGKILL, Signal::SIGTERM]) {
        let mut service = Service::start();
        let [logged, linked, served] = [(); 3].map(|()| open_to_all(Pty::open()));
        let mut cat = FrontEnd::start(&service, user, &["cat", &logged.path, "--baud", "2400"]);
        let (pty, link) = FrontEnd::pty(&service, user, &linked.path, &[]);
        let (server, address) = FrontEnd::serve(&service, user, &served.path, &[]);
        reaches(cat.process.stdin.as_mut().unwrap(), &logged);
        let terminal = program(&link, &linked);
        let target = fs::read_link(&link).unwrap();

        service.stop(signal);
        if signal == Signal::SIGKILL {
            for device in [&logged, &linked, &served] {
                clear_exclusive(&device.near);
            }
        }
        for front in [&cat, &pty, &server] {
            front.await_message("the service has stopped");
        }
        assert_eq!(fs::read_link(&link).unwrap(), target);
        assert_eq!(
            TcpStream::connect(address).is_ok(),
            user == 0,
            "only root keeps the listener itself"
        );

        service.restart();
        let session = service.session();
        for device in [&logged, &linked, &served] {
            wait_until("the port to open", || {
                listed(&session, &device.path).config.is_some()
            });
        }
        hears(&logged, cat.process.stdout.as_mut().unwrap());
        hears(&linked, &terminal);
        reaches(cat.process.stdin.as_mut().unwrap(), &logged);
        reaches(&terminal, &linked);
        assert_eq!(baud_of(&logged), 2400);
        client(address, &served);
    }
}

/// A pseudo-terminal keeps the exclusive mode of a holder that was killed, which a real port does
/// not.
fn clear_exclusive(terminal: &File) {
    // SAFETY: the descriptor is open, and the request takes no argument.
    let result = unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCNXCL) };
    assert_eq!(result, 0);
}
