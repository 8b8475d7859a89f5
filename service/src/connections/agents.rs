//! Agents: clients that put a connection's questions to the user.
//!
//! The driver passes on the machine's questions with `ask`, and takes back those that an agent has
//! answered or has left unanswered.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use comms_protocol::connection::{Answer, Prompt, Question};
use comms_protocol::{Result, build, error};
use slab::Slab;

use super::FIRST_AGENT;
use super::handle::Mailbox;
use super::machine::{Asker, Identity};
use crate::base::reactor::{Layer, Token};
use crate::session::{Call, Core, SessionId};

/// After this a question counts as if there were no agent. It is time enough to type a password.
const PATIENCE: Duration = Duration::from_secs(60);

struct Agent {
    session: SessionId,
    uid: u32,
    privileged: bool,
    prompts: Mailbox<Prompt>,
}

struct OpenQuestion {
    asker: Asker,
    /// `None` once the agent has gone.
    agent: Option<usize>,
    question: Question,
    deadline: Instant,
}

#[derive(Default)]
pub struct Agents {
    agents: Slab<Agent>,
    questions: BTreeMap<u32, OpenQuestion>,
    last_question: u32,
}

fn token(key: usize) -> Token {
    Layer::Connection.token(FIRST_AGENT + key as u32)
}

fn key_of(core: &Core, call: Call) -> Result<usize> {
    match core
        .object(call, Layer::Connection)?
        .checked_sub(FIRST_AGENT)
    {
        Some(key) => Ok(key as usize),
        None => Err(error!(
            BadHandle,
            "handle {} is not an agent",
            call.handle()
        )),
    }
}

impl Agents {
    pub fn register(&mut self, core: &mut Core, session: SessionId) -> Result<u32> {
        let client = core.client(session)?;
        let agent = Agent {
            session,
            uid: client.credentials.uid,
            privileged: client.privileged,
            prompts: Mailbox::default(),
        };
        let handle = core.open_handle(session, token(self.agents.vacant_key()))?;
        self.agents.insert(agent);
        Ok(handle)
    }

    pub fn close(&mut self, key: usize) {
        self.agents.remove(key);
        for question in self.questions.values_mut() {
            if question.agent == Some(key) {
                question.agent = None;
            }
        }
    }

    pub fn forget(&mut self, key: usize, call: Call) {
        self.agents[key].prompts.forget(call);
    }

    pub fn next_prompt(&mut self, core: &mut Core, call: Call) -> Result<()> {
        let key = key_of(core, call)?;
        let prompts = &mut self.agents[key].prompts;
        prompts.retain(|prompt| self.questions.contains_key(&prompt.id));
        prompts.read(core, call, token(key))
    }

    /// Checks an answer, and says who has been waiting for it.
    pub fn take_answer(
        &mut self,
        core: &Core,
        call: Call,
        id: u32,
        answer: &Answer,
    ) -> Result<Asker> {
        let key = key_of(core, call)?;
        let open = self
            .questions
            .get(&id)
            .filter(|open| open.agent == Some(key));
        let open = open.ok_or_else(|| error!(NotFound, "question {id} is no longer open"))?;
        if !answer.suits(&open.question) {
            return Err(error!(
                Argument,
                "{answer:?} does not answer {:?}", open.question
            ));
        }
        let asker = open.asker;
        self.questions.remove(&id);
        Ok(asker)
    }

    /// Gives the question to the client's own agent, or else one of its user, or else an
    /// administrator's. Returns false if there is none.
    pub fn ask(
        &mut self,
        core: &mut Core,
        asker: Asker,
        who: &Identity,
        iap: String,
        question: Question,
    ) -> bool {
        let entitled = self
            .agents
            .iter_mut()
            .filter(|(_, agent)| agent.uid == who.uid || agent.privileged);
        let nearest = entitled.max_by_key(|(_, agent)| {
            (
                agent.session.number() == who.session,
                agent.uid == who.uid,
                agent.session,
            )
        });
        let Some((key, agent)) = nearest else {
            log::info!(
                "no agent is registered to ask about {iap} for {who}; going on without an answer"
            );
            return false;
        };
        self.last_question = self.last_question.wrapping_add(1);
        let id = self.last_question;
        let deadline = core.reactor.now() + PATIENCE;
        self.questions.insert(
            id,
            OpenQuestion {
                asker,
                agent: Some(key),
                question: question.clone(),
                deadline,
            },
        );
        agent.prompts.post(
            core,
            build!(Prompt {
                id,
                iap,
                client: who.to_string(),
                question
            }),
        );
        true
    }

    pub fn withdraw(&mut self, asker: Asker) {
        self.questions.retain(|_, open| open.asker != asker);
    }

    /// Someone whose agent has gone, or has taken too long.
    pub fn next_unanswered(&mut self, now: Instant) -> Option<Asker> {
        let (&id, _) = self
            .questions
            .iter()
            .find(|(_, open)| open.agent.is_none() || open.deadline <= now)?;
        log::info!("the agent gave no answer; going on without one");
        self.questions.remove(&id).map(|open| open.asker)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.questions.values().map(|open| open.deadline).min()
    }
}
