//! A link on an interface that someone else configures. It is read, never changed, and needs no
//! privilege.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use comms_protocol::{Result, error};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use super::host::Host;
use super::interfaces::{Baseline, Interface, Interfaces};
use super::kernel::Family;
use super::link::shares_subnet;
use super::plan::{Plan, merge};
use super::precedence;
use super::resolv_conf::{self, ResolvConf};
use super::sysctl;
use crate::base::reactor::{Interest, Reactor, Token};

pub struct Observed {
    baseline: Baseline,
    /// Managers write the resolver file some time after the address.
    resolver_changes: Option<Inotify>,
}

/// Says why the interface cannot be used as it is, if it cannot.
pub fn check(interface: &Interface) -> Result<()> {
    interface.check_carrier()?;
    if interface.global_addresses().next().is_none() {
        return Err(error!(
            NetUnreach,
            "{} has no address", interface.state.name
        ));
    }
    Ok(())
}

impl Observed {
    pub fn new(
        reactor: &Reactor,
        interfaces: &Interfaces,
        name: &str,
        token: Token,
    ) -> Result<Self> {
        let interface = interfaces.named(name)?;
        check(interface)?;
        let preferred = interfaces
            .default_routes()
            .iter()
            .find(|route| !route.rejects)
            .is_none_or(|best| best.interface == interface.state.index);
        if !preferred && sysctl::filters_strictly(name) {
            let path = sysctl::RP_FILTER.path(name);
            log::warn!(
                "strict rp_filter will drop replies on {name}: write 2 to {path}, \
                 or give it an access point"
            );
        }
        let resolver_changes = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)
            .ok()
            .filter(|inotify| reactor.watch(inotify, token, Interest::READABLE).is_ok());
        Ok(Self {
            baseline: Baseline::of(interface),
            resolver_changes,
        })
    }

    /// What the link is now. Only as the system's default does its plan hold anything to install.
    pub fn plan(&self, host: &Host, system_default: bool) -> Result<Plan> {
        let interfaces = &host.interfaces;
        let interface = self.baseline.check(interfaces)?;
        check(interface)?;
        let mut plan = Plan::new(&interface.state.name, interface.state.index);
        plan.link.addresses.extend(interface.global_addresses());
        for route in interfaces.default_routes_through(self.baseline.index) {
            plan.link.has_default_route = true;
            merge(&mut plan.link.gateways, route.gateway);
        }
        if system_default {
            for family in Family::BOTH {
                put_first(&mut plan, host, family);
            }
        }
        self.watch_resolver_files();
        let ResolvConf {
            mut servers,
            search_domains,
        } = ResolvConf::of_host();
        // A server on another interface's subnet is not to be asked for through this one.
        let elsewhere = |server| {
            !is_on_link(interface, server)
                && interfaces.all().any(|other| is_on_link(other, server))
        };
        servers.retain(|&server| server.is_loopback() || !elsewhere(server));
        plan.link.dns_servers = servers;
        plan.link.search_domains = search_domains;
        Ok(plan)
    }

    /// Watches the files themselves, anew each time, since managers replace them.
    fn watch_resolver_files(&self) {
        let Some(inotify) = &self.resolver_changes else {
            return;
        };
        while inotify.read_events().is_ok() {}
        let changed = AddWatchFlags::IN_CLOSE_WRITE
            | AddWatchFlags::IN_ATTRIB
            | AddWatchFlags::IN_DELETE_SELF;
        for path in resolv_conf::HOST_FILES {
            let _ = inotify.add_watch(path, changed);
        }
        if fs::metadata(resolv_conf::PATH).is_err() {
            let appeared = AddWatchFlags::IN_CLOSE_WRITE
                | AddWatchFlags::IN_MOVED_TO
                | AddWatchFlags::IN_ONESHOT;
            let _ = inotify.add_watch(Path::new("/etc"), appeared);
        }
    }
}

/// Copies the interface's default route to the front, unless it is there already.
fn put_first(plan: &mut Plan, host: &Host, family: Family) {
    let interface = plan.interface();
    let mut own_routes = host.interfaces.default_routes_through(interface);
    let Some(own) = own_routes.find(|route| route.family() == family) else {
        return;
    };
    let mut all_routes = host.interfaces.default_routes().iter();
    let first = all_routes.find(|route| {
        route.family() == family && !route.rejects && !precedence::is_vpn(host, route, interface)
    });
    if first != Some(own) {
        plan.routes
            .push(own.in_main(precedence::default_metric(host, interface, family)));
    }
}

fn is_on_link(interface: &Interface, host: IpAddr) -> bool {
    interface
        .global_addresses()
        .any(|local| shares_subnet(local, host))
}
