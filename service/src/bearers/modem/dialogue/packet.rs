//! A packet call that carries PPP.

use comms_protocol::connection::Stage;
use comms_protocol::{Error, ErrorKind, Result, error};

use super::contexts::values;
use super::modem::AtModem;
use super::network::NETWORK_PATIENCE;
use crate::bearers::modem::at::{Cause, Command, ResultCode, Ring};
use crate::bearers::modem::policy::{Call, CallFailure, Session};
use crate::bearers::modem::settings::Packet;

impl AtModem<'_> {
    pub(super) async fn prepare_packet(&self, packet: &Packet, session: &Session) -> Result<()> {
        for template in &self.quirks().prepare {
            self.exchange(&template.fill(&values(session))).await?;
        }
        let quality = packet.quality_of_service.commands(session.context);
        self.offer_settings(&quality).await?;
        for command in &packet.before_call {
            self.require(command, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        Ok(())
    }

    pub(super) async fn start_packet_call(
        &self,
        call: &Call<'_>,
        packet: &Packet,
        session: &Session,
    ) -> Result<(), CallFailure> {
        let context = session.context;
        let command = if call.settings.incoming {
            self.await_ring(Ring::Context).await?;
            self.world.progress(Stage::PSD_ANSWERING_INCOMING);
            Command::new(format!("+CGANS=1,\"PPP\",{context}"))
        } else {
            self.world.progress(Stage::PSD_STARTING_ACTIVATION);
            let standard = || Command::new(format!("D*99***{context}#"));
            packet.dial.clone().unwrap_or_else(standard)
        };
        match self.call(command.taking_up_to(NETWORK_PATIENCE)).await? {
            ResultCode::Connect => {}
            ResultCode::Error(Cause::Unstated) => {
                return Err(CallFailure::refused(error!(
                    CouldNotConnect,
                    "the modem refused to dial: it may have no PPP, so try --device or --modem \
                     auto; or else check {}",
                    session.advice()
                )));
            }
            ResultCode::Error(cause) => return Err(activation_refused(session, &cause)),
            _ => {
                return Err(CallFailure::refused(error!(
                    EtelNoCarrier,
                    "the network refused the data call: check {}",
                    session.advice()
                )));
            }
        }
        self.world.progress(Stage::PSD_FINISHED_ACTIVATION);
        if let Err(error) = self.negotiate_ppp(call).await {
            return Err(self.explain_negotiation(error, session));
        }
        self.watch_context(context);
        Ok(())
    }

    /// From now on, a notice that `context` has ended is the end of the link.
    pub(super) fn watch_context(&self, context: u32) {
        self.watched_context.set(Some(context));
        self.notices.borrow_mut().session_end = None;
    }

    /// PPP ends in the module, which accepts any login and only then asks the network. So the
    /// network's refusal shows as a hang-up.
    fn explain_negotiation(&self, error: Error, session: &Session) -> CallFailure {
        let port_is_there = self
            .world
            .state()
            .port(self.command_channel.get())
            .lost
            .is_none();
        let meaning = match error.kind() {
            ErrorKind::IfAuthenticationFailure => "check --user, --password and --auth".to_owned(),
            ErrorKind::EtelNoCarrier | ErrorKind::Disconnected | ErrorKind::CouldNotConnect
                if port_is_there =>
            {
                format!(
                    "the network has probably refused the call: check {}",
                    session.advice()
                )
            }
            _ => return error.into(),
        };
        CallFailure::refused(Error::new(
            error.kind(),
            format!("{}; {meaning}", error.message()),
        ))
    }
}

pub(super) fn activation_refused(session: &Session, cause: &Cause) -> CallFailure {
    if cause.is_authentication_failure() {
        return session.login_refusal();
    }
    session.refusal(cause)
}
