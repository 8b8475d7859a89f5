//! A link on an interface that someone else configures. It is read, never changed, and needs no privilege.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use comms_protocol::{Error, ErrorKind, Result};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use super::interfaces::{Footing, Interface, Interfaces};
use super::kernel::Route;
use super::link::shares_subnet;
use super::plan::{Plan, merge};
use super::resolv_conf::{self, ResolvConf};
use super::sysctl;
use crate::base::reactor::{Interest, Reactor, Token};

pub struct Observed {
    footing: Footing,
    /// Managers write the resolver file some time after the address.
    resolver_changes: Option<Inotify>,
}

/// Says why the interface cannot be used as it is, if it cannot.
pub fn check(interface: &Interface) -> Result<()> {
    interface.check_carrier()?;
    let unconfigured = || {
        Error::new(
            ErrorKind::NetUnreach,
            format!("{} has no address", interface.state.name),
        )
    };
    interface
        .global_addresses()
        .next()
        .map(drop)
        .ok_or_else(unconfigured)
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
            .first()
            .is_none_or(|best| best.interface == interface.state.index);
        if !preferred && sysctl::filters_strictly(name) {
            let switch = sysctl::RP_FILTER.path(name);
            log::warn!(
                "strict rp_filter will drop replies on {name}: write 2 to {switch}, or give it an access point"
            );
        }
        let resolver_changes = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).ok();
        let resolver_changes =
            resolver_changes.filter(|it| reactor.watch(it, token, Interest::READABLE).is_ok());
        Ok(Self {
            footing: Footing::on(interface),
            resolver_changes,
        })
    }

    /// What the link is now. Only as the system's default does its plan hold anything to install.
    pub fn plan(&self, interfaces: &Interfaces, system_default: bool) -> Result<Plan> {
        let interface = self.footing.check(interfaces)?;
        check(interface)?;
        let mut plan = Plan::new(&interface.state.name, interface.state.index);
        plan.link.addresses.extend(interface.global_addresses());
        let all_routes = interfaces.default_routes();
        let routes = all_routes
            .iter()
            .filter(|route| route.interface == self.footing.index);
        merge(
            &mut plan.link.gateways,
            routes.clone().filter_map(|route| route.gateway),
        );
        if system_default {
            for ipv4 in [true, false] {
                let in_family = |route: &&Route| route.destination.is_ipv4() == ipv4;
                let best = routes
                    .clone()
                    .find(in_family)
                    .filter(|&best| Some(best) != all_routes.iter().find(in_family));
                plan.routes
                    .extend(best.map(|&route| Route { metric: 0, ..route }.first_in_main()));
            }
        }
        self.watch_resolver_files();
        let ResolvConf {
            mut servers,
            search_domains,
        } = ResolvConf::of_host();
        // A server on another interface's subnet is not to be asked for through this one.
        let elsewhere = |server| {
            !is_on_link(interface, server) && interfaces.all().any(|it| is_on_link(it, server))
        };
        servers.retain(|&server| server.is_loopback() || !elsewhere(server));
        (plan.link.dns_servers, plan.link.search_domains) = (servers, search_domains);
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

fn is_on_link(interface: &Interface, host: IpAddr) -> bool {
    interface
        .global_addresses()
        .any(|local| shares_subnet(local, host))
}
