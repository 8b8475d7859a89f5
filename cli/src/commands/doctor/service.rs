//! The checks that ask the service.

use comms::connection::{AccessPointInfo, BearerSet, LinkState};
use comms::database::Database;
use comms::{Error, ErrorKind, Result, Session};
use nix::unistd::{AccessFlags, access};

use super::{Duties, Finding, or_ok};
use crate::commands::pond;

/// `comms db check` has the rest.
const MOST_DATABASE_PROBLEMS: usize = 5;

pub(super) fn examine(session: Result<Session>) -> (Vec<Finding>, Duties) {
    let (mut findings, mut duties) = (Vec::new(), Duties::default());
    let outcome = session.and_then(|session| {
        let service = session.service_info()?;
        duties.pid = Some(service.pid);
        findings.push(Finding::ok(
            "service",
            format!(
                "comms {} is running as pid {}",
                service.version, service.pid
            ),
        ));
        findings.extend(permissions(&session)?);
        findings.extend(database(&session, &mut duties));
        findings.extend(access_points(session.access_points()?, &mut duties));
        let slowness = pond::slowness(&session.pond()?)
            .map(|(text, advice)| Finding::warning("pond", text, advice));
        findings.extend(or_ok(
            "pond",
            "it has buffers for bulk transfers",
            slowness.into_iter(),
        ));
        let refusal = session.log_settings()?.config_error;
        let advice = "mend the file; it is read again when it changes";
        findings.extend(or_ok(
            "log",
            "its settings are in force",
            refusal
                .into_iter()
                .map(|e| Finding::warning("log", e, advice)),
        ));
        Ok(())
    });
    findings.extend(outcome.err().map(|error| unreachable_service(&error)));
    (findings, duties)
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
            "if it is installed, run `systemctl start comms`; if it listens elsewhere, point COMMS_SOCKET at it",
        ),
    }
}

fn permissions(session: &Session) -> Result<Vec<Finding>> {
    let role = if session.is_privileged() {
        "you may change settings and stop connections"
    } else {
        "you may use connections; changing settings takes root or the admin group"
    };
    let closed = |device: &str| {
        access(device, AccessFlags::R_OK | AccessFlags::W_OK) == Err(nix::Error::EACCES)
    };
    let ports = session
        .ports()?
        .into_iter()
        .filter(|port| port.present && closed(&port.device));
    let warnings = ports.map(|port| {
        let text = format!(
            "you have no right of your own to {} ({})",
            port.name, port.device
        );
        Finding::warning(
            "permissions",
            text,
            "to use it, join the device's group or get a grant in c32start.ini",
        )
    });
    Ok([Finding::ok("permissions", role)]
        .into_iter()
        .chain(warnings)
        .collect())
}

fn database(session: &Session, duties: &mut Duties) -> Vec<Finding> {
    let examine = |duties: &mut Duties| {
        let database = Database::open(session)?;
        for iap in database
            .view_matching("IAP", "IAPBearerType", "ModemBearer")?
            .records()
        {
            let bearer = database.view_record("ModemBearer", iap.uint("IAPBearer").unwrap_or(0));
            let device = bearer
                .ok()
                .and_then(|view| Some(view.records().first()?.text("Device").ok()?.to_owned()));
            duties.has_modem = true;
            duties.has_ppp |= device.as_ref().is_none_or(String::is_empty);
            duties
                .managed
                .extend(device.filter(|device| !device.is_empty()));
        }
        database.check()
    };
    match examine(duties) {
        Ok(report) => {
            let advice = "`comms db check` lists every problem; `comms db set` changes a field";
            let problems = report.problems.into_iter().take(MOST_DATABASE_PROBLEMS);
            or_ok(
                "database",
                "it is consistent",
                problems.map(|problem| Finding::problem("database", problem, advice)),
            )
        }
        Err(error) => {
            vec![Finding::warning(
                "database",
                format!("not checked: {error}"),
                "run `comms db check` as root",
            )]
        }
    }
}

fn access_points(mut points: Vec<AccessPointInfo>, duties: &mut Duties) -> Vec<Finding> {
    if points
        .iter()
        .all(|point| point.observed && point.state == LinkState::Unavailable)
    {
        let text = "there is no access point, and no interface that is up with an address";
        return vec![Finding::warning(
            "links",
            text,
            "to go online, add one with `comms iap add`",
        )];
    }
    points.sort_by_key(|point| point.order.unwrap_or(u32::MAX));
    for point in points.iter().filter(|point| !point.device.is_empty()) {
        if point.observed {
            duties.observed.push(point.device.clone());
        } else if point.bearer == BearerSet::LAN {
            duties.managed.push(point.device.clone());
        }
    }
    let failing = points
        .iter()
        .filter(|point| !point.observed)
        .filter_map(|point| {
            let advice = format!(
                "try `comms connect --iap {}`, then read `comms log recent`",
                point.name
            );
            Some(Finding::warning(
                "links",
                format!("{}: {}", point.name, point.error.as_ref()?),
                advice,
            ))
        });
    or_ok("links", "no access point is known to be failing", failing)
}
