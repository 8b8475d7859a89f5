//! The control socket of one interface's wpa_supplicant, and the process itself if we start it.
//!
//! A supplicant that is running already is used. Otherwise one is started as a child. It then has
//! the service's user and capabilities, which are all that it needs, and nothing more.

use std::fs::DirBuilder;
use std::io::{self, PipeReader, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use comms_protocol::{Context, Error, Result, error};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::socket::{UnixAddr, bind};

use crate::base::reactor::{Interest, Reactor, Token};
use crate::base::sys::child::find_program;

/// Where distributions have the supplicant keep its sockets, one named after each interface.
const SYSTEM_SOCKETS: &str = "/run/wpa_supplicant";
const PROGRAM: &str = "wpa_supplicant";
/// Some drivers load the radio's firmware when the interface is first set up.
const START_LIMIT: Duration = Duration::from_secs(30);
const START_POLL: Duration = Duration::from_millis(50);
/// How long a supplicant has to leave its network and end, before it is killed.
const END_LIMIT: Duration = Duration::from_secs(2);
/// The supplicant's replies have at most 4 KiB.
const LONGEST_MESSAGE: usize = 4096;

pub struct Supplicant {
    path: PathBuf,
    /// `None` until a supplicant that we started has made its socket.
    socket: Option<UnixDatagram>,
    /// Whether it runs for us alone. One that a killed run of the service left does too.
    is_private: bool,
    process: Option<Process>,
    token: Token,
}

struct Process {
    child: Child,
    started: Instant,
    /// What it prints. The pipe closes when it ends.
    output: PipeReader,
    last_line: String,
}

impl Supplicant {
    /// Finds or starts the supplicant. `own_folder` holds the sockets of those that we start.
    pub fn open(
        reactor: &Reactor,
        token: Token,
        interface: &str,
        own_folder: &Path,
    ) -> Result<Self> {
        let mut supplicant = Self {
            path: Path::new(SYSTEM_SOCKETS).join(interface),
            socket: None,
            is_private: false,
            process: None,
            token,
        };
        // A folder that we may not enter hides whether there is a supplicant for this interface.
        let system_refusal = match supplicant.connect(reactor) {
            Ok(()) => return Ok(supplicant),
            Err(cause) => cause.kind() == io::ErrorKind::PermissionDenied,
        };
        if system_refusal {
            log::warn!(
                "cannot look in {SYSTEM_SOCKETS} for a wpa_supplicant of {interface}, so starting \
                 one; to use the system's, add the service's user to that folder's group"
            );
        }
        supplicant.path = own_folder.join(interface);
        supplicant.is_private = true;
        if supplicant.connect(reactor).is_err() {
            supplicant.process = Some(Process::start(reactor, token, interface, own_folder)?);
        }
        Ok(supplicant)
    }

    pub fn is_private(&self) -> bool {
        self.is_private
    }

    fn connect(&mut self, reactor: &Reactor) -> io::Result<()> {
        let socket = UnixDatagram::unbound()?;
        // Replies need an address to come to. The kernel picks one, which leaves no file behind.
        bind(socket.as_raw_fd(), &UnixAddr::new_unnamed())?;
        socket.connect(&self.path)?;
        socket.set_nonblocking(true)?;
        reactor.watch(&socket, self.token, Interest::READABLE)?;
        self.socket = Some(socket);
        Ok(())
    }

    /// Looks after the process, and says whether commands can be sent yet.
    pub fn is_ready(&mut self, reactor: &Reactor) -> Result<bool> {
        let Some(process) = &mut self.process else {
            return Ok(true);
        };
        process.read_output()?;
        let is_overdue = process.started.elapsed() > START_LIMIT;
        if self.socket.is_none() && self.connect(reactor).is_err() && is_overdue {
            return Err(error!(
                TimedOut,
                "{PROGRAM} did not start in {START_LIMIT:?}"
            ));
        }
        Ok(self.socket.is_some())
    }

    /// When to ask again whether it is ready.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.socket.is_none().then(|| now + START_POLL)
    }

    pub fn send(&self, command: &str) -> Result<()> {
        if let Some(socket) = &self.socket {
            socket.send(command.as_bytes()).map_err(lost)?;
        }
        Ok(())
    }

    pub fn receive(&self) -> Result<Option<String>> {
        let Some(socket) = &self.socket else {
            return Ok(None);
        };
        let mut buffer = [0; LONGEST_MESSAGE];
        match socket.recv(&mut buffer) {
            Ok(length) => Ok(Some(
                String::from_utf8_lossy(&buffer[..length]).into_owned(),
            )),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(cause) => Err(lost(cause)),
        }
    }

    /// Lets go of the supplicant, and ends it if it is ours.
    pub fn close(mut self, reactor: &Reactor) {
        if let Some(socket) = &self.socket {
            reactor.unwatch(socket);
        }
        if let Some(process) = self.process.take() {
            reactor.unwatch(&process.output);
            reactor.detach(move || process.wait_for_end());
        }
    }
}

/// This also runs when the service stops.
impl Drop for Supplicant {
    fn drop(&mut self) {
        // It may have gone already.
        let _ = self.send(if self.is_private {
            "TERMINATE"
        } else {
            "DETACH"
        });
    }
}

fn lost(cause: io::Error) -> Error {
    error!(Died, "{PROGRAM} has gone: {cause}")
}

impl Process {
    fn start(reactor: &Reactor, token: Token, interface: &str, folder: &Path) -> Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .context(folder.display())?;
        let (output, writer) = io::pipe()?;
        fcntl(&output, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map_err(io::Error::from)?;
        reactor.watch(&output, token, Interest::READABLE)?;
        let child = Command::new(find_supplicant()?)
            .args(["-D", "nl80211,wext", "-i", interface, "-C"])
            .arg(folder)
            .env_clear()
            .stdin(Stdio::null())
            .stdout(writer.try_clone()?)
            .stderr(writer)
            .spawn()
            .context(format_args!("cannot start {PROGRAM}"))?;
        log::info!("started {PROGRAM} for {interface}, pid {}", child.id());
        Ok(Self {
            child,
            started: Instant::now(),
            output,
            last_line: String::new(),
        })
    }

    /// Logs what it has printed, and fails if it has ended.
    fn read_output(&mut self) -> Result<()> {
        let mut buffer = [0; LONGEST_MESSAGE];
        while let Ok(length) = self.output.read(&mut buffer) {
            if length == 0 {
                return Err(error!(
                    Died,
                    "{PROGRAM} has ended; it last said {:?}", self.last_line
                ));
            }
            for line in String::from_utf8_lossy(&buffer[..length]).lines() {
                log::debug!("{PROGRAM}: {line}");
                line.clone_into(&mut self.last_line);
            }
        }
        Ok(())
    }

    /// This blocks.
    fn wait_for_end(mut self) {
        let deadline = Instant::now() + END_LIMIT;
        while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(START_POLL);
        }
        // These do nothing if it has ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn find_supplicant() -> Result<PathBuf> {
    find_program(PROGRAM).ok_or_else(|| {
        error!(
            PathNotFound,
            "Wi-Fi needs {PROGRAM}, which is not installed; Debian's package is wpasupplicant"
        )
    })
}
