//! pppd as a child of this process, which is a root service or the helper.
//!
//! pppd never opens the modem's port, which the service holds locked. Its line is a socket, and the
//! service passes the bytes on. However the service ends, that socket closes, and pppd takes it for
//! a hang-up.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{env, thread};

use comms_protocol::{Context, Result, error};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::options::{PppRequest, options_file};
use super::report::Exit;
use crate::base::sys::child::{self, FolderMask, SYSTEM_PATH, find_program};

/// Names a program to run in place of the system's pppd.
pub const OVERRIDE_VARIABLE: &str = "COMMS_PPPD";

/// It holds pppd's hooks and the options of whoever else uses pppd, so it is hidden from ours.
const CONFIG_FOLDER: &str = "/etc/ppp";
const SECRETS_FILES: [&str; 2] = ["chap-secrets", "pap-secrets"];

/// Options of pppd 2.5 that turn off more hooks, for where the folder cannot be hidden. They came
/// in different releases, and pppd refuses to start with one that it does not know.
const NEWER_OPTIONS: [(&str, &str); 7] = [
    ("ipv6-up-script", "/bin/true"),
    ("ipv6-down-script", "/bin/true"),
    ("ip-pre-up-script", "/bin/true"),
    ("net-init-script", "/bin/true"),
    ("net-pre-up-script", "/bin/true"),
    ("net-down-script", "/bin/true"),
    ("noresolvconf", ""),
];

/// The pppd to run, if it has a chance of running here.
pub fn find_pppd() -> Result<PathBuf> {
    if let Some(program) = env::var_os(OVERRIDE_VARIABLE).map(PathBuf::from) {
        if !program.is_file() {
            return Err(error!(
                NotFound,
                "there is no pppd at {}, which {OVERRIDE_VARIABLE} names",
                program.display()
            ));
        }
        return Ok(program);
    }
    let program = find_program("pppd")
        .ok_or_else(|| error!(NotFound, "pppd is not installed (Debian's package is ppp)"))?;
    if !Path::new("/dev/ppp").exists() {
        return Err(error!(
            NotSupported,
            "/dev/ppp is missing: the kernel needs PPP support (modules ppp_generic and ppp_async)"
        ));
    }
    Ok(program)
}

/// A running pppd. Dropping it kills it.
pub struct PppdChild {
    /// `None` once it has been reaped, when its process id is no longer ours to signal.
    child: Option<Child>,
    exit_notice: OwnedFd,
}

impl PppdChild {
    /// Starts pppd. The kernel signals it when the calling thread ends, so call this on the loop.
    pub fn start(
        program: &Path,
        request: &PppRequest,
        line: OwnedFd,
        log: OwnedFd,
    ) -> Result<Self> {
        let options = options_file(request)? + &newer_options(program);
        Self::spawn(program, &options, line, log)
            .context(format_args!("start {}", program.display()))
    }

    fn spawn(program: &Path, options: &str, line: OwnedFd, log: OwnedFd) -> io::Result<Self> {
        // The options hold the password, so they are on no command line and in no file system.
        let mut file = File::from(memfd_create("pppd-options", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(options.as_bytes())?;

        let mut command = Command::new(program);
        command
            .args(["file", &format!("/proc/self/fd/{}", file.as_raw_fd())])
            .env_clear()
            .env("PATH", SYSTEM_PATH)
            .stdin(line.try_clone()?)
            .stdout(line)
            .stderr(log);
        // pppd signals its whole process group at times.
        command.process_group(0);
        child::end_with_parent(&mut command);
        child::inherit(&mut command, file.into());
        let mask = FolderMask::new(Path::new(CONFIG_FOLDER), &SECRETS_FILES)?;
        child::mask_folder_if_allowed(&mut command, mask);

        let mut child = command.spawn()?;
        match child::exit_notice(&child) {
            Ok(exit_notice) => Ok(Self {
                child: Some(child),
                exit_notice,
            }),
            Err(error) => {
                child.kill()?;
                child.wait()?;
                Err(error)
            }
        }
    }

    /// Becomes readable when pppd has ended.
    pub fn exit_notice(&self) -> BorrowedFd<'_> {
        self.exit_notice.as_fd()
    }

    pub fn signal(&self, signal: Signal) {
        let Some(child) = &self.child else { return };
        if let Err(error) = kill(Pid::from_raw(child.id().cast_signed()), signal) {
            log::warn!("could not send {signal} to pppd: {error}");
        }
    }

    /// How pppd ended, if it has.
    pub fn reap(&mut self) -> Option<Exit> {
        let exit = match self.child.as_mut()?.try_wait() {
            Ok(None) => return None,
            Ok(Some(status)) => match status.signal() {
                Some(signal) => Exit::Signal(signal),
                None => status.code().map_or(Exit::FATAL, Exit::Status),
            },
            // A program that embeds the service may reap every child itself.
            Err(_) => Exit::FATAL,
        };
        self.child = None;
        Some(exit)
    }
}

impl Drop for PppdChild {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        if let Some(mut child) = self.child.take() {
            // Without a thread it stays a zombie, which does no harm.
            let _ = thread::Builder::new().spawn(move || child.wait());
        }
    }
}

/// Those of [`NEWER_OPTIONS`] that `program` knows. Their names are then among its strings, which
/// is a surer sign than its version, since distributions add options to older releases.
fn newer_options(program: &Path) -> String {
    let contents = fs::read(program).unwrap_or_default();
    let contents = String::from_utf8_lossy(&contents);
    let mut options = String::new();
    for (name, value) in NEWER_OPTIONS {
        if contents.contains(name) {
            options += &format!("{name} {value}\n");
        }
    }
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hook_is_turned_off_only_in_a_pppd_that_has_the_option() {
        let program = tempfile::NamedTempFile::new().unwrap();
        fs::write(&program, b"\x7fELF\xff\0ip-up-script\0").unwrap();
        assert_eq!(newer_options(program.path()), "");
        fs::write(&program, b"\x7fELF\xff\0ipv6-up-script\0noresolvconf\0").unwrap();
        assert_eq!(
            newer_options(program.path()),
            "ipv6-up-script /bin/true\nnoresolvconf \n"
        );
    }
}
