//! What a DHCPv6 server has granted, and the times that follow from it.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use comms_protocol::sort;

use super::message::{Answer, FOR_EVER, Leased};
use crate::devices::net::kernel::Lifetimes;

/// RFC 8415, 21.23: when a client that has only settings asks for them again.
const USUAL_REFRESH_SECONDS: u32 = 86_400;
const SHORTEST_REFRESH_SECONDS: u32 = 600;
/// A server that names a shorter time would have the client ask without pause.
const SHORTEST_RENEWAL_SECONDS: u32 = 2;

/// A Reply that is in force. In stateless DHCPv6 it has no addresses, and never expires.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lease {
    pub reply: Answer,
    pub since: Instant,
}

impl Lease {
    fn after(&self, seconds: u32) -> Option<Instant> {
        (seconds != FOR_EVER).then(|| self.since + Duration::from_secs(seconds.into()))
    }

    fn granted(&self) -> impl Iterator<Item = &Leased> {
        self.reply
            .addresses
            .iter()
            .filter(|leased| leased.valid > 0)
    }

    pub fn is_stateless(&self) -> bool {
        self.granted().next().is_none()
    }

    /// The addresses that are still valid.
    pub fn addresses(&self, now: Instant) -> Vec<(Ipv6Addr, Lifetimes)> {
        let mut addresses = Vec::new();
        for leased in self.granted() {
            let life = Lifetimes {
                preferred_until: self.after(leased.preferred),
                valid_until: self.after(leased.valid),
            };
            if life.valid_until.is_none_or(|end| now < end) {
                addresses.push((leased.address, life));
            }
        }
        addresses
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        !self.is_stateless() && self.addresses(now).is_empty()
    }

    /// When the next of its addresses stops being valid.
    pub fn next_expiry(&self, now: Instant) -> Option<Instant> {
        let addresses = self.addresses(now);
        addresses
            .iter()
            .filter_map(|(_, life)| life.valid_until)
            .min()
    }

    /// When to ask its server to extend it, or to ask for the settings again.
    pub fn renew_at(&self) -> Option<Instant> {
        if self.is_stateless() {
            let seconds = self.reply.refresh.unwrap_or(USUAL_REFRESH_SECONDS);
            return self.after(seconds.max(SHORTEST_REFRESH_SECONDS));
        }
        self.time_or_share_of_life(self.reply.renew, 0.5)
    }

    /// When to ask any server to extend it.
    pub fn rebind_at(&self) -> Option<Instant> {
        self.time_or_share_of_life(self.reply.rebind, 0.8)
    }

    /// The shares are those that RFC 8415, 21.4 recommends to servers.
    fn time_or_share_of_life(&self, named_seconds: u32, share: f64) -> Option<Instant> {
        // An address that is being phased out has no preferred life to go by.
        let life = |it: &Leased| {
            if it.preferred > 0 {
                it.preferred
            } else {
                it.valid
            }
        };
        let shortest_life = self.granted().map(life).min()?;
        let seconds = match (named_seconds, shortest_life) {
            (0, FOR_EVER) => FOR_EVER,
            (0, life) => (f64::from(life) * share) as u32,
            (named, _) => named,
        };
        self.after(seconds.max(SHORTEST_RENEWAL_SECONDS))
    }
}

/// Whether two Replies would configure a link alike. Their times are left out.
pub fn configure_alike(one: &[u8], other: &[u8]) -> bool {
    let essence = |message| {
        let mut reply = Answer::parse(message)?;
        let addresses: Vec<_> = reply.addresses.iter().map(|it| it.address).collect();
        sort::ascending(&mut reply.dns_servers);
        Some((
            reply.client,
            reply.server,
            addresses,
            reply.dns_servers,
            reply.search_domains,
        ))
    };
    essence(one).is_some() && essence(one) == essence(other)
}
