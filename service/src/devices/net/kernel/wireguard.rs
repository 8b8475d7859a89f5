//! Makes the kernel's WireGuard tunnels choose their source addresses afresh.
//!
//! WireGuard keeps the address at which it last heard from a peer for as long as the host has it.
//! If the old link is still up, a tunnel would stay there until its handshake timed out, and after
//! a fail-back for good. Setting a tunnel's firewall mark makes it forget those addresses, even if
//! the mark stays the same.

use std::io;
use std::path::Path;

use super::Netlink;
use super::raw::{HEADER_LEN, RawMessage, attribute};

// From `linux/wireguard.h`.
const VERSION: u8 = 1;
const GET_DEVICE: u8 = 0;
const SET_DEVICE: u8 = 1;
const DEVICE_INDEX: u16 = 1;
const DEVICE_MARK: u16 = 7;

/// Does so for those of `interfaces` that are WireGuard's, and returns how many they are.
pub fn forget_sources(interfaces: &[u32]) -> io::Result<usize> {
    // Asking for the family would load the module.
    if interfaces.is_empty() || !Path::new("/sys/module/wireguard").exists() {
        return Ok(0);
    }
    let mut kernel = Netlink::open_for(libc::NETLINK_GENERIC, 0)?;
    let family = find_family(&mut kernel)?;
    let mut count = 0;
    for interface in interfaces {
        let request = |command| {
            RawMessage::new(family, [command, VERSION, 0, 0])
                .with_attribute(DEVICE_INDEX, &interface.to_ne_bytes())
        };
        // The kernel refuses this for any other kind of tunnel.
        let marks = kernel.dump(request(GET_DEVICE), |device| {
            attribute(device.get(HEADER_LEN..)?, DEVICE_MARK)
        });
        if let Some(mark) = marks.unwrap_or_default().first() {
            kernel.change(request(SET_DEVICE).with_attribute(DEVICE_MARK, mark), 0)?;
            count += 1;
        }
    }
    Ok(count)
}

/// The message type that the kernel has given to WireGuard.
fn find_family(kernel: &mut Netlink) -> io::Result<u16> {
    let header = [libc::CTRL_CMD_GETFAMILY as u8, VERSION, 0, 0];
    let request = RawMessage::new(libc::GENL_ID_CTRL as u16, header)
        .with_attribute(libc::CTRL_ATTR_FAMILY_NAME as u16, b"wireguard\0");
    let mut id = None;
    kernel.get(request, |family| {
        let attributes = family.get(HEADER_LEN..).unwrap_or_default();
        id = attribute(attributes, libc::CTRL_ATTR_FAMILY_ID as u16);
    })?;
    let id = id.and_then(|bytes| bytes.try_into().ok());
    id.map(u16::from_ne_bytes)
        .ok_or_else(|| io::ErrorKind::NotFound.into())
}
