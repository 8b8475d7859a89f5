//! Finding a program, preparing its process between fork and exec, and watching for its end.

use std::ffi::CString;
use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl, open};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::sys::stat::Mode;

/// The most descriptors that the kernel passes in one message (`SCM_MAX_FD`).
const MOST_DESCRIPTORS: usize = 253;

/// Where the system's programs are. A service's own `PATH` often lacks some of these folders.
pub const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/sbin:/sbin:/usr/local/bin:/usr/bin:/bin";

/// The program of this name in `PATH`, or else in [`SYSTEM_PATH`].
pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path)
        .chain(std::env::split_paths(SYSTEM_PATH))
        .map(|folder| folder.join(name))
        .find(|program| program.is_absolute() && program.is_file())
}

/// Has the child get SIGTERM when the thread that starts it ends. No signal is blocked in it.
pub fn end_with_parent(command: &mut Command) {
    let prepare = || {
        SigSet::empty().thread_set_mask()?;
        Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?)
    };
    // SAFETY: the closure makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
}

/// Leaves `descriptor` open in the child, under the same number.
pub fn inherit(command: &mut Command, descriptor: OwnedFd) {
    let prepare = move || {
        fcntl(&descriptor, FcntlArg::F_SETFD(FdFlag::empty()))?;
        Ok(())
    };
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
}

/// A folder to hide from a child, with copies of the few files that it is still to see there.
pub struct FolderMask {
    folder: CString,
    kept: Vec<(CString, Vec<u8>)>,
}

impl FolderMask {
    /// Of the files `keep`, those that cannot be read are left out.
    pub fn new(folder: &Path, keep: &[&str]) -> io::Result<Self> {
        let c_path = |path: &Path| CString::new(path.as_os_str().as_bytes());
        let mut kept = Vec::new();
        for name in keep {
            let path = folder.join(name);
            if let Ok(contents) = std::fs::read(&path) {
                kept.push((c_path(&path)?, contents));
            }
        }
        Ok(Self {
            folder: c_path(folder)?,
            kept,
        })
    }

    /// Mounts an empty file system on the folder, in a mount namespace of the caller's own.
    fn cover(&self) -> nix::Result<()> {
        const NONE: Option<&str> = None;
        unshare(CloneFlags::CLONE_NEWNS)?;
        // Otherwise the mount would spread back to the host.
        mount(NONE, c"/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
        mount(
            Some(c"tmpfs"),
            self.folder.as_c_str(),
            Some(c"tmpfs"),
            MsFlags::MS_NOEXEC,
            Some(c"mode=700"),
        )
    }

    fn restore_kept_files(&self) -> nix::Result<()> {
        for (path, contents) in &self.kept {
            let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL;
            let file = open(path.as_c_str(), flags, Mode::S_IRUSR)?;
            nix::unistd::write(file, contents)?;
        }
        Ok(())
    }
}

/// Hides a folder from the child. Without `CAP_SYS_ADMIN`, the child sees the folder as it is.
pub fn mask_folder_if_allowed(command: &mut Command, mask: FolderMask) {
    let prepare = move || {
        if mask.cover().is_ok() {
            mask.restore_kept_files()?;
        }
        Ok(())
    };
    // SAFETY: the closure makes only system calls, on strings and buffers that exist already.
    unsafe { command.pre_exec(prepare) };
}

/// A descriptor that becomes readable when `child` has ended.
pub fn exit_notice(child: &Child) -> io::Result<OwnedFd> {
    // SAFETY: pidfd_open takes two integers.
    let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, child.id(), 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}

/// Receives one packet, and the descriptors that came with it for a child to use.
pub fn receive_with_descriptors(
    socket: impl AsFd,
    buffer: IoSliceMut<'_>,
) -> io::Result<(usize, Vec<OwnedFd>)> {
    let mut buffers = [buffer];
    let mut space = nix::cmsg_space!([RawFd; MOST_DESCRIPTORS]);
    let message = recvmsg::<()>(
        socket.as_fd().as_raw_fd(),
        &mut buffers,
        Some(&mut space),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let mut descriptors = Vec::new();
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(numbers) = control {
            for number in numbers {
                // SAFETY: the kernel has just made the descriptor, and nothing else owns it.
                descriptors.push(unsafe { OwnedFd::from_raw_fd(number) });
            }
        }
    }
    Ok((message.bytes, descriptors))
}
