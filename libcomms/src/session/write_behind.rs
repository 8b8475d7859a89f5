//! Stream writes that return once they are queued, as writes to a kernel socket do.
//!
//! This is what lets a write and the read after it cost one sleep between them, and a bulk transfer
//! overlap its copying with the service's sending. A failure is reported by a later write or by the
//! flush.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use comms_protocol::{ErrorKind, Payload, Request, Result, error};

use super::engine::{Limit, interrupted};
use super::fork::Owner;
use super::{Handle, Pending, Staged, Submission, deadline, lock};

/// Each queued write takes a message slot, so many small ones must not take them all.
const MAX_WRITES: usize = 64;
/// A write takes this part of the window at most, so the service sends one while we copy the next.
const PIECES_IN_WINDOW: usize = 4;
/// How long a close waits for each queued write before it gives the rest up.
const LINGER: Duration = Duration::from_secs(10);

#[derive(Debug)]
struct QueuedWrite {
    request: Pending<u32>,
    len: usize,
}

#[derive(Debug, Default)]
struct Queue {
    writes: VecDeque<QueuedWrite>,
    bytes: usize,
}

impl Queue {
    /// Waits for the oldest write. If the limit comes first the write stays queued, since
    /// cancelling it would leave a hole in the stream.
    fn retire_oldest(&mut self, limit: Limit) -> Result<()> {
        let Some(oldest) = self.writes.pop_front() else {
            return Ok(());
        };
        if !oldest.request.completes_within(limit) {
            let was_interrupted = limit.interruptible && oldest.request.is_interrupted();
            self.writes.push_front(oldest);
            return Err(if was_interrupted {
                interrupted()
            } else {
                ErrorKind::TimedOut.into()
            });
        }
        let len = oldest.len;
        self.bytes -= len;
        let written = oldest.request.wait()? as usize;
        if written < len {
            return Err(error!(
                Cancel,
                "a queued write was cut short after {written} of {len} bytes"
            ));
        }
        Ok(())
    }

    /// Waits for every write. Each has its own `limit`, so a slow stream is not cut while it moves.
    fn flush(&mut self, limit: impl Fn() -> Limit) -> Result<()> {
        while !self.writes.is_empty() {
            self.retire_oldest(limit())?;
        }
        Ok(())
    }

    fn oldest_is_done(&self) -> bool {
        self.writes
            .front()
            .is_some_and(|oldest| oldest.request.has_arrived())
    }
}

/// The queued writes of one stream. It must be dropped before the stream's handle.
#[derive(Debug)]
pub(crate) struct WriteBehind {
    window: usize,
    owner: Owner,
    queue: Mutex<Queue>,
}

impl WriteBehind {
    /// Lets up to `window` bytes be queued.
    pub fn new(window: usize) -> Self {
        Self {
            window,
            owner: Owner::this_process(),
            queue: Mutex::default(),
        }
    }

    fn queue(&self) -> Result<MutexGuard<'_, Queue>> {
        self.owner.require_this_process()?;
        Ok(lock(&self.queue))
    }

    /// Queues the start of `bytes` as the request that `request` makes, whose reply is the number
    /// of bytes written.
    pub fn write<R: Request<Reply = u32>>(
        &self,
        handle: &Handle,
        bytes: &[u8],
        timeout: Option<Duration>,
        request: impl FnOnce(Payload) -> R,
    ) -> Result<usize> {
        let session = handle.session();
        let mut queue = self.queue()?;
        let limit = || Limit::interruptible(deadline(timeout));
        let bytes = &bytes[..bytes.len().min(self.window.div_ceil(PIECES_IN_WINDOW))];
        while queue.writes.len() == MAX_WRITES
            || queue.bytes + bytes.len() > self.window
            || queue.oldest_is_done()
        {
            queue.retire_oldest(limit())?;
        }
        // Each write that is retired gives its buffers back.
        let mut staged = session.stage_in_mbufs(bytes);
        while staged.is_none() && !queue.writes.is_empty() {
            queue.retire_oldest(limit())?;
            staged = session.stage_in_mbufs(bytes);
        }
        let Staged { payload, lent, len } = staged.unwrap_or_else(|| session.stage_some(bytes));
        let request = request(payload);
        // A write that the service might refuse must not be followed by one that it takes.
        if lent.is_none() || !session.has_spare_slots() {
            queue.flush(limit)?;
            let how = Submission {
                lent,
                ..handle.within(timeout)
            };
            return Ok(session.submit(how, &request).wait()? as usize);
        }
        let how = Submission {
            lent,
            quiet: true,
            ..handle.within(None)
        };
        let request = session.submit(how, &request);
        queue.writes.push_back(QueuedWrite { request, len });
        queue.bytes += len;
        Ok(len)
    }

    /// Waits until the service has written all that is queued.
    pub fn flush(&self, timeout: Option<Duration>) -> Result<()> {
        self.queue()?
            .flush(|| Limit::interruptible(deadline(timeout)))
    }

    /// Flushes before a close, for as long as the stream keeps taking data.
    pub fn linger(&self, timeout: Option<Duration>) -> Result<()> {
        // What a forked child finds queued is its parent's to wait for.
        let Ok(mut queue) = self.queue() else {
            return Ok(());
        };
        // A program that is closing because of an interruption still wants its last bytes sent.
        let outcome = queue.flush(|| Limit {
            deadline: deadline(timeout.or(Some(LINGER))),
            interruptible: false,
        });
        // Newest first, so that no later write goes out after an earlier one was cut.
        while queue.writes.pop_back().is_some() {}
        queue.bytes = 0;
        outcome
    }
}
