//! Each request here is wrong in exactly one way.

use comms_protocol::device::uapi::{
    CALL, CONNECT, OPEN_NETDEV, OPEN_UART, PEER, RECEIVE, SEND, SHARE,
};
use nix::errno::Errno::{E2BIG, EBADF, EFAULT, EINVAL, EMSGSIZE};

use super::*;
use crate::guest::in_guest;

/// An address in the first page, which is never mapped.
const NOWHERE: u64 = 8;

#[test]
fn wrong_arguments_are_refused() {
    in_guest(|| {
        let _module = Module::load();
        let service = service();
        let (client, accepted) = session(&service);
        commands(&service, &client, &accepted);
        sending(&client, &accepted);
        receiving(&client, &accepted);
        reserved_fields(&client, &accepted);

        client.send(&frame(1, 24), &[]).unwrap();
        assert_eq!(
            receive(&accepted),
            frame(1, 24),
            "no refused request was queued"
        );
    });
}

#[track_caller]
fn refused<T>(device: &Device, command: uapi::Command, mut argument: T, expected: Errno) {
    assert_eq!(control(device, command, &mut argument), Err(expected));
}

fn commands(service: &Device, client: &Device, accepted: &Device) {
    for &(name, command) in uapi::COMMANDS {
        let (device, other) = match command {
            PEER | SHARE => (accepted, client),
            uapi::REGISTER | uapi::ACCEPT => (service, accepted),
            _ => (client, accepted),
        };
        let expected = if matches!(command, uapi::REGISTER | uapi::ACCEPT) {
            EINVAL
        } else {
            EFAULT
        };
        assert_eq!(
            control(device, command, NOWHERE as *mut ()),
            Err(expected),
            "{name}"
        );
        refused(device, command + (1 << 16), [0u64; 16], Errno::ENOTTY);
        if !matches!(command, SEND | RECEIVE) {
            refused(other, command, [0u64; 16], Errno::ENOTTY);
        }
    }
    refused(client, libc::TCGETS, [0u64; 16], Errno::ENOTTY);
    assert_eq!(errno(client.register()), Errno::EISCONN);
    assert_eq!(errno(client.accept()), Errno::EPERM);
    assert_eq!(errno(service.connect(Duration::ZERO)), EINVAL);
    assert_eq!(errno(open().receive(&mut Vec::new())), Errno::ENOTCONN);
    assert_eq!(errno(std::fs::File::open(DEVICE)), Errno::EACCES);
}

/// Checks that `good` is refused with `expected` once `spoil` has changed it.
#[track_caller]
fn refused_with<T>(
    device: &Device,
    command: uapi::Command,
    mut good: T,
    expected: Errno,
    spoil: impl FnOnce(&mut T),
) {
    spoil(&mut good);
    refused(device, command, good, expected);
}

fn sending(client: &Device, accepted: &Device) {
    let mut bytes = frame(1, 32);
    let good = describe(&mut bytes);
    for device in [client, accepted] {
        refused_with(device, SEND, good, EINVAL, |it| it.flags = 1);
        refused_with(device, SEND, good, EFAULT, |it| it.data = NOWHERE);
        refused_with(device, SEND, good, EINVAL, |it| it.size = 31);
        assert_eq!(errno(device.send(&frame(1, 23), &[])), EINVAL);
    }
    assert_eq!(errno(client.send(&frame(1, (1 << 20) + 1), &[])), E2BIG);
    refused_with(accepted, SEND, good, E2BIG, |it| it.size = (16 << 20) + 1);

    let memory = shared_memory();
    let good = uapi::Frame {
        descriptors: [memory.as_raw_fd(); uapi::MAX_DESCRIPTORS],
        ..good
    };
    refused_with(client, SEND, good, EINVAL, |it| it.descriptor_count = 1);
    refused_with(accepted, SEND, good, EINVAL, |it| it.descriptor_count = 9);
    refused_with(accepted, SEND, good, EBADF, |it| {
        it.descriptor_count = 2;
        it.descriptors[1] = -1;
    });
    for session in [client, accepted] {
        assert_eq!(errno(accepted.send(&bytes, &[session.as_fd()])), EINVAL);
    }

    let mut room = [0; 64];
    let call = call_for(&bytes, &mut room);
    refused_with(client, CALL, call, EINVAL, |it| it.flags = 2);
    refused_with(client, CALL, call, EFAULT, |it| it.request = NOWHERE);
    refused_with(client, CALL, call, EINVAL, |it| it.request_size = 0);
    refused_with(client, CALL, call, EINVAL, |it| it.reply.flags = 1);
}

fn receiving(client: &Device, accepted: &Device) {
    accepted.send(&frame(1, 32), &[]).unwrap();
    accepted.send(&frame(2, 32), &[]).unwrap();
    let mut room = [0; 32];
    let good = describe(&mut room);
    refused_with(client, RECEIVE, good, EINVAL, |it| it.flags = 1);
    refused_with(client, RECEIVE, good, EFAULT, |it| it.data = NOWHERE);
    refused_with(client, RECEIVE, good, EMSGSIZE, |it| it.size = 31);
    assert_eq!(
        [receive(client), receive(client)],
        [frame(1, 32), frame(2, 32)],
        "nothing is lost or reordered"
    );
}

fn reserved_fields(client: &Device, accepted: &Device) {
    let connect = uapi::Connect::default();
    refused_with(client, CONNECT, connect, EINVAL, |it| it.flags = 1);

    let list = uapi::List::default();
    for command in [uapi::LIST_UARTS, uapi::LIST_NETDEVS] {
        refused_with(client, command, list, EINVAL, |it| it.flags = 1);
        refused_with(client, command, list, EINVAL, |it| it.reserved = 1);
        refused_with(client, command, list, EINVAL, |it| it.capacity = 4097);
        refused_with(client, command, list, EFAULT, |it| {
            it.capacity = 1;
            it.devices = NOWHERE;
        });
    }

    let tty_s1 = libc::makedev(4, 65) as u32;
    let uart = uapi::Open {
        id: tty_s1,
        ..Default::default()
    };
    refused_with(client, OPEN_UART, uart, EINVAL, |it| it.flags = 1);
    refused_with(client, OPEN_UART, uart, EINVAL, |it| it.protocol = 1);
    refused_with(client, OPEN_UART, uart, EINVAL, |it| it.reserved[2] = 1);
    let lo = uapi::Open {
        id: 1,
        ..Default::default()
    };
    refused_with(client, OPEN_NETDEV, lo, EINVAL, |it| it.flags = 2);
    refused_with(client, OPEN_NETDEV, lo, EINVAL, |it| it.reserved[0] = 1);

    let peer = uapi::Peer::default();
    refused_with(accepted, PEER, peer, EINVAL, |it| it.reserved = 1);
    let share = uapi::Share {
        memory: -1,
        doorbell: -1,
        ..Default::default()
    };
    refused(accepted, SHARE, share, EBADF);
    refused_with(accepted, SHARE, share, EINVAL, |it| it.flags = 1);
    refused_with(accepted, SHARE, share, EINVAL, |it| it.reserved = 1);
}
