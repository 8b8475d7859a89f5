//! The manual, the messages and the help agree with the command line, and the manual's links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory, Parser};
use comms_testkit::source_path;
use pulldown_cmark::{CodeBlockKind, Event, Options, Tag, TagEnd};

use crate::Cli;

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
        let (mut language, mut in_heading) = (String::new(), false);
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
                    let kept = text
                        .chars()
                        .filter(|&c| c.is_alphanumeric() || "-_ ".contains(c));
                    *page.anchors.last_mut().unwrap() +=
                        &kept.collect::<String>().replace(' ', "-").to_lowercase();
                }
                Event::Text(text) if language == "sh" => {
                    page.shell_lines.extend(text.lines().map(String::from))
                }
                Event::Text(text) if language == "console" => {
                    page.shell_lines.extend(
                        text.lines()
                            .filter_map(|line| line.strip_prefix("$ "))
                            .map(String::from),
                    );
                }
                Event::Code(span) => page.code_spans.push(span.into_string()),
                _ => {}
            }
        }
        page
    }
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| {
        if path.is_dir() {
            files(&path, extension)
        } else {
            vec![path]
        }
    });
    all.filter(|path| path.extension().is_some_and(|it| it == extension))
        .collect()
}

fn pages() -> Vec<Page> {
    let paths = [source_path("README.md")]
        .into_iter()
        .chain(files(&source_path("docs"), "md"));
    paths
        .map(|path| Page::read(path.canonicalize().unwrap()))
        .collect()
}

fn all_commands(command: &Command) -> Vec<&Command> {
    [command]
        .into_iter()
        .chain(command.get_subcommands().flat_map(all_commands))
        .collect()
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
    let invocation = |words: &[String]| {
        let program = match words.first()?.as_str() {
            "sudo" => 1,
            "ssh" => 2,
            _ => 0,
        };
        let rest = words
            .iter()
            .skip(program)
            .take_while(|word| !word.starts_with(['<', '>']));
        Path::new(words.get(program)?)
            .ends_with("comms")
            .then(|| rest.cloned().collect())
    };
    words
        .split(|word| ["|", "&", "&&"].contains(&word.as_str()))
        .filter_map(invocation)
        .collect()
}

/// The first command or flag that does not exist, in a mention such as `iap add NAME (--dhcp | --address CIDR)`.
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

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn every_example_parses() {
    let (mut faults, mut count) = (Vec::new(), 0);
    for page in pages() {
        for words in page.shell_lines.iter().flat_map(|line| invocations(line)) {
            count += 1;
            let refusal = Cli::try_parse_from(&words)
                .err()
                .filter(clap::Error::use_stderr);
            faults.extend(
                refusal
                    .map(|error| format!("{}: {}: {error}", page.path.display(), words.join(" "))),
            );
        }
    }
    assert!(count > 40, "only {count} examples were found");
    assert_none(faults);
}

#[test]
fn every_command_and_flag_that_a_page_mentions_exists() {
    const OF_OTHER_PROGRAMS: &[&str] = &["--no-ping"];
    let (root, mut faults) = (command_line(), Vec::new());
    for page in pages() {
        for span in page
            .code_spans
            .iter()
            .filter(|span| !OF_OTHER_PROGRAMS.contains(&span.as_str()))
        {
            let unknown = match span.split_once(' ') {
                Some(("comms", rest)) => unknown_word(&root, rest),
                Some((first, _)) if root.find_subcommand(first).is_some() => {
                    unknown_word(&root, span)
                }
                _ if span.starts_with("--") && span != "--" => (!all_commands(&root)
                    .iter()
                    .any(|command| has_flag(command, span)))
                .then_some(span.as_str()),
                _ => None,
            };
            faults.extend(
                unknown
                    .map(|word| format!("{}: `{span}`: there is no {word}", page.path.display())),
            );
        }
    }
    assert_none(faults);
}

#[test]
fn every_command_that_a_message_or_comment_mentions_exists() {
    let (root, mut faults) = (command_line(), Vec::new());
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
        let unknown = spans
            .filter_map(|span| Some((span, unknown_word(&root, span.strip_prefix("comms ")?)?)));
        faults.extend(
            unknown.map(|(span, word)| format!("{}: `{span}`: there is no {word}", file.display())),
        );
    }
    assert_none(faults);
}

#[test]
fn every_link_leads_somewhere_and_every_page_is_linked_to() {
    let (pages, mut faults, mut reached) = (pages(), Vec::new(), Vec::new());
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
            reached.extend((target != page.path).then_some(target));
        }
    }
    let orphans = pages
        .iter()
        .filter(|page| !page.path.ends_with("README.md") && !reached.contains(&page.path));
    faults.extend(orphans.map(|page| format!("nothing links to {}", page.path.display())));
    assert_none(faults);
}

#[test]
fn every_argument_has_help() {
    let (root, mut faults) = (command_line(), Vec::new());
    for command in all_commands(&root) {
        let bare = command
            .get_arguments()
            .filter(|argument| argument.get_help().is_none());
        faults.extend(
            bare.map(|argument| {
                format!("{}: {argument}", command.get_bin_name().unwrap_or_default())
            }),
        );
    }
    assert_none(faults);
}
