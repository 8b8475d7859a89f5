//! Starts the program under the filter, passes signals to it and learns how it ended.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal::{
    self, SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH,
};
use nix::sys::signal::{SigHandler, SigSet, kill, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

use super::seccomp::Listener;

/// The signals that we take as they come. Every thread must have them blocked.
pub fn signals() -> SigSet {
    [
        SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH,
    ]
    .into_iter()
    .collect()
}

/// A thread that is under the filter, and has yet to start the program. The rest of this process is not filtered.
pub struct Launcher {
    go: Sender<()>,
    child: Receiver<io::Result<Child>>,
}

pub struct Program {
    child: Child,
    signals: SignalFd,
    /// The program is killed when the thread that started it ends, which it does when this is dropped.
    _launcher: Launcher,
}

fn ended<E>(_: E) -> io::Error {
    io::Error::other("the thread that starts the program has ended")
}

impl Launcher {
    pub fn launch(self) -> io::Result<Program> {
        // SAFETY: no handler is involved. If we had inherited "ignore", the kernel would discard the exit status.
        unsafe { signal(SIGCHLD, SigHandler::SigDfl) }?;
        let signals =
            SignalFd::with_flags(&signals(), SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        self.go.send(()).map_err(ended)?;
        Ok(Program {
            child: self.child.recv().map_err(ended)??,
            signals,
            _launcher: self,
        })
    }
}

impl Program {
    pub fn prepare(words: &[OsString]) -> io::Result<(Launcher, Listener)> {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        // SAFETY: the closure makes only system calls, which are safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                Ok(signals()
                    .thread_unblock()
                    .and(set_pdeathsig(Signal::SIGKILL))?)
            })
        };
        let ((go, told), (started, child), (installed, listener)) =
            (channel(), channel(), channel());
        thread::Builder::new()
            .name("comms-launch".into())
            .spawn(move || {
                let _ = installed.send(Listener::install());
                told.iter().for_each(|()| _ = started.send(command.spawn()));
            })?;
        Ok((Launcher { go, child }, listener.recv().map_err(ended)??))
    }

    /// Passes on the signals that have come. Returns the exit status, as a shell would give it, once there is one.
    pub fn handle_signals(&mut self) -> io::Result<Option<u8>> {
        while let Some(info) = self.signals.read_signal()? {
            let signal = Signal::try_from(info.ssi_signo as i32)?;
            // The terminal's keys signal the whole process group, so the program has those already.
            let from_terminal =
                info.ssi_code == libc::SI_KERNEL && matches!(signal, SIGINT | SIGQUIT | SIGWINCH);
            if signal != SIGCHLD && !from_terminal {
                let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
            }
        }
        let status = self.child.try_wait()?;
        Ok(status.map(|status| {
            status
                .code()
                .unwrap_or_else(|| 128 + status.signal().unwrap_or(0)) as u8
        }))
    }
}

impl AsFd for Program {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.signals.as_fd()
    }
}
