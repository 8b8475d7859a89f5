//! The requests that the session layer answers itself.

use comms_mbuf::Loans;
use comms_protocol::session::{
    Cancel, ClientInfo, DebugControl, Hello, MAX_SLOTS, Resources, ServiceInfo, SessionRequest,
    SetDebug, Welcome,
};
use comms_protocol::{Context, Result, VERSION, build, error, sort};

use super::call::Call;
use super::ring_link::{Attachment, RingLink};
use super::session::Session;
use super::{Core, bell_token, process_key};
use crate::base::reactor::{Interest, Token};
use crate::session::budget::Resource;

impl Core {
    /// Answers a session request. The server has already done the work of `Close` and `Cancel`,
    /// which reach into the layers.
    pub(crate) fn request(&mut self, call: Call, request: SessionRequest) -> Result<()> {
        match request {
            SessionRequest::Hello(hello) => self.hello(call, hello)?,
            SessionRequest::Attach(_) => self
                .attach(call)
                .context("cannot set up the session's memory")?,
            SessionRequest::Lend(lend) => {
                let granted = self.lend_to_client(call.session, lend.pool as usize, lend.count)?;
                self.reply(call, &granted);
            }
            SessionRequest::GetPond(_) => self.reply(call, &self.pond_info()),
            SessionRequest::GetService(_) => self.reply(call, &self.service_info()),
            SessionRequest::SetDebug(control) => self.set_debug(call, &control)?,
            SessionRequest::CountResources(_) => {
                self.client(call.session)?
                    .require_privilege("a debug control")?;
                self.reply(call, &self.resources());
            }
            SessionRequest::Ping(_) | SessionRequest::Close(_) | SessionRequest::Cancel(_) => {
                self.reply(call, &())
            }
        }
        Ok(())
    }

    /// The waiting calls that a `Cancel` request picks.
    pub(crate) fn picked_by(&self, call: Call, cancel: &Cancel) -> Vec<(Call, Token)> {
        let mut calls = self.waiting_on(call.session, call.handle()..=call.handle());
        calls.retain(|(waiting, _)| waiting.matches(cancel.tag, cancel.op));
        calls
    }

    fn hello(&mut self, call: Call, hello: Hello) -> Result<()> {
        let no_busy_poll = !self.reactor.may_busy_poll();
        let session = self.session_mut(call.session)?;
        if session.hello.is_some() {
            return Err(error!(AlreadyExists, "the session is already open"));
        }
        if hello.version != VERSION {
            return Err(error!(
                NotSupported,
                "the client speaks protocol {} and the service {VERSION}", hello.version
            ));
        }
        if hello.slots > MAX_SLOTS {
            return Err(error!(
                Argument,
                "a session has at most {MAX_SLOTS} message slots, not {}", hello.slots
            ));
        }
        session.hello = Some(hello);
        let welcome = Welcome {
            version: VERSION,
            session: session.id.number,
            privileged: session.client.privileged,
            no_busy_poll,
        };
        self.reply(call, &welcome);
        Ok(())
    }

    fn attach(&mut self, call: Call) -> Result<()> {
        call.require_door()?;
        let session = self.session(call.session)?;
        if session.rings.is_some() {
            return Err(error!(AlreadyExists, "it has been set up already"));
        }
        let Attachment {
            link,
            arena,
            mapping,
            descriptors,
        } = RingLink::create(&self.pond, &session.account)?;
        self.reactor
            .watch(&link, bell_token(call.session.key), Interest::READABLE)?;
        link.await_request();
        let session = self.session_mut(call.session)?;
        let borrower = process_key(&session.client, session.id);
        session.loans = Some(Loans::new(arena, borrower));
        session.rings = Some(link);
        self.reply_with_descriptors(call, &mapping, descriptors);
        Ok(())
    }

    fn set_debug(&mut self, call: Call, &SetDebug { control, value }: &SetDebug) -> Result<()> {
        self.client(call.session)?
            .require_privilege("a debug control")?;
        // With no spares left in any session, the next allocation has to come to the pond.
        self.sweep(None);
        match control {
            DebugControl::PondLimit => self.pond.set_limit((value > 0).then_some(value)),
            DebugControl::FailMbufAfter => self
                .pond
                .fail_after(u32::try_from(value).unwrap_or(u32::MAX)),
            DebugControl::FailOpenAfter => self.opens_until_failure = Some(value),
            DebugControl::PanicOffLoop => self
                .reactor
                .detach(|| panic!("a debug control asked for this")),
        }
        self.reply(call, &());
        Ok(())
    }

    fn service_info(&self) -> ServiceInfo {
        let mut clients: Vec<_> = self
            .sessions
            .iter()
            .map(|(_, session)| session.info())
            .collect();
        sort::by_key(&mut clients, |client| client.session);
        let descriptor_budget = self.budget.total(Resource::Descriptors);
        let version = env!("CARGO_PKG_VERSION").to_owned();
        build!(ServiceInfo {
            version,
            pid: std::process::id(),
            uptime: self.started.elapsed(),
            clients,
            memory_bytes: self.budget.held(Resource::Memory),
            memory_budget: self.budget.total(Resource::Memory),
            descriptors: self.budget.held(Resource::Descriptors) as u32,
            descriptor_budget: u32::try_from(descriptor_budget).unwrap_or(u32::MAX),
        })
    }

    fn resources(&self) -> Resources {
        let sum = |count: fn(&Session) -> usize| {
            self.sessions
                .iter()
                .map(|(_, session)| count(session) as u32)
                .sum()
        };
        build!(Resources {
            sessions: sum(|_| 1),
            handles: sum(|session| session.handles.len()),
            waiting: sum(|session| session.held.len()),
            mbufs: self.pond_info().pools.iter().map(|pool| pool.in_use).sum(),
        })
    }
}

impl Session {
    fn info(&self) -> ClientInfo {
        let bytes = |loans: &Loans| {
            let pools = loans.arena().pools().iter().enumerate();
            pools
                .map(|(index, pool)| u64::from(loans.in_use(index)) * u64::from(pool.size))
                .sum()
        };
        build!(ClientInfo {
            session: self.id.number,
            pid: self.client.credentials.pid,
            uid: self.client.credentials.uid,
            program: self.client.program.clone(),
            handles: self.handles.len() as u32,
            waiting: self.held.len() as u32,
            mbuf_bytes: self.loans.as_ref().map_or(0, bytes),
            memory_bytes: self.account.held(Resource::Memory),
            descriptors: self.account.held(Resource::Descriptors) as u32,
        })
    }
}
