//! Stream writes that return once they are queued, as writes to a kernel socket do.
//!
//! This is what lets a write and the read after it cost one sleep between them, and a bulk transfer overlap its copying
//! with the service's sending. A failure is reported by a later write or by the flush.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use comms_protocol::{ErrorKind, Request, Result, error};

use super::engine::lock;
use super::{Handle, Pending, Staged, Submission};

const MAX_WRITES: usize = 64;
/// How long a close waits for each queued write before it gives the rest up.
const LINGER: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
struct Queue {
    writes: VecDeque<(Pending<u32>, usize)>,
    bytes: usize,
}

impl Queue {
    /// Waits for the oldest write.
    fn retire(&mut self, timeout: Option<Duration>) -> Result<()> {
        if self
            .writes
            .front()
            .zip(timeout)
            .is_some_and(|((oldest, _), timeout)| !oldest.wait_for(timeout))
        {
            return Err(ErrorKind::TimedOut.into());
        }
        let Some((oldest, len)) = self.writes.pop_front() else {
            return Ok(());
        };
        self.bytes -= len;
        match oldest.wait()? as usize {
            written if written < len => Err(error!(
                Cancel,
                "a queued write was cut short after {written} of {len} bytes"
            )),
            _ => Ok(()),
        }
    }

    fn flush(&mut self, timeout: Option<Duration>) -> Result<()> {
        (0..self.writes.len()).try_for_each(|_| self.retire(timeout))
    }
}

/// The queued writes of one stream. It must be dropped before the stream's handle.
#[derive(Debug)]
pub(crate) struct WriteBehind {
    window: usize,
    queue: Mutex<Queue>,
}

impl WriteBehind {
    /// Lets up to `window` bytes be queued.
    pub fn new(window: usize) -> Self {
        Self {
            window,
            queue: Mutex::default(),
        }
    }

    /// Queues the start of `bytes` as the request that `request` makes, whose reply is the number of bytes written.
    pub fn write<R: Request<Reply = u32>>(
        &self,
        handle: &Handle,
        bytes: &[u8],
        timeout: Option<Duration>,
        request: impl FnOnce(comms_protocol::Payload) -> R,
    ) -> Result<usize> {
        let (session, mut queue) = (handle.session(), lock(&self.queue));
        let bytes = &bytes[..bytes.len().min(self.window.div_ceil(4))];
        while queue.writes.len() == MAX_WRITES
            || queue.bytes + bytes.len() > self.window
            || queue
                .writes
                .front()
                .is_some_and(|(oldest, _)| oldest.has_arrived())
        {
            queue.retire(timeout)?;
        }
        let staged = loop {
            match session.stage_in_mbufs(bytes) {
                None if !queue.writes.is_empty() => queue.retire(timeout)?,
                staged => break staged,
            }
        };
        let Staged { payload, lent, len } = staged.unwrap_or_else(|| session.stage_some(bytes));
        // A write that the service might refuse must not be followed by one that it takes.
        if lent.is_none() || !session.has_spare_slots() {
            queue.flush(timeout)?;
            return Ok(session
                .submit(
                    Submission {
                        lent,
                        ..handle.within(timeout)
                    },
                    &request(payload),
                )
                .wait()? as usize);
        }
        let write = session.submit(
            Submission {
                lent,
                quiet: true,
                ..handle.within(None)
            },
            &request(payload),
        );
        queue.writes.push_back((write, len));
        queue.bytes += len;
        Ok(len)
    }

    /// Waits until the service has written all that is queued.
    pub fn flush(&self, timeout: Option<Duration>) -> Result<()> {
        lock(&self.queue).flush(timeout)
    }

    /// Flushes before a close, for as long as the stream keeps taking data.
    pub fn linger(&self, timeout: Option<Duration>) -> Result<()> {
        let mut queue = lock(&self.queue);
        let outcome = queue.flush(Some(timeout.unwrap_or(LINGER)));
        // Newest first, so that no later write goes out after an earlier one was cut.
        while queue.writes.pop_back().is_some() {}
        queue.bytes = 0;
        outcome
    }
}
