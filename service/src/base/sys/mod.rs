//! Safe wrappers for the system calls that neither the standard library, `nix` nor `socket2`
//! offers.
//!
//! A layer that needs such a call adds a wrapper here, so that `unsafe` stays in one place.

pub(crate) mod child;
pub(crate) mod descriptors;
pub(crate) mod hardware;
pub(crate) mod memory;
pub(crate) mod packet;
pub mod signals;
pub(crate) mod socket;
pub(crate) mod transfer;
pub(crate) mod tty;
