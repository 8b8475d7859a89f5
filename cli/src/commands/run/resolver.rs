//! Gives the program an `/etc/resolv.conf` of its own, in a mount namespace.
//!
//! The file also names the access point of `--iap`, in a comment that libcomms looks for. The
//! sockets of a libcomms program are the service's, so the filter never sees them, and unlike a
//! variable the file survives `env -i` and `sudo`.

use std::ffi::CStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::sync::atomic::{AtomicBool, Ordering};

use comms_protocol::connection::{confinement_line, resolver_options};
use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use nix::unistd::{getegid, geteuid};

use super::process::new_descriptor;

const PATH: &str = "/etc/resolv.conf";
const C_PATH: &CStr = c"/etc/resolv.conf";
/// Where our file system is mounted while the file is made: a folder that every system has, and
/// that no program will miss for that instant.
const SCAFFOLD: &str = "/proc/fs";
const DRAFT: &str = "/proc/fs/resolv.conf";
const C_DRAFT: &CStr = c"/proc/fs/resolv.conf";

static MADE_USER_NAMESPACE: AtomicBool = AtomicBool::new(false);

/// Whether we are in a user namespace of our own, in which capabilities reach nothing of the host.
pub fn made_user_namespace() -> bool {
    MADE_USER_NAMESPACE.load(Ordering::Relaxed)
}

/// Without privilege, enters a user namespace in which the user and group stay what they were. The
/// process must have one thread.
pub fn gain_the_right_to_mount() -> io::Result<()> {
    if unshare(CloneFlags::CLONE_NEWNS).is_err() {
        let user = geteuid();
        let group = getegid();
        unshare(CloneFlags::CLONE_NEWUSER)?;
        MADE_USER_NAMESPACE.store(true, Ordering::Relaxed);
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("{group} {group} 1"))?;
    }
    Ok(())
}

/// The file that covers the host's. Its descriptor is readable when [`cover`](Self::cover) should
/// be called again.
pub struct ResolverFile {
    file: Option<File>,
    text: String,
    /// The lines that do not change with the link: the host's `options`, and the access point.
    fixed_lines: String,
    folder: Inotify,
}

impl ResolverFile {
    /// Moves this thread, and those that it will start, into a mount namespace of their own.
    pub fn new(iap: Option<&str>) -> io::Result<Self> {
        unshare(CloneFlags::CLONE_NEWNS)?;
        // The host's mounts still reach us, and ours never reach the host.
        mount(
            None::<&str>,
            "/",
            None::<&str>,
            MsFlags::MS_REC | MsFlags::MS_SLAVE,
            None::<&str>,
        )?;
        let folder =
            Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).map_err(|errno| {
                io::Error::other(format!(
                    "{} (see fs.inotify.max_user_instances)",
                    errno.desc()
                ))
            })?;
        folder.add_watch(
            "/etc",
            AddWatchFlags::IN_CREATE | AddWatchFlags::IN_MOVED_TO,
        )?;
        let mut fixed_lines = resolver_options(&fs::read(PATH).unwrap_or_default());
        if let Some(iap) = iap {
            fixed_lines += &confinement_line(iap);
        }
        Ok(Self {
            file: None,
            text: fixed_lines.clone(),
            fixed_lines,
            folder,
        })
    }

    /// Rewrites the file in place. C libraries notice at their next look-up.
    pub fn set(&mut self, servers: &str) -> io::Result<()> {
        self.text = format!("{servers}{}", self.fixed_lines);
        match &self.file {
            Some(file) => self.fill(file),
            None => Ok(()),
        }
    }

    pub fn descriptors(&self) -> Vec<RawFd> {
        let mut descriptors = vec![self.folder.as_fd().as_raw_fd()];
        if let Some(file) = &self.file {
            descriptors.push(file.as_raw_fd());
        }
        descriptors
    }

    /// Mounts our file unless it is in place: the mount is lost whenever the host's file is
    /// replaced. Returns false if the host has no file to mount on.
    pub fn cover(&mut self) -> io::Result<bool> {
        while self.folder.read_events().is_ok() {}
        let Ok(present) = fs::symlink_metadata(PATH) else {
            return Ok(false);
        };
        if let Some(file) = &self.file
            && file
                .metadata()
                .is_ok_and(|ours| ours.dev() == present.dev())
        {
            return Ok(true);
        }
        // A file system of its own leaves nothing behind, however we end.
        mount(
            Some("comms"),
            SCAFFOLD,
            Some("tmpfs"),
            MsFlags::MS_NOSUID | MsFlags::MS_NODEV,
            Some("size=64k"),
        )?;
        let mounted = self.mount_draft();
        umount2(SCAFFOLD, MntFlags::MNT_DETACH)?;
        self.file = Some(mounted?);
        Ok(true)
    }

    /// Unlike `mount`, these calls cover a symbolic link itself, so it does not matter where one
    /// leads.
    fn mount_draft(&self) -> io::Result<File> {
        let file = File::create(DRAFT)?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        self.fill(&file)?;
        let here = libc::AT_FDCWD;
        let flags = libc::OPEN_TREE_CLONE | libc::OPEN_TREE_CLOEXEC;
        // SAFETY: the path is a C string, and the call returns a new descriptor.
        let tree = unsafe {
            new_descriptor(libc::syscall(
                libc::SYS_open_tree,
                here,
                C_DRAFT.as_ptr(),
                flags,
            ))
        }?;
        let from = tree.as_raw_fd();
        let flags = libc::MOVE_MOUNT_F_EMPTY_PATH;
        // SAFETY: both paths are C strings.
        Errno::result(unsafe {
            libc::syscall(
                libc::SYS_move_mount,
                from,
                c"".as_ptr(),
                here,
                C_PATH.as_ptr(),
                flags,
            )
        })?;
        Ok(file)
    }

    fn fill(&self, file: &File) -> io::Result<()> {
        file.write_all_at(self.text.as_bytes(), 0)?;
        file.set_len(self.text.len() as u64)
    }
}

impl AsFd for ResolverFile {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.folder.as_fd()
    }
}
