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
use super::discovery::Hardware;
use super::policy::{
    Call, CallFailure, Context, Control, Domain, NetworkChoice, PinVerdict, Session, Step, Work,
};
use super::settings::{Packet, Service, Settings};
use super::status::{Radio, Registration, Sim, Subscriber};
use super::world::Channel;

impl Control for AtModem<'_> {
    fn suits(&self, _: &Hardware) -> bool {
        true
    }

    fn open(&self) -> Step<'_, ()> {
        Box::pin(self.open_if_wanted())
    }

    fn initialise(&self) -> Step<'_, ()> {
        Box::pin(async move {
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
        })
    }

    fn restart(&self) -> Step<'_, ()> {
        Box::pin(self.reboot())
    }

    fn close(&self) -> Work<'_, ()> {
        Box::pin(async move {
            self.stop_multiplexer().await;
            self.close_ports();
        })
    }

    fn await_news(&self, period: Duration) -> Step<'_, ()> {
        Box::pin(self.serve_until_news(period))
    }

    fn serve_inquiry(&self) -> Step<'_, ()> {
        Box::pin(self.identify_and_serve())
    }

    fn power_radio(&self) -> Step<'_, ()> {
        Box::pin(self.leave_flight_mode())
    }

    fn is_cellular(&self) -> Step<'_, bool> {
        Box::pin(async move { Ok(!self.bearer.direct && self.has_sim_slot().await?) })
    }

    fn sim(&self) -> Step<'_, Sim> {
        Box::pin(self.read_sim_state())
    }

    fn card_serial(&self) -> Step<'_, Option<String>> {
        Box::pin(self.read_iccid_file())
    }

    fn pin_tries_left(&self) -> Step<'_, Option<u32>> {
        Box::pin(self.read_pin_counter())
    }

    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict> {
        Box::pin(self.enter_pin(pin))
    }

    fn subscriber(&self) -> Step<'_, Subscriber> {
        Box::pin(self.read_subscriber())
    }

    fn select_network<'a>(&'a self, domain: Domain, choice: NetworkChoice<'a>) -> Step<'a, ()> {
        Box::pin(async move {
            self.judge_registration_by(domain);
            self.select_operator(choice).await
        })
    }

    fn registration(&self) -> Step<'_, Registration> {
        Box::pin(self.read_registration())
    }

    fn radio(&self) -> Step<'_, Radio> {
        Box::pin(self.read_radio())
    }

    fn is_attached(&self) -> Step<'_, Option<bool>> {
        Box::pin(self.read_attach())
    }

    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>> {
        Box::pin(self.set_attach(attached, patience))
    }

    fn contexts(&self) -> Step<'_, Vec<Context>> {
        Box::pin(self.read_contexts())
    }

    fn attach_context(&self) -> u32 {
        self.quirks().attach_context
    }

    fn pdp_type(&self, packet: &Packet) -> &'static str {
        packet.pdp_type
    }

    fn can_choose_context(&self, settings: &Settings) -> bool {
        match &settings.service {
            Service::Packet(packet) if self.device().is_some() => self.device_takes_context(packet),
            Service::Packet(packet) => packet.dial.is_none(),
            Service::Circuit(_) => false,
        }
    }

    fn deactivate(&self, context: u32) -> Step<'_, bool> {
        Box::pin(self.deactivate_context(context))
    }

    fn define_context<'a>(&'a self, session: &'a Session, settings: &'a Settings) -> Step<'a, ()> {
        Box::pin(self.write_context(session, settings))
    }

    fn set_login<'a>(&'a self, session: &'a Session) -> Step<'a, ()> {
        Box::pin(self.write_login(session))
    }

    fn prepare_call<'a>(&'a self, call: &'a Call<'_>) -> Step<'a, ()> {
        Box::pin(async move {
            match (&call.settings.service, call.session) {
                (Service::Packet(packet), Some(session)) => {
                    self.prepare_packet(packet, session).await
                }
                (Service::Circuit(circuit), _) if !self.bearer.direct => {
                    self.prepare_circuit(circuit).await
                }
                _ => Ok(()),
            }
        })
    }

    fn start_call<'a>(&'a self, call: &'a Call<'_>) -> Work<'a, Result<(), CallFailure>> {
        Box::pin(async move {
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
        })
    }

    fn carry_data<'a>(&'a self, call: &'a Call<'_>) -> Step<'a, Infallible> {
        Box::pin(async move {
            match call.session {
                Some(session) if self.device().is_some() => self.run_device(session).await,
                _ => self.run_ppp().await,
            }
        })
    }

    fn end_call(&self) -> Work<'_, ()> {
        Box::pin(async move {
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
        })
    }

    fn is_in_call(&self) -> bool {
        self.off_hook.get() || self.device_call.borrow().is_some()
    }

    fn begin_watching(&self) -> Step<'_, bool> {
        Box::pin(self.ask_for_notices())
    }

    fn session_end(&self) -> Step<'_, Option<String>> {
        Box::pin(async move {
            if self.notices.borrow().session_end.is_none()
                && self.device_session_has_ended().await?
            {
                return Ok(Some("the network has deactivated the context".to_owned()));
            }
            let notice = self.notices.borrow_mut().session_end.take();
            Ok(notice.map(|line| format!("the network has deactivated the context ({line})")))
        })
    }

    fn has_keepalive(&self) -> bool {
        self.device().is_none()
    }

    fn stand_by(&self) -> Work<'_, Infallible> {
        Box::pin(self.serve_or_refuse_clients())
    }
}
