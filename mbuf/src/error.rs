//! The errors of chains and the poker.

use std::fmt;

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
