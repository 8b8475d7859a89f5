//! Chooses how pppd is started, and gives the link one handle to it either way.

use std::env;
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use comms_protocol::{Result, error};
use nix::sys::signal::Signal;
use nix::unistd::geteuid;
use socket2::SockRef;

use super::child::{OVERRIDE_VARIABLE, PppdChild, find_pppd};
use super::helper::{self, Helper};
use super::options::PppRequest;
use super::report::Exit;

/// The usual socket buffer would hold many seconds of a slow line's traffic. This is two frames.
const LINE_BUFFER: usize = 4096;

/// A way to start pppd that has a chance of working here.
pub enum Launcher {
    Child(PathBuf),
    Helper,
}

impl Launcher {
    /// Says what is missing, so that no call is paid for in vain.
    pub fn find() -> Result<Self> {
        let program = find_pppd()?;
        if geteuid().is_root() || env::var_os(OVERRIDE_VARIABLE).is_some() {
            Ok(Self::Child(program))
        } else if Path::new(helper::SOCKET).exists() {
            Ok(Self::Helper)
        } else {
            Err(error!(
                PermissionDenied,
                "pppd runs only as root: start comms-ppp.socket, or run the service as root"
            ))
        }
    }

    /// Starts pppd. Call this on the loop: a child ends with the thread that started it.
    pub fn launch(&self, request: &PppRequest) -> Result<Pppd> {
        let (line, its_line) = UnixStream::pair()?;
        let (log, its_log) = UnixStream::pair()?;
        SockRef::from(&its_line).set_send_buffer_size(LINE_BUFFER)?;
        line.set_nonblocking(true)?;
        log.set_nonblocking(true)?;
        let process = match self {
            Self::Child(program) => Process::Child(PppdChild::start(
                program,
                request,
                its_line.into(),
                its_log.into(),
            )?),
            Self::Helper => {
                Process::Helper(Helper::start(request, its_line.into(), its_log.into())?)
            }
        };
        Ok(Pppd { process, line, log })
    }
}

enum Process {
    Child(PppdChild),
    Helper(Helper),
}

/// A running pppd. Dropping it kills it.
pub struct Pppd {
    process: Process,
    /// PPP frames, in both directions.
    pub line: UnixStream,
    pub log: UnixStream,
}

impl Pppd {
    /// Becomes readable when pppd has ended.
    pub fn exit_notice(&self) -> BorrowedFd<'_> {
        match &self.process {
            Process::Child(child) => child.exit_notice(),
            Process::Helper(helper) => helper.exit_notice(),
        }
    }

    pub fn signal(&self, signal: Signal) {
        match &self.process {
            Process::Child(child) => child.signal(signal),
            Process::Helper(helper) => helper.signal(signal),
        }
    }

    /// How pppd ended, if it has. An error says that the helper could not run it.
    pub fn reap(&mut self) -> Option<Result<Exit>> {
        match &mut self.process {
            Process::Child(child) => child.reap().map(Ok),
            Process::Helper(helper) => helper.reap(),
        }
    }
}
