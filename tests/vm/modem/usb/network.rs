//! The mobile network behind a module: a device on one of the lab's routers.

use std::fs::File;
use std::os::fd::AsRawFd;

use comms_testkit::lab::Uplink;
use comms_testkit::modem::{Family, TestModem};

use super::open_without_blocking;

/// For a module in ECM mode, which is bridged to the router's own network.
pub fn network_behind(uplink: &Uplink) -> File {
    let tap = make_device(uplink, "radio", libc::IFF_TAP);
    uplink.router.ip("link set radio master lan up");
    tap
}

/// For a module that carries bare IP packets. The router becomes the gateway that `modem` grants.
pub fn packet_network_behind(uplink: &Uplink, modem: &TestModem) -> File {
    let tun = make_device(uplink, "packets", libc::IFF_TUN);
    let mut commands = "link set packets up".to_owned();
    for family in Family::BOTH {
        if let Some(grant) = &modem.state().data.bearer(family).grant {
            let gateway = grant.gateway.unwrap();
            commands += &format!(
                "\naddress add {gateway}/{} dev packets",
                grant.prefix_length
            );
        }
    }
    uplink.router.ip(&commands);
    tun
}

fn make_device(uplink: &Uplink, name: &str, kind: libc::c_int) -> File {
    uplink.router.enter(|| {
        let device = open_without_blocking("/dev/net/tun");
        // A `struct ifreq`: the name, and then the flags.
        let mut request = [0_u8; 40];
        request[..name.len()].copy_from_slice(name.as_bytes());
        let flags = (kind | libc::IFF_NO_PI) as u16;
        request[16..18].copy_from_slice(&flags.to_ne_bytes());
        let descriptor = device.as_raw_fd();
        // SAFETY: the buffer is as long as the structure that the call reads and writes.
        let status = unsafe { libc::ioctl(descriptor, libc::TUNSETIFF, request.as_mut_ptr()) };
        assert_eq!(status, 0);
        device
    })
}
