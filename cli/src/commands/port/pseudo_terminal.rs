//! A pseudo-terminal that behaves like a port: a program gets only what arrives while it has the
//! terminal open, and its exclusive mode ends when it leaves.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use comms::Result;
use comms_protocol::{Context, error};
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use nix::sys::termios::{FlushArg, SetArg, cfmakeraw, tcflush, tcgetattr, tcsetattr};
use nix::unistd::Group;

nix::ioctl_none_bad!(clear_exclusive, nix::libc::TIOCNXCL);

pub struct Pty {
    master: PtyMaster,
    path: PathBuf,
    /// The master's hang-up lasts until the next program comes, so only its changes are waited for.
    changes: Epoll,
    /// Tells of programs that had the terminal open for writing, which tidying does not.
    departures: Inotify,
    /// The terminal may hold input that its last user did not read.
    is_stale: AtomicBool,
}

impl Pty {
    pub fn new() -> Result<Self> {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)?;
        grantpt(&master).and_then(|()| unlockpt(&master))?;
        let path = PathBuf::from(ptsname_r(&master)?);
        let changes = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        changes.add(
            &master,
            EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0),
        )?;
        let departures =
            Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).context("inotify")?;
        departures
            .add_watch(&path, AddWatchFlags::IN_CLOSE_WRITE)
            .context("inotify")?;
        let pty = Self {
            master,
            path,
            changes,
            departures,
            is_stale: AtomicBool::new(false),
        };
        // Once the terminal has been opened and closed, the master shows a hang-up whenever nobody
        // has it open.
        let terminal = pty.open_terminal()?;
        let mut termios = tcgetattr(&terminal)?;
        cfmakeraw(&mut termios);
        tcsetattr(&terminal, SetArg::TCSANOW, &termios)?;
        Ok(pty)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn open_terminal(&self) -> io::Result<File> {
        File::options()
            .read(true)
            .custom_flags(OFlag::O_NOCTTY.bits())
            .open(&self.path)
    }

    /// A new terminal may be written by the group `tty`, which would reach the port through it.
    pub fn permit(&self, group: Option<&str>) -> Result<()> {
        if let Some(name) = group {
            let gid = name
                .parse()
                .ok()
                .or_else(|| Some(Group::from_name(name).ok()??.gid.as_raw()));
            let gid = gid.ok_or_else(|| error!(NotFound, "there is no group \"{name}\""))?;
            chown(&self.path, None, Some(gid))
                .context(format_args!("cannot give the terminal to group {name}"))?;
        }
        Ok(fs::set_permissions(
            &self.path,
            Permissions::from_mode(if group.is_some() { 0o660 } else { 0o600 }),
        )?)
    }

    /// Waits for room, up to `patience`, and says whether no program has the terminal open.
    fn is_unused(&self, patience: PollTimeout) -> Result<bool> {
        let mut ready = [PollFd::new(self.master.as_fd(), PollFlags::POLLOUT)];
        retry(poll(&mut ready, patience))?;
        Ok(ready[0]
            .revents()
            .is_some_and(|events| events.contains(PollFlags::POLLHUP)))
    }

    /// Gives `bytes` to the program that has the terminal open, if one has.
    pub fn deliver(&self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() && !self.is_unused(PollTimeout::NONE)? {
            match (&self.master).write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                Err(cause) => return Err(cause.into()),
            }
            self.is_stale.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Waits for what a program writes. No bytes means that nobody can open this terminal again.
    pub fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            match (&self.master).read(buffer) {
                Ok(count @ 1..) => return Ok(count),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                _ if self.tidy()? => {}
                // A program may have come and gone meanwhile.
                _ => return Ok((&self.master).read(buffer).unwrap_or(0)),
            }
            retry(
                self.changes
                    .wait(&mut [EpollEvent::empty()], PollTimeout::NONE),
            )?;
        }
    }

    /// Drops the unread input and the exclusive mode that a program has left, and says whether that
    /// could be done. Only root can open a terminal that is in exclusive mode.
    fn tidy(&self) -> Result<bool> {
        let has_departed = std::iter::from_fn(|| self.departures.read_events().ok()).count() > 0;
        if !self.is_stale.swap(false, Ordering::Relaxed) && !has_departed {
            return Ok(true);
        }
        let Ok(terminal) = self.open_terminal() else {
            // The next program may have come already.
            self.is_stale.store(true, Ordering::Relaxed);
            return Ok(!self.is_unused(PollTimeout::ZERO)?);
        };
        tcflush(&terminal, FlushArg::TCIFLUSH)?;
        // SAFETY: the descriptor is open, and the request takes no argument.
        unsafe { clear_exclusive(terminal.as_raw_fd()) }?;
        Ok(true)
    }
}

/// A wait that a signal cut short is repeated by its caller's loop.
fn retry<T>(outcome: nix::Result<T>) -> nix::Result<()> {
    outcome.map(drop).or_else(|cause| {
        if cause == Errno::EINTR {
            Ok(())
        } else {
            Err(cause)
        }
    })
}
