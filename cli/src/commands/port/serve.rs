//! `comms port serve`: a port on a socket. The service takes the clients and moves their bytes.
//!
//! Root and the service's own user make the listener here and lend it to each service in turn, so
//! it is never closed. For other users the service makes it, and makes it again after a restart.

use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;

use comms::serial::Offer;
use comms::{Result, Session};
use comms_protocol::serial::OfferKind;
use comms_service::devices::serial::front::{ListenAddress, Listener};

use super::line::{IdleLines, Keys, Line, given, like_key};
use super::offering::{Outage, as_options, group_id, open_again, show_notices};
use crate::context::Context;
use crate::output::{note, print};
use crate::reconnect::across_restarts;
use crate::terminal::stop_signals;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: Line,
    #[command(flatten)]
    idle_lines: IdleLines,
    /// Where to listen: HOST:PORT with IPv6 in [brackets], :PORT for all addresses, or a socket's
    /// path
    #[arg(value_name = "HOST:PORT", value_parser = address)]
    address: ListenAddress,
    /// Speak RFC 2217, so that clients can set the line and see its signals
    #[arg(long)]
    rfc2217: bool,
    /// Be a Modbus TCP gateway to the Modbus RTU devices on the port
    #[arg(long, conflicts_with = "rfc2217")]
    modbus_tcp: bool,
    /// Turn away clients beyond this many
    #[arg(long, value_name = "N", default_value = "32", value_parser = like_key("MaxClients"))]
    max_clients: Option<String>,
    /// When full, drop the oldest client instead of turning the new one away
    #[arg(long)]
    evict_oldest: bool,
    /// Let in only these addresses or networks, such as 192.168.9.0/24,::1
    #[arg(long, value_name = "LIST", value_parser = like_key("Allow"))]
    allow: Vec<String>,
    /// Drop a client when no data has moved either way for this long
    #[arg(long, value_name = "SECONDS", value_parser = like_key("IdleTimeout"))]
    idle_timeout: Option<String>,
    /// Send the port's bytes only when it has been quiet this long, to make fewer packets
    #[arg(long, value_name = "MS", value_parser = like_key("Gather"))]
    gather: Option<String>,
    /// Let this group use the Unix socket too
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
}

/// A host's name is looked up here, since the service takes only addresses.
fn address(text: &str) -> Result<ListenAddress, String> {
    if let Ok(address) = text.parse() {
        return Ok(address);
    }
    let found = text.to_socket_addrs().map_err(|cause| {
        format!("{cause}; expected HOST:PORT, such as 127.0.0.1:2217, :PORT or an absolute path")
    })?;
    match found.min_by_key(SocketAddr::is_ipv6) {
        Some(address) => Ok(ListenAddress::Tcp(address)),
        None => Err("the host has no address".into()),
    }
}

impl Args {
    fn keys(&self, group: Option<u32>) -> Keys {
        let switch = |is_on: bool| is_on.then(|| "yes".to_owned());
        let mut keys = given(&[
            ("Rfc2217", &switch(self.rfc2217)),
            ("ModbusTcp", &switch(self.modbus_tcp)),
            ("MaxClients", &self.max_clients),
            ("EvictOldest", &switch(self.evict_oldest)),
            ("IdleTimeout", &self.idle_timeout),
            ("Gather", &self.gather),
            ("Group", &group.map(|id| id.to_string())),
        ]);
        keys.extend(self.allow.iter().map(|list| ("Allow", list.clone())));
        keys.extend(self.line.keys());
        keys.extend(self.idle_lines.keys());
        keys
    }
}

/// What lasts from one session to the next.
struct Server<'a> {
    args: &'a Args,
    group: Option<u32>,
    address: ListenAddress,
    listener: Option<Listener>,
    outage: Outage,
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let signals = stop_signals()?;
    let mut server = Server {
        args,
        group: group_id(args.group.as_deref())?,
        address: args.address.clone(),
        listener: None,
        outage: Outage::begin(),
    };
    let mut is_first = true;
    across_restarts(context, &signals, |session| {
        let offer = if is_first {
            Some(server.offer(session)?)
        } else {
            open_again(&args.line.port, &signals, || server.offer(session))?
        };
        let Some(offer) = offer else { return Ok(()) };
        if is_first {
            is_first = false;
            print(format_args!("{} is at {}\n", offer.port(), offer.address()))?;
            server.keep_port_number(offer.address());
        }
        let outcome = show_notices(session, &offer, &signals);
        server.outage = Outage::begin();
        outcome
    })
}

impl Server<'_> {
    fn offer(&mut self, session: &Session) -> Result<Offer> {
        match &self.listener {
            Some(listener) if self.outage.is_long() => while listener.accept().is_ok() {},
            Some(_) => {}
            None if Offer::can_hand_over(session) => {
                let listener = Listener::open(&self.address, self.group)?;
                if let Some(notice) = listener.missing_address() {
                    note(&notice);
                }
                self.listener = Some(listener);
            }
            None => {}
        }
        let ticket = match &self.listener {
            Some(listener) => Some(Offer::hand_over(session, &[listener.as_fd()])?),
            None => None,
        };
        let mut keys = self.args.keys(self.group);
        keys.push(("Listen", self.address.to_string()));
        Offer::open(
            session,
            OfferKind::Serve,
            &self.args.line.port,
            &as_options(&keys),
            ticket,
        )
    }

    /// Makes the port number that the kernel chose the one to ask for next time.
    fn keep_port_number(&mut self, bound: &str) {
        let Ok(bound) = bound.parse::<SocketAddr>() else {
            return;
        };
        match &mut self.address {
            ListenAddress::Tcp(address) => address.set_port(bound.port()),
            ListenAddress::DualStack(port) => *port = bound.port(),
            ListenAddress::Unix(_) => {}
        }
    }
}
