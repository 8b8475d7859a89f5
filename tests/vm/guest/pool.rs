//! Shares the guests out among the tests.
//!
//! An emulated guest keeps about one processor busy, and most of the suite's time goes there. So
//! two guests run side by side, each with one test at a time. The second is booted only when a test
//! finds the first one taken.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Condvar, LazyLock, Mutex};

use comms_testkit::succeed;

use super::machine::Machine;
use super::scratch;

/// The guests that no test is using. The last is taken first, so a lone test thread stays with one.
static IDLE: LazyLock<Mutex<Vec<Guest>>> =
    LazyLock::new(|| Mutex::new(vec![Guest::Unbooted("guest-2"), Guest::Unbooted("guest")]));
static RETURNED: Condvar = Condvar::new();

/// What each guest finds in `/mnt/exchange`. It is built once, while the first guest boots.
static ARTIFACTS: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("artifacts");
    crate::artifacts::build(&folder);
    folder
});

enum Guest {
    /// It will keep its logs in the folder of this name.
    Unbooted(&'static str),
    Running(Machine),
    /// Later tests fail at once, instead of each waiting for another boot to time out.
    Broken,
}

impl Guest {
    fn machine(&mut self) -> &mut Machine {
        if let Self::Unbooted(name) = *self {
            *self = Self::Broken;
            *self = Self::Running(boot(name));
        }
        match self {
            Self::Running(machine) => machine,
            _ => panic!("the guest did not start"),
        }
    }
}

/// Waits for a guest that no other test is using, and lends it to `work`.
pub fn with_machine<T>(work: impl FnOnce(&mut Machine) -> T) -> T {
    let mut guest = take();
    let outcome = catch_unwind(AssertUnwindSafe(|| work(guest.machine())));
    IDLE.lock().unwrap().push(guest);
    RETURNED.notify_one();
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

fn take() -> Guest {
    let idle = IDLE.lock().unwrap();
    let mut idle = RETURNED.wait_while(idle, |idle| idle.is_empty()).unwrap();
    idle.pop().unwrap()
}

fn boot(name: &str) -> Machine {
    let folder = scratch(name);
    let mut machine = Machine::boot(&folder);
    succeed(Command::new("cp").arg("-aT").arg(&*ARTIFACTS).arg(&folder));
    machine.wait_until_ready();
    machine
}
