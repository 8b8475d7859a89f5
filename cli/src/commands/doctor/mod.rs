//! `comms doctor`: looks for what commonly keeps the service from working, and says what to do.
//!
//! It changes nothing. The checks in `service` ask the service, and learn from it what it has been
//! set up to do. Those in `host` then look for what that needs on the host.

mod config;
mod finding;
mod host;
mod links;
mod service;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::ExitCode;

use comms::Result;
use comms_protocol::text::printable;
use serde_json::{Value, json};

use self::finding::{Duties, Finding, Verdict, or_ok};
use crate::context::Context;
use crate::output::{Format, print, print_json};
use crate::wrap::wrap;

const VERDICT_WIDTH: usize = 9;
const CHECK_WIDTH: usize = 13;

pub fn run(context: &Context, format: Format) -> Result<ExitCode> {
    let (mut findings, duties) = service::examine(context.session());
    findings.extend(host::examine(Path::new("/"), &duties));
    if format.json {
        print_json(&findings.iter().map(json).collect())?;
    } else {
        // In a pipe each finding stays on one line, for grep.
        let is_wrapped = io::stdout().is_terminal();
        let texts = findings.iter().map(|finding| text(finding, is_wrapped));
        print(texts.collect::<String>())?;
    }
    let has_problem = findings
        .iter()
        .any(|finding| finding.verdict == Verdict::Problem);
    Ok(if has_problem {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

fn json(finding: &Finding) -> Value {
    json!({
        "check": finding.check,
        "verdict": finding.label(),
        "finding": finding.text,
        "advice": finding.advice,
    })
}

/// The finding, and the advice below it.
fn text(finding: &Finding, is_wrapped: bool) -> String {
    let indent = " ".repeat(VERDICT_WIDTH + CHECK_WIDTH);
    let mut body = format!("{indent}{}\n", printable(&finding.text));
    if let Some(advice) = &finding.advice {
        body += &format!("{indent}-> {}\n", printable(advice));
    }
    if is_wrapped {
        body = wrap(&body);
    }
    format!(
        "{:VERDICT_WIDTH$}{:CHECK_WIDTH$}{}",
        finding.label(),
        finding.check,
        body.trim_start()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_finding_is_wrapped_only_for_a_terminal() {
        let finding = Finding::warning("links", "word ".repeat(20).trim_end(), "mend it");
        let whole = text(&finding, false);
        assert!(whole.starts_with("warning  links        word word"));
        assert_eq!(whole.lines().count(), 2);

        let wrapped = text(&finding, true);
        assert!(wrapped.lines().all(|line| line.len() <= 80), "{wrapped}");
        assert!(wrapped.split_whitespace().eq(whole.split_whitespace()));
    }
}
