//! Which descriptors a session takes, and that none of them can keep the module loaded.

use std::io::IoSlice;
use std::net::UdpSocket;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixDatagram, UnixStream};

use comms_testkit::wait_until;
use nix::sys::epoll::{Epoll, EpollCreateFlags};
use nix::sys::eventfd::EventFd;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::*;
use crate::guest::in_guest;

#[test]
fn only_the_protocols_files_pass_and_none_makes_a_cycle() {
    in_guest(|| {
        let _module = Module::load();
        kinds_of_file();
        for hold in [queue_in_a_frame, share_as_doorbell] {
            a_session_inside_its_own_socket_is_freed(hold);
        }
    });
}

fn kinds_of_file() {
    let service = service();
    let (client, accepted) = session(&service);
    let allowed: [OwnedFd; 4] = [
        shared_memory().into(),
        EventFd::new().unwrap().into(),
        UnixStream::pair().unwrap().0.into(),
        UdpSocket::bind("127.0.0.1:0").unwrap().into(),
    ];
    for file in allowed {
        accepted.send(&frame(1, 24), &[file.as_fd()]).unwrap();
        assert_eq!(client.receive(&mut Vec::new()).unwrap().len(), 1);
    }
    let refused: [OwnedFd; 4] = [
        Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap().0,
        UnixDatagram::unbound().unwrap().into(),
        io::pipe().unwrap().0.into(),
        File::open("/dev/null").unwrap().into(),
    ];
    for file in refused {
        let sent = accepted.send(&frame(1, 24), &[file.as_fd()]);
        assert_eq!(errno(sent), Errno::EINVAL, "{file:?}");
    }
}

fn queue_in_a_frame(accepted: &Device, socket: BorrowedFd) {
    accepted.send(&frame(1, 24), &[socket]).unwrap();
}

fn share_as_doorbell(accepted: &Device, socket: BorrowedFd) {
    accepted.share(shared_memory().as_fd(), socket).unwrap();
}

/// The session holds a socket, and all the session's descriptors wait inside that socket.
fn a_session_inside_its_own_socket_is_freed(hold: fn(&Device, BorrowedFd)) {
    let service = service();
    let (client, accepted) = session(&service);
    let (sender, held) = UnixStream::pair().unwrap();
    hold(&accepted, held.as_fd());
    let ends = [&service, &client, &accepted].map(|end| end.as_fd().as_raw_fd());
    let rights = [ControlMessage::ScmRights(&ends)];
    let byte = [IoSlice::new(b"x")];
    sendmsg::<()>(sender.as_raw_fd(), &byte, &rights, MsgFlags::empty(), None).unwrap();

    drop((service, client, accepted, sender, held));
    wait_until("the module to be unused", || {
        std::fs::read_to_string("/sys/module/comms_shim/refcnt").unwrap() == "0\n"
    });
}
