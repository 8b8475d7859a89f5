//! What the policy asks of the protocol that controls a modem.

use std::convert::Infallible;
use std::time::Duration;

use comms_protocol::{Error, Result};

use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::{AuthProtocol, Settings};
use crate::bearers::modem::status::{Radio, Registration, Sim, Subscriber};

/// A link ends only by an error, or by being abandoned.
pub type Ended = Result<Infallible>;

/// One modem, behind one protocol. No method decides to retry or to give up.
///
/// Any method fails with `TimedOut` if the modem falls silent, and with `Disconnected` if it goes.
/// Any may be abandoned half-way, after which [`end_call`](Self::end_call) and
/// [`close`](Self::close) must still leave the modem idle.
pub trait Control {
    /// Finds the modem, takes its ports and records it in the world's state.
    async fn open(&self) -> Result<()>;
    /// Brings it from any state to one in which it takes requests, and learns what it is.
    async fn initialise(&self) -> Result<()>;
    /// Reboots a modem that takes requests but does not finish them.
    async fn restart(&self) -> Result<()>;
    /// Gives the ports back.
    async fn close(&self);
    /// Waits for at most `period`, or until the modem has news. Clients are served meanwhile.
    async fn await_news(&self, period: Duration) -> Result<()>;

    /// Switches the radio on, if it is known to be off.
    async fn power_radio(&self) -> Result<()>;
    /// Whether it has a SIM slot at all, as a modem on a fixed line has not.
    async fn is_cellular(&self) -> Result<bool>;
    async fn sim(&self) -> Result<Sim>;
    /// Something that tells this card from others, and can be read while it is locked.
    async fn card_serial(&self) -> Result<Option<String>>;
    async fn pin_tries_left(&self) -> Result<Option<u32>>;
    async fn send_pin(&self, pin: &str) -> Result<PinVerdict>;
    async fn subscriber(&self) -> Result<Subscriber>;

    /// Comes before the first [`registration`](Self::registration).
    async fn select_network(&self, domain: Domain, choice: NetworkChoice<'_>) -> Result<()>;
    async fn registration(&self) -> Result<Registration>;
    async fn radio(&self) -> Result<Radio>;
    /// `None` if the modem does not say.
    async fn is_attached(&self) -> Result<Option<bool>>;
    /// Gives the cause if the modem or the network refuses.
    async fn attach(&self, patience: Duration) -> Result<Option<String>>;
    async fn detach(&self, patience: Duration) -> Result<()>;

    /// The contexts that are defined.
    async fn contexts(&self) -> Result<Vec<Context>>;
    /// The context that an LTE attach activates.
    fn attach_context(&self) -> u32;
    /// False if the data path can use only the first context.
    fn can_choose_context(&self, settings: &Settings) -> bool;
    /// False if the modem refuses.
    async fn deactivate(&self, context: u32) -> Result<bool>;
    async fn define_context(&self, session: &Session, settings: &Settings) -> Result<()>;
    async fn set_login(&self, session: &Session) -> Result<()>;

    /// Sends the rest of the settings, such as the quality of service and the user's own commands.
    async fn prepare_call(&self, call: &Call<'_>) -> Result<()>;
    /// Makes or answers the call, and goes on until the host can configure its interface.
    async fn start_call(&self, call: &Call<'_>) -> Result<(), CallFailure>;
    /// Configures the interface, and fails when the data path does.
    async fn carry_data(&self, call: &Call<'_>) -> Ended;
    /// Undoes [`start_call`](Self::start_call), however far it came.
    async fn end_call(&self);
    /// Whether there is anything for [`end_call`](Self::end_call) to undo.
    fn is_in_call(&self) -> bool;

    /// Asks for notices while data flows. False if nothing can be asked of the modem meanwhile.
    async fn begin_watching(&self) -> Result<bool>;
    /// Why the session has ended, if the modem says that it has.
    async fn session_end(&self) -> Result<Option<String>>;
    /// Whether the data path notices by itself that the modem has died.
    fn has_keepalive(&self) -> bool;
    /// Takes the place of watching, for as long as the call lasts.
    async fn stand_by(&self) -> Infallible;
}

/// The part of the network that a call needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Domain {
    Circuit,
    Packet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetworkChoice<'a> {
    /// Whichever network the modem is set to use, as long as it uses one.
    AsItIs,
    Automatic,
    /// Only the one with this MCC and MNC.
    Only(&'a str),
}

pub enum PinVerdict {
    Accepted,
    Refused(String),
    /// The SIM never looked at the PIN.
    NotTaken,
    /// The modem named a fault that is not a wrong PIN, and that we do not know.
    Fault(String),
    /// The modem failed the request, and gave no cause.
    Unexplained,
}

/// A context as the modem has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Context {
    pub id: u32,
    pub pdp_type: String,
    pub apn: String,
    pub active: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Login {
    pub credentials: Credentials,
    /// `None` if there are no credentials, or if the peer may choose.
    pub protocol: Option<AuthProtocol>,
}

/// A context as we want it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub context: u32,
    pub pdp_type: String,
    pub apn: String,
    pub login: Login,
}

pub struct Call<'a> {
    pub settings: &'a Settings,
    /// `None` for a dial-up call.
    pub session: Option<&'a Session>,
    pub login: &'a Login,
}

pub struct CallFailure {
    pub error: Error,
    /// The network turned the call down, so the same login by another protocol may work.
    pub refused: bool,
}

impl From<Error> for CallFailure {
    fn from(error: Error) -> Self {
        Self {
            error,
            refused: false,
        }
    }
}
