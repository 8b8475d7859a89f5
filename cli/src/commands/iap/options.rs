//! The flags of `iap add` and `iap set`, made from the table of an access point's settings.

use std::path::Path;

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Arg, ArgAction, ArgMatches, Command};
use comms::Result;
use comms_protocol::error;
use commsdat::iap::{KEYS, Key, Settings, Syntax, read_secret_file};

use crate::terminal;

pub struct Options(Settings);

impl clap::Args for Options {
    fn augment_args(command: Command) -> Command {
        command.args(KEYS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Options {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut options = Self(Settings::default());
        options.update_from_arg_matches(matches)?;
        Ok(options)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        let usage = |cause| clap::Error::raw(clap::error::ErrorKind::ValueValidation, cause);
        for key in KEYS {
            if matches!(key.syntax, Syntax::Switch) {
                if matches.get_flag(key.name) {
                    self.0.set(key.name, "yes").map_err(usage)?;
                }
                continue;
            }
            for value in matches.get_many::<String>(key.name).unwrap_or_default() {
                self.0.set(key.name, value).map_err(usage)?;
            }
        }
        Ok(())
    }
}

fn flag(key: &'static Key) -> Arg {
    let bare = Arg::new(key.name)
        .long(key.name)
        .help(key.help)
        .help_heading(key.heading)
        .conflicts_with_all(key.conflicts);
    if matches!(key.syntax, Syntax::Switch) {
        return bare.action(ArgAction::SetTrue);
    }
    let flag = bare.value_name(key.value_name);
    let checked = |text: &str| key.syntax.parse(text);
    match key.syntax {
        Syntax::YesNo => flag
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .ignore_case(true)
            .value_parser([
                PossibleValue::new("true").aliases(["yes", "on", "1"]),
                PossibleValue::new("false").aliases(["no", "off", "0"]),
            ]),
        Syntax::Words(words) => flag
            .ignore_case(true)
            .value_parser(PossibleValuesParser::new(
                words.iter().map(|(word, _)| word),
            )),
        Syntax::List(_) => flag.action(ArgAction::Append).value_parser(checked),
        Syntax::FileOf(_) => flag.value_hint(clap::ValueHint::FilePath),
        // A secret is checked later, because clap's message would repeat it.
        Syntax::Secret(_) => flag,
        _ => flag.value_parser(checked),
    }
}

impl Options {
    /// Reads the secrets that come from files or prompts.
    pub fn with_secrets(&self) -> Result<Settings> {
        self.0.with_secrets(read_secret)
    }
}

/// Reads a secret from a file, or for `-` takes a line of standard input as it is.
fn read_secret(file: &Path, key: &Key) -> Result<String> {
    if file != Path::new("-") {
        return read_secret_file(file, key);
    }
    match terminal::ask_secret(&format!("{}: ", key.value_name))? {
        Some(secret) if !secret.is_empty() => Ok(secret),
        _ => Err(error!(Argument, "-: no {} was given", key.value_name)),
    }
}
