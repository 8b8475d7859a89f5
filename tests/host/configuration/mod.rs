//! `c32start.ini` as a whole: checking, showing and reloading it, trials, and the state folder.

mod files;
mod last_good;
mod read_only;
mod trials;

use std::fs;
use std::path::PathBuf;

use comms_testkit::{Service, run, succeed};
use nix::sys::signal::Signal;
use tempfile::TempDir;

/// A service whose `c32start.ini` is left as it is when the service is started again.
struct Device {
    service: Service,
    folder: TempDir,
}

impl Device {
    fn start(text: &str) -> Self {
        Self::start_with(Service::builder(), text)
    }

    fn start_with(builder: comms_testkit::ServiceBuilder, text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("c32start.ini");
        fs::write(&file, text).unwrap();
        let service = builder.args(["--config".into(), file]).start();
        Self { service, folder }
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join("c32start.ini")
    }

    fn write(&self, contents: impl AsRef<[u8]>) {
        fs::write(self.file(), contents).unwrap();
    }

    fn restart(&mut self, signal: Signal) {
        self.service.stop(signal);
        self.service.restart();
    }

    /// Runs a command that must succeed, and gives its standard output.
    #[track_caller]
    fn comms(&self, line: &str) -> String {
        succeed(self.service.command(&[]).args(line.split(' ')))
    }

    /// Runs a command that must fail with status 1, and gives all that it printed.
    #[track_caller]
    fn refused(&self, line: &str) -> String {
        let (code, output, message) = run(self.service.command(&[]).args(line.split(' ')));
        assert_eq!(code, 1, "{line}: {output}{message}");
        output + &message
    }

    /// What `comms status` prints, as one line, so that it does not matter where lines wrap.
    fn status(&self) -> String {
        Vec::from_iter(self.comms("status").split_whitespace()).join(" ")
    }

    fn in_force(&self) -> String {
        self.service.session().config_text().unwrap()
    }
}

/// A file that differs from others of its kind in one number, and is spelt as it is shown.
fn port_at(baud: u32) -> String {
    format!("[COMM::0]\nBaud = {baud}\n")
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
