//! `comms cat`: standard input to a socket, and the socket to standard output.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use comms::resolver::ServiceResolver;
use comms::socket::{RecvFlags, Shutdown, SocketOperation};
use comms::{ErrorKind, Family, Protocol, Result, Session, Socket};
use comms_protocol::{Context as _, error};

use super::resolve::Via;
use crate::arguments::seconds;
use crate::context::Context;
use crate::streams::{deliver, unbuffered};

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
        if !port.contains(|c: char| c.is_ascii_alphabetic())
            && port.parse::<u16>().unwrap_or(0) == 0
        {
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
            Err("the host is missing")
        } else {
            Ok(Self {
                protocol,
                host: host.into(),
                port: port.into(),
            })
        }
    }
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let socket = Arc::new(connect(&context.session()?, args)?);
    let stream = args.url.protocol == Protocol::Tcp;
    let input_ended = Arc::new(OnceLock::new());
    // Standard input cannot be interrupted, so each direction has a thread and the first verdict ends the command.
    let (verdicts, verdict) = mpsc::channel();
    spawn(&verdicts, {
        let (socket, input_ended) = (Arc::clone(&socket), Arc::clone(&input_ended));
        move || match send_input(&socket, stream) {
            // The peer has gone. What it sent first must still be delivered, so the receiving side decides.
            Err(error) if stream && error.kind() == ErrorKind::Disconnected => None,
            Err(error) => Some(Err(error)),
            Ok(()) => {
                input_ended.get_or_init(Instant::now);
                if stream {
                    None
                } else {
                    socket.cancel(SocketOperation::Receive).err().map(Err)
                }
            }
        }
    });
    let wait = args.wait;
    spawn(&verdicts, move || {
        Some(if stream {
            receive_stream(&socket)
        } else {
            receive_datagrams(&socket, &input_ended, wait)
        })
    });
    drop(verdicts);
    verdict
        .recv()
        .unwrap_or_else(|_| Err(ErrorKind::Died.into()))
}

fn spawn(
    verdicts: &Sender<Result<()>>,
    direction: impl FnOnce() -> Option<Result<()>> + Send + 'static,
) {
    let verdicts = verdicts.clone();
    std::thread::spawn(move || direction().map(|verdict| verdicts.send(verdict)));
}

/// Tries the host's addresses in turn. If all fail, the first one's error is the most telling.
fn connect(session: &Session, args: &Args) -> Result<Socket> {
    let Target {
        protocol,
        host,
        port,
    } = &args.url;
    let by_name = |_| {
        ServiceResolver::new(
            session,
            if *protocol == Protocol::Tcp {
                "tcp"
            } else {
                "udp"
            },
        )
        .by_name(port)
    };
    let port = port.parse().or_else(by_name)?;
    let mut via = Via::new(session, args.iap.as_deref(), args.timeout);
    let addresses = via
        .look_up(|resolver| resolver.submit_by_name(host))?
        .addresses;
    let mut first_error = None;
    for (index, &ip) in addresses.iter().enumerate() {
        // The socket keeps the link up once the connection has been dropped.
        let connection = if ip.is_loopback() {
            None
        } else {
            via.connection()?
        };
        let timeout = args
            .timeout
            .or((index + 1 < addresses.len()).then_some(NEXT_ADDRESS_AFTER));
        let attempt = || {
            let family = Family::of(ip);
            let socket = connection.map_or_else(
                || Socket::open(session, family, *protocol),
                |on| on.open_socket(family, *protocol),
            )?;
            socket.set_write_timeout(timeout);
            socket.connect(SocketAddr::new(ip, port))?;
            socket.set_write_timeout(None);
            Ok(socket)
        };
        match attempt() {
            Ok(socket) => return Ok(socket),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| error!(NotFound, "{host} has no address")))
}

fn send_input(mut socket: &Socket, stream: bool) -> Result<()> {
    let mut input = unbuffered(io::stdin())?;
    let mut buffer = vec![0; if stream { STREAM_CHUNK } else { DATAGRAM_CHUNK }];
    loop {
        match input.read(&mut buffer) {
            Ok(0) => {
                return if stream {
                    socket.shutdown(Shutdown::StopOutput)
                } else {
                    Ok(())
                };
            }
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

fn receive_datagrams(
    socket: &Socket,
    input_ended: &OnceLock<Instant>,
    wait: Duration,
) -> Result<()> {
    let mut output = unbuffered(io::stdout())?;
    loop {
        // Submitted before the look at the flag, so that the cancel that follows setting it cannot be missed.
        let next = socket.submit_recv(usize::from(u16::MAX), RecvFlags::empty());
        match if input_ended.get().is_some() {
            next.wait_timeout(wait)
        } else {
            next.wait()
        } {
            Ok(received) if !deliver(&received.data, &mut output)? => return Ok(()),
            Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(()),
            Err(error) if error.kind() != ErrorKind::Cancel => return Err(error),
            _ => {}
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
