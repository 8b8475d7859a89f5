//! Lending MBufs to sessions, and taking back what they do not use.
//!
//! Buffers are lent when a client asks or when data arrives for it. Spares come back when another
//! session is short, and on a timer that runs only while some session has not yet been trimmed.

use std::time::Duration;

use comms_protocol::session::{PondInfo, PoolInfo};
use comms_protocol::{Result, build, error};

use super::call::SessionId;
use super::session::Activity;
use super::{Core, TRIM};
use crate::base::reactor::Layer;
use crate::base::sys::memory;

/// A session that has been quiet for this long gives its spare memory back. It is long enough that
/// a busy client never has to borrow the same buffers again.
const TRIM_AFTER: Duration = Duration::from_secs(1);
/// Receives that find the pond empty search all sessions for spares at most this often, which keeps
/// the search to a small part of the loop's time.
const SWEEP_INTERVAL: Duration = Duration::from_millis(20);

impl Core {
    pub(super) fn note_activity(&mut self, key: usize) {
        self.sessions[key].activity = Activity::Busy;
        if self.trim_timer.is_none() {
            self.set_trim_timer();
        }
    }

    fn set_trim_timer(&mut self) {
        let token = Layer::Session.token(TRIM);
        self.trim_timer = Some(self.reactor.timer_after(TRIM_AFTER, token));
    }

    /// Runs on a timer that stops once every session has been trimmed.
    pub(super) fn trim(&mut self) {
        self.trim_timer = None;
        let mut all_trimmed = true;
        for (_, session) in &mut self.sessions {
            match session.activity {
                Activity::Busy => {
                    session.activity = Activity::Quiet;
                    all_trimmed = false;
                }
                Activity::Quiet => {
                    session.return_spare_mbufs(&mut self.pond);
                    session.shrink_buffers();
                    session.activity = Activity::Trimmed;
                }
                Activity::Trimmed => {}
            }
        }
        self.pond.shrink();
        if !all_trimmed {
            self.set_trim_timer();
        } else if memory::heap_is_large() {
            self.reactor.detach(memory::release_heap);
        }
    }

    /// Takes back the unused buffers of every session but `except`.
    pub(super) fn sweep(&mut self, except: Option<SessionId>) {
        self.last_sweep = self.reactor.now();
        for (_, session) in &mut self.sessions {
            if Some(session.id) != except {
                session.return_spare_mbufs(&mut self.pond);
            }
        }
        self.pond.shrink();
    }

    /// Lends for a receive, which has the inline path to fall back on and so never waits for the
    /// pond to grow.
    pub(super) fn lend_to_receive(&mut self, id: SessionId, pool: usize, wanted: u32) -> u32 {
        let granted = self.borrow(id, pool, wanted);
        let counts = self.pond.pools()[pool];
        let is_exhausted = counts.total == counts.ceiling();
        let may_sweep = self.reactor.now() > self.last_sweep + SWEEP_INTERVAL;
        if granted == 0 && is_exhausted && may_sweep {
            self.sweep(Some(id));
            return self.borrow(id, pool, wanted);
        }
        granted
    }

    /// Lends to a client that found none free, and so is off its fast path already: everything is
    /// tried.
    pub(super) fn lend_to_client(
        &mut self,
        id: SessionId,
        pool: usize,
        wanted: u32,
    ) -> Result<u32> {
        if pool >= self.pond.pools().len() || self.session(id)?.loans.is_none() {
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
        let granted = self.grow_and_borrow(id, pool, wanted);
        if granted > 0 {
            return Ok(granted);
        }
        self.sweep(Some(id));
        Ok(self.grow_and_borrow(id, pool, wanted))
    }

    fn grow_and_borrow(&mut self, id: SessionId, pool: usize, wanted: u32) -> u32 {
        let mut granted = self.borrow(id, pool, wanted);
        while granted < wanted && self.pond.grow() {
            granted += self.borrow(id, pool, wanted - granted);
        }
        granted
    }

    fn borrow(&mut self, id: SessionId, pool: usize, wanted: u32) -> u32 {
        self.sessions[id.key].borrow(&mut self.pond, pool, wanted)
    }

    pub fn pond_info(&self) -> PondInfo {
        let all_loans = || {
            self.sessions
                .iter()
                .filter_map(|(_, session)| session.loans.as_ref())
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
                in_use: all_loans().map(|loans| loans.in_use(index)).sum(),
            })
        });
        build!(PondInfo {
            max_bytes: self.pond.max_bytes(),
            pools: pools.collect()
        })
    }
}
