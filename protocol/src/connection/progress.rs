//! The stages that a connection goes through.

use std::fmt;

use super::travels_as;
use crate::{Error, record};

/// A step on the way up or down, with Symbian's number. Dial-up and packet data share some numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stage(pub u32);

macro_rules! stages {
    ($($name:ident = $value:literal, $words:literal;)*) => {
        impl Stage {
            $(#[doc = $words] pub const $name: Self = Self($value);)*

            /// Every stage with the name of its constant and its words. Where several share a
            /// number, the generic name comes first.
            #[doc(hidden)]
            pub const ALL: &[(Self, &str, &str)] = &[$((Self::$name, stringify!($name), $words),)*];
        }
    };
}

stages! {
    UNINITIALISED = 0, "not started";
    STARTING_SELECTION = 1000, "selecting";
    FINISHED_SELECTION = 2000, "selected";
    CONNECTION_FAILURE = 2001, "failed";
    PSD_STARTING_CONFIGURATION = 2500, "setting up the call";
    CSD_STARTING_DIALLING = 2500, "dialling";
    CSD_FINISHED_DIALLING = 2600, "dialled";
    CSD_SCANNING_SCRIPT = 2650, "reading the login script";
    PSD_FINISHED_CONFIGURATION = 2750, "call set up";
    CSD_SCANNED_SCRIPT = 2750, "login script read";
    CSD_GETTING_LOGIN_INFO = 2800, "asking for the login";
    CSD_GOT_LOGIN_INFO = 2900, "got the login";
    STARTING_CONNECTION = 3000, "connecting";
    CSD_STARTING_CONNECT = 3000, "connecting the call";
    PSD_STARTING_ACTIVATION = 3000, "activating the context";
    CSD_FINISHED_CONNECT = 3100, "call connected";
    CSD_STARTING_LOG_IN = 3200, "logging in";
    CSD_FINISHED_LOG_IN = 3250, "logged in";
    INCOMING_CONNECTION_IN_PROGRESS = 3350, "answering";
    CSD_STARTING_ANSWER = 3350, "answering a call";
    PSD_ANSWERING_INCOMING = 3350, "answering a context request";
    CSD_ANSWERED = 3400, "answered";
    CONNECTION_OPEN = 3500, "bearer open";
    PSD_FINISHED_ACTIVATION = 3500, "context active";
    DATA_TRANSFER_TEMPORARILY_BLOCKED = 4000, "suspended";
    CONNECTION_STARTING_CLOSE = 4250, "closing the bearer";
    CSD_STARTING_HANG_UP = 4250, "hanging up";
    PSD_STARTING_DEACTIVATION = 4250, "deactivating the context";
    CONNECTION_CLOSED = 4500, "bearer closed";
    CSD_FINISHED_HANG_UP = 4500, "hung up";
    PSD_FINISHED_DEACTIVATION = 4500, "context deactivated";
    PPP_AUTHENTICATION_COMPLETE = 6000, "authenticated";
    PPP_CALLBACK_GRANTED = 6001, "callback granted";
    LINK_LAYER_OPEN = 7000, "up";
    LINK_CHANGED = 7001, "addresses or servers changed";
    LINK_LAYER_CLOSED = 8000, "down";
    CONFIG_DAEMON_STARTING_REGISTRATION = 8300, "asking for an address";
    CONFIG_DAEMON_FINISHED_REGISTRATION = 8400, "got an address";
    CONFIG_DAEMON_STARTING_DEREGISTRATION = 8600, "releasing the address";
    CONFIG_DAEMON_FINISHED_DEREGISTRATION = 8700, "address released";
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::ALL.iter().find(|(stage, ..)| stage == self) {
            Some((.., words)) => f.pad(words),
            None => write!(f, "stage {}", self.0),
        }
    }
}

travels_as!(Stage, u32, |stage| stage.0, |value| Self(value));

record! {
    /// A stage that a connection has reached.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Progress {
        pub stage: Stage,
        /// The access point, or 0 before one has been selected.
        pub iap_id: u32,
        pub iap: String,
        /// Why an attempt failed or the link went down.
        pub error: Option<Error>,
        /// The connection has ended, and stays down until it is started again.
        pub is_final: bool,
    }
}
