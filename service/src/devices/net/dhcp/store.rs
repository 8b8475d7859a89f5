//! Keeps each interface's last lease across links, restarts and reboots.
//!
//! There are two copies. The run-time file is in memory and follows every renewal, so within a boot
//! a lease's age is known exactly. The file in the state folder is on flash, and is written only
//! when a lease would configure the link differently, and at a clean stop. If it cannot be written,
//! nothing is lost before the next reboot.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::client::{Held, Start};
use super::message::Reply;
use super::record::{Clocks, Record};
use crate::base::reactor::{Reactor, Token};
use crate::base::state_dir;
use crate::devices::net::kernel::LinkState;
use crate::devices::net::notes;

/// Interfaces that are named after their hardware come and go, so the oldest leases are dropped.
const MAX_LEASES: usize = 32;

/// How far an interface's last lease can be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    /// An earlier run left this address on the interface, and it is carrying traffic.
    InPlace(Ipv4Addr),
    /// It holds until it expires or a server refuses it.
    Lease,
    /// It has ended, but its address may be asked for.
    AddressOnly,
}

/// What a client starts from.
pub struct Remembered {
    pub start: Start,
    /// The hardware address that the lease came from.
    pub next_hop: Option<[u8; 6]>,
}

pub struct LeaseStore {
    /// The newest is last.
    records: Vec<Record>,
    /// What the state folder has, or will have once `is_stale` and `is_saving` are both false.
    saved: Vec<Record>,
    is_stale: bool,
    is_saving: bool,
    runtime_file: PathBuf,
    state_file: PathBuf,
    token: Token,
}

fn clocks() -> Clocks {
    Clocks {
        boot_id: notes::boot_id(),
        uptime: notes::uptime(),
        wall: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
    }
}

fn parse<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<Record> {
    lines.filter_map(Record::parse).take(MAX_LEASES).collect()
}

/// Makes `record` the newest, in place of any other for its interface.
fn put(records: &mut Vec<Record>, record: Record) {
    records.retain(|other| other.interface != record.interface);
    if records.len() == MAX_LEASES {
        records.remove(0);
    }
    records.push(record);
}

impl LeaseStore {
    /// A wake of `token` is to be answered with [`finish_saving`](Self::finish_saving).
    pub fn open(runtime_file: PathBuf, state_file: PathBuf, token: Token) -> Self {
        let saved = parse(notes::read_file(&state_file).lines());
        let mut records = saved.clone();
        for record in parse(notes::read(&runtime_file).iter().map(String::as_str)) {
            put(&mut records, record);
        }
        Self {
            records,
            saved,
            is_stale: false,
            is_saving: false,
            runtime_file,
            state_file,
            token,
        }
    }

    /// How a client on this interface is to begin.
    pub fn start_for(&self, interface: &LinkState, reuse: Reuse) -> Remembered {
        let record = self
            .records
            .iter()
            .find(|record| record.interface == interface.name);
        let held = record.and_then(|record| held(record, interface));
        let released = record.is_some_and(|record| record.released);
        let start = match (reuse, held) {
            (Reuse::InPlace(address), Some(held)) if held.lease.address == address => {
                Start::InUse(held)
            }
            (Reuse::InPlace(address), _) => Start::Confirm(address),
            (Reuse::Lease, Some(held)) if !released => Start::Kept(held),
            (_, held) => Start::Search(held.map(|held| held.lease.address)),
        };
        Remembered {
            start,
            next_hop: record.map(|record| record.next_hop),
        }
    }

    /// Notes a lease that was granted or extended `age` ago.
    pub fn granted(
        &mut self,
        reactor: &Reactor,
        interface: &str,
        ack: &[u8],
        next_hop: [u8; 6],
        age: Duration,
    ) {
        let record = Record {
            interface: interface.to_owned(),
            boot_id: notes::boot_id(),
            uptime: notes::uptime().saturating_sub(age),
            wall: None,
            released: false,
            next_hop,
            ack: ack.to_vec(),
        };
        // What a clean stop said of the lease's end is no longer true.
        let is_saved = self.saved.iter().any(|saved| {
            saved.interface == interface && saved.wall.is_none() && saved.configures_like(&record)
        });
        if !is_saved {
            put(&mut self.saved, record.clone());
            self.save(reactor);
        }
        put(&mut self.records, record);
        self.write_runtime_file();
    }

    /// Notes that a lease was given back. An on-demand link does that often, so flash is spared.
    pub fn released(&mut self, interface: &str) {
        for record in &mut self.records {
            if record.interface == interface {
                record.released = true;
            }
        }
        self.write_runtime_file();
    }

    /// Forgets a lease that a server has refused, or whose address another host has.
    pub fn forget(&mut self, reactor: &Reactor, interface: &str) {
        self.records.retain(|record| record.interface != interface);
        self.write_runtime_file();
        if self
            .saved
            .iter()
            .any(|record| record.interface == interface)
        {
            self.saved.retain(|record| record.interface != interface);
            self.save(reactor);
        }
    }

    /// Saves the leases as they stand at a clean stop, with their times by the wall clock.
    pub fn close(&mut self, reactor: &Reactor) {
        let now = clocks();
        for record in &mut self.records {
            if record.boot_id == now.boot_id && record.wall.is_none() {
                record.wall = Some(now.wall.saturating_sub(record.age(&now)));
            }
        }
        if self.saved != self.records {
            self.saved.clone_from(&self.records);
            self.save(reactor);
        }
    }

    pub fn is_saving(&self) -> bool {
        self.is_saving
    }

    pub fn finish_saving(&mut self, reactor: &Reactor) {
        self.is_saving = false;
        if self.is_stale {
            self.save(reactor);
        }
    }

    /// Writes the file in the state folder off the loop, after any write that is under way.
    fn save(&mut self, reactor: &Reactor) {
        self.is_stale = self.is_saving;
        if self.is_saving {
            return;
        }
        self.is_saving = true;
        let path = self.state_file.clone();
        let text: String = self
            .saved
            .iter()
            .map(|record| format!("{record}\n"))
            .collect();
        reactor.offload(self.token, move || {
            if let Err(error) = state_dir::replace(&path, &text) {
                log::info!(
                    "leases will not outlast a reboot: cannot write {}: {error}",
                    path.display()
                );
            }
        });
    }

    fn write_runtime_file(&self) {
        let lines: Vec<_> = self.records.iter().map(Record::to_string).collect();
        notes::write(&self.runtime_file, &lines);
    }
}

/// The lease in a record, expired or not, if it was granted to this hardware.
fn held(record: &Record, interface: &LinkState) -> Option<Held> {
    let reply = Reply::parse_for(&record.ack, interface.hardware_address.unwrap_or_default())?;
    Some(Held {
        lease: record.lease()?,
        since: notes::ago(record.age(&clocks()))?,
        server: reply.server,
    })
}
