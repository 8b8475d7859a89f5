//! Runs a [`Modem`] on pseudo-terminals, and connects its calls to a far end.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::openpty;
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::ttyname;
use tempfile::TempDir;

use super::state::{CONTROL, DATA, Modem, WWAN};

/// How soon the thread sees a change that a test has made.
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

type FarEnd = Arc<dyn Fn(UnixStream) + Send + Sync>;

/// A modem that a service can open. Dropping it is unplugging it.
pub struct TestModem {
    modem: Arc<Mutex<Modem>>,
    folder: TempDir,
    port_names: [&'static str; 3],
    unplugged: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl TestModem {
    /// A modem whose calls reach a far end that listens and says nothing.
    pub fn start(modem: Modem) -> Self {
        Self::with_far_end(modem, |mut line| {
            // The line fails when the call ends.
            let _ = std::io::copy(&mut line, &mut std::io::sink());
        })
    }

    /// Each call runs `far_end` on a thread of its own. The carrier drops when that closes the
    /// line.
    pub fn with_far_end(
        modem: Modem,
        far_end: impl Fn(UnixStream) + Send + Sync + 'static,
    ) -> Self {
        let folder = tempfile::tempdir().expect("make a folder for the modem's links");
        // The service tells a port's protocol by its name, which is as the kernel would give it.
        let names = match modem.wwan_protocol().map(|it| it.driver()) {
            None => ["data", "control", "unused"],
            Some("cdc_mbim") => ["wwan0at1", "wwan0at0", "wwan0mbim0"],
            Some(_) => ["wwan0at1", "wwan0at0", "wwan0qmi0"],
        };
        let ports = names.map(|name| Pty::new(folder.path().join(name)));
        let modem = Arc::new(Mutex::new(modem));
        let unplugged = Arc::new(AtomicBool::new(false));
        let mut wiring = Wiring {
            ports,
            far_end: Arc::new(far_end),
            line: None,
            calls: 0,
        };
        let thread = thread::spawn({
            let modem = Arc::clone(&modem);
            let unplugged = Arc::clone(&unplugged);
            move || {
                while !unplugged.load(Ordering::Relaxed) {
                    let deadline = wiring.turn(&mut lock(&modem));
                    wiring.sleep_until(deadline);
                }
            }
        });
        Self {
            modem,
            folder,
            port_names: names,
            unplugged,
            thread: Some(thread),
        }
    }

    pub fn port(&self) -> String {
        self.path_of(DATA)
    }

    pub fn control_port(&self) -> String {
        self.path_of(CONTROL)
    }

    /// The port that speaks MBIM or QMI, if the modem has a protocol.
    pub fn wwan_port(&self) -> String {
        self.path_of(WWAN)
    }

    fn path_of(&self, port: usize) -> String {
        let link = self.folder.path().join(self.port_names[port]);
        link.display().to_string()
    }

    /// The modem's state, to read or change. It stands still meanwhile.
    pub fn state(&self) -> MutexGuard<'_, Modem> {
        lock(&self.modem)
    }

    /// The same, for another thread.
    pub fn shared_state(&self) -> Arc<Mutex<Modem>> {
        Arc::clone(&self.modem)
    }

    /// Takes the ports away, as pulling a USB plug does.
    pub fn unplug(&mut self) {
        self.unplugged.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for TestModem {
    fn drop(&mut self) {
        self.unplug();
    }
}

fn lock(modem: &Mutex<Modem>) -> MutexGuard<'_, Modem> {
    modem.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Pty {
    master: File,
    /// Held so that the master sees no hang-up between users.
    _slave: OwnedFd,
    link: PathBuf,
    unsent: Vec<u8>,
}

impl Pty {
    fn new(link: PathBuf) -> Self {
        let pty = openpty(None, None).expect("open a pseudo-terminal");
        let mut settings = tcgetattr(&pty.slave).expect("read its settings");
        cfmakeraw(&mut settings);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &settings).expect("make it raw");
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))
                .expect("keep it from child processes");
        }
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).expect("make it non-blocking");
        symlink(ttyname(&pty.slave).expect("name it"), &link).expect("link to it");
        Self {
            master: pty.master.into(),
            _slave: pty.slave,
            link,
            unsent: Vec::new(),
        }
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        // Its number may go to another test's terminal next.
        let _ = std::fs::remove_file(&self.link);
    }
}

struct Wiring {
    ports: [Pty; 3],
    far_end: FarEnd,
    line: Option<UnixStream>,
    /// The calls that have been given a far end.
    calls: usize,
}

impl Wiring {
    /// Moves all the bytes that can be moved, and says when the modem next has work.
    fn turn(&mut self, modem: &mut Modem) -> Option<Instant> {
        modem.advance(Instant::now());
        let mut buffer = [0; 4096];
        for (index, port) in self.ports.iter_mut().enumerate() {
            if let Ok(count) = port.master.read(&mut buffer) {
                modem.receive(index, &buffer[..count]);
            }
        }
        self.follow_call(modem);
        if let Some(line) = &mut self.line {
            write_some(line, &mut modem.from_host);
            match line.read(&mut buffer) {
                Ok(count @ 1..) => modem.deliver(&buffer[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                _ => modem.lose_carrier(),
            }
        }
        for (index, port) in self.ports.iter_mut().enumerate() {
            port.unsent
                .extend(modem.take_output(index).unwrap_or_default());
            write_some(&mut port.master, &mut port.unsent);
        }
        modem.deadline()
    }

    fn follow_call(&mut self, modem: &mut Modem) {
        if !modem.in_call() {
            self.line = None;
            modem.from_host.clear();
        } else if self.calls != modem.calls {
            let (line, far_line) = UnixStream::pair().expect("make a line");
            line.set_nonblocking(true)
                .expect("make the line non-blocking");
            let far_end = Arc::clone(&self.far_end);
            thread::spawn(move || far_end(far_line));
            self.line = Some(line);
            self.calls = modem.calls;
        }
    }

    fn sleep_until(&self, deadline: Option<Instant>) {
        let period = deadline.map_or(LONGEST_SLEEP, |deadline| {
            deadline.saturating_duration_since(Instant::now())
        });
        let sources = self
            .ports
            .iter()
            .map(|port| port.master.as_fd())
            .chain(self.line.as_ref().map(AsFd::as_fd));
        let mut sources: Vec<_> = sources
            .map(|source| PollFd::new(source, PollFlags::POLLIN))
            .collect();
        let _ = poll(
            &mut sources,
            period.min(LONGEST_SLEEP).as_micros().div_ceil(1000) as u16,
        );
    }
}

fn write_some(sink: &mut impl Write, bytes: &mut Vec<u8>) {
    if !bytes.is_empty() {
        bytes.drain(..sink.write(bytes).unwrap_or(0));
    }
}
