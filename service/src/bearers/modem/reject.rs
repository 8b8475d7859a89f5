//! Why a network turned a modem down, in words. MBIM and QMI both pass on the network's own number.

use std::fmt;

/// Why registration or an attach failed (3GPP TS 24.008, 10.5.5.14; 24.301, 9.9.3.9; 24.501,
/// 9.11.3.2).
const MOBILITY: &[(u8, &str)] = &[
    (2, "the SIM is unknown to its operator"),
    (3, "the SIM is not accepted"),
    (5, "the IMEI is not accepted"),
    (6, "the modem is barred"),
    (7, "data services are not allowed"),
    (8, "neither data nor other services are allowed"),
    (9, "the network cannot identify the SIM"),
    (10, "implicitly detached"),
    (11, "this network is not allowed"),
    (12, "this area is not allowed"),
    (13, "roaming is not allowed in this area"),
    (14, "data services are not allowed on this network"),
    (15, "no suitable cells in this area"),
    (17, "network failure"),
    (19, "the attach's APN or login was refused"),
    (22, "congestion"),
    (42, "severe network failure"),
];

/// Why a call was refused or ended (3GPP TS 24.008, 10.5.6.6; 24.301, 9.9.4.4; 24.501, 9.11.4.2).
const SESSION: &[(u8, &str)] = &[
    (8, "barred by the operator"),
    (26, "insufficient resources"),
    (27, "missing or unknown APN"),
    (28, "unknown IP type"),
    (29, "user authentication failed"),
    (30, "rejected by the gateway"),
    (31, "rejected for no stated reason"),
    (32, "service option not supported"),
    (33, "requested service option not subscribed"),
    (34, "service option temporarily out of order"),
    (36, "regular deactivation"),
    (38, "network failure"),
    (39, "reactivation requested"),
    (50, "only IPv4 is allowed"),
    (51, "only IPv6 is allowed"),
    (52, "only one IP version is allowed in a call"),
    (55, "a second call to this APN is not allowed"),
    (65, "too many calls are active"),
    (66, "the APN is not supported on this network or technology"),
    (112, "the APN cannot be used beside another that is active"),
];

/// The two kinds use the same numbers for different things.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RejectCause {
    Mobility(u32),
    Session(u32),
}

impl RejectCause {
    pub const ONLY_IPV4: Self = Self::Session(50);
    pub const ONLY_IPV6: Self = Self::Session(51);

    /// Whether the network refused the user name or password.
    pub fn is_authentication_failure(self) -> bool {
        self == Self::Session(29)
    }
}

impl fmt::Display for RejectCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Modems give a cause of the other kind when a call fails with its attach, or the reverse.
        let (number, own, other) = match *self {
            Self::Mobility(number) => (number, MOBILITY, SESSION),
            Self::Session(number) => (number, SESSION, MOBILITY),
        };
        let mut known = own.iter().chain(other);
        match known.find(|(it, _)| u32::from(*it) == number) {
            Some((_, words)) => write!(f, "{words} (3GPP cause {number})"),
            None => write!(f, "3GPP cause {number}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::RejectCause::{Mobility, Session};

    #[test]
    fn a_number_is_read_by_its_own_kind_first() {
        assert_eq!(
            Session(8).to_string(),
            "barred by the operator (3GPP cause 8)"
        );
        assert_eq!(
            Mobility(8).to_string(),
            "neither data nor other services are allowed (3GPP cause 8)"
        );
        assert_eq!(
            Mobility(27).to_string(),
            "missing or unknown APN (3GPP cause 27)"
        );
        assert_eq!(Session(300).to_string(), "3GPP cause 300");
    }
}
