//! Controls a modem over MBIM or QMI, for the policy.
//!
//! The two protocols differ in their messages, and hardly in what those do. So each implements the
//! small [`Protocol`] on a [`Port`], and [`WwanModem`] makes a [`Control`] of either. This file only
//! lists which method does what.

mod addressing;
mod call;
mod modem;
mod port;
mod profiles;
mod protocol;

use std::convert::Infallible;
use std::time::Duration;

use comms_protocol::Result;

pub use self::modem::WwanModem;
pub use self::port::{Frame, Port, malformed, unanswered};
use self::profiles::ATTACH_CONTEXT;
pub use self::protocol::{CallState, IpVersions, Profile, Protocol, Standing, Verdict};
use super::discovery::Hardware;
use super::policy::{
    Call, CallFailure, Context, Control, Domain, NetworkChoice, PinVerdict, Session, Step, Work,
};
use super::settings::{Packet, Settings};
use super::status::{Radio, Registration, Sim, Subscriber};

impl Control for WwanModem<'_> {
    fn suits(&self, hardware: &Hardware) -> bool {
        hardware.mode == self.mode && self.bearer.uses_wwan_port(hardware)
    }

    fn open(&self) -> Step<'_, ()> {
        Box::pin(self.open_if_wanted())
    }

    fn initialise(&self) -> Step<'_, ()> {
        Box::pin(self.wake())
    }

    fn restart(&self) -> Step<'_, ()> {
        Box::pin(self.reboot())
    }

    fn close(&self) -> Work<'_, ()> {
        Box::pin(self.end_session())
    }

    fn await_news(&self, period: Duration) -> Step<'_, ()> {
        Box::pin(self.listen(period))
    }

    fn serve_inquiry(&self) -> Step<'_, ()> {
        Box::pin(self.describe_for_clients())
    }

    fn power_radio(&self) -> Step<'_, ()> {
        self.protocol.power_radio()
    }

    fn is_cellular(&self) -> Step<'_, bool> {
        at_once(true)
    }

    fn sim(&self) -> Step<'_, Sim> {
        self.protocol.sim()
    }

    fn card_serial(&self) -> Step<'_, Option<String>> {
        Box::pin(async {
            let iccid = self.protocol.subscriber().await?.iccid;
            Ok(Some(iccid).filter(|it| !it.is_empty()))
        })
    }

    fn pin_tries_left(&self) -> Step<'_, Option<u32>> {
        self.protocol.pin_tries_left()
    }

    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict> {
        self.protocol.send_pin(pin)
    }

    fn subscriber(&self) -> Step<'_, Subscriber> {
        self.protocol.subscriber()
    }

    fn select_network<'a>(&'a self, _: Domain, choice: NetworkChoice<'a>) -> Step<'a, ()> {
        self.protocol.select_network(choice)
    }

    fn registration(&self) -> Step<'_, Registration> {
        Box::pin(self.read_registration())
    }

    fn radio(&self) -> Step<'_, Radio> {
        self.protocol.radio()
    }

    fn is_attached(&self) -> Step<'_, Option<bool>> {
        self.protocol.is_attached()
    }

    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>> {
        self.detached.set(!attached);
        self.protocol.set_attached(attached, patience)
    }

    fn contexts(&self) -> Step<'_, Vec<Context>> {
        Box::pin(self.read_attach_context())
    }

    fn attach_context(&self) -> u32 {
        ATTACH_CONTEXT
    }

    fn pdp_type(&self, packet: &Packet) -> &'static str {
        packet.wwan_pdp_type
    }

    fn can_choose_context(&self, _: &Settings) -> bool {
        false
    }

    fn deactivate(&self, _: u32) -> Step<'_, bool> {
        at_once(true)
    }

    fn define_context<'a>(&'a self, _: &'a Session, _: &'a Settings) -> Step<'a, ()> {
        // The profile is written as a whole, when its login follows.
        at_once(())
    }

    fn set_login<'a>(&'a self, session: &'a Session) -> Step<'a, ()> {
        Box::pin(self.write_attach_profile(session))
    }

    fn prepare_call<'a>(&'a self, _: &'a Call<'_>) -> Step<'a, ()> {
        at_once(())
    }

    fn start_call<'a>(&'a self, call: &'a Call<'_>) -> Work<'a, Result<(), CallFailure>> {
        Box::pin(self.connect_or_adopt(call))
    }

    fn carry_data<'a>(&'a self, call: &'a Call<'_>) -> Step<'a, Infallible> {
        Box::pin(self.run_device(call.settings))
    }

    fn end_call(&self) -> Work<'_, ()> {
        Box::pin(self.hang_up())
    }

    fn is_in_call(&self) -> bool {
        self.in_call.get()
    }

    fn begin_watching(&self) -> Step<'_, bool> {
        at_once(true)
    }

    fn session_end(&self) -> Step<'_, Option<String>> {
        Box::pin(self.follow_call())
    }

    fn has_keepalive(&self) -> bool {
        false
    }

    fn stand_by(&self) -> Work<'_, Infallible> {
        Box::pin(std::future::pending())
    }
}

fn at_once<'a, T: 'a>(value: T) -> Step<'a, T> {
    Box::pin(std::future::ready(Ok(value)))
}
