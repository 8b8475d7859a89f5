//! The interfaces that we have taken charge of, and how to give each back as we found it.
//!
//! A claim outlasts the links on it, since an interface must stay up for its carrier to be seen
//! coming back. Claims are noted in a journal, so that they outlast a restart too.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use comms_protocol::{Context, Result};
use litemap::LiteMap;

use super::dhcp::History;
use super::interfaces::Interfaces;
use super::kernel::{LinkState, Netlink};
use super::notes;
use super::sysctl::{self, Sysctl};

/// Shows other services in this network namespace that the interface has a living owner. The
/// kernel releases the name when its holder dies.
pub fn lock_interface(interface: u32) -> io::Result<UnixDatagram> {
    let name = SocketAddr::from_abstract_name(format!("comms/interface/{interface}"))?;
    UnixDatagram::bind_addr(&name)
}

pub struct Claim {
    name: String,
    was_down: bool,
    /// It used ARP, and we have switched that off.
    arp_is_off: bool,
    /// The MTU that it had, if we have changed that.
    saved_mtu: Option<u32>,
    /// The sysctls that we changed, with the values that they had.
    saved_sysctls: Vec<(Sysctl, i32)>,
    /// It is being set up or given its MTU, off the loop.
    pub preparing: bool,
    pub dhcp: History,
    _lock: Option<UnixDatagram>,
}

impl Claim {
    fn new(state: &LinkState) -> Self {
        let lock = lock_interface(state.index);
        if lock.is_err() {
            log::warn!("another comms service is configuring {}", state.name);
        }
        Self {
            name: state.name.clone(),
            was_down: false,
            arp_is_off: false,
            saved_mtu: None,
            saved_sysctls: Vec::new(),
            preparing: false,
            dhcp: History::default(),
            _lock: lock.ok(),
        }
    }

    fn restore(&self, kernel: &mut Netlink, state: &LinkState) {
        if state.made_by_us {
            if let Err(error) = kernel.remove_link(state.index) {
                log::warn!("cannot remove {}: {error}", state.name);
            }
            return;
        }
        let mut results = Vec::new();
        if self.was_down {
            results.push(kernel.set_enabled(state.index, false));
        }
        if self.arp_is_off {
            results.push(kernel.set_arp(state.index, true));
        }
        if let Some(mtu) = self.saved_mtu {
            results.push(kernel.set_mtu(state.index, mtu));
        }
        for (sysctl, value) in &self.saved_sysctls {
            results.push(sysctl.set(&state.name, *value));
        }
        for error in results.into_iter().filter_map(Result::err) {
            log::warn!("cannot leave {} as it was found: {error}", state.name);
        }
    }

    fn journal_line(&self, interface: u32) -> String {
        let mut line = format!("{interface} raised={}", self.was_down);
        if self.arp_is_off {
            line += " arp=off";
        }
        if let Some(mtu) = self.saved_mtu {
            line += &format!(" mtu={mtu}");
        }
        for (sysctl, value) in &self.saved_sysctls {
            line += &format!(" {}={value}", sysctl.name);
        }
        line
    }

    fn read_journal_field(&mut self, name: &str, value: &str) {
        match name {
            "raised" => self.was_down = value == "true",
            "arp" => self.arp_is_off = value == "off",
            "mtu" => self.saved_mtu = value.parse().ok(),
            _ => {
                if let Some(sysctl) = sysctl::ALL.into_iter().find(|known| known.name == name)
                    && let Ok(value) = value.parse()
                {
                    self.saved_sysctls.push((sysctl, value));
                }
            }
        }
    }
}

pub struct Claims {
    claims: LiteMap<u32, Claim>,
    journal: PathBuf,
}

impl Claims {
    pub fn new(journal: PathBuf) -> Self {
        Self {
            claims: LiteMap::new(),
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
        // This changes nothing, but fails before anything is touched if we lack the right.
        let doing = format!(
            "configure {} (this needs root or CAP_NET_ADMIN)",
            state.name
        );
        kernel
            .set_enabled(state.index, state.enabled)
            .context(doing)?;
        let claim = Claim {
            was_down: !state.enabled,
            ..Claim::new(state)
        };
        self.claims.insert(state.index, claim);
        self.write_journal();
        self.set_sysctl(state.index, sysctl::ACCEPT_RA, 0);
        // By default any interface answers ARP for every address, which crosses two links that are
        // on one subnet.
        self.set_sysctl(
            state.index,
            sysctl::ARP_IGNORE,
            sysctl::ANSWER_FOR_OWN_ADDRESSES,
        );
        self.set_sysctl(
            state.index,
            sysctl::ARP_ANNOUNCE,
            sysctl::ASK_FROM_OWN_ADDRESS,
        );
        Ok(())
    }

    pub fn any_preparing(&self) -> bool {
        self.claims.values().any(|claim| claim.preparing)
    }

    /// The MTU that the caller is to give a claimed interface, if it needs another. With none
    /// `wanted`, that is the one that it was found with.
    pub fn plan_mtu(&mut self, state: &LinkState, wanted: Option<u32>) -> Option<u32> {
        let claim = self.claims.get_mut(&state.index)?;
        let mtu = wanted.or(claim.saved_mtu).filter(|&mtu| mtu != state.mtu)?;
        claim.saved_mtu.get_or_insert(state.mtu);
        self.write_journal();
        Some(mtu)
    }

    /// Switches ARP off on a claimed interface, or back to what it was found with.
    pub fn allow_arp(
        &mut self,
        kernel: &mut Netlink,
        state: &LinkState,
        allowed: bool,
    ) -> Result<()> {
        let Some(claim) = self.claims.get_mut(&state.index) else {
            return Ok(());
        };
        let must_change = if allowed {
            claim.arp_is_off
        } else {
            state.arp && !claim.arp_is_off
        };
        if must_change {
            kernel
                .set_arp(state.index, allowed)
                .context(format_args!("switch ARP on {}", state.name))?;
            claim.arp_is_off = !allowed;
            self.write_journal();
        }
        Ok(())
    }

    /// Changes a sysctl of a claimed interface until it is given back.
    pub fn set_sysctl(&mut self, interface: u32, sysctl: Sysctl, value: i32) {
        let Some(claim) = self.claims.get_mut(&interface) else {
            return;
        };
        let Some(before) = sysctl.get(&claim.name).filter(|&before| before != value) else {
            return;
        };
        if let Err(error) = sysctl.set(&claim.name, value) {
            log::warn!(
                "cannot set {} to {value}: {error}",
                sysctl.path(&claim.name)
            );
        } else if !claim
            .saved_sysctls
            .iter()
            .any(|(known, _)| *known == sysctl)
        {
            claim.saved_sysctls.push((sysctl, before));
            self.write_journal();
        }
    }

    /// Gives back the interfaces that `keep` does not want, and those that have gone or been
    /// renamed.
    pub fn retain(
        &mut self,
        kernel: &mut Netlink,
        interfaces: &Interfaces,
        keep: impl Fn(&LinkState) -> bool,
    ) {
        for index in self.claims.keys().copied().collect::<Vec<_>>() {
            let claim = &self.claims[&index];
            match interfaces.get(index).map(|interface| &interface.state) {
                Some(_) if claim.preparing => {}
                Some(state) if state.name == claim.name && keep(state) => {}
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

    /// Takes over the claims of an earlier run that did not give its interfaces back.
    pub fn adopt(&mut self, interfaces: &Interfaces) {
        for line in notes::read(&self.journal) {
            let mut words = line.split(' ');
            let index = words.next().and_then(|index| index.parse().ok());
            let Some(interface) = index.and_then(|index| interfaces.get(index)) else {
                continue;
            };
            let mut claim = Claim::new(&interface.state);
            for (name, value) in words.filter_map(|word| word.split_once('=')) {
                claim.read_journal_field(name, value);
            }
            self.claims.insert(interface.state.index, claim);
        }
        self.write_journal();
    }

    /// Where the advertisements that were heard on an interface are noted.
    pub fn advertisements_note(&self, interface: u32) -> PathBuf {
        self.journal.with_extension(format!("routers-{interface}"))
    }

    fn write_journal(&self) {
        let lines: Vec<_> = self
            .claims
            .iter()
            .map(|(index, claim)| claim.journal_line(*index))
            .collect();
        notes::write(&self.journal, &lines);
    }
}
