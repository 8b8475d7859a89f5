//! The process's table of file descriptors.

use std::io;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Raises the soft limit on descriptors to the hard one. The soft limit exists for programs that
/// use `select`. If it cannot be raised, it simply stays the limit.
pub fn raise_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// How many descriptors the process may have open.
pub fn limit() -> u64 {
    /// The usual soft limit, for the unlikely case that the real one cannot be read.
    const USUAL: u64 = 1024;
    getrlimit(Resource::RLIMIT_NOFILE).map_or(USUAL, |(soft, _)| soft as _)
}

/// Takes the first descriptor that the service manager passed, or gives `None` if it is already
/// taken. Call it only if one was passed, and before opening any other.
pub fn take_first_passed() -> io::Result<Option<OwnedFd>> {
    /// `SD_LISTEN_FDS_START` in sd_listen_fds(3).
    const FIRST_PASSED: RawFd = 3;
    static TAKEN: AtomicBool = AtomicBool::new(false);

    if TAKEN.swap(true, Ordering::Relaxed) {
        return Ok(None);
    }
    // SAFETY: this only sets a flag, and fails if the descriptor is not open.
    Errno::result(unsafe { libc::fcntl(FIRST_PASSED, libc::F_SETFD, libc::FD_CLOEXEC) })?;
    // SAFETY: it is open, it was passed for the service to own, and it is taken once.
    Ok(Some(unsafe { OwnedFd::from_raw_fd(FIRST_PASSED) }))
}
