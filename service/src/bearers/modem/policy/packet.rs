//! The packet service of one call: its APN, its context, its login and the attach that uses them.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, Result, error};

use super::contexts::{self, Wanted};
use super::control::{Call, Context, Login, Session};
use super::surroundings::Surroundings;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::providers::ProviderApn;
use crate::bearers::modem::settings::{Apn, AuthProtocol, Packet};
use crate::bearers::modem::world::Action;

/// Modules' manuals allow an attach or a detach up to three minutes.
const NETWORK_PATIENCE: Duration = Duration::from_secs(180);

pub(super) struct PacketService<'a> {
    around: &'a Surroundings<'a>,
    pub packet: &'a Packet,
    session: Session,
    /// Set if we ended a working attach to change its APN or login.
    pub broke_attach: bool,
}

impl<'a> PacketService<'a> {
    /// Chooses a context and makes it ours, changing no more than is needed.
    pub async fn set_up(
        around: &'a Surroundings<'a>,
        packet: &'a Packet,
        credentials: &Credentials,
    ) -> Result<Self> {
        let ProviderApn { apn, credentials } = resolve_apn(around, packet, credentials).await;
        let contexts = around.modem.contexts().await?;
        let pdp_type = around.modem.pdp_type(packet);
        let wanted = Wanted {
            apn: &apn,
            pdp_type,
            context: packet.context_id,
            can_choose: around.modem.can_choose_context(around.settings),
        };
        let session = Session {
            context: contexts::choose(&contexts, &wanted)?,
            pdp_type: pdp_type.to_owned(),
            login: first_login(around, credentials),
            apn,
        };
        let mut service = Self {
            around,
            packet,
            session,
            broke_attach: false,
        };
        let existing = contexts.iter().find(|it| it.id == service.session.context);
        service.claim_context(existing).await?;
        around.modem.prepare_call(&service.call()).await?;
        Ok(service)
    }

    pub fn call(&self) -> Call<'_> {
        Call {
            settings: self.around.settings,
            session: Some(&self.session),
            login: &self.session.login,
        }
    }

    /// Starts the call, with each protocol in turn for as long as the network refuses the login.
    pub async fn start_call(&mut self) -> Result<()> {
        let Surroundings { world, modem, .. } = *self.around;
        world.progress(Stage::PSD_FINISHED_CONFIGURATION);
        if let Err(failure) = modem.start_call(&self.call()).await {
            if !failure.refused || self.around.settings.incoming || !self.switch_protocol() {
                return Err(failure.error);
            }
            log::info!("{}; trying the other login protocol", failure.error);
            modem.end_call().await;
            modem.set_login(&self.session).await?;
            if let Err(second) = modem.start_call(&self.call()).await {
                return Err(if second.refused { failure } else { second }.error);
            }
        }
        self.around.memory().working_session = Some(self.session.clone());
        Ok(())
    }

    /// Gives the cause of a refusal.
    pub async fn attach(&self) -> Result<Option<String>> {
        // From here on the modem is attaching by itself, even if this is abandoned.
        self.around.detached.set(false);
        self.around.modem.set_attached(true, NETWORK_PATIENCE).await
    }

    /// Gives the attach context our APN and login, unless it has them or is the operator's. Whether
    /// it did. The change counts from the next attach.
    pub async fn take_over_attach_context(&self) -> Result<bool> {
        let Surroundings {
            settings, modem, ..
        } = *self.around;
        let session = self.attach_session();
        let is_settled = |it: &Context| it.is_operators() || self.is_served_by(it);
        if self
            .attach_context()
            .await?
            .as_ref()
            .is_some_and(is_settled)
        {
            return Ok(false);
        }
        self.detach().await?;
        if let Err(error) = modem.define_context(&session, settings).await {
            // A 2G module has no such context.
            log::warn!("{error}");
        }
        modem.set_login(&session).await?;
        Ok(true)
    }

    /// Gives the attach the same login by the other protocol, if that is allowed. Whether it did.
    pub async fn switch_attach_login(&mut self) -> Result<bool> {
        let is_ours = self
            .attach_context()
            .await?
            .is_some_and(|it| self.is_served_by(&it));
        if !is_ours || !self.switch_protocol() {
            return Ok(false);
        }
        self.detach().await?;
        self.set_logins(true).await?;
        Ok(true)
    }

    /// What to check when the network turns the attach down.
    pub fn advice(&self) -> String {
        let apn = &self.session.apn;
        if self.session.login.credentials.is_empty() {
            format!("the APN {apn:?} (--apn) and whether it needs --user and --password")
        } else {
            format!("the APN {apn:?} (--apn), --user, --password and --auth")
        }
    }

    pub fn refused_attach(&self) -> Error {
        error!(
            CouldNotConnect,
            "the network has refused the attach since its APN or login was set{}: check {}",
            self.around.denial_cause(),
            self.advice()
        )
    }

    async fn claim_context(&mut self, existing: Option<&Context>) -> Result<()> {
        let Surroundings {
            settings, modem, ..
        } = *self.around;
        let id = self.session.context;
        let serving = existing.filter(|context| self.is_served_by(context));
        let was_active = existing.is_some_and(|context| context.active);
        let login_changed = self
            .around
            .memory()
            .working_session
            .as_ref()
            .is_some_and(|last| last.context == id && last.login != self.session.login);
        // An active context keeps its old definition, and some modems refuse to be given one.
        if was_active && (serving.is_none() || login_changed) {
            self.end_context().await?;
        }
        match serving {
            Some(context) if was_active || !self.packet.has_context_options() => {
                self.session.pdp_type = context.pdp_type.to_ascii_uppercase();
            }
            _ => modem.define_context(&self.session, settings).await?,
        }
        let contexts = modem.contexts().await?;
        let attach_is_ours = contexts
            .iter()
            .any(|it| it.id == modem.attach_context() && self.is_served_by(it));
        self.set_logins(attach_is_ours).await?;
        // A module that was still starting may have attached meanwhile, with the old definition.
        let is_active = contexts.iter().any(|it| it.id == id && it.active);
        if is_active && !was_active && serving.is_none() {
            self.end_context().await?;
        }
        Ok(())
    }

    async fn end_context(&mut self) -> Result<()> {
        // On LTE the last context ends only with the attach (3GPP TS 27.007, 10.1.10).
        if !self.around.modem.deactivate(self.session.context).await? {
            self.broke_attach = true;
            self.detach().await?;
        }
        Ok(())
    }

    async fn detach(&self) -> Result<()> {
        self.around.detached.set(true);
        self.around
            .modem
            .set_attached(false, NETWORK_PATIENCE)
            .await?;
        Ok(())
    }

    async fn set_logins(&self, for_attach_too: bool) -> Result<()> {
        let modem = self.around.modem;
        modem.set_login(&self.session).await?;
        if for_attach_too && modem.attach_context() != self.session.context {
            modem.set_login(&self.attach_session()).await?;
        }
        Ok(())
    }

    /// Whether there was another protocol to switch to.
    fn switch_protocol(&mut self) -> bool {
        let Some(current) = self.session.login.protocol else {
            return false;
        };
        let allowed = &self.around.settings.authentication.protocols;
        let other = allowed.iter().find(|protocol| **protocol != current);
        self.session.login.protocol = Some(*other.unwrap_or(&current));
        other.is_some()
    }

    fn is_served_by(&self, context: &Context) -> bool {
        context.serves(&self.session.apn, self.around.modem.pdp_type(self.packet))
    }

    async fn attach_context(&self) -> Result<Option<Context>> {
        let modem = self.around.modem;
        let mut contexts = modem.contexts().await?.into_iter();
        Ok(contexts.find(|context| context.id == modem.attach_context()))
    }

    fn attach_session(&self) -> Session {
        Session {
            context: self.around.modem.attach_context(),
            ..self.session.clone()
        }
    }
}

/// The APN and login to use. The user's own login comes before the one that goes with a found APN.
async fn resolve_apn(
    around: &Surroundings<'_>,
    packet: &Packet,
    credentials: &Credentials,
) -> ProviderApn {
    let world = around.world;
    let mut resolved = ProviderApn::default();
    match &packet.apn {
        Apn::Named(apn) => resolved.apn.clone_from(apn),
        Apn::Automatic => {
            let imsi = world.state().status.subscriber.imsi.clone();
            world.act(Action::FindApn(imsi));
            let found = world.until(|state| state.apn_found.take()).await;
            resolved = found.unwrap_or_default();
            world.state().status.chosen_apn = Some(resolved.apn.clone());
        }
    }
    if !credentials.is_empty() {
        resolved.credentials = credentials.clone();
    }
    resolved
}

/// The login by the protocol that worked last time, or else by the first that is allowed.
fn first_login(around: &Surroundings<'_>, credentials: Credentials) -> Login {
    let allowed = &around.settings.authentication.protocols;
    if credentials.is_empty() || allowed.is_empty() {
        return Login::default();
    }
    let memory = around.memory();
    let proven: Option<AuthProtocol> = match &memory.working_session {
        Some(last) if last.login.credentials == credentials => last.login.protocol,
        _ => None,
    };
    Login {
        credentials,
        protocol: proven
            .filter(|it| allowed.contains(it))
            .or(Some(allowed[0])),
    }
}
