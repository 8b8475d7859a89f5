//! The requests that the session layer answers itself.

use comms_mbuf::Lease;
use comms_protocol::session::{
    Cancel, ClientInfo, DebugControl, Hello, MAX_SLOTS, Resources, ServiceInfo, SessionRequest,
    SetDebug, Welcome,
};
use comms_protocol::{Context, Result, VERSION, build, error};

use super::transport::{Attachment, RingLink};
use super::{Call, Core, Session, bell_token};
use crate::base::reactor::{Interest, Token};

impl Core {
    /// Answers every session request but `Close` and `Cancel`, which reach into the layers.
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
        };
        self.reply(call, &welcome);
        Ok(())
    }

    fn attach(&mut self, call: Call) -> Result<()> {
        call.require_door()?;
        if self.session(call.session)?.rings.is_some() {
            return Err(error!(AlreadyExists, "it has been set up already"));
        }
        let Attachment {
            link,
            arena,
            mapping,
            descriptors,
        } = RingLink::create(&self.pond)?;
        self.reactor
            .watch(&link, bell_token(call.session.key), Interest::READABLE)?;
        link.await_request();
        let session = self.session_mut(call.session)?;
        // A process has one share however many sessions it opens. One in another pid namespace shows as pid 0.
        let pid = session.client.credentials.pid;
        let account = if pid == 0 {
            u64::MAX - session.id.number
        } else {
            pid.into()
        };
        session.lease = Some(Lease::new(arena, account));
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
            DebugControl::PondLimit => self.pond.set_limit(Some(value).filter(|&bytes| bytes > 0)),
            DebugControl::FailMbufAfter => self
                .pond
                .fail_after(u32::try_from(value).unwrap_or(u32::MAX)),
            DebugControl::FailOpenAfter => self.quota.opens_until_failure = Some(value),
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
        clients.sort_by_key(|client| client.session);
        let version = env!("CARGO_PKG_VERSION").to_owned();
        build!(ServiceInfo {
            version,
            pid: std::process::id(),
            uptime: self.started.elapsed(),
            clients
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
        let bytes = |lease: &Lease| {
            let pools = lease.arena().pools().iter().enumerate();
            pools
                .map(|(index, pool)| u64::from(lease.in_use(index)) * u64::from(pool.size))
                .sum()
        };
        build!(ClientInfo {
            session: self.id.number,
            pid: self.client.credentials.pid,
            uid: self.client.credentials.uid,
            program: self.client.program.clone(),
            handles: self.handles.len() as u32,
            waiting: self.held.len() as u32,
            mbuf_bytes: self.lease.as_ref().map_or(0, bytes),
        })
    }
}
