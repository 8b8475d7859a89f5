//! The pond, MBuf chains and the packet poker.
//!
//! The service keeps one [`Pond`], which counts buffers but holds no memory. Each session has an
//! [`Arena`] of shared memory of its own, and [`Loans`] that record which of the arena's buffers
//! the pond has lent to it. A [`Chain`] strings buffers together, and a [`Poker`] scans one.
//!
//! This crate is internal. Only what `libcomms` re-exports from it is a public interface.

mod arena;
mod buffer;
mod chain;
mod config;
mod error;
mod list;
mod loans;
mod poker;
mod pond;
mod region;

pub use arena::{Arena, BufferId, Layout, Lender, Segment};
pub use buffer::release_thread_cache;
pub use chain::Chain;
pub use config::{ConfigError, MAX_POOLS, PondConfig, PoolConfig};
pub use error::Error;
pub use loans::Loans;
pub use poker::Poker;
pub use pond::{Pond, PoolCounts};
pub use region::Region;
