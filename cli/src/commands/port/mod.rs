//! `comms port`: listing serial ports, and joining one to something else.

mod cat;
mod line;
mod list;
mod offering;
mod pty;
mod pty_pump;
mod serve;
mod term;
mod transfer;

use comms::Result;
pub use list::section;

use crate::context::Context;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the ports and their holders
    List(Format),
    /// Copy standard input to a port, and the port to standard output, until signalled
    Cat(Box<cat::Args>),
    /// Be an interactive terminal on a port
    Term(Box<term::Args>),
    /// Offer a port as a pseudo-terminal, to a program that knows nothing of comms
    Pty(Box<pty::Args>),
    /// Offer a port over TCP or a Unix socket, raw or by RFC 2217
    Serve(Box<serve::Args>),
    /// Disconnect a client of a served port
    Drop {
        /// The port, as `port list` names it
        port: String,
        /// The client's address as `port list` shows it, or without its port for all from that host
        client: String,
    },
}

pub fn run(context: &Context, command: Command) -> Result<()> {
    match command {
        Command::List(format) => list::run(&context.session()?, format),
        Command::Cat(args) => cat::run(context, &args),
        Command::Term(args) => term::run(&context.session()?, &args),
        Command::Pty(args) => pty::run(context, &args),
        Command::Serve(args) => serve::run(context, &args),
        Command::Drop { port, client } => context.session()?.drop_port_client(&port, &client),
    }
}
