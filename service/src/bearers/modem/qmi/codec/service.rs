//! Whom a message is for: one of the modem's services, and one of that service's clients.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service(pub u8);

impl Service {
    /// Control, which hands out the other services' client ids.
    pub const CTL: Self = Self(0x00);
    /// Wireless data: calls and profiles.
    pub const WDS: Self = Self(0x01);
    /// Device management.
    pub const DMS: Self = Self(0x02);
    /// Network access.
    pub const NAS: Self = Self(0x03);
    /// The SIM.
    pub const UIM: Self = Self(0x0b);
    /// Wireless data administration: the format of packets.
    pub const WDA: Self = Self(0x1a);
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::CTL => "CTL",
            Self::WDS => "WDS",
            Self::DMS => "DMS",
            Self::NAS => "NAS",
            Self::UIM => "UIM",
            Self::WDA => "WDA",
            Self(other) => return write!(f, "service {other}"),
        })
    }
}

/// A service keeps settings, and WDS a call, for each of its clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    pub service: Service,
    pub id: u8,
}

impl Client {
    /// The one client that needs no allocation.
    pub const CTL: Self = Self {
        service: Service::CTL,
        id: 0,
    };
}
