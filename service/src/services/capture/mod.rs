//! Copies of ports' bytes and links' frames, for clients that capture them and for the unified log.
//!
//! Each source that someone looks at has a tap. A link's tap is woken by its packet socket. A
//! port's is fed by [`Captures::settle`], which also opens and closes the log's taps as tags and
//! links change.

mod frames;

use std::collections::HashMap;

use comms_protocol::capture::{CaptureRequest, CapturedPacket, Heading};
use comms_protocol::logging::{FRAMES_SUBSYSTEM, PORT_DATA_SUBSYSTEM};
use comms_protocol::{Context, Error, Result, build, error};
use frames::FrameTap;
use litemap::LiteMap;
use slab::Slab;

use crate::base::reactor::{Interest, Layer, Reactor, Token};
use crate::connections::{ConnectionEvent, Connections};
use crate::session::logging::port_tap::{self, Transfer};
use crate::session::logging::{self, PortMask};
use crate::session::{Account, Call, Charge, Core, Resource};

const MAX_CAPTURES: usize = 16;
/// How much of a port's traffic waits for a slow reader. A link's frames wait in the kernel.
const MAX_QUEUED_BYTES: usize = 2 << 20;
/// A busy link's share of one turn of the loop.
const FRAMES_PER_TURN: usize = 64;
/// Pseudo-terminals come and go, so the masks of ports long closed are forgotten when there are
/// this many.
const MAX_MASKS: usize = 1024;

enum Source {
    Port {
        name: String,
        device: String,
    },
    Link {
        iap: String,
        frames: Option<FrameTap>,
    },
}

impl Source {
    fn name(&self) -> &str {
        match self {
            Self::Port { name, .. } => name,
            Self::Link { iap, .. } => iap,
        }
    }
}

/// The client that reads a capture, and the packets that it has yet to take.
struct Reader {
    waiting: Option<Call>,
    queue: Vec<CapturedPacket>,
    queued: Charge,
    lost: u32,
    /// Pays for the frames that may wait in the kernel.
    _kernel_buffer: Charge,
}

impl Reader {
    fn new(account: &Account, source: &Source) -> Result<Self> {
        let kernel_bytes = match source {
            // The kernel doubles the size that it is asked for.
            Source::Link { .. } => 2 * frames::RECEIVE_BUFFER,
            Source::Port { .. } => 0,
        };
        Ok(Self {
            waiting: None,
            queue: Vec::new(),
            queued: account.empty_charge(Resource::Memory),
            lost: 0,
            _kernel_buffer: account.charge(Resource::Memory, kernel_bytes)?,
        })
    }

    fn push(&mut self, mut packet: CapturedPacket) {
        let queued = self.queued.amount();
        let with_packet = queued + size_of_val(&packet) + packet.data.len();
        if queued >= MAX_QUEUED_BYTES || self.queued.resize(with_packet).is_err() {
            self.lost = self.lost.saturating_add(1);
            return;
        }
        packet.lost += std::mem::take(&mut self.lost);
        self.queue.push(packet);
    }
}

struct Tap {
    source: Source,
    /// `None` if it feeds the log.
    reader: Option<Reader>,
}

#[derive(Default)]
pub struct Captures {
    taps: Slab<Tap>,
    masks: HashMap<String, PortMask>,
    /// The interface of each access point that is up.
    links: LiteMap<String, u32>,
    /// The log settings that the taps were last matched to. `None` if something else has changed
    /// since.
    matched_to: Option<u32>,
}

/// Key 0 is the log's own.
fn token(index: usize) -> Token {
    Layer::Log.token(index as u32 + 1)
}

fn index(key: u32) -> usize {
    key as usize - 1
}

impl Captures {
    pub fn request(&mut self, core: &mut Core, call: Call, request: CaptureRequest) -> Result<()> {
        core.client(call.session)?
            .require_privilege("capturing traffic")?;
        let next = token(self.taps.vacant_key());
        let running = self.taps.iter().filter(|(_, tap)| tap.reader.is_some());
        let is_full = running.count() >= MAX_CAPTURES;
        let source = match request {
            CaptureRequest::ReadCapture(_) => return self.read(core, call),
            _ if is_full => {
                return Err(error!(
                    ServerBusy,
                    "{MAX_CAPTURES} captures are running, which is the limit"
                ));
            }
            CaptureRequest::CapturePort(port) => Source::Port {
                name: port.name,
                device: port.device,
            },
            CaptureRequest::CaptureConnection(link) => {
                let interface = self
                    .links
                    .get(&link.iap)
                    .copied()
                    .or_else(|| interface_index(&link.device));
                let frames = interface
                    .map(|interface| open(&core.reactor, interface, next))
                    .transpose()?;
                Source::Link {
                    iap: link.iap,
                    frames,
                }
            }
        };
        let reader = Reader::new(core.account(call.session)?, &source)?;
        let handle = core.open_handle(call.session, next)?;
        let client = core.client(call.session)?;
        log::info!("{client} is capturing the traffic of {}", source.name());
        self.taps.insert(Tap {
            source,
            reader: Some(reader),
        });
        self.matched_to = None;
        core.reply(call, &handle);
        Ok(())
    }

    fn read(&mut self, core: &mut Core, call: Call) -> Result<()> {
        let key = core.object(call, Layer::Log)?;
        match &mut self.taps[index(key)].reader {
            Some(reader) if reader.waiting.is_none() => reader.waiting = Some(call),
            _ => return Err(error!(InUse, "a read of this capture is already waiting")),
        }
        core.hold(call, token(index(key)));
        self.wake(core, key);
        Ok(())
    }

    pub fn abort(&mut self, core: &mut Core, key: u32, call: Call, error: &Error) {
        if let Some(reader) = &mut self.taps[index(key)].reader {
            reader.waiting = None;
        }
        core.fail(call, error);
    }

    pub fn close(&mut self, reactor: &Reactor, key: u32) {
        if let Source::Link { frames, .. } = self.taps.remove(index(key)).source {
            reactor.close_off_loop(frames);
        }
        self.matched_to = None;
    }

    pub fn wake(&mut self, core: &mut Core, key: u32) {
        let Some(Tap { source, reader }) = self.taps.get_mut(index(key)) else {
            return;
        };
        if reader
            .as_ref()
            .is_some_and(|reader| reader.waiting.is_none())
        {
            return;
        }
        if let Source::Link {
            iap,
            frames: Some(frames),
        } = source
        {
            let batch: Vec<_> = std::iter::from_fn(|| frames.next_frame())
                .take(FRAMES_PER_TURN)
                .collect();
            if batch.len() == FRAMES_PER_TURN {
                core.reactor.again(token(index(key)));
            }
            for frame in batch {
                match reader {
                    Some(reader) => reader.push(frame),
                    None => logging::write_binary(
                        FRAMES_SUBSYSTEM,
                        &link_component(iap),
                        &frames::pcap_record(&frame),
                    ),
                }
            }
        }
        if let Some(reader) = reader
            && !reader.queue.is_empty()
            && let Some(call) = reader.waiting.take()
        {
            reader.queued.force(0);
            core.reply(call, &std::mem::take(&mut reader.queue));
        }
    }

    pub fn connection_event(&mut self, connections: &Connections, event: &ConnectionEvent) {
        match event {
            ConnectionEvent::LinkUp { link, access_point } => {
                if let Some(link) = connections.link(*link) {
                    self.links
                        .insert(access_point.clone(), link.binding.interface_index);
                }
            }
            ConnectionEvent::LinkDown { access_point, .. } => {
                self.links.remove(access_point);
            }
            _ => return,
        }
        self.matched_to = None;
    }

    /// Runs in every turn, and costs two comparisons while nothing is tapped.
    pub fn settle(&mut self, core: &mut Core) {
        if port_tap::is_on() {
            for transfer in port_tap::take() {
                self.distribute(&mut core.reactor, transfer);
            }
        }
        let generation = Some(logging::generation());
        if self.matched_to != generation {
            self.matched_to = generation;
            self.match_log_taps(&core.reactor);
            self.follow_links(&core.reactor);
            let captured = self
                .taps
                .iter()
                .any(|(_, tap)| matches!(tap.source, Source::Port { .. }));
            port_tap::switch(captured || logging::logs_any(PORT_DATA_SUBSYSTEM));
            if !port_tap::is_on() {
                self.masks.clear();
            }
        }
    }

    /// Masks a port's bytes, and gives them to the log and to each capture of that port.
    fn distribute(&mut self, reactor: &mut Reactor, transfer: Transfer) {
        let Transfer {
            port,
            device,
            heading,
            time,
            mut bytes,
        } = transfer;
        if self.masks.len() >= MAX_MASKS {
            self.masks.retain(|_, mask| mask.is_hiding());
        }
        let mask = self.masks.entry(port.clone()).or_default();
        match heading {
            Heading::Sent => mask.sent(&mut bytes),
            Heading::Received => mask.received(&mut bytes),
        }
        logging::write_binary(PORT_DATA_SUBSYSTEM, &port_component(&port, heading), &bytes);
        for (index, tap) in &mut self.taps {
            if let Tap {
                source: Source::Port { name, device: node },
                reader: Some(reader),
            } = tap
                && (*name == port || (*node == device && !device.is_empty()))
            {
                reader.push(build!(CapturedPacket {
                    time,
                    heading,
                    length: bytes.len() as u32,
                    data: bytes.clone()
                }));
                reactor.again(token(index));
            }
        }
    }

    /// Keeps one tap for each link that is up and whose frames are logged.
    fn match_log_taps(&mut self, reactor: &Reactor) {
        let is_logged = |iap: &&String| logging::logs(FRAMES_SUBSYSTEM, &link_component(iap));
        let mut missing: Vec<&String> = self.links.keys().filter(is_logged).collect();
        self.taps.retain(|_, tap| match tap {
            Tap {
                source: Source::Link { iap, frames },
                reader: None,
            } => {
                let is_wanted = missing.contains(&&*iap);
                if is_wanted {
                    missing.retain(|name| *name != iap);
                } else {
                    reactor.close_off_loop(frames.take());
                }
                is_wanted
            }
            _ => true,
        });
        for iap in missing {
            self.taps.insert(Tap {
                source: Source::Link {
                    iap: iap.clone(),
                    frames: None,
                },
                reader: None,
            });
        }
    }

    /// An access point may come up on another interface than before, as PPP always does.
    fn follow_links(&mut self, reactor: &Reactor) {
        for (index, tap) in &mut self.taps {
            if let Source::Link { iap, frames } = &mut tap.source
                && let Some(&interface) = self.links.get(iap)
                && frames
                    .as_ref()
                    .is_none_or(|frames| frames.interface() != interface)
            {
                reactor.close_off_loop(frames.take());
                match open(reactor, interface, token(index)) {
                    Ok(opened) => *frames = Some(opened),
                    Err(error) => log::warn!("{iap}: {error}"),
                }
            }
        }
    }
}

fn open(reactor: &Reactor, interface: u32, token: Token) -> Result<FrameTap> {
    let frames = FrameTap::open(interface)
        .context("cannot capture frames, which needs CAP_NET_RAW in the service")?;
    reactor.watch(&frames, token, Interest::READABLE)?;
    Ok(frames)
}

fn interface_index(name: &str) -> Option<u32> {
    nix::net::if_::if_nametoindex(name).ok()
}

/// The log component of an access point's frames.
fn link_component(iap: &str) -> String {
    iap.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_")
}

/// The log component of one direction of a port. It keeps the end of a long name, where ports
/// differ.
fn port_component(port: &str, heading: Heading) -> String {
    let name: String = port
        .trim_start_matches("/dev/")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect();
    let suffix = if heading == Heading::Sent {
        "-tx"
    } else {
        "-rx"
    };
    let start = name.len().saturating_sub(logging::MAX_TAG - suffix.len());
    format!("{}{suffix}", &name[start..])
}
