//! Who wants a port, and on what terms. A claim is looked up off the loop and then becomes a
//! holder.

use std::rc::Rc;

use comms_protocol::Credentials;
use comms_protocol::serial::{Access, Config, Role};

use super::name::Name;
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
        opening: Option<Call>,
    },
    /// `config` is what to apply before lending, until that has been done.
    Service {
        loan: PortLoan,
        label: String,
        config: Option<Config>,
    },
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
            Self::Service { .. } => None,
        }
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
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Client { client, .. } => client.to_string(),
            Self::Service { label, .. } => label.clone(),
        }
    }
}
