//! Goes on supervising what the program has left running, as a daemon that forks does.
//!
//! `comms run` must end when the program does, since its caller is waiting. So it forks, and the
//! child answers the held calls and holds the connection until the last of those processes has
//! gone.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use nix::unistd::{ForkResult, dup2_stderr, dup2_stdin, dup2_stdout, fork, pipe, setsid};

use super::follower::Follower;
use super::process::Process;
use super::program;
use super::supervisor::{Frozen, Phase};
use crate::output::note;
use crate::reconnect::wait_until_readable;

/// How long the old connection is held while the child starts its own. A link that is up is joined
/// at once, so this is reached only if the link or the service fails just then.
const LONGEST_HAND_OVER: Duration = Duration::from_secs(5);

/// Returns once the child has a connection of its own, so that the link stays up between the two.
/// The supervisor of this process does nothing more.
pub fn take_over(follower: &Follower, service_ends_too: bool) {
    let mut frozen = follower.supervisor.freeze();
    if service_ends_too {
        note(
            "what the program has left running loses the network, since the embedded service ends \
             here; run it in the foreground",
        );
        frozen.give_up_link();
    }
    if let Err(cause) = fork_supervisor(follower, frozen) {
        note(&format!(
            "what the program has left running can no longer connect anywhere: {cause}"
        ));
    }
}

fn fork_supervisor(follower: &Follower, frozen: Frozen<'_>) -> io::Result<()> {
    let (ready, say_ready) = pipe()?;
    let nothing = File::options().read(true).write(true).open("/dev/null")?;
    // SAFETY: of what the other threads use, the child needs the supervisor, which is frozen, and
    // the allocator, which the C library readies for a fork. It turns the logger off.
    match unsafe { fork() }? {
        ForkResult::Parent { .. } => {
            frozen.abandon();
            drop(say_ready);
            Ok(wait_until_readable(
                &[ready.as_fd()],
                Some(LONGEST_HAND_OVER),
            )?)
        }
        ForkResult::Child => {
            let mut kept = frozen.descriptors();
            kept.push(say_ready.as_raw_fd());
            detach(&nothing, &kept);
            let phase = frozen.thaw();
            carry_on(follower, phase, say_ready)
        }
    }
}

/// Lets go of the terminal, the working folder and every descriptor but `kept`. Our caller may be
/// reading a pipe to its end.
fn detach(nothing: &File, kept: &[RawFd]) {
    log::set_max_level(log::LevelFilter::Off);
    let _ = setsid();
    let _ = program::signals().thread_unblock();
    let _ = std::env::set_current_dir("/");
    let _ = dup2_stdin(nothing);
    let _ = dup2_stdout(nothing);
    let _ = dup2_stderr(nothing);
    for descriptor in Process::own_descriptors() {
        if descriptor > libc::STDERR_FILENO && !kept.contains(&descriptor) {
            // SAFETY: the child never returns to the code that owns the descriptor.
            unsafe { libc::close(descriptor) };
        }
    }
}

fn carry_on(follower: &Follower, phase: Phase, say_ready: OwnedFd) -> ! {
    if follower.resume(phase, move || drop(say_ready)).is_err() {
        follower.supervisor.set_link(None);
    }
    let _ = follower.supervisor.serve(None);
    // SAFETY: ends the process without running what the parent will run.
    unsafe { libc::_exit(0) }
}
