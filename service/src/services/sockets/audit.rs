//! When sockets' kernel buffers are measured, and what is done about those that hold too much.
//!
//! A socket is measured at once when data arrives that nobody is reading, and after every few
//! writes. Any other activity lists it for the next audit, whose timer runs only while some socket
//! is listed.

use comms_protocol::error;

use super::Sockets;
use super::buffers::{AUDIT_INTERVAL, Draining};
use super::socket::Socket;
use crate::base::reactor::{Layer, Token};
use crate::session::Core;

/// The timer's token. The layer's other keys are sockets.
pub const AUDIT: Token = Layer::Socket.token(Token::KEY_LIMIT - 1);
/// More datagrams than a receive buffer of the usual size holds.
const MAX_DISCARDS: usize = 512;

#[derive(Default)]
pub struct Audit {
    /// The keys of the sockets to measure. A socket may have closed since it was listed.
    listed: Vec<usize>,
    draining: Vec<Draining>,
    is_timer_set: bool,
}

impl Audit {
    fn set_timer(&mut self, core: &mut Core) {
        if !self.is_timer_set {
            self.is_timer_set = true;
            core.reactor.timer_after(AUDIT_INTERVAL, AUDIT);
        }
    }

    /// Closes a socket that its client is done with.
    pub fn close(&mut self, core: &mut Core, socket: Socket) {
        if !socket.kind.is_stream() || socket.output.sent == 0 {
            return;
        }
        if let Some(draining) = Draining::begin(socket.inner, socket.buffers, core.reactor.now()) {
            self.draining.push(draining);
            self.set_timer(core);
        }
    }
}

impl Sockets {
    pub(super) fn list_for_audit(&mut self, core: &mut Core, key: usize) {
        let buffers = &mut self.table[key].buffers;
        if !buffers.awaits_audit {
            buffers.awaits_audit = true;
            self.audit.listed.push(key);
            self.audit.set_timer(core);
        }
    }

    pub(super) fn run_audit(&mut self, core: &mut Core) {
        self.audit.is_timer_set = false;
        for key in std::mem::take(&mut self.audit.listed) {
            if let Some(socket) = self.table.get_mut(key) {
                socket.buffers.awaits_audit = false;
                self.measure(core, key);
            }
        }
        let now = core.reactor.now();
        self.audit.draining.retain_mut(|socket| socket.audit(now));
        if !self.audit.draining.is_empty() {
            self.audit.set_timer(core);
        }
    }

    /// Brings a socket's charge up to date, and fits its buffers to what its owner can afford.
    pub(super) fn measure(&mut self, core: &mut Core, key: usize) {
        let socket = &mut self.table[key];
        let held = socket.buffers.measure(&socket.inner);
        let account = socket.buffers.account().clone();
        if held.received > 0 && account.is_overdrawn() && !socket.is_being_read(core) {
            socket.discard_received(core);
        }
        if account.has_plenty() {
            socket.buffers.unsqueeze(&socket.inner);
        } else if account.is_tight() && !socket.buffers.is_squeezed() {
            self.squeeze_all_that_are_tight();
        }
        // No event says when unsent data has gone.
        if held.unsent > 0 {
            self.list_for_audit(core, key);
        }
    }

    /// Squeezes the quiet sockets too, since each could take a burst before it is next measured.
    fn squeeze_all_that_are_tight(&mut self) {
        for (_, socket) in &mut self.table {
            if !socket.buffers.is_squeezed() && socket.buffers.account().is_tight() {
                socket.buffers.squeeze(&socket.inner);
            }
        }
    }
}

impl Socket {
    fn is_being_read(&self, core: &mut Core) -> bool {
        !self.input.is_idle() && !core.must_wait_for_client(self.session, self.token)
    }

    /// The last resort against a client that has so many unread sockets that even squeezed ones are
    /// too much. Datagrams may be lost anyway, but a stream must end if any of it is.
    fn discard_received(&mut self, core: &mut Core) {
        if self.kind.is_stream() {
            let why = error!(
                NoMemory,
                "the connection was reset, since unread data took its owner past a limit on memory"
            );
            self.terminate(core, &why);
        } else {
            // A peer can refill the queue meanwhile, but that brings another measurement.
            for _ in 0..MAX_DISCARDS {
                if self.inner.recv(&mut []).is_err() {
                    break;
                }
            }
        }
        self.buffers.measure(&self.inner);
    }
}
