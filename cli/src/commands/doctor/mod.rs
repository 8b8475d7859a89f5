//! `comms doctor`: looks for what commonly keeps the service from working, and says what to do.
//!
//! It changes nothing. The checks in `service` ask the service, and learn from it what it has been
//! set up to do. Those in `host` then look for what that needs on the host.

mod config;
mod finding;
mod host;
mod links;
mod service;

use std::path::Path;
use std::process::ExitCode;

use comms::Result;
use comms_protocol::text::printable;
use serde_json::{Value, json};

use self::finding::{Duties, Finding, Verdict, or_ok};
use crate::context::Context;
use crate::output::{Format, print, print_json};

const VERDICT_WIDTH: usize = 9;
const CHECK_WIDTH: usize = 13;

pub fn run(context: &Context, format: Format) -> Result<ExitCode> {
    let (mut findings, duties) = service::examine(context.session());
    findings.extend(host::examine(Path::new("/"), &duties));
    if format.json {
        print_json(&findings.iter().map(json).collect())?;
    } else {
        print(findings.iter().map(text).collect::<String>())?;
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

/// One line, and the advice on another below it.
fn text(finding: &Finding) -> String {
    let mut text = format!(
        "{:VERDICT_WIDTH$}{:CHECK_WIDTH$}{}\n",
        finding.label(),
        finding.check,
        printable(&finding.text)
    );
    if let Some(advice) = &finding.advice {
        let indent = " ".repeat(VERDICT_WIDTH + CHECK_WIDTH);
        text += &format!("{indent}-> {}\n", printable(advice));
    }
    text
}
