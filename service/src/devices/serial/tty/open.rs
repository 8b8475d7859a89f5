//! Opening a device and taking its locks. All of this can block.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use comms_protocol::serial::{Config, Features, Rs485};
use comms_protocol::{Error, Result, error};

use super::lock_files::LockFiles;
use super::pace::Pace;
use super::{Tty, ioctl, locks};
use crate::devices::serial::driver::Abilities;
use crate::devices::serial::lines::{Lines, Wires};
use crate::devices::serial::names::Node;

/// The one place where the service opens a device. The node is a tty, and the caller's right to it
/// has been checked.
fn open_descriptor(node: &Node) -> io::Result<OwnedFd> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    let directly = || {
        Ok(File::options()
            .read(true)
            .write(true)
            .custom_flags(flags)
            .open(node.pinned_path())?
            .into())
    };
    crate::base::sys::hardware::open_tty(node.number(), directly)
}

impl Tty {
    /// Opens and locks `node`, and leaves its settings as they are. `aliases` are links to it.
    pub(in crate::devices::serial) fn open(node: &Node, aliases: &[PathBuf]) -> Result<Self> {
        let path = node.path().display();
        let locked = |rival: Option<String>| {
            error!(
                Locked,
                "{path} is locked by {}",
                rival.as_deref().unwrap_or("another program")
            )
        };
        // Opening a UART raises DTR and RTS, which its holder may have lowered, so locks are looked
        // for first.
        if !node.is_pty()
            && let Some(rival) = locks::with_flock(node.metadata())
        {
            return Err(locked(Some(rival)));
        }
        let lock_files = LockFiles::take(node, aliases).map_err(|rival| locked(Some(rival)))?;
        let fd = open_descriptor(node).map_err(|cause| match cause.raw_os_error() {
            Some(libc::EBUSY) => locked(locks::user_of(node.metadata())),
            Some(libc::EMFILE | libc::ENFILE) => {
                Error::from(cause).context(format_args!("open {path}"))
            }
            _ => error!(
                AccessDenied,
                "the service cannot open {path}: {}",
                Error::from(cause)
            ),
        })?;
        if node.is_removed() {
            return Err(error!(NotFound, "{path} has been unplugged"));
        }
        // Exclusive mode does not keep root out, so it is honoured here. On a pseudo-terminal it
        // outlives a holder that was killed.
        if ioctl::exclusive(&fd).is_ok_and(|exclusive| exclusive != 0) {
            let rival = locks::user_of(node.metadata());
            if rival.is_some() || !node.is_pty() {
                return Err(locked(rival));
            }
        }
        if !locks::try_flock(&fd) {
            return Err(locked(locks::user_of(node.metadata())));
        }
        let has_lines = ioctl::modem_bits(&fd).is_ok();
        let wired = if has_lines {
            Lines {
                inputs: Wires::all(),
                outputs: Wires::FLOW | Wires::READY,
            }
        } else {
            Lines::default()
        };
        let mut tty = Self {
            is_pty: node.is_pty(),
            has_counts: ioctl::counts(&fd).is_ok(),
            abilities: Abilities {
                wired,
                ..Abilities::default()
            },
            transitions: Mutex::default(),
            base_rate: node.base_rate(),
            termios_found: ioctl::termios(&fd).ok(),
            rs485_found: Rs485::default(),
            _lock_files: lock_files,
            pace: (!node.is_pty() && !node.is_uart())
                .then(|| Mutex::new(Pace::new(&Config::default(), Instant::now()))),
            port: ioctl::into_serial_port(fd),
        };
        if !tty.is_pty {
            tty.abilities.features = Features::BREAK | Features::LINE_ERRORS;
            let has_rs485 = tty.has_rs485();
            tty.abilities.features.set(Features::RS485, has_rs485);
            tty.rs485_found = tty.rs485();
        }
        Ok(tty)
    }

    /// 8N1 with no handshake, at the rate and in the RS-485 mode that the device has now.
    pub(in crate::devices::serial) fn initial_config(&self) -> Config {
        let mut config = Config::default();
        config.baud = self.baud().unwrap_or(config.baud);
        config.rs485 = self.rs485();
        config
    }
}
