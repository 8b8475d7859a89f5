//! `comms resolve`, and host names for the other commands.

use std::net::IpAddr;
use std::time::Duration;

use comms::resolver::{DnsRecord, Host, RecordType};
use comms::{Connection, ErrorKind, HostResolver, Pending, Result, Session};
use comms_protocol::error;
use comms_protocol::text::printable;
use serde_json::json;

use super::connect;
use crate::arguments::seconds;
use crate::context::Context;
use crate::output::{Format, print, print_json};

#[derive(clap::Args)]
pub struct Args {
    /// A host name, or with --reverse an address
    name: String,
    /// Ask this access point's servers [default: those of the default connection]
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// Find the names of an address
    #[arg(short = 'x', long)]
    reverse: bool,
    /// Ask the servers for records of one type: A, AAAA, CNAME, MX, NAPTR, NS, PTR, SRV or TXT
    #[arg(long = "type", value_name = "TYPE", conflicts_with = "reverse")]
    kind: Option<RecordType>,
    /// Seconds to wait for the answer
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let (session, name) = (context.session()?, args.name.trim());
    let mut via = Via::new(&session, args.iap.as_deref(), args.timeout);
    if let Some(kind) = args.kind {
        let records = via.look_up(|resolver| resolver.submit_query(name, kind))?;
        return print_records(&records, kind, args.format);
    }
    let host = if args.reverse {
        let address: IpAddr = name
            .parse()
            .map_err(|_| error!(Argument, "--reverse needs an IP address, not {name:?}"))?;
        via.look_up(|resolver| resolver.submit_by_address(address))?
    } else {
        via.look_up(|resolver| resolver.submit_by_name(name))?
    };
    match (args.format.json, args.reverse) {
        (true, _) => print_json(&host_json(&host)),
        (false, true) => print_lines([host.name].into_iter().chain(host.aliases)),
        (false, false) => print_lines(host.addresses.iter().map(IpAddr::to_string)),
    }
}

/// The connection of a command's `--iap`, or the default one, started only when a name or a peer needs it.
pub struct Via<'a> {
    session: &'a Session,
    iap: Option<&'a str>,
    timeout: Option<Duration>,
    started: Option<Connection>,
}

impl<'a> Via<'a> {
    pub fn new(session: &'a Session, iap: Option<&'a str>, timeout: Option<Duration>) -> Self {
        Self {
            session,
            iap,
            timeout,
            started: None,
        }
    }

    /// `None` stands for the default connection, which starts by itself.
    pub fn connection(&mut self) -> Result<Option<&Connection>> {
        if self.iap.is_some() && self.started.is_none() {
            self.started = Some(connect::start(self.session, self.iap, self.timeout)?);
        }
        Ok(self.started.as_ref())
    }

    pub fn look_up<T: 'static>(
        &mut self,
        submit: impl Fn(HostResolver) -> Pending<T>,
    ) -> Result<T> {
        let (session, timeout) = (self.session, self.timeout);
        let wait = |pending: Pending<T>| match timeout {
            Some(timeout) if !pending.wait_for(timeout) => {
                Err(error!(TimedOut, "the look-up took more than {timeout:?}"))
            }
            _ => pending.wait(),
        };
        if self.iap.is_some() {
            // A connection that is not started gives what is known locally, which is not worth a dial-up.
            match wait(submit(HostResolver::on(&Connection::open(session)?))) {
                Err(error) if error.kind() == ErrorKind::NotReady => {}
                known => return known,
            }
        }
        wait(submit(
            self.connection()?
                .map_or(HostResolver::new(session), HostResolver::on),
        ))
    }
}

pub fn host_json(host: &Host) -> serde_json::Value {
    let addresses: Vec<String> = host.addresses.iter().map(IpAddr::to_string).collect();
    json!({"name": host.name, "aliases": host.aliases, "addresses": addresses})
}

fn print_records(records: &[DnsRecord], kind: RecordType, format: Format) -> Result<()> {
    if format.json {
        let json = |r: &DnsRecord| json!({"ttl": r.ttl, "priority": r.priority, "weight": r.weight, "port": r.port, "text": r.text});
        return print_json(&records.iter().map(json).collect());
    }
    print_lines(records.iter().map(
        |DnsRecord {
             priority,
             weight,
             port,
             text,
             ..
         }| match kind {
            RecordType::Mx => format!("{priority} {text}"),
            RecordType::Naptr => format!("{priority} {weight} {text}"),
            RecordType::Srv => format!("{priority} {weight} {port} {text}"),
            _ => text.clone(),
        },
    ))
}

fn print_lines(lines: impl Iterator<Item = String>) -> Result<()> {
    print(
        lines
            .map(|line| printable(&line).into_owned() + "\n")
            .collect::<String>(),
    )
}
