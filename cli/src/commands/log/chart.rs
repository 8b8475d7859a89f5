//! Draws messages as a sequence chart: one HTML page with no script and nothing to fetch.

use std::fmt::{self, Write};

use super::sequence::{Message, is_client};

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
const TROUBLE: [&str; 6] = [
    "fail",
    "lost",
    "refused",
    "timed out",
    "expired",
    "no carrier",
];

const STYLE: &str = "body{margin:0;font:14px sans-serif;color:#1c2430;background:#fff;width:max-content}\
h1{font-size:17px;margin:14px 12px 4px}p{margin:0 12px 10px;color:#556}\
svg{display:block;font:12px monospace;fill:#1c2430}#names{position:sticky;top:0;background:#fff}\
#names rect{fill:#e3ebf7;stroke:#52709e}#names .client rect{fill:#e5f3e3;stroke:#578a50}\
#names text{text-anchor:middle;font-weight:bold}.life{stroke:#c3cad4}.time{fill:#667}\
.pause rect{fill:#f1f3f6}.pause text{fill:#667;font-style:italic}\
.message{color:#27497d}.trouble{color:#b3261e}.arrow{stroke:currentColor;stroke-width:1.4;fill:none}\
.label{paint-order:stroke;stroke:#fff;stroke-width:4px;stroke-linejoin:round}.trouble .label{fill:currentColor}";

/// Text as HTML and SVG character data.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if "&<>\"'".contains(c) {
                write!(f, "&#{};", c as u32)
            } else {
                f.write_char(c)
            }
        })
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
    names.sort_by_key(|name| {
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
    let (mut lines, mut rest) = (Vec::new(), text);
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
        let [from, to] = [&message.from, &message.to]
            .map(|name| centre(self.names.iter().position(|n| n == name).unwrap_or(0)));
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
            Escaped(&message.time)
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
        let mut previous = None;
        for message in self.messages {
            let gap = message
                .seconds()
                .zip(previous)
                .map(|(now, then): (f64, f64)| now - then);
            if let Some(gap) = gap.filter(|&gap| gap >= PAUSE) {
                rows.pause(gap)?;
            }
            previous = message.seconds();
            rows.message(message)?;
        }
        let (title, width, height) = (Escaped(self.title), rows.width, rows.height + 16);
        writeln!(
            f,
            r#"<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">"#
        )?;
        writeln!(
            f,
            r#"<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"#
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
            let (x, class) = (
                centre(column),
                if is_client(name) { "client" } else { "layer" },
            );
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
        assert!(
            ["<b>", "<i", "<script", "<u>", "<s>"]
                .iter()
                .all(|markup| !page.contains(markup)),
            "{page}"
        );
        assert!(page.contains("&#60;script&#62;&#38;"));
    }

    #[test]
    fn labels_wrap_at_spaces_and_end_in_an_ellipsis() {
        assert_eq!(wrap("one two three", 8, 3), ["one two", "three"]);
        assert_eq!(wrap("éééééééééé", 4, 2), ["éééé", "éééé…"]);
    }
}
