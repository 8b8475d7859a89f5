//! How a modem says that something went wrong.

use std::fmt;

/// The outcome of a request that the modem understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u32);

impl Status {
    pub const SUCCESS: Self = Self(0);
    pub const BUSY: Self = Self(1);
    /// The answer's own fields say why.
    pub const FAILURE: Self = Self(2);
    pub const SIM_NOT_INSERTED: Self = Self(3);
    pub const BAD_SIM: Self = Self(4);
    pub const PIN_REQUIRED: Self = Self(5);
    pub const PIN_DISABLED: Self = Self(6);
    pub const NOT_INITIALIZED: Self = Self(14);
    pub const CONTEXT_NOT_ACTIVATED: Self = Self(16);
    pub const INVALID_LOGIN: Self = Self(19);

    /// Whether the modem did nothing, and may take the same request in a moment.
    pub fn is_passing(self) -> bool {
        matches!(self, Self::BUSY | Self::NOT_INITIALIZED)
    }

    pub fn blames_sim(self) -> bool {
        matches!(
            self,
            Self::SIM_NOT_INSERTED | Self::BAD_SIM | Self::PIN_REQUIRED
        )
    }

    fn words(self) -> Option<&'static str> {
        Some(match self.0 {
            0 => "success",
            1 => "busy",
            2 => "failure",
            3 => "SIM not inserted",
            4 => "bad SIM",
            5 => "PIN required",
            6 => "PIN disabled",
            7 => "not registered",
            9 => "not supported",
            10 => "operator not visible",
            12 => "not attached",
            13 => "too many calls are active",
            14 => "still starting",
            15 => "voice call in progress",
            16 => "no call is active",
            17 => "the subscription is not activated",
            18 => "invalid APN",
            19 => "invalid user name or password",
            20 => "the radio is off",
            21 => "invalid parameters",
            28 => "operation not allowed",
            38 => "this kind of call is not supported",
            _ => return None,
        })
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.words() {
            Some(words) => write!(f, "{words} (MBIM status {})", self.0),
            None => write!(f, "MBIM status {}", self.0),
        }
    }
}

/// Why the modem did not take a message at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FunctionError(pub u32);

impl FunctionError {
    pub const NOT_OPENED: Self = Self(5);
    pub const MAX_TRANSFER: Self = Self(8);

    fn words(self) -> &'static str {
        match self.0 {
            1 => "a fragment came too late",
            2 => "a fragment came out of sequence",
            3 => "wrong length",
            4 => "transaction id in use",
            5 => "not opened",
            8 => "message size not supported",
            _ => "unknown fault",
        }
    }
}

impl fmt::Display for FunctionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (MBIM error {})", self.words(), self.0)
    }
}
