//! Draws messages as a sequence chart: one HTML page with no script and nothing to fetch.

use std::fmt::{self, Write};

use comms_protocol::sort;

use super::sequence::{Message, is_client};

// Sizes are in pixels.
const TIME_WIDTH: usize = 120;
const COLUMN_WIDTH: usize = 170;
const LINE_HEIGHT: usize = 15;
/// The advance of one character of the 12-pixel monospaced font, rounded up.
const CHARACTER_WIDTH: usize = 8;
const LABEL_CHARACTERS: usize = 48;
const LABEL_LINES: usize = 6;
const NAME_CHARACTERS: usize = 18;
/// A silence of this many seconds is marked.
const PAUSE: f64 = 0.5;
/// A message that has one of these is drawn in red.
const TROUBLE: [&str; 6] = [
    "fail",
    "lost",
    "refused",
    "timed out",
    "expired",
    "no carrier",
];

const STYLE: &str = include_str!("chart.css");
/// A log may hold anything, so the browser is told to run and fetch nothing.
const SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// Text as HTML and SVG character data.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in self.0.chars() {
            if "&<>\"'".contains(c) {
                write!(f, "&#{};", u32::from(c))?;
            } else {
                f.write_char(c)?;
            }
        }
        Ok(())
    }
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub date: Option<&'a str>,
    pub messages: &'a [Message],
}

/// Left to right as requests travel: clients, the layers from the top, then access points.
fn participants(messages: &[Message]) -> Vec<&str> {
    const LAYERS: [&str; 5] = ["sockets", "resolver", "database", "serial", "connections"];
    let mut names = Vec::new();
    for name in messages
        .iter()
        .flat_map(|message| [message.from.as_str(), &message.to])
    {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    sort::by_key(&mut names, |name| {
        (
            !is_client(name),
            LAYERS
                .iter()
                .position(|layer| layer == name)
                .unwrap_or(LAYERS.len()),
        )
    });
    names
}

fn centre(column: usize) -> usize {
    TIME_WIDTH + column * COLUMN_WIDTH + COLUMN_WIDTH / 2
}

/// Breaks at spaces where it can. What does not fit is left to the tooltip.
fn wrap(text: &str, width: usize, most_lines: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest = text;
    while let Some((limit, _)) = rest.char_indices().nth(width) {
        if lines.len() + 1 == most_lines {
            lines.push(format!("{}…", &rest[..limit]));
            return lines;
        }
        let end = rest[..limit]
            .rfind(' ')
            .filter(|&space| space > 0)
            .unwrap_or(limit);
        lines.push(rest[..end].to_owned());
        rest = rest[end..].trim_start();
    }
    lines.push(rest.to_owned());
    lines
}

/// The chart's body as it grows downwards.
struct Rows<'a> {
    names: &'a [&'a str],
    svg: String,
    width: usize,
    height: usize,
}

impl Rows<'_> {
    fn centre_of(&self, participant: &str) -> usize {
        let column = self.names.iter().position(|name| *name == participant);
        centre(column.unwrap_or(0))
    }

    fn pause(&mut self, seconds: f64) -> fmt::Result {
        let top = self.height + 4;
        self.height += 26;
        write!(
            self.svg,
            r#"<g class="pause"><rect y="{top}" width="100%" height="18"/>"#
        )?;
        writeln!(
            self.svg,
            r#"<text x="12" y="{}">{seconds:.1} s later</text></g>"#,
            top + 13
        )
    }

    fn message(&mut self, message: &Message) -> fmt::Result {
        let from = self.centre_of(&message.from);
        let to = self.centre_of(&message.to);
        let left = from.min(to) + 10;
        let lines = wrap(
            &message.text,
            LABEL_CHARACTERS.max(from.abs_diff(to) / CHARACTER_WIDTH),
            LABEL_LINES,
        );
        let class = if TROUBLE.iter().any(|word| message.text.contains(word)) {
            "trouble"
        } else {
            "message"
        };
        let tooltip = format!("{} → {}: {}", message.from, message.to, message.text);
        write!(
            self.svg,
            r#"<g class="{class}"><title>{}</title>"#,
            Escaped(&tooltip)
        )?;
        for line in &lines {
            self.height += LINE_HEIGHT;
            self.width = self
                .width
                .max(left + line.chars().count() * CHARACTER_WIDTH);
            write!(
                self.svg,
                r#"<text class="label" x="{left}" y="{}">{}</text>"#,
                self.height,
                Escaped(line)
            )?;
        }
        self.arrow(from, to, &message.time)
    }

    /// Draws an arrow between two columns, or a loop on one, and ends the message.
    fn arrow(&mut self, from: usize, to: usize, time: &str) -> fmt::Result {
        let y = self.height + 7;
        let shaft = if from == to {
            "h24v8h-24".to_owned()
        } else {
            format!("H{to}")
        };
        let back = if from < to { -8 } else { 8 };
        self.height = y + if from == to { 14 } else { 6 };
        write!(
            self.svg,
            r#"<path class="arrow" d="M{from} {y}{shaft}m{back} -4l{} 4l{back} 4"/>"#,
            -back
        )?;
        writeln!(
            self.svg,
            r#"<text class="time" x="12" y="{}">{}</text></g>"#,
            y + 2,
            Escaped(time)
        )
    }
}

impl fmt::Display for Chart<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = participants(self.messages);
        let mut rows = Rows {
            names: &names,
            svg: String::new(),
            width: centre(names.len()),
            height: 4,
        };
        let mut previous: Option<f64> = None;
        for message in self.messages {
            if let Some(now) = message.seconds()
                && let Some(then) = previous
                && now - then >= PAUSE
            {
                rows.pause(now - then)?;
            }
            previous = message.seconds();
            rows.message(message)?;
        }
        let title = Escaped(self.title);
        let width = rows.width;
        let height = rows.height + 16;
        writeln!(
            f,
            r#"<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">"#
        )?;
        writeln!(
            f,
            r#"<meta http-equiv="Content-Security-Policy" content="{SECURITY_POLICY}">"#
        )?;
        writeln!(
            f,
            "<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>"
        )?;
        let date = self
            .date
            .map(|date| format!(" The log begins on {date}."))
            .unwrap_or_default();
        writeln!(
            f,
            "<p>{} messages. Times are UTC.{}</p>",
            self.messages.len(),
            Escaped(&date)
        )?;
        writeln!(f, r#"<svg id="names" width="{width}" height="34">"#)?;
        for (column, name) in names.iter().enumerate() {
            let x = centre(column);
            let class = if is_client(name) { "client" } else { "layer" };
            write!(f, r#"<g class="{class}"><title>{}</title>"#, Escaped(name))?;
            write!(
                f,
                r#"<rect x="{}" y="5" width="150" height="28" rx="4"/>"#,
                x - 75
            )?;
            writeln!(
                f,
                r#"<text x="{x}" y="23">{}</text></g>"#,
                Escaped(&wrap(name, NAME_CHARACTERS, 1)[0])
            )?;
        }
        writeln!(f, r#"</svg><svg width="{width}" height="{height}">"#)?;
        for column in 0..names.len() {
            writeln!(
                f,
                r#"<path class="life" d="M{} 0V{height}"/>"#,
                centre(column)
            )?;
        }
        writeln!(f, "{}</svg></body></html>", rows.svg)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(from: &str, to: &str, text: &str) -> Message {
        Message {
            time: "10:00:00.000".into(),
            from: from.into(),
            to: to.into(),
            text: text.into(),
        }
    }

    #[test]
    fn clients_stand_left_of_the_layers_and_access_points_right() {
        let messages = [
            message("wan0", "connections", "up"),
            message("connections", "client 2", "up"),
        ];
        assert_eq!(participants(&messages), ["client 2", "connections", "wan0"]);
    }

    #[test]
    fn no_text_becomes_markup() {
        let messages = [message("<b>", "\"><i", "</text><script>&")];
        let page = Chart {
            title: "<u>",
            date: Some("<s>"),
            messages: &messages,
        }
        .to_string();
        for markup in ["<b>", "<i", "<script", "<u>", "<s>"] {
            assert!(!page.contains(markup), "{markup} in {page}");
        }
        assert!(page.contains("&#60;script&#62;&#38;"));
    }

    #[test]
    fn labels_wrap_at_spaces_and_end_in_an_ellipsis() {
        assert_eq!(wrap("one two three", 8, 3), ["one two", "three"]);
        assert_eq!(wrap("éééééééééé", 4, 2), ["éééé", "éééé…"]);
    }
}
