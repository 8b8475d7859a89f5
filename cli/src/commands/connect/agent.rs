//! The agent of `comms connect` on a terminal.

use comms::connection::{Agent, Answer, Prompt, Question};
use comms::{Result, Session};
use comms_protocol::text::printable;

use crate::terminal::{ask, ask_secret};

/// Registers an agent, and answers its questions on a thread of its own until the input ends.
pub fn serve(session: &Session) -> Result<()> {
    let agent = Agent::open(session)?;
    std::thread::spawn(move || {
        while let Ok(prompt) = agent.next_prompt() {
            let answer = put_to_user(&prompt).ok().flatten();
            if let Err(cause) = agent.answer(prompt.id, answer.unwrap_or(Answer::Decline)) {
                eprintln!("comms: {}", printable(cause.message()));
            }
        }
    });
    Ok(())
}

/// `None` if the user ends the input instead of answering.
fn put_to_user(
    Prompt {
        iap,
        client,
        question,
        ..
    }: &Prompt,
) -> Result<Option<Answer>> {
    Ok(match question {
        Question::Confirm => ask(&format!(
            "{client} wants to connect through {iap}. Go on? [Y/n] "
        ))?
        .map(|reply| {
            let agreed = matches!(reply.trim().to_lowercase().as_str(), "" | "y" | "yes");
            if agreed {
                Answer::Proceed
            } else {
                Answer::Decline
            }
        }),
        Question::Choose { choices } => choose(client, choices)?,
        Question::Login { user: stored } => {
            let Some(typed) = ask(&format!("User name for {iap} [{stored}]: "))? else {
                return Ok(None);
            };
            let user = if typed.is_empty() {
                stored.clone()
            } else {
                typed
            };
            ask_secret("Password: ")?.map(|password| Answer::Login { user, password })
        }
        Question::Input { received } => {
            received
                .lines()
                .for_each(|line| eprintln!("{}", printable(line)));
            ask_secret(&format!("Reply to {iap} (not shown): "))?.map(Answer::Text)
        }
        _ => None,
    })
}

fn choose(client: &str, choices: &[String]) -> Result<Option<Answer>> {
    eprintln!("{} wants to connect.", printable(client));
    (1..)
        .zip(choices)
        .for_each(|(number, choice)| eprintln!("  {number}  {}", printable(choice)));
    while let Some(reply) = ask("Access point, or 0 for none [automatic]: ")? {
        let reply = reply.trim();
        let named = |(number, choice): &(usize, &String)| {
            reply.parse() == Ok(*number) || choice.eq_ignore_ascii_case(reply)
        };
        match (reply, (1..).zip(choices).find(named)) {
            (_, Some((_, choice))) => return Ok(Some(Answer::Choice(choice.clone()))),
            ("", _) => return Ok(Some(Answer::Proceed)),
            ("0", _) => break,
            _ => {}
        }
    }
    Ok(None)
}
