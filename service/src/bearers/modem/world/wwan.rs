//! The port that speaks MBIM or QMI, as a machine sees it.

use std::collections::VecDeque;
use std::net::IpAddr;

use comms_protocol::capture::Heading;
use comms_protocol::{Error, Result};

/// The most reads that are kept unread. The oldest goes first. Only a flood reaches it.
const MOST_READS: usize = 256;

pub enum WwanEvent<'a> {
    Opened(Result<WwanFacts>),
    /// What one read gave.
    Received(&'a [u8]),
    Lost(Error),
    RawIpSet(Result<()>),
}

pub enum WwanAction {
    /// Answered by [`WwanEvent::Opened`].
    Open(String),
    Close,
    /// One message or fragment, for one write.
    Send(Vec<u8>),
    /// A message in words, free of secrets, for whoever captures the port.
    Trace(Heading, String),
    KeepNote(Note),
    /// Answered by [`WwanEvent::RawIpSet`].
    SetRawIp(bool),
}

/// What is learnt by opening the port.
#[derive(Clone, Debug, Default)]
pub struct WwanFacts {
    /// The most bytes that one write may have.
    pub message_limit: usize,
    /// A read may end in the middle of a message, as on a pseudo-terminal.
    pub is_stream: bool,
    pub note: Note,
}

/// What the next run of the service must know to take a modem over. It lasts until the modem is
/// unplugged. Each part is one line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Note {
    /// What our call was made with. It is empty if there is none.
    pub call: String,
    /// The protocol's own, such as QMI's client ids.
    pub protocol: String,
}

/// What the network has given a call, for one IP version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub address: IpAddr,
    pub prefix: u8,
    pub gateway: Option<IpAddr>,
    pub dns_servers: Vec<IpAddr>,
    pub mtu: Option<u32>,
}

#[derive(Default)]
pub struct Wwan {
    pub opened: Option<Result<()>>,
    pub facts: WwanFacts,
    pub reads: VecDeque<Vec<u8>>,
    pub lost: Option<Error>,
    pub raw_ip_set: Option<Result<()>>,
}

impl Wwan {
    pub(super) fn record(&mut self, event: WwanEvent) {
        match event {
            WwanEvent::Opened(facts) => self.opened = Some(facts.map(|it| self.facts = it)),
            WwanEvent::Received(bytes) => {
                if self.reads.len() == MOST_READS {
                    self.reads.pop_front();
                }
                self.reads.push_back(bytes.into());
            }
            WwanEvent::Lost(error) => self.lost = Some(error),
            WwanEvent::RawIpSet(result) => self.raw_ip_set = Some(result),
        }
    }
}
