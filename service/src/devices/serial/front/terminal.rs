//! A pseudo-terminal that behaves like a port: a program gets only what arrives while it has the
//! terminal open, its flushes and settings can be seen, and its exclusive mode ends when it leaves.
//!
//! Its owner waits on two descriptors. [`Terminal::visits`] tells that a program has come or gone,
//! and the terminal itself, as `AsFd`, that there is a [`Packet`] to read. Nothing here blocks.

use std::cell::Cell;
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use comms_protocol::serial::{Buffers, Config, Handshake};
use comms_protocol::{Context, Result};
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{grantpt, posix_openpt, unlockpt};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use nix::sys::termios::{FlushArg, SetArg, cfmakeraw, tcflush, tcgetattr, tcsetattr};

use crate::base::sys::tty as ioctl;
use crate::devices::serial::line_options::LineOptions;

/// The first byte of each read in packet mode, from `TIOCPKT` in ioctl_tty(2).
const PACKET_DATA: u8 = 0;
const PACKET_FLUSHED_INPUT: u8 = 1;
const PACKET_FLUSHED_OUTPUT: u8 = 2;

/// What a program has done.
#[derive(Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// It wrote these bytes.
    Data(&'a [u8]),
    /// It emptied these buffers, which may be none.
    Flushed(Buffers),
    /// It has left, and all that it wrote has been read.
    Closed,
}

/// The settings that a pseudo-terminal can carry. The kernel forces eight data bits and no parity
/// on it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Line {
    baud: u32,
    two_stop_bits: bool,
    rts_cts: bool,
}

impl Line {
    fn of(config: &Config) -> Self {
        Self {
            baud: config.baud,
            two_stop_bits: config.stop_bits == 2,
            rts_cts: config.handshake.contains(Handshake::OBEY_CTS),
        }
    }
}

pub struct Terminal {
    master: File,
    path: PathBuf,
    /// The master is not woken when a program opens the terminal, so its node is watched.
    visits: Inotify,
    /// The settings that a program finds. Any others are the program's wish.
    shown: Cell<Option<Line>>,
    /// So many bytes were waiting to be read when no flush had been seen yet.
    backlog: Cell<usize>,
    /// Flushes that were read along with the report of one of our own.
    unreported: Cell<u8>,
}

impl Terminal {
    /// Makes a raw terminal that its owner, and `group` if there is one, can open.
    pub fn create(group: Option<u32>) -> Result<Self> {
        let terminal = Self::open_raw().context("cannot make a pseudo-terminal")?;
        if let Some(group) = group {
            chown(&terminal.path, None, Some(group))
                .context(format_args!("cannot give the terminal to group {group}"))?;
        }
        // A new terminal may be written by the group `tty`, which would reach the port through it.
        let mode = if group.is_some() { 0o660 } else { 0o600 };
        fs::set_permissions(&terminal.path, Permissions::from_mode(mode))?;
        Ok(terminal)
    }

    fn open_raw() -> io::Result<Self> {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        // Once the terminal has been opened and closed, the master shows a hang-up whenever nobody
        // has it open.
        let slave = ioctl::open_slave(&master)?;
        let mut termios = tcgetattr(&slave)?;
        cfmakeraw(&mut termios);
        tcsetattr(&slave, SetArg::TCSANOW, &termios)?;
        ioctl::set_packet_mode(&master, 1)?;
        let visits = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        let terminal = Self::adopt(master.into(), visits.into())?;
        terminal.visits.add_watch(
            &terminal.path,
            AddWatchFlags::IN_OPEN | AddWatchFlags::IN_CLOSE_WRITE,
        )?;
        Ok(terminal)
    }

    /// A terminal that another process made and keeps.
    pub(in crate::devices::serial) fn adopt(master: OwnedFd, visits: OwnedFd) -> io::Result<Self> {
        Ok(Self {
            path: format!("/dev/pts/{}", ioctl::pty_number(&master)?).into(),
            master: master.into(),
            visits: ioctl::into_inotify(visits),
            shown: Cell::new(None),
            backlog: Cell::new(0),
            unreported: Cell::new(0),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn visits(&self) -> BorrowedFd<'_> {
        self.visits.as_fd()
    }

    /// Empties [`Self::visits`], and says whether a program that could write has left.
    pub fn take_departures(&self) -> bool {
        let mut has_departed = false;
        while let Ok(events) = self.visits.read_events() {
            has_departed |= events
                .iter()
                .any(|event| event.mask != AddWatchFlags::IN_OPEN);
        }
        has_departed
    }

    /// Whether a program has the terminal open.
    pub fn is_open(&self) -> bool {
        let mut state = [PollFd::new(self.master.as_fd(), PollFlags::POLLIN)];
        let _ = poll(&mut state, PollTimeout::ZERO);
        !state[0]
            .revents()
            .is_some_and(|events| events.contains(PollFlags::POLLHUP))
    }

    /// Whether a program has the terminal open, or has left output in it.
    pub fn is_in_use(&self) -> bool {
        // Polling comes first, since it has the kernel finish moving what was written.
        self.is_open() || ioctl::unread(&self.master).is_ok_and(|count| count > 0)
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        (&self.master).write(bytes)
    }

    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Packet<'a>> {
        let status = match self.unreported.take() {
            0 => match (&self.master).read(buffer) {
                Ok(count @ 1..) if buffer[0] == PACKET_DATA => {
                    self.backlog.set(0);
                    return Ok(Packet::Data(&buffer[1..count]));
                }
                Ok(1..) => buffer[0],
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Err(cause),
                Ok(0) | Err(_) => return Ok(Packet::Closed),
            },
            status => status,
        };
        let mut flushed = Buffers::empty();
        flushed.set(Buffers::RECEIVE, status & PACKET_FLUSHED_INPUT != 0);
        flushed.set(Buffers::TRANSMIT, status & PACKET_FLUSHED_OUTPUT != 0);
        if flushed.contains(Buffers::TRANSMIT) {
            self.skip(self.backlog.take());
        }
        Ok(Packet::Flushed(flushed))
    }

    /// As [`Self::read`], for an owner that has no room for data: any is left, and shows as no
    /// bytes.
    ///
    /// The kernel's flush spares what has reached the master's own buffer. That is counted here, so
    /// that it can be told from what the program writes after a flush.
    pub fn peek(&self) -> io::Result<Packet<'static>> {
        let waiting = ioctl::unread(&self.master).unwrap_or(0);
        Ok(match self.read(&mut [0])? {
            Packet::Data(_) => {
                self.backlog.set(waiting as usize);
                Packet::Data(&[])
            }
            Packet::Flushed(buffers) => Packet::Flushed(buffers),
            Packet::Closed => Packet::Closed,
        })
    }

    /// Drops up to `count` bytes of output, and keeps any report of a flush for the next read.
    fn skip(&self, count: usize) {
        let mut buffer = vec![0; count + 1];
        while let Ok(1..) = (&self.master).read(&mut buffer) {
            if buffer[0] == PACKET_DATA {
                break;
            }
            self.unreported.set(self.unreported.get() | buffer[0]);
        }
    }

    /// Drops what programs have written and nobody has read.
    pub fn discard_output(&self) {
        let _ = tcflush(&self.master, FlushArg::TCIFLUSH);
    }

    /// Drops what the program has not read. This fails if the terminal is in exclusive mode, unless
    /// we are root.
    pub fn discard_input(&self) -> io::Result<OwnedFd> {
        let slave = ioctl::open_slave(&self.master)?;
        tcflush(&slave, FlushArg::TCIFLUSH)?;
        // The master reports this flush like a program's, and that report is not wanted.
        self.skip(0);
        self.unreported
            .set(self.unreported.get() & !PACKET_FLUSHED_INPUT);
        Ok(slave)
    }

    /// Undoes what the last program has left: unread input, exclusive mode and settings. False
    /// means that nobody can open the terminal again.
    pub fn tidy(&self) -> bool {
        self.shown.set(None);
        match self.discard_input() {
            Ok(slave) => ioctl::clear_exclusive(slave, ()).is_ok(),
            // The next program may have come already.
            Err(_) => self.is_open(),
        }
    }

    /// Has the next program find the settings of `config`.
    pub fn show(&self, config: &Config) {
        let line = Line::of(config);
        if self.shown.get() == Some(line) {
            return;
        }
        let Ok(mut termios) = ioctl::termios(&self.master) else {
            return;
        };
        if self.is_open() {
            self.shown.set(self.shown.get().or(Some(line)));
            return;
        }
        termios.c_cflag &= !(libc::CBAUD | libc::CIBAUD | libc::CSTOPB | libc::CRTSCTS);
        termios.c_cflag |= ioctl::rate_code(line.baud);
        if line.two_stop_bits {
            termios.c_cflag |= libc::CSTOPB;
        }
        if line.rts_cts {
            termios.c_cflag |= libc::CRTSCTS;
        }
        termios.c_ispeed = line.baud;
        termios.c_ospeed = line.baud;
        if ioctl::set_termios(&self.master, termios).is_ok() {
            self.shown.set(Some(line));
        }
    }

    /// `config` with the settings that the program has changed.
    pub fn wish(&self, mut config: Config, can_do_rts_cts: bool) -> Config {
        let (Some(shown), Ok(termios)) = (self.shown.get(), ioctl::termios(&self.master)) else {
            return config;
        };
        // A rate of 0 asks for a hang-up.
        if termios.c_ospeed != shown.baud && termios.c_ospeed != 0 {
            config.baud = termios.c_ospeed;
        }
        let two_stop_bits = termios.c_cflag & libc::CSTOPB != 0;
        if two_stop_bits != shown.two_stop_bits {
            config.stop_bits = if two_stop_bits { 2 } else { 1 };
        }
        let rts_cts = termios.c_cflag & libc::CRTSCTS != 0;
        if rts_cts != shown.rts_cts && can_do_rts_cts {
            config.handshake.set(Handshake::OBEY_CTS, rts_cts);
        }
        config
    }

    /// What `fixed` leaves of a program's wish, and what to tell the user if that is not all.
    pub fn limit_wish(wish: &Config, fixed: &LineOptions) -> (Config, Option<String>) {
        let granted = fixed.applied_to(wish.clone());
        let notice = (granted != *wish)
            .then(|| format!("a program asked for {wish}, but this terminal keeps {granted}"));
        (granted, notice)
    }
}

impl AsFd for Terminal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.master.as_fd()
    }
}
