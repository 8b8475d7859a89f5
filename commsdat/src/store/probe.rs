//! Tries a file in a child process, because LMDB trusts its file and can crash on a damaged one.

use std::path::Path;

use comms_protocol::{Context, ErrorKind, Result, error};
use nix::errno::Errno;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

use super::codec::Loader;
use super::lmdb;

// The exit statuses of the child.
const SURVIVED: i32 = 0;
const CRASHED: i32 = 1;
const BAD_FREE_PAGES: i32 = 2;

/// Far more than reading the largest database takes.
const CPU_SECONDS: nix::sys::resource::rlim_t = 120;

/// Succeeds if this process can read the file without crashing, and write it if it then proves
/// sound.
pub(super) fn probe(path: &Path) -> Result<()> {
    // SAFETY: the child has only this thread. It takes no lock but the allocator's, which libc
    // keeps usable across fork, and it ends in `_exit` without returning or unwinding.
    let child = match unsafe { fork() }.context("start a process to check it")? {
        ForkResult::Child => exit(std::panic::catch_unwind(|| try_file(path)).unwrap_or(CRASHED)),
        ForkResult::Parent { child } => child,
    };
    loop {
        return match waitpid(child, None) {
            Err(Errno::EINTR) => continue,
            // With SIGCHLD ignored there is no verdict, and the checksums must do.
            Ok(WaitStatus::Exited(_, SURVIVED)) | Err(Errno::ECHILD) => Ok(()),
            Ok(WaitStatus::Exited(_, BAD_FREE_PAGES)) => Err(lmdb::damaged_free_pages()),
            Ok(WaitStatus::Exited(..)) => Err(error!(Corrupt, "LMDB crashes on reading it")),
            Ok(status) => Err(error!(
                Died,
                "the process that was checking it was stopped: {status:?}"
            )),
            Err(errno) => Err(errno).context("wait for the process that checks it"),
        };
    }
}

fn try_file(path: &Path) -> i32 {
    extern "C" fn crashed(_: i32) {
        exit(CRASHED)
    }
    let fatal = [
        Signal::SIGSEGV,
        Signal::SIGBUS,
        Signal::SIGABRT,
        Signal::SIGFPE,
        Signal::SIGILL,
        Signal::SIGXCPU,
    ];
    for fatal in fatal {
        // SAFETY: the handler calls only `_exit`.
        let _ = unsafe { signal(fatal, SigHandler::Handler(crashed)) };
    }
    let _ = SigSet::from_iter(fatal).thread_unblock();
    let _ = setrlimit(Resource::RLIMIT_CPU, CPU_SECONDS, CPU_SECONDS + 1);
    // SAFETY: nothing in this process uses the parent's descriptors again. Holding them would keep
    // its locks alive, and let LMDB's assertions into its log.
    unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0) };

    // The parent meets any ordinary error again, and can report its words.
    let Ok(file) = lmdb::File::open_read_only(path) else {
        return SURVIVED;
    };
    let mut loader = Loader::default();
    if file.read(|key, value| loader.entry(key, value)).is_err() {
        return SURVIVED;
    }
    match file.check_free_pages() {
        Err(error) if error.kind() == ErrorKind::Corrupt => BAD_FREE_PAGES,
        _ => SURVIVED,
    }
}

fn exit(status: i32) -> ! {
    // SAFETY: `_exit` is always safe, and runs none of the parent's exit handlers.
    unsafe { libc::_exit(status) }
}
