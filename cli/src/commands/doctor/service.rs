//! The checks that ask the service. To add one, list it in `run_checks`.

use comms::database::Database;
use comms::{Error, ErrorKind, Result, Session};
use nix::unistd::{AccessFlags, access};

use super::{Duties, Finding, config, links, or_ok};
use crate::commands::pond;

/// `comms db check` has the rest.
const MOST_DATABASE_PROBLEMS: usize = 5;

pub(super) fn examine(session: Result<Session>) -> (Vec<Finding>, Duties) {
    let mut findings = Vec::new();
    let mut duties = Duties::default();
    let outcome = session.and_then(|session| run_checks(&session, &mut findings, &mut duties));
    if let Err(error) = outcome {
        findings.push(unreachable_service(&error));
    }
    (findings, duties)
}

/// Stops at the first request that fails. What was found until then still counts.
fn run_checks(session: &Session, findings: &mut Vec<Finding>, duties: &mut Duties) -> Result<()> {
    let service = session.service_info()?;
    duties.pid = Some(service.pid);
    findings.push(Finding::ok(
        "service",
        format!(
            "comms {} is running as pid {}",
            service.version, service.pid
        ),
    ));
    findings.extend(config::examine(&session.config_status()?));
    findings.extend(permissions(session)?);
    findings.extend(database(session, duties));
    findings.extend(links::examine(&session.access_points()?, duties));
    findings.push(buffers(session)?);
    findings.push(log_settings(session)?);
    Ok(())
}

fn unreachable_service(error: &Error) -> Finding {
    match error.kind() {
        ErrorKind::PermissionDenied | ErrorKind::AccessDenied => Finding::problem(
            "permissions",
            error.message(),
            "join the service's group (usermod -aG comms USER) and log in again",
        ),
        _ => Finding::problem(
            "service",
            error.message(),
            "if it is installed, run `systemctl start comms`; \
             if it listens elsewhere, point COMMS_SOCKET at it",
        ),
    }
}

fn permissions(session: &Session) -> Result<Vec<Finding>> {
    let role = if session.is_privileged() {
        "you may change settings and stop connections"
    } else {
        "you may use connections; changing settings takes root or the admin group"
    };
    let mut findings = vec![Finding::ok("permissions", role)];
    let read_and_write = AccessFlags::R_OK | AccessFlags::W_OK;
    for port in session.ports()? {
        if port.present && access(port.device.as_str(), read_and_write) == Err(nix::Error::EACCES) {
            findings.push(Finding::warning(
                "permissions",
                format!(
                    "you have no right of your own to {} ({})",
                    port.name, port.device
                ),
                "to use it, join the device's group or get a grant in c32start.ini",
            ));
        }
    }
    Ok(findings)
}

fn database(session: &Session, duties: &mut Duties) -> Vec<Finding> {
    let checked = Database::open(session).and_then(|database| {
        note_modems(session, &database, duties)?;
        database.check()
    });
    match checked {
        Ok(report) => {
            let advice = "`comms db check` lists every problem; `comms db set` changes a field";
            let problems = report.problems.into_iter().take(MOST_DATABASE_PROBLEMS);
            let problems = problems.map(|problem| Finding::problem("database", problem, advice));
            let advice = "`comms db check` lists every warning; `comms iap set` or the settings \
                          file changes an access point";
            let warnings = report.warnings.into_iter().take(MOST_DATABASE_PROBLEMS);
            let warnings = warnings.map(|warning| Finding::warning("database", warning, advice));
            or_ok("database", "it is consistent", problems.chain(warnings))
        }
        Err(error) => vec![Finding::warning(
            "database",
            format!("not checked: {error}"),
            "run `comms db check` as root",
        )],
    }
}

/// A modem carries its data either on a network device of its own or over PPP.
fn note_modems(session: &Session, database: &Database, duties: &mut Duties) -> Result<()> {
    let modem_iaps = database.view_matching("IAP", "IAPBearerType", "ModemBearer")?;
    for iap in modem_iaps.records() {
        duties.has_modem = true;
        let bearer = iap.uint("IAPBearer").unwrap_or(0);
        if let Some(device) = bearer_field(database, bearer, "Device") {
            duties.managed.push(device);
        } else if bearer_field(database, bearer, "Modem").is_some() {
            note_found_modems(session, iap.text("Name")?, duties)?;
        } else {
            duties.has_ppp = true;
        }
    }
    Ok(())
}

/// With `--modem`, what is plugged in decides.
fn note_found_modems(session: &Session, access_point: &str, duties: &mut Duties) -> Result<()> {
    for modem in comms::modem::list(session)? {
        if modem.access_points.iter().any(|name| name == access_point) {
            match modem.usb_mode.as_str() {
                "ecm" | "ncm" | "rndis" | "mbim" | "qmi" if !modem.device.is_empty() => {
                    duties.managed.push(modem.device);
                }
                _ => duties.has_ppp = true,
            }
        }
    }
    Ok(())
}

fn bearer_field(database: &Database, bearer: u32, field: &str) -> Option<String> {
    let view = database.view_record("ModemBearer", bearer).ok()?;
    let text = view.records().first()?.text(field).ok()?;
    (!text.is_empty()).then(|| text.to_owned())
}

fn buffers(session: &Session) -> Result<Finding> {
    Ok(match pond::slowness(&session.pond()?) {
        Some((text, advice)) => Finding::warning("pond", text, advice),
        None => Finding::ok("pond", "it has buffers for bulk transfers"),
    })
}

fn log_settings(session: &Session) -> Result<Finding> {
    let advice = "mend the file; it is read again when it changes";
    Ok(match session.log_settings()?.config_error {
        Some(error) => Finding::warning("log", error, advice),
        None => Finding::ok("log", "its settings are in force"),
    })
}
