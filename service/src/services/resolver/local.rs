//! Answers what the hosts and services files can, in order of arrival, and keeps their reading and writing off the loop.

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
        let done = |()| Outcome::Done;
        let host = match &request {
            HostByName(r) => match literal(&r.name) {
                Some(address) => Some(build!(Host {
                    name: address.to_string(),
                    addresses: vec![address]
                })),
                None => hosts.by_name(&DomainName::parse(&r.name)?),
            },
            HostByAddress(r) => hosts.by_address(r.address),
            ListHosts(r) => {
                return Ok(Outcome::Hosts(
                    hosts.list(
                        r.name
                            .as_deref()
                            .map(DomainName::parse)
                            .transpose()?
                            .as_ref(),
                    ),
                ));
            }
            AddHost(r) => return hosts.add(&DomainName::parse(&r.name)?, r.address).map(done),
            RemoveHost(r) => {
                return hosts
                    .remove(&DomainName::parse(&r.name)?, r.address)
                    .map(done);
            }
            ServiceByName(r) => return services.port(&r.name, &r.protocol).map(Outcome::Port),
            ServiceByPort(r) => return services.name(r.port, &r.protocol).map(Outcome::Name),
            RegisterService(r) => return services.register(&r.name, &r.protocol, r.port).map(done),
            RemoveService(r) => return services.remove(&r.name, &r.protocol).map(done),
            QueryDns(_) | GetHostName(_) | SetHostName(_) => None,
        };
        Ok(host.map_or(Outcome::Unknown(request), Outcome::Host))
    }
}

pub fn is_change(request: &ResolverRequest) -> bool {
    use ResolverRequest::*;
    matches!(
        request,
        AddHost(_) | RemoveHost(_) | RegisterService(_) | RemoveService(_)
    )
}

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

    /// Forgets a request. Returns false for a change that is already being written, which is left to finish.
    pub fn withdraw(&mut self, call: Call) -> bool {
        self.waiting.retain(|(waiting, _)| *waiting != call);
        self.writing != Some(call)
    }

    /// Answers the next request, or sends it off the loop to come back through [`Local::finish`].
    pub fn next(&mut self, reactor: &Reactor) -> Option<(Call, Result<Outcome>)> {
        self.tables.as_ref()?;
        let (call, request) = self.waiting.pop_front()?;
        if let Some(tables) = self
            .tables
            .as_mut()
            .filter(|tables| tables.is_ready_for(&request))
        {
            return Some((call, tables.answer(request)));
        }
        let mut tables = self.tables.take()?;
        self.writing = is_change(&request).then_some(call);
        reactor.offload(self.token, move || -> Job {
            tables.hosts.refresh();
            tables.services.refresh();
            (call, tables.answer(request), tables)
        });
        None
    }

    pub fn finish(&mut self, posted: Box<dyn Any + Send>) -> Option<(Call, Result<Outcome>)> {
        let (call, outcome, tables) = *posted.downcast::<Job>().ok()?;
        self.tables = Some(tables);
        Some((call, outcome))
    }
}

type Job = (Call, Result<Outcome>, Tables);
