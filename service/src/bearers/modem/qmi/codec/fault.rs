//! Why a modem refused a request: QMI's error codes, in words.

use std::fmt;

/// Those that our requests can meet.
const KNOWN: &[(u16, &str)] = &[
    (1, "malformed message"),
    (2, "out of memory"),
    (3, "internal error"),
    (4, "aborted"),
    (5, "no client ids are left"),
    (7, "unknown client id"),
    (9, "unknown call handle"),
    (10, "invalid profile"),
    (12, "incorrect PIN"),
    (13, "no network found"),
    (14, "call failed"),
    (15, "not in a call"),
    (16, "not provisioned"),
    (17, "missing argument"),
    (19, "argument too long"),
    (23, "device in use"),
    (24, "not supported by the network"),
    (25, "not supported by the device"),
    (26, "no effect"),
    (28, "invalid IP type"),
    (34, "authentication failed"),
    (35, "PIN blocked"),
    (36, "PIN blocked for good"),
    (37, "SIM not initialised"),
    (48, "invalid argument"),
    (52, "device not ready"),
    (53, "network not ready"),
    (60, "invalid transition"),
    (70, "invalid operation"),
    (71, "unknown request"),
    (74, "information unavailable"),
    (79, "another call has other settings"),
    (81, "profile error"),
    (82, "access denied"),
    (83, "restricted by a hardware switch"),
    (94, "not supported"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault(pub u16);

impl Fault {
    pub const CLIENT_IDS_EXHAUSTED: Self = Self(5);
    pub const INVALID_CLIENT_ID: Self = Self(7);
    pub const INCORRECT_PIN: Self = Self(12);
    pub const OUT_OF_CALL: Self = Self(15);
    pub const DEVICE_UNSUPPORTED: Self = Self(25);
    /// What was asked for is so already.
    pub const NO_EFFECT: Self = Self(26);
    pub const AUTHENTICATION_FAILED: Self = Self(34);
    pub const PIN_BLOCKED: Self = Self(35);
    pub const PIN_PERMANENTLY_BLOCKED: Self = Self(36);
    pub const SIM_UNINITIALISED: Self = Self(37);
    pub const DEVICE_NOT_READY: Self = Self(52);
    pub const INVALID_COMMAND: Self = Self(71);
    pub const POLICY_MISMATCH: Self = Self(79);
    pub const NOT_SUPPORTED: Self = Self(94);

    /// Whether the modem lacks the request, so that an older one is worth a try.
    pub fn is_unsupported(self) -> bool {
        matches!(
            self,
            Self::INVALID_COMMAND | Self::NOT_SUPPORTED | Self::DEVICE_UNSUPPORTED
        )
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match KNOWN.iter().find(|(code, _)| *code == self.0) {
            Some((code, words)) => write!(f, "{words} (QMI error {code})"),
            None => write!(f, "QMI error {}", self.0),
        }
    }
}
