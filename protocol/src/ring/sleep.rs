//! The handshake that lets one side sleep without missing the other's progress.
//!
//! The sleeper raises a flag and then looks for work once more; the other side publishes work and
//! then looks at the flag. With a full fence between each one's write and read, at least one of
//! them sees what the other wrote.

use super::atomic::{AtomicU32, Ordering, fence};

/// What a sleeper wants to be woken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WakeFor {
    /// Everything but the success of quiet requests.
    Loud = 1,
    Anything = 2,
}

/// Raises the flag. The caller must look for work after this and before it sleeps.
pub fn announce(flag: &AtomicU32, level: WakeFor) {
    flag.fetch_max(level as u32, Ordering::Relaxed);
    fence(Ordering::SeqCst);
}

/// Called after publishing work: whether to ring the doorbell. One announcement gets one ring.
pub fn must_ring(flag: &AtomicU32, loud: bool) -> bool {
    fence(Ordering::SeqCst);
    let needed = if loud {
        WakeFor::Loud
    } else {
        WakeFor::Anything
    };
    flag.load(Ordering::Relaxed) >= needed as u32 && flag.swap(0, Ordering::Relaxed) != 0
}
