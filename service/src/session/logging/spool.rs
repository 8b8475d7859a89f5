//! A bounded queue of entries, and the thread that writes them while there are any.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::sys::signal::{SigSet, SigmaskHow};

use super::output::{Destination, Entry, Outputs};
use crate::base::mutex::lock;

/// Some thousands of lines: a burst fits, and a stuck medium costs little memory.
const MAX_QUEUED_BYTES: usize = 1 << 20;
/// How long the writer lets entries gather before it writes again or ends.
const GATHER: Duration = Duration::from_millis(10);
/// A medium that is stuck must not keep the process from ending.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Queue {
    entries: Vec<Entry>,
    bytes: usize,
    dropped: u64,
    close_outputs: bool,
    has_writer: bool,
    writing: bool,
}

#[derive(Default)]
pub struct Spool {
    queue: Mutex<Queue>,
    changed: Condvar,
    outputs: Mutex<Outputs>,
}

impl Spool {
    /// Never blocks: when the queue is full the entry is dropped, and a later line says how many
    /// were.
    pub fn push(&'static self, entry: Entry) {
        let mut queue = lock(&self.queue);
        if queue.bytes >= MAX_QUEUED_BYTES {
            queue.dropped += 1;
            return;
        }
        queue.bytes += size_of::<Entry>() + entry.bytes.len();
        queue.entries.push(entry);
        self.ensure_writer(queue);
    }

    /// Whether half the queue is used. The other half is kept for the service's own lines.
    pub fn is_busy(&self) -> bool {
        lock(&self.queue).bytes >= MAX_QUEUED_BYTES / 2
    }

    /// Writes on the caller's thread.
    pub fn write(&self, entries: &[Entry]) {
        let complaints = lock(&self.outputs).write(entries);
        for complaint in complaints {
            log::warn!("{complaint}");
        }
    }

    /// Lets go of files and ports once what is queued has been written.
    pub fn close_outputs(&'static self) {
        let mut queue = lock(&self.queue);
        queue.close_outputs = true;
        self.ensure_writer(queue);
    }

    pub fn flush(&self) {
        let queue = lock(&self.queue);
        self.changed.notify_all();
        let is_unfinished = |queue: &mut Queue| queue.writing || !queue.entries.is_empty();
        drop(
            self.changed
                .wait_timeout_while(queue, FLUSH_TIMEOUT, is_unfinished),
        );
    }

    fn ensure_writer(&'static self, mut queue: MutexGuard<Queue>) {
        if !queue.has_writer {
            // The thread inherits this mask, so signals stay with the loop however early the first
            // line comes.
            let old_mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK);
            queue.has_writer = std::thread::Builder::new()
                .name("comms-log".into())
                .spawn(|| self.drain())
                .is_ok();
            if let Ok(mask) = old_mask {
                let _ = mask.thread_set_mask();
            }
        }
    }

    fn drain(&self) {
        let mut queue = lock(&self.queue);
        while !queue.entries.is_empty() || queue.close_outputs {
            let taken = std::mem::replace(
                &mut *queue,
                Queue {
                    has_writer: true,
                    writing: true,
                    ..Queue::default()
                },
            );
            drop(queue);
            self.write(&taken.entries);
            if taken.dropped > 0
                && let Some(last) = taken.entries.last()
            {
                self.write(&[dropped_notice(taken.dropped, last)]);
            }
            if taken.close_outputs {
                lock(&self.outputs).close();
            }
            queue = lock(&self.queue);
            queue.writing = false;
            self.changed.notify_all();
            if queue.entries.is_empty() {
                queue = self
                    .changed
                    .wait_timeout(queue, GATHER)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
            }
        }
        queue.has_writer = false;
    }
}

/// A line to follow `last`, which says how many entries found the queue full.
fn dropped_notice(count: u64, last: &Entry) -> Entry {
    let line_end = if last.to == Destination::Console {
        "\n"
    } else {
        "\r\n"
    };
    Entry {
        to: last.to.clone(),
        time: last.time,
        bytes: format!("#Dropped {count} entries: the log's medium is too slow{line_end}").into(),
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::base::timestamp::Timestamp;

    #[test]
    fn a_stuck_medium_costs_entries_and_not_time() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log.txt");
        let spool: &Spool = Box::leak(Box::default());
        let stuck = lock(&spool.outputs);
        for _ in 0..3000 {
            let to = Destination::File {
                path: path.as_path().into(),
                max_size: u64::MAX,
            };
            spool.push(Entry {
                to,
                time: Timestamp::UNIX_EPOCH,
                bytes: format!("{:1000}\r\n", "x").into(),
            });
        }
        drop(stuck);
        spool.flush();
        let text = std::fs::read_to_string(path).unwrap();
        let counts = text.lines().filter_map(|line| {
            line.strip_prefix("#Dropped ")?
                .split(' ')
                .next()?
                .parse::<usize>()
                .ok()
        });
        let dropped: usize = counts.sum();
        assert!(dropped > 0);
        assert_eq!(
            text.lines().filter(|line| line.starts_with('x')).count() + dropped,
            3000
        );
    }
}
