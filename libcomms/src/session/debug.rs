//! Controls for testing how programs, and the service, cope with shortage.

use comms_protocol::session::{CountResources, DebugControl, Resources, SetDebug};
use comms_protocol::{Result, error};

use super::Session;

/// The service's debug controls, from [`Session::debug`]. They affect every client and need
/// privilege.
#[derive(Clone, Copy, Debug)]
pub struct DebugControls<'a>(pub(super) &'a Session);

impl DebugControls<'_> {
    /// Stops the pond from growing past `bytes` in all. `None` restores the configured size.
    pub fn limit_pond(&self, bytes: Option<u64>) -> Result<()> {
        self.set(
            DebugControl::PondLimit,
            bytes.map_or(0, |bytes| bytes.max(1)),
        )
    }

    /// Takes every session's spare MBufs back, lets `count` more loans succeed and fails the one
    /// after.
    pub fn fail_mbuf_allocation_after(&self, count: u32) -> Result<()> {
        self.set(DebugControl::FailMbufAfter, count.into())
    }

    /// Lets `count` more sockets, ports or other objects be opened and fails the one after.
    pub fn fail_open_after(&self, count: u32) -> Result<()> {
        self.set(DebugControl::FailOpenAfter, count.into())
    }

    /// What the service holds now.
    pub fn resources(&self) -> Result<Resources> {
        // A round trip first, so that requests dropped earlier have ended and freed their buffers.
        self.0.ping()?;
        comms_mbuf::release_thread_cache();
        self.0.call(&CountResources {})
    }

    /// Notes what the service holds, to check later that nothing has leaked.
    pub fn mark(&self) -> Result<LeakMark> {
        Ok(LeakMark {
            session: self.0.clone(),
            before: self.resources()?,
        })
    }

    fn set(&self, control: DebugControl, value: u64) -> Result<()> {
        comms_mbuf::release_thread_cache();
        self.0.call(&SetDebug { control, value })
    }
}

/// What the service held at one moment.
#[derive(Debug)]
pub struct LeakMark {
    session: Session,
    before: Resources,
}

impl LeakMark {
    /// Fails with `Overflow` and the counts if the service holds more of anything than it did at
    /// the mark.
    pub fn check(&self) -> Result<()> {
        let before = self.before;
        let now = self.session.debug().resources()?;
        if now.sessions > before.sessions
            || now.handles > before.handles
            || now.waiting > before.waiting
            || now.mbufs > before.mbufs
        {
            return Err(error!(
                Overflow,
                "the service held {before:?} at the mark and holds {now:?}"
            ));
        }
        Ok(())
    }
}
