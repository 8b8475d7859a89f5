//! What the routers have said, for as long as it holds.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use super::message::{Advertisement, Prefix};
use crate::devices::net::MAX_DNS_SERVERS;
use crate::devices::net::domains::MAX_DOMAINS;
use crate::devices::net::kernel::Lifetimes;

const MAX_ROUTERS: usize = 4;
const MAX_PREFIXES: usize = 8;
/// RFC 4862, 5.5.3: no advertisement can cut an address's life below this.
const PROTECTED_LIFE: Duration = Duration::from_secs(2 * 60 * 60);

#[derive(Clone, Debug)]
struct Entry<K, V> {
    key: K,
    value: V,
    expires: Option<Instant>,
}

/// A short list whose entries expire. When it is full, newcomers are ignored.
#[derive(Clone, Debug)]
struct Expiring<K, V, const MAX: usize>(Vec<Entry<K, V>>);

impl<K: PartialEq, V, const MAX: usize> Expiring<K, V, MAX> {
    fn set(&mut self, key: K, value: V, expires: Option<Instant>) {
        match self.0.iter().position(|entry| entry.key == key) {
            Some(at) => {
                self.0[at] = Entry {
                    key,
                    value,
                    expires,
                }
            }
            None if self.0.len() < MAX => self.0.push(Entry {
                key,
                value,
                expires,
            }),
            None => {}
        }
    }

    fn expire(&mut self, now: Instant) {
        self.0
            .retain(|entry| entry.expires.is_none_or(|expires| expires > now));
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.iter().filter_map(|entry| entry.expires).min()
    }

    fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.iter().map(|entry| &entry.key)
    }
}

fn after(now: Instant, seconds: u32) -> Option<Instant> {
    (seconds != u32::MAX).then(|| now + Duration::from_secs(seconds.into()))
}

pub struct Learnt {
    pub mtu: Option<u32>,
    interface_id: u64,
    /// With their preference.
    routers: Expiring<Ipv6Addr, i8, MAX_ROUTERS>,
    /// With the end of their preferred life.
    addresses: Expiring<Ipv6Addr, Option<Instant>, MAX_PREFIXES>,
    on_link: Expiring<(Ipv6Addr, u8), (), MAX_PREFIXES>,
    dns_servers: Expiring<Ipv6Addr, (), MAX_DNS_SERVERS>,
    search_domains: Expiring<String, (), MAX_DOMAINS>,
}

impl Learnt {
    pub fn new(link_local: Ipv6Addr) -> Self {
        Self {
            mtu: None,
            interface_id: link_local.to_bits() as u64,
            routers: Expiring(Vec::new()),
            addresses: Expiring(Vec::new()),
            on_link: Expiring(Vec::new()),
            dns_servers: Expiring(Vec::new()),
            search_domains: Expiring(Vec::new()),
        }
    }

    pub fn handle_advertisement(
        &mut self,
        router: Ipv6Addr,
        advertisement: Advertisement,
        now: Instant,
    ) {
        self.routers.set(
            router,
            advertisement.preference,
            after(now, advertisement.router_lifetime),
        );
        self.mtu = advertisement.mtu.or(self.mtu);
        for prefix in advertisement.prefixes {
            if prefix.on_link {
                self.on_link.set(
                    (prefix.network, prefix.length),
                    (),
                    after(now, prefix.valid),
                );
            }
            if prefix.autonomous && prefix.length == 64 {
                self.form_address(prefix, now);
            }
        }
        for (server, lifetime) in advertisement.dns_servers {
            self.dns_servers.set(server, (), after(now, lifetime));
        }
        for (name, lifetime) in advertisement.search_domains {
            self.search_domains.set(name, (), after(now, lifetime));
        }
        self.expire(now);
    }

    fn form_address(&mut self, prefix: Prefix, now: Instant) {
        let address = Ipv6Addr::from_bits(
            prefix.network.to_bits() >> 64 << 64 | u128::from(self.interface_id),
        );
        let mut expires = after(now, prefix.valid);
        if let Some(known) = self.addresses.0.iter().find(|entry| entry.key == address) {
            let floor = known.expires.map_or(now + PROTECTED_LIFE, |known| {
                known.min(now + PROTECTED_LIFE)
            });
            expires = expires.map(|offered| offered.max(floor));
        }
        self.addresses
            .set(address, after(now, prefix.preferred), expires);
    }

    pub fn expire(&mut self, now: Instant) {
        self.routers.expire(now);
        self.addresses.expire(now);
        self.on_link.expire(now);
        self.dns_servers.expire(now);
        self.search_domains.expire(now);
    }

    /// When something next expires.
    pub fn deadline(&self) -> Option<Instant> {
        let routing = [
            self.routers.deadline(),
            self.addresses.deadline(),
            self.on_link.deadline(),
        ];
        routing
            .into_iter()
            .chain([self.dns_servers.deadline(), self.search_domains.deadline()])
            .flatten()
            .min()
    }

    /// The default routers, best first.
    pub fn routers(&self) -> Vec<Ipv6Addr> {
        let mut routers: Vec<_> = self.routers.0.iter().collect();
        routers.sort_by_key(|router| -router.value);
        routers.into_iter().map(|router| router.key).collect()
    }

    pub fn addresses(&self) -> impl Iterator<Item = (Ipv6Addr, Lifetimes)> {
        let life = |entry: &Entry<_, _>| Lifetimes {
            preferred_until: entry.value,
            valid_until: entry.expires,
        };
        self.addresses
            .0
            .iter()
            .map(move |entry| (entry.key, life(entry)))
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
        let (mut learnt, start) = (Learnt::new(link_local(7)), Instant::now());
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
            let (mut learnt, now) = (Learnt::new(link_local(7)), Instant::now());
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
        let (mut learnt, now) = (Learnt::new(link_local(7)), Instant::now());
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
    fn a_flood_is_bounded() {
        let (mut learnt, now) = (Learnt::new(link_local(7)), Instant::now());
        (1..100).for_each(|number| {
            learnt.handle_advertisement(link_local(number), offering(number, 60), now)
        });
        assert_eq!(
            (learnt.routers().len(), learnt.addresses().count()),
            (MAX_ROUTERS, MAX_PREFIXES)
        );
    }
}
