//! A client that speaks frames itself, for testing what libcomms would never send.

use std::io::{self, IoSliceMut, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use comms_mbuf::Region;
use comms_protocol::device::Device;
use comms_protocol::frame::{Completion, RequestHeader};
use comms_protocol::ring::Producer;
use comms_protocol::session::{Attach, Hello, Mapping};
use comms_protocol::{Request, Result, VERSION, paths};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use crate::{PATIENCE, Service};

enum Door {
    Socket(UnixStream),
    Device(Device),
}

/// A session at whichever door the service has.
pub struct RawClient {
    door: Door,
    descriptors: Vec<OwnedFd>,
}

/// A raw client's memory and doorbells.
pub struct RawRings {
    pub mapping: Mapping,
    pub region: Arc<Region>,
    pub requests: Producer,
    pub memory: OwnedFd,
    pub service_bell: OwnedFd,
    pub client_bell: OwnedFd,
}

/// The first request of a session that has no preferences.
pub fn hello(version: u32) -> Hello {
    Hello {
        version,
        slots: 0,
        family: None,
        protocol: None,
    }
}

/// A request as bytes.
pub fn frame(header: RequestHeader, request: &impl Request) -> Vec<u8> {
    let mut frame = Vec::new();
    header.put_frame(request, &mut frame);
    frame
}

impl RawClient {
    /// Connects and sends nothing.
    pub fn connect(service: &Service) -> Self {
        Self::connect_at(&service.socket())
    }

    fn connect_at(path: &Path) -> Self {
        let door = if paths::is_device(path) {
            let device = Device::open(path).expect("the module is loaded");
            device.connect(PATIENCE).expect("the service is running");
            Door::Device(device)
        } else {
            let stream = UnixStream::connect(path).expect("the service is running");
            stream
                .set_read_timeout(Some(PATIENCE))
                .expect("the socket is open");
            Door::Socket(stream)
        };
        Self {
            door,
            descriptors: Vec::new(),
        }
    }

    /// Its socket, for what is not a frame. The device takes only frames.
    pub fn stream(&self) -> Option<&UnixStream> {
        if let Door::Socket(stream) = &self.door {
            Some(stream)
        } else {
            None
        }
    }

    /// Connects and says Hello.
    pub fn open(service: &Service) -> Self {
        Self::open_at(&service.socket())
    }

    /// The same, for a service that the test did not start.
    pub fn open_at(path: &Path) -> Self {
        let mut client = Self::connect_at(path);
        client.call(0, &hello(VERSION)).expect("a welcome");
        client
    }

    pub fn call<R: Request>(&mut self, handle: u32, request: &R) -> Result<R::Reply> {
        self.exchange(&frame(
            RequestHeader {
                handle,
                ..RequestHeader::default()
            },
            request,
        ))
        .reply()
    }

    /// Sends a frame and reads the next completion.
    pub fn exchange(&mut self, frame: &[u8]) -> Completion {
        self.send(frame);
        self.next_completion()
    }

    pub fn send(&mut self, frame: &[u8]) {
        let sent = match &mut self.door {
            Door::Socket(stream) => stream.write_all(frame),
            Door::Device(device) => device.send(frame, &[]),
        };
        sent.expect("the session is open");
    }

    pub fn next_completion(&mut self) -> Completion {
        let stream = match &mut self.door {
            Door::Socket(stream) => stream,
            Door::Device(device) => {
                let mut frame = Vec::new();
                self.descriptors
                    .extend(receive(device, &mut frame).expect("a completion"));
                return Completion::parse(&frame).expect("a valid completion");
            }
        };
        let mut length = [0; 4];
        let mut control = nix::cmsg_space!([RawFd; 4]);
        let flags = MsgFlags::MSG_WAITALL | MsgFlags::MSG_CMSG_CLOEXEC;
        let mut buffers = [IoSliceMut::new(&mut length)];
        let message = recvmsg::<()>(stream.as_raw_fd(), &mut buffers, Some(&mut control), flags)
            .expect("a completion");
        assert_eq!(message.bytes, 4, "the service ended the session");
        for control in message.cmsgs().expect("there is room") {
            if let ControlMessageOwned::ScmRights(received) = control {
                for fd in received {
                    // SAFETY: the kernel has just made this descriptor for us.
                    self.descriptors.push(unsafe { OwnedFd::from_raw_fd(fd) });
                }
            }
        }
        let mut frame = length.to_vec();
        frame.resize(u32::from_le_bytes(length) as usize, 0);
        stream
            .read_exact(&mut frame[4..])
            .expect("the rest of the completion");
        Completion::parse(&frame).expect("a valid completion")
    }

    pub fn attach(&mut self) -> RawRings {
        let mapping = self.call(0, &Attach {}).expect("a mapping");
        let [memory, service_bell, client_bell] = std::mem::take(&mut self.descriptors)
            .try_into()
            .expect("descriptors");
        let region = Arc::new(Region::map(&memory, mapping.len as usize).expect("the memory maps"));
        let requests = Producer::new(Arc::clone(&region), mapping.requests);
        RawRings {
            mapping,
            region,
            requests,
            memory,
            service_bell,
            client_bell,
        }
    }

    /// Waits until the service ends the session.
    pub fn await_end(self) {
        let last_error = match self.door {
            Door::Socket(mut stream) => io::copy(&mut stream, &mut io::sink()).err(),
            Door::Device(device) => loop {
                if let Err(error) = receive(&device, &mut Vec::new()) {
                    break Some(error);
                }
            },
        };
        let timed_out = last_error.is_some_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        assert!(!timed_out, "the session is still open");
    }
}

/// The next frame, or `WouldBlock` when patience runs out.
fn receive(device: &Device, frame: &mut Vec<u8>) -> io::Result<Vec<OwnedFd>> {
    device.wait_for_frame(PATIENCE);
    device.receive(frame)
}

impl RawRings {
    pub fn ring_bell(&self) {
        nix::unistd::write(&self.service_bell, &1u64.to_ne_bytes()).expect("the bell rings");
    }

    /// Puts as much of `bytes` in the request ring as fits, rings the bell and returns how much.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let count = self.requests.write(bytes).unwrap_or(0);
        self.ring_bell();
        count
    }

    /// Overwrites the session's memory from `offset` on.
    pub fn scribble(&self, offset: usize, bytes: &[u8]) {
        // SAFETY: `bytes` checks the range, and nothing here holds a reference into the region.
        unsafe {
            self.region
                .bytes(offset, bytes.len())
                .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        };
    }
}
