//! What a check of `comms doctor` finds, and what the checks learn for one another.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ok,
    /// It may get in the way.
    Warning,
    /// Something that is configured cannot work.
    Problem,
}

#[derive(Debug)]
pub struct Finding {
    pub check: &'static str,
    pub verdict: Verdict,
    pub text: String,
    pub advice: Option<String>,
}

impl Finding {
    pub fn ok(check: &'static str, text: impl Into<String>) -> Self {
        Self {
            check,
            verdict: Verdict::Ok,
            text: text.into(),
            advice: None,
        }
    }

    pub fn warning(
        check: &'static str,
        text: impl Into<String>,
        advice: impl Into<String>,
    ) -> Self {
        Self {
            check,
            verdict: Verdict::Warning,
            text: text.into(),
            advice: Some(advice.into()),
        }
    }

    pub fn problem(
        check: &'static str,
        text: impl Into<String>,
        advice: impl Into<String>,
    ) -> Self {
        Self {
            verdict: Verdict::Problem,
            ..Self::warning(check, text, advice)
        }
    }

    pub fn label(&self) -> &'static str {
        match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Problem => "problem",
        }
    }
}

/// A check's findings, or `text` if it has none.
pub fn or_ok(
    check: &'static str,
    text: &str,
    findings: impl IntoIterator<Item = Finding>,
) -> Vec<Finding> {
    let findings: Vec<_> = findings.into_iter().collect();
    if findings.is_empty() {
        vec![Finding::ok(check, text)]
    } else {
        findings
    }
}

/// What the service has been set up to do, which decides what matters on the host.
#[derive(Debug, Default)]
pub struct Duties {
    /// The service's process, if it runs.
    pub pid: Option<u32>,
    /// The interfaces that it configures.
    pub managed: Vec<String>,
    /// The interfaces that it only uses, the best default route first.
    pub observed: Vec<String>,
    pub has_modem: bool,
    pub has_ppp: bool,
}
