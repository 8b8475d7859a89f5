//! Preferences that prompt or warn, and the questions that bearers ask.

use comms_protocol::connection::{Answer, Dialog, Preferences, Question, Selector};

use super::{Asker, ClientId, Machine, Output};
use crate::connections::selection::{self, Candidate};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Consent {
    Asked,
    Given,
    Refused,
}

impl Machine {
    /// Takes the user's answer. `None` means that no agent gave one.
    pub fn answer(&mut self, asker: Asker, answer: Option<Answer>) {
        match asker {
            Asker::Client(id) => self.answer_client(id, answer),
            Asker::Link(link) => self.outputs.push_back(Output::AnswerBearer(link, answer)),
        }
    }

    /// Whether the client may use `candidate`. Asks the user, if that is needed and was not done.
    pub(super) fn consent(&mut self, id: ClientId, candidate: &Candidate) -> Consent {
        let client = &self.clients[&id];
        if let Some(consent) = client.consent.get(&candidate.iap) {
            return *consent;
        }
        let already_up = self
            .run_at(candidate.iap)
            .is_some_and(|run| run.carries_traffic());
        let question = match candidate.dialog {
            Dialog::Prompt if client.is_starting() => {
                let choices = selection::choices(
                    &self.catalogue,
                    candidate,
                    &client.preferences,
                    client.who.uid,
                );
                Question::Choose {
                    choices: choices
                        .into_iter()
                        .map(|entry| entry.name().to_owned())
                        .collect(),
                }
            }
            Dialog::Prompt | Dialog::Warn if !already_up => Question::Confirm,
            _ => return Consent::Given,
        };
        // One question at a time: this one waits for the answer to the last.
        if !client.is_asking() {
            self.client_mut(id)
                .consent
                .insert(candidate.iap, Consent::Asked);
            let iap = self.catalogue.name(candidate.iap);
            self.outputs.push_back(Output::Ask {
                asker: Asker::Client(id),
                on_behalf_of: id,
                iap,
                question,
            });
        }
        Consent::Asked
    }

    fn answer_client(&mut self, id: ClientId, answer: Option<Answer>) {
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        let mut consents = client.consent.values_mut();
        let Some(consent) = consents.find(|consent| **consent == Consent::Asked) else {
            return;
        };
        *consent = if answer == Some(Answer::Decline) {
            Consent::Refused
        } else {
            Consent::Given
        };
        if let Some(Answer::Choice(name)) = answer
            && let Ok(iap) = selection::find_iap(&self.catalogue, &Selector::Name(name))
        {
            // The user's choice binds as if the client had named it.
            client.preferences = Preferences::new().iap(iap);
            client.consent.clear();
            client.select_again(&self.catalogue);
        }
        self.unsettled.insert(id);
    }
}
