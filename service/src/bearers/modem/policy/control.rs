//! What the policy asks of the protocol that controls a modem.

use std::convert::Infallible;
use std::fmt::Display;
use std::pin::Pin;
use std::time::Duration;

use comms_protocol::{Error, Result, error};

use crate::bearers::modem::discovery::Hardware;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::{AuthProtocol, Packet, Settings};
use crate::bearers::modem::status::{Radio, Registration, Sim, Subscriber};

/// A link ends only by an error, or by being abandoned.
pub type Ended = Result<Infallible>;

/// What an `async` method gives. It is boxed so that the policy is compiled once for all protocols.
pub type Work<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;
/// Work that can fail.
pub type Step<'a, T> = Work<'a, Result<T>>;

/// One modem, behind one protocol. No method decides to retry or to give up.
///
/// Any method fails with `TimedOut` if the modem falls silent, and with `Disconnected` if it goes.
/// Any may be abandoned half-way, after which [`end_call`](Self::end_call) and
/// [`close`](Self::close) must still leave the modem idle.
pub trait Control {
    /// Whether this protocol can control such a modem, for these settings.
    fn suits(&self, hardware: &Hardware) -> bool;
    /// Takes the ports of the modem in the world's state. Fails if it has not the IMEI that is
    /// wanted.
    fn open(&self) -> Step<'_, ()>;
    /// Brings it from any state to one in which it takes requests, and learns what it is.
    fn initialise(&self) -> Step<'_, ()>;
    /// Reboots a modem that takes requests but does not finish them.
    fn restart(&self) -> Step<'_, ()>;
    /// Gives the ports back.
    fn close(&self) -> Work<'_, ()>;
    /// Waits for at most `period`, or until the modem has news. Clients are served meanwhile.
    fn await_news(&self, period: Duration) -> Step<'_, ()>;
    /// Does the jobs that clients have given a machine with no link.
    fn serve_inquiry(&self) -> Step<'_, ()>;

    /// Switches the radio on, if it is known to be off.
    fn power_radio(&self) -> Step<'_, ()>;
    /// Whether it has a SIM slot at all, as a modem on a fixed line has not.
    fn is_cellular(&self) -> Step<'_, bool>;
    fn sim(&self) -> Step<'_, Sim>;
    /// Something that tells this card from others, and can be read while it is locked.
    fn card_serial(&self) -> Step<'_, Option<String>>;
    fn pin_tries_left(&self) -> Step<'_, Option<u32>>;
    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict>;
    fn subscriber(&self) -> Step<'_, Subscriber>;

    /// Comes before the first [`registration`](Self::registration).
    fn select_network<'a>(&'a self, domain: Domain, choice: NetworkChoice<'a>) -> Step<'a, ()>;
    fn registration(&self) -> Step<'_, Registration>;
    fn radio(&self) -> Step<'_, Radio>;
    /// `None` if the modem does not say.
    fn is_attached(&self) -> Step<'_, Option<bool>>;
    /// Attaches or detaches. Gives the cause if the modem or the network refuses.
    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>>;

    /// The contexts that are defined.
    fn contexts(&self) -> Step<'_, Vec<Context>>;
    /// The context that an LTE attach activates.
    fn attach_context(&self) -> u32;
    /// The IP versions to ask for.
    fn pdp_type(&self, packet: &Packet) -> &'static str;
    /// False if the data path can use only the first context.
    fn can_choose_context(&self, settings: &Settings) -> bool;
    /// False if the modem refuses.
    fn deactivate(&self, context: u32) -> Step<'_, bool>;
    fn define_context<'a>(&'a self, session: &'a Session, settings: &'a Settings) -> Step<'a, ()>;
    fn set_login<'a>(&'a self, session: &'a Session) -> Step<'a, ()>;

    /// Sends the rest of the settings, such as the quality of service and the user's own commands.
    fn prepare_call<'a>(&'a self, call: &'a Call<'_>) -> Step<'a, ()>;
    /// Makes or answers the call, and goes on until the host can configure its interface.
    fn start_call<'a>(&'a self, call: &'a Call<'_>) -> Work<'a, Result<(), CallFailure>>;
    /// Configures the interface, and fails when the data path does.
    fn carry_data<'a>(&'a self, call: &'a Call<'_>) -> Step<'a, Infallible>;
    /// Undoes [`start_call`](Self::start_call), however far it came.
    fn end_call(&self) -> Work<'_, ()>;
    /// Whether there is anything for [`end_call`](Self::end_call) to undo.
    fn is_in_call(&self) -> bool;

    /// Asks for notices while data flows. False if nothing can be asked of the modem meanwhile.
    fn begin_watching(&self) -> Step<'_, bool>;
    /// Why the session has ended, if the modem says that it has.
    fn session_end(&self) -> Step<'_, Option<String>>;
    /// Whether the data path notices by itself that the modem has died.
    fn has_keepalive(&self) -> bool;
    /// Takes the place of watching, for as long as the call lasts.
    fn stand_by(&self) -> Work<'_, Infallible>;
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

impl Session {
    /// The settings to check when the network turns a call down.
    pub fn advice(&self) -> String {
        let apn = &self.apn;
        match self.login.protocol {
            Some(_) => format!("the APN {apn:?} (--apn), --user and --password"),
            None => format!("the APN {apn:?} (--apn), and whether it needs --user and --password"),
        }
    }

    pub fn refusal(&self, cause: &dyn Display) -> CallFailure {
        CallFailure::refused(error!(
            CouldNotConnect,
            "the context could not be activated: {cause}; check {}",
            self.advice()
        ))
    }

    pub fn login_refusal(&self) -> CallFailure {
        CallFailure::refused(error!(
            IfAuthenticationFailure,
            "authentication failed: the network refused the login: check --user, --password, \
             --auth and the APN {:?} (--apn)",
            self.apn
        ))
    }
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

impl CallFailure {
    pub fn refused(error: Error) -> Self {
        Self {
            error,
            refused: true,
        }
    }
}

impl From<Error> for CallFailure {
    fn from(error: Error) -> Self {
        Self {
            error,
            refused: false,
        }
    }
}
