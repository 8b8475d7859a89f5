//! `comms run`: an unmodified program on a connection.
//!
//! The program's calls that name a destination are held by a seccomp filter while we bind the socket to the link, and
//! it sees the link's DNS servers in `/etc/resolv.conf`. Neither takes privilege, so the service lends none.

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
use std::process::ExitCode;
use std::sync::Arc;

use comms::Result;
use comms_protocol::Context as _;
use comms_protocol::text::printable;
use follower::Follower;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use program::Program;
use resolver::ResolverFile;
use supervisor::Supervisor;

use crate::context::Context;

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

    let mut resolver =
        ResolverFile::new().context("cannot give the program its own /etc/resolv.conf")?;
    if !resolver.cover().context("cannot cover /etc/resolv.conf")? {
        eprintln!(
            "comms: names will not resolve, since there is no /etc/resolv.conf; an empty one will do"
        );
    }
    let resolver_replaced = resolver.as_fd().try_clone_to_owned()?;
    let (launcher, listener) =
        Program::prepare(&args.program).context("cannot confine the program with seccomp")?;
    let supervisor = Arc::new(Supervisor::new(listener, resolver));
    Follower {
        supervisor: supervisor.clone(),
        service: context.session_options(),
        iap: args.iap,
    }
    .start(connection)?;

    let mut program = match launcher.launch() {
        Ok(program) => program,
        Err(error) => {
            let status = if error.kind() == io::ErrorKind::NotFound {
                127
            } else {
                126
            };
            let name = args.program[0].to_string_lossy();
            eprintln!(
                "comms: cannot run {}: {}",
                printable(&name),
                comms::Error::from(error)
            );
            return Ok(ExitCode::from(status));
        }
    };
    loop {
        let sources = [
            supervisor.listener.as_fd(),
            resolver_replaced.as_fd(),
            program.as_fd(),
        ];
        let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
        match poll(&mut sources, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let [call, replaced, signal] = sources.map(|source| {
            source
                .revents()
                .is_some_and(|it| it.contains(PollFlags::POLLIN))
        });
        if replaced {
            supervisor.cover_resolver();
        }
        if call {
            supervisor.answer_next();
        }
        if signal && let Some(status) = program.handle_signals()? {
            supervisor.finish();
            return Ok(ExitCode::from(status));
        }
    }
}
