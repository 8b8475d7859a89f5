//! The interfaces that we have taken charge of, and how to give each back as we found it.
//!
//! A claim outlasts the links on it: an interface must stay up for its carrier to be seen coming back.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::Ipv4Addr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::{fs, io};

use comms_protocol::{Context, Result};

use super::interfaces::Interfaces;
use super::kernel::{LinkState, Netlink};
use super::sysctl::{self, Sysctl};

/// Shows other services in this network namespace that the interface has a living owner.
pub fn take_token(interface: u32) -> io::Result<UnixDatagram> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!(
        "comms/interface/{interface}"
    ))?)
}

pub struct Claim {
    name: String,
    /// It was down when we came.
    raised: bool,
    /// It is being set up, off the loop.
    pub rising: bool,
    /// The switches that we changed, with the values that they had.
    saved: Vec<(Sysctl, i32)>,
    _token: Option<UnixDatagram>,
    /// The last address that DHCP gave it.
    pub leased: Option<Ipv4Addr>,
    /// The last host that was given way to. It is not given way to again: it may answer for every address.
    pub rival: Option<[u8; 6]>,
}

impl Claim {
    fn new(state: &LinkState) -> Self {
        let name = state.name.clone();
        let token = take_token(state.index)
            .inspect_err(|_| log::warn!("another comms service is configuring {name}"));
        Self {
            name,
            raised: false,
            rising: false,
            saved: Vec::new(),
            _token: token.ok(),
            leased: None,
            rival: None,
        }
    }

    fn restore(&self, kernel: &mut Netlink, state: &LinkState) {
        let lowered = if self.raised {
            kernel.set_enabled(state.index, false)
        } else {
            Ok(())
        };
        let switched = self
            .saved
            .iter()
            .map(|(sysctl, value)| sysctl.set(&state.name, *value));
        for error in switched.chain([lowered]).filter_map(Result::err) {
            log::warn!("cannot leave {} as it was found: {error}", state.name);
        }
    }
}

pub struct Claims {
    claims: BTreeMap<u32, Claim>,
    /// Where the claims are noted for the next start, should this one crash.
    journal: PathBuf,
}

impl Claims {
    pub fn new(journal: PathBuf) -> Self {
        Self {
            claims: BTreeMap::new(),
            journal,
        }
    }

    pub fn get(&self, interface: u32) -> Option<&Claim> {
        self.claims.get(&interface)
    }

    pub fn get_mut(&mut self, interface: u32) -> Option<&mut Claim> {
        self.claims.get_mut(&interface)
    }

    /// Takes charge of an interface. If it is down, the caller is to set it up.
    pub fn claim(&mut self, kernel: &mut Netlink, state: &LinkState) -> Result<()> {
        // Changes nothing, but fails before anything is touched if we lack the right.
        let doing = format!(
            "configure {} (this needs root or CAP_NET_ADMIN)",
            state.name
        );
        kernel
            .set_enabled(state.index, state.enabled)
            .context(doing)?;
        self.claims.insert(
            state.index,
            Claim {
                raised: !state.enabled,
                rising: !state.enabled,
                ..Claim::new(state)
            },
        );
        self.write_journal();
        self.switch(state.index, sysctl::ACCEPT_RA, 0);
        // By default any interface answers ARP for every address, which crosses two links on one subnet.
        self.switch(state.index, sysctl::ARP_IGNORE, 1);
        self.switch(state.index, sysctl::ARP_ANNOUNCE, 2);
        Ok(())
    }

    pub fn any_rising(&self) -> bool {
        self.claims.values().any(|claim| claim.rising)
    }

    /// Changes a switch of a claimed interface until it is given back.
    pub fn switch(&mut self, interface: u32, sysctl: Sysctl, value: i32) {
        let Some(claim) = self.claims.get_mut(&interface) else {
            return;
        };
        let Some(before) = sysctl.get(&claim.name).filter(|&before| before != value) else {
            return;
        };
        match sysctl.set(&claim.name, value) {
            Ok(()) if claim.saved.iter().any(|(known, _)| *known == sysctl) => {}
            Ok(()) => claim.saved.push((sysctl, before)),
            Err(error) => log::warn!(
                "cannot set {} to {value}: {error}",
                sysctl.path(&claim.name)
            ),
        }
        self.write_journal();
    }

    /// Gives back the interfaces that `keep` does not want, and those that have gone or been renamed.
    pub fn retain(
        &mut self,
        kernel: &mut Netlink,
        interfaces: &Interfaces,
        keep: impl Fn(&LinkState) -> bool,
    ) {
        for index in self.claims.keys().copied().collect::<Vec<_>>() {
            match interfaces.get(index).map(|interface| &interface.state) {
                Some(_) if self.claims[&index].rising => {}
                Some(state) if state.name == self.claims[&index].name && keep(state) => {}
                Some(state) => self.release(kernel, state),
                None => self.forget(index),
            }
        }
    }

    pub fn release(&mut self, kernel: &mut Netlink, state: &LinkState) {
        self.claims[&state.index].restore(kernel, state);
        self.forget(state.index);
    }

    fn forget(&mut self, interface: u32) {
        self.claims.remove(&interface);
        self.write_journal();
    }

    /// Takes over the claims of a service that crashed.
    pub fn adopt(&mut self, interfaces: &Interfaces) {
        let text = fs::read_to_string(&self.journal).unwrap_or_default();
        for line in text.strip_prefix(&era()).unwrap_or_default().lines() {
            let mut words = line.split(' ');
            let Some(interface) = words
                .next()
                .and_then(|index| interfaces.get(index.parse().ok()?))
            else {
                continue;
            };
            let mut claim = Claim::new(&interface.state);
            for (name, value) in words.filter_map(|word| word.split_once('=')) {
                claim.raised |= name == "raised" && value == "true";
                claim.saved.extend(
                    sysctl::ALL
                        .into_iter()
                        .find(|known| known.name == name)
                        .zip(value.parse().ok()),
                );
            }
            self.claims.insert(interface.state.index, claim);
        }
        self.write_journal();
    }

    /// The file is small and lies among the run-time files, which are in memory.
    fn write_journal(&self) {
        if self.claims.is_empty() {
            let _ = fs::remove_file(&self.journal);
            return;
        }
        let mut text = era();
        for (index, claim) in &self.claims {
            let _ = write!(text, "{index} raised={}", claim.raised);
            claim
                .saved
                .iter()
                .for_each(|(sysctl, value)| _ = write!(text, " {}={value}", sysctl.name));
            text.push('\n');
        }
        let draft = self.journal.with_extension("draft");
        if let Err(error) = fs::write(&draft, text).and_then(|()| fs::rename(&draft, &self.journal))
        {
            log::warn!("cannot write {}: {error}", self.journal.display());
        }
    }
}

/// Interface indexes mean something only within one boot and one network namespace.
fn era() -> String {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = fs::read_link("/proc/thread-self/ns/net").unwrap_or_default();
    format!("{} {}\n", boot.trim(), namespace.display())
}
