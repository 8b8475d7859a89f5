//! Reading, defining and deactivating contexts, and giving them their logins.

use comms_protocol::{ErrorKind, Result};

use super::modem::AtModem;
use crate::bearers::modem::at::{Command, ResultCode, Template, Values};
use crate::bearers::modem::policy::{Context, Session};
use crate::bearers::modem::settings::{AuthProtocol, Service, Settings};

const STANDARD_LOGIN: &str = "+CGAUTH={context},{auth},{user},{password}";

/// What fills the blanks of a command about `session`.
pub(super) fn values(session: &Session) -> Values<'_> {
    Values {
        context: session.context,
        pdp_type: &session.pdp_type,
        apn: &session.apn,
        auth: match session.login.protocol {
            None => 0,
            Some(AuthProtocol::Pap) => 1,
            Some(AuthProtocol::Chap) => 2,
        },
        user: &session.login.credentials.name,
        password: &session.login.credentials.password,
    }
}

impl AtModem<'_> {
    pub(super) async fn read_contexts(&self) -> Result<Vec<Context>> {
        let definitions = self.query("+CGDCONT?").await?;
        let states = self.query("+CGACT?").await?;
        let mut contexts = Vec::new();
        for values in definitions {
            let Some(id) = values.number(0) else { continue };
            contexts.push(Context {
                id,
                pdp_type: values.text(1).to_owned(),
                apn: values.text(2).to_owned(),
                active: states
                    .iter()
                    .any(|state| state.number(0) == Some(id) && state.number(1) == Some(1)),
            });
        }
        Ok(contexts)
    }

    /// `None` if the modem does not list the context.
    pub(super) async fn is_context_active(&self, context: u32) -> Result<Option<bool>> {
        let states = self.query("+CGACT?").await?;
        let ours = states.iter().find(|state| state.number(0) == Some(context));
        Ok(ours.map(|state| state.number(1) == Some(1)))
    }

    /// Whether it is now inactive.
    pub(super) async fn deactivate_context(&self, context: u32) -> Result<bool> {
        let command = Command::new(format!("+CGACT=0,{context}"))
            .taking_up_to(self.quirks().deactivate_timeout);
        // Some modems report the end of the context as they would the end of a call.
        let code = self.exchange(&command).await?.code;
        Ok(matches!(code, ResultCode::Ok | ResultCode::NoCarrier))
    }

    pub(super) async fn write_context(&self, session: &Session, settings: &Settings) -> Result<()> {
        let Service::Packet(packet) = &settings.service else {
            return Ok(());
        };
        let command = packet.definition(session.context, &session.pdp_type, &session.apn);
        self.require(&command, ErrorKind::EtelWrongModemType).await
    }

    /// Uses the first command that the modem takes, of the vendor's and the standard's.
    pub(super) async fn write_login(&self, session: &Session) -> Result<()> {
        let quirks = self.quirks();
        let values = values(session);
        if session.context == quirks.attach_context {
            for template in &quirks.attach_login {
                self.exchange(&template.fill(&values)).await?;
            }
        }
        let standard = match session.login.protocol {
            Some(_) => STANDARD_LOGIN.parse::<Template>()?.fill(&values),
            None => Command::new(format!("+CGAUTH={},0", session.context)),
        };
        let mut commands: Vec<_> = quirks.login.iter().map(|it| it.fill(&values)).collect();
        // A vendor's own form of +CGAUTH may take its strings in another order.
        if !commands
            .iter()
            .any(|it| it.to_string().starts_with("AT+CGAUTH"))
        {
            commands.push(standard);
        }
        for command in &commands {
            if self.exchange(command).await?.refusal().is_none() {
                return Ok(());
            }
        }
        // With PPP the modem takes the login from pppd, so it does no harm if it has no command.
        if session.login.protocol.is_some() && self.device().is_some() {
            log::warn!(
                "the modem refused {}: if it needs the login, give its Login in modems.ini",
                commands[0]
            );
        }
        Ok(())
    }
}
