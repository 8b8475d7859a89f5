//! The agent of `comms connect` on a terminal: puts the service's questions to the user, such as
//! whether to dial or which password to give.

use comms::connection::{Agent, Answer, Prompt, Question};
use comms::{Result, Session};
use comms_protocol::text::printable;

use crate::output::note;
use crate::terminal::{ask, ask_secret};

/// Registers an agent, and answers its questions on a thread of its own until the session ends.
pub fn serve(session: &Session) -> Result<()> {
    let agent = Agent::open(session)?;
    std::thread::spawn(move || {
        while let Ok(prompt) = agent.next_prompt() {
            let answer = put_to_user(&prompt).ok().flatten();
            if let Err(cause) = agent.answer(prompt.id, answer.unwrap_or(Answer::Decline)) {
                note(cause.message());
            }
        }
    });
    Ok(())
}

/// `None` if the user ends the input instead of answering.
fn put_to_user(prompt: &Prompt) -> Result<Option<Answer>> {
    match &prompt.question {
        Question::Confirm => confirm(&prompt.client, &prompt.iap),
        Question::Choose { choices } => choose(&prompt.client, choices),
        Question::Login { user } => log_in(&prompt.iap, user),
        Question::Input { received } => reply_to(&prompt.iap, received),
        _ => Ok(None),
    }
}

fn confirm(client: &str, iap: &str) -> Result<Option<Answer>> {
    let question = format!("{client} wants to connect through {iap}. Go on? [Y/n] ");
    let Some(reply) = ask(&question)? else {
        return Ok(None);
    };
    match reply.trim().to_lowercase().as_str() {
        "" | "y" | "yes" => Ok(Some(Answer::Proceed)),
        _ => Ok(Some(Answer::Decline)),
    }
}

/// Asks until the user gives the number or the name of one of the `choices`.
fn choose(client: &str, choices: &[String]) -> Result<Option<Answer>> {
    eprintln!("{} wants to connect.", printable(client));
    for (index, choice) in choices.iter().enumerate() {
        eprintln!("  {}  {}", index + 1, printable(choice));
    }
    while let Some(reply) = ask("Access point, or 0 for none [automatic]: ")? {
        let reply = reply.trim();
        for (index, choice) in choices.iter().enumerate() {
            if reply.parse() == Ok(index + 1) || choice.eq_ignore_ascii_case(reply) {
                return Ok(Some(Answer::Choice(choice.clone())));
            }
        }
        match reply {
            "" => return Ok(Some(Answer::Proceed)),
            "0" => break,
            _ => {}
        }
    }
    Ok(None)
}

fn log_in(iap: &str, stored_user: &str) -> Result<Option<Answer>> {
    let Some(mut user) = ask(&format!("User name for {iap} [{stored_user}]: "))? else {
        return Ok(None);
    };
    if user.is_empty() {
        user = stored_user.to_owned();
    }
    let password = ask_secret("Password: ")?;
    Ok(password.map(|password| Answer::Login { user, password }))
}

/// Shows what a login script has received, and asks what it should send.
fn reply_to(iap: &str, received: &str) -> Result<Option<Answer>> {
    for line in received.lines() {
        eprintln!("{}", printable(line));
    }
    let reply = ask_secret(&format!("Reply to {iap} (not shown): "))?;
    Ok(reply.map(Answer::Text))
}
