//! The right to keep the processors busy, which labs that run side by side have one at a time.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A manager that takes longer than this is waiting for a timer or a server, not for a processor.
const LONGEST_TURN: Duration = Duration::from_millis(400);
/// Lets the lab that had the turn before finish what it was doing.
const HANDOVER: Duration = Duration::from_millis(100);

static PROCESSORS: Mutex<()> = Mutex::new(());

pub struct Turn {
    _guard: MutexGuard<'static, ()>,
}

impl Turn {
    pub fn take() -> Self {
        let guard = PROCESSORS.lock().unwrap_or_else(PoisonError::into_inner);
        std::thread::sleep(HANDOVER);
        Self { _guard: guard }
    }

    /// Ends the turn when `is_done`, or when it has lasted long enough.
    pub fn keep_until(self, is_done: impl Fn() -> bool) {
        let start = Instant::now();
        while !is_done() && start.elapsed() < LONGEST_TURN {
            std::thread::sleep(HANDOVER);
        }
    }
}
