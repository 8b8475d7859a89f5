//! Child processes that never outlive their test.

use std::io::Write;
use std::ops::{Deref, DerefMut};
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};

use crate::wait_for;

/// A user and group with no rights.
pub const NOBODY: u32 = 65_534;

/// A child that is killed when dropped.
#[derive(Debug)]
pub struct Process(Child);

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")),
        )
    }

    /// Starts it with pipes to its standard input and output.
    #[track_caller]
    pub fn piped(command: &mut Command) -> Self {
        Self::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()))
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been reaped, its number may be another process's.
        if let Ok(None) = self.0.try_wait() {
            kill(Pid::from_raw(self.0.id() as i32), signal).expect("the child is ours");
        }
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn finish(&mut self) -> ExitStatus {
        wait_for("a process to end", || {
            self.0.try_wait().expect("the child is ours")
        })
    }
}

impl Deref for Process {
    type Target = Child;

    fn deref(&self) -> &Child {
        &self.0
    }
}

impl DerefMut for Process {
    fn deref_mut(&mut self) -> &mut Child {
        &mut self.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Runs a command to its end with `input` on its standard input.
#[track_caller]
pub fn feed(command: &mut Command, input: &[u8]) -> Output {
    let started = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut child = started.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let mut stdin = child.stdin.take().expect("it is piped");
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().expect("the child is ours")
    })
}

/// Runs a command to its end, and returns its exit code, standard output and standard error.
#[track_caller]
pub fn run(command: &mut Command) -> (i32, String, String) {
    let output = feed(command, b"");
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    (
        output.status.code().unwrap_or(-1),
        text(&output.stdout),
        text(&output.stderr),
    )
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let (code, stdout, stderr) = run(command);
    assert_eq!(code, 0, "{command:?} failed:\n{stdout}{stderr}");
    stdout
}

/// Runs `body` on a thread of another user, with `groups` as its other groups. Sessions that it
/// opens are that user's.
pub fn as_user<T: Send>(uid: u32, groups: &[u32], body: impl FnOnce() -> T + Send) -> T {
    // The calls with the plain names take 16-bit ids there.
    #[cfg(not(any(target_arch = "arm", target_arch = "x86")))]
    use libc::{SYS_setgroups, SYS_setresgid, SYS_setresuid};
    #[cfg(any(target_arch = "arm", target_arch = "x86"))]
    use libc::{
        SYS_setgroups32 as SYS_setgroups, SYS_setresgid32 as SYS_setresgid,
        SYS_setresuid32 as SYS_setresuid,
    };

    assert!(
        geteuid().is_root(),
        "this test changes user, so it needs root"
    );
    let thread = || {
        // SAFETY: the pointer and length describe `groups`. Unlike libc's wrappers, these change
        // only this thread.
        let changed = unsafe {
            libc::syscall(SYS_setgroups, groups.len(), groups.as_ptr()) == 0
                && libc::syscall(SYS_setresgid, uid, uid, uid) == 0
                && libc::syscall(SYS_setresuid, uid, uid, uid) == 0
        };
        assert!(changed, "cannot become user {uid}");
        body()
    };
    std::thread::scope(|scope| scope.spawn(thread).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// What tshark makes of a capture file: a line for each packet, with these fields between tabs.
#[track_caller]
pub fn tshark(file: &std::path::Path, fields: &[&str]) -> String {
    // With -n it looks up no names.
    succeed(
        Command::new("tshark")
            .args(["-n", "-T", "fields", "-r"])
            .arg(file)
            .args(fields.iter().flat_map(|field| ["-e", field])),
    )
}
