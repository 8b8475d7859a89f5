//! Starts the program under the filter, passes signals to it and learns how it ended.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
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

/// A thread that is under the filter, and has yet to start the program. The rest of this process is
/// not filtered.
pub struct Launcher {
    go: Sender<()>,
    child: Receiver<io::Result<Child>>,
}

pub struct Program {
    child: Child,
    signals: SignalFd,
    /// The program is killed when the thread that started it ends, which it does when this is
    /// dropped.
    _launcher: Launcher,
}

fn ended<E>(_: E) -> io::Error {
    io::Error::other("the thread that starts the program has ended")
}

/// Runs between fork and exec.
fn prepare_child() -> io::Result<()> {
    signals().thread_unblock()?;
    Ok(set_pdeathsig(Signal::SIGKILL)?)
}

impl Launcher {
    /// Starts the thread, and returns our end of its filter too.
    pub fn new(words: &[OsString]) -> io::Result<(Self, Listener)> {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        // SAFETY: the function makes only system calls, which are safe between fork and exec.
        unsafe { command.pre_exec(prepare_child) };
        let (go, orders) = channel();
        let (send_child, child) = channel();
        let (send_listener, listener) = channel();
        let launch = move || {
            let _ = send_listener.send(Listener::install());
            // There is one order. The loop then keeps the thread until the launcher is dropped.
            while orders.recv().is_ok() {
                let _ = send_child.send(command.spawn());
            }
        };
        thread::Builder::new()
            .name("comms-launch".into())
            .spawn(launch)?;
        let listener = listener.recv().map_err(ended)??;
        Ok((Self { go, child }, listener))
    }

    pub fn launch(self) -> io::Result<Program> {
        // SAFETY: no handler is involved. If we had inherited "ignore", the kernel would discard
        // the exit status.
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
    /// Passes on the signals that have come. Returns the exit status once there is one.
    pub fn handle_signals(&mut self) -> io::Result<Option<ExitStatus>> {
        while let Some(info) = self.signals.read_signal()? {
            let signal = Signal::try_from(info.ssi_signo as i32)?;
            // The terminal's keys signal the whole process group, so the program has those already.
            let from_terminal =
                info.ssi_code == libc::SI_KERNEL && matches!(signal, SIGINT | SIGQUIT | SIGWINCH);
            if signal != SIGCHLD && !from_terminal {
                let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
            }
        }
        self.child.try_wait()
    }
}

impl AsFd for Program {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.signals.as_fd()
    }
}
