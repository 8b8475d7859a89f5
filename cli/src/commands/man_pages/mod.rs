//! `comms man-pages`: a page for each command.
//!
//! The synopsis and the options come from the definition of the command line. The descriptions and
//! examples come from a file, so that they take no room in the binary.

mod prose;
mod roff;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::PathBuf;

use clap::{Arg, Command, CommandFactory};
use comms::Result;
use comms_protocol::Context;
use comms_protocol::text::read_file;

use crate::Cli;
use prose::Prose;
use roff::Roff;

const MAX_TEXT_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write them to, such as ~/.local/share/man/man1
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Add the descriptions and examples in this file: man/commands.md of the source
    #[arg(long, value_name = "FILE")]
    text: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let root = command_line();
    let commands = with_subcommands(&root);
    let mut prose = Vec::new();
    if let Some(path) = &args.text {
        let names: Vec<&str> = commands.iter().map(|command| full_name(command)).collect();
        let text = read_file(path, MAX_TEXT_BYTES)?;
        prose = prose::parse(&text, &names).context(path.display())?;
    }

    let doing = format!("cannot write man pages to {}", args.folder.display());
    fs::create_dir_all(&args.folder).context(&doing)?;
    for command in commands {
        let name = full_name(command);
        let text = page(command, prose.iter().find(|it| it.command == name));
        let file = args.folder.join(format!("{}.1", page_name(name)));
        fs::write(file, text).context(&doing)?;
    }
    Ok(())
}

fn command_line() -> Command {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    root
}

fn subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command.get_subcommands().filter(|it| !it.is_hide_set())
}

fn with_subcommands(command: &Command) -> Vec<&Command> {
    let mut all = vec![command];
    for below in subcommands(command) {
        all.extend(with_subcommands(below));
    }
    all
}

/// The words that call a command, such as `comms iap add`.
fn full_name(command: &Command) -> &str {
    command.get_bin_name().unwrap_or(command.get_name())
}

fn page_name(full_name: &str) -> String {
    full_name.replace(' ', "-")
}

fn summary(command: &Command) -> String {
    command.get_about().unwrap_or_default().to_string()
}

fn page(command: &Command, prose: Option<&Prose>) -> String {
    let name = full_name(command);
    let mut page = Roff::titled(&page_name(name));
    page.section("Name");
    page.text(&format!("{} - {}", page_name(name), summary(command)));

    page.section("Synopsis");
    let usage = command.clone().render_usage().to_string();
    page.text(&usage.replacen(&format!("Usage: {name}"), &format!("`{name}`"), 1));

    page.section("Description");
    if let Some(prose) = prose {
        page.append(&prose.description);
    } else {
        page.text(&format!("{}.", summary(command)));
        page.paragraph();
        page.text(&command.get_after_help().unwrap_or_default().to_string());
    }

    write_options(&mut page, command);
    if command.has_subcommands() {
        page.section("Commands");
        for below in subcommands(command) {
            page.item(&format!("`{}`(1)", page_name(full_name(below))));
            page.text(&summary(below));
        }
    }
    if let Some(prose) = prose {
        page.append(&prose.later_sections);
    }
    if let Some((parent, _)) = name.rsplit_once(' ') {
        page.section("See also");
        page.text(&format!("`{}`(1)", page_name(parent)));
    }
    page.finish()
}

fn write_options(page: &mut Roff, command: &Command) {
    let mut arguments: Vec<&Arg> = command.get_arguments().collect();
    arguments.retain(|argument| !argument.is_hide_set());
    // Those of one heading go together, in the order in which the headings first appear.
    let headings: Vec<_> = arguments.iter().map(|it| it.get_help_heading()).collect();
    arguments.sort_by_key(|argument| {
        let heading = argument.get_help_heading();
        let group = heading.and(headings.iter().position(|it| *it == heading));
        (group, !argument.is_positional())
    });

    page.section("Options");
    let mut heading = None;
    for argument in arguments {
        if argument.get_help_heading() != heading {
            heading = argument.get_help_heading();
            page.subsection(heading.unwrap_or_default());
        }
        match (argument.get_short(), argument.get_long()) {
            (Some(letter), Some(_)) => page.item(&format!("`-{letter}`, `{argument}`")),
            _ => page.item(&format!("`{argument}`")),
        }
        page.text(&argument.get_help().unwrap_or_default().to_string());
        if argument.get_action().takes_values() {
            write_values(page, argument);
        }
    }
}

fn write_values(page: &mut Roff, argument: &Arg) {
    let values = argument.get_possible_values();
    let names: Vec<&str> = values.iter().map(|value| value.get_name()).collect();
    if !names.is_empty() {
        page.text(&format!("[possible values: {}]", names.join(", ")));
    }
    if let Some(default) = argument.get_default_values().first() {
        page.text(&format!("[default: {}]", default.display()));
    }
}
