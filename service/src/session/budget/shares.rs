//! How much there is of each resource, and how it is shared out. This is arithmetic only.
//!
//! Every resource is shared in the same way:
//!
//! - One process may hold a half, so that one that leaks leaves as much for the rest.
//! - One user who is not privileged may hold five eighths, so that such a process does not stop the
//!   user's other programs.
//! - The last quarter is a reserve. Its first half is for anyone who holds little, and its second
//!   half for privileged processes that hold little, such as an operator's `comms status`.

/// Something that clients make the service hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    /// In bytes: on the heap, in shared memory and in the kernel's buffers.
    Memory,
    Descriptors,
    Sessions,
}

impl Resource {
    pub(super) const COUNT: usize = 3;

    /// An amount in words, such as "12 descriptors".
    pub(super) fn amount(self, amount: u64) -> String {
        match self {
            Self::Memory if amount >= 10 << 20 => format!("{} MiB of memory", amount >> 20),
            Self::Memory => format!("{} KiB of memory", amount >> 10),
            Self::Descriptors => format!("{amount} descriptors"),
            Self::Sessions => format!("{amount} sessions"),
        }
    }
}

const MAX_SESSIONS: u64 = 4096;
/// There is one session for this much of the memory budget. A session is assured of some memory
/// whatever the limits, and this keeps all such memory together well under the budget.
const MEMORY_PER_SESSION: u64 = 256 << 10;
/// The address space for sessions' shared memory. With 32 bits it is 1.5 GiB, and the sessions
/// could otherwise leave none for the heap.
const ADDRESS_SPACE: usize = usize::MAX / 8 * 3;
/// The service keeps a quarter of its descriptors, up to this many, for its links, its look-ups and
/// the ports that its configuration serves.
const MAX_OWN_DESCRIPTORS: u64 = 1024;

/// How much of each resource the service has for all its clients together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Totals {
    pub memory: u64,
    pub descriptors: u64,
    pub sessions: u64,
}

impl Totals {
    /// For a service that may open `descriptor_limit` files, and whose sessions each map
    /// `mapping_len` bytes.
    pub fn new(memory: u64, descriptor_limit: u64, mapping_len: usize) -> Self {
        let own_descriptors = (descriptor_limit / 4).min(MAX_OWN_DESCRIPTORS);
        let mappings = (ADDRESS_SPACE / mapping_len) as u64;
        Self {
            memory,
            descriptors: descriptor_limit - own_descriptors,
            sessions: MAX_SESSIONS.min(mappings).min(memory / MEMORY_PER_SESSION),
        }
    }

    pub(super) fn of(self, resource: Resource) -> u64 {
        match resource {
            Resource::Memory => self.memory,
            Resource::Descriptors => self.descriptors,
            Resource::Sessions => self.sessions,
        }
    }
}

/// The most that counts as holding little. It is a thirty-second, so that each half of the reserve
/// has room for four such holders, but never less than a command of `comms` needs.
pub(super) fn little(resource: Resource, total: u64) -> u64 {
    let least = match resource {
        Resource::Memory => 512 << 10,
        Resource::Descriptors => 12,
        Resource::Sessions => 2,
    };
    (total / 32).max(least)
}

/// How near to the limits a use of memory may go.
#[derive(Clone, Copy)]
pub(super) enum Fill {
    Half,
    ThreeQuarters,
    Whole,
}

impl Fill {
    fn of(self, limit: u64) -> u64 {
        match self {
            Self::Half => limit / 2,
            Self::ThreeQuarters => eighths(6, limit),
            Self::Whole => limit,
        }
    }
}

fn eighths(count: u64, total: u64) -> u64 {
    total.saturating_mul(count) / 8
}

/// A limit that can be in a client's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Limit {
    Process(u64),
    User(u64),
    Service,
}

/// How much of one resource a client's process, its user and all clients hold.
pub(super) struct Holdings {
    pub resource: Resource,
    pub total: u64,
    pub privileged: bool,
    pub process: u64,
    pub user: u64,
    pub service: u64,
}

impl Holdings {
    fn process_limit(&self) -> u64 {
        self.total / 2
    }

    fn user_limit(&self) -> u64 {
        eighths(5, self.total)
    }

    /// Whether the client is well past a limit of its own, or holds much while the service is past
    /// its limit. The eighth of grace lets refusals stop a client before it comes to this.
    pub fn is_overdrawn(&self) -> bool {
        let holds_much = self.process > little(self.resource, self.total);
        self.process > eighths(9, self.process_limit())
            || (!self.privileged && self.user > eighths(9, self.user_limit()))
            || (holds_much && self.service > self.total)
    }

    /// How much more the client may have, and the limit that says so. `held_by_operators` gives
    /// what the privileged processes that hold little have together, and is seldom called.
    pub fn tightest_limit(
        &self,
        fill: Fill,
        held_by_operators: impl FnOnce() -> u64,
    ) -> (u64, Limit) {
        let process_limit = self.process_limit();
        let mut room = fill.of(process_limit).saturating_sub(self.process);
        let mut limit = Limit::Process(process_limit);

        let user_limit = self.user_limit();
        let user_room = fill.of(user_limit).saturating_sub(self.user);
        if !self.privileged && user_room < room {
            room = user_room;
            limit = Limit::User(user_limit);
        }

        let common_room = fill.of(eighths(6, self.total)).saturating_sub(self.service);
        let service_room = common_room.max(self.room_in_reserve(fill, held_by_operators));
        if service_room < room {
            room = service_room;
            limit = Limit::Service;
        }
        (room, limit)
    }

    fn room_in_reserve(&self, fill: Fill, held_by_operators: impl FnOnce() -> u64) -> u64 {
        let little = fill.of(little(self.resource, self.total));
        if !self.privileged {
            let left = eighths(7, self.total).saturating_sub(self.service);
            return left.min(little.saturating_sub(self.user));
        }
        let wanted = little.saturating_sub(self.process);
        let left = self.total.saturating_sub(self.service);
        if left >= wanted {
            return wanted;
        }
        // Forced charges may have overdrawn the budget. That must not cost operators their eighth.
        let operators_left = eighths(1, self.total).saturating_sub(held_by_operators());
        wanted.min(left.max(operators_left))
    }
}
