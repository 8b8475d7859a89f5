//! The service that a command talks to: the usual one, or a private one in this process.
//!
//! `main` makes one [`Context`] and lends it to the command, which opens its sessions through it.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use comms::session::SessionOptions;
use comms::{Result, Session};
use comms_protocol::{Context as _, error};
use comms_service::{Options, Server, Stopper};
use nix::sys::signal::{SigHandler, SigSet, Signal, raise, signal};
use tempfile::TempDir;

use crate::output::note;

/// The files that a service works from.
#[derive(clap::Args, Debug, Default, PartialEq, Eq)]
pub struct ServiceFiles {
    /// The service's c32start.ini, which configures ports, privilege and buffers
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The service's commsdbg.ini, which says what to log and where
    #[arg(long, value_name = "FILE")]
    pub log_config: Option<PathBuf>,
    /// The folder of the database and other state
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

/// The private service of `--embedded`, which runs on a thread of this process.
struct Embedded {
    socket: PathBuf,
    stopper: Stopper,
    thread: JoinHandle<()>,
    /// Holds the socket, and the state too if the user named no folder for it.
    scratch: TempDir,
}

/// Where a command finds its service. Dropping it stops an embedded one.
#[derive(Default)]
pub struct Context {
    embedded: Option<Embedded>,
    interrupted: AtomicBool,
}

impl Context {
    /// Starts a private service. With no state folder, its state is thrown away at the end.
    pub fn embedded(files: ServiceFiles) -> Result<Self> {
        let scratch = tempfile::Builder::new()
            .prefix("comms-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()
            .context("cannot make a folder for the embedded service")?;
        let socket = scratch.path().join("comms.sock");
        let state_dir = files
            .state_dir
            .unwrap_or_else(|| scratch.path().join("state"));
        let options = Options {
            config: files.config,
            default_config: None,
            log_config: files.log_config,
            state_dir,
            socket: socket.clone(),
            use_device: false,
            embedded: true,
        };

        let (stopper, thread) = start_on_a_thread(options)?;
        Ok(Self {
            embedded: Some(Embedded {
                socket,
                stopper,
                thread,
                scratch,
            }),
            interrupted: AtomicBool::new(false),
        })
    }

    /// Whether the service ends with this command.
    pub fn is_embedded(&self) -> bool {
        self.embedded.is_some()
    }

    /// Has the process end by SIGINT once the command has returned and an embedded service has
    /// stopped.
    pub fn end_by_interrupt(&self) {
        self.interrupted.store(true, Ordering::Relaxed);
    }

    /// Opens a session.
    pub fn session(&self) -> Result<Session> {
        self.session_options().connect()
    }

    /// How to open a session later.
    pub fn session_options(&self) -> SessionOptions {
        match &self.embedded {
            Some(embedded) => Session::options().path(&embedded.socket),
            None => Session::options(),
        }
    }
}

/// Returns once the service is ready.
fn start_on_a_thread(options: Options) -> Result<(Stopper, JoinHandle<()>)> {
    let (report_start, start) = mpsc::channel();
    let serve = move || match Server::start(&options) {
        Ok(server) => {
            let _ = report_start.send(Ok(server.stopper()));
            if let Err(error) = server.run() {
                log::error!("{error}");
            }
        }
        Err(error) => {
            let _ = report_start.send(Err(error));
        }
    };
    let thread = thread::Builder::new()
        .name("comms-service".into())
        .spawn(serve)?;
    match start.recv() {
        Ok(stopper) => Ok((stopper?, thread)),
        Err(_) => Err(error!(Died, "the embedded service died while starting")),
    }
}

impl Embedded {
    fn stop(self) {
        self.stopper.stop();
        let _ = self.thread.join();
        let database = self.scratch.path().join("state/database");
        let was_written = database
            .read_dir()
            .is_ok_and(|mut files| files.next().is_some());
        if was_written {
            note("the changes were not kept, since --embedded had no --state-dir");
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if let Some(embedded) = self.embedded.take() {
            embedded.stop();
        }
        if self.interrupted.load(Ordering::Relaxed) {
            log::logger().flush();
            // SAFETY: no handler is involved.
            let _ = unsafe { signal(Signal::SIGINT, SigHandler::SigDfl) };
            let _ = SigSet::from(Signal::SIGINT).thread_unblock();
            let _ = raise(Signal::SIGINT);
        }
    }
}
