//! A test modem as a USB device: a Quectel EC25 in ECM mode, behind the kernel's real drivers.
//!
//! `vhci-hcd` hands each transfer to whoever holds the other end of a socket, in the USB/IP
//! protocol. Here two of the serial interfaces lead to the test modem's ports, and the Ethernet
//! interface leads to a tap device on a router of the lab.

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::thread::{self, JoinHandle};

use comms_testkit::lab::Uplink;
use comms_testkit::modem::TestModem;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

const ATTACH: &str = "/sys/devices/platform/vhci_hcd.0/attach";
const HIGH_SPEED: u32 = 3;

/// USB/IP's commands and their replies.
const SUBMIT: u32 = 1;
const SUBMITTED: u32 = 3;
const UNLINKED: u32 = 4;
const HEADER_BYTES: usize = 48;

const GET_DESCRIPTOR: u8 = 6;
const DEVICE: [u8; 18] = [
    18, 1, 0x00, 0x02, 0xef, 2, 1, 64, 0x7c, 0x2c, 0x25, 0x01, 0x18, 0x03, 0, 0, 0, 1,
];
/// String 1, which the Ethernet descriptor names.
const HARDWARE_ADDRESS: &str = "020000000C01";

/// The bulk endpoints, out and in, of the two AT ports and of the Ethernet interface.
const ENDPOINTS: [(u32, u32); 3] = [(3, 4), (4, 6), (5, 8)];

/// A module that is plugged in. Dropping it is unplugging it.
pub struct UsbModule {
    cable: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl UsbModule {
    /// `socket` is a port of the virtual host controller, from 0.
    pub fn plug(socket: u32, modem: &TestModem, network: &File) -> Self {
        let (cable, kernels_end) = UnixStream::pair().unwrap();
        let mut device = Device {
            cable: cable.try_clone().unwrap(),
            streams: [
                open_without_blocking(&modem.port()),
                open_without_blocking(&modem.control_port()),
                network.try_clone().unwrap(),
            ],
            waiting: VecDeque::new(),
        };
        let descriptor = kernels_end.as_raw_fd();
        fs::write(ATTACH, format!("{socket} {descriptor} 1 {HIGH_SPEED}")).unwrap();
        // It ends with an error when the cable is pulled.
        let thread = thread::spawn(move || while device.turn().is_ok() {});
        Self {
            cable,
            thread: Some(thread),
        }
    }
}

impl Drop for UsbModule {
    fn drop(&mut self) {
        let _ = self.cable.shutdown(Shutdown::Both);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// A tap device on the uplink's router, for the module's Ethernet interface to lead to.
pub fn network_behind(uplink: &Uplink) -> File {
    let tap = uplink.router.enter(|| {
        let tap = open_without_blocking("/dev/net/tun");
        // A `struct ifreq`: the name, and then the flags.
        let mut request = [0_u8; 40];
        request[..5].copy_from_slice(b"radio");
        let flags = (libc::IFF_TAP | libc::IFF_NO_PI) as u16;
        request[16..18].copy_from_slice(&flags.to_ne_bytes());
        // SAFETY: the buffer is as long as the structure that the call reads and writes.
        let status = unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
        assert_eq!(status, 0);
        tap
    });
    uplink.router.ip("link set radio master lan up");
    tap
}

pub fn open_without_blocking(path: &str) -> File {
    OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)
        .unwrap()
}

/// A transfer towards the host, which is held until there is data for it.
struct Transfer {
    sequence: u32,
    endpoint: u32,
    length: usize,
}

struct Device {
    cable: UnixStream,
    /// What lies behind each of [`ENDPOINTS`].
    streams: [File; 3],
    waiting: VecDeque<Transfer>,
}

impl Device {
    fn turn(&mut self) -> io::Result<()> {
        let mut sources = vec![PollFd::new(self.cable.as_fd(), PollFlags::POLLIN)];
        for (stream, (_, inward)) in self.streams.iter().zip(ENDPOINTS) {
            if self.waiting.iter().any(|it| it.endpoint == inward) {
                sources.push(PollFd::new(stream.as_fd(), PollFlags::POLLIN));
            }
        }
        poll(&mut sources, PollTimeout::NONE)?;
        if sources[0].any() == Some(true) {
            self.take_command()?;
        }
        for (index, (_, inward)) in ENDPOINTS.into_iter().enumerate() {
            let Some(position) = self.waiting.iter().position(|it| it.endpoint == inward) else {
                continue;
            };
            let mut data = vec![0; self.waiting[position].length];
            if let Ok(count) = self.streams[index].read(&mut data) {
                let transfer = self.waiting.remove(position).unwrap();
                self.reply(SUBMITTED, transfer.sequence, 0, count, &data[..count])?;
            }
        }
        Ok(())
    }

    fn take_command(&mut self) -> io::Result<()> {
        let mut header = [0; HEADER_BYTES];
        self.cable.read_exact(&mut header)?;
        let word = |index: usize| u32::from_be_bytes(header[4 * index..][..4].try_into().unwrap());
        let sequence = word(1);
        if word(0) != SUBMIT {
            let position = self.waiting.iter().position(|it| it.sequence == word(5));
            let cancelled = position.and_then(|position| self.waiting.remove(position));
            let status = cancelled.map_or(0, |_| -libc::ECONNRESET);
            return self.reply(UNLINKED, sequence, status, 0, &[]);
        }
        let is_inward = word(3) == 1;
        let endpoint = word(4);
        let length = word(6) as usize;
        if !is_inward {
            let mut data = vec![0; length];
            self.cable.read_exact(&mut data)?;
            if let Some(index) = ENDPOINTS.iter().position(|(out, _)| *out == endpoint) {
                // A full port or a tap that is down loses data, as a real module would.
                let _ = self.streams[index].write(&data);
            }
            return self.reply(SUBMITTED, sequence, 0, length, &[]);
        }
        if endpoint != 0 {
            self.waiting.push_back(Transfer {
                sequence,
                endpoint,
                length,
            });
            return Ok(());
        }
        match descriptor(&header[40..]) {
            Some(mut bytes) => {
                bytes.truncate(length);
                self.reply(SUBMITTED, sequence, 0, bytes.len(), &bytes)
            }
            None => self.reply(SUBMITTED, sequence, -libc::EPIPE, 0, &[]),
        }
    }

    fn reply(
        &mut self,
        kind: u32,
        sequence: u32,
        status: i32,
        length: usize,
        data: &[u8],
    ) -> io::Result<()> {
        let words = [kind, sequence, 0, 0, 0, status as u32, length as u32];
        let mut message: Vec<u8> = words.into_iter().flat_map(u32::to_be_bytes).collect();
        message.resize(HEADER_BYTES, 0);
        message.extend(data);
        self.cable.write_all(&message)
    }
}

/// The answer to a control request that reads, if it is for a descriptor that the device has.
fn descriptor(setup: &[u8]) -> Option<Vec<u8>> {
    let string = |units: Vec<u8>| [vec![units.len() as u8 + 2, 3], units].concat();
    let [_, GET_DESCRIPTOR, index, kind, ..] = *setup else {
        return None;
    };
    match (kind, index) {
        (1, _) => Some(DEVICE.into()),
        (2, _) => Some(configuration()),
        // The list of languages has only US English.
        (3, 0) => Some(string(vec![0x09, 0x04])),
        (3, 1) => Some(string(
            HARDWARE_ADDRESS.bytes().flat_map(|it| [it, 0]).collect(),
        )),
        _ => None,
    }
}

fn configuration() -> Vec<u8> {
    const IN: u8 = 0x80;
    let interface = |number, setting, endpoints, class: [u8; 3]| {
        [&[9, 4, number, setting, endpoints][..], &class, &[0]].concat()
    };
    let interrupt = |endpoint: u8| vec![7, 5, IN | endpoint, 3, 16, 0, 9];
    let bulk = |inward: u8, out: u8| vec![7, 5, IN | inward, 2, 0, 2, 0, 7, 5, out, 2, 0, 2, 0];
    // Diagnostics, then GNSS and the two AT ports.
    let mut parts = vec![interface(0, 0, 2, [0xff; 3]), bulk(1, 1)];
    for number in 1..=3 {
        parts.push(interface(number, 0, 3, [0xff, 0, 0]));
        parts.push(interrupt(2 * number + 1));
        parts.push(bulk(2 * number, number + 1));
    }
    parts.extend([
        interface(4, 0, 1, [0x02, 0x06, 0]),
        // CDC's header, its union of interfaces 4 and 5, and Ethernet with 1514-byte frames.
        vec![5, 0x24, 0x00, 0x10, 0x01],
        vec![5, 0x24, 0x06, 4, 5],
        vec![13, 0x24, 0x0f, 1, 0, 0, 0, 0, 0xea, 0x05, 0, 0, 0],
        interrupt(9),
        interface(5, 0, 0, [0x0a, 0, 0]),
        interface(5, 1, 2, [0x0a, 0, 0]),
        bulk(8, 5),
    ]);
    let body = parts.concat();
    let [low, high] = (body.len() as u16 + 9).to_le_bytes();
    [vec![9, 2, low, high, 6, 1, 0, 0x80, 250], body].concat()
}
