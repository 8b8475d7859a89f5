//! Offering a port to programs that know nothing of comms.

use std::io::IoSlice;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicU32, Ordering};

use comms_protocol::serial::{
    BorrowPortConfig, Config, DropPeer, NextOfferNotice, OfferKind, OfferOption, OpenHandover,
    OpenOffer,
};
use comms_protocol::{Context, Result};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::{Port, absolute};
use crate::session::Handle;
use crate::{Pending, Session};

/// A port that the service serves on a socket for as long as this exists.
///
/// ```no_run
/// let session = comms::Session::connect()?;
/// let options = [("Listen", "127.0.0.1:2217"), ("Rfc2217", "yes")];
/// let offer = comms::serial::Offer::serve(&session, "COMM::0", &options)?;
/// loop {
///     eprintln!("{}", offer.submit_next_notice().wait()?);
/// }
/// # Ok::<(), comms::Error>(())
/// ```
#[derive(Debug)]
pub struct Offer {
    handle: Handle,
    port: String,
    address: String,
}

/// Descriptors that the service has been sent, for one [`Offer::open`].
#[doc(hidden)]
#[derive(Debug)]
pub struct Ticket(u64);

impl Offer {
    /// Serves `port` as a `[Serve]` section with these keys and values would. A device that is not
    /// plugged in is waited for.
    pub fn serve(session: &Session, port: &str, options: &[(&str, &str)]) -> Result<Self> {
        Self::open(session, OfferKind::Serve, port, options, None)
    }

    #[doc(hidden)]
    pub fn open(
        session: &Session,
        kind: OfferKind,
        port: &str,
        options: &[(&str, &str)],
        ticket: Option<Ticket>,
    ) -> Result<Self> {
        let option = |&(key, value): &(&str, &str)| OfferOption {
            key: key.into(),
            value: value.into(),
        };
        let mut options: Vec<_> = options.iter().map(option).collect();
        options.push(option(&("Port", &absolute(port))));
        let ticket = ticket.map_or(0, |Ticket(number)| number);
        let opened = session.call(&OpenOffer {
            kind,
            options,
            ticket,
        })?;
        Ok(Self {
            handle: Handle::new(session, opened.handle),
            port: opened.port,
            address: opened.address,
        })
    }

    /// Whether [`Self::hand_over`] can work: the caller is root or the service's own user, and
    /// shares its file system.
    #[doc(hidden)]
    pub fn can_hand_over(session: &Session) -> bool {
        handover_socket(session).is_ok()
    }

    /// Sends the service descriptors.
    #[doc(hidden)]
    pub fn hand_over(session: &Session, descriptors: &[BorrowedFd<'_>]) -> Result<Ticket> {
        static SENT: AtomicU32 = AtomicU32::new(0);

        let number =
            (session.number() << u32::BITS) | u64::from(SENT.fetch_add(1, Ordering::Relaxed) + 1);
        let socket = handover_socket(session)?;
        let descriptors: Vec<_> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
        let bytes = number.to_le_bytes();
        sendmsg::<()>(
            socket.as_raw_fd(),
            &[IoSlice::new(&bytes)],
            &[ControlMessage::ScmRights(&descriptors)],
            MsgFlags::MSG_NOSIGNAL,
            None,
        )
        .context("cannot hand descriptors to the service")?;
        Ok(Ticket(number))
    }

    /// The name under which the port is listed.
    pub fn port(&self) -> &str {
        &self.port
    }

    /// Where it listens, with the port that the kernel chose in place of 0.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Completes with the next thing that its user should know, such as a client that was turned
    /// away. It fails once the offer has ended, with the reason.
    pub fn submit_next_notice(&self) -> Pending<String> {
        self.handle.submit(&NextOfferNotice {})
    }
}

impl Session {
    /// Disconnects the served clients of `port` at `peer`, which is an address as
    /// [`Holder::peer`](super::Holder::peer) has it, or one without its port. Another user's server
    /// needs privilege.
    pub fn drop_port_client(&self, port: &str, peer: &str) -> Result<()> {
        self.call(&DropPeer {
            name: absolute(port),
            peer: peer.into(),
        })
    }
}

impl Port {
    /// Changes the line settings until this handle is closed or sets its receive buffer's length to
    /// 0. It fails with `InUse` if another holder uses the port, but this one may have transfers
    /// pending.
    pub fn borrow_config(&self, config: &Config) -> Result<()> {
        self.handle.call(&BorrowPortConfig {
            config: config.clone(),
        })
    }
}

fn handover_socket(session: &Session) -> Result<UnixDatagram> {
    let path = session.call(&OpenHandover {})?;
    let socket = UnixDatagram::unbound()?;
    socket.connect(&path).context(&path)?;
    Ok(socket)
}
