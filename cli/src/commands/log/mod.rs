//! `comms log`: control of the unified log, and tools to read it.

mod chart;
#[cfg(test)]
mod fuzz;
mod reader;
mod sequence;
mod split;

use std::fmt::Write;
use std::path::{Path, PathBuf};

use comms::log::LogSettings;
use comms::{Log, Result};
use comms_protocol::logging::is_own_subsystem;
use comms_protocol::text::printable;
use comms_protocol::{Context as _, error};
use serde_json::json;

use crate::context::Context;
use crate::output::{Format, print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the tags that are on, and where the log is
    Status(Format),
    /// Switch a tag on in the running service
    Enable(Switch),
    /// Switch a tag off in the running service
    Disable(Switch),
    /// Print the service's last events
    Recent,
    /// Add an entry under a tag of your own
    Write {
        /// The first part of the tag, such as the program's name
        subsystem: String,
        /// The second part
        component: String,
        /// The entry
        text: String,
    },
    /// Split a log into a file for each tag, and extract its binary entries
    Split {
        /// The log, or - for standard input
        file: PathBuf,
        /// The folder to write to
        #[arg(short, long, value_name = "DIR", default_value = ".")]
        output: PathBuf,
        /// Make one text file for each subsystem
        #[arg(short = '1', long)]
        by_subsystem: bool,
    },
    /// Draw the messages between clients and layers as an HTML page
    Sequence {
        /// The log, or - for standard input
        file: PathBuf,
        /// The page to write [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Draw only the last N messages
        #[arg(long, value_name = "N", default_value_t = 2000)]
        #[arg(value_parser = clap::value_parser!(u16).range(1..=10_000))]
        last: u16,
    },
}

#[derive(clap::Args)]
pub struct Switch {
    /// A layer such as lan, modem or serial; sequence, portdata or tcpdump; or a client's own
    subsystem: String,
    /// A part of it, such as dhcp in net
    #[arg(default_value = "*")]
    component: String,
}

pub fn run(context: &Context, command: Command) -> Result<()> {
    match command {
        Command::Status(format) => status(&context.session()?.log_settings()?, format),
        Command::Enable(tag) => {
            let session = context.session()?;
            Log::new(&session, &tag.subsystem, &tag.component).set_enabled(true)?;
            if !is_own_subsystem(&tag.subsystem) {
                eprintln!(
                    "{} is not a subsystem of the service, so only clients can log under it",
                    tag.subsystem
                );
            }
            eprintln!("logging to {}", printable(&session.log_settings()?.output));
            Ok(())
        }
        Command::Disable(tag) => {
            Log::new(&context.session()?, &tag.subsystem, &tag.component).set_enabled(false)
        }
        Command::Recent => print(context.session()?.recent_events()?.replace("\r\n", "\n")),
        Command::Write {
            subsystem,
            component,
            text,
        } => {
            if !Log::new(&context.session()?, &subsystem, &component).write(&text)? {
                eprintln!(
                    "comms: nothing was written, since the tag is off (see comms log enable)"
                );
            }
            Ok(())
        }
        Command::Split {
            file,
            output,
            by_subsystem,
        } => {
            let log = reader::load(&file)?;
            split::split(&reader::entries(&log, &file)?, &output, by_subsystem)
        }
        Command::Sequence { file, output, last } => draw(&file, output.as_deref(), last.into()),
    }
}

fn draw(file: &Path, output: Option<&Path>, last: usize) -> Result<()> {
    let log = reader::load(file)?;
    let (mut messages, date) = sequence::messages(&reader::entries(&log, file)?);
    if messages.is_empty() {
        return Err(error!(
            NotFound,
            "{} has no messages to draw: they are logged under \"LOG sequence *\"",
            file.display()
        ));
    }
    if messages.len() > last {
        eprintln!(
            "comms: drawing the last {last} of {} messages (see --last)",
            messages.len()
        );
        messages.drain(..messages.len() - last);
    }
    sequence::fold_clients(&mut messages);
    let mut title = "comms message sequence".to_owned();
    if let Some(name) = file.file_name()
        && name != "-"
    {
        title += &format!(": {}", printable(&name.to_string_lossy()));
    }
    let page = chart::Chart {
        title: &title,
        date: date.as_deref(),
        messages: &messages,
    };
    match output {
        Some(path) => std::fs::write(path, page.to_string()).context(path.display()),
        None => print(page),
    }
}

fn status(settings: &LogSettings, format: Format) -> Result<()> {
    let tags = |enabled| -> Vec<String> {
        let rules = settings.rules.iter().filter(|rule| rule.enabled == enabled);
        rules
            .map(|rule| format!("{} {}", rule.subsystem, rule.component))
            .collect()
    };
    if format.json {
        return print_json(&json!({
            "config_file": settings.config_file,
            "config_error": settings.config_error,
            "output": settings.output,
            "synchronous": settings.synchronous,
            "tags": tags(true),
            "except": tags(false),
            "folder": settings.folder,
            "component_folders": settings.component_folders,
        }));
    }
    let or_none = |items: &[String]| {
        if items.is_empty() {
            "none".to_owned()
        } else {
            items.join(", ")
        }
    };
    let mode = if settings.synchronous {
        "synchronous"
    } else {
        "buffered"
    };
    let folders = or_none(&settings.component_folders);
    let lines = [
        ("settings", settings.config_file.clone()),
        ("refused", settings.config_error.clone().unwrap_or_default()),
        ("output", format!("{} ({mode})", settings.output)),
        ("tags", or_none(&tags(true))),
        ("except", tags(false).join(", ")),
        ("folders", format!("{folders} in {}", settings.folder)),
    ];
    let mut text = String::new();
    for (name, value) in lines.iter().filter(|(_, value)| !value.is_empty()) {
        let _ = writeln!(text, "{name:10}{}", printable(value));
    }
    print(text)
}
