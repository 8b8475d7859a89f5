//! Controls a modem with AT commands, for the policy.
//!
//! [`AtModem`] implements [`Control`]. The files of this folder each add the methods for one
//! subject, and this one only lists which of them does what.

mod circuit;
mod clients;
mod contexts;
mod device;
mod exchange;
mod identity;
mod login;
mod modem;
mod multiplexing;
mod network;
mod packet;
mod ports;
mod ppp;
mod recovery;
mod sim;

use std::convert::Infallible;
use std::time::Duration;

use comms_protocol::Result;

pub use self::modem::AtModem;
use super::policy::{
    Call, CallFailure, Context, Control, Domain, Ended, NetworkChoice, PinVerdict, Session,
};
use super::settings::{Service, Settings};
use super::status::{Radio, Registration, Sim, Subscriber};
use super::world::Channel;

impl Control for AtModem<'_> {
    async fn open(&self) -> Result<()> {
        self.find_and_open().await
    }

    async fn initialise(&self) -> Result<()> {
        if self.bearer.direct {
            return Ok(());
        }
        self.wake().await?;
        self.send_init_strings().await?;
        self.identify().await?;
        if self.bearer.multiplex {
            self.start_multiplexer().await?;
        }
        Ok(())
    }

    async fn restart(&self) -> Result<()> {
        self.reboot().await
    }

    async fn close(&self) {
        self.stop_multiplexer().await;
        self.close_ports();
    }

    async fn await_news(&self, period: Duration) -> Result<()> {
        self.serve_until_news(period).await
    }

    async fn power_radio(&self) -> Result<()> {
        self.leave_flight_mode().await
    }

    async fn is_cellular(&self) -> Result<bool> {
        Ok(!self.bearer.direct && self.has_sim_slot().await?)
    }

    async fn sim(&self) -> Result<Sim> {
        self.read_sim_state().await
    }

    async fn card_serial(&self) -> Result<Option<String>> {
        self.read_iccid_file().await
    }

    async fn pin_tries_left(&self) -> Result<Option<u32>> {
        self.read_pin_counter().await
    }

    async fn send_pin(&self, pin: &str) -> Result<PinVerdict> {
        self.enter_pin(pin).await
    }

    async fn subscriber(&self) -> Result<Subscriber> {
        self.read_subscriber().await
    }

    async fn select_network(&self, domain: Domain, choice: NetworkChoice<'_>) -> Result<()> {
        self.judge_registration_by(domain);
        self.select_operator(choice).await
    }

    async fn registration(&self) -> Result<Registration> {
        self.read_registration().await
    }

    async fn radio(&self) -> Result<Radio> {
        self.read_radio().await
    }

    async fn is_attached(&self) -> Result<Option<bool>> {
        self.read_attach().await
    }

    async fn attach(&self, patience: Duration) -> Result<Option<String>> {
        self.set_attach(true, patience).await
    }

    async fn detach(&self, patience: Duration) -> Result<()> {
        self.set_attach(false, patience).await?;
        Ok(())
    }

    async fn contexts(&self) -> Result<Vec<Context>> {
        self.read_contexts().await
    }

    fn attach_context(&self) -> u32 {
        self.quirks().attach_context
    }

    fn can_choose_context(&self, settings: &Settings) -> bool {
        match &settings.service {
            Service::Packet(packet) if self.device().is_some() => self.device_takes_context(packet),
            Service::Packet(packet) => packet.dial.is_none(),
            Service::Circuit(_) => false,
        }
    }

    async fn deactivate(&self, context: u32) -> Result<bool> {
        self.deactivate_context(context).await
    }

    async fn define_context(&self, session: &Session, settings: &Settings) -> Result<()> {
        self.write_context(session, settings).await
    }

    async fn set_login(&self, session: &Session) -> Result<()> {
        self.write_login(session).await
    }

    async fn prepare_call(&self, call: &Call<'_>) -> Result<()> {
        match (&call.settings.service, call.session) {
            (Service::Packet(packet), Some(session)) => self.prepare_packet(packet, session).await,
            (Service::Circuit(circuit), _) if !self.bearer.direct => {
                self.prepare_circuit(circuit).await
            }
            _ => Ok(()),
        }
    }

    async fn start_call(&self, call: &Call<'_>) -> Result<(), CallFailure> {
        match &call.settings.service {
            Service::Circuit(circuit) => Ok(self.start_circuit_call(call, circuit).await?),
            Service::Packet(packet) => {
                let session = call.session.expect("a packet call has a session");
                match self.device() {
                    Some(_) => self.start_device(packet, session).await,
                    None => self.start_packet_call(call, packet, session).await,
                }
            }
        }
    }

    async fn carry_data(&self, call: &Call<'_>) -> Ended {
        match call.session {
            Some(session) if self.device().is_some() => self.run_device(session).await,
            _ => self.run_ppp().await,
        }
    }

    async fn end_call(&self) {
        self.unconfigure();
        self.end_ppp().await;
        self.command_channel.set(Channel::Data);
        if self.off_hook.take()
            && !self.bearer.direct
            && let Err(error) = self.hang_up().await
        {
            log::warn!("could not hang up: {error}");
        }
        if let Err(error) = self.stop_device().await {
            log::warn!("could not stop the modem's network device: {error}");
        }
    }

    fn is_in_call(&self) -> bool {
        self.off_hook.get() || self.device_call.borrow().is_some()
    }

    async fn begin_watching(&self) -> Result<bool> {
        self.ask_for_notices().await
    }

    async fn session_end(&self) -> Result<Option<String>> {
        if self.notices.borrow().session_end.is_none() && self.device_session_has_ended().await? {
            return Ok(Some("the network has deactivated the context".to_owned()));
        }
        let notice = self.notices.borrow_mut().session_end.take();
        Ok(notice.map(|line| format!("the network has deactivated the context ({line})")))
    }

    fn has_keepalive(&self) -> bool {
        self.device().is_none()
    }

    async fn stand_by(&self) -> Infallible {
        self.serve_or_refuse_clients().await
    }
}
