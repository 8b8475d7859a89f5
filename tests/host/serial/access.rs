//! Who gets a port.

use std::os::fd::AsRawFd;
use std::process::Stdio;

use comms::Access::{Exclusive, Preemptable, Shared};
use comms::serial::{Role, Signals};
use comms::{ErrorKind, Port};
use comms_testkit::pty::{Pty, open_terminal};
use comms_testkit::{NOBODY, Process, Service, as_user, error_kind, wait_until};
use nix::fcntl::{Flock, FlockArg};

use super::*;

const PORT: &str = "LOOPBACK::4";

#[test]
fn each_pair_of_access_modes_has_its_specified_outcome() {
    let service = Service::start();
    let session = service.session();
    for held in [Exclusive, Shared, Preemptable] {
        for wanted in [Exclusive, Shared, Preemptable] {
            let _holder = open(&session, PORT, held);
            let admitted = (held, wanted) == (Shared, Shared)
                || (held == Preemptable && wanted != Preemptable);
            match Port::open(&session, PORT, wanted) {
                Ok(port) => {
                    assert!(admitted, "{wanted:?} over {held:?}");
                    assert_eq!(port.access(), Ok(wanted));
                }
                Err(error) => {
                    assert!(!admitted, "{wanted:?} over {held:?}: {error}");
                    assert_eq!(
                        error.kind(),
                        ErrorKind::Locked,
                        "{wanted:?} over {held:?}: {error}"
                    );
                    assert!(
                        error
                            .message()
                            .contains(&format!("pid {}", std::process::id())),
                        "{error}"
                    );
                }
            }
        }
    }
}

#[test]
fn pre_emption_cancels_the_losers_requests_and_hands_the_device_over() {
    let service = Service::start();
    let pty = Pty::open();
    let loser = open(&service.session(), &pty.path, Preemptable);
    let reading = loser.submit_read(1);
    let watching = pending(&loser, loser.notify_config());
    let winner = open(&service.session(), &pty.path, Exclusive);
    let error = outcome(reading).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancel, "{error}");
    assert!(error.message().contains("taken over by"), "{error}");
    assert_eq!(
        [
            error_kind(outcome(watching)),
            error_kind(loser.send(b"x")),
            error_kind(loser.config())
        ],
        [ErrorKind::Cancel; 3]
    );
    drop(loser);
    pty.send(b"yours");
    assert_eq!(read(&winner, 5), b"yours");
}

#[test]
fn only_a_pre_emptable_port_can_be_upgraded() {
    let service = Service::start();
    let session = service.session();
    for (upgrade, shares) in [(Shared, true), (Exclusive, false)] {
        let port = open(&session, PORT, Preemptable);
        assert_eq!(
            error_kind(port.set_access(Preemptable)),
            ErrorKind::NotSupported
        );
        port.set_access(upgrade).unwrap();
        assert_eq!(Port::open(&session, PORT, Shared).is_ok(), shares);
        assert_eq!(port.access(), Ok(upgrade));
        assert_eq!(error_kind(port.set_access(Shared)), ErrorKind::NotSupported);
    }
}

#[test]
fn the_one_waiter_inherits_the_port_and_its_role() {
    let service = Service::start();
    let session = service.session();
    let holders = [(); 2].map(|()| Port::open_as(&session, PORT, Shared, Role::Dce).unwrap());
    let (waiter, turn) = Port::open_when_available(&session, PORT, Role::Dte).unwrap();
    assert_eq!(
        [error_kind(waiter.send(b"x")), error_kind(waiter.config())],
        [ErrorKind::NotReady; 2]
    );
    assert_eq!(
        error_kind(Port::open_when_available(&session, PORT, Role::Dte)),
        ErrorKind::AccessDenied
    );
    assert_eq!(
        listed(&session, PORT)
            .holders
            .iter()
            .map(|holder| holder.waiting)
            .collect::<Vec<_>>(),
        [false, false, true]
    );

    let [first, second] = holders;
    drop(first);
    let turn = pending(&waiter, turn);
    drop(second);
    outcome(turn).unwrap();
    assert_eq!(waiter.access(), Ok(Preemptable));
    assert_eq!(waiter.role(), Ok(Role::Dce));
}

#[test]
fn a_free_port_is_available_at_once_and_a_cancelled_wait_frees_the_place() {
    let service = Service::start();
    let pty = Pty::open();
    let session = service.session();
    let (holder, turn) = Port::open_when_available(&session, &pty.path, Role::Dce).unwrap();
    assert_eq!(outcome(turn), Ok(()));
    assert_eq!(holder.role(), Ok(Role::Dce));

    let (quitter, turn) = Port::open_when_available(&session, &pty.path, Role::Dte).unwrap();
    turn.cancel();
    assert_eq!(
        [error_kind(outcome(turn)), error_kind(quitter.config())],
        [ErrorKind::Cancel; 2]
    );
    let (waiter, turn) = Port::open_when_available(&session, &pty.path, Role::Dte).unwrap();
    drop(holder);
    outcome(turn).unwrap();
    waiter.send(b"mine").unwrap();
    assert_eq!(pty.receive(4), b"mine");
}

#[test]
fn a_port_is_open_in_one_role_at_a_time() {
    let service = Service::start();
    let session = service.session();
    let _dte = open(&session, PORT, Shared);
    let error = Port::open_as(&session, PORT, Shared, Role::Dce).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Locked, "{error}");
    assert!(error.message().contains("DTE role"), "{error}");
}

#[test]
fn a_killed_holder_frees_the_port() {
    let service = Service::start();
    let pty = Pty::open();
    let holder =
        Process::piped(&mut service.command(&["port", "cat", &pty.path, "--access", "exclusive"]));
    wait_for_holders(&service, &pty.path, 1);
    let error = Port::open(&service.session(), &pty.path, Shared).unwrap_err();
    assert!(
        error
            .message()
            .contains(&format!("exclusive access by comms (pid {}", holder.id())),
        "{error}"
    );
    let (_waiter, turn) =
        Port::open_when_available(&service.session(), &pty.path, Role::Dte).unwrap();
    drop(holder);
    outcome(turn).unwrap();
}

fn is_exclusive(pty: &Pty) -> bool {
    let mut exclusive = 0;
    // SAFETY: the request writes one integer.
    let result = unsafe { libc::ioctl(pty.near.as_raw_fd(), libc::TIOCGEXCL, &raw mut exclusive) };
    assert_eq!(result, 0);
    exclusive != 0
}

#[test]
fn both_kinds_of_lock_are_taken_and_given_back() {
    let service = Service::start();
    let pty = Pty::open();
    let can_lock = || {
        Flock::lock(
            pty.near.try_clone().unwrap(),
            FlockArg::LockExclusiveNonblock,
        )
        .is_ok()
    };
    let port = open(&service.session(), &pty.path, Shared);
    assert!(!can_lock());
    assert!(is_exclusive(&pty));
    drop(port);
    wait_until("the locks to go", || !is_exclusive(&pty) && can_lock());
}

#[test]
fn both_kinds_of_lock_are_honoured_and_their_holder_named() {
    let service = Service::start();
    let pty = Pty::open();
    let refusal = || {
        let error = Port::open(&service.session(), &pty.path, Shared).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Locked, "{error}");
        assert!(error.message().contains("(pid "), "{error}");
        error.to_string()
    };
    let lock = Flock::lock(open_terminal(&pty.path).unwrap(), FlockArg::LockExclusive).unwrap();
    assert!(refusal().contains(&format!("(pid {})", std::process::id())));
    drop(lock);

    set_exclusive(&pty.near);
    refusal();
    assert!(
        is_exclusive(&pty),
        "a refused open must leave the other program's lock alone"
    );
}

#[test]
fn a_configured_port_is_held_open_between_clients() {
    let pty = Pty::open();
    let mut service = Service::with_config(format!(
        "[COMM::7]\nDevice={}\nHoldOpen=yes\nBaud=4800\n",
        pty.path
    ));
    let session = service.session();
    assert!(
        listed(&session, "COMM::7").config.is_none(),
        "nobody has asked for it yet"
    );
    assert!(!is_exclusive(&pty), "nobody has asked for it yet");
    let first = open(&session, "COMM::7", Exclusive);
    assert_eq!(first.config().unwrap().baud, 4800);
    configure(&first, |config| config.baud = 1200);
    drop(first);

    pty.send(b"unheard");
    wait_until("the bytes to be dropped", || {
        listed(&session, "COMM::7").counters.received == 7
    });
    let second = open(&session, "COMM::7", Exclusive);
    assert_eq!(second.config().unwrap().baud, 1200);
    assert_eq!(second.unread(), Ok(0));
    drop(second);
    assert!(is_exclusive(&pty));
    assert!(service.stop(nix::sys::signal::Signal::SIGTERM).success());
    assert!(!is_exclusive(&pty));
}

#[test]
fn lines_stay_up_while_any_holder_is_left() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let change = pending(&far, far.notify_signals(Signals::DSR));
    let mut visitor = Process::spawn(
        service
            .command(&["port", "cat", "LOOPBACK::0", "--wait", "0"])
            .stdin(Stdio::null()),
    );
    assert!(visitor.finish().success());
    let change = pending(&far, change);
    drop(near);
    assert_eq!(outcome(change).unwrap().signals, Signals::empty());
}

#[test]
fn a_port_and_a_user_each_have_a_limit_of_holders() {
    let service = Service::start();
    let root = service.session();
    let user = as_user(NOBODY, &[], || service.session());
    let mut theirs: Vec<_> = (0..128).map(|_| open(&user, PORT, Shared)).collect();
    assert_eq!(
        error_kind(Port::open(&user, "LOOPBACK::0", Shared)),
        ErrorKind::Overflow
    );
    let _ours: Vec<_> = (0..128).map(|_| open(&root, PORT, Shared)).collect();
    assert_eq!(
        error_kind(Port::open(&root, PORT, Shared)),
        ErrorKind::Overflow
    );
    theirs.pop();
    open(&user, PORT, Shared);
}

#[test]
fn opens_that_are_cancelled_at_any_stage_leave_nothing_behind() {
    let service = Service::start();
    let pty = Pty::open();
    let session = service.session();
    let before = settled_descriptors(&service, &session);
    for round in 0..200 {
        let opening = [Shared, Preemptable, Exclusive]
            .map(|access| Port::submit_open(&session, &pty.path, access, Role::Dte));
        opening[round % 3].wait_for(Duration::from_micros(round as u64 * 5));
    }
    wait_until("the port to be free", || {
        session.ping().is_ok() && Port::open(&session, &pty.path, Exclusive).is_ok()
    });
    wait_until("the descriptors to be closed", || {
        service.descriptors() == before
    });
}
