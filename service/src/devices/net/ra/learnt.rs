//! What the routers have said, for as long as it holds. It does no I/O.
//!
//! Give it each advertisement, and call `expire` when its `deadline` has passed.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use comms_protocol::sort;

use super::message::{Advertisement, Prefix};
use crate::devices::net::MAX_DNS_SERVERS;
use crate::devices::net::domains::MAX_DOMAINS;
use crate::devices::net::kernel::Lifetimes;

/// A link has one or two routers and a few prefixes. The limits bound what a flood can cost.
pub const MAX_ROUTERS: usize = 4;
const MAX_PREFIXES: usize = 8;
const MAX_ROUTES: usize = 32;
/// An address is formed only from a prefix of this length.
pub const ADDRESS_PREFIX: u8 = 64;
/// RFC 4862, 5.5.3: no advertisement can cut an address's life below this.
const PROTECTED_LIFE: Duration = Duration::from_secs(2 * 60 * 60);
/// RFC 4861 has a router advertise at least this often, so what has not been repeated for longer is
/// no longer offered.
const LONGEST_SILENCE: Duration = Duration::from_secs(30 * 60);

#[derive(Clone, Debug)]
struct Entry<K, V> {
    key: K,
    value: V,
    life: Lifetimes,
    heard: Instant,
}

impl<K, V> Entry<K, V> {
    /// From when it may be evicted: once it is deprecated, or its router has fallen silent.
    fn stale_from(&self) -> Instant {
        let silent = self.heard + LONGEST_SILENCE;
        self.life
            .preferred_until
            .map_or(silent, |deprecated| deprecated.min(silent))
    }
}

/// A short list whose entries expire. When it is full, a live newcomer takes the place of the entry
/// that has been stale for longest. If none is stale, the newcomer is ignored.
#[derive(Clone, Debug)]
struct Expiring<K, V, const MAX: usize>(Vec<Entry<K, V>>);

impl<K: PartialEq, V, const MAX: usize> Expiring<K, V, MAX> {
    fn set(&mut self, key: K, value: V, life: Lifetimes, now: Instant) {
        let new = Entry {
            key,
            value,
            life,
            heard: now,
        };
        if let Some(known) = self.0.iter_mut().find(|entry| entry.key == new.key) {
            *known = new;
        } else if self.0.len() < MAX {
            self.0.push(new);
        } else if let Some(stalest) = self.0.iter_mut().min_by_key(|entry| entry.stale_from())
            && stalest.stale_from() <= now
            && new.stale_from() > now
        {
            *stalest = new;
        }
    }

    fn expire(&mut self, now: Instant) {
        self.0
            .retain(|entry| entry.life.valid_until.is_none_or(|end| end > now));
    }

    fn deadline(&self) -> Option<Instant> {
        self.0
            .iter()
            .filter_map(|entry| entry.life.valid_until)
            .min()
    }

    fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.iter().map(|entry| &entry.key)
    }
}

/// The end of an advertised lifetime. All ones is for ever.
fn after(now: Instant, seconds: u32) -> Option<Instant> {
    (seconds != u32::MAX).then(|| now + Duration::from_secs(seconds.into()))
}

fn lasting(now: Instant, seconds: u32) -> Lifetimes {
    Lifetimes {
        preferred_until: after(now, seconds),
        valid_until: after(now, seconds),
    }
}

/// A network that is reached through a router which need not be a default one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouteVia {
    pub network: Ipv6Addr,
    pub length: u8,
    pub router: Ipv6Addr,
}

pub struct Learnt {
    /// Some router has asked hosts to get addresses by DHCPv6. One that does not ask does not undo
    /// that, or two routers that disagree would start and stop it in turn.
    pub managed: bool,
    /// The same for settings other than addresses.
    pub other_settings: bool,
    pub mtu: Option<u32>,
    pub hop_limit: Option<u8>,
    pub reachable_time: Option<u32>,
    pub retransmit_time: Option<u32>,
    interface_id: u64,
    /// With their preference.
    routers: Expiring<Ipv6Addr, i8, MAX_ROUTERS>,
    /// With their preference.
    routes: Expiring<RouteVia, i8, MAX_ROUTES>,
    addresses: Expiring<Ipv6Addr, (), MAX_PREFIXES>,
    on_link: Expiring<(Ipv6Addr, u8), (), MAX_PREFIXES>,
    dns_servers: Expiring<Ipv6Addr, (), MAX_DNS_SERVERS>,
    search_domains: Expiring<String, (), MAX_DOMAINS>,
}

impl Learnt {
    pub fn new(link_local: Ipv6Addr) -> Self {
        Self {
            managed: false,
            other_settings: false,
            mtu: None,
            hop_limit: None,
            reachable_time: None,
            retransmit_time: None,
            interface_id: link_local.to_bits() as u64,
            routers: Expiring(Vec::new()),
            routes: Expiring(Vec::new()),
            addresses: Expiring(Vec::new()),
            on_link: Expiring(Vec::new()),
            dns_servers: Expiring(Vec::new()),
            search_domains: Expiring(Vec::new()),
        }
    }

    pub fn handle_advertisement(
        &mut self,
        router: Ipv6Addr,
        mut advertisement: Advertisement,
        now: Instant,
    ) {
        let life = lasting(now, advertisement.router_lifetime);
        self.routers
            .set(router, advertisement.preference, life, now);
        for route in &advertisement.routes {
            let via = RouteVia {
                network: route.network,
                length: route.length,
                router,
            };
            self.routes
                .set(via, route.preference, lasting(now, route.lifetime), now);
        }
        self.managed |= advertisement.managed;
        self.other_settings |= advertisement.other_settings;
        self.mtu = advertisement.mtu.or(self.mtu);
        self.hop_limit = advertisement.hop_limit.or(self.hop_limit);
        self.reachable_time = advertisement.reachable_time.or(self.reachable_time);
        self.retransmit_time = advertisement.retransmit_time.or(self.retransmit_time);
        // The prefixes that it deprecates go first, so that they make room for its live ones.
        sort::by_key(&mut advertisement.prefixes, |prefix| prefix.preferred != 0);
        for prefix in advertisement.prefixes {
            let life = Lifetimes {
                preferred_until: after(now, prefix.preferred),
                valid_until: after(now, prefix.valid),
            };
            if prefix.on_link {
                self.on_link
                    .set((prefix.network, prefix.length), (), life, now);
            }
            if prefix.autonomous && prefix.length == ADDRESS_PREFIX {
                self.form_address(prefix, life, now);
            }
        }
        for (server, seconds) in advertisement.dns_servers {
            self.dns_servers.set(server, (), lasting(now, seconds), now);
        }
        for (name, seconds) in advertisement.search_domains {
            self.search_domains
                .set(name, (), lasting(now, seconds), now);
        }
        self.expire(now);
    }

    fn form_address(&mut self, prefix: Prefix, mut life: Lifetimes, now: Instant) {
        let network = prefix.network.to_bits() & !u128::from(u64::MAX);
        let address = Ipv6Addr::from_bits(network | u128::from(self.interface_id));
        if let Some(known) = self.addresses.0.iter().find(|entry| entry.key == address) {
            let protected = now + PROTECTED_LIFE;
            let floor = known
                .life
                .valid_until
                .map_or(protected, |end| end.min(protected));
            life.valid_until = life.valid_until.map(|offered| offered.max(floor));
        }
        self.addresses.set(address, (), life, now);
    }

    pub fn expire(&mut self, now: Instant) {
        self.routers.expire(now);
        self.routes.expire(now);
        self.addresses.expire(now);
        self.on_link.expire(now);
        self.dns_servers.expire(now);
        self.search_domains.expire(now);
    }

    /// When something next expires.
    pub fn deadline(&self) -> Option<Instant> {
        let deadlines = [
            self.routers.deadline(),
            self.routes.deadline(),
            self.addresses.deadline(),
            self.on_link.deadline(),
            self.dns_servers.deadline(),
            self.search_domains.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// The default routers, best first.
    pub fn routers(&self) -> Vec<Ipv6Addr> {
        let mut routers: Vec<_> = self.routers.0.iter().collect();
        sort::by_key(&mut routers, |router| -router.value);
        routers.into_iter().map(|router| router.key).collect()
    }

    /// For each advertised network, the route through its best router.
    pub fn routes(&self) -> Vec<RouteVia> {
        let mut entries: Vec<_> = self.routes.0.iter().collect();
        sort::by_key(&mut entries, |entry| {
            (entry.key.network, entry.key.length, -entry.value)
        });
        entries.dedup_by_key(|entry| (entry.key.network, entry.key.length));
        entries.into_iter().map(|entry| entry.key).collect()
    }

    pub fn addresses(&self) -> impl Iterator<Item = (Ipv6Addr, Lifetimes)> {
        self.addresses.0.iter().map(|entry| (entry.key, entry.life))
    }

    pub fn on_link(&self) -> impl Iterator<Item = &(Ipv6Addr, u8)> {
        self.on_link.keys()
    }

    pub fn dns_servers(&self) -> impl Iterator<Item = &Ipv6Addr> {
        self.dns_servers.keys()
    }

    pub fn search_domains(&self) -> impl Iterator<Item = &String> {
        self.search_domains.keys()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link_local(host: u16) -> Ipv6Addr {
        Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, host)
    }

    fn offering(subnet: u16, valid: u32) -> Advertisement {
        let network = Ipv6Addr::new(0x2001, 0xdb8, subnet, 0, 0, 0, 0, 0);
        let prefix = Prefix {
            network,
            length: 64,
            on_link: true,
            autonomous: true,
            valid,
            preferred: 0,
        };
        Advertisement {
            router_lifetime: 30,
            prefixes: vec![prefix],
            ..Advertisement::default()
        }
    }

    #[test]
    fn each_thing_expires_at_its_own_time() {
        let mut learnt = Learnt::new(link_local(7));
        let start = Instant::now();
        let advertisement = Advertisement {
            dns_servers: vec![(link_local(1), 10)],
            ..offering(1, 60)
        };
        learnt.handle_advertisement(link_local(1), advertisement, start);
        assert_eq!(
            learnt.addresses().next().unwrap().0.to_string(),
            "2001:db8:1::7"
        );
        let mut seen = Vec::new();
        while let Some(now) = learnt.deadline() {
            learnt.expire(now);
            let left = [
                learnt.dns_servers().count(),
                learnt.routers().len(),
                learnt.addresses().count(),
            ];
            seen.push(((now - start).as_secs(), left));
        }
        assert_eq!(seen, [(10, [0, 1, 1]), (30, [0, 0, 1]), (60, [0, 0, 0])]);
    }

    #[test]
    fn an_address_keeps_two_hours_or_what_it_had() {
        for (first, second, expected) in [
            (u32::MAX, 0, 7200),
            (9000, 8000, 8000),
            (100, 0, 100),
            (100, 200, 200),
        ] {
            let mut learnt = Learnt::new(link_local(7));
            let now = Instant::now();
            learnt.handle_advertisement(link_local(1), offering(1, first), now);
            learnt.handle_advertisement(link_local(1), offering(1, second), now);
            assert_eq!(
                learnt.addresses().next().unwrap().1.valid_until,
                after(now, expected)
            );
        }
    }

    #[test]
    fn routers_go_by_preference_and_can_resign() {
        let mut learnt = Learnt::new(link_local(7));
        let now = Instant::now();
        learnt.handle_advertisement(link_local(1), offering(1, 60), now);
        learnt.handle_advertisement(
            link_local(2),
            Advertisement {
                preference: 1,
                ..offering(1, 60)
            },
            now,
        );
        assert_eq!(learnt.routers(), [link_local(2), link_local(1)]);
        learnt.handle_advertisement(link_local(2), Advertisement::default(), now);
        assert_eq!(learnt.routers(), [link_local(1)]);
    }

    #[test]
    fn a_route_goes_by_its_best_router_until_that_withdraws_it() {
        let mut learnt = Learnt::new(link_local(7));
        let mut advertise = |router, preference, lifetime| {
            let route = super::super::message::Route {
                network: "2001:db8:9::".parse().unwrap(),
                length: 48,
                preference,
                lifetime,
            };
            let advertisement = Advertisement {
                routes: vec![route],
                ..Advertisement::default()
            };
            learnt.handle_advertisement(link_local(router), advertisement, Instant::now());
            learnt
                .routes()
                .iter()
                .map(|route| route.router)
                .collect::<Vec<_>>()
        };
        assert_eq!(advertise(1, 0, 60), [link_local(1)]);
        assert_eq!(advertise(2, 1, 60), [link_local(2)]);
        assert_eq!(advertise(2, 1, 0), [link_local(1)]);
    }

    #[test]
    fn a_flood_is_bounded() {
        let mut learnt = Learnt::new(link_local(7));
        let now = Instant::now();
        for number in 1..100 {
            learnt.handle_advertisement(link_local(number), offering(number, 60), now);
        }
        assert_eq!(learnt.routers().len(), MAX_ROUTERS);
        assert_eq!(learnt.addresses().count(), MAX_PREFIXES);
    }

    fn live(subnet: u16) -> Advertisement {
        let mut advertisement = offering(subnet, 86_400);
        advertisement.prefixes[0].preferred = 14_400;
        advertisement
    }

    fn has_subnet(learnt: &Learnt, subnet: u16) -> bool {
        let has_address = learnt
            .addresses()
            .any(|(address, _)| address.segments()[2] == subnet);
        let is_on_link = learnt
            .on_link()
            .any(|(network, _)| network.segments()[2] == subnet);
        assert_eq!(has_address, is_on_link);
        has_address
    }

    fn full_of_live_prefixes(now: Instant) -> Learnt {
        let mut learnt = Learnt::new(link_local(7));
        for subnet in 1..=MAX_PREFIXES as u16 {
            learnt.handle_advertisement(link_local(1), live(subnet), now);
        }
        learnt
    }

    #[test]
    fn a_deprecated_prefix_makes_room_for_a_live_one_and_a_live_one_does_not() {
        let now = Instant::now();
        let mut learnt = full_of_live_prefixes(now);
        learnt.handle_advertisement(link_local(1), live(20), now);
        assert!(!has_subnet(&learnt, 20));

        let mut renumbering = live(20);
        renumbering.prefixes.extend(offering(3, 86_400).prefixes);
        for _ in 0..2 {
            learnt.handle_advertisement(link_local(1), renumbering.clone(), now);
            assert!(has_subnet(&learnt, 20));
            assert!(!has_subnet(&learnt, 3));
        }
    }

    #[test]
    fn a_prefix_that_is_no_longer_advertised_makes_room_too() {
        let now = Instant::now();
        let mut learnt = full_of_live_prefixes(now);
        learnt.handle_advertisement(link_local(1), live(20), now + LONGEST_SILENCE);
        assert!(has_subnet(&learnt, 20));
    }
}
