//! The requests of the Connection API.
//!
//! The root server passes on each request, abort and close. One that must wait is held by its
//! `Handle`, and answered when the driver carries out what the machine has decided.

use comms_protocol::connection::{
    ConnectionRequest, ConnectionState, Setting, StartConnection, StopType,
};
use comms_protocol::text::printable;
use comms_protocol::{Error, ErrorKind, Result, error};

use super::driver::sensors;
use super::handle::Handle;
use super::machine::{Client, Role, Run};
use super::volume::{Goal, VolumeWait};
use super::{ClientId, Connections, FIRST_AGENT, settings};
use crate::base::reactor::Layer;
use crate::bearers::Bearers;
use crate::session::{Call, Core, SessionId};

const NAME_PREFIX: &str = "connection-";
/// What a connection's unread notifications can come to: four kinds, each with up to 64 of about
/// 100 bytes.
const MAILBOX_BYTES: usize = 24 << 10;

impl Connections {
    pub fn request(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        call: Call,
        request: ConnectionRequest,
    ) -> Result<()> {
        // A mere list of links does not set the service watching the host's interfaces.
        if !matches!(request, ConnectionRequest::ListConnections(_)) {
            self.refresh(&mut core.reactor, bearers);
        }
        // A request sees the outcome of those before it.
        self.settle(core, bearers);
        match request {
            ConnectionRequest::OpenConnection(open) => {
                let handle = self.open(core, call.session, open.clone_of.as_deref())?;
                core.reply(call, &handle);
            }
            ConnectionRequest::ListConnections(_) => {
                let infos: Result<Vec<_>> = self
                    .machine
                    .runs()
                    .map(|run| self.info(core, bearers, call, run))
                    .collect();
                core.reply(call, &infos?);
            }
            ConnectionRequest::ListAccessPoints(_) => {
                let uid = core.client(call.session)?.credentials.uid;
                let infos = self.access_points(core, bearers, uid);
                core.reply(call, &infos);
            }
            ConnectionRequest::ConfineSession(it) => {
                core.answer(call, self.confine_session(call.session, it.iap))
            }
            ConnectionRequest::RegisterAgent(_) => {
                let handle = self.agents.register(core, call.session)?;
                core.reply(call, &handle);
            }
            ConnectionRequest::NextPrompt(_) => self.agents.next_prompt(core, call)?,
            ConnectionRequest::AnswerPrompt(it) => {
                let asker = self.agents.take_answer(core, call, it.id, &it.answer)?;
                self.machine.answer(asker, Some(it.answer));
                core.reply(call, &());
            }
            request => return self.handle_request(core, bearers, call, request),
        }
        Ok(())
    }

    fn handle_request(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        call: Call,
        request: ConnectionRequest,
    ) -> Result<()> {
        let key = self.handle_key(core, call.session, call.handle())?;
        let handle = &mut self.handles[key];
        let client = handle.client;
        let token = handle.token;
        let now = core.reactor.now();
        match request {
            ConnectionRequest::StartConnection(start) => self.start(core, call, key, start)?,
            ConnectionRequest::AttachConnection(it) => {
                self.machine.attach(client, &it.iap, it.kind, now)?;
                core.reply(call, &());
            }
            ConnectionRequest::StopConnection(stop) => {
                self.stop_link(core, bearers, call, key, stop.kind)?
            }
            ConnectionRequest::NextProgress(next) => {
                handle.read_progress(core, call, next.stage)?
            }
            ConnectionRequest::NextServiceChange(_) => handle.services.read(core, call, token)?,
            ConnectionRequest::NextInterfaceEvent(_) => {
                handle.interfaces.read(core, call, token)?
            }
            ConnectionRequest::NextSubConnectionEvent(_) => {
                handle.sub_connections.read(core, call, token)?
            }
            ConnectionRequest::GetConnectionState(_) => core.reply(call, &self.state(key)),
            ConnectionRequest::GetConnectionInfo(_) => {
                let info = self.info(core, bearers, call, self.run_of(client)?)?;
                core.reply(call, &info);
            }
            ConnectionRequest::GetSetting(get) => {
                let privileged = core.client(call.session)?.privileged;
                core.reply(call, &self.setting(bearers, client, &get.name, privileged)?);
            }
            ConnectionRequest::DisableTimers(it) => {
                core.client(call.session)?
                    .require_privilege("disabling the idle timers")?;
                self.machine.set_timers_disabled(client, it.disabled)?;
                core.reply(call, &());
            }
            ConnectionRequest::SetExternalTraffic(it) => {
                if self.machine_client(client).is_monitor() {
                    return Err(error!(
                        AccessDenied,
                        "a connection attached as a monitor carries no traffic"
                    ));
                }
                self.set_outside_traffic(client, it.present);
                core.reply(call, &());
            }
            ConnectionRequest::ListConnectionSockets(_) => {
                core.client(call.session)?
                    .require_privilege("listing a connection's sockets")?;
                core.reply(call, &self.sockets(self.run_of(client)?));
            }
            ConnectionRequest::ListSubConnections(_) => {
                let own = self
                    .run_of(client)?
                    .sub_connection(now, &mut sensors(core, bearers));
                let mut whole = own.clone();
                whole.id = 0;
                core.reply(call, &vec![whole, own]);
            }
            request => self.await_volume(core, bearers, call, key, &request)?,
        }
        Ok(())
    }

    pub fn abort(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        key: u32,
        call: Call,
        error: &Error,
    ) {
        if let Some(agent) = key.checked_sub(FIRST_AGENT) {
            self.agents.forget(agent as usize, call);
            return core.fail(call, error);
        }
        self.stops.retain(|(stop, _)| *stop != call);
        let handle = &mut self.handles[key as usize];
        let client = handle.client;
        let was_last_start = handle.starts == [call];
        handle.forget(call);
        self.needs_settling = true;
        if !was_last_start {
            return core.fail(call, error);
        }
        core.fail(call, &self.machine.interrupted(client, error));
        self.machine
            .cancel_start(client, core.reactor.now(), &mut sensors(core, bearers));
    }

    pub fn close(&mut self, key: u32) {
        self.needs_settling = true;
        if let Some(agent) = key.checked_sub(FIRST_AGENT) {
            return self.agents.close(agent as usize);
        }
        let handle = self.handles.remove(key as usize);
        self.awaiting_volume.remove(&(key as usize));
        self.handle_keys.remove(&handle.client);
        self.close_client(handle.client);
    }

    fn open(&mut self, core: &mut Core, session: SessionId, clone_of: Option<&str>) -> Result<u32> {
        let original = clone_of
            .map(|name| self.find_original(core, session, name))
            .transpose()?;
        let key = self.handles.vacant_key();
        let who = self.identity(core, session)?;
        let token = Layer::Connection.token(key as u32);
        let handle = core.open_handle(session, token)?;
        if let Err(refusal) = core.charge_to_handle(session, handle, MAILBOX_BYTES) {
            core.drop_handle(session, handle);
            return Err(refusal);
        }
        let client = self.machine.open_client(who, Role::Explicit);
        self.handles.insert(Handle::new(client, token));
        self.handle_keys.insert(client, key);
        if let Some(original) = original
            && let Err(cause) = self.machine.imitate(client, original, core.reactor.now())
        {
            core.drop_handle(session, handle);
            self.close(token.key);
            return Err(cause);
        }
        Ok(handle)
    }

    fn find_original(&self, core: &Core, session: SessionId, name: &str) -> Result<ClientId> {
        let id = name
            .strip_prefix(NAME_PREFIX)
            .and_then(|number| number.parse().ok())
            .map(ClientId);
        let Some(id) = id.filter(|id| self.handle_keys.contains_key(id)) else {
            return Err(error!(
                NotFound,
                "there is no connection named \"{}\"",
                printable(name)
            ));
        };
        let caller = core.client(session)?;
        if self.machine_client(id).who.uid != caller.credentials.uid {
            caller.require_privilege("cloning another user's connection")?;
        }
        Ok(id)
    }

    fn start(
        &mut self,
        core: &mut Core,
        call: Call,
        key: usize,
        start: StartConnection,
    ) -> Result<()> {
        let id = self.handles[key].client;
        let client = self.machine_client(id);
        let preferences = self.machine.confine(id, start.preferences)?;
        let joins_earlier_start =
            start.join && client.is_started() && *client.preferences() == preferences;
        if !joins_earlier_start {
            let session = call.session.number();
            log::debug!(target: "sequence", "client {session} -> connections: start");
            self.machine.start(id, preferences)?;
        } else if !client.is_starting() {
            // That start is over, so the answer is whether the connection is up now.
            self.run_of(id)?;
            core.reply(call, &());
            return Ok(());
        }
        self.handles[key].starts.push(call);
        core.hold(call, self.handles[key].token);
        Ok(())
    }

    fn stop_link(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        call: Call,
        key: usize,
        stop: StopType,
    ) -> Result<()> {
        core.client(call.session)?
            .require_privilege("stopping a connection")?;
        log::debug!(target: "sequence", "client {} -> connections: stop", call.session.number());
        let kind = if stop == StopType::Authoritative {
            ErrorKind::ConnectionTerminated
        } else {
            ErrorKind::Cancel
        };
        let handle = &self.handles[key];
        let now = core.reactor.now();
        match self
            .machine
            .stop(handle.client, kind, now, &mut sensors(core, bearers))?
        {
            Some(link) => {
                self.stops.push((call, link));
                core.hold(call, handle.token);
            }
            None => core.reply(call, &()),
        }
        Ok(())
    }

    fn await_volume(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        call: Call,
        key: usize,
        request: &ConnectionRequest,
    ) -> Result<()> {
        let totals = self
            .run_of(self.handles[key].client)?
            .counters(&mut sensors(core, bearers));
        let goal = match request {
            ConnectionRequest::AwaitSent(it) => {
                Goal::Sent(Goal::mark(totals.sent, it.growth, it.total))
            }
            ConnectionRequest::AwaitReceived(it) => {
                Goal::Received(Goal::mark(totals.received, it.growth, it.total))
            }
            ConnectionRequest::AwaitActivity(it) => Goal::activity(it.period, it.active)?,
            _ => {
                return Err(error!(
                    NotSupported,
                    "operation {:#06x} is not one of a connection",
                    call.op()
                ));
            }
        };
        let wait = VolumeWait::new(goal, totals, core.reactor.now());
        self.handles[key].await_volume(core, call, wait)?;
        self.awaiting_volume.insert(key);
        self.needs_settling = true;
        Ok(())
    }

    fn state(&self, key: usize) -> ConnectionState {
        let handle = &self.handles[key];
        let client = self.machine_client(handle.client);
        ConnectionState {
            name: format!("{NAME_PREFIX}{}", handle.client.0),
            progress: client.progress().clone(),
            last_error: handle.last_error.clone(),
            own_counters: client.counters,
            timers_disabled: self.machine.timers_disabled(handle.client),
            external_traffic: self.outside_flows.contains_key(&handle.client),
        }
    }

    fn setting(
        &self,
        bearers: &Bearers<'_>,
        client: ClientId,
        name: &str,
        privileged: bool,
    ) -> Result<Setting> {
        let run = self.run_of(client)?;
        let database = self
            .started_from
            .get(&run.id)
            .unwrap_or(bearers.devices.database);
        let stored = settings::read(database, &run.entry.access_point, name, privileged)?;
        let (_table, field) = settings::split(name)?;
        Ok(match bearers.setting(run.id, field) {
            Some(text) => Setting {
                text,
                ..Setting::default()
            },
            None => stored,
        })
    }

    fn run_of(&self, client: ClientId) -> Result<&Run> {
        self.machine
            .run_of(client)
            .ok_or_else(|| self.machine_client(client).not_up())
    }

    fn machine_client(&self, client: ClientId) -> &Client {
        self.machine
            .client(client)
            .expect("a client lives at least as long as its handle")
    }
}
