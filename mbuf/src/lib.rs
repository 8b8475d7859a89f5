//! The pond, MBuf chains and the packet poker.
//!
//! The service keeps one [`Pond`], which counts buffers but holds no memory. Each session has an [`Arena`] of shared
//! memory of its own, and a [`Lease`] that records which of the arena's buffers the pond has lent to it. A [`Chain`]
//! strings buffers together, and a [`Poker`] scans one.
//!
//! This crate is internal. Only what `libcomms` re-exports from it is a public interface.

mod arena;
mod buffer;
mod chain;
mod config;
mod lease;
mod list;
mod poker;
mod pond;
mod region;

use std::fmt;

pub use arena::{Arena, BufferId, Layout, Lender, Segment};
pub use buffer::release_thread_cache;
pub use chain::Chain;
pub use config::{ConfigError, MAX_POOLS, PondConfig, PoolConfig};
pub use lease::Lease;
pub use poker::Poker;
pub use pond::{Pond, PoolCounts};
pub use region::Region;

/// Why an operation on a chain failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
// Word-sized, so that a `Result<Chain, Error>` fits in two registers.
#[repr(usize)]
pub enum Error {
    /// The pond will lend this client no more buffers.
    NoMemory,
    /// The operation reaches past the end of the chain.
    Eof,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoMemory => {
                "no MBuf is free: the pond is full, or this client holds its whole share"
            }
            Self::Eof => "past the end of the chain",
        })
    }
}

impl std::error::Error for Error {}
