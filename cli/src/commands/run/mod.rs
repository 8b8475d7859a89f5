//! `comms run`: an unmodified program on a connection.
//!
//! The program's calls that name a destination are held by a seccomp filter while we bind the
//! socket to the link, and it sees the link's DNS servers in `/etc/resolv.conf`. Neither takes
//! privilege, so the service lends none.
//!
//! There are three threads. The main one answers the held calls and passes signals on, the
//! [`Follower`] holds the connection, and a third, which alone is under the filter, starts the
//! program. If the program leaves processes running, [`background`] takes over from all three.

mod background;
mod confinement;
mod destination;
mod follower;
mod process;
mod program;
mod resolver;
mod seccomp;
mod supervisor;

use std::ffi::OsString;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};
use std::sync::Arc;

use comms::Result;
use comms_protocol::Context as _;
use follower::Follower;
use process::Process;
use program::{Launcher, Program};
use resolver::ResolverFile;
use supervisor::Supervisor;

use crate::context::Context;
use crate::output::note;

// The statuses that a shell gives.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;
const KILLED_BY_SIGNAL: i32 = 128;

#[derive(clap::Args)]
pub struct Args {
    /// Use this access point and no other, instead of following failover
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    program: Vec<OsString>,
}

/// Does what must be done while the process has only one thread.
pub fn prepare() -> Result<()> {
    program::signals().thread_block()?;
    resolver::gain_the_right_to_mount()
        .context("comms run needs root or unprivileged user namespaces")
}

pub fn run(context: &Context, args: Args) -> Result<ExitCode> {
    // Until there is a program to pass them to, signals end us.
    program::signals().thread_unblock()?;
    let connection = super::connect::start(&context.session()?, args.iap.as_deref(), None)?;
    program::signals().thread_block()?;

    let mut resolver = ResolverFile::new(args.iap.as_deref())
        .context("cannot give the program its own /etc/resolv.conf")?;
    if !resolver.cover().context("cannot cover /etc/resolv.conf")? {
        note(
            "since there is no /etc/resolv.conf, names will not resolve and programs that use \
             libcomms are not confined; an empty file will do",
        );
    }
    let (launcher, listener) =
        Launcher::new(&args.program).context("cannot confine the program with seccomp")?;
    let supervisor = Arc::new(Supervisor::new(listener, resolver)?);
    let follower = Follower {
        supervisor: Arc::clone(&supervisor),
        service: context.session_options(),
        iap: args.iap,
    };
    follower.start(connection)?;

    let mut program = match launcher.launch() {
        Ok(program) => program,
        Err(error) => return Ok(report_failed_launch(&args.program[0], error)),
    };
    let status = supervise(&supervisor, &mut program)?;
    if !Process::confined().is_empty() {
        background::take_over(&follower, context.is_embedded());
    }
    // A shell that was sent Ctrl-C too ends its loop or script only if the command died of it.
    if status.signal() == Some(libc::SIGINT) {
        context.end_by_interrupt();
    }
    let code = match status.signal() {
        Some(signal) => KILLED_BY_SIGNAL + signal,
        None => status.code().unwrap_or(0),
    };
    Ok(ExitCode::from(code as u8))
}

fn report_failed_launch(name: &OsString, error: io::Error) -> ExitCode {
    let status = match error.kind() {
        io::ErrorKind::NotFound => NOT_FOUND,
        _ => CANNOT_RUN,
    };
    let cause = comms::Error::from(error);
    note(&format!("cannot run {}: {cause}", name.to_string_lossy()));
    ExitCode::from(status)
}

/// Answers the program's calls and passes signals to it, until it ends.
fn supervise(supervisor: &Supervisor, program: &mut Program) -> Result<ExitStatus> {
    loop {
        supervisor.serve(Some(program.as_fd()))?;
        if let Some(status) = program.handle_signals()? {
            return Ok(status);
        }
    }
}
