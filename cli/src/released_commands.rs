//! The command line only grows: each command, flag and value in `tests/released/commands.txt` is
//! still accepted.

use std::collections::BTreeSet;

use clap::{Arg, ArgAction, Command, CommandFactory};
use comms_testkit::released;

use crate::Cli;

const LIST: &str = "commands.txt";

/// Each way to name an argument. One that has no flag is known by its place.
fn spellings(argument: &Arg) -> Vec<String> {
    if let Some(place) = argument.get_index() {
        return vec![format!("argument {place}")];
    }
    let aliases = argument.get_all_aliases().unwrap_or_default();
    let long = argument.get_long().into_iter().chain(aliases);
    let short = argument.get_short().map(|letter| format!("-{letter}"));
    long.map(|name| format!("--{name}")).chain(short).collect()
}

/// What a script may do with an argument.
fn uses(argument: &Arg) -> Vec<String> {
    let mut uses = Vec::new();
    let values = argument.get_num_args().expect("the command is built");
    if values.min_values() == 0 {
        uses.push("stands alone".to_owned());
    }
    if values.takes_values() {
        uses.push("takes a value".to_owned());
        for value in argument.get_possible_values() {
            uses.extend(
                value
                    .get_name_and_aliases()
                    .map(|name| format!("takes {name}")),
            );
        }
        for value in argument.get_default_values() {
            uses.push(format!("is {} by default", value.display()));
        }
    }
    if values.max_values() > 1 || matches!(argument.get_action(), ArgAction::Append) {
        uses.push("can be repeated".to_owned());
    }
    if !argument.is_required_set() {
        uses.push("can be left out".to_owned());
    }
    uses
}

/// Every command below `command`, with the words that call it.
fn commands<'a>(words: &str, command: &'a Command) -> Vec<(String, &'a Command)> {
    let mut all = vec![(words.to_owned(), command)];
    for below in command.get_subcommands() {
        for name in below.get_all_aliases().chain([below.get_name()]) {
            if name != "help" {
                all.extend(commands(&format!("{words} {name}"), below));
            }
        }
    }
    all
}

#[test]
fn released_commands_and_flags_are_still_accepted() {
    let mut root = Cli::command();
    root.build();
    let released = released::read(LIST);
    let mut facts = BTreeSet::new();
    for (words, command) in commands("comms", &root) {
        for argument in command.get_arguments() {
            if argument.get_id() == "help" {
                continue;
            }
            for spelling in spellings(argument) {
                let subject = format!("{words}: {spelling}");
                let is_new = !released.contains(&format!("{subject} takes a value"));
                assert!(
                    !(is_new && argument.is_required_set() && released.contains(&words)),
                    "{subject} is new and required, which breaks scripts that leave it out"
                );
                facts.extend(uses(argument).iter().map(|how| format!("{subject} {how}")));
            }
        }
        facts.insert(words);
    }
    released::check(LIST, &facts);
}
