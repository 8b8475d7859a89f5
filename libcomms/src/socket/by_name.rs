//! Connecting to a host by its name: a look-up, and then each of its addresses in turn.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use comms_protocol::{ErrorKind, Result, error};

use super::{Family, Protocol, Socket};
use crate::session::deadline;
use crate::{Connection, HostResolver, Session};

/// How long one address may take while there is another to try. TCP sends its first packet three
/// times in this long.
const NEXT_ADDRESS_AFTER: Duration = Duration::from_secs(5);

impl Socket {
    /// Opens a TCP socket to `host`, which is a name or an IP address, by the first of its
    /// addresses that answers. `timeout` covers the look-up and all the attempts. If all fail, the
    /// error is the first one's.
    pub fn connect_host(
        session: &Session,
        host: &str,
        port: u16,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        let open = |family| Self::open(session, family, Protocol::Tcp);
        connect(HostResolver::new(session), open, host, port, timeout)
    }
}

impl Connection {
    /// As [`Socket::connect_host`], with the look-up and the socket on this connection.
    pub fn connect_host(&self, host: &str, port: u16, timeout: Option<Duration>) -> Result<Socket> {
        let open = |family| self.open_socket(family, Protocol::Tcp);
        connect(HostResolver::on(self), open, host, port, timeout)
    }
}

fn connect(
    resolver: HostResolver<'_>,
    open: impl Fn(Family) -> Result<Socket>,
    host: &str,
    port: u16,
    timeout: Option<Duration>,
) -> Result<Socket> {
    let deadline = deadline(timeout);
    let lookup = resolver.submit_by_name(host);
    let found = match timeout {
        Some(timeout) => lookup.wait_timeout(timeout)?,
        None => lookup.wait()?,
    };
    let mut first_error = None;
    for (index, &ip) in found.addresses.iter().enumerate() {
        let limit = time_for_attempt(deadline, found.addresses.len() - index);
        let attempt = open(Family::of(ip)).and_then(|socket| {
            socket.set_write_timeout(limit);
            socket.connect(SocketAddr::new(ip, port))?;
            socket.set_write_timeout(None);
            Ok(socket)
        });
        match attempt {
            Ok(socket) => return Ok(socket),
            Err(error) if error.kind() == ErrorKind::Cancel => return Err(error),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| error!(NotFound, "{host} has no address")))
}

/// Shares the time that is left among the addresses that are left.
fn time_for_attempt(deadline: Option<Instant>, addresses_left: usize) -> Option<Duration> {
    let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    if addresses_left == 1 {
        return left;
    }
    let share = left.unwrap_or(Duration::MAX) / addresses_left as u32;
    Some(share.min(NEXT_ADDRESS_AFTER))
}
