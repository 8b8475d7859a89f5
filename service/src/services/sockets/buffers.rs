//! Charging a socket's owner for what the kernel keeps in its buffers.
//!
//! Those buffers belong to the service, and the kernel lets each grow to megabytes. Reserving that
//! much would leave a small device with few sockets, and fixing their size would slow fast links.
//! So they are measured, and the charge follows. While the owner's memory is tight they are
//! squeezed, which makes the kernel hold the client and its peer back.

use std::time::{Duration, Instant};

use comms_protocol::Result;
use socket2::Socket;

use crate::base::sys::socket::{BufferUse, buffer_use, get_int, set_int};
use crate::session::{Account, Charge, Resource};

/// How soon a socket that has been active is measured, and how often one with unsent data is.
pub const AUDIT_INTERVAL: Duration = Duration::from_millis(250);
/// Sent bytes are assumed to be still in the kernel until there are this many. One measurement for
/// so many costs a bulk transfer well under 1% of its time.
const MAX_UNMEASURED: usize = 64 << 10;
/// The size of a squeezed buffer, which the kernel doubles. It still fills a slow link.
const SQUEEZED: usize = 16 << 10;
/// A closed socket with at least this much unsent stays charged until that has gone.
const WORTH_DRAINING: usize = 16 << 10;
/// After this long, such a socket is left to the kernel, which soon gives up on a stalled peer.
const LONGEST_DRAIN: Duration = Duration::from_secs(60);
/// From Linux 5.14. It says which sizes were set by hand, and so are no longer tuned by the kernel.
const SO_BUF_LOCK: libc::c_int = 72;

/// The buffers' settings before they were squeezed.
struct Sizes {
    send: usize,
    receive: usize,
    locks: Option<libc::c_int>,
}

/// The kernel's buffers of one socket.
pub struct KernelBuffers {
    charge: Charge,
    unmeasured: usize,
    before_squeeze: Option<Sizes>,
    /// Whether the next audit will measure them.
    pub awaits_audit: bool,
}

impl KernelBuffers {
    pub fn new(account: &Account) -> Self {
        Self {
            charge: account.empty_charge(Resource::Memory),
            unmeasured: 0,
            before_squeeze: None,
            awaits_audit: false,
        }
    }

    pub fn account(&self) -> &Account {
        self.charge.account()
    }

    pub fn move_to(&mut self, account: &Account) {
        self.charge.move_to(account);
    }

    /// Refuses to give the kernel more, if the owner is past a limit.
    pub fn check_not_overdrawn(&self) -> Result<()> {
        if self.account().is_overdrawn() {
            self.account().check(Resource::Memory, 1)?;
        }
        Ok(())
    }

    /// Charges for bytes that were just sent, and says whether it is time to measure.
    pub fn add_sent(&mut self, bytes: usize) -> bool {
        self.charge.force(self.charge.amount() + bytes);
        self.unmeasured += bytes;
        self.unmeasured >= MAX_UNMEASURED
    }

    /// Sets the charge to what the kernel holds now, and returns that.
    pub fn measure(&mut self, socket: &Socket) -> BufferUse {
        let held = buffer_use(socket).unwrap_or_default();
        self.charge
            .force(held.received + held.unsent + held.options);
        self.unmeasured = 0;
        held
    }

    pub fn is_squeezed(&self) -> bool {
        self.before_squeeze.is_some()
    }

    /// Makes the buffers small. What they hold already stays.
    pub fn squeeze(&mut self, socket: &Socket) {
        if self.is_squeezed() {
            return;
        }
        let (Ok(send), Ok(receive)) = (socket.send_buffer_size(), socket.recv_buffer_size()) else {
            return;
        };
        let locks = get_int(socket, libc::SOL_SOCKET, SO_BUF_LOCK).ok();
        // The kernel reports twice the size that it was given.
        let sizes = Sizes {
            send: send / 2,
            receive: receive / 2,
            locks,
        };
        set_sizes(
            socket,
            sizes.send.min(SQUEEZED),
            sizes.receive.min(SQUEEZED),
        );
        self.before_squeeze = Some(sizes);
    }

    /// Undoes [`squeeze`](Self::squeeze). An older kernel does not tune the sizes again.
    pub fn unsqueeze(&mut self, socket: &Socket) {
        let Some(sizes) = self.before_squeeze.take() else {
            return;
        };
        set_sizes(socket, sizes.send, sizes.receive);
        if let Some(locks) = sizes.locks {
            let _ = set_int(socket, libc::SOL_SOCKET, SO_BUF_LOCK, locks);
        }
    }
}

fn set_sizes(socket: &Socket, send: usize, receive: usize) {
    // The kernel takes any size, and keeps it within its own bounds.
    let _ = socket.set_send_buffer_size(send);
    let _ = socket.set_recv_buffer_size(receive);
}

/// A stream that its client has closed, and whose last data is still on its way. If it were simply
/// closed, a client could fill the memory by writing to a stalled peer on one socket after another.
pub struct Draining {
    socket: Socket,
    buffers: KernelBuffers,
    deadline: Instant,
    _descriptor: Charge,
}

impl Draining {
    /// Ends the stream as a close would. Gives `None`, having closed it, if little is unsent.
    pub fn begin(socket: Socket, mut buffers: KernelBuffers, now: Instant) -> Option<Self> {
        let held = buffers.measure(&socket);
        // With received data unread, a close resets the connection, which frees everything.
        if held.unsent < WORTH_DRAINING || held.received > 0 {
            return None;
        }
        socket.shutdown(std::net::Shutdown::Both).ok()?;
        let mut descriptor = buffers.account().empty_charge(Resource::Descriptors);
        descriptor.force(1);
        Some(Self {
            socket,
            buffers,
            deadline: now + LONGEST_DRAIN,
            _descriptor: descriptor,
        })
    }

    /// Measures it again, and says whether it must still be kept.
    pub fn audit(&mut self, now: Instant) -> bool {
        self.buffers.measure(&self.socket).unsent >= WORTH_DRAINING && now < self.deadline
    }
}
