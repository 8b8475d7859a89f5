//! Keeps the system's default route on one link, and moves ordinary programs along with it.
//!
//! Their sockets keep the source address of the link that they were opened on. Once the system is
//! on another, they are aborted so that the programs reconnect: at once if the old link was lost,
//! or after it has been drained if it still works. Nothing is aborted while there is no other link,
//! since the old one may come back.

use litemap::LiteMap;

use crate::base::reactor::Reactor;
use crate::devices::net::{Abort, Link, LinkId, Net};

#[derive(Default)]
pub struct SystemRoute {
    /// The link that last had the route, even if it has gone since.
    last: Option<(LinkId, Link)>,
    /// The links that the system has left, and whose connections are being left to finish.
    draining: LiteMap<LinkId, Link>,
}

impl SystemRoute {
    /// Gives the route to a link. `is_draining` says whether the link that had it still works.
    pub fn move_to(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        id: LinkId,
        link: &Link,
        is_draining: impl Fn(LinkId) -> bool,
    ) {
        net.set_system_default(reactor, Some(id));
        self.draining.remove(&id);
        let Some((old_id, mut old)) = self.last.replace((id, link.clone())) else {
            return;
        };
        if old_id != id && is_draining(old_id) {
            self.draining.insert(old_id, old);
            return;
        }
        if old.interface == link.interface {
            // It is the same link, back after an outage or changed. Only addresses that it no
            // longer has are lost.
            let is_kept = |address| link.addresses.iter().any(|new| new.address == address);
            old.addresses.retain(|old| !is_kept(old.address));
        }
        if !old.addresses.is_empty() {
            net.abort_traffic(reactor, &old, Abort::Lost);
        }
    }

    /// Takes the route away, since there is no link to give it to.
    pub fn withdraw(&mut self, reactor: &mut Reactor, net: &mut Net) {
        net.set_system_default(reactor, None);
    }

    pub fn link_drained(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        if let Some(link) = self.draining.remove(&id) {
            net.abort_traffic(reactor, &link, Abort::Outgoing);
        }
    }

    pub fn link_down(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        if let Some(link) = self.draining.remove(&id) {
            net.abort_traffic(reactor, &link, Abort::Lost);
        }
    }

    /// Leaves the sockets on a link alone, whatever happens next. A change of settings may be
    /// undone, and a session on the old address must then go on.
    pub fn spare(&mut self, id: LinkId) {
        self.draining.remove(&id);
        if self.last.as_ref().is_some_and(|(last, _)| *last == id) {
            self.last = None;
        }
    }
}
