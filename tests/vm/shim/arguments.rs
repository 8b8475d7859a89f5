//! Each request here is wrong in exactly one way.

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
            uapi::PEER | uapi::SHARE => (accepted, client),
            uapi::REGISTER | uapi::ACCEPT => (service, accepted),
            _ => (client, accepted),
        };
        let expected = if matches!(command, uapi::REGISTER | uapi::ACCEPT) {
            Errno::EINVAL
        } else {
            Errno::EFAULT
        };
        assert_eq!(
            control(device, command, NOWHERE as *mut ()),
            Err(expected),
            "{name}"
        );
        refused(device, command + (1 << 16), [0u64; 16], Errno::ENOTTY);
        if !matches!(command, uapi::SEND | uapi::RECEIVE) {
            refused(other, command, [0u64; 16], Errno::ENOTTY);
        }
    }
    refused(client, libc::TCGETS, [0u64; 16], Errno::ENOTTY);
    assert_eq!(errno(client.register()), Errno::EISCONN);
    assert_eq!(errno(client.accept()), Errno::EPERM);
    assert_eq!(errno(service.connect(Duration::ZERO)), Errno::EINVAL);
    assert_eq!(errno(open().receive(&mut Vec::new())), Errno::ENOTCONN);
    assert_eq!(errno(std::fs::File::open(DEVICE)), Errno::EACCES);
}

fn sending(client: &Device, accepted: &Device) {
    let mut bytes = frame(1, 32);
    let good = describe(&mut bytes);
    for device in [client, accepted] {
        refused(
            device,
            uapi::SEND,
            uapi::Frame { flags: 1, ..good },
            Errno::EINVAL,
        );
        refused(
            device,
            uapi::SEND,
            uapi::Frame {
                data: NOWHERE,
                ..good
            },
            Errno::EFAULT,
        );
        refused(
            device,
            uapi::SEND,
            uapi::Frame { size: 31, ..good },
            Errno::EINVAL,
        );
        assert_eq!(errno(device.send(&frame(1, 23), &[])), Errno::EINVAL);
    }
    assert_eq!(
        errno(client.send(&frame(1, (1 << 20) + 1), &[])),
        Errno::E2BIG
    );
    refused(
        accepted,
        uapi::SEND,
        uapi::Frame {
            size: (16 << 20) + 1,
            ..good
        },
        Errno::E2BIG,
    );

    refused(
        client,
        uapi::SEND,
        uapi::Frame {
            descriptor_count: 1,
            ..good
        },
        Errno::EINVAL,
    );
    refused(
        accepted,
        uapi::SEND,
        uapi::Frame {
            descriptor_count: 9,
            ..good
        },
        Errno::EINVAL,
    );
    let descriptors = [0, -1, 0, 0, 0, 0, 0, 0];
    refused(
        accepted,
        uapi::SEND,
        uapi::Frame {
            descriptor_count: 2,
            descriptors,
            ..good
        },
        Errno::EBADF,
    );
    for session in [client, accepted] {
        assert_eq!(
            errno(accepted.send(&bytes, &[session.as_fd()])),
            Errno::EINVAL
        );
    }

    let mut room = [0; 64];
    let call = call_for(&bytes, &mut room);
    refused(
        client,
        uapi::CALL,
        uapi::Call { flags: 2, ..call },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::CALL,
        uapi::Call {
            request: NOWHERE,
            ..call
        },
        Errno::EFAULT,
    );
    refused(
        client,
        uapi::CALL,
        uapi::Call {
            request_size: 0,
            ..call
        },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::CALL,
        uapi::Call {
            reply: uapi::Frame {
                flags: 1,
                ..call.reply
            },
            ..call
        },
        Errno::EINVAL,
    );
}

fn receiving(client: &Device, accepted: &Device) {
    accepted.send(&frame(1, 32), &[]).unwrap();
    accepted.send(&frame(2, 32), &[]).unwrap();
    let mut room = [0; 32];
    let good = describe(&mut room);
    refused(
        client,
        uapi::RECEIVE,
        uapi::Frame { flags: 1, ..good },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::RECEIVE,
        uapi::Frame {
            data: NOWHERE,
            ..good
        },
        Errno::EFAULT,
    );
    refused(
        client,
        uapi::RECEIVE,
        uapi::Frame { size: 31, ..good },
        Errno::EMSGSIZE,
    );
    assert_eq!(
        [receive(client), receive(client)],
        [frame(1, 32), frame(2, 32)],
        "nothing is lost or reordered"
    );
}

fn reserved_fields(client: &Device, accepted: &Device) {
    refused(
        client,
        uapi::CONNECT,
        uapi::Connect {
            timeout_ms: 0,
            flags: 1,
        },
        Errno::EINVAL,
    );

    let list = uapi::List::default();
    for command in [uapi::LIST_UARTS, uapi::LIST_NETDEVS] {
        refused(
            client,
            command,
            uapi::List { flags: 1, ..list },
            Errno::EINVAL,
        );
        refused(
            client,
            command,
            uapi::List {
                reserved: 1,
                ..list
            },
            Errno::EINVAL,
        );
        refused(
            client,
            command,
            uapi::List {
                capacity: 4097,
                ..list
            },
            Errno::EINVAL,
        );
        refused(
            client,
            command,
            uapi::List {
                capacity: 1,
                devices: NOWHERE,
                ..list
            },
            Errno::EFAULT,
        );
    }

    let uart = uapi::Open {
        id: libc::makedev(4, 65) as u32,
        ..Default::default()
    };
    refused(
        client,
        uapi::OPEN_UART,
        uapi::Open { flags: 1, ..uart },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::OPEN_UART,
        uapi::Open {
            protocol: 1,
            ..uart
        },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::OPEN_UART,
        uapi::Open {
            reserved: [0, 0, 1],
            ..uart
        },
        Errno::EINVAL,
    );
    let loopback = uapi::Open {
        id: 1,
        ..Default::default()
    };
    refused(
        client,
        uapi::OPEN_NETDEV,
        uapi::Open {
            flags: 2,
            ..loopback
        },
        Errno::EINVAL,
    );
    refused(
        client,
        uapi::OPEN_NETDEV,
        uapi::Open {
            reserved: [1, 0, 0],
            ..loopback
        },
        Errno::EINVAL,
    );

    refused(
        accepted,
        uapi::PEER,
        uapi::Peer {
            reserved: 1,
            ..Default::default()
        },
        Errno::EINVAL,
    );
    let share = uapi::Share {
        memory: -1,
        doorbell: -1,
        flags: 0,
        reserved: 0,
    };
    refused(accepted, uapi::SHARE, share, Errno::EBADF);
    refused(
        accepted,
        uapi::SHARE,
        uapi::Share { flags: 1, ..share },
        Errno::EINVAL,
    );
    refused(
        accepted,
        uapi::SHARE,
        uapi::Share {
            reserved: 1,
            ..share
        },
        Errno::EINVAL,
    );
}
