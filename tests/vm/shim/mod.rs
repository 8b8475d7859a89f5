//! The kernel module by itself, with the test in the service's place.

mod arguments;
mod build;
mod files;
mod hardware;
mod sessions;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use comms_protocol::device::{Device, address, uapi};
use comms_protocol::paths::DEVICE;
use comms_testkit::{NOBODY, as_user};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::artifacts::MODULE;
use crate::guest::sh;
use crate::installed::UNLOAD;

/// The loaded module, with the udev rule that would start the real service switched off.
pub struct Module;

impl Module {
    pub fn load() -> Module {
        sh(UNLOAD);
        sh(&format!(
            "mkdir -p /run/udev/rules.d; ln -sf /dev/null /run/udev/rules.d/90-comms.rules
            udevadm control --reload
            insmod {MODULE}; udevadm settle; chmod 666 /dev/comms"
        ));
        Module
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        sh("rmmod comms_shim; udevadm settle
            rm /run/udev/rules.d/90-comms.rules; udevadm control --reload");
    }
}

fn open() -> Device {
    Device::open(DEVICE.as_ref()).unwrap()
}

fn service() -> Device {
    let service = open();
    service.register().unwrap();
    service
}

/// The client's and the service's end of a new session.
fn session(service: &Device) -> (Device, Device) {
    let client = open();
    client.connect(Duration::ZERO).unwrap();
    (client, service.accept().unwrap())
}

fn set_blocking(device: &Device) {
    fcntl(device, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
}

fn shared_memory() -> File {
    memfd_create("session", MFdFlags::MFD_CLOEXEC)
        .unwrap()
        .into()
}

/// A frame of `size` bytes that the module accepts.
fn frame(tag: u32, size: usize) -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
    // The header has the length first, and the tag at offset 8.
    bytes[..4].copy_from_slice(&(size as u32).to_le_bytes());
    bytes[8..12].copy_from_slice(&tag.to_le_bytes());
    bytes
}

/// `bytes` as a frame to send, or as room to receive one.
fn describe(bytes: &mut [u8]) -> uapi::Frame {
    uapi::Frame {
        data: address(bytes.as_mut_ptr()),
        size: bytes.len() as u32,
        ..Default::default()
    }
}

fn call_for(request: &[u8], reply: &mut [u8]) -> uapi::Call {
    let request_size = request.len() as u32;
    uapi::Call {
        request: address(request.as_ptr()),
        request_size,
        flags: 0,
        reply: describe(reply),
    }
}

/// Waits for the next frame.
fn receive(device: &Device) -> Vec<u8> {
    wait_for(device, PollFlags::POLLIN);
    let mut bytes = Vec::new();
    device.receive(&mut bytes).unwrap();
    bytes
}

fn control<T>(device: &Device, command: uapi::Command, argument: *mut T) -> nix::Result<i32> {
    // SAFETY: the tests pass addresses of live buffers, or ones that are not mapped and which the
    // kernel refuses.
    Errno::result(unsafe { libc::ioctl(device.as_fd().as_raw_fd(), command, argument) })
}

fn errno<T: std::fmt::Debug>(outcome: io::Result<T>) -> Errno {
    Errno::from_raw(outcome.unwrap_err().raw_os_error().unwrap())
}

fn events(descriptor: impl AsFd, wanted: PollFlags, timeout: PollTimeout) -> PollFlags {
    let mut entries = [PollFd::new(descriptor.as_fd(), wanted)];
    poll(&mut entries, timeout).unwrap();
    entries[0].revents().unwrap()
}

#[track_caller]
pub fn wait_for(descriptor: impl AsFd, wanted: PollFlags) {
    assert!(
        events(descriptor, wanted, PollTimeout::from(60_000u16)).contains(wanted),
        "no {wanted:?}"
    );
}
