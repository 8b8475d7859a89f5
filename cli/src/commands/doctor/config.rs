//! Whether the configuration on disk is the one in force, and whether changes can be stored.

use comms::config::ConfigStatus;

use super::Finding;
use crate::output::span;

pub(super) fn examine(status: &ConfigStatus) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(fault) = &status.fault {
        findings.push(Finding::problem(
            "config",
            format!("the file is not in force: {fault}"),
            "mend it, vet it with `comms config check`, and run `comms reload`",
        ));
    }
    for obstacle in &status.obstacles {
        let advice = "remove the cause, or change the file, and run `comms reload`";
        findings.push(Finding::problem("config", obstacle, advice));
    }
    for warning in &status.warnings {
        let advice = "mend the file and run `comms reload`";
        findings.push(Finding::warning("config", warning, advice));
    }
    for change in &status.pending {
        let advice = "run `comms reload`, or restart the service for what waits for a start";
        findings.push(Finding::warning("config", change, advice));
    }
    if let Some(left) = status.trial_left {
        findings.push(Finding::warning(
            "config",
            format!("a trial is running, and is undone in {}", span(left)),
            "`comms confirm` keeps its changes, and `comms rollback` undoes them now",
        ));
    }
    if findings.is_empty() {
        findings.push(Finding::ok("config", "it is in force"));
    }
    findings.push(match &status.state_fault {
        Some(fault) => Finding::warning(
            "state",
            format!("no change can be stored: {fault}"),
            "make the folder writable, or declare the whole device in c32start.ini",
        ),
        None => Finding::ok("state", "changes can be stored"),
    });
    findings
}
