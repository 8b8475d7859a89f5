//! A test modem as a USB device: a Quectel EC25 behind the kernel's real drivers. It is in MBIM or
//! QMI mode if the modem speaks one of those, and otherwise in ECM mode.
//!
//! `vhci-hcd` hands each transfer to whoever holds the other end of a socket, in the USB/IP
//! protocol. Here two of the serial interfaces and the control requests lead to the test modem's
//! ports, and the network function leads to a router of the lab.

mod function;
mod network;

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use comms_testkit::modem::{Family, Modem, TestModem};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use self::function::{ENDPOINTS, Function, INTERFACE, NOTIFICATIONS, block_parameters};
pub use self::network::{network_behind, packet_network_behind};

const ATTACH: &str = "/sys/devices/platform/vhci_hcd.0/attach";
const HIGH_SPEED: u32 = 3;

/// USB/IP's commands and their replies.
const SUBMIT: u32 = 1;
const SUBMITTED: u32 = 3;
const UNLINKED: u32 = 4;
const HEADER_BYTES: usize = 48;

/// Control requests, by their type and number.
const GET_DESCRIPTOR: [u8; 2] = [0x80, 6];
const SEND_COMMAND: [u8; 2] = [0x21, 0];
const GET_RESPONSE: [u8; 2] = [0xa1, 1];
const GET_BLOCK_PARAMETERS: [u8; 2] = [0xa1, 0x80];
const RESPONSE_AVAILABLE: [u8; 8] = [0xa1, 1, 0, 0, INTERFACE, 0, 0, 0];

/// The network's place in [`ENDPOINTS`].
const NETWORK: usize = 2;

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
            function: Function::of(&modem.state()),
            modem: modem.shared_state(),
            wwan_port: open_without_blocking(&modem.wwan_port()),
            unframed: Vec::new(),
            responses: VecDeque::new(),
            unannounced: 0,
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
    function: Function,
    modem: Arc<Mutex<Modem>>,
    wwan_port: File,
    /// What has come from that port, and is not yet a whole message.
    unframed: Vec<u8>,
    /// The messages that the host has yet to fetch.
    responses: VecDeque<Vec<u8>>,
    /// How many of those it has not been told of.
    unannounced: usize,
}

impl Device {
    fn turn(&mut self) -> io::Result<()> {
        let always = [self.cable.as_fd(), self.wwan_port.as_fd()];
        let mut sources = Vec::from(always.map(|it| PollFd::new(it, PollFlags::POLLIN)));
        for (stream, (_, inward)) in self.streams.iter().zip(ENDPOINTS) {
            if self.waiting.iter().any(|it| it.endpoint == inward) {
                sources.push(PollFd::new(stream.as_fd(), PollFlags::POLLIN));
            }
        }
        poll(&mut sources, PollTimeout::NONE)?;
        if sources[0].any() == Some(true) {
            self.take_command()?;
        }
        self.announce_responses()?;
        for (index, (_, inward)) in ENDPOINTS.into_iter().enumerate() {
            let Some(transfer) = self.waiting.iter().find(|it| it.endpoint == inward) else {
                continue;
            };
            let mut data = vec![0; transfer.length];
            match self.streams[index].read(&mut data) {
                Ok(count) if index != NETWORK => self.complete(inward, &data[..count])?,
                Ok(count) if self.carries(&data[..count]) => {
                    self.complete(inward, &self.function.pack(&data[..count]))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether the modem has a call for this packet's IP version.
    fn carries(&self, packet: &[u8]) -> bool {
        let family = match packet.first().map(|byte| byte >> 4) {
            _ if self.function == Function::Ecm => return true,
            Some(4) => Family::V4,
            Some(6) => Family::V6,
            _ => return false,
        };
        self.modem.lock().unwrap().data.settings(family).is_some()
    }

    fn announce_responses(&mut self) -> io::Result<()> {
        // It stops with an error when there is no more.
        let _ = self.wwan_port.read_to_end(&mut self.unframed);
        while let Some(length) = self.next_response_length() {
            self.responses
                .push_back(self.unframed.drain(..length).collect());
            self.unannounced += 1;
        }
        if self.unannounced > 0 && self.waiting.iter().any(|it| it.endpoint == NOTIFICATIONS) {
            self.unannounced -= 1;
            self.complete(NOTIFICATIONS, &RESPONSE_AVAILABLE)?;
        }
        Ok(())
    }

    fn next_response_length(&self) -> Option<usize> {
        if self.unframed.is_empty() {
            return None;
        }
        let modem = self.modem.lock().unwrap();
        let length = modem.wwan_protocol()?.message_length(&self.unframed)?;
        (length <= self.unframed.len()).then_some(length)
    }

    /// Completes the oldest transfer that is waiting on `endpoint`.
    fn complete(&mut self, endpoint: u32, data: &[u8]) -> io::Result<()> {
        let position = self.waiting.iter().position(|it| it.endpoint == endpoint);
        let transfer = self.waiting.remove(position.unwrap()).unwrap();
        self.reply(SUBMITTED, transfer.sequence, 0, data.len(), data)
    }

    /// A full port or a network device that is down loses data, as a real module would.
    fn take_data(&mut self, endpoint: u32, setup: &[u8], data: &[u8]) {
        match ENDPOINTS.iter().position(|(out, _)| *out == endpoint) {
            Some(NETWORK) => {
                for packet in self.function.unpack(data) {
                    if self.carries(packet) {
                        let _ = self.streams[NETWORK].write(packet);
                    }
                }
            }
            Some(port) => drop(self.streams[port].write(data)),
            None if endpoint == 0 && setup[..2] == SEND_COMMAND => drop(self.wwan_port.write(data)),
            None => {}
        }
    }

    /// The answer to a control request that reads. `None` is a stall.
    fn answer(&mut self, setup: &[u8]) -> Option<Vec<u8>> {
        match [setup[0], setup[1]] {
            GET_DESCRIPTOR => self.function.descriptor(setup[3], setup[2]),
            GET_RESPONSE => Some(self.responses.pop_front().unwrap_or_default()),
            GET_BLOCK_PARAMETERS => Some(block_parameters()),
            _ => None,
        }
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
        let setup = &header[40..];
        if !is_inward {
            let mut data = vec![0; length];
            self.cable.read_exact(&mut data)?;
            self.take_data(endpoint, setup, &data);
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
        match self.answer(setup) {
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
