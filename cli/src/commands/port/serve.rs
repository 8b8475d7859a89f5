//! `comms port serve`: a port over TCP. This takes the connections, and the service moves their
//! bytes.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use comms::serial::ServeProtocol;
use comms::socket::SocketOption;
use comms::{Access, ErrorKind, Family, Port, Protocol, Result, Session, Socket};

use super::{Line, Threads};
use crate::output::{note, print};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: Line,
    /// Where to listen; write an IPv6 address in [brackets]
    #[arg(value_name = "HOST:PORT", value_parser = address)]
    address: SocketAddr,
    /// Speak RFC 2217, so that clients can set the line and see its signals
    #[arg(long)]
    rfc2217: bool,
    /// Turn away clients beyond this many
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u8).range(1..=100))]
    max_clients: u8,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text
        .to_socket_addrs()
        .map_err(|cause| format!("{cause}; expected HOST:PORT, such as 127.0.0.1:2217"))?;
    found
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| "the host has no address".into())
}

pub fn run(session: Session, args: Args) -> Result<()> {
    let threads = Threads::new()?;
    let port = args.line.open(&session, Access::Shared)?;
    let buffer_len = port.receive_buffer_len()?;
    port.set_receive_buffer_len(0)?;
    let listener = listen(&session, args.address)?;
    print(format_args!(
        "{} is at {}\n",
        port.name()?,
        listener.local_addr()?
    ))?;
    threads.spawn(move || Some(take_clients(&listener, port, buffer_len, &args)));
    threads.verdict()
}

fn listen(session: &Session, address: SocketAddr) -> Result<Socket> {
    let socket = Socket::open(session, Family::of(address.ip()), Protocol::Tcp)?;
    socket.set_option(SocketOption::ReuseAddress, 1)?;
    if address.is_ipv6() {
        socket.set_option(SocketOption::V6Only, 1)?;
    }
    socket.bind(address)?;
    socket.listen(16).map(|()| socket)
}

/// Each client is a holder of the port. The next client's handle is opened ahead and receives
/// nothing until it comes, which keeps the device open, and its lines still, between clients.
fn take_clients(listener: &Socket, mut spare: Port, buffer_len: usize, args: &Args) -> Result<()> {
    let protocol = if args.rfc2217 {
        ServeProtocol::Rfc2217
    } else {
        ServeProtocol::Raw
    };
    let clients = Arc::new(());
    loop {
        let (socket, peer) = match listener.accept() {
            Err(error) if error.kind() == ErrorKind::Disconnected => continue,
            accepted => accepted?,
        };
        if Arc::strong_count(&clients) > args.max_clients.into() {
            note(&format!(
                "turned {peer} away: there are {} clients already",
                args.max_clients
            ));
            continue;
        }
        spare.set_receive_buffer_len(buffer_len)?;
        let serving = spare.submit_serve(socket, protocol);
        let next = open_another(&spare, &args.line.port)?;
        let port = std::mem::replace(&mut spare, next);
        let seat = Arc::clone(&clients);
        std::thread::spawn(move || {
            if let Err(error) = serving.wait() {
                note(&format!("{peer}: {error}"));
            }
            drop((seat, port));
        });
    }
}

fn open_another(held: &Port, name: &str) -> Result<Port> {
    loop {
        held.notify_presence(true).wait()?;
        match Port::open(held.session(), name, Access::Shared) {
            Ok(port) => return port.set_receive_buffer_len(0).map(|()| port),
            Err(error) if held.debug_state()?.port.present => return Err(error),
            Err(_) => {}
        }
    }
}
