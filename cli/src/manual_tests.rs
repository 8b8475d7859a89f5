//! The manual, the messages and the help agree with the command line, and the manual's links lead
//! somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory, Parser};
use comms_testkit::source_path;
use pulldown_cmark::{CodeBlockKind, Event, Options, Tag, TagEnd};

use crate::Cli;

/// What the tests check in one Markdown page.
#[derive(Default)]
struct Page {
    path: PathBuf,
    shell_lines: Vec<String>,
    code_spans: Vec<String>,
    links: Vec<String>,
    anchors: Vec<String>,
}

impl Page {
    fn read(path: PathBuf) -> Self {
        let text = fs::read_to_string(&path).unwrap();
        let mut page = Self {
            path,
            ..Self::default()
        };
        let mut language = String::new();
        let mut in_heading = false;
        for event in pulldown_cmark::Parser::new_ext(&text, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(name))) => {
                    language = name.into_string()
                }
                Event::End(TagEnd::CodeBlock) => language.clear(),
                Event::Start(Tag::Link { dest_url, .. }) => page.links.push(dest_url.into_string()),
                Event::Start(Tag::Heading { .. }) => {
                    in_heading = true;
                    page.anchors.push(String::new());
                }
                Event::End(TagEnd::Heading(_)) => in_heading = false,
                Event::Text(text) | Event::Code(text) if in_heading => {
                    page.anchors.last_mut().unwrap().push_str(&anchor_of(&text));
                }
                Event::Text(text) if language == "sh" => {
                    page.shell_lines.extend(text.lines().map(String::from))
                }
                Event::Text(text) if language == "console" => {
                    let commands = text.lines().filter_map(|line| line.strip_prefix("$ "));
                    page.shell_lines.extend(commands.map(String::from));
                }
                Event::Code(span) => page.code_spans.push(span.into_string()),
                _ => {}
            }
        }
        page
    }
}

/// The anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let mut kept = heading.to_lowercase();
    kept.retain(|c| c.is_alphanumeric() || "-_ ".contains(c));
    kept.replace(' ', "-")
}

/// The files with `extension` in `folder` and below it.
fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(files(&path, extension));
        } else if path.extension().is_some_and(|it| it == extension) {
            found.push(path);
        }
    }
    found
}

fn pages() -> Vec<Page> {
    let mut paths = files(&source_path("docs"), "md");
    paths.push(source_path("README.md"));
    paths.push(source_path("man/commands.md"));
    paths
        .into_iter()
        .map(|path| Page::read(path.canonicalize().unwrap()))
        .collect()
}

fn all_commands(command: &Command) -> Vec<&Command> {
    let mut all = vec![command];
    all.extend(command.get_subcommands().flat_map(all_commands));
    all
}

fn command_line() -> Command {
    let mut command = Cli::command();
    command.build();
    command
}

fn has_flag(command: &Command, flag: &str) -> bool {
    let name = flag
        .trim_start_matches('-')
        .split(|c: char| c != '-' && !c.is_alphanumeric())
        .next();
    command
        .get_arguments()
        .any(|argument| argument.get_long() == name)
}

/// The arguments of each run of `comms` in a line of shell.
fn invocations(line: &str) -> Vec<Vec<String>> {
    let words = shlex::split(line.trim_end_matches('\\')).unwrap_or_default();
    let mut found = Vec::new();
    for command in words.split(|word| ["|", "&", "&&"].contains(&word.as_str())) {
        let command = match command {
            [first, rest @ ..] if first == "sudo" => rest,
            [first, _host, rest @ ..] if first == "ssh" => rest,
            _ => command,
        };
        if command
            .first()
            .is_some_and(|program| Path::new(program).ends_with("comms"))
        {
            let before_redirection = command
                .iter()
                .take_while(|word| !word.starts_with(['<', '>']));
            found.push(before_redirection.cloned().collect());
        }
    }
    found
}

/// The first command or flag that does not exist, in a mention such as
/// `iap add NAME (--dhcp | --address CIDR)`.
fn unknown_word<'a>(mut command: &Command, mention: &'a str) -> Option<&'a str> {
    let words = mention
        .split([' ', '[', ']', '(', ')', '|'])
        .take_while(|word| *word != "--");
    for word in words {
        if word.starts_with("--") && !has_flag(command, word) {
            return Some(word);
        }
        if command.has_subcommands() && word.starts_with(|c: char| c.is_ascii_lowercase()) {
            let Some(next) = command.find_subcommand(word) else {
                return Some(word);
            };
            command = next;
        }
    }
    None
}

/// As `unknown_word`, for a code span: a command with or without its `comms`, or a flag alone.
fn unknown_in_span<'a>(root: &Command, span: &'a str) -> Option<&'a str> {
    match span.split_once(' ') {
        Some(("comms", rest)) => unknown_word(root, rest),
        Some((first, _)) if root.find_subcommand(first).is_some() => unknown_word(root, span),
        _ if span.starts_with("--") && span != "--" => {
            let exists = all_commands(root)
                .iter()
                .any(|command| has_flag(command, span));
            if exists { None } else { Some(span) }
        }
        _ => None,
    }
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn every_example_parses() {
    let mut faults = Vec::new();
    let mut count = 0;
    for page in pages() {
        for words in page.shell_lines.iter().flat_map(|line| invocations(line)) {
            count += 1;
            // An example that asks for help ends parsing with an error that goes to standard
            // output.
            if let Err(error) = Cli::try_parse_from(&words)
                && error.use_stderr()
            {
                faults.push(format!(
                    "{}: {}: {error}",
                    page.path.display(),
                    words.join(" ")
                ));
            }
        }
    }
    assert!(count > 40, "only {count} examples were found");
    assert_none(faults);
}

#[test]
fn every_command_and_flag_that_a_page_mentions_exists() {
    const OF_OTHER_PROGRAMS: &[&str] = &["--no-ping"];
    let root = command_line();
    let mut faults = Vec::new();
    for page in pages() {
        for span in &page.code_spans {
            if OF_OTHER_PROGRAMS.contains(&span.as_str()) {
                continue;
            }
            if let Some(word) = unknown_in_span(&root, span) {
                faults.push(format!(
                    "{}: `{span}`: there is no {word}",
                    page.path.display()
                ));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn every_command_that_a_message_or_comment_mentions_exists() {
    let root = command_line();
    let mut faults = Vec::new();
    let folders = [
        "cli/src",
        "commsdat/src",
        "libcomms/src",
        "protocol/src",
        "service/src",
    ];
    for file in folders
        .into_iter()
        .flat_map(|folder| files(&source_path(folder), "rs"))
    {
        let text = fs::read_to_string(&file).unwrap();
        let spans = text
            .lines()
            .flat_map(|line| line.split('`').skip(1).step_by(2));
        for span in spans {
            if let Some(mention) = span.strip_prefix("comms ")
                && let Some(word) = unknown_word(&root, mention)
            {
                faults.push(format!("{}: `{span}`: there is no {word}", file.display()));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn every_link_leads_somewhere_and_every_page_is_linked_to() {
    let pages = pages();
    let mut faults = Vec::new();
    let mut reached = Vec::new();
    for page in &pages {
        for link in page.links.iter().filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.path.clone()
            } else {
                page.path.with_file_name(file)
            };
            let target = target.canonicalize().unwrap_or(target);
            let has_anchor =
                |other: &Page| other.path == target && other.anchors.iter().any(|it| it == anchor);
            if !target.exists() || !(anchor.is_empty() || pages.iter().any(has_anchor)) {
                faults.push(format!("{}: {link} leads nowhere", page.path.display()));
            }
            if target != page.path {
                reached.push(target);
            }
        }
    }
    for page in &pages {
        let is_in_docs = page.path.parent().unwrap().ends_with("docs");
        if is_in_docs && !reached.contains(&page.path) {
            faults.push(format!("nothing links to {}", page.path.display()));
        }
    }
    assert_none(faults);
}

#[test]
fn every_argument_has_help() {
    let root = command_line();
    let mut faults = Vec::new();
    for command in all_commands(&root) {
        let name = command.get_bin_name().unwrap_or_default();
        for argument in command.get_arguments() {
            if argument.get_help().is_none() {
                faults.push(format!("{name}: {argument}"));
            }
        }
    }
    assert_none(faults);
}
