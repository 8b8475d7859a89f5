//! Policy rules, which send a link's traffic to its own routing table.

use std::net::IpAddr;
use std::{fmt, io};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, Parseable};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::route::RouteProtocol;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};

use super::{Family, Netlink, PROTOCOL};

/// Interface rules come first, since two links can be given the same address.
const INTERFACE_PRIORITY: u32 = 30000;
const SOURCE_PRIORITY: u32 = 30001;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Sockets that are bound to this interface.
    Interface(Family, String),
    /// Packets from this address. The reverse-path filter asks the same question of the packets to it.
    Source(IpAddr),
}

/// A rule of ours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    pub selector: Selector,
    pub table: u32,
}

impl Rule {
    /// Reads a rule, if it is one of ours.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let RuleMessage {
            header, attributes, ..
        } = RuleMessage::parse(payload).ok()?;
        let family = Family::from_netlink(header.family)?;
        let (mut selector, mut table, mut ours) = (None, None, false);
        for attribute in attributes {
            match attribute {
                RuleAttribute::Oifname(name) => selector = Some(Selector::Interface(family, name)),
                RuleAttribute::Source(address) => selector = Some(Selector::Source(address)),
                RuleAttribute::Table(number) => table = Some(number),
                RuleAttribute::Protocol(protocol) => {
                    ours = protocol == RouteProtocol::Other(PROTOCOL)
                }
                _ => {}
            }
        }
        ours.then_some(Self {
            selector: selector?,
            table: table?,
        })
    }

    fn message(&self) -> RuleMessage {
        let mut message = RuleMessage::default();
        let (family, priority, selector) = match &self.selector {
            Selector::Interface(family, name) => (
                *family,
                INTERFACE_PRIORITY,
                RuleAttribute::Oifname(name.clone()),
            ),
            Selector::Source(address) => {
                message.header.src_len = Family::of(*address).bits();
                (
                    Family::of(*address),
                    SOURCE_PRIORITY,
                    RuleAttribute::Source(*address),
                )
            }
        };
        message.header.family = family.netlink();
        message.header.action = RuleAction::ToTable;
        message.attributes = vec![
            selector,
            RuleAttribute::Priority(priority),
            RuleAttribute::Table(self.table),
            RuleAttribute::Protocol(RouteProtocol::Other(PROTOCOL)),
        ];
        message
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selector {
            Selector::Interface(_, name) => write!(f, "routing rule for {name}"),
            Selector::Source(address) => write!(f, "routing rule for {address}"),
        }
    }
}

impl Netlink {
    pub fn our_rules(&mut self) -> io::Result<Vec<Rule>> {
        self.dump(
            RouteNetlinkMessage::GetRule(RuleMessage::default()),
            Rule::parse,
        )
    }

    pub fn add_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.change(
            RouteNetlinkMessage::NewRule(rule.message()),
            NLM_F_CREATE | NLM_F_EXCL,
        )
    }

    pub fn remove_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.change(RouteNetlinkMessage::DelRule(rule.message()), 0)
    }
}
