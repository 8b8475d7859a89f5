//! Putting a connection's questions to the user.

use comms_protocol::Result;
use comms_protocol::connection::{AnswerPrompt, NextPrompt, RegisterAgent};

use super::{Answer, Prompt};
use crate::session::Handle;
use crate::{Pending, Session};

/// Receives the prompts and warnings of its own user's connections, or of everyone's if it is
/// privileged.
///
/// A question that is not answered within a minute is treated as if there were no agent.
#[derive(Debug)]
pub struct Agent {
    handle: Handle,
}

impl Agent {
    /// Registers an agent, until it is dropped.
    pub fn open(session: &Session) -> Result<Self> {
        Ok(Self {
            handle: Handle::open(session, &RegisterAgent {})?,
        })
    }

    /// Waits for the next question.
    pub fn next_prompt(&self) -> Result<Prompt> {
        self.submit_next_prompt().wait()
    }

    /// Submits a [`next_prompt`](Self::next_prompt).
    pub fn submit_next_prompt(&self) -> Pending<Prompt> {
        self.handle.submit(&NextPrompt {})
    }

    /// Answers the prompt with this id. It fails with `NotFound` if the answer is no longer wanted.
    pub fn answer(&self, id: u32, answer: Answer) -> Result<()> {
        self.handle.call(&AnswerPrompt { id, answer })
    }
}
