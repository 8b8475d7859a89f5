//! Agents, for C.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use comms_protocol::Result;
use comms_protocol::connection::{AnswerKind, QuestionKind};

use crate::connection::{Agent, Answer, Prompt, Question};
use crate::ffi::request::{comms_request, finish, submit, within};
use crate::ffi::session::{comms_session, session_of};
use crate::ffi::{c_string, create, destroy, guard, required, text};

/// Receives the questions of its own user's connections, or of everyone's if it is privileged.
pub struct comms_agent(Agent);

/// A question for the user. Its strings last until it is freed.
pub struct comms_prompt {
    id: u32,
    kind: QuestionKind,
    iap: CString,
    client: CString,
    text: CString,
    choices: Vec<CString>,
}

impl From<Prompt> for comms_prompt {
    fn from(prompt: Prompt) -> Self {
        let (kind, text, choices) = match prompt.question {
            Question::Choose { choices } => (QuestionKind::Choose, String::new(), choices),
            Question::Login { user } => (QuestionKind::Login, user, Vec::new()),
            Question::Input { received } => (QuestionKind::Input, received, Vec::new()),
            _ => (QuestionKind::Confirm, String::new(), Vec::new()),
        };
        let choices = choices.into_iter().map(c_string).collect();
        Self {
            id: prompt.id,
            kind,
            iap: c_string(prompt.iap),
            client: c_string(prompt.client),
            text: c_string(text),
            choices,
        }
    }
}

fn agent_of(agent: Option<&comms_agent>) -> Result<&Agent> {
    Ok(&required(agent)?.0)
}

/// Registers an agent. A question that it does not answer within a minute is treated as if there
/// were none.
#[unsafe(no_mangle)]
pub extern "C" fn comms_agent_open(
    session: Option<&comms_session>,
    agent: Option<&mut MaybeUninit<*mut comms_agent>>,
) -> i32 {
    create(agent, || Agent::open(session_of(session)?).map(comms_agent))
}

/// Unregisters the agent and frees it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_agent_close(agent: Option<Box<comms_agent>>) {
    destroy(agent);
}

/// Waits for the next question.
#[unsafe(no_mangle)]
pub extern "C" fn comms_agent_next_prompt(
    agent: Option<&comms_agent>,
    timeout_ms: i32,
    prompt: Option<&mut MaybeUninit<*mut comms_prompt>>,
) -> i32 {
    create(prompt, || {
        within(agent_of(agent)?.submit_next_prompt(), timeout_ms).map(Into::into)
    })
}

/// Submits that wait. Finish it with `comms_agent_finish_prompt`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_agent_submit_next_prompt(
    agent: Option<&comms_agent>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(agent_of(agent)?.submit_next_prompt()))
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_agent_finish_prompt(
    request: Option<Box<comms_request>>,
    prompt: Option<&mut MaybeUninit<*mut comms_prompt>>,
) -> i32 {
    create(prompt, || finish::<Prompt>(request).map(Into::into))
}

/// Gives a COMMS_ANSWER_. `reply` is the choice, the user name or the text, and `password` goes
/// with a login; each may be NULL where the answer has no use for it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_agent_answer(
    agent: Option<&comms_agent>,
    prompt: Option<&comms_prompt>,
    answer: u32,
    reply: *const c_char,
    password: *const c_char,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let owned = |pointer| unsafe { text(pointer) }.map(str::to_owned);
        let answer = match answer.try_into()? {
            AnswerKind::Decline => Answer::Decline,
            AnswerKind::Proceed => Answer::Proceed,
            AnswerKind::Choice => Answer::Choice(owned(reply)?),
            AnswerKind::Login => Answer::Login {
                user: owned(reply)?,
                password: owned(password)?,
            },
            AnswerKind::Text => Answer::Text(owned(reply)?),
        };
        agent_of(agent)?.answer(required(prompt)?.id, answer)
    })
}

/// Its COMMS_QUESTION_.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_question(prompt: Option<&comms_prompt>) -> u32 {
    prompt.map_or(0, |prompt| prompt.kind as u32)
}

/// The access point that it is about.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_iap(prompt: Option<&comms_prompt>) -> *const c_char {
    prompt.map_or(c"", |prompt| &prompt.iap).as_ptr()
}

/// The program that wants the connection.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_client(prompt: Option<&comms_prompt>) -> *const c_char {
    prompt.map_or(c"", |prompt| &prompt.client).as_ptr()
}

/// The stored user name of a login, or what a login script has received.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_text(prompt: Option<&comms_prompt>) -> *const c_char {
    prompt.map_or(c"", |prompt| &prompt.text).as_ptr()
}

/// One of the access points to choose from, the default first, or NULL after the last.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_choice(
    prompt: Option<&comms_prompt>,
    index: usize,
) -> *const c_char {
    prompt
        .and_then(|prompt| prompt.choices.get(index))
        .map_or(std::ptr::null(), |choice| choice.as_ptr())
}

/// Frees the prompt.
#[unsafe(no_mangle)]
pub extern "C" fn comms_prompt_free(prompt: Option<Box<comms_prompt>>) {
    destroy(prompt);
}
