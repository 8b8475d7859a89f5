//! A driver's port for MBIM or QMI: a `cdc-wdm` node, or a port of the kernel's `wwan` class.

use std::collections::VecDeque;
use std::fs::{self, File, Metadata};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use comms_protocol::{Context, Result, error};

use super::rivals::rival_for;
use super::{Done, Driver, Lower, stream};
use crate::base::reactor::Interest;
use crate::base::sys::tty::wdm_message_limit;
use crate::bearers::modem::world::{Event, Note, WwanAction, WwanEvent, WwanFacts};
use crate::devices::net::{self, notes};
use crate::session::logging::port_tap;

/// What other drivers assume of a port that does not tell its limit.
const USUAL_MESSAGE_LIMIT: usize = 4096;
/// More than any modem sends at once, so that a read never splits a message.
const READ_BYTES: usize = 16 * 1024;
/// The most messages that wait for a port that takes none. Later ones are dropped.
const MOST_UNSENT: usize = 64;

pub struct WwanPort {
    name: String,
    file: File,
    unsent: VecDeque<Vec<u8>>,
    note: NoteFile,
}

/// Where a node's [`Note`] is kept.
struct NoteFile {
    path: PathBuf,
    /// A node that is made again, for a modem that has been plugged in again, has another inode.
    inode: String,
}

impl NoteFile {
    fn of(node: &Metadata, run_time_file: &Path) -> Self {
        Self {
            path: run_time_file.with_extension(format!("modem-{:x}", node.rdev())),
            inode: format!("{} {}", node.dev(), node.ino()),
        }
    }

    fn read(&self) -> Note {
        match &notes::read(&self.path)[..] {
            [call, protocol, inode] if *inode == self.inode => Note {
                call: call.clone(),
                protocol: protocol.clone(),
            },
            _ => Note::default(),
        }
    }

    fn write(&self, note: Note) {
        if note == Note::default() {
            return notes::write(&self.path, &[]);
        }
        notes::write(&self.path, &[note.call, note.protocol, self.inode.clone()]);
    }
}

impl WwanPort {
    /// This blocks.
    fn open(name: String, run_time_file: &Path) -> Result<(Self, WwanFacts)> {
        let file = open_node(&name)?;
        let note = NoteFile::of(&file.metadata()?, run_time_file);
        let facts = WwanFacts {
            message_limit: wdm_message_limit(&file).unwrap_or(USUAL_MESSAGE_LIMIT),
            is_stream: file.is_terminal(),
            note: note.read(),
        };
        let port = Self {
            name,
            file,
            unsent: VecDeque::new(),
            note,
        };
        Ok((port, facts))
    }

    /// `cdc-wdm` takes one message at a time, and wakes us when it can take the next.
    fn flush(&mut self) {
        while let Some(message) = self.unsent.front_mut() {
            match self.file.write(message) {
                Ok(count) if 0 < count && count < message.len() => drop(message.drain(..count)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                // A message that is lost gets no answer, and a read tells of a port that has gone.
                Ok(_) | Err(_) => drop(self.unsent.pop_front()),
            }
        }
    }
}

impl Driver {
    pub(super) fn perform_on_wwan(&mut self, lower: &mut Lower, action: WwanAction) {
        match (action, &mut self.wwan) {
            (WwanAction::Open(name), _) => {
                self.awaits_wwan = true;
                let place = lower.shared.run_time_file.clone();
                self.offload(lower, move || {
                    Done::WwanOpened(WwanPort::open(name, &place))
                });
            }
            (WwanAction::Close, _) => self.close_wwan(lower),
            (WwanAction::SetRawIp(raw), _) => {
                let device = self.machine.hardware().and_then(|it| it.device);
                self.offload(lower, move || {
                    Done::RawIpSet(device.map_or(Ok(()), |it| set_raw_ip(&it, raw)))
                });
            }
            (WwanAction::Send(message), Some(port)) if port.unsent.len() < MOST_UNSENT => {
                port.unsent.push_back(message);
                port.flush();
            }
            (WwanAction::Trace(heading, text), Some(port)) => {
                port_tap::record(&port.name, &port.name, heading, (text + "\n").as_bytes());
            }
            (WwanAction::KeepNote(note), Some(port)) => port.note.write(note),
            _ => {}
        }
    }

    pub(super) fn wwan_opened(&mut self, lower: &mut Lower, opened: Result<(WwanPort, WwanFacts)>) {
        let reactor = &lower.core.reactor;
        if !std::mem::take(&mut self.awaits_wwan) {
            return reactor.drop_off_loop(opened);
        }
        let facts = opened.and_then(|(port, facts)| {
            let interest = Interest::READABLE | Interest::WRITABLE;
            reactor.watch(&port.file, self.token, interest)?;
            self.wwan = Some(port);
            Ok(facts)
        });
        self.tell(lower, Event::Wwan(WwanEvent::Opened(facts)));
    }

    /// Whether anything was read.
    pub(super) fn read_wwan(&mut self, lower: &mut Lower) -> bool {
        let Some(port) = &mut self.wwan else {
            return false;
        };
        port.flush();
        let mut buffer = [0; READ_BYTES];
        let mut read = || stream::read(&port.file, &mut buffer).map(<[u8]>::len);
        // `cdc-wdm` reports a failed USB transfer once, and then goes on.
        match read().or_else(|_| read()) {
            Ok(0) => false,
            Ok(count) => {
                self.tell(lower, Event::Wwan(WwanEvent::Received(&buffer[..count])));
                true
            }
            Err(_) => {
                let error = error!(Disconnected, "the modem's port {} has gone", port.name);
                port.note.write(Note::default());
                self.close_wwan(lower);
                self.tell(lower, Event::Wwan(WwanEvent::Lost(error)));
                false
            }
        }
    }

    fn close_wwan(&mut self, lower: &mut Lower) {
        self.awaits_wwan = false;
        let Some(port) = self.wwan.take() else { return };
        lower.core.reactor.unwatch(&port.file);
        // Closing waits for the last write, and the next open must not find the port locked.
        let _ = port.file.unlock();
        lower.core.reactor.drop_off_loop(port);
    }
}

/// Opens a device that is not the serial layer's, unless another program has it. This blocks.
pub fn open_node(name: &str) -> Result<File> {
    let node = fs::metadata(name).context(name)?;
    if !node.file_type().is_char_device() {
        return Err(error!(Argument, "{name} is not a device"));
    }
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(name)
        .context(name)?;
    match rival_for(&file, &node) {
        Some(rival) => Err(error!(InUse, "{name} is in use by {rival}")),
        None => Ok(file),
    }
}

/// This blocks.
fn set_raw_ip(device: &str, raw: bool) -> Result<()> {
    let path = format!("/sys/class/net/{device}/qmi/raw_ip");
    let wanted = if raw { "Y" } else { "N" };
    match fs::read_to_string(&path) {
        Ok(setting) if setting.trim() != wanted => {}
        _ => return Ok(()),
    }
    let mut file = File::options()
        .write(true)
        .open(&path)
        .context(format_args!(
            "write {path}, which the rules in 90-comms.rules allow"
        ))?;
    net::while_down(device, &mut || file.write_all(wanted.as_bytes())).context(&path)
}
