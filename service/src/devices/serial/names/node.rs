//! A device node, pinned without being opened, so that what was checked is what gets opened.

use std::fs::{self, File, Metadata};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use comms_protocol::{Context, Result, error};

use super::sysfs;

/// Major device numbers, from the kernel's `devices.txt`.
const PTY_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;
const TTY_MAJOR: u32 = 4;
const TTYAUX_MAJOR: u32 = 5;
/// Under those two, the minor numbers below this are not serial ports.
const FIRST_SERIAL_MINOR: u32 = 64;

/// The 8250 drivers that leave the divisor to the common code. Those for systems on a chip often
/// have fractional divisors or a variable clock.
const PLAIN_8250_DRIVERS: [&str; 3] = ["serial8250", "serial", "of_serial"];
/// `PORT_8250` to `PORT_16750`, in the kernel's `serial_core.h`.
const PLAIN_8250_TYPES: std::ops::RangeInclusive<u32> = 1..=8;
const SAMPLES_PER_BIT: u32 = 16;

/// What two names of one device have in common.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct NodeKey {
    number: u64,
    /// Each devpts mount numbers its pseudo-terminals from zero.
    file_system: Option<u64>,
}

impl NodeKey {
    pub fn of(file: &Metadata) -> Self {
        Self {
            number: file.rdev(),
            file_system: PTY_MAJORS
                .contains(&libc::major(file.rdev()))
                .then(|| file.dev()),
        }
    }

    /// The key of the character device at `path`, if there is one.
    pub fn at(path: &Path) -> Option<Self> {
        fs::metadata(path)
            .ok()
            .filter(|file| file.file_type().is_char_device())
            .map(|file| Self::of(&file))
    }
}

/// A serial port or the terminal end of a pseudo-terminal.
#[derive(Debug)]
pub struct Node {
    pinned: File,
    path: PathBuf,
    metadata: Metadata,
}

impl Node {
    /// Looks `path` up, which touches no driver, and refuses all but ttys.
    pub fn at(path: &Path) -> Result<Self> {
        let pinned = File::options()
            .read(true)
            .custom_flags(libc::O_PATH)
            .open(path)
            .context(path.display())?;
        let mut node = Self {
            metadata: pinned.metadata()?,
            pinned,
            path: PathBuf::new(),
        };
        node.path =
            fs::read_link(node.pinned_path()).context("look up the device through /proc")?;
        if !node.is_serial() {
            return Err(error!(
                NotSupported,
                "{} is not a serial port or pseudo-terminal",
                path.display()
            ));
        }
        if !node.is_on_device_mount() {
            return Err(error!(
                PermissionDenied,
                "{} is on a file system where device nodes cannot be opened",
                path.display()
            ));
        }
        Ok(node)
    }

    /// Whether the kernel would open a device through this node. The kernel module opens by number,
    /// so it cannot be left to refuse.
    ///
    /// A file system that was mounted in a user namespace never opens devices, and no flag shows
    /// that. But such a mount, which `/proc/PID/root` can reach, is not in the service's own table.
    fn is_on_device_mount(&self) -> bool {
        let details = fs::read_to_string(format!("/proc/self/fdinfo/{}", self.pinned.as_raw_fd()))
            .unwrap_or_default();
        let Some(id) = details
            .lines()
            .find_map(|line| line.strip_prefix("mnt_id:"))
        else {
            return false;
        };
        let mounts = fs::read("/proc/self/mountinfo").unwrap_or_default();
        String::from_utf8_lossy(&mounts).lines().any(|line| {
            let fields: Vec<_> = line.split(' ').collect();
            match fields[..] {
                [mount, _parent, _device, _root, _place, options, ..] => {
                    mount == id.trim() && !options.split(',').any(|option| option == "nodev")
                }
                _ => false,
            }
        })
    }

    /// Whether the node has been removed, so that its number may now be another device's.
    pub fn is_removed(&self) -> bool {
        self.pinned.metadata().is_ok_and(|now| now.nlink() == 0)
    }

    /// The rate of a UART that makes all others by dividing this one by a whole number. Its driver
    /// reports whatever rate it was asked for.
    pub fn base_rate(&self) -> Option<u32> {
        let folder = self.in_sysfs();
        let number = |name| -> Option<u32> {
            fs::read_to_string(folder.join(name))
                .ok()?
                .trim()
                .parse()
                .ok()
        };
        let driver = sysfs::driver_of(&fs::canonicalize(folder.join("device")).ok()?)?;
        let is_plain = PLAIN_8250_DRIVERS.contains(&driver.as_str())
            && PLAIN_8250_TYPES.contains(&number("type")?);
        is_plain.then_some(number("uartclk")? / SAMPLES_PER_BIT)
    }

    fn is_serial(&self) -> bool {
        // Virtual consoles are not ports, and /dev/tty, /dev/console and /dev/ptmx each stand for
        // something else.
        let stands_apart = matches!(libc::major(self.number()), TTY_MAJOR | TTYAUX_MAJOR)
            && libc::minor(self.number()) < FIRST_SERIAL_MINOR;
        let is_tty = || {
            fs::read_link(self.in_sysfs().join("subsystem"))
                .is_ok_and(|class| class.ends_with("tty"))
        };
        self.metadata.file_type().is_char_device() && !stands_apart && (self.is_pty() || is_tty())
    }

    fn in_sysfs(&self) -> PathBuf {
        format!(
            "/sys/dev/char/{}:{}",
            libc::major(self.number()),
            libc::minor(self.number())
        )
        .into()
    }

    /// The path with every link followed.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A path that leads to this very node, whatever has become of its name.
    pub fn pinned_path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.pinned.as_raw_fd()).into()
    }

    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The device number.
    pub fn number(&self) -> u64 {
        self.metadata.rdev()
    }

    pub fn key(&self) -> NodeKey {
        NodeKey::of(&self.metadata)
    }

    pub fn is_pty(&self) -> bool {
        self.key().file_system.is_some()
    }

    /// Whether the kernel's serial core drives it, as it does all but USB adapters and the like.
    pub fn is_uart(&self) -> bool {
        self.in_sysfs().join("uartclk").exists()
    }
}
