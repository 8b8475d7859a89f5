//! The host resolver, the service resolver and the net database.
//!
//! A request is first put to the local files (`local`). If they do not know the answer, it becomes
//! a look-up with a flow on its connection. Once the flow's link is up, a `Search` says which
//! questions to ask, and the `Engine` puts them to that link's servers.

mod cache;
mod engine;
mod exchange;
#[cfg(test)]
mod fuzz;
mod hosts;
mod local;
mod lookup;
mod message;
mod name;
mod search;
mod services;
mod table;

use std::collections::HashMap;
use std::path::Path;

use comms_protocol::resolver::ResolverRequest;
use comms_protocol::{Context, Error, ErrorKind, Result, error};
use engine::Engine;
use local::{Local, Outcome};
use lookup::{Goal, Servers};
use message::Question;
use name::DomainName;
use search::{Found, Search, Step};
use slab::Slab;

use crate::base::reactor::{Layer, Timer, Token, Wake};
use crate::connections::{ClientId, ConnectionEvent, Connections, FlowId, FlowKind, Route};
use crate::devices::net::LinkId;
use crate::session::{Call, Charge, Core, Resource};

/// A look-up asks up to four servers two questions, each on a socket of its own.
const SOCKETS_PER_LOOKUP: usize = 8;
/// What those sockets and their messages take.
const BYTES_PER_LOOKUP: usize = SOCKETS_PER_LOOKUP * (4 << 10);
/// Several steps scan all the look-ups, so they are limited in number too. One user gets a quarter.
const MAX_LOOKUPS: usize = 512;
const MAX_LOOKUPS_PER_USER: usize = 128;
/// Each answer scans the hosts file, so a long queue is spread over several turns of the loop.
const LOCAL_ANSWERS_PER_TURN: usize = 32;
/// The kernel's limit.
const MAX_HOST_NAME: usize = 64;

/// The owner of every held call. The engine has the keys before it.
const CALLS: Token = Layer::Resolver.token(engine::KEY_LIMIT);
/// The key of the first look-up's timer.
const FIRST_TIMER_KEY: u32 = CALLS.key + 1;

struct Lookup {
    call: Call,
    user: u32,
    goal: Goal,
    flow: FlowId,
    /// `None` until the link is up.
    search: Option<Search>,
    timer: Option<Timer>,
    /// Whether it has already lost one link.
    moved: bool,
    _charges: [Charge; 2],
}

/// Whose question a query carries.
struct Asker {
    lookup: usize,
    branch: usize,
    link: LinkId,
    question: Question,
}

pub struct Resolver {
    local: Local,
    lookups: Slab<Lookup>,
    engine: Engine<Asker>,
    links: HashMap<LinkId, Servers>,
}

impl Resolver {
    pub fn new(state_dir: &Path) -> Self {
        Self {
            local: Local::new(state_dir, CALLS),
            lookups: Slab::new(),
            engine: Engine::default(),
            links: HashMap::new(),
        }
    }

    pub fn request(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        request: ResolverRequest,
    ) -> Result<()> {
        use ResolverRequest::*;
        let client = core.client(call.session)?;
        match &request {
            GetHostName(_) => {
                let name = nix::unistd::gethostname()?;
                core.reply(call, &name.to_string_lossy().into_owned());
                return Ok(());
            }
            SetHostName(request) => {
                client.require_privilege("renaming the host")?;
                set_host_name(&request.name)?;
                log::info!("{client} renamed the host to {}", request.name);
                core.reply(call, &());
                return Ok(());
            }
            QueryDns(query) => {
                DomainName::parse(&query.name)?;
                core.hold(call, CALLS);
                return self.begin(core, connections, call, request);
            }
            _ if local::is_change(&request) => {
                client.require_privilege("changing the names of hosts or services")?
            }
            _ => {}
        }
        core.hold(call, CALLS);
        self.local.push(call, request);
        self.serve_local(core, connections);
        Ok(())
    }

    pub fn abort(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        error: &Error,
    ) {
        if let Some((key, _)) = self.lookups.iter().find(|(_, lookup)| lookup.call == call) {
            self.end(core, connections, key, Err(error.clone()));
        } else if self.local.withdraw(call) {
            core.fail(call, error);
        }
    }

    pub fn wake(&mut self, core: &mut Core, connections: &mut Connections, key: u32, wake: Wake) {
        if key < CALLS.key {
            self.engine.wake(&mut core.reactor, key);
        } else if key == CALLS.key {
            if let Wake::Posted(posted) = wake
                && let Some((call, outcome)) = self.local.finish(posted)
            {
                self.act_on(core, connections, call, outcome);
            }
            self.serve_local(core, connections);
        } else {
            self.advance(core, connections, (key - FIRST_TIMER_KEY) as usize);
        }
        self.take_replies(core, connections);
    }

    pub fn connection_event(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        event: &ConnectionEvent,
    ) {
        match event {
            ConnectionEvent::FlowUp(flow) | ConnectionEvent::FlowFailed(flow, _) => {
                if let Some((key, _)) = self.lookups.iter().find(|(_, lookup)| lookup.flow == *flow)
                {
                    if let ConnectionEvent::FlowFailed(_, cause) = event {
                        self.follow_client(core, connections, key, cause);
                    }
                    self.advance(core, connections, key);
                }
            }
            ConnectionEvent::LinkDown { link, .. } => {
                self.links.remove(link);
            }
            _ => {}
        }
    }

    /// Unlike a socket, a look-up can begin again on the client's next link. It does so once, and
    /// not after a stop.
    fn follow_client(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        key: usize,
        cause: &Error,
    ) {
        let lookup = &mut self.lookups[key];
        let stopped = matches!(
            cause.kind(),
            ErrorKind::Cancel | ErrorKind::ConnectionTerminated
        );
        if stopped || lookup.moved || lookup.search.is_none() {
            return;
        }
        let Some(client) = connections.client_of(lookup.flow) else {
            return;
        };
        let Ok(flow) = take_flow(connections, client) else {
            return;
        };
        connections.remove_flow(lookup.flow);
        lookup.flow = flow;
        lookup.search = None;
        lookup.moved = true;
        self.engine
            .cancel(&mut core.reactor, |asker| asker.lookup == key);
    }

    fn serve_local(&mut self, core: &mut Core, connections: &mut Connections) {
        for _ in 0..LOCAL_ANSWERS_PER_TURN {
            let Some((call, outcome)) = self.local.next(&core.reactor) else {
                return;
            };
            self.act_on(core, connections, call, outcome);
        }
        core.reactor.again(CALLS);
    }

    fn act_on(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        outcome: Result<Outcome>,
    ) {
        match outcome {
            Ok(Outcome::Host(host)) => core.reply(call, &host),
            Ok(Outcome::Hosts(hosts)) => core.reply(call, &hosts),
            Ok(Outcome::Port(port)) => core.reply(call, &port),
            Ok(Outcome::Name(name)) => core.reply(call, &name),
            Ok(Outcome::Done) => core.reply(call, &()),
            Ok(Outcome::Unknown(request)) if core.is_waiting(call) => {
                if let Err(error) = self.begin(core, connections, call, request) {
                    core.fail(call, &error);
                }
            }
            Ok(Outcome::Unknown(_)) => {}
            Err(error) => core.fail(call, &error),
        }
    }

    /// Starts to look for the answer in DNS.
    fn begin(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        request: ResolverRequest,
    ) -> Result<()> {
        let goal =
            Goal::of(request).ok_or_else(|| error!(Argument, "this request is not a look-up"))?;
        let user = core.client(call.session)?.credentials.uid;
        if self.lookups.len() >= MAX_LOOKUPS {
            return Err(error!(
                ServerBusy,
                "the limit of {MAX_LOOKUPS} look-ups are in progress"
            ));
        }
        let of_user = self
            .lookups
            .iter()
            .filter(|(_, lookup)| lookup.user == user);
        if of_user.count() >= MAX_LOOKUPS_PER_USER {
            return Err(error!(
                ServerBusy,
                "user {user} has the limit of {MAX_LOOKUPS_PER_USER} look-ups in progress"
            ));
        }
        let account = core.account(call.session)?;
        let charges = [
            account.charge(Resource::Descriptors, SOCKETS_PER_LOOKUP)?,
            account.charge(Resource::Memory, BYTES_PER_LOOKUP)?,
        ];
        let connection = Some(call.handle()).filter(|&handle| handle != 0);
        let client = connections.client_for(core, call.session, connection)?;
        let flow = take_flow(connections, client).context(goal.failure())?;
        log::trace!(
            target: "sequence",
            "client {} -> resolver: look up {}", call.session.number(), goal.subject()
        );
        let key = self.lookups.insert(Lookup {
            call,
            user,
            goal,
            flow,
            search: None,
            timer: None,
            moved: false,
            _charges: charges,
        });
        self.advance(core, connections, key);
        Ok(())
    }

    fn advance(&mut self, core: &mut Core, connections: &mut Connections, key: usize) {
        if let Some(result) = self.ask_what_is_due(core, connections, key).transpose() {
            self.end(core, connections, key, result);
        }
    }

    /// Takes a look-up as far as it can go now, and returns what it found if that ends it.
    fn ask_what_is_due(
        &mut self,
        core: &mut Core,
        connections: &Connections,
        key: usize,
    ) -> Result<Option<Found>> {
        let Some(lookup) = self.lookups.get_mut(key) else {
            return Ok(None);
        };
        let (id, link) = match connections.route(lookup.flow) {
            Route::Up(id, link) => (id, link),
            Route::Starting => return Ok(None),
            Route::Failed(error) => return Err(error.context(lookup.goal.failure())),
        };
        let servers = self.links.entry(id).or_default();
        servers.follow(link);
        if servers.in_order.is_empty() {
            return Err(error!(
                IfDnsNotFound,
                "{}: the link on {} has no DNS server",
                lookup.goal.failure(),
                link.interface
            ));
        }
        let search = match &mut lookup.search {
            Some(search) => search,
            none => none.insert(lookup.goal.search_on(link)?),
        };
        let reactor = &mut core.reactor;
        loop {
            match search.step(reactor.now()) {
                Step::Ask(branch, question) => match servers.cache.get(&question, reactor.now()) {
                    Some(answer) => search.report(branch, Ok(answer)),
                    None => {
                        log::trace!(
                            "asking for {} {} through {}",
                            question.kind,
                            question.name,
                            link.interface
                        );
                        let query = question.to_query()?;
                        let asker = Asker {
                            lookup: key,
                            branch,
                            link: id,
                            question,
                        };
                        self.engine
                            .ask(reactor, asker, query, &servers.in_order, link.binding);
                    }
                },
                Step::Wait(until) => {
                    let token = Layer::Resolver.token(FIRST_TIMER_KEY + key as u32);
                    reactor.reschedule(&mut lookup.timer, until, token);
                    return Ok(None);
                }
                Step::Done(result) => return result.map(Some),
            }
        }
    }

    fn take_replies(&mut self, core: &mut Core, connections: &mut Connections) {
        while let Some((asker, outcome)) = self.engine.next_outcome() {
            let lookup = &mut self.lookups[asker.lookup];
            connections.count(
                lookup.flow,
                outcome.sent as u64,
                outcome.received as u64,
                core.reactor.now(),
            );
            let reply = outcome.reply.context(lookup.goal.failure());
            let answer = reply.and_then(|(server, reply)| {
                let answer = asker.question.read_answer(&reply)?;
                // The link may have been given other servers while this one was being asked.
                if let Some(servers) = self.links.get_mut(&asker.link)
                    && servers.in_order.contains(&server)
                {
                    servers.prefer(server);
                    servers
                        .cache
                        .insert(&asker.question, &answer, core.reactor.now());
                }
                Ok(answer)
            });
            if let Some(search) = &mut lookup.search {
                search.report(asker.branch, answer);
            }
            self.advance(core, connections, asker.lookup);
        }
    }

    fn end(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        key: usize,
        result: Result<Found>,
    ) {
        let Lookup {
            call,
            goal,
            flow,
            timer,
            ..
        } = self.lookups.remove(key);
        if let Some(timer) = timer {
            core.reactor.cancel_timer(timer);
        }
        self.engine
            .cancel(&mut core.reactor, |asker| asker.lookup == key);
        connections.remove_flow(flow);
        let client = call.session.number();
        match result {
            Ok(found) => {
                let first = found.records.first().map_or("", |record| &record.text);
                let subject = goal.subject();
                log::trace!(
                    target: "sequence",
                    "resolver -> client {client}: {subject} is {first}"
                );
                goal.reply(core, call, found);
            }
            Err(error) => {
                log::debug!(target: "sequence", "resolver -> client {client}: failed: {error}");
                core.fail(call, &error);
            }
        }
    }
}

fn take_flow(connections: &mut Connections, client: ClientId) -> Result<FlowId> {
    let flow = connections.add_flow(client, FlowKind::Resolver);
    let Route::Failed(error) = connections.route(flow) else {
        return Ok(flow);
    };
    connections.remove_flow(flow);
    Err(error)
}

fn set_host_name(name: &str) -> Result<()> {
    DomainName::parse(name)?;
    if name.len() > MAX_HOST_NAME {
        return Err(error!(
            BadName,
            "the host's own name has at most {MAX_HOST_NAME} characters"
        ));
    }
    nix::unistd::sethostname(name)
        .context("cannot rename the host, which needs CAP_SYS_ADMIN in the service")
}
