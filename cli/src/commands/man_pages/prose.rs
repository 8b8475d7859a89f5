//! Reads the descriptions and examples of the commands. The top of `man/commands.md` describes the
//! small part of Markdown that is understood.

use comms::{Error, ErrorKind, Result};

use super::roff::Roff;

const FENCE: &str = "```";

/// What the file says of one command.
#[derive(Default)]
pub struct Prose {
    pub command: String,
    pub description: Roff,
    /// The sections that follow the options, such as the examples.
    pub later_sections: Roff,
    is_past_description: bool,
}

impl Prose {
    fn start_section(&mut self, title: &str) {
        self.is_past_description = true;
        self.later_sections.section(title);
    }

    fn add_line(&mut self, line: &str) {
        let section = if self.is_past_description {
            &mut self.later_sections
        } else {
            &mut self.description
        };
        if line.is_empty() {
            section.paragraph();
        } else if let Some(term) = line.strip_prefix("- ") {
            section.item(term);
        } else {
            section.text(line);
        }
    }
}

/// Fails if the text is about anything but `commands`, or about one of them twice.
pub fn parse(text: &str, commands: &[&str]) -> Result<Vec<Prose>> {
    let mut all: Vec<Prose> = Vec::new();
    let mut lines = text.lines().map(str::trim_end).zip(1..);
    while let Some((line, number)) = lines.next() {
        let fault = |cause| Error::new(ErrorKind::Argument, format!("line {number}: {cause}"));
        if let Some(command) = line.strip_prefix("## ") {
            if !commands.contains(&command) {
                return Err(fault(format!("there is no command `{command}`")));
            }
            if all.iter().any(|earlier| earlier.command == command) {
                return Err(fault(format!("`{command}` is described twice")));
            }
            all.push(Prose {
                command: command.to_owned(),
                ..Prose::default()
            });
        } else if let Some(prose) = all.last_mut() {
            if let Some(title) = line.strip_prefix("### ") {
                prose.start_section(title);
            } else if line.starts_with(FENCE) {
                let Some(example) = up_to_fence(&mut lines) else {
                    return Err(fault("the example has no end".to_owned()));
                };
                prose.start_section("Examples");
                prose.later_sections.example(&example);
            } else {
                prose.add_line(line);
            }
        }
    }
    if all.is_empty() {
        return Err(Error::new(
            ErrorKind::Argument,
            "no heading names a command, as `## comms status` does",
        ));
    }
    Ok(all)
}

/// Takes the lines of a fenced block, unless it is never closed.
fn up_to_fence<'a>(lines: impl Iterator<Item = (&'a str, usize)>) -> Option<Vec<&'a str>> {
    let mut block = Vec::new();
    for (line, _) in lines {
        if line.starts_with(FENCE) {
            return (line == FENCE).then_some(block);
        }
        block.push(line);
    }
    None
}
