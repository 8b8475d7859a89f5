//! Policy rules, which choose the routing table for a link's traffic.

use std::net::IpAddr;
use std::{fmt, io};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, Parseable};
use netlink_packet_route::route::RouteProtocol;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};

use super::raw::RawMessage;
use super::{Family, Netlink, PROTOCOL};

/// How the kernel says that a rule takes routes of any length.
const NO_SUPPRESSION: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Sockets that are bound to this interface.
    Interface(Family, String),
    /// Packets from this address. The reverse-path filter asks the same question of the packets to
    /// it.
    Source(IpAddr),
}

impl Selector {
    pub fn family(&self) -> Family {
        match self {
            Self::Interface(family, _) => *family,
            Self::Source(address) => Family::of(*address),
        }
    }
}

/// A rule of ours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    pub selector: Selector,
    pub priority: u32,
    pub table: u32,
    /// A route counts only if its prefix is longer than this. Otherwise the next rule is tried.
    pub longer_than: Option<u8>,
}

impl Rule {
    /// Reads a rule, if it is one of ours.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let RuleMessage {
            header, attributes, ..
        } = RuleMessage::parse(payload).ok()?;
        let family = Family::from_netlink(header.family)?;
        let mut selector = None;
        let mut priority = 0;
        let mut table = None;
        let mut longer_than = None;
        let mut ours = false;
        for attribute in attributes {
            match attribute {
                RuleAttribute::Oifname(name) => selector = Some(Selector::Interface(family, name)),
                RuleAttribute::Source(address) => selector = Some(Selector::Source(address)),
                RuleAttribute::Priority(number) => priority = number,
                RuleAttribute::Table(number) => table = Some(number),
                RuleAttribute::SuppressPrefixLen(length) if length != NO_SUPPRESSION => {
                    longer_than = length.try_into().ok()
                }
                RuleAttribute::Protocol(protocol) => {
                    ours = protocol == RouteProtocol::Other(PROTOCOL)
                }
                _ => {}
            }
        }
        ours.then_some(Self {
            selector: selector?,
            priority,
            table: table?,
            longer_than,
        })
    }

    fn message(&self) -> RuleMessage {
        let family = self.selector.family();
        let mut message = RuleMessage::default();
        message.header.family = family.netlink();
        message.header.action = RuleAction::ToTable;
        message.attributes = vec![
            RuleAttribute::Priority(self.priority),
            RuleAttribute::Table(self.table),
            RuleAttribute::Protocol(RouteProtocol::Other(PROTOCOL)),
        ];
        match &self.selector {
            Selector::Interface(_, name) => message
                .attributes
                .push(RuleAttribute::Oifname(name.clone())),
            Selector::Source(address) => {
                message.header.src_len = family.bits();
                message.attributes.push(RuleAttribute::Source(*address));
            }
        }
        if let Some(length) = self.longer_than {
            message
                .attributes
                .push(RuleAttribute::SuppressPrefixLen(length.into()));
        }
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
            RawMessage::with_body(libc::RTM_GETRULE, &RuleMessage::default()),
            Rule::parse,
        )
    }

    pub fn add_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.change(
            RawMessage::with_body(libc::RTM_NEWRULE, &rule.message()),
            NLM_F_CREATE | NLM_F_EXCL,
        )
    }

    pub fn remove_rule(&mut self, rule: &Rule) -> io::Result<()> {
        self.change(RawMessage::with_body(libc::RTM_DELRULE, &rule.message()), 0)
    }
}
