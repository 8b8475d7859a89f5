//! `comms hosts`: lists and changes the net database, which holds the service's own host entries.

use std::net::IpAddr;

use comms::Result;
use comms::resolver::{Host, NetDatabase};

use super::resolve::host_json;
use crate::context::Context;
use crate::output::{Format, Table, print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the entries: all, or those of one name
    List {
        /// A host name
        name: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Give a name one more address
    Add {
        /// A host name
        name: String,
        /// An IPv4 or IPv6 address
        address: IpAddr,
    },
    /// Remove one address of a name, or all
    Remove {
        /// A host name
        name: String,
        /// The address to remove [default: all]
        address: Option<IpAddr>,
    },
}

pub fn run(context: &Context, command: Command) -> Result<()> {
    let session = context.session()?;
    let database = NetDatabase::new(&session);
    match command {
        Command::Add { name, address } => database.add(&name, address),
        Command::Remove { name, address } => database.remove(&name, address),
        Command::List { name, format } => list(&database.query(name.as_deref())?, format),
    }
}

fn list(hosts: &[Host], format: Format) -> Result<()> {
    if format.json {
        return print_json(&hosts.iter().map(host_json).collect());
    }
    let mut table = Table::new(&["NAME", "ADDRESS", "ALIASES"]);
    for host in hosts {
        let addresses: Vec<String> = host.addresses.iter().map(IpAddr::to_string).collect();
        table.row([&host.name, &addresses.join(" "), &host.aliases.join(" ")]);
    }
    print(table)
}
