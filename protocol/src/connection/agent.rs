//! Questions for the user, and their answers.

use std::fmt;

use super::travels_as;
use crate::record;

/// What a connection needs from the user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Question {
    /// May the access point be started? Answer `Proceed` or `Decline`.
    Confirm,
    /// Which access point should be used? The first is the default. Answer `Choice`, `Proceed` or
    /// `Decline`.
    Choose { choices: Vec<String> },
    /// A user name and password. `user` is the stored name, if any. Answer `Login` or `Decline`.
    Login { user: String },
    /// One line for a login script, which has `received` this text. Answer `Text` or `Decline`.
    Input { received: String },
}

/// The user's reply to a [`Question`].
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    Proceed,
    Decline,
    Choice(String),
    Login { user: String, password: String },
    Text(String),
}

impl Answer {
    /// Whether it is one of the answers that `question` takes.
    pub fn suits(&self, question: &Question) -> bool {
        match (self, question) {
            (Self::Choice(choice), Question::Choose { choices }) => choices.contains(choice),
            (Self::Decline, _)
            | (Self::Proceed, Question::Confirm | Question::Choose { .. })
            | (Self::Login { .. }, Question::Login { .. })
            | (Self::Text(_), Question::Input { .. }) => true,
            _ => false,
        }
    }
}

/// Leaves out what may be a secret.
impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Proceed => f.write_str("Proceed"),
            Self::Decline => f.write_str("Decline"),
            Self::Choice(choice) => f.debug_tuple("Choice").field(choice).finish(),
            Self::Login { user, .. } => f
                .debug_struct("Login")
                .field("user", user)
                .finish_non_exhaustive(),
            Self::Text(_) => f.debug_tuple("Text").finish_non_exhaustive(),
        }
    }
}

record! {
    /// A question as an agent receives it.
    #[non_exhaustive]
    pub struct Prompt {
        /// Goes with the answer.
        pub id: u32,
        /// The access point that it is about.
        pub iap: String,
        /// The program that wants the connection.
        pub client: String,
        pub question: Question,
    }
}

impl Default for Prompt {
    fn default() -> Self {
        Self {
            id: 0,
            iap: String::new(),
            client: String::new(),
            question: Question::Confirm,
        }
    }
}

crate::choice! {
    /// The variants of [`Question`], as they travel.
    pub enum QuestionKind { Confirm = 0, Choose = 1, Login = 2, Input = 3 }
    /// The variants of [`Answer`], as they travel.
    pub enum AnswerKind { Decline = 0, Proceed = 1, Choice = 2, Login = 3, Text = 4 }
}

mod form {
    use super::{AnswerKind, QuestionKind};

    crate::record! {
        pub struct Question { pub kind: QuestionKind, pub text: String, pub choices: Vec<String> }
        pub struct Answer { pub kind: AnswerKind, pub text: String, pub password: String }
    }
}

travels_as!(
    Question,
    form::Question,
    |question| {
        let (kind, text, choices) = match question.clone() {
            Self::Confirm => (QuestionKind::Confirm, String::new(), Vec::new()),
            Self::Choose { choices } => (QuestionKind::Choose, String::new(), choices),
            Self::Login { user } => (QuestionKind::Login, user, Vec::new()),
            Self::Input { received } => (QuestionKind::Input, received, Vec::new()),
        };
        form::Question {
            kind,
            text,
            choices,
        }
    },
    |form| match form.kind {
        QuestionKind::Confirm => Self::Confirm,
        QuestionKind::Choose => Self::Choose {
            choices: form.choices
        },
        QuestionKind::Login => Self::Login { user: form.text },
        QuestionKind::Input => Self::Input {
            received: form.text
        },
    }
);

travels_as!(
    Answer,
    form::Answer,
    |answer| {
        let (kind, text, password) = match answer.clone() {
            Self::Decline => (AnswerKind::Decline, String::new(), String::new()),
            Self::Proceed => (AnswerKind::Proceed, String::new(), String::new()),
            Self::Choice(choice) => (AnswerKind::Choice, choice, String::new()),
            Self::Login { user, password } => (AnswerKind::Login, user, password),
            Self::Text(text) => (AnswerKind::Text, text, String::new()),
        };
        form::Answer {
            kind,
            text,
            password,
        }
    },
    |form| match form.kind {
        AnswerKind::Decline => Self::Decline,
        AnswerKind::Proceed => Self::Proceed,
        AnswerKind::Choice => Self::Choice(form.text),
        AnswerKind::Login => Self::Login {
            user: form.text,
            password: form.password
        },
        AnswerKind::Text => Self::Text(form.text),
    }
);
