//! `comms resolve`, which looks a name up through a connection's own servers, and [`Via`], by which
//! other commands do the same.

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
    let session = context.session()?;
    let name = args.name.trim();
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
    if args.format.json {
        print_json(&host_json(&host))
    } else if args.reverse {
        print_lines([host.name].into_iter().chain(host.aliases))
    } else {
        print_lines(host.addresses.iter().map(IpAddr::to_string))
    }
}

/// The connection of a command's `--iap`, or the default one, started only when a name or a peer
/// needs it.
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

    /// Makes the look-up that `submit` submits, and starts the connection only if a server must be
    /// asked.
    pub fn look_up<T: 'static>(
        &mut self,
        submit: impl Fn(HostResolver) -> Pending<T>,
    ) -> Result<T> {
        if self.iap.is_some() {
            // A connection that is not started gives what is known locally, which is not worth a
            // dial-up.
            let unstarted = Connection::open(self.session)?;
            match wait(submit(HostResolver::on(&unstarted)), self.timeout) {
                Err(error) if error.kind() == ErrorKind::NotReady => {}
                known => return known,
            }
        }
        let default = HostResolver::new(self.session);
        let lookup = submit(self.connection()?.map_or(default, HostResolver::on));
        wait(lookup, self.timeout)
    }
}

fn wait<T>(lookup: Pending<T>, timeout: Option<Duration>) -> Result<T> {
    if let Some(timeout) = timeout
        && !lookup.wait_for(timeout)
    {
        return Err(error!(TimedOut, "the look-up took more than {timeout:?}"));
    }
    lookup.wait()
}

pub fn host_json(host: &Host) -> serde_json::Value {
    let addresses: Vec<String> = host.addresses.iter().map(IpAddr::to_string).collect();
    json!({"name": host.name, "aliases": host.aliases, "addresses": addresses})
}

fn print_records(records: &[DnsRecord], kind: RecordType, format: Format) -> Result<()> {
    if format.json {
        return print_json(&records.iter().map(record_json).collect());
    }
    print_lines(records.iter().map(|record| record_text(record, kind)))
}

fn record_json(record: &DnsRecord) -> serde_json::Value {
    json!({
        "ttl": record.ttl,
        "priority": record.priority,
        "weight": record.weight,
        "port": record.port,
        "text": record.text,
    })
}

/// The record's fields in the order of a zone file.
fn record_text(record: &DnsRecord, kind: RecordType) -> String {
    let text = &record.text;
    match kind {
        RecordType::Mx => format!("{} {text}", record.priority),
        RecordType::Naptr => format!("{} {} {text}", record.priority, record.weight),
        RecordType::Srv => format!(
            "{} {} {} {text}",
            record.priority, record.weight, record.port
        ),
        _ => text.clone(),
    }
}

fn print_lines(lines: impl Iterator<Item = String>) -> Result<()> {
    let mut text = String::new();
    for line in lines {
        text += &printable(&line);
        text.push('\n');
    }
    print(text)
}
