//! Gives the program an `/etc/resolv.conf` of its own, in a mount namespace.

use std::ffi::CStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};

use comms_protocol::connection::resolver_options;
use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use nix::unistd::{getegid, geteuid};

use super::process::new_descriptor;

const PATH: &str = "/etc/resolv.conf";
const C_PATH: &CStr = c"/etc/resolv.conf";
/// A folder that every system has and no program misses for an instant.
const SCAFFOLD: &str = "/proc/fs";
const DRAFT: &str = "/proc/fs/resolv.conf";
const C_DRAFT: &CStr = c"/proc/fs/resolv.conf";

/// Without privilege, enters a user namespace in which the user and group stay what they were. The process must have
/// one thread.
pub fn gain_the_right_to_mount() -> io::Result<()> {
    if unshare(CloneFlags::CLONE_NEWNS).is_err() {
        let (user, group) = (geteuid(), getegid());
        unshare(CloneFlags::CLONE_NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("{group} {group} 1"))?;
    }
    Ok(())
}

/// The file that covers the host's. Its descriptor is readable when [`cover`](Self::cover) should be called again.
pub struct ResolverFile {
    file: Option<File>,
    text: String,
    /// The host's `options` lines, which say nothing of links.
    options: String,
    folder: Inotify,
}

impl ResolverFile {
    /// Moves this thread, and those that it will start, into a mount namespace of their own.
    pub fn new() -> io::Result<Self> {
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
        let options = resolver_options(&fs::read(PATH).unwrap_or_default());
        Ok(Self {
            file: None,
            text: String::new(),
            options,
            folder,
        })
    }

    /// Rewrites the file in place. C libraries notice at their next look-up.
    pub fn set(&mut self, servers: &str) -> io::Result<()> {
        self.text = format!("{servers}{}", self.options);
        self.file.as_ref().map_or(Ok(()), |file| self.fill(file))
    }

    /// Mounts our file unless it is in place: the mount is lost whenever the host's file is replaced.
    /// Returns false if the host has no file to mount on.
    pub fn cover(&mut self) -> io::Result<bool> {
        while self.folder.read_events().is_ok() {}
        let Ok(present) = fs::symlink_metadata(PATH) else {
            return Ok(false);
        };
        if self.file.as_ref().is_some_and(|file| {
            file.metadata()
                .is_ok_and(|ours| ours.dev() == present.dev())
        }) {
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

    /// Unlike `mount`, these calls cover a symbolic link itself, so it does not matter where one leads.
    fn mount_draft(&self) -> io::Result<File> {
        let file = File::create(DRAFT)?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        self.fill(&file)?;
        let (here, flags) = (
            libc::AT_FDCWD,
            libc::OPEN_TREE_CLONE | libc::OPEN_TREE_CLOEXEC,
        );
        // SAFETY: the path is a C string, and the call returns a new descriptor.
        let tree = unsafe {
            new_descriptor(libc::syscall(
                libc::SYS_open_tree,
                here,
                C_DRAFT.as_ptr(),
                flags,
            ))
        }?;
        let (from, flags) = (tree.as_raw_fd(), libc::MOVE_MOUNT_F_EMPTY_PATH);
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
