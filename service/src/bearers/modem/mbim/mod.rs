//! Controls a modem with MBIM, for the policy.

mod codec;
