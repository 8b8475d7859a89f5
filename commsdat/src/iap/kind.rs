//! The kinds of access point, and the tables that hold the records of each.

use std::fmt;

/// What an access point runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Lan,
    Cellular,
    DialUp,
    /// A kind that only an import or `comms db` can make, such as dial-in.
    Other,
}

impl Kind {
    /// The kind of an access point whose service is in this table.
    pub fn of_service(table: &str) -> Self {
        match table.to_ascii_lowercase().as_str() {
            "lanservice" => Self::Lan,
            "outgoinggprs" | "incominggprs" => Self::Cellular,
            "dialoutisp" => Self::DialUp,
            _ => Self::Other,
        }
    }

    pub fn bearer_table(self) -> &'static str {
        match self {
            Self::Cellular | Self::DialUp => "ModemBearer",
            Self::Lan | Self::Other => "LANBearer",
        }
    }

    pub fn service_table(self) -> &'static str {
        match self {
            Self::Cellular => "OutgoingGPRS",
            Self::DialUp => "DialOutISP",
            Self::Lan | Self::Other => "LANService",
        }
    }

    /// The `BearerSet` of its connection preference.
    pub fn bearer_set(self) -> &'static str {
        match self {
            Self::Cellular => "PSD",
            Self::DialUp => "CSD",
            Self::Lan | Self::Other => "LAN",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lan => "LAN",
            Self::Cellular => "cellular",
            Self::DialUp => "dial-up",
            Self::Other => "imported",
        })
    }
}
