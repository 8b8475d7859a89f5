//! Who wants a port, and on what terms. A claim is looked up off the loop and then becomes a
//! holder.

use std::rc::Rc;

use comms_protocol::serial::{Access, Config, Role};
use comms_protocol::{Credentials, Error};

use super::front::OfferOptions;
use super::name::Name;
use crate::session::Account;
use crate::session::{Call, Client};

/// Names the loan of a port to a part of the service, such as a modem bearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PortLoan(pub(super) u64);

/// A wish to hold a port.
pub(super) struct Claim {
    pub name: Name,
    pub claimant: Claimant,
    /// None to open when available.
    pub access: Option<Access>,
    pub role: Role,
}

/// Who holds a port or wants to.
pub(super) enum Claimant {
    /// `opening` is the call that waits for the handle.
    Client {
        client: Rc<Client>,
        account: Account,
        opening: Option<Call>,
    },
    /// `config` is what to apply before lending, until that has been done.
    Service {
        loan: PortLoan,
        label: String,
        config: Option<Config>,
    },
    /// The idle holder by which a front end keeps its port.
    Offer {
        front: Rc<FrontEnd>,
        stage: OfferStage,
    },
    /// A served client or a terminal's program, which shares its front end's claim.
    Peer(Rc<FrontEnd>),
}

pub(super) type OfferId = u32;

/// What an offer's holders know of it.
pub(super) struct FrontEnd {
    pub id: OfferId,
    /// The title of its section, or the client that made it.
    pub label: String,
    /// A declared offer has neither owner nor account.
    pub owner: Option<Rc<Client>>,
    pub account: Option<Account>,
    pub options: Rc<OfferOptions>,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum OfferStage {
    /// The port has yet to be given the offer's line settings.
    New,
    Configuring,
    /// The driver did not take them.
    Refused(Error),
    Granted,
}

/// What becomes of an offer's claim, and what happens on its port afterwards.
#[derive(Clone)]
pub(super) enum OfferNews {
    Granted,
    /// The device is not there yet.
    Absent(Error),
    /// The claim has failed, or the port has been taken away.
    Refused(Error),
    /// The device has come back after an unplug.
    Back,
    /// A peer has left, or the line settings have changed.
    Changed,
    Notice(String),
}

impl Claimant {
    pub fn opening(&self) -> Option<Call> {
        match self {
            Self::Client { opening, .. } => *opening,
            _ => None,
        }
    }

    /// The client whose rights and limits apply. The service itself has none.
    pub fn client(&self) -> Option<&Rc<Client>> {
        match self {
            Self::Client { client, .. } => Some(client),
            Self::Offer { front, .. } | Self::Peer(front) => front.owner.as_ref(),
            Self::Service { .. } => None,
        }
    }

    pub fn account(&self) -> Option<&Account> {
        match self {
            Self::Client { account, .. } => Some(account),
            Self::Offer { front, .. } | Self::Peer(front) => front.account.as_ref(),
            Self::Service { .. } => None,
        }
    }

    pub fn is_offer(&self, id: OfferId) -> bool {
        matches!(self, Self::Offer { front, .. } if front.id == id)
    }

    pub fn is_peer_of(&self, id: OfferId) -> bool {
        matches!(self, Self::Peer(front) if front.id == id)
    }

    pub fn credentials(&self) -> Option<&Credentials> {
        self.client().map(|client| &client.credentials)
    }

    /// The user whose limit it counts against.
    pub fn limited_user(&self) -> Option<u32> {
        let client = self.client()?;
        (!client.privileged).then_some(client.credentials.uid)
    }

    /// Whether it has yet to hear how its claim went.
    pub fn is_new(&self) -> bool {
        match self {
            Self::Client { opening, .. } => opening.is_some(),
            Self::Service { config, .. } => config.is_some(),
            Self::Offer { stage, .. } => *stage != OfferStage::Granted,
            Self::Peer(_) => false,
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Client { client, .. } => client.to_string(),
            Self::Service { label, .. } => label.clone(),
            Self::Offer { front, .. } | Self::Peer(front) => front.label.clone(),
        }
    }
}
