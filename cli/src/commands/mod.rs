//! The commands. All but `serve` use only libcomms' public API.
//!
//! Each has a module with its arguments, which clap fills in, and a `run` function. To add one,
//! give it a variant of [`Command`], whose comment is its line in the help, and an arm in
//! [`Command::run`].

mod capture;
mod cat;
mod completions;
mod config;
mod connect;
mod db;
mod doctor;
mod hosts;
mod iap;
mod log;
mod man_pages;
mod modem;
mod online_report;
mod pond;
mod port;
mod resolve;
mod run;
mod serve;
mod status;
mod wait_online;
mod wifi;

use std::process::ExitCode;

use comms::Result;

use crate::context::Context;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the service in the foreground
    Serve(serve::Args),
    /// Show whether the device is online, and its links, ports and clients
    Status(status::Args),
    /// Check the service and the host, and say what to do about any trouble
    Doctor(Format),
    /// Vet a configuration file, or print the settings in force as one
    #[command(subcommand)]
    Config(config::Command),
    /// Read the configuration again, and print what changed or what is wrong
    Reload(config::ReloadArgs),
    /// Start a trial: the changes that follow are undone unless they are confirmed in time
    Try(config::TryArgs),
    /// End a trial and keep its changes
    Confirm,
    /// End a trial and undo its changes
    Rollback(Format),
    /// List serial ports and use them
    #[command(subcommand)]
    Port(port::Command),
    /// Add, list, show, change and remove access points: the LAN and modem links
    #[command(subcommand)]
    Iap(Box<iap::Command>),
    /// Look for Wi-Fi networks
    #[command(subcommand)]
    Wifi(wifi::Command),
    /// List modems, show one, and send one an AT command
    #[command(subcommand)]
    Modem(modem::Command),
    /// Start a connection and hold it until signalled
    Connect(connect::Args),
    /// Take a link down for all its users
    Disconnect(connect::DisconnectArgs),
    /// Wait until a link is up
    WaitOnline(wait_online::Args),
    /// Run an unmodified program on a connection
    Run(run::Args),
    /// Copy standard input to a socket, and the socket to standard output
    Cat(cat::Args),
    /// Look up a name through a connection's own DNS servers
    Resolve(resolve::Args),
    /// Show and change the service's own host entries
    #[command(subcommand)]
    Hosts(hosts::Command),
    /// Read and change the settings database
    #[command(subcommand)]
    Db(db::Command),
    /// Control the unified log, split one or draw it
    #[command(subcommand)]
    Log(log::Command),
    /// Show a port's or a connection's traffic, or write it as pcapng
    Capture(capture::Args),
    /// Show the pools of MBufs, the buffers that carry data
    Pond(Format),
    /// Print a completion script for a shell
    Completions(completions::Args),
    /// Write the man pages into a folder
    ManPages(man_pages::Args),
    /// Run pppd for a service that is not root; comms-ppp@.service does this
    #[command(hide = true)]
    PppHelper,
}

impl Command {
    /// Does what must come before the first thread.
    pub fn prepare(&self) -> Result<()> {
        if matches!(self, Self::Run(_)) {
            run::prepare()
        } else {
            Ok(())
        }
    }

    /// Most commands succeed or fail with an error. Those that `return` here choose their own
    /// status.
    pub fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Serve(args) => serve::run(args)?,
            Self::Status(args) => status::run(context, &args)?,
            Self::Doctor(format) => return doctor::run(context, format),
            Self::Config(command) => return config::run(context, command),
            Self::Reload(args) => config::reload(context, &args)?,
            Self::Try(args) => config::begin_trial(context, &args)?,
            Self::Confirm => config::confirm(context)?,
            Self::Rollback(format) => config::roll_back(context, format)?,
            Self::Port(command) => port::run(context, command)?,
            Self::Iap(command) => return iap::run(context, *command),
            Self::Wifi(command) => wifi::run(context, command)?,
            Self::Modem(command) => return modem::run(context, command),
            Self::Connect(args) => connect::run(context, &args)?,
            Self::Disconnect(args) => connect::disconnect(context, &args)?,
            Self::WaitOnline(args) => wait_online::run(context, &args)?,
            Self::Run(args) => return run::run(context, args),
            Self::Cat(args) => cat::run(context, &args)?,
            Self::Resolve(args) => resolve::run(context, &args)?,
            Self::Hosts(command) => hosts::run(context, command)?,
            Self::Db(command) => return db::run(context, command),
            Self::Log(command) => log::run(context, command)?,
            Self::Capture(args) => capture::run(context, &args)?,
            Self::Pond(format) => pond::run(context, format)?,
            Self::Completions(args) => completions::run(&args)?,
            Self::PppHelper => comms_service::bearers::run_ppp_helper()?,
            Self::ManPages(args) => man_pages::run(&args)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
