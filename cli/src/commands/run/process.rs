//! Finds the confined processes, and borrows their sockets through a pidfd.

use std::fs;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;

use nix::errno::Errno;
use nix::unistd::{Pid, getpid};
use socket2::Socket;

/// Takes ownership of what a system call returned.
///
/// # Safety
/// Unless it is -1, `result` must be a descriptor that nothing else owns.
pub unsafe fn new_descriptor(result: libc::c_long) -> Result<OwnedFd, Errno> {
    let descriptor = Errno::result(result)? as RawFd;
    // SAFETY: the caller vouches for it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor) })
}

pub struct Process {
    id: Pid,
    handle: OwnedFd,
}

impl Process {
    pub fn of_thread(thread: Pid) -> Result<Self, Errno> {
        // Before Linux 6.9 only a process's first thread can be opened.
        if let Ok(process) =
            Self::open(thread, libc::PIDFD_THREAD).or_else(|_| Self::open(thread, 0))
        {
            return Ok(process);
        }
        let status = fs::read_to_string(format!("/proc/{thread}/status")).unwrap_or_default();
        let first = status
            .lines()
            .find_map(|line| line.strip_prefix("Tgid:")?.trim().parse().ok());
        Self::open(Pid::from_raw(first.ok_or(Errno::ESRCH)?), 0)
    }

    /// The other processes in our mount namespace, which are the program and all that it has
    /// started.
    pub fn confined() -> Vec<Self> {
        let Ok(ours) = fs::read_link("/proc/thread-self/ns/mnt") else {
            return Vec::new();
        };
        let inside = |id: &Pid| {
            fs::read_link(format!("/proc/{id}/ns/mnt")).is_ok_and(|theirs| theirs == ours)
        };
        let others = numbered_entries("/proc")
            .map(Pid::from_raw)
            .filter(|id| *id != getpid());
        others
            .filter(inside)
            .filter_map(|id| Self::open(id, 0).ok())
            .collect()
    }

    pub fn own_descriptors() -> Vec<RawFd> {
        numbered_entries("/proc/self/fd").collect()
    }

    fn open(id: Pid, flags: libc::c_uint) -> Result<Self, Errno> {
        let number = id.as_raw();
        // SAFETY: the call takes two numbers and returns a new descriptor.
        let handle = unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_open, number, flags)) }?;
        Ok(Self { id, handle })
    }

    /// Our own descriptor for one of the process's sockets.
    pub fn socket(&self, descriptor: RawFd) -> Result<Socket, Errno> {
        let process = self.handle.as_raw_fd();
        // SAFETY: the call takes three numbers and returns a new descriptor.
        unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_getfd, process, descriptor, 0)) }
            .map(Socket::from)
    }

    pub fn sockets(&self) -> impl Iterator<Item = Socket> {
        let folder = format!("/proc/{}/fd", self.id);
        let descriptors = numbered_entries(&folder);
        let is_socket = move |descriptor: &RawFd| {
            let target = fs::read_link(format!("{folder}/{descriptor}"));
            target.is_ok_and(|target| target.as_os_str().as_bytes().starts_with(b"socket:"))
        };
        descriptors
            .filter(is_socket)
            .filter_map(|descriptor| self.socket(descriptor).ok())
    }
}

fn numbered_entries(folder: &str) -> impl Iterator<Item = i32> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}
