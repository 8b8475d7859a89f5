//! Requests that concern the session itself, the pond and the service as a whole.

use std::time::Duration;

use comms_mbuf::Layout;

use crate::ring::RingLayout;
use crate::socket::{Family, Protocol};
use crate::{choice, record, requests};

/// The most requests that a session with elastic slots can have waiting.
pub const MAX_SLOTS: u32 = 16_384;
/// The most requests that can wait on one handle.
pub const MAX_WAITING_PER_HANDLE: u32 = 1024;

requests! {
    pub enum SessionRequest;

    /// The first request of a session. `slots` is 0 for elastic. A family or protocol limits its
    /// sockets to that.
    0x0001 now Hello {
        version: u32, slots: u32, family: Option<Family>, protocol: Option<Protocol>
    } -> Welcome;
    /// Creates the session's memory. Door only: it returns the memory, the service's doorbell and
    /// the client's.
    0x0002 now Attach {} -> Mapping;
    /// Cancels what waits on the handle and closes it.
    0x0003 now Close {} -> ();
    /// Cancels the handle's waiting requests that have this tag and this operation. Zero matches
    /// any.
    0x0004 now Cancel { tag: u32, op: u16 } -> ();
    /// Asks for more free MBufs of a pool, and returns how many were lent.
    0x0005 now Lend { pool: u32, count: u32 } -> u32;
    /// Does nothing.
    0x0006 now Ping {} -> ();
    /// Describes the pond.
    0x0007 now GetPond {} -> PondInfo;
    /// Describes the service and its clients.
    0x0008 now GetService {} -> ServiceInfo;
    /// Injects a fault or sets a limit. Privileged.
    0x0009 now SetDebug { control: DebugControl, value: u64 } -> ();
    /// Counts what the service holds. Privileged.
    0x000a now CountResources {} -> Resources;
}

choice! {
    pub enum DebugControl {
        PondLimit = 1,
        FailMbufAfter = 2,
        FailOpenAfter = 3,
        PanicOffLoop = 4,
    }
}

record! {
    pub struct Welcome {
        pub version: u32,
        pub session: u64,
        pub privileged: bool,
        /// Whether the service is set not to busy-poll, and asks the same of its clients.
        pub no_busy_poll: bool,
    }

    pub struct Mapping {
        pub len: u32,
        pub requests: RingLayout,
        pub completions: RingLayout,
        pub pools: Vec<PoolLayout>,
    }

    pub struct PoolLayout {
        pub size: u32,
        pub capacity: u32,
        pub bitmap_offset: u32,
        pub data_offset: u32,
    }

    /// The pond of MBufs.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct PondInfo {
        /// The most bytes that the pools may grow to together.
        pub max_bytes: u64,
        /// The pools, smallest buffers first.
        pub pools: Vec<PoolInfo>,
    }

    /// One pool of the pond. All but `size` count buffers.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct PoolInfo {
        /// Bytes in a buffer.
        pub size: u32,
        /// How many it started with.
        pub initial: u32,
        /// How many it adds when it grows.
        pub growth: u32,
        /// It grows when fewer than this are free.
        pub threshold: u32,
        /// The most it can grow to.
        pub ceiling: u32,
        /// How many it has now.
        pub total: u32,
        /// How many are lent to no session.
        pub free: u32,
        /// How many hold a client's data. The other lent ones are spares, which the pond takes back
        /// when it needs them.
        pub in_use: u32,
    }

    /// The running service.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ServiceInfo {
        /// Its release.
        pub version: String,
        /// Its process.
        pub pid: u32,
        /// How long it has run.
        pub uptime: Duration,
        /// Its sessions.
        pub clients: Vec<ClientInfo>,
        /// Bytes of memory that it holds for all clients together.
        pub memory_bytes: u64,
        /// The most that it will hold for them.
        pub memory_budget: u64,
        /// Descriptors that it holds for all clients together.
        pub descriptors: u32,
        /// The most that it will hold for them.
        pub descriptor_budget: u32,
    }

    /// One session of the service.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ClientInfo {
        /// The session's number, which the service never reuses.
        pub session: u64,
        /// The process that opened it.
        pub pid: u32,
        /// That process's user.
        pub uid: u32,
        /// That process's name.
        pub program: String,
        /// Open sockets, ports and other sub-sessions.
        pub handles: u32,
        /// Requests that are waiting.
        pub waiting: u32,
        /// Bytes of the MBufs that it has in use.
        pub mbuf_bytes: u64,
        /// Bytes of memory that the service holds for it, of every kind, MBufs included.
        pub memory_bytes: u64,
        /// Descriptors that the service holds for it.
        pub descriptors: u32,
    }

    /// What the service holds for all clients together.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Resources {
        /// Open sessions.
        pub sessions: u32,
        /// Open sub-sessions.
        pub handles: u32,
        /// Requests that are waiting.
        pub waiting: u32,
        /// MBufs in use.
        pub mbufs: u32,
    }
}

impl PondInfo {
    /// The bytes in all pools.
    pub fn total_bytes(&self) -> u64 {
        self.pools
            .iter()
            .map(|pool| u64::from(pool.size) * u64::from(pool.total))
            .sum()
    }

    /// The bytes of the buffers that hold no client's data.
    pub fn free_bytes(&self) -> u64 {
        self.pools
            .iter()
            .map(|pool| u64::from(pool.size) * u64::from(pool.total - pool.in_use))
            .sum()
    }
}

impl From<&Layout> for PoolLayout {
    fn from(layout: &Layout) -> Self {
        Self {
            size: layout.size,
            capacity: layout.capacity,
            bitmap_offset: layout.bitmap_offset,
            data_offset: layout.data_offset,
        }
    }
}

impl From<&PoolLayout> for Layout {
    fn from(layout: &PoolLayout) -> Self {
        Self {
            size: layout.size,
            capacity: layout.capacity,
            bitmap_offset: layout.bitmap_offset,
            data_offset: layout.data_offset,
        }
    }
}
