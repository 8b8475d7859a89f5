//! A packet data call: the context, then PPP or the modem's own network device.

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::attempt::{Attempt, Ended};
use super::network::NETWORK_PATIENCE;
use super::world::first;
use super::{Action, Channel};
use crate::bearers::modem::at::{Cause, Command, Ending, Ring, quoted};
use crate::bearers::modem::settings::Packet;

/// The `<auth_prot>` values of `+CGAUTH`.
const PAP: u8 = 1;
const CHAP: u8 = 2;

impl Attempt {
    pub async fn prepare_packet_call(&self, packet: &Packet) -> Result<()> {
        self.power_radio().await?;
        self.unlock_sim().await?;
        // LTE needs the context for its attach, so this comes before registration.
        self.define_context(packet).await?;
        self.set_context_authentication(packet, CHAP).await?;
        self.offer_settings(&packet.quality_of_service).await?;
        for command in &packet.before_call {
            self.require(command, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        self.register().await?;
        if self
            .query(Channel::Data, "+CGATT?")
            .await?
            .iter()
            .any(|values| values.number(0) == Some(0))
        {
            self.require(
                &Command::new("+CGATT=1").taking_up_to(NETWORK_PATIENCE),
                ErrorKind::CouldNotConnect,
            )
            .await?;
        }
        self.attached.set(true);
        Ok(())
    }

    pub async fn run_packet_call(&self, packet: &Packet) -> Ended {
        self.progress(Stage::PSD_FINISHED_CONFIGURATION);
        if packet.device.is_some() {
            self.progress(Stage::PSD_STARTING_ACTIVATION);
            return self.run_device(packet).await;
        }
        let command = if self.settings.incoming {
            self.await_ring(Ring::Context).await?;
            self.progress(Stage::PSD_ANSWERING_INCOMING);
            Command::new(format!("+CGANS=1,\"PPP\",{}", packet.context_id))
        } else {
            self.progress(Stage::PSD_STARTING_ACTIVATION);
            packet.dial.clone()
        };
        match self.call(command.taking_up_to(NETWORK_PATIENCE)).await? {
            Ending::Connect => {}
            Ending::Error(cause) => return Err(activation_error(packet, &cause)),
            _ => {
                return Err(error!(
                    EtelNoCarrier,
                    "the network refused the data call: check the APN {:?}", packet.apn
                ));
            }
        }
        self.progress(Stage::PSD_FINISHED_ACTIVATION);
        self.run_ppp().await
    }

    /// Undoes what outlasts a call: an active context, and the attach if it was only for this link.
    pub async fn leave_network(&self, packet: &Packet) -> Result<()> {
        let detach = self.attached.get() && packet.detach_afterwards;
        let mut commands = Vec::new();
        if self.context_active.get() {
            commands.extend(packet.stop_device.clone());
            commands.push(Command::new(format!("+CGACT=0,{}", packet.context_id)));
        }
        commands.extend(detach.then(|| Command::new("+CGATT=0")));
        for command in commands {
            self.exchange(Channel::Data, &command).await?;
        }
        Ok(())
    }

    /// `None` if the modem does not say.
    pub async fn is_context_active(
        &self,
        channel: Channel,
        packet: &Packet,
    ) -> Result<Option<bool>> {
        let contexts = self.query(channel, "+CGACT?").await?;
        let ours = contexts
            .iter()
            .find(|values| values.number(0) == Some(packet.context_id));
        Ok(ours.map(|values| values.number(1) == Some(1)))
    }

    async fn define_context(&self, packet: &Packet) -> Result<()> {
        let contexts = self.query(Channel::Data, "+CGDCONT?").await?;
        let unchanged = contexts.iter().any(|values| {
            values.number(0) == Some(packet.context_id)
                && values.text(1) == packet.pdp_type
                && values.text(2).eq_ignore_ascii_case(&packet.apn)
        });
        if self.is_context_active(Channel::Data, packet).await? == Some(true) {
            // An active context keeps its old definition, and some modems refuse to be given one.
            if unchanged {
                return Ok(());
            }
            let deactivate = Command::new(format!("+CGACT=0,{}", packet.context_id));
            if self
                .exchange(Channel::Data, &deactivate.taking_up_to(NETWORK_PATIENCE))
                .await?
                .refusal()
                .is_some()
            {
                // On LTE the last context ends only with the attach (3GPP TS 27.007, 10.1.10).
                self.exchange(
                    Channel::Data,
                    &Command::new("+CGATT=0").taking_up_to(NETWORK_PATIENCE),
                )
                .await?;
            }
        }
        self.require(&packet.define_context, ErrorKind::EtelWrongModemType)
            .await
    }

    /// With PPP the modem takes the credentials from pppd, so it does no harm if it lacks this command.
    async fn set_context_authentication(&self, packet: &Packet, protocol: u8) -> Result<()> {
        let credentials = self.credentials.borrow().clone();
        if credentials.is_empty() {
            return self
                .offer(Channel::Data, &format!("+CGAUTH={},0", packet.context_id))
                .await;
        }
        let secret = format!(
            "{},{}",
            quoted(&credentials.name),
            quoted(&credentials.password)
        );
        let command = Command::with_secret(
            &format!("+CGAUTH={},{protocol},", packet.context_id),
            &secret,
        );
        match packet.device {
            Some(_) => self.offer_settings(&[command]).await,
            None => self.exchange(Channel::Data, &command).await.map(drop),
        }
    }

    async fn run_device(&self, packet: &Packet) -> Ended {
        self.context_active.set(true);
        let mut refusal = self.activate(packet).await?;
        let may_use_pap =
            !self.settings.ppp.ban_plain_text && !self.credentials.borrow().is_empty();
        if refusal
            .as_ref()
            .is_some_and(Cause::is_authentication_failure)
            && may_use_pap
        {
            self.set_context_authentication(packet, PAP).await?;
            refusal = self.activate(packet).await?;
        }
        if let Some(cause) = refusal {
            self.context_active.set(false);
            return Err(activation_error(packet, &cause));
        }
        if let Some(start) = packet.start_device.clone() {
            self.require(
                &start.taking_up_to(NETWORK_PATIENCE),
                ErrorKind::CouldNotConnect,
            )
            .await?;
        }
        self.progress(Stage::PSD_FINISHED_ACTIVATION);
        self.configured.set(true);
        self.world.act(Action::ConfigureDevice);
        first(
            async { Err(self.interface_failure().await) },
            self.watch_network(),
        )
        .await
    }

    /// The cause, if the context could not be activated.
    async fn activate(&self, packet: &Packet) -> Result<Option<Cause>> {
        if self.is_context_active(Channel::Data, packet).await? == Some(true) {
            return Ok(None);
        }
        let activate =
            Command::new(format!("+CGACT=1,{}", packet.context_id)).taking_up_to(NETWORK_PATIENCE);
        Ok(self
            .exchange(Channel::Data, &activate)
            .await?
            .refusal()
            .cloned())
    }
}

fn activation_error(packet: &Packet, cause: &Cause) -> comms_protocol::Error {
    if cause.is_authentication_failure() {
        error!(
            IfAuthenticationFailure,
            "authentication failed: the network refused the user name or password"
        )
    } else {
        error!(
            CouldNotConnect,
            "the context for APN {:?} could not be activated: {cause}", packet.apn
        )
    }
}
