//! Putting a caller's data where the service can read it, and taking over what the service has
//! received.

use comms_mbuf::Chain;
use comms_protocol::{Payload, Result, error};

use super::Session;

/// How much of a stream goes inline at a time when there is no MBuf.
const INLINE_PIECE: usize = 16 << 10;
/// The most that one request carries inline.
const MAX_INLINE: usize = 512 << 10;

/// Data ready to be sent. `lent` must go into the request's `Submission`.
pub(crate) struct Staged {
    pub payload: Payload,
    pub lent: Option<Chain>,
    pub len: usize,
}

impl Staged {
    fn inline(bytes: &[u8]) -> Self {
        Self {
            payload: Payload {
                inline: bytes.to_vec(),
                ..Payload::default()
            },
            lent: None,
            len: bytes.len(),
        }
    }
}

impl Session {
    /// As much of the start of `bytes` as the pond has buffers for, if it has any.
    pub(crate) fn stage_in_mbufs(&self, bytes: &[u8]) -> Option<Staged> {
        let mut chain = self.arena().empty_chain(bytes.len(), 0).ok()?;
        let len = chain.extend_some(bytes);
        let segments = self.arena().segments_of(&chain)?;
        Some(Staged {
            payload: Payload {
                segments,
                inline: Vec::new(),
            },
            lent: Some(chain),
            len,
        })
    }

    /// Some of the start of `bytes`, even if the pond is empty.
    pub(crate) fn stage_some(&self, bytes: &[u8]) -> Staged {
        self.stage_in_mbufs(bytes)
            .unwrap_or_else(|| Staged::inline(&bytes[..bytes.len().min(INLINE_PIECE)]))
    }

    /// All of `bytes`: inline as far as the pond falls short.
    pub(crate) fn stage(&self, bytes: &[u8]) -> Result<Staged> {
        let mut staged = self
            .stage_in_mbufs(bytes)
            .unwrap_or_else(|| Staged::inline(&[]));
        let rest = &bytes[staged.len..];
        if rest.len() > MAX_INLINE {
            return Err(error!(
                NoMemory,
                "the pond has no room for one write of {} bytes",
                bytes.len()
            ));
        }
        staged.payload.inline = rest.to_vec();
        staged.len = bytes.len();
        Ok(staged)
    }

    /// All of `chain`, with no copy if its buffers are this session's.
    pub(crate) fn stage_chain(&self, chain: Chain) -> Result<Staged> {
        match self.arena().segments_of(&chain) {
            Some(segments) => Ok(Staged {
                payload: Payload {
                    segments,
                    inline: Vec::new(),
                },
                len: chain.len(),
                lent: Some(chain),
            }),
            None => self.stage(&chain.to_vec()),
        }
    }

    /// Takes over the payload of a completion of this session.
    pub(crate) fn adopt(&self, payload: Payload) -> Result<Chain> {
        // SAFETY: the service hands over the buffers of each completion, and this one is consumed
        // here.
        let chain = unsafe { self.arena().adopt(&payload.segments) };
        let mut chain = chain.ok_or_else(|| {
            error!(
                Corrupt,
                "the service named a buffer that the session does not have"
            )
        })?;
        if !payload.inline.is_empty() {
            chain.append(Chain::from(&payload.inline[..]));
        }
        Ok(chain)
    }
}
