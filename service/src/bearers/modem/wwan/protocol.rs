//! What MBIM and QMI each provide. The rest is the same for both.

use std::time::Duration;

use super::port::Port;
use crate::bearers::modem::policy::{Login, NetworkChoice, PinVerdict, Step};
use crate::bearers::modem::status::{Identity, Radio, Registration, Sim, Subscriber};
use crate::bearers::modem::world::Grant;

/// One protocol on a control port. No method decides to retry or to give up.
///
/// A method fails with `TimedOut` if an answer does not come or makes no sense, and with
/// `Disconnected` if the port goes or the modem has forgotten its session. Only one runs at a time,
/// but any may be abandoned half-way.
pub trait Protocol {
    fn port(&self) -> &Port;
    /// Takes a message that has come while no request was waiting.
    fn hear(&self, message: &[u8]);

    /// Begins a session, whatever state the modem is in, and asks for indications. A call that
    /// [`Port::has_call`] tells of is kept if it is still up. It is called again after a failure.
    fn open(&self) -> Step<'_, ()>;
    /// Ends the session, but not a call that [`Port::has_call`] tells of. It waits only briefly.
    fn close(&self) -> Step<'_, ()>;
    /// Tells the module to reboot. Fails, after a short wait, unless the module agrees.
    fn reboot(&self) -> Step<'_, ()>;
    fn identity(&self) -> Step<'_, Identity>;

    /// Switches the radio on, if it is off.
    fn power_radio(&self) -> Step<'_, ()>;
    fn sim(&self) -> Step<'_, Sim>;
    fn pin_tries_left(&self) -> Step<'_, Option<u32>>;
    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict>;
    /// It is asked while the SIM is locked too, for the ICCID.
    fn subscriber(&self) -> Step<'_, Subscriber>;

    /// Changes nothing if the modem is set so already.
    fn select_network<'a>(&'a self, choice: NetworkChoice<'a>) -> Step<'a, ()>;
    fn standing(&self) -> Step<'_, Standing>;
    fn radio(&self) -> Step<'_, Radio>;
    /// `None` if the modem does not say.
    fn is_attached(&self) -> Step<'_, Option<bool>>;
    /// Attaches or detaches. Gives the cause, in words, if the modem or the network refuses.
    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>>;
    /// What an LTE attach asks for. `None` if the modem does not say.
    fn attach_profile(&self) -> Step<'_, Option<Profile>>;
    /// Fails with `NotSupported` if the modem has no such request, or refuses it.
    fn set_attach_profile<'a>(&'a self, profile: &'a Profile) -> Step<'a, ()>;

    /// Makes a call, and readies the network device's driver for it. If both IP versions are asked
    /// for, one is enough. `stored` is the number of the modem's own profile, if the user names one.
    fn connect<'a>(&'a self, profile: &'a Profile, stored: Option<u32>) -> Step<'a, Verdict>;
    /// Ends the call, however far it came and whichever run of the service made it.
    fn disconnect(&self) -> Step<'_, ()>;
    /// Asks the modem. It is called after all news, and at every poll.
    fn call_state(&self) -> Step<'_, CallState>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpVersions {
    V4,
    V6,
    Both,
}

/// What a call or an attach asks the network for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    /// An empty one leaves the choice to the network.
    pub apn: String,
    pub versions: IpVersions,
    /// In a profile that is read back, whatever the modem withholds is empty.
    pub login: Login,
}

/// How the modem stands with the network, for packet data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub registration: Registration,
    /// The mobility management cause of the latest denial, if the modem has given one.
    pub cause: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Connected,
    /// The network gave this session management cause.
    Rejected(u32),
    /// The call failed in another way, as the text says.
    Failed(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallState {
    /// There is a grant for each IP version whose address the modem knows.
    Up(Vec<Grant>),
    /// There is no call, or one of its IP versions has ended. The cause is in words.
    Down(Option<String>),
}
