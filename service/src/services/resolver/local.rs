//! Answers what the hosts and services files can, in order of arrival.
//!
//! Requests are queued with `push` and answered by `next`. When a file has to be read or written,
//! the tables go to another thread with the request, and both come back through `finish`.

use std::any::Any;
use std::collections::VecDeque;
use std::net::IpAddr;
use std::path::Path;

use comms_protocol::resolver::{Host, ResolverRequest};
use comms_protocol::{Result, build};

use super::hosts::Hosts;
use super::name::DomainName;
use super::services::Services;
use crate::base::reactor::{Reactor, Token};
use crate::session::Call;

#[derive(Debug)]
pub enum Outcome {
    Host(Host),
    Hosts(Vec<Host>),
    Port(u16),
    Name(String),
    Done,
    /// Only a server can tell.
    Unknown(ResolverRequest),
}

struct Tables {
    hosts: Hosts,
    services: Services,
}

impl Tables {
    /// Whether the request can be answered from memory.
    fn is_ready_for(&self, request: &ResolverRequest) -> bool {
        use ResolverRequest::*;
        match request {
            HostByName(_) | HostByAddress(_) | ListHosts(_) => self.hosts.is_current(),
            ServiceByName(_) | ServiceByPort(_) => self.services.is_current(),
            _ => false,
        }
    }

    fn answer(&mut self, request: ResolverRequest) -> Result<Outcome> {
        use ResolverRequest::*;
        let Self { hosts, services } = self;
        let outcome = match &request {
            HostByName(query) => {
                let host = match literal(&query.name) {
                    Some(address) => Some(build!(Host {
                        name: address.to_string(),
                        addresses: vec![address]
                    })),
                    None => hosts.by_name(&DomainName::parse(&query.name)?),
                };
                host.map_or(Outcome::Unknown(request), Outcome::Host)
            }
            HostByAddress(query) => hosts
                .by_address(query.address)
                .map_or(Outcome::Unknown(request), Outcome::Host),
            ListHosts(query) => {
                let name = query.name.as_deref().map(DomainName::parse).transpose()?;
                Outcome::Hosts(hosts.list(name.as_ref()))
            }
            AddHost(entry) => {
                hosts.add(&DomainName::parse(&entry.name)?, entry.address)?;
                Outcome::Done
            }
            RemoveHost(entry) => {
                hosts.remove(&DomainName::parse(&entry.name)?, entry.address)?;
                Outcome::Done
            }
            ServiceByName(query) => Outcome::Port(services.port(&query.name, &query.protocol)?),
            ServiceByPort(query) => Outcome::Name(services.name(query.port, &query.protocol)?),
            RegisterService(entry) => {
                services.register(&entry.name, &entry.protocol, entry.port)?;
                Outcome::Done
            }
            RemoveService(entry) => {
                services.remove(&entry.name, &entry.protocol)?;
                Outcome::Done
            }
            QueryDns(_) | GetHostName(_) | SetHostName(_) => Outcome::Unknown(request),
        };
        Ok(outcome)
    }
}

pub fn is_change(request: &ResolverRequest) -> bool {
    use ResolverRequest::*;
    matches!(
        request,
        AddHost(_) | RemoveHost(_) | RegisterService(_) | RemoveService(_)
    )
}

/// The address that `text` spells out, with or without the brackets of a URL.
fn literal(text: &str) -> Option<IpAddr> {
    text.strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text)
        .parse()
        .ok()
}

pub struct Local {
    token: Token,
    /// `None` while another thread has them.
    tables: Option<Tables>,
    waiting: VecDeque<(Call, ResolverRequest)>,
    writing: Option<Call>,
}

impl Local {
    pub fn new(state_dir: &Path, token: Token) -> Self {
        let hosts = Hosts::new(state_dir.join("hosts"), "/etc/hosts".into());
        let services = Services::new(state_dir.join("services"), "/etc/services".into());
        Self {
            token,
            tables: Some(Tables { hosts, services }),
            waiting: VecDeque::new(),
            writing: None,
        }
    }

    pub fn push(&mut self, call: Call, request: ResolverRequest) {
        self.waiting.push_back((call, request));
    }

    /// Forgets a request. Returns false for a change that is already being written, which is left
    /// to finish.
    pub fn withdraw(&mut self, call: Call) -> bool {
        self.waiting.retain(|(waiting, _)| *waiting != call);
        self.writing != Some(call)
    }

    /// Answers the next request, or sends it off the loop to come back through [`Local::finish`].
    pub fn next(&mut self, reactor: &Reactor) -> Option<(Call, Result<Outcome>)> {
        let tables = self.tables.as_mut()?;
        let (call, request) = self.waiting.pop_front()?;
        if tables.is_ready_for(&request) {
            return Some((call, tables.answer(request)));
        }
        let mut tables = self.tables.take()?;
        self.writing = is_change(&request).then_some(call);
        reactor.offload(self.token, move || {
            tables.hosts.refresh();
            tables.services.refresh();
            let outcome = tables.answer(request);
            Finished {
                call,
                outcome,
                tables,
            }
        });
        None
    }

    pub fn finish(&mut self, posted: Box<dyn Any + Send>) -> Option<(Call, Result<Outcome>)> {
        let finished = posted.downcast::<Finished>().ok()?;
        self.tables = Some(finished.tables);
        Some((finished.call, finished.outcome))
    }
}

/// What comes back from the other thread.
struct Finished {
    call: Call,
    outcome: Result<Outcome>,
    tables: Tables,
}
