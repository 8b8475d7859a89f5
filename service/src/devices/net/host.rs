//! Our view of the host's network and our means of changing it, shared by all links.

use std::mem;

use comms_protocol::{Context, Error, Result, error};

use super::claims::Claims;
use super::installed::report_removal;
use super::interfaces::{Changes, Interface, Interfaces};
use super::kernel::{Address, Netlink, Origin, Route};
use super::leases::LeaseStore;
use super::link::shares_subnet;
use super::notes;
use super::settings::Settings;
use crate::base::reactor::{Interest, Reactor, Token};

/// How [preparing](Host::prepare) an interface has ended.
pub struct Prepared {
    interface: u32,
    result: Result<()>,
}

pub struct Host {
    pub kernel: Netlink,
    pub interfaces: Interfaces,
    pub claims: Claims,
    pub leases: LeaseStore,
    pub leases6: LeaseStore,
    /// What the links have yet to be told of.
    changes: Changes,
    token: Token,
}

impl Host {
    pub fn open(
        reactor: &Reactor,
        claims: Claims,
        leases: LeaseStore,
        leases6: LeaseStore,
        token: Token,
    ) -> Result<Self> {
        let mut kernel = Netlink::open(0).context("open a netlink socket")?;
        let interfaces = Interfaces::open(&mut kernel).context("list the interfaces")?;
        reactor.watch(&interfaces, token, Interest::READABLE)?;
        Ok(Self {
            kernel,
            interfaces,
            claims,
            leases,
            leases6,
            changes: Changes::default(),
            token,
        })
    }

    /// Brings the view up to date at once, and has the token woken if the links need to know.
    pub fn refresh(&mut self, reactor: &mut Reactor) {
        let news = self.interfaces.catch_up(&mut self.kernel);
        self.changes.host |= news.host;
        self.changes.deletion |= news.deletion;
        if news.host || news.deletion || news.unfinished {
            reactor.again(self.token);
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        mem::take(&mut self.changes)
    }

    /// Takes charge of the interface, if there is one of its name, sets it up and gives it its MTU.
    /// Returns whether that is still going on.
    pub fn prepare(&mut self, reactor: &Reactor, settings: &Settings) -> Result<bool> {
        let name = &settings.interface;
        let Ok(Interface { state, .. }) = self.interfaces.named(name) else {
            return Ok(false);
        };
        if state.loopback {
            return Err(error!(Argument, "{name} is the loopback interface"));
        }
        // Once the interface is ours, whoever sets it down means it.
        let set_up = match self.claims.get(state.index) {
            Some(claim) if claim.preparing => return Ok(true),
            Some(_) => false,
            None => {
                self.claims.claim(&mut self.kernel, state)?;
                !state.enabled
            }
        };
        self.claims
            .allow_arp(&mut self.kernel, state, settings.arp)?;
        let mtu = self.claims.plan_mtu(state, settings.mtu);
        if !set_up && mtu.is_none() {
            return Ok(false);
        }
        if let Some(claim) = self.claims.get_mut(state.index) {
            claim.preparing = true;
        }
        // A driver may take its time over this: it resets the hardware, or loads firmware.
        let interface = state.index;
        let name = name.to_owned();
        reactor.offload(self.token, move || Prepared {
            interface,
            result: prepare_now(interface, &name, set_up, mtu),
        });
        Ok(true)
    }

    /// Notes the outcome. After a failure it gives the interface back, and returns its name with
    /// the cause.
    pub fn finish_preparing(&mut self, prepared: &Prepared) -> Option<(String, Error)> {
        self.claims.get_mut(prepared.interface)?.preparing = false;
        self.changes.host = true;
        let error = prepared.result.clone().err()?;
        let state = &self.interfaces.get(prepared.interface)?.state;
        self.claims.release(&mut self.kernel, state);
        Some((state.name.clone(), error))
    }

    /// Clears up on a claimed interface whose link has ended.
    pub fn clear_after_link(&mut self, interface: u32) {
        notes::write(&self.claims.advertisements_note(interface), &[]);
        self.remove_advertised_routes(interface);
        self.remove_advertised_addresses(interface);
    }

    /// Removes the addresses that the kernel formed before we claimed an interface.
    fn remove_advertised_addresses(&mut self, interface: u32) {
        if self.claims.get(interface).is_none() {
            return;
        }
        let Some(Interface { addresses, .. }) = self.interfaces.get(interface) else {
            return;
        };
        for &Address { local, origin, .. } in addresses {
            if origin != Origin::Advertised {
                continue;
            }
            let result = self.kernel.remove_address(interface, local);
            report_removal(result, format_args!("address {}", local.address));
            // The route to a prefix without end looks like one that came with a static address.
            let is_needed = addresses.iter().any(|other| {
                other.origin == Origin::Other && shares_subnet(other.local, local.address)
            });
            if !is_needed {
                let route = Route::kernel_prefix(interface, local);
                report_removal(self.kernel.remove_route(&route), route);
            }
        }
    }

    /// Removes what the kernel learnt from routers before we claimed an interface. Nothing renews
    /// or withdraws those routes now, so they would lead to a lost link for hours.
    pub fn remove_advertised_routes(&mut self, interface: u32) {
        if self.claims.get(interface).is_none() {
            return;
        }
        for route in self.kernel.advertised_routes(interface).unwrap_or_default() {
            report_removal(self.kernel.remove_route(&route), route);
        }
    }
}

fn prepare_now(interface: u32, name: &str, set_up: bool, mtu: Option<u32>) -> Result<()> {
    let mut kernel = Netlink::open(0)?;
    if let Some(mtu) = mtu {
        kernel
            .set_mtu(interface, mtu)
            .context(format_args!("set the MTU of {name} to {mtu}"))?;
    }
    if set_up {
        kernel
            .set_enabled(interface, true)
            .context(format_args!("set {name} up"))?;
    }
    // Asking makes the kernel announce a carrier that it would otherwise hold back for up to a
    // second.
    kernel.link(interface)?;
    Ok(())
}
