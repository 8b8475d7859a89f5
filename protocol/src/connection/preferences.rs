//! What a client asks for when it starts, attaches to or stops a connection.

use std::fmt;
use std::ops::BitOr;

use super::travels_as;
use crate::{choice, record};

choice! {
    /// Who makes the call.
    #[derive(Default)]
    pub enum Direction {
        #[default]
        Outgoing = 1,
        Incoming = 2,
    }

    /// Whether the user is asked before an access point is used.
    #[non_exhaustive]
    pub enum Dialog {
        /// The agent offers a choice of access points.
        Prompt = 1,
        /// The agent asks before a link is started.
        Warn = 2,
        DoNotPrompt = 3,
    }

    /// What a client means to do with a link that it attaches to.
    #[non_exhaustive]
    pub enum AttachType {
        /// Use it. The client counts for the idle timers.
        Normal = 0,
        /// Watch it, without keeping it up.
        Monitor = 1,
    }

    /// How the other users of a link learn that it was stopped.
    #[non_exhaustive]
    pub enum StopType {
        /// Their sockets and look-ups fail with `Cancel`.
        Normal = 0,
        /// Their sockets and look-ups fail with `ConnectionTerminated`, and they should end
        /// quietly.
        Authoritative = 1,
    }
}

/// Kinds of bearer, with Symbian's bit values. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct BearerSet(u32);

impl BearerSet {
    /// Dial-up.
    pub const CSD: Self = Self(0x1);
    /// Cellular packet data.
    pub const PSD: Self = Self(0xa);
    /// Ethernet, and whatever else has a network interface of its own.
    pub const LAN: Self = Self(0x4);
    pub const ANY: Self = Self(u32::MAX);

    /// Symbian's bits for Bluetooth networks and for Wi-Fi.
    const PAN_AND_WLAN: u32 = 0x60;

    /// The set with these bits. Symbian's PAN and WLAN bits stand for [`LAN`](Self::LAN).
    pub const fn from_bits(bits: u32) -> Self {
        if bits & Self::PAN_AND_WLAN == 0 {
            Self(bits)
        } else {
            Self(bits | Self::LAN.0)
        }
    }

    pub const fn bits(self) -> u32 {
        self.0
    }

    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for BearerSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for BearerSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = [
            (Self::LAN, "lan"),
            (Self::PSD, "cellular"),
            (Self::CSD, "dial-up"),
        ];
        let names: Vec<_> = known
            .iter()
            .filter(|(set, _)| self.intersects(*set))
            .map(|(_, name)| *name)
            .collect();
        if names.is_empty() {
            f.pad("other")
        } else {
            f.pad(&names.join(","))
        }
    }
}

travels_as!(BearerSet, u32, |set| set.0, |bits| Self::from_bits(bits));

/// A record, by id or by name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Selector {
    Id(u32),
    /// Matches exactly, then in any letter case, then as an id in decimal.
    Name(String),
}

impl From<u32> for Selector {
    fn from(id: u32) -> Self {
        Self::Id(id)
    }
}

impl From<&str> for Selector {
    fn from(name: &str) -> Self {
        Self::Name(name.to_owned())
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => write!(f, "with id {id}"),
            Self::Name(name) => write!(f, "named {name:?}"),
        }
    }
}

mod form {
    crate::record! {
        pub struct Selector {
            pub id: u32,
            /// Takes the place of the id, if present.
            pub name: Option<String>,
        }
    }
}

travels_as!(
    Selector,
    form::Selector,
    |selector| match selector {
        Self::Id(id) => form::Selector {
            id: *id,
            name: None
        },
        Self::Name(name) => form::Selector {
            id: 0,
            name: Some(name.clone())
        },
    },
    |form| form.name.map_or(Self::Id(form.id), Self::Name)
);

record! {
    /// Overrides of the database's connection preferences. The default overrides nothing.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Preferences {
        /// Use this access point and no other.
        pub iap: Option<Selector>,
        /// Use the access points of this AccessPoint record's selection policy.
        pub group: Option<Selector>,
        /// Use only access points of this Network record.
        pub network: Option<u32>,
        pub direction: Option<Direction>,
        pub bearers: Option<BearerSet>,
        pub dialog: Option<Dialog>,
    }
}

impl Preferences {
    pub fn new() -> Self {
        Self::default()
    }

    /// Names an access point, by name or id. The connection then never moves to another.
    #[must_use]
    pub fn iap(self, iap: impl Into<Selector>) -> Self {
        Self {
            iap: Some(iap.into()),
            ..self
        }
    }

    /// Names an AccessPoint record. The connection moves among the access points of its policy.
    #[must_use]
    pub fn group(self, group: impl Into<Selector>) -> Self {
        Self {
            group: Some(group.into()),
            ..self
        }
    }

    #[must_use]
    pub fn network(self, id: u32) -> Self {
        Self {
            network: Some(id),
            ..self
        }
    }

    #[must_use]
    pub fn direction(self, direction: Direction) -> Self {
        Self {
            direction: Some(direction),
            ..self
        }
    }

    #[must_use]
    pub fn bearers(self, bearers: BearerSet) -> Self {
        Self {
            bearers: Some(bearers),
            ..self
        }
    }

    #[must_use]
    pub fn dialog(self, dialog: Dialog) -> Self {
        Self {
            dialog: Some(dialog),
            ..self
        }
    }
}
