//! The helper that runs pppd as root for a service that is not root, and the service's end of it.
//!
//! systemd starts one helper for each connection to [`SOCKET`], with the connection as its standard
//! input. The packets on it are:
//!
//! | From | Packet |
//! |---|---|
//! | The service, first | A [`PppRequest`], with the sockets for pppd's line and log |
//! | The service, later | One byte: the number of SIGTERM or SIGKILL |
//! | The helper, last | An [`Outcome`] |
//!
//! The helper trusts nothing about the service. It chooses the program and writes the options.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use comms_protocol::{Context, Error, Result, Wire, error, record, wire};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use socket2::{Domain, SockAddr, SockRef, Socket, Type};

use super::child::{PppdChild, find_pppd};
use super::options::PppRequest;
use super::report::Exit;
use crate::base::sys::child::receive_with_descriptors;

/// Where `comms-ppp.socket` listens. It is outside the service's own folder, so that the service
/// cannot replace it.
pub const SOCKET: &str = "/run/comms-ppp.sock";

/// Twice the longest request, which has three strings of 255 bytes.
const LONGEST_PACKET: usize = 2048;
/// The service sends its request straight after it connects.
const REQUEST_PATIENCE: Duration = Duration::from_secs(10);

record! {
    /// How pppd ended, or why it never began.
    #[derive(Default)]
    pub struct Outcome {
        pub error: Option<Error>,
        pub signal: Option<i32>,
        pub status: i32,
    }
}

/// The service's connection to a helper. Dropping it ends pppd.
pub struct Helper(Socket);

impl Helper {
    pub fn start(request: &PppRequest, line: OwnedFd, log: OwnedFd) -> Result<Self> {
        let connect = || {
            let socket = Socket::new(Domain::UNIX, Type::SEQPACKET.nonblocking(), None)?;
            socket.connect(&SockAddr::unix(SOCKET)?)?;
            Self::send_request(socket, request, [line, log])
        };
        connect().context(format_args!("ask {SOCKET} to start pppd"))
    }

    fn send_request(socket: Socket, request: &PppRequest, ends: [OwnedFd; 2]) -> io::Result<Self> {
        let mut packet = Vec::new();
        request.put(&mut packet);
        sendmsg::<()>(
            socket.as_raw_fd(),
            &[IoSlice::new(&packet)],
            &[ControlMessage::ScmRights(
                &ends.each_ref().map(AsRawFd::as_raw_fd),
            )],
            MsgFlags::MSG_NOSIGNAL,
            None,
        )?;
        Ok(Self(socket))
    }

    /// Becomes readable when pppd has ended.
    pub fn exit_notice(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    pub fn signal(&self, signal: Signal) {
        // If the helper has gone, so has pppd, and `reap` says so.
        let _ = self.0.send_with_flags(&[signal as u8], libc::MSG_NOSIGNAL);
    }

    /// How pppd ended, if it has.
    pub fn reap(&mut self) -> Option<Result<Exit>> {
        let mut packet = [0; LONGEST_PACKET];
        let mut received = self.0.read(&mut packet);
        // A helper that left a signal unread resets the connection, ahead of its last packet.
        if matches!(&received, Err(error) if error.kind() == io::ErrorKind::ConnectionReset) {
            received = self.0.read(&mut packet);
        }
        match received {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => None,
            Ok(0) | Err(_) => Some(Err(error!(
                Died,
                "pppd's helper ended without a word: see `journalctl --unit 'comms-ppp@*'`"
            ))),
            Ok(length) => Some(wire::decode(&packet[..length]).and_then(exit_of)),
        }
    }
}

fn exit_of(outcome: Outcome) -> Result<Exit> {
    match (outcome.error, outcome.signal) {
        (Some(error), _) => Err(error),
        (None, Some(signal)) => Ok(Exit::Signal(signal)),
        (None, None) => Ok(Exit::Status(outcome.status)),
    }
}

/// The whole of the helper's work: runs one pppd for the service on its standard input.
pub fn run_helper() -> Result<()> {
    let service = Socket::from(io::stdin().as_fd().try_clone_to_owned()?);
    if service.r#type().ok() != Some(Type::SEQPACKET) {
        return Err(error!(
            Argument,
            "this command is for comms-ppp@.service, which gives it a connection to the service"
        ));
    }
    serve(&service)
}

fn serve(service: &Socket) -> Result<()> {
    let mut outcome = Outcome::default();
    match start_pppd(service).and_then(|pppd| supervise(service, pppd)) {
        Ok(Exit::Status(status)) => outcome.status = status,
        Ok(Exit::Signal(signal)) => outcome.signal = Some(signal),
        Err(error) => outcome.error = Some(error),
    }
    let mut packet = Vec::new();
    outcome.put(&mut packet);
    // A service that has gone needs no answer.
    let _ = service.send_with_flags(&packet, libc::MSG_NOSIGNAL);
    Ok(())
}

fn start_pppd(service: &Socket) -> Result<PppdChild> {
    service.set_read_timeout(Some(REQUEST_PATIENCE))?;
    let mut packet = [0; LONGEST_PACKET];
    let (length, descriptors) = receive_with_descriptors(service, IoSliceMut::new(&mut packet))
        .context("read the request for pppd")?;
    let request: PppRequest = wire::decode(&packet[..length])?;
    // Root's pppd must not be made to write to a file or a device of the caller's choice.
    let is_socket = |fd: &OwnedFd| SockRef::from(fd).domain().ok() == Some(Domain::UNIX);
    match <[OwnedFd; 2]>::try_from(descriptors) {
        Ok([line, log]) if is_socket(&line) && is_socket(&log) => {
            PppdChild::start(&find_pppd()?, &request, line, log)
        }
        _ => Err(error!(
            Argument,
            "pppd's line and log must be two Unix sockets"
        )),
    }
}

/// Passes the service's signals on until pppd ends.
fn supervise(mut service: &Socket, mut pppd: PppdChild) -> Result<Exit> {
    loop {
        let mut sources =
            [service.as_fd(), pppd.exit_notice()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match poll(&mut sources, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(errno) => return Err(io::Error::from(errno).into()),
        }
        let service_spoke = sources[0].any() == Some(true);
        if let Some(exit) = pppd.reap() {
            return Ok(exit);
        }
        if service_spoke {
            let mut number = [0];
            match service.read(&mut number) {
                Ok(1) if number[0] == Signal::SIGTERM as u8 => pppd.signal(Signal::SIGTERM),
                Ok(1) => pppd.signal(Signal::SIGKILL),
                _ => return Err(error!(Disconnected, "the service has gone")),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use comms_protocol::ErrorKind;

    use super::*;

    #[test]
    fn a_file_in_place_of_a_socket_is_refused() {
        let (ours, theirs) = Socket::pair(Domain::UNIX, Type::SEQPACKET, None).unwrap();
        let (line, _other_end) = UnixStream::pair().unwrap();
        let log = tempfile::tempfile().unwrap();
        let ends = [line.into(), log.into()];
        let mut helper = Helper::send_request(ours, &PppRequest::default(), ends).unwrap();
        serve(&theirs).unwrap();
        let refusal = helper.reap().unwrap().unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Argument);
        assert!(refusal.message().contains("two Unix sockets"), "{refusal}");
    }
}
