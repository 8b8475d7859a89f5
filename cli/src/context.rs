//! The service that a command talks to: the usual one, or a private one in this process.

use std::path::PathBuf;
use std::sync::mpsc;
use std::thread::JoinHandle;

use comms::session::SessionOptions;
use comms::{Result, Session};
use comms_protocol::{Context as _, error};
use comms_service::{Options, Server, Stopper};
use tempfile::TempDir;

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

struct Embedded {
    socket: PathBuf,
    stopper: Stopper,
    thread: JoinHandle<()>,
    scratch: TempDir,
}

#[derive(Default)]
pub struct Context {
    embedded: Option<Embedded>,
}

impl Context {
    /// Starts a private service. With no state folder, its state is thrown away at the end.
    pub fn embedded(files: ServiceFiles) -> Result<Self> {
        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let scratch = tempfile::Builder::new()
            .prefix("comms-")
            .permissions(private)
            .tempdir();
        let scratch = scratch.context("cannot make a folder for the embedded service")?;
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

        let (started, outcome) = mpsc::channel();
        let thread = std::thread::Builder::new()
            .name("comms-service".into())
            .spawn(move || match Server::start(&options) {
                Ok(server) => {
                    let _ = started.send(Ok(server.stopper()));
                    server.run().unwrap_or_else(|error| log::error!("{error}"));
                }
                Err(error) => drop(started.send(Err(error))),
            })?;
        let stopper = outcome
            .recv()
            .map_err(|_| error!(Died, "the embedded service died while starting"))??;
        Ok(Self {
            embedded: Some(Embedded {
                socket,
                stopper,
                thread,
                scratch,
            }),
        })
    }

    /// Opens a session.
    pub fn session(&self) -> Result<Session> {
        self.session_options().connect()
    }

    /// How to open one later.
    pub fn session_options(&self) -> SessionOptions {
        match &self.embedded {
            Some(embedded) => Session::options().path(&embedded.socket),
            None => Session::options(),
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if let Some(embedded) = self.embedded.take() {
            embedded.stopper.stop();
            let _ = embedded.thread.join();
            if embedded
                .scratch
                .path()
                .join("state/database")
                .read_dir()
                .is_ok_and(|mut files| files.next().is_some())
            {
                eprintln!("comms: the changes were not kept, since --embedded had no --state-dir");
            }
        }
    }
}
