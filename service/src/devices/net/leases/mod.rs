//! Keeps each interface's last lease across links, restarts and reboots. DHCP and DHCPv6 each have
//! a store, which holds the server's own message and does not look inside it.
//!
//! There are two copies. The run-time file is in memory and follows every renewal, so within a boot
//! a lease's age is known exactly. The file in the state folder is on flash, and is written only
//! when a lease would configure the link differently, and at a clean stop. If it cannot be written,
//! nothing is lost before the next reboot.

mod record;

use std::path::PathBuf;
use std::time::Duration;

use record::Clocks;
pub use record::Record;

use super::notes;
use crate::base::boot::boot_id;
use crate::base::reactor::{Reactor, Token};
use crate::base::state_dir;

/// Interfaces that are named after their hardware come and go, so the oldest leases are dropped.
const MAX_LEASES: usize = 32;

/// Whether two of a server's messages would configure a link alike.
pub type Alike = fn(&[u8], &[u8]) -> bool;

pub struct LeaseStore {
    /// The newest is last.
    records: Vec<Record>,
    /// What the state folder has, or will have once `is_stale` and `is_saving` are both false.
    saved: Vec<Record>,
    is_stale: bool,
    is_saving: bool,
    runtime_file: PathBuf,
    state_file: PathBuf,
    alike: Alike,
    token: Token,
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
    pub fn open(runtime_file: PathBuf, state_file: PathBuf, alike: Alike, token: Token) -> Self {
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
            alike,
            token,
        }
    }

    pub fn last(&self, interface: &str) -> Option<&Record> {
        self.records
            .iter()
            .find(|record| record.interface == interface)
    }

    /// Notes a lease that was granted or extended `age` ago.
    pub fn granted(
        &mut self,
        reactor: &Reactor,
        interface: &str,
        message: &[u8],
        next_hop: Option<[u8; 6]>,
        age: Duration,
    ) {
        let record = Record {
            interface: interface.to_owned(),
            boot_id: boot_id(),
            uptime: notes::uptime().saturating_sub(age),
            wall: None,
            released: false,
            next_hop,
            message: message.to_vec(),
        };
        // What a clean stop said of the lease's end is no longer true.
        let is_saved = self.saved.iter().any(|saved| {
            saved.interface == interface
                && saved.wall.is_none()
                && (self.alike)(&saved.message, message)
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
        let now = Clocks::now();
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
