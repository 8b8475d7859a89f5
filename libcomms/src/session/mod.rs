//! A session with the service.
//!
//! A session is set up through a door, which hands over shared memory and two doorbells. From then
//! on requests and completions travel in rings in that memory, and each request is a [`Pending`]
//! until its caller has collected the result.

mod bells;
mod debug;
mod door;
mod engine;
mod fork;
mod handle;
mod interrupt;
mod payload;
mod pending;
mod write_behind;

use std::fmt;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use bells::Bells;
use comms_mbuf::{Arena, Chain, Error as ChainError, Lender, Region};
use comms_protocol::ring::{Consumer, Producer};
use comms_protocol::session::{Attach, GetPond, GetService, Hello, Lend, MAX_SLOTS, Ping, Welcome};
pub use comms_protocol::session::{ClientInfo, PondInfo, PoolInfo, Resources, ServiceInfo};
use comms_protocol::socket::{Family, Protocol};
use comms_protocol::{Context, Result, VERSION, error};
pub use debug::{DebugControls, LeakMark};
use door::Door;
use engine::Engine;
pub(crate) use engine::interrupted;
use fork::Registration;
pub(crate) use handle::{ANY_OPERATION, Handle, NO_HANDLE, Timeout};
pub use interrupt::Interrupter;
pub(crate) use payload::Staged;
pub use pending::{Pending, RequestId};
pub(crate) use pending::{Submission, deadline};
pub(crate) use write_behind::WriteBehind;

/// Takes a lock even if a thread has panicked under it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Where and how to open a [`Session`].
#[derive(Clone, Debug, Default)]
pub struct SessionOptions {
    path: Option<PathBuf>,
    slots: Option<u32>,
    family: Option<Family>,
    protocol: Option<Protocol>,
}

impl SessionOptions {
    /// Connects at `path`, instead of where `COMMS_SOCKET` or the defaults say.
    #[must_use]
    pub fn path(self, path: impl Into<PathBuf>) -> Self {
        Self {
            path: Some(path.into()),
            ..self
        }
    }

    /// Gives the session exactly this many message slots. A request that could wait while all are
    /// taken fails with `ServerBusy`. Without this, slots are added as needed, up to 16,384.
    #[must_use]
    pub fn slots(self, count: u32) -> Self {
        Self {
            slots: Some(count),
            ..self
        }
    }

    /// Limits the session's sockets to one address family.
    #[must_use]
    pub fn family(self, family: Family) -> Self {
        Self {
            family: Some(family),
            ..self
        }
    }

    /// Limits the session's sockets to one protocol.
    #[must_use]
    pub fn protocol(self, protocol: Protocol) -> Self {
        Self {
            protocol: Some(protocol),
            ..self
        }
    }

    /// Opens the session.
    pub fn connect(&self) -> Result<Session> {
        if self.slots == Some(0) {
            return Err(error!(
                Argument,
                "a session needs at least one message slot"
            ));
        }
        let mut door = Door::open(self.path.as_deref())?;
        let hello = Hello {
            version: VERSION,
            slots: self.slots.unwrap_or(0),
            family: self.family,
            protocol: self.protocol,
        };
        let (welcome, _) = door.call(NO_HANDLE, &hello)?;
        let (mapping, descriptors) = door.call(NO_HANDLE, &Attach {})?;
        let [memory, service, ours] = <[OwnedFd; 3]>::try_from(descriptors).map_err(|_| {
            error!(
                Corrupt,
                "the service did not send the session's descriptors"
            )
        })?;
        let len = mapping.len as usize;
        let region =
            Arc::new(Region::map(&memory, len).context("cannot map the session's memory")?);
        let registration = Registration::of_memory(Arc::clone(&region), len, memory);
        let engine = Engine::new(
            Bells { service, ours },
            Producer::new(Arc::clone(&region), mapping.requests),
            Consumer::new(Arc::clone(&region), mapping.completions),
            !welcome.no_busy_poll,
        );
        let session = Session(Arc::new_cyclic(|shared| Shared {
            arena: Arena::new(
                region,
                mapping.pools.iter().map(Into::into).collect(),
                Some(lender(shared.clone(), registration)),
            ),
            door: Mutex::new(door),
            engine,
            options: self.clone(),
            welcome,
        }));
        session.obey_comms_run()?;
        Ok(session)
    }
}

/// How the arena asks for more buffers. Chains keep the arena after their session has ended, so the
/// way back to the session is weak, and the memory's registration is kept here to last as long.
fn lender(shared: Weak<Shared>, registration: Registration) -> Lender {
    Box::new(move |pool, count| {
        let _kept = &registration;
        let session = Session(shared.upgrade().ok_or(ChainError::NoMemory)?);
        let request = Lend {
            pool: pool as u32,
            count,
        };
        match session.call(&request) {
            Ok(granted) => Ok(granted > 0),
            Err(_) => Err(ChainError::NoMemory),
        }
    })
}

struct Shared {
    arena: Arc<Arena>,
    door: Mutex<Door>,
    engine: Engine,
    options: SessionOptions,
    welcome: Welcome,
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A cached buffer would keep the session's memory mapped.
        comms_mbuf::release_thread_cache();
    }
}

/// A session with the comms service. Clones share it; it closes when the last clone and the last
/// object opened in it are dropped.
///
/// If the service stops, every waiting and later call fails with `ServerTerminated`. See
/// [`Session::reconnect`].
///
/// A session belongs to the process that opened it. In a forked child its calls fail with
/// `SessionClosed`, and dropping it or its objects frees only the child's own memory.
#[derive(Clone)]
pub struct Session(Arc<Shared>);

impl Session {
    /// Opens a session at `COMMS_SOCKET`, or else at the first default place that has a service.
    pub fn connect() -> Result<Self> {
        Self::options().connect()
    }

    /// Options for opening a session some other way.
    pub fn options() -> SessionOptions {
        SessionOptions::default()
    }

    /// Opens a new session as this one was opened. Objects of this one do not carry over.
    pub fn reconnect(&self) -> Result<Self> {
        self.0.options.connect()
    }

    /// The session's number, as `comms status` and the log show it.
    pub fn number(&self) -> u64 {
        self.0.welcome.session
    }

    /// Whether the service counts this client as root, its own user or a member of its admin group.
    pub fn is_privileged(&self) -> bool {
        self.0.welcome.privileged
    }

    /// Makes an empty request.
    pub fn ping(&self) -> Result<()> {
        self.call(&Ping {})
    }

    /// Describes the service and its clients.
    pub fn service_info(&self) -> Result<ServiceInfo> {
        self.call(&GetService {})
    }

    /// Describes the pond of MBufs.
    pub fn pond(&self) -> Result<PondInfo> {
        self.call(&GetPond {})
    }

    /// The debug controls.
    pub fn debug(&self) -> DebugControls<'_> {
        DebugControls(self)
    }

    /// A chain of `len` bytes to fill in. It fails with `NoMemory` if the pond will not lend that
    /// much.
    #[inline]
    pub fn alloc(&self, len: usize) -> Result<Chain, ChainError> {
        self.alloc_with_headroom(len, 0)
    }

    /// As [`alloc`](Self::alloc), with room to prepend `headroom` bytes, as far as one buffer
    /// allows.
    #[inline]
    pub fn alloc_with_headroom(&self, len: usize, headroom: usize) -> Result<Chain, ChainError> {
        if self.engine().owner.is_another_process() {
            return Err(ChainError::NoMemory);
        }
        self.0.arena.alloc(len, headroom)
    }

    /// A chain with a copy of `bytes`.
    pub fn chain_from(&self, bytes: &[u8]) -> Result<Chain, ChainError> {
        if self.engine().owner.is_another_process() {
            return Err(ChainError::NoMemory);
        }
        let mut chain = self.0.arena.empty_chain(bytes.len(), 0)?;
        chain.extend_from_slice(bytes)?;
        Ok(chain)
    }

    /// A descriptor for the caller's event loop. When it is readable, call
    /// [`completed`](Self::completed).
    pub fn poll_fd(&self) -> Result<BorrowedFd<'_>> {
        self.engine().poll_fd()
    }

    /// The submitted requests that have completed since the last call, oldest first, without
    /// waiting. It fails once the service is gone and all have been reported. Ignore ids that you
    /// do not know: other threads' calls can show here.
    pub fn completed(&self) -> Result<Vec<RequestId>> {
        self.wait_completed(Some(Duration::ZERO))
    }

    /// As [`completed`](Self::completed), but waits for the first. The list is empty if `timeout`
    /// passes.
    pub fn wait_completed(&self, timeout: Option<Duration>) -> Result<Vec<RequestId>> {
        let ids = self.engine().take_completed(pending::deadline(timeout))?;
        self.clean_up();
        Ok(ids.into_iter().map(RequestId).collect())
    }

    /// Whether `other` is a clone of it. Numbers do not tell: each run of a service counts from 1.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn engine(&self) -> &Engine {
        &self.0.engine
    }

    fn arena(&self) -> &Arc<Arena> {
        &self.0.arena
    }

    fn door(&self) -> Result<MutexGuard<'_, Door>> {
        self.require_this_process()?;
        Ok(lock(&self.0.door))
    }

    /// Fails in a forked child.
    pub(crate) fn require_this_process(&self) -> Result<()> {
        self.engine().owner.require_this_process()
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.engine().is_interrupted()
    }

    /// Releases what the completions of dropped requests carry.
    fn clean_up(&self) {
        for (cleanup, completion) in self.engine().take_orphans() {
            cleanup(self, completion);
        }
    }

    /// Whether the library can queue requests of its own without crowding out the caller's.
    pub(crate) fn has_spare_slots(&self) -> bool {
        self.0.options.slots.is_none() && self.engine().outstanding() < MAX_SLOTS as usize / 2
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Session").field(&self.number()).finish()
    }
}
