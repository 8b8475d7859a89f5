//! Clients that take all that the service will give them, each in a way of its own.
//!
//! An [`Appetite`] goes on until it is refused, and returns the refusal with all that it holds.

use std::any::Any;
use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use comms::database::ImportMode;
use comms::socket::{RecvFlags, SendFlags};
use comms::{Access, Capture, Chain, Connection, Database, Error, ErrorKind};
use comms::{Port, Result, Session, Socket};
use socket2::SockRef;

use crate::peers::ANY_V4;

/// More rounds than any appetite needs to reach a limit of a small budget.
const MAX_ROUNDS: usize = 20_000;
/// What the talking peer sends on each connection.
pub const TALK_BYTES: usize = 200_000;

/// Opens a new session for the greedy client, always as the same user.
pub type Connect<'a> = &'a dyn Fn() -> Result<Session>;

/// The servers that greedy clients talk to.
pub struct Peers {
    /// Takes connections and reads nothing.
    deaf: TcpListener,
    /// Sends [`TALK_BYTES`] on each connection, and then nothing more.
    talking: SocketAddr,
}

impl Peers {
    pub fn start() -> Self {
        let listen = || {
            let listener = TcpListener::bind(ANY_V4).expect("a free port");
            SockRef::from(&listener).listen(4096).expect("it listens");
            listener
        };
        let talker = listen();
        let talking = talker.local_addr().expect("it is bound");
        std::thread::spawn(move || {
            let mut streams = Vec::new();
            for mut stream in talker.incoming().flatten() {
                let _ = SockRef::from(&stream).set_send_buffer_size(TALK_BYTES);
                let _ = stream.set_nonblocking(true);
                let _ = stream.write(&[7; TALK_BYTES]);
                streams.push(stream);
                streams.retain(|stream| matches!(stream.take_error(), Ok(None)));
            }
        });
        let deaf = listen();
        // What it does not take stays with the sender.
        SockRef::from(&deaf)
            .set_recv_buffer_size(0)
            .expect("it is a socket");
        Self { deaf, talking }
    }

    pub fn deaf(&self) -> SocketAddr {
        self.deaf.local_addr().expect("it is bound")
    }

    pub fn talking(&self) -> SocketAddr {
        self.talking
    }
}

/// What a greedy client holds. Dropping it gives everything back.
pub struct Hoard {
    pub refusal: Error,
    _held: Vec<Box<dyn Any>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Appetite {
    Sessions,
    Sockets,
    WaitingRequests,
    /// Exact receives that time out leave their bytes with the service.
    TimedOutReceives,
    UnreadStreams,
    WritesToADeafPeer,
    /// The same, closing each socket once the kernel has taken its data.
    ClosedSocketsWithUnsentData,
    UnreadPorts,
    DatabaseWatchers,
    Connections,
    /// Needs privilege.
    DatabaseUpload,
    /// Needs privilege.
    Captures,
}

impl Appetite {
    /// Those that an ordinary user can have.
    pub const ORDINARY: [Self; 10] = [
        Self::Sessions,
        Self::Sockets,
        Self::WaitingRequests,
        Self::TimedOutReceives,
        Self::UnreadStreams,
        Self::WritesToADeafPeer,
        Self::ClosedSocketsWithUnsentData,
        Self::UnreadPorts,
        Self::DatabaseWatchers,
        Self::Connections,
    ];

    /// Takes more and more until the service refuses.
    #[track_caller]
    pub fn sate(self, connect: Connect, peers: &Peers) -> Hoard {
        let mut held = Vec::new();
        let mut feed = || -> Result<()> {
            let session = connect()?;
            held.push(Box::new(session.clone()) as Box<dyn Any>);
            for round in 0..MAX_ROUNDS {
                held.push(self.take_more(connect, &session, peers, round)?);
            }
            Ok(())
        };
        let Err(refusal) = feed() else {
            panic!("{self:?} was never refused");
        };
        Hoard {
            refusal,
            _held: held,
        }
    }

    fn take_more(
        self,
        connect: Connect,
        session: &Session,
        peers: &Peers,
        round: usize,
    ) -> Result<Box<dyn Any>> {
        Ok(match self {
            Self::Sessions => Box::new(connect()?),
            Self::Sockets => Box::new(Socket::bind_udp(session, ANY_V4)?),
            Self::WaitingRequests => {
                let socket = Socket::bind_udp(session, ANY_V4)?;
                let receive = || socket.submit_recv(1, RecvFlags::empty());
                let waiting: Vec<_> = std::iter::repeat_with(receive).take(200).collect();
                // The socket is dropped first, which cancels them all at once.
                Box::new((socket, waiting))
            }
            Self::TimedOutReceives => {
                let socket = Socket::connect_tcp(session, peers.talking())?;
                socket.set_read_timeout(Some(Duration::from_millis(5)));
                match socket.recv_chain(TALK_BYTES + 1, RecvFlags::EXACT) {
                    Err(error) if error.kind() != ErrorKind::TimedOut => return Err(error),
                    _ => Box::new(socket),
                }
            }
            Self::UnreadStreams => Box::new(Socket::connect_tcp(session, peers.talking())?),
            Self::WritesToADeafPeer => Box::new(fill_send_buffer(session, peers)?),
            Self::ClosedSocketsWithUnsentData => {
                drop(fill_send_buffer(session, peers)?);
                Box::new(())
            }
            Self::UnreadPorts => Box::new(fill_loopback(session, round)?),
            Self::DatabaseWatchers => {
                let database = Database::open(session)?;
                let event = database.submit_next_event();
                Box::new((database, event))
            }
            Self::Connections => Box::new(Connection::open(session)?),
            Self::DatabaseUpload => {
                let file = vec![0; 8 << 20];
                Box::new(Database::open(session)?.import(&file, ImportMode::Append)?)
            }
            Self::Captures => Box::new(Capture::port(session, "LOOPBACK::0")?),
        })
    }
}

/// A socket to which as much has been written as the kernel takes.
fn fill_send_buffer(session: &Session, peers: &Peers) -> Result<Socket> {
    let socket = Socket::connect_tcp(session, peers.deaf())?;
    socket.set_option(comms::socket::SocketOption::NonBlocking, 1)?;
    loop {
        let chain = Chain::from(&[0; 64 << 10][..]);
        match socket.send_chain(chain, None, SendFlags::empty()) {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(socket),
            Err(error) => return Err(error),
        }
    }
}

/// Both ends of a loopback pair, one of which has been sent as much as it keeps unread.
fn fill_loopback(session: &Session, pair: usize) -> Result<[Port; 2]> {
    // The first pair is left for others.
    let first = 2 + 2 * (pair % 127);
    let open = |number| Port::open(session, &format!("LOOPBACK::{number}"), Access::Shared);
    let [writer, reader] = [open(first)?, open(first + 1)?];
    reader.set_receive_buffer_len(1 << 20)?;
    writer.set_write_timeout(Some(Duration::from_millis(20)));
    if let Err(partial) = writer.send(&vec![0; 1 << 20]) {
        let error = Error::from(partial);
        if error.kind() != ErrorKind::TimedOut {
            return Err(error);
        }
    }
    Ok([writer, reader])
}
