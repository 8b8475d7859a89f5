//! What a machine is told, and what it asks to have done.

use std::sync::Arc;

use comms_protocol::capture::Heading;
use comms_protocol::connection::{Answer, Question, Stage};
use comms_protocol::{Error, Result};

use super::wwan::{WwanAction, WwanEvent};
use crate::bearers::modem::at::{Assignment, Command};
use crate::bearers::modem::discovery::Hardware;
use crate::bearers::modem::pins::{PinAttempt, PinChange};
use crate::bearers::modem::ppp::{Exit, PppRequest, Report};
use crate::bearers::modem::providers::ProviderApn;
use crate::bearers::modem::vendors::Table;
use crate::devices::net;

/// One of the modem's AT ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    /// It takes commands, and then carries the call.
    Data = 0,
    /// It takes commands while the other carries PPP.
    Control = 1,
}

impl Channel {
    pub const BOTH: [Self; 2] = [Self::Data, Self::Control];
}

pub enum Event<'a> {
    /// The deadline has come.
    Time,
    /// The link is no longer wanted.
    Stop,
    Located(Located),
    Opened(Channel, Result<()>),
    Received(Channel, &'a [u8]),
    PortLost(Channel, Error),
    Wwan(WwanEvent<'a>),
    DtrSet,
    /// The state of DCD; `None` if the port has no such line.
    Carrier(Option<bool>),
    /// `None` if there is nobody to ask.
    Answered(Option<Answer>),
    PinRecorded(Result<()>),
    ApnFound(Option<ProviderApn>),
    /// pppd has frames for the modem.
    PppSent(&'a [u8]),
    PppLogged(&'a str),
    /// pppd has ended, or could not be started.
    PppEnded(Result<Exit>),
    /// The interface has an address.
    InterfaceUp,
    /// The interface could not be configured, or was lost.
    InterfaceFailed(Error),
    /// A client wants something of the modem. Answered by [`Action::Finished`].
    Requested(JobId, Job),
    /// It no longer does.
    Withdrawn(JobId),
}

pub enum Action {
    /// Look for the modem that the settings name. Answered by [`Event::Located`].
    Locate,
    /// Answered by [`Event::Opened`].
    Open(Channel, String),
    Close(Channel),
    Send(Channel, Vec<u8>),
    /// A line of the dialogue, free of secrets, for whoever captures the port.
    Trace(Channel, Heading, String),
    Wwan(WwanAction),
    /// Answered by [`Event::DtrSet`].
    SetDtr(bool),
    /// Answered by [`Event::Carrier`].
    ReadCarrier,
    /// Answered by [`Event::Answered`].
    Ask(Question),
    /// Answered by [`Event::PinRecorded`].
    RecordPin(PinAttempt, PinChange),
    /// Look up the APN for this IMSI. Answered by [`Event::ApnFound`].
    FindApn(String),
    /// Answered, in the end, by [`Event::PppEnded`].
    StartPpp(PppRequest),
    /// Bytes from the modem for pppd.
    FeedPpp(Vec<u8>),
    EndPpp(PppEnding),
    /// Route through the interface that pppd has brought up. Repeated when its addresses or servers
    /// change.
    ConfigurePpp(Report),
    /// Run the modem's own network device, with these addresses or else by DHCP.
    ConfigureDevice(String, Option<Assignment>),
    /// Run it with just these settings. Repeated, with no break in traffic, when they change.
    Configure(net::Settings),
    Unconfigure,
    Progress(Stage),
    /// The link may take minutes, for this reason.
    Delayed(Error),
    /// A job is done. A command gives the lines of its answer, with its result code last.
    Finished(JobId, Result<CommandAnswer>),
    Failed(Error),
    /// The last action.
    Down,
}

/// Ways to end pppd, from gentle to rough.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PppEnding {
    /// It takes leave of its peer.
    Terminate,
    /// It sees its line hang up.
    HangUp,
    Kill,
}

/// The outcome of a search for the modem.
#[derive(Clone)]
pub struct Located {
    pub candidates: Vec<Hardware>,
    pub table: Arc<Table>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct JobId(pub u64);

impl JobId {
    /// For a job that a machine gives itself. Clients' jobs are counted from 1.
    pub const OWN: Self = Self(0);
}

/// What a client wants of a modem.
#[derive(Clone, Debug)]
pub enum Job {
    /// Bring the status up to date.
    Describe,
    Command {
        command: Command,
        /// What to type if the modem prompts for it, as it does for the body of an SMS.
        text: Option<String>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CommandAnswer {
    pub lines: Vec<String>,
    /// The final result code, as the modem spelt it.
    pub result: String,
    pub accepted: bool,
}
