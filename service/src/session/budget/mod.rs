//! Counting what the service holds for its clients, and refusing those that want too much.
//!
//! Each session has an [`Account`]. Whatever makes the service keep memory or a descriptor for that
//! session takes a [`Charge`] from it, and keeps the charge beside the thing that it pays for.
//! Dropping the charge gives the amount back. A charge counts against the session, its process, its
//! user and the whole service at once, and [`shares`] says how much each of those may have.
//!
//! There are three ways to charge:
//!
//! - [`Account::charge`] and [`Charge::resize`] refuse what does not fit. Use them before taking
//!   on something that the client asks for, and answer the request with their error.
//! - [`Charge::force`] records what is already there and must not be lost, such as received bytes.
//!   Something else must then stop it from growing without end.
//! - [`Account::is_tight`] tells buffers that are there only for speed to stay small.

mod shares;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt;
use std::rc::{Rc, Weak};

use comms_protocol::{Error, Result, error};
use shares::{Fill, Holdings, Limit};
pub use shares::{Resource, Totals};

use crate::session::client::Client;

/// The most data that one session can have waiting outside its MBufs.
const MAX_WAITING_DATA: u64 = 4 << 20;
/// This much waiting data is never refused, so that a client at a limit can still take what has
/// been received for it. It holds the largest datagram.
const ASSURED_WAITING_DATA: u64 = 64 << 10;

/// How much of each resource one session, process, user or service holds.
#[derive(Default)]
struct Meter {
    held: [Cell<u64>; Resource::COUNT],
    /// Whether the log has said that it reached its limit.
    reported: [Cell<bool>; Resource::COUNT],
}

impl Meter {
    fn held(&self, resource: Resource) -> u64 {
        self.held[resource as usize].get()
    }

    fn replace(&self, resource: Resource, old: u64, new: u64) {
        self.held[resource as usize].set(self.held(resource) - old + new);
    }
}

struct Process {
    client: Rc<Client>,
    meter: Meter,
    user: Rc<Meter>,
}

/// All that the service may hold for clients, and who holds it.
pub(crate) struct Budget {
    totals: Cell<Totals>,
    meter: Meter,
    users: RefCell<HashMap<u32, Weak<Meter>>>,
    /// By user and process key, since a process can open sessions as several users.
    processes: RefCell<HashMap<(u32, u64), Weak<Process>>>,
}

impl Budget {
    pub fn new(totals: Totals) -> Rc<Self> {
        Rc::new(Self {
            totals: Cell::new(totals),
            meter: Meter::default(),
            users: RefCell::default(),
            processes: RefCell::default(),
        })
    }

    /// Changes the totals. Clients keep what they hold, even if that is now too much.
    pub fn set_totals(&self, totals: Totals) {
        self.totals.set(totals);
    }

    pub fn total(&self, resource: Resource) -> u64 {
        self.totals.get().of(resource)
    }

    pub fn held(&self, resource: Resource) -> u64 {
        self.meter.held(resource)
    }

    /// The account of a new session. Sessions with one `process_key` share a process's limits.
    pub fn open_account(self: &Rc<Self>, client: &Rc<Client>, process_key: u64) -> Account {
        let uid = client.credentials.uid;
        let user = find_or_add(&self.users, uid, Meter::default);
        let process = find_or_add(&self.processes, (uid, process_key), || Process {
            client: Rc::clone(client),
            meter: Meter::default(),
            user,
        });
        Account(Rc::new(AccountState {
            budget: Rc::clone(self),
            process,
            meter: Meter::default(),
            waiting_data: Cell::new(0),
        }))
    }

    fn live_processes(&self) -> Vec<Rc<Process>> {
        let processes = self.processes.borrow();
        processes.values().filter_map(Weak::upgrade).collect()
    }

    /// What is held by the privileged processes that hold little.
    fn held_by_operators(&self, resource: Resource) -> u64 {
        let little = shares::little(resource, self.total(resource));
        self.live_processes()
            .iter()
            .filter(|process| process.client.privileged)
            .map(|process| process.meter.held(resource))
            .filter(|&held| held <= little)
            .sum()
    }

    fn used_up(&self, resource: Resource) -> Error {
        let mut message = format!(
            "the service is at its limit of {} for clients, less a reserve",
            resource.amount(self.total(resource))
        );
        let processes = self.live_processes();
        if let Some(largest) = processes.iter().max_by_key(|it| it.meter.held(resource)) {
            let held = resource.amount(largest.meter.held(resource));
            message += &format!("; {} holds the most, {held}", largest.client);
        }
        match resource {
            Resource::Sessions => error!(ServerBusy, "{message}"),
            _ => error!(NoMemory, "{message}"),
        }
    }
}

/// The entry for `key`. An entry lives for as long as some account or charge refers to it.
fn find_or_add<K: Eq + std::hash::Hash, T>(
    entries: &RefCell<HashMap<K, Weak<T>>>,
    key: K,
    new: impl FnOnce() -> T,
) -> Rc<T> {
    let mut entries = entries.borrow_mut();
    if let Some(entry) = entries.get(&key).and_then(Weak::upgrade) {
        return entry;
    }
    entries.retain(|_, entry| entry.strong_count() > 0);
    let entry = Rc::new(new());
    entries.insert(key, Rc::downgrade(&entry));
    entry
}

/// What one session holds. Clones refer to the same account, which may outlive the session.
#[derive(Clone)]
pub struct Account(Rc<AccountState>);

struct AccountState {
    budget: Rc<Budget>,
    process: Rc<Process>,
    meter: Meter,
    /// The part of the session's memory that [`MAX_WAITING_DATA`] limits.
    waiting_data: Cell<u64>,
}

impl Account {
    /// Charges `amount` of a resource, or says which limit is in the way.
    pub fn charge(&self, resource: Resource, amount: usize) -> Result<Charge> {
        let mut charge = self.empty_charge(resource);
        charge.resize(amount)?;
        Ok(charge)
    }

    /// Charges the memory of data that waits to be sent or delivered, outside the session's MBufs.
    pub fn charge_waiting_data(&self, bytes: usize) -> Result<Charge> {
        let mut charge = self.empty_waiting_data();
        charge.resize(bytes)?;
        Ok(charge)
    }

    /// A charge of nothing, to be resized later.
    pub fn empty_charge(&self, resource: Resource) -> Charge {
        Charge {
            account: self.clone(),
            resource,
            amount: 0,
            is_waiting_data: false,
        }
    }

    /// As [`charge_waiting_data`](Self::charge_waiting_data), of nothing so far.
    pub fn empty_waiting_data(&self) -> Charge {
        let mut charge = self.empty_charge(Resource::Memory);
        charge.is_waiting_data = true;
        charge
    }

    /// How much the session holds.
    pub fn held(&self, resource: Resource) -> u64 {
        self.0.meter.held(resource)
    }

    /// Fails as a charge of `amount` would, but charges nothing.
    pub fn check(&self, resource: Resource, amount: usize) -> Result<()> {
        let (room, limit) = self.tightest_limit(resource, Fill::Whole);
        if amount as u64 > room {
            return Err(self.refuse(resource, limit));
        }
        Ok(())
    }

    /// How much more could be charged now.
    pub fn room(&self, resource: Resource) -> usize {
        self.room_until(resource, Fill::Whole)
    }

    /// Whether memory is three quarters of the way to a limit. The rest is for what the client
    /// cannot do without.
    pub fn is_tight(&self) -> bool {
        self.room_until(Resource::Memory, Fill::ThreeQuarters) == 0
    }

    /// Whether memory is less than half way to every limit, so that buffers may grow again.
    pub fn has_plenty(&self) -> bool {
        self.room_until(Resource::Memory, Fill::Half) > 0
    }

    /// Whether forced charges have taken this client well past a limit on memory.
    pub fn is_overdrawn(&self) -> bool {
        self.holdings(Resource::Memory).is_overdrawn()
    }

    /// How many more bytes of MBufs may be lent. They stop half way to a limit, so that a client
    /// which has taken all that it can still has room to move data without them.
    pub(crate) fn room_for_mbufs(&self) -> usize {
        self.room_until(Resource::Memory, Fill::Half)
    }

    fn room_until(&self, resource: Resource, fill: Fill) -> usize {
        let (room, _) = self.tightest_limit(resource, fill);
        usize::try_from(room).unwrap_or(usize::MAX)
    }

    fn tightest_limit(&self, resource: Resource, fill: Fill) -> (u64, Limit) {
        let held_by_operators = || self.0.budget.held_by_operators(resource);
        self.holdings(resource)
            .tightest_limit(fill, held_by_operators)
    }

    fn holdings(&self, resource: Resource) -> Holdings {
        let AccountState {
            budget, process, ..
        } = &*self.0;
        Holdings {
            resource,
            total: budget.total(resource),
            privileged: process.client.privileged,
            process: process.meter.held(resource),
            user: process.user.held(resource),
            service: budget.held(resource),
        }
    }

    /// The error for reaching a limit. The log gets it too, the first time.
    fn refuse(&self, resource: Resource, limit: Limit) -> Error {
        let AccountState {
            budget, process, ..
        } = &*self.0;
        let client = &process.client;
        let (meter, refusal) = match limit {
            Limit::Process(most) => {
                let most = resource.amount(most);
                let why = error!(
                    NoMemory,
                    "{client} is at the limit of {most} for one process"
                );
                (&process.meter, why)
            }
            Limit::User(most) => {
                let most = resource.amount(most);
                let why = error!(NoMemory, "{client} is at the limit of {most} for one user");
                (&*process.user, why)
            }
            Limit::Service => (&budget.meter, budget.used_up(resource)),
        };
        if !meter.reported[resource as usize].replace(true) {
            log::warn!(target: "sessions::budget", "{refusal}");
        }
        refusal
    }

    /// Fails as [`charge_waiting_data`](Self::charge_waiting_data) would, but charges nothing.
    pub fn check_waiting_data(&self, bytes: usize) -> Result<()> {
        let wanted = self.0.waiting_data.get() + bytes as u64;
        if wanted > MAX_WAITING_DATA {
            return Err(error!(
                NoMemory,
                "the session has its limit of {MAX_WAITING_DATA} bytes waiting outside MBufs"
            ));
        }
        if wanted > ASSURED_WAITING_DATA {
            self.check(Resource::Memory, bytes)?;
        }
        Ok(())
    }
}

/// An amount that counts against an [`Account`] until this is dropped.
#[must_use = "dropping a charge gives it back"]
pub struct Charge {
    account: Account,
    resource: Resource,
    amount: usize,
    is_waiting_data: bool,
}

impl Charge {
    pub fn amount(&self) -> usize {
        self.amount
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Changes the amount. If more does not fit, the charge stays as it was.
    pub fn resize(&mut self, amount: usize) -> Result<()> {
        if amount > self.amount {
            let more = amount - self.amount;
            if self.is_waiting_data {
                self.account.check_waiting_data(more)?;
            } else {
                self.account.check(self.resource, more)?;
            }
        }
        self.force(amount);
        Ok(())
    }

    /// Changes the amount, even past a limit.
    pub fn force(&mut self, amount: usize) {
        let old = self.amount as u64;
        let new = amount as u64;
        if new == old {
            return;
        }
        self.amount = amount;
        let resource = self.resource;
        let AccountState {
            budget,
            process,
            meter,
            waiting_data,
        } = &*self.account.0;
        for meter in [meter, &process.meter, &process.user, &budget.meter] {
            meter.replace(resource, old, new);
        }
        if self.is_waiting_data {
            waiting_data.set(waiting_data.get() - old + new);
        }
        // Once a shortage is well over, the next one is news again.
        let reported = &budget.meter.reported[resource as usize];
        if reported.get() && budget.held(resource) < budget.total(resource) / 2 {
            reported.set(false);
        }
    }

    /// Moves the charge to the account of a new owner, even past a limit.
    pub fn move_to(&mut self, account: &Account) {
        let amount = self.amount;
        self.force(0);
        self.account = account.clone();
        self.force(amount);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.force(0);
    }
}

impl fmt::Debug for Charge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.resource.amount(self.amount as u64))
    }
}
