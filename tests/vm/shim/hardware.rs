//! Listing and opening devices, and who may.

use std::ffi::CStr;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;

use nix::fcntl::{Flock, FlockArg};
use nix::net::if_::if_nametoindex;

use super::*;
use crate::guest::in_guest;

/// An EtherType that IEEE 802 sets aside for experiments.
const EXPERIMENTAL: u16 = 0x88b5;

#[test]
fn hardware_is_listed_and_opened_for_the_privileged_only() {
    in_guest(|| {
        let _module = Module::load();
        uarts();
        raw_frames();
        privileges();
    });
}

fn list(command: uapi::Command) -> Vec<(String, u32)> {
    let device = open();
    let mut list = uapi::List::default();
    control(&device, command, &mut list).unwrap();
    let mut entries = vec![uapi::Listed::default(); list.count as usize];
    list.devices = address(entries.as_mut_ptr());
    list.capacity = list.count;
    control(&device, command, &mut list).unwrap();
    let name = |entry: &uapi::Listed| {
        CStr::from_bytes_until_nul(&entry.name)
            .unwrap()
            .to_str()
            .unwrap()
            .to_owned()
    };
    entries
        .iter()
        .map(|entry| (name(entry), entry.id))
        .collect()
}

fn number(node: &str) -> libc::dev_t {
    fs::metadata(node).unwrap().rdev()
}

fn uarts() {
    let uarts = list(uapi::LIST_UARTS);
    assert!(
        uarts.contains(&("ttyS1".into(), number("/dev/ttyS1") as u32)),
        "{uarts:?}"
    );
    let mut names: Vec<_> = uarts.iter().map(|(name, _)| name.as_str()).collect();
    names.sort_unstable();
    let with_hardware = sh("cd /sys/class/tty; dirname */device | LC_ALL=C sort");
    assert_eq!(names, with_hardware.lines().collect::<Vec<_>>());
    // The tty that the module registers while it loads is gone.
    sh("test ! -e /sys/class/tty/comms_shim; ! grep comms_shim /proc/tty/drivers");
    for other in ["/dev/tty1", "/dev/ptmx", "/dev/null"] {
        assert_eq!(
            errno(open().open_uart(number(other))),
            Errno::ENODEV,
            "{other}"
        );
    }

    let uart = open().open_uart(number("/dev/ttyS1")).unwrap();
    nix::sys::termios::tcgetattr(&uart).unwrap();
    let _lock = Flock::lock(uart, FlockArg::LockExclusiveNonblock).unwrap();
    sh("! flock --nonblock /dev/ttyS1 true");
}

fn raw_frames() {
    sh("ip link add shim0 up type veth peer name shim1; ip link set shim1 up");
    let [near, far] = ["shim0", "shim1"].map(|name| if_nametoindex(name).unwrap());
    assert!(list(uapi::LIST_NETDEVS).contains(&("shim0".into(), near)));
    let handle =
        |index, cooked| File::from(open().open_netdev(index, EXPERIMENTAL, cooked).unwrap());
    let mut sender = handle(near, false);
    let raw = handle(far, false);
    let cooked = handle(far, true);
    let elsewhere = handle(if_nametoindex("lo").unwrap(), false);

    let frame = [
        &[0xff; 6][..],
        &[2, 0, 0, 0, 0, 1],
        &EXPERIMENTAL.to_be_bytes(),
        &[0x5a; 50],
    ]
    .concat();
    sender.write_all(&frame).unwrap();
    for (mut receiver, expected) in [(raw, &frame[..]), (cooked, &frame[14..])] {
        wait_for(&receiver, PollFlags::POLLIN);
        let mut room = [0; 200];
        let length = receiver.read(&mut room).unwrap();
        assert_eq!(&room[..length], expected);
    }
    assert!(events(&elsewhere, PollFlags::POLLIN, PollTimeout::ZERO).is_empty());

    sh("ip link delete shim0");
    for index in [0, near, u32::MAX] {
        assert_eq!(
            errno(open().open_netdev(index, EXPERIMENTAL, false)),
            Errno::ENODEV
        );
    }
}

fn privileges() {
    let uart = number("/dev/ttyS1");
    let refused = || {
        let device = open();
        assert_eq!(errno(device.register()), Errno::EPERM);
        assert_eq!(errno(device.accept()), Errno::EPERM);
        assert_eq!(errno(device.open_uart(uart)), Errno::EPERM);
        assert_eq!(
            errno(device.open_netdev(1, EXPERIMENTAL, false)),
            Errno::EPERM
        );
    };
    as_user(NOBODY, &[], refused);
    let service = service();
    as_user(NOBODY, &[], refused);

    // The registered descriptor opens a UART whose node is closed to its user.
    as_user(NOBODY, &[], || {
        assert_eq!(errno(File::open("/dev/ttyS1")), Errno::EACCES);
        service.open_uart(uart).unwrap();
    });
}
