//! Why a call failed or ended, in words.

use std::fmt;

use super::fields::Field;
use super::message::Message;
use crate::bearers::modem::reject::RejectCause;

pub(super) const REASON: Field = Field::number(0x10, "end-reason");
/// A kind, and a reason of that kind. The oldest modules lack it.
pub(super) const VERBOSE_REASON: Field = Field::bytes(0x11, "verbose-end-reason");

/// The kinds of verbose reason. The plain reason, which has no kind, is given 0.
const PLAIN: u16 = 0;
const INTERNAL: u16 = 2;
const CALL_MANAGER: u16 = 3;
const NETWORK: u16 = 6;

/// The internal reasons that we act on.
const IN_USE: [u16; 3] = [236, 237, 241];
const WRONG_FAMILY: [u16; 3] = [208, 210, 231];

/// The modem's own reasons that a user can do something about.
const KNOWN: &[(u16, u16, &str)] = &[
    (PLAIN, 2, "ended by the host"),
    (PLAIN, 3, "no service"),
    (PLAIN, 4, "the signal faded"),
    (PLAIN, 1002, "no service"),
    (PLAIN, 1003, "ended by the network"),
    (INTERNAL, 206, "ended by the network"),
    (INTERNAL, 208, "IPv4 is not allowed"),
    (INTERNAL, 209, "IPv4 calls are held back after failures"),
    (INTERNAL, 210, "IPv6 is not allowed"),
    (INTERNAL, 211, "IPv6 calls are held back after failures"),
    (INTERNAL, 212, "the modem is restarting"),
    (INTERNAL, 218, "the SIM was removed or changed"),
    (INTERNAL, 219, "the radio was switched off"),
    (INTERNAL, 220, "the APN is disabled in the modem"),
    (INTERNAL, 231, "the attach profile lacks this IP version"),
    (INTERNAL, 241, "the same call is up already"),
    (CALL_MANAGER, 2000, "ended by the host"),
    (CALL_MANAGER, 2001, "no service"),
    (CALL_MANAGER, 2002, "the signal faded"),
];

/// Plain reasons that stand for a cause of the network's, and that cause's number in 3GPP.
const NETWORK_CAUSES: &[(u16, u8)] = &[
    (10, 29),
    (1005, 26),
    (1006, 34),
    (1008, 36),
    (1009, 38),
    (1010, 39),
    (1012, 8),
    (1013, 27),
    (1014, 28),
    (1015, 30),
    (1016, 31),
    (1017, 32),
    (1018, 33),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallEnd {
    /// The network gave this session management cause.
    Network(u32),
    Modem {
        kind: u16,
        reason: u16,
    },
}

impl CallEnd {
    /// Reads a refusal to start a call, or the indication of its end.
    pub fn read(message: &Message) -> Option<Self> {
        Self::read_verbose(message).or_else(|| Self::read_plain(message))
    }

    /// Whether another client's call is in the way.
    pub fn is_in_use(self) -> bool {
        matches!(self, Self::Modem { kind: INTERNAL, reason } if IN_USE.contains(&reason))
    }

    /// Whether the network or the modem allows only the other IP version.
    pub fn is_wrong_family(self) -> bool {
        match self {
            Self::Network(cause) => matches!(
                RejectCause::Session(cause),
                RejectCause::ONLY_IPV4 | RejectCause::ONLY_IPV6
            ),
            Self::Modem { kind, reason } => kind == INTERNAL && WRONG_FAMILY.contains(&reason),
        }
    }

    fn read_verbose(message: &Message) -> Option<Self> {
        let mut verbose = message.get(VERBOSE_REASON)?;
        let kind = verbose.u16()?;
        let reason = verbose.u16()?;
        match kind {
            PLAIN => None,
            NETWORK => Some(Self::Network(reason.into())),
            _ => Some(Self::Modem { kind, reason }),
        }
    }

    fn read_plain(message: &Message) -> Option<Self> {
        let reason = message.get(REASON)?.u16()?;
        let cause = NETWORK_CAUSES.iter().find(|(plain, _)| *plain == reason);
        Some(match cause {
            Some((_, cause)) => Self::Network((*cause).into()),
            None => Self::Modem {
                kind: PLAIN,
                reason,
            },
        })
    }
}

impl fmt::Display for CallEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Network(cause) => RejectCause::Session(cause).fmt(f),
            Self::Modem { kind, reason } => {
                match KNOWN.iter().find(|it| it.0 == kind && it.1 == reason) {
                    Some((.., words)) => write!(f, "{words} (QMI call end {kind}/{reason})"),
                    None => write!(f, "QMI call end {kind}/{reason}"),
                }
            }
        }
    }
}
