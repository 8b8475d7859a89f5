//! A real service, in a process and folder of its own.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use comms::Session;
use comms::session::SessionOptions;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::device::DeviceClaim;
use crate::{Process, built_path, succeed};

/// The `comms` binary, not pointed at any service.
pub fn comms() -> Command {
    let mut command = Command::new(built_path("comms"));
    command
        .env("COMMS_SOCKET", "/nonexistent/comms.sock")
        .env_remove("RUST_LOG");
    command
}

/// How to start a [`Service`].
#[derive(Clone, Debug, Default)]
pub struct ServiceBuilder {
    program: Option<PathBuf>,
    config: Option<String>,
    state_dir: Option<PathBuf>,
    wrapper: Vec<OsString>,
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
}

impl ServiceBuilder {
    /// The `comms` binary to run, instead of the one that Cargo has built.
    pub fn program(self, path: impl Into<PathBuf>) -> Self {
        Self {
            program: Some(path.into()),
            ..self
        }
    }

    /// The text of its `c32start.ini`.
    pub fn config(self, text: impl Into<String>) -> Self {
        Self {
            config: Some(text.into()),
            ..self
        }
    }

    /// Its state folder, instead of `state/` in its own.
    pub fn state_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            state_dir: Some(dir.into()),
            ..self
        }
    }

    /// A command that execs the service, such as `nsenter` or `prlimit` with its arguments.
    pub fn wrapper(self, words: impl IntoIterator<Item: Into<OsString>>) -> Self {
        Self {
            wrapper: words.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    /// More arguments of `comms serve`.
    pub fn args(mut self, words: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.args.extend(words.into_iter().map(Into::into));
        self
    }

    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    #[track_caller]
    pub fn start(self) -> Service {
        let dir = tempfile::Builder::new()
            .prefix("comms-test-")
            .tempdir()
            .expect("a temporary folder");
        fs::set_permissions(dir.path(), Permissions::from_mode(0o755)).expect("the folder is ours");
        let _device = DeviceClaim::take(&dir.path().join("comms.sock"));
        Service {
            process: self.spawn(dir.path()),
            dir,
            builder: self,
            _device,
        }
    }

    #[track_caller]
    fn spawn(&self, dir: &Path) -> Process {
        let program = self.program.clone().unwrap_or_else(|| built_path("comms"));
        let mut words = self.wrapper.iter().cloned().chain([program.into()]);
        let mut command = Command::new(words.next().expect("there is always the binary"));
        command
            .args(words)
            .arg("serve")
            .arg("--socket")
            .arg(dir.join("comms.sock"))
            .arg("--state-dir")
            .arg(self.state_dir.clone().unwrap_or_else(|| dir.join("state")));
        if let Some(text) = &self.config {
            fs::write(dir.join("c32start.ini"), text).expect("the folder is ours");
            command.arg("--config").arg(dir.join("c32start.ini"));
        }
        let log = File::options()
            .create(true)
            .append(true)
            .open(dir.join("stderr"))
            .expect("the folder is ours");
        command
            .args(&self.args)
            .envs(self.env.iter().cloned())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(log);
        let mut process = Process::spawn(&mut command);
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().expect("it is piped"))
            .read_line(&mut line)
            .expect("it is text");
        assert!(
            line.starts_with("ready"),
            "the service did not start: {:?}",
            fs::read_to_string(dir.join("stderr"))
        );
        process
    }
}

/// A running service. It is killed when dropped, and its log is shown if the test has failed.
#[derive(Debug)]
pub struct Service {
    process: Process,
    dir: TempDir,
    builder: ServiceBuilder,
    _device: Option<DeviceClaim>,
}

impl Service {
    /// Starts one with the defaults.
    #[track_caller]
    pub fn start() -> Self {
        Self::builder().start()
    }

    /// Starts one with this `c32start.ini`.
    #[track_caller]
    pub fn with_config(text: impl Into<String>) -> Self {
        Self::builder().config(text).start()
    }

    pub fn builder() -> ServiceBuilder {
        ServiceBuilder::default()
    }

    /// Its folder, which holds `state/` and has room for a test's files.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// Where clients connect.
    pub fn socket(&self) -> PathBuf {
        self.dir().join("comms.sock")
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn options(&self) -> SessionOptions {
        Session::options().path(self.socket())
    }

    #[track_caller]
    pub fn session(&self) -> Session {
        self.options().connect().expect("the service is running")
    }

    /// A program that will use this service.
    pub fn client(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env("COMMS_SOCKET", self.socket())
            .env_remove("RUST_LOG");
        command
    }

    /// `comms` with these arguments, for this service.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.client(built_path("comms"));
        command.args(args);
        command
    }

    /// The result of a `comms` command with `--json`.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> serde_json::Value {
        serde_json::from_str(&succeed(self.command(args).arg("--json")))
            .expect("the output is JSON")
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.dir().join("stderr")).unwrap_or_default())
            .into_owned()
    }

    /// Waits for `text` in its log, which another thread writes.
    #[track_caller]
    pub fn await_log(&self, text: &str) {
        crate::wait_until(text, || self.log().contains(text));
    }

    /// How many descriptors it has open, less those of `/proc`, which it reads for a moment after
    /// it is ready.
    pub fn descriptors(&self) -> usize {
        let open =
            fs::read_dir(format!("/proc/{}/fd", self.pid())).expect("the service is running");
        open.flatten()
            .filter(|fd| fs::read_link(fd.path()).is_ok_and(|file| !file.starts_with("/proc")))
            .count()
    }

    /// How many descriptors it has open once its other threads, which close the slow ones, have
    /// ended.
    #[track_caller]
    pub fn settled_descriptors(&self) -> usize {
        crate::wait_until("the service to have one thread", || {
            self.status("Threads") == 1
        });
        self.descriptors()
    }

    /// A number from its `/proc/PID/status`, such as `VmRSS`, which is in KiB.
    #[track_caller]
    pub fn status(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))
            .expect("the service is running");
        let value = |line: &str| {
            line.strip_prefix(field)?
                .strip_prefix(':')?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        status
            .lines()
            .find_map(value)
            .expect("the field is a number")
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.signal(signal);
    }

    /// Ends it with `signal` and waits.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.process.signal(signal);
        self.process.finish()
    }

    /// Waits for it to end by itself.
    pub fn finish(&mut self) -> ExitStatus {
        self.process.finish()
    }

    /// Starts it again, after [`Service::stop`], with the same socket and state.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process = self.builder.spawn(self.dir.path());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the service's log ---\n{}", self.log());
        }
        // A service that is killed leaves its ports' lock files.
        let _ = self.process.kill();
        let _ = self.process.wait();
        let own = format!("{:10}\n", self.pid());
        for lock in fs::read_dir("/run/lock").into_iter().flatten().flatten() {
            let is_lock = lock.file_name().as_encoded_bytes().starts_with(b"LCK.");
            if is_lock && fs::read_to_string(lock.path()).is_ok_and(|content| content == own) {
                let _ = fs::remove_file(lock.path());
            }
        }
    }
}
