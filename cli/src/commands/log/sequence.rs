//! `comms log sequence`: finds the messages between clients and layers in a log.

use std::collections::HashSet;

use comms_protocol::logging::SEQUENCE_SUBSYSTEM;
use comms_protocol::text::printable;

use super::reader::Entry;

/// With more columns of clients than this, the layers would be off the screen.
const MOST_CLIENT_COLUMNS: usize = 3;

#[derive(Debug, PartialEq, Eq)]
pub struct Message {
    /// `hh:mm:ss.mmm`
    pub time: String,
    pub from: String,
    pub to: String,
    pub text: String,
}

impl Message {
    /// Reads `hh:mm:ss.mmm FROM -> TO: text`.
    fn parse(text: &str) -> Option<Self> {
        let (time, rest) = text.split_once(' ')?;
        let (from, rest) = rest.split_once(" -> ")?;
        let (to, text) = rest.split_once(": ")?;
        let message = Self {
            time: time.into(),
            from: from.into(),
            to: to.into(),
            text: text.into(),
        };
        message.seconds().map(|_| message)
    }

    /// The time of day.
    pub fn seconds(&self) -> Option<f64> {
        let parts: Vec<f64> = self
            .time
            .split(':')
            .map(|part| part.parse().ok())
            .collect::<Option<_>>()?;
        let [hours, minutes, seconds] = parts[..] else {
            return None;
        };
        if self.time.len() != "hh:mm:ss.mmm".len() {
            return None;
        }
        Some((hours * 60.0 + minutes) * 60.0 + seconds)
    }
}

/// The messages in order, and the date on which the log begins.
pub fn messages(entries: &[Entry]) -> (Vec<Message>, Option<String>) {
    let mut messages: Vec<Message> = Vec::new();
    let mut date = None;
    for entry in entries {
        match *entry {
            Entry::Notice { line } if date.is_none() => {
                let day = line
                    .strip_prefix(b"#Logging started on ")
                    .and_then(|rest| rest.get(.."dd/mm/yyyy".len()));
                date = day.map(|day| printable(&String::from_utf8_lossy(day)).into_owned());
            }
            Entry::Text {
                subsystem, text, ..
            } if subsystem.eq_ignore_ascii_case(SEQUENCE_SUBSYSTEM) => {
                let text = String::from_utf8_lossy(text);
                let text = printable(text.split_once(": ").map_or("", |(_worker, text)| text));
                if let Some(more) = text.strip_prefix("... ")
                    && let Some(last) = messages.last_mut()
                {
                    last.text += more;
                } else if let Some(message) = Message::parse(&text) {
                    messages.push(message);
                }
            }
            _ => {}
        }
    }
    (messages, date)
}

pub fn is_client(name: &str) -> bool {
    name.starts_with("client ") || name == "clients"
}

/// Gives many clients one column, and names each in its messages instead.
pub fn fold_clients(messages: &mut [Message]) {
    let clients: HashSet<_> = messages
        .iter()
        .flat_map(|message| [&message.from, &message.to])
        .filter(|name| is_client(name))
        .collect();
    if clients.len() <= MOST_CLIENT_COLUMNS {
        return;
    }
    for Message { from, to, text, .. } in messages {
        for name in [from, to].into_iter().filter(|name| is_client(name)) {
            *text = format!("[{name}] {text}");
            *name = "clients".to_owned();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_clients_share_a_column() {
        for (clients, from, text) in [(3, "client 1", "start"), (4, "clients", "[client 1] start")]
        {
            let start = |n| {
                Message::parse(&format!("10:00:00.000 client {n} -> connections: start")).unwrap()
            };
            let mut messages: Vec<_> = (1..=clients).map(start).collect();
            fold_clients(&mut messages);
            assert_eq!(messages[0].from, from);
            assert_eq!(messages[0].text, text);
        }
    }
}
