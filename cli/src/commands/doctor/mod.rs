//! `comms doctor`: looks for what commonly keeps the service from working, and says what to do. It changes nothing.

mod host;
mod service;

use std::path::Path;
use std::process::ExitCode;

use comms::Result;
use comms_protocol::text::printable;
use serde_json::json;

use crate::context::Context;
use crate::output::{Format, print, print_json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Verdict {
    Ok,
    /// It may get in the way.
    Warning,
    /// Something that is configured cannot work.
    Problem,
}

#[derive(Debug)]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    text: String,
    advice: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, text: impl Into<String>) -> Self {
        Self {
            check,
            verdict: Verdict::Ok,
            text: text.into(),
            advice: None,
        }
    }

    fn warning(check: &'static str, text: impl Into<String>, advice: impl Into<String>) -> Self {
        Self {
            check,
            verdict: Verdict::Warning,
            text: text.into(),
            advice: Some(advice.into()),
        }
    }

    fn problem(check: &'static str, text: impl Into<String>, advice: impl Into<String>) -> Self {
        Self {
            verdict: Verdict::Problem,
            ..Self::warning(check, text, advice)
        }
    }

    fn label(&self) -> &'static str {
        match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Problem => "problem",
        }
    }
}

/// A check's findings, or `text` if it has none.
fn or_ok(check: &'static str, text: &str, findings: impl Iterator<Item = Finding>) -> Vec<Finding> {
    let findings: Vec<_> = findings.collect();
    if findings.is_empty() {
        vec![Finding::ok(check, text)]
    } else {
        findings
    }
}

/// What the service has been set up to do, which decides what matters on the host.
#[derive(Debug, Default)]
struct Duties {
    /// The service's process, if it runs.
    pid: Option<u32>,
    /// The interfaces that it configures.
    managed: Vec<String>,
    /// The interfaces that it only uses, the best default route first.
    observed: Vec<String>,
    has_modem: bool,
    has_ppp: bool,
}

pub fn run(context: &Context, format: Format) -> Result<ExitCode> {
    let (mut findings, duties) = service::examine(context.session());
    findings.extend(host::examine(Path::new("/"), &duties));
    if format.json {
        let json = |f: &Finding| json!({"check": f.check, "verdict": f.label(), "finding": f.text, "advice": f.advice});
        print_json(&findings.iter().map(json).collect())?;
    } else {
        let lines = |finding: &Finding| {
            let advice = finding
                .advice
                .as_ref()
                .map(|advice| format!("{:22}-> {}\n", "", printable(advice)));
            format!(
                "{:9}{:13}{}\n{}",
                finding.label(),
                finding.check,
                printable(&finding.text),
                advice.unwrap_or_default()
            )
        };
        print(findings.iter().map(lines).collect::<String>())?;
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
