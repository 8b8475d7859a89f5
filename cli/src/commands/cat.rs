//! `comms cat`: standard input to a socket, and the socket to standard output.
//!
//! A read of standard input cannot be interrupted, so each direction has a thread, and the first
//! to report an outcome ends the command.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use comms::resolver::ServiceResolver;
use comms::socket::{RecvFlags, Shutdown, SocketOperation};
use comms::{ErrorKind, Family, Protocol, Result, Session, Socket};
use comms_protocol::{Context as _, error};

use super::resolve::Via;
use crate::arguments::seconds;
use crate::context::Context;
use crate::streams::{deliver, unbuffered};

/// Large enough that the cost of a request is small beside that of its bytes.
const STREAM_CHUNK: usize = 256 << 10;
/// The longest UDP datagram over IPv4.
const DATAGRAM_CHUNK: usize = 65_507;
/// How long one address of several may take to connect, unless `--timeout` says.
const NEXT_ADDRESS_AFTER: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// tcp://HOST:PORT or udp://HOST:PORT; write an IPv6 address in [brackets]
    url: Target,
    /// Use this access point and no other
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// Seconds to try to connect for
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// With UDP, end after the input has ended and nothing has arrived for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    wait: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Target {
    protocol: Protocol,
    host: String,
    /// A number or the name of a service.
    port: String,
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        let (protocol, rest) = match url.trim().split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tcp") => (Protocol::Tcp, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("udp") => (Protocol::Udp, rest),
            _ => return Err("expected tcp://HOST:PORT or udp://HOST:PORT"),
        };
        let (host, port) = rest
            .trim_end_matches('/')
            .rsplit_once(':')
            .ok_or("the :PORT is missing")?;
        let is_name = port.contains(|c: char| c.is_ascii_alphabetic());
        if !is_name && !matches!(port.parse::<u16>(), Ok(1..)) {
            return Err("the port must be a number from 1 to 65535, or the name of a service");
        }
        let host = match host
            .strip_prefix('[')
            .and_then(|inner| inner.strip_suffix(']'))
        {
            Some(literal) => literal,
            None if host.contains(':') => return Err("write an IPv6 address in [brackets]"),
            None => host,
        };
        if host.is_empty() {
            return Err("the host is missing");
        }
        Ok(Self {
            protocol,
            host: host.into(),
            port: port.into(),
        })
    }
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let socket = Arc::new(connect(&context.session()?, args)?);
    let is_stream = args.url.protocol == Protocol::Tcp;
    let wait = args.wait;
    let input_ended = Arc::new(AtomicBool::new(false));
    let (report, outcomes) = mpsc::channel();

    let sending = {
        let socket = Arc::clone(&socket);
        let input_ended = Arc::clone(&input_ended);
        let report = report.clone();
        move || {
            let sent = if is_stream {
                send_stream(&socket)
            } else {
                send_datagrams(&socket, &input_ended)
            };
            // After a success it is for the receiving side to say when the command ends.
            if sent.is_err() {
                let _ = report.send(sent);
            }
        }
    };
    let receiving = move || {
        let received = if is_stream {
            receive_stream(&socket)
        } else {
            receive_datagrams(&socket, &input_ended, wait)
        };
        let _ = report.send(received);
    };
    thread::spawn(sending);
    thread::spawn(receiving);
    outcomes
        .recv()
        .unwrap_or_else(|_| Err(ErrorKind::Died.into()))
}

/// Tries the host's addresses in turn. If all fail, the first one's error is the most telling.
fn connect(session: &Session, args: &Args) -> Result<Socket> {
    let target = &args.url;
    let port = port_number(session, target)?;
    let mut via = Via::new(session, args.iap.as_deref(), args.timeout);
    let host = via.look_up(|resolver| resolver.submit_by_name(&target.host))?;
    let mut first_error = None;
    for (index, &ip) in host.addresses.iter().enumerate() {
        // The socket keeps the link up once the connection has been dropped.
        let connection = if ip.is_loopback() {
            None
        } else {
            via.connection()?
        };
        let is_last = index + 1 == host.addresses.len();
        let timeout = match args.timeout {
            None if !is_last => Some(NEXT_ADDRESS_AFTER),
            timeout => timeout,
        };
        let opened = match connection {
            Some(connection) => connection.open_socket(Family::of(ip), target.protocol),
            None => Socket::open(session, Family::of(ip), target.protocol),
        };
        let peer = SocketAddr::new(ip, port);
        match opened.and_then(|socket| connect_within(socket, peer, timeout)) {
            Ok(socket) => return Ok(socket),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| error!(NotFound, "{} has no address", target.host)))
}

fn port_number(session: &Session, target: &Target) -> Result<u16> {
    if let Ok(number) = target.port.parse() {
        return Ok(number);
    }
    let protocol = target.protocol.name().to_lowercase();
    ServiceResolver::new(session, &protocol).by_name(&target.port)
}

fn connect_within(socket: Socket, peer: SocketAddr, timeout: Option<Duration>) -> Result<Socket> {
    socket.set_write_timeout(timeout);
    socket.connect(peer)?;
    socket.set_write_timeout(None);
    Ok(socket)
}

fn send_stream(socket: &Socket) -> Result<()> {
    match send_input(socket, STREAM_CHUNK).and_then(|()| socket.shutdown(Shutdown::StopOutput)) {
        // The peer has gone, but what it sent first must still be delivered.
        Err(error) if error.kind() == ErrorKind::Disconnected => Ok(()),
        sent => sent,
    }
}

fn send_datagrams(socket: &Socket, input_ended: &AtomicBool) -> Result<()> {
    send_input(socket, DATAGRAM_CHUNK)?;
    input_ended.store(true, Ordering::SeqCst);
    // The receiving side then starts again with a time-out.
    socket.cancel(SocketOperation::Receive)
}

/// Sends standard input to its end, up to `chunk` bytes at a time.
fn send_input(mut socket: &Socket, chunk: usize) -> Result<()> {
    let mut input = unbuffered(io::stdin())?;
    let mut buffer = vec![0; chunk];
    loop {
        match input.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(count) => socket.write_all(&buffer[..count])?,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause).context("standard input"),
        }
    }
}

fn receive_stream(socket: &Socket) -> Result<()> {
    let mut output = unbuffered(io::stdout())?;
    let mut next = socket.submit_recv(STREAM_CHUNK, RecvFlags::empty());
    loop {
        let received = match next.wait() {
            Err(error) if error.kind() == ErrorKind::Eof => return Ok(()),
            received => received?,
        };
        next = socket.submit_recv(STREAM_CHUNK, RecvFlags::empty());
        if !deliver(&received.data, &mut output)? {
            return Ok(());
        }
    }
}

fn receive_datagrams(socket: &Socket, input_ended: &AtomicBool, wait: Duration) -> Result<()> {
    let mut output = unbuffered(io::stdout())?;
    loop {
        // Submitted before the look at the flag, so that the cancel that follows setting it cannot
        // be missed.
        let next = socket.submit_recv(usize::from(u16::MAX), RecvFlags::empty());
        let outcome = if input_ended.load(Ordering::SeqCst) {
            next.wait_timeout(wait)
        } else {
            next.wait()
        };
        let received = match outcome {
            Err(error) if error.kind() == ErrorKind::Cancel => continue,
            Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(()),
            received => received?,
        };
        if !deliver(&received.data, &mut output)? {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_are_parsed_or_explained() {
        assert_eq!(
            "UDP://[::1]:53/".parse(),
            Ok(Target {
                protocol: Protocol::Udp,
                host: "::1".into(),
                port: "53".into()
            })
        );
        for (url, hint) in [
            ("http://a:1", "tcp://"),
            ("tcp://a", ":PORT"),
            ("tcp://::1:7", "brackets"),
            ("tcp://a:0", "65535"),
        ] {
            assert!(url.parse::<Target>().unwrap_err().contains(hint), "{url}");
        }
    }
}
