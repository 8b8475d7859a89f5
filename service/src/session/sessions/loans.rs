//! Lending MBufs to sessions, and taking back what they do not use.

use std::time::Duration;

use comms_protocol::session::{PondInfo, PoolInfo};
use comms_protocol::{Result, build, error};

use super::{Core, SessionId, TRIM};
use crate::base::reactor::Layer;

/// A session that has been quiet for this long gives its spare memory back.
const TRIM_AFTER: Duration = Duration::from_secs(1);
/// Receives that find the pond empty search all sessions for spares at most this often.
const SWEEP_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    Busy,
    Quiet,
    Trimmed,
}

impl Core {
    pub(super) fn note_activity(&mut self, key: usize) {
        self.sessions[key].activity = Activity::Busy;
        if self.trim_timer.is_none() {
            self.trim_timer = Some(
                self.reactor
                    .timer_after(TRIM_AFTER, Layer::Session.token(TRIM)),
            );
        }
    }

    /// Runs on a timer that stops once every session has been trimmed.
    pub(super) fn trim(&mut self) {
        self.trim_timer = None;
        let mut unfinished = false;
        for (_, session) in &mut self.sessions {
            unfinished |= session.activity == Activity::Busy;
            if session.activity == Activity::Quiet {
                session
                    .lease
                    .iter_mut()
                    .for_each(|lease| lease.reclaim(&mut self.pond));
                session.rings.iter_mut().for_each(|rings| rings.shrink());
                session.door.shrink();
            }
            session.activity = if session.activity == Activity::Busy {
                Activity::Quiet
            } else {
                Activity::Trimmed
            };
        }
        self.pond.shrink();
        if unfinished {
            self.trim_timer = Some(
                self.reactor
                    .timer_after(TRIM_AFTER, Layer::Session.token(TRIM)),
            );
        } else if crate::base::sys::memory::heap_is_large() {
            self.reactor.detach(crate::base::sys::memory::release_heap);
        }
    }

    /// Takes back the unused buffers of every session but `except`.
    pub(super) fn sweep(&mut self, except: Option<SessionId>) {
        self.last_sweep = self.reactor.now();
        for (_, session) in self
            .sessions
            .iter_mut()
            .filter(|(_, session)| Some(session.id) != except)
        {
            session
                .lease
                .iter_mut()
                .for_each(|lease| lease.reclaim(&mut self.pond));
        }
        self.pond.shrink();
    }

    /// Lends for a receive, which has the inline path to fall back on and so never waits for the pond to grow.
    pub(super) fn lend_to_receive(&mut self, id: SessionId, pool: usize, wanted: u32) -> u32 {
        let granted = self.borrow(id, pool, wanted);
        let counts = self.pond.pools()[pool];
        if granted == 0
            && counts.total == counts.ceiling()
            && self.reactor.now() > self.last_sweep + SWEEP_INTERVAL
        {
            self.sweep(Some(id));
            return self.borrow(id, pool, wanted);
        }
        granted
    }

    /// Lends to a client that found none free, and so is off its fast path already: everything is tried.
    pub(super) fn lend_to_client(
        &mut self,
        id: SessionId,
        pool: usize,
        wanted: u32,
    ) -> Result<u32> {
        if pool >= self.pond.pools().len() || self.session(id)?.lease.is_none() {
            return Err(error!(
                Argument,
                "the session has not attached a pool {pool}"
            ));
        }
        if self.pond.injected_failure() {
            return Err(error!(
                NoMemory,
                "this allocation was set to fail by a debug control"
            ));
        }
        let mut granted = 0;
        for last_resort in [false, true] {
            if last_resort && granted == 0 {
                self.sweep(Some(id));
            }
            granted += self.borrow(id, pool, wanted - granted);
            while granted < wanted && self.pond.grow() {
                granted += self.borrow(id, pool, wanted - granted);
            }
        }
        Ok(granted)
    }

    fn borrow(&mut self, id: SessionId, pool: usize, wanted: u32) -> u32 {
        self.sessions[id.key]
            .lease
            .as_mut()
            .map_or(0, |lease| lease.borrow(&mut self.pond, pool, wanted))
    }

    pub fn pond_info(&self) -> PondInfo {
        let leases = || {
            self.sessions
                .iter()
                .filter_map(|(_, session)| session.lease.as_ref())
        };
        let pools = self.pond.pools().iter().enumerate().map(|(index, pool)| {
            build!(PoolInfo {
                size: pool.config.size,
                initial: pool.config.initial,
                growth: pool.config.growth,
                threshold: pool.config.threshold,
                ceiling: pool.ceiling(),
                total: pool.total,
                free: pool.free(),
                in_use: leases().map(|lease| lease.in_use(index)).sum(),
            })
        });
        build!(PondInfo {
            max_bytes: self.pond.max_bytes(),
            pools: pools.collect()
        })
    }
}
