//! Keeps a forked child out of its parent's sessions.
//!
//! A child inherits a session's shared memory and its door. With the memory it could corrupt the
//! parent's rings and free its buffers, and by merely having the door it would keep the session
//! open after the parent had gone. So a session registers both here, and a handler that the C
//! library runs in each new child makes the memory private and replaces the door. The handler also
//! counts the fork, which is how a session knows to refuse the child's calls.

use std::cell::Cell;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once};

use comms_mbuf::Region;
use comms_protocol::{Result, error};
use slab::Slab;

use super::lock;

/// How many forks lie between this process and the one that first used the library.
static FORKS: AtomicU32 = AtomicU32::new(0);
static REGISTRY: Mutex<Slab<Inheritance>> = Mutex::new(Slab::new());

thread_local! {
    /// The forking thread holds the registry across the fork, so that the child finds it whole.
    static HELD: Cell<Option<MutexGuard<'static, Slab<Inheritance>>>> = const { Cell::new(None) };
}

/// The process that made something. Unlike a process id, it is checked with no system call.
#[derive(Clone, Copy, Debug)]
pub(super) struct Owner(u32);

impl Owner {
    pub fn this_process() -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            // SAFETY: the handlers are plain functions, which stay loaded while they are
            // registered.
            unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
        });
        Self(FORKS.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn is_another_process(self) -> bool {
        self.0 != FORKS.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn require_this_process(self) -> Result<()> {
        if self.is_another_process() {
            return Err(error!(
                SessionClosed,
                "the session was opened before fork() and is the parent's; open one in the child"
            ));
        }
        Ok(())
    }
}

enum Inheritance {
    Door(RawFd),
    Memory {
        region: Arc<Region>,
        len: usize,
        file: OwnedFd,
    },
}

/// Keeps something from children until it is dropped.
pub(super) struct Registration {
    key: usize,
    owner: Owner,
}

impl Registration {
    /// The registration must be dropped before `door` is closed.
    pub fn of_door(door: BorrowedFd<'_>) -> Self {
        Self::new(Inheritance::Door(door.as_raw_fd()))
    }

    /// `region` must be the first `len` bytes of `file`.
    pub fn of_memory(region: Arc<Region>, len: usize, file: OwnedFd) -> Self {
        Self::new(Inheritance::Memory { region, len, file })
    }

    fn new(inheritance: Inheritance) -> Self {
        let owner = Owner::this_process();
        let key = lock(&REGISTRY).insert(inheritance);
        Self { key, owner }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // A child starts with an empty registry, in which the key may be another's.
        if !self.owner.is_another_process() {
            lock(&REGISTRY).remove(self.key);
        }
    }
}

extern "C" fn before_fork() {
    let _ = HELD.try_with(|held| held.set(Some(lock(&REGISTRY))));
}

extern "C" fn in_parent() {
    let _ = HELD.try_with(Cell::take);
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Ordering::Relaxed);
    let Ok(Some(mut registry)) = HELD.try_with(Cell::take) else {
        return;
    };
    for inheritance in registry.drain() {
        match inheritance {
            Inheritance::Door(door) => replace_descriptor(door),
            Inheritance::Memory { region, len, file } => make_private(&region, len, &file),
        }
    }
}

/// Puts something harmless under the number, which its owner will close in due course.
fn replace_descriptor(descriptor: RawFd) {
    // SAFETY: the calls take only numbers. `descriptor` is registered, and so is still the door's.
    unsafe {
        let placeholder = libc::eventfd(0, libc::EFD_CLOEXEC);
        if placeholder >= 0 {
            libc::dup3(placeholder, descriptor, libc::O_CLOEXEC);
            libc::close(placeholder);
        }
    }
}

/// From now on, what this process writes to the region stays in this process.
fn make_private(region: &Region, len: usize, file: &OwnedFd) {
    let address = region.bytes(0, len).cast();
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_NORESERVE;
    // SAFETY: the new mapping has the place, size and contents of the one that it replaces.
    unsafe { libc::mmap(address, len, access, flags, file.as_raw_fd(), 0) };
}
