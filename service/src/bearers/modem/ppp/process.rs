//! Finds, starts and ends pppd.
//!
//! pppd never opens the modem's port, which the service holds locked. Its line is a socket, and the service passes
//! the bytes on. However the service ends, that socket closes, and pppd takes it for a hang-up.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{env, thread};

use comms_protocol::{Context, Error, ErrorKind, Result};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, geteuid};
use socket2::SockRef;

use super::Exit;

/// Names a program to run in place of the system's pppd.
const OVERRIDE_VARIABLE: &str = "COMMS_PPPD";
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/sbin:/sbin:/usr/local/bin:/usr/bin:/bin";
const LINE_BUFFER: usize = 4096;
const CAP_KILL: u64 = 1 << 5;
const CAP_SETUID: u64 = 1 << 7;

/// A pppd that has a chance of running here.
#[derive(Clone, Debug)]
pub struct Launcher {
    program: PathBuf,
    /// pppd insists on user 0, so a service with a user of its own switches for it.
    become_root: bool,
}

impl Launcher {
    /// Says what is missing before a call is paid for.
    pub fn find() -> Result<Self> {
        let is_root = geteuid().is_root();
        let become_root = !is_root && has_capabilities(CAP_SETUID | CAP_KILL);
        if let Some(program) = env::var_os(OVERRIDE_VARIABLE).map(PathBuf::from) {
            if !program.is_file() {
                let message = format!(
                    "there is no pppd at {}, which {OVERRIDE_VARIABLE} names",
                    program.display()
                );
                return Err(Error::new(ErrorKind::NotFound, message));
            }
            return Ok(Self {
                program,
                become_root,
            });
        }
        let path = format!("{}:{SYSTEM_PATH}", env::var("PATH").unwrap_or_default());
        let program = env::split_paths(&path)
            .map(|folder| folder.join("pppd"))
            .find(|program| program.is_absolute() && program.is_file())
            .ok_or(Error::new(
                ErrorKind::NotFound,
                "pppd is not installed (Debian's package is ppp)",
            ))?;
        if !Path::new("/dev/ppp").exists() {
            let message = "/dev/ppp is missing: the kernel needs PPP support (modules ppp_generic and ppp_async)";
            return Err(Error::new(ErrorKind::NotSupported, message));
        }
        if !is_root && !become_root {
            let message = "pppd runs only as root: start the service as root, or with CAP_SETUID and CAP_KILL";
            return Err(Error::new(ErrorKind::PermissionDenied, message));
        }
        Ok(Self {
            program,
            become_root,
        })
    }

    /// Starts pppd. The kernel signals it when the calling thread ends, so call this on the loop.
    pub fn launch(&self, options: &str) -> Result<Pppd> {
        self.spawn(options)
            .context(format_args!("start {}", self.program.display()))
    }

    fn spawn(&self, options: &str) -> io::Result<Pppd> {
        // The options hold the password, so they are on no command line and in no file system.
        let mut file = File::from(memfd_create("pppd-options", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(options.as_bytes())?;
        let (line, its_line) = UnixStream::pair()?;
        let (log, its_log) = UnixStream::pair()?;
        // The usual buffer would hold many seconds of a slow line's traffic.
        SockRef::from(&its_line).set_send_buffer_size(LINE_BUFFER)?;
        line.set_nonblocking(true)?;
        log.set_nonblocking(true)?;

        let inherited = file.as_raw_fd();
        let mut command = Command::new(&self.program);
        command
            .args(["file", &format!("/proc/self/fd/{inherited}")])
            .env_clear()
            .env("PATH", SYSTEM_PATH);
        command
            .stdin(OwnedFd::from(its_line.try_clone()?))
            .stdout(OwnedFd::from(its_line))
            .stderr(OwnedFd::from(its_log));
        // pppd signals its whole process group at times.
        command.process_group(0);
        if self.become_root {
            command.uid(0);
        }
        // SAFETY: `prepare_child` makes only system calls that are safe between fork and exec.
        unsafe { command.pre_exec(move || prepare_child(inherited)) };
        let mut child = command.spawn()?;
        match open_process(&child) {
            Ok(exited) => Ok(Pppd {
                child: Some(child),
                line,
                log,
                exited,
            }),
            Err(error) => child.kill().and_then(|()| child.wait()).and(Err(error)),
        }
    }
}

fn prepare_child(inherited: RawFd) -> io::Result<()> {
    SigSet::empty().thread_set_mask()?;
    nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?;
    // SAFETY: clears the close-on-exec flag of a descriptor that the parent keeps open across the fork.
    nix::Error::result(unsafe { libc::fcntl(inherited, libc::F_SETFD, 0) })?;
    Ok(())
}

fn open_process(child: &Child) -> io::Result<OwnedFd> {
    // SAFETY: pidfd_open takes two integers.
    let descriptor =
        nix::Error::result(unsafe { libc::syscall(libc::SYS_pidfd_open, child.id(), 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}

fn has_capabilities(wanted: u64) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    effective.is_some_and(|effective| effective & wanted == wanted)
}

/// A running pppd. Dropping it kills it.
pub struct Pppd {
    /// `None` once it has been reaped, when its process id is no longer ours to signal.
    child: Option<Child>,
    /// PPP frames, in both directions.
    pub line: UnixStream,
    pub log: UnixStream,
    /// Becomes readable when pppd has ended.
    pub exited: OwnedFd,
}

impl Pppd {
    pub fn signal(&self, signal: Signal) {
        let Some(pid) = self
            .child
            .as_ref()
            .and_then(|child| child.id().try_into().ok())
        else {
            return;
        };
        if let Err(error) = kill(Pid::from_raw(pid), signal) {
            log::warn!("could not send {signal} to pppd: {error}");
        }
    }

    /// How pppd ended, if it has.
    pub fn reap(&mut self) -> Option<Exit> {
        let exit = match self.child.as_mut()?.try_wait() {
            Ok(status) => status.map(|status| {
                status
                    .signal()
                    .map_or(Exit::Status(status.code().unwrap_or(1)), Exit::Signal)
            })?,
            // A program that embeds the service may reap every child itself.
            Err(_) => Exit::Status(1),
        };
        self.child = None;
        Some(exit)
    }
}

impl Drop for Pppd {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        if let Some(mut child) = self.child.take() {
            drop(thread::Builder::new().spawn(move || child.wait()));
        }
    }
}
