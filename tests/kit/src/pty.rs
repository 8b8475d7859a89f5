//! A pseudo-terminal that stands in for a serial device.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::Path;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

/// A raw pseudo-terminal. Dropping it is an unplug.
#[derive(Debug)]
pub struct Pty {
    /// The device's end.
    pub far: File,
    /// The end that a program opens. It is kept open, or `far` would fail whenever nobody has it.
    pub near: File,
    pub path: String,
}

impl Pty {
    #[track_caller]
    pub fn open() -> Self {
        let open = || -> std::io::Result<Self> {
            let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC)?;
            grantpt(&master)?;
            unlockpt(&master)?;
            let path = ptsname_r(&master)?;
            let near = open_terminal(&path)?;
            let mut termios = tcgetattr(&near)?;
            cfmakeraw(&mut termios);
            tcsetattr(&near, SetArg::TCSANOW, &termios)?;
            Ok(Self {
                far: OwnedFd::from(master).into(),
                near,
                path,
            })
        };
        open().expect("a pseudo-terminal")
    }

    /// One that `link` leads to, as after a replug.
    #[track_caller]
    pub fn at(link: &Path) -> Self {
        let pty = Self::open();
        let draft = link.with_extension("new");
        symlink(&pty.path, &draft)
            .and_then(|()| fs::rename(&draft, link))
            .expect("the folder is ours");
        pty
    }

    /// Removes `link` before the device goes, as udev would: another test may get this terminal's
    /// number next.
    #[track_caller]
    pub fn unplug(self, link: &Path) {
        fs::remove_file(link).expect("the link is ours");
    }

    /// The device sends `bytes`.
    #[track_caller]
    pub fn send(&self, bytes: &[u8]) {
        (&self.far).write_all(bytes).expect("the terminal is open");
    }

    /// The next `len` bytes that the device receives.
    #[track_caller]
    pub fn receive(&self, len: usize) -> Vec<u8> {
        crate::take(&self.far, len)
    }

    /// Has the device send back what it receives, until the terminal is dropped and nobody else has
    /// it open.
    #[track_caller]
    pub fn echo(&self) {
        let mut far = self.far.try_clone().expect("a spare descriptor");
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = far.read(&mut buffer) {
                if far.write_all(&buffer[..count]).is_err() {
                    return;
                }
            }
        });
    }
}

/// Opens a terminal without making it the controlling one.
pub fn open_terminal(path: impl AsRef<Path>) -> std::io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY)
        .open(path)
}
