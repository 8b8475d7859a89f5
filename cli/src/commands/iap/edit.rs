//! Adding, changing and removing access points, each in one transaction.

use std::net::IpAddr;

use comms::connection::{AccessPointInfo, Direction, LinkState};
use comms::database::{Database, Record, Value};
use comms::{ErrorKind, Result, Session};
use comms_protocol::error;
use commsdat::iap::{Changes, Kind, Settings};

use super::{find, ranks};
use crate::output::note;

/// The Network record that is made when there is none.
const NETWORK: &str = "Internet";

pub fn add(session: &Session, name: &str, options: &Settings) -> Result<()> {
    let kind = options.kind()?;
    let mut new = Changes::for_new(kind, name);
    options.write(&mut new)?;
    let bearer_table = kind.bearer_table();
    let service_table = kind.service_table();

    let database = open(session)?.begin()?;
    refuse_taken_name(&database, name, None)?;
    let (bearer, service) = (
        database.add(bearer_table, new.bearer.0)?,
        database.add(service_table, new.service.0)?,
    );
    check_gateways(&database, service, options)?;
    new.iap.put("IAPBearerType", bearer_table);
    new.iap.put("IAPBearer", bearer);
    new.iap.put("IAPServiceType", service_table);
    new.iap.put("IAPService", service);
    new.iap.put("IAPNetwork", network(&database)?);
    new.iap.put("IAPNetworkWeighting", 0);
    let id = database.add("IAP", new.iap.0)?;
    let moved = ranks::prefer(
        &database,
        id,
        kind.bearer_set(),
        Direction::Outgoing,
        &new.preference,
    )?;
    database.commit()?;
    explain_order(session, id, &moved, options)
}

pub fn set(
    session: &Session,
    name: &str,
    rename: Option<&str>,
    no_probe: bool,
    options: &Settings,
) -> Result<()> {
    if rename.is_none() && !no_probe && options.is_empty() {
        return Err(error!(
            Argument,
            "no change was given; `comms iap set --help` lists the flags"
        ));
    }
    let database = open(session)?.begin()?;
    let info = find_record(session, name)?;
    let iap = database.view_record("IAP", info.id)?.current()?.clone();
    let kind = Kind::of_service(iap.text("IAPServiceType")?);
    let mut changes = Changes::none(kind);
    options.write(&mut changes)?;
    let needs_restart = options
        .iter()
        .any(|(key, _)| matches!(key.heading, Some("LAN" | "Modem")));
    if let Some(new_name) = rename {
        refuse_taken_name(&database, new_name, Some(info.id))?;
        changes.iap.put("Name", new_name);
    }
    if no_probe {
        changes.iap.put("Probe", Value::Null);
        changes.iap.put("ProbeNames", Value::Null);
    }

    let mut notes = Vec::new();
    for (link, fields) in [
        ("IAPBearer", changes.bearer.0),
        ("IAPService", changes.service.0),
    ] {
        if !fields.is_empty() {
            let (table, id) = linked(&iap, link)?;
            database.set(table, id, fields)?;
            let others = database.view("IAP")?;
            let sharing = others
                .records()
                .iter()
                .filter(|other| other.id() != iap.id() && linked(other, link) == Ok((table, id)));
            notes.extend(
                sharing.map(|other| {
                    format!("{} shares {table} {id}, and has changed too", other.name())
                }),
            );
        }
    }
    if kind == Kind::Lan {
        check_gateways(&database, linked(&iap, "IAPService")?.1, options)?;
    }
    if !changes.iap.0.is_empty() {
        database.set("IAP", info.id, changes.iap.0)?;
    }
    let reranked = !changes.preference.0.is_empty();
    let moved = reranked
        .then(|| {
            ranks::prefer(
                &database,
                info.id,
                kind.bearer_set(),
                info.direction,
                &changes.preference,
            )
        })
        .transpose()?;
    database.commit()?;

    let running = matches!(
        info.state,
        LinkState::Starting | LinkState::Up | LinkState::Silent
    );
    if running && needs_restart {
        notes.push(format!(
            "{} keeps its old settings until its link goes down; `comms disconnect` does that",
            info.name
        ));
    }
    notes.iter().for_each(|text| note(text));
    moved.map_or(Ok(()), |moved| {
        explain_order(session, info.id, &moved, options)
    })
}

pub fn remove(session: &Session, name: &str) -> Result<()> {
    let database = open(session)?.begin()?;
    let id = find_record(session, name)?.id;
    let iap = database.view_record("IAP", id)?.current()?.clone();
    for preference in ranks::preferences_of(&database, id)? {
        database.delete("ConnectionPreferences", preference)?;
    }
    database.delete("IAP", id)?;

    let is_ours = |id: &u32| {
        database.get("Network", *id, "Name") == Ok(NETWORK.into())
            && database.get("Network", *id, "HostName") == Ok(Value::Null)
    };
    let network = iap
        .uint("IAPNetwork")
        .ok()
        .filter(is_ours)
        .map(|id| ("Network", id));
    let parts = ["IAPService", "IAPBearer"]
        .into_iter()
        .filter_map(|link| linked(&iap, link).ok());
    for (table, id) in parts.chain(network).filter(|(_, id)| *id != 0) {
        match database.delete(table, id) {
            // It is in use by others, is missing already, or is read-only.
            Err(cause)
                if matches!(
                    cause.kind(),
                    ErrorKind::InUse | ErrorKind::NotFound | ErrorKind::AccessDenied
                ) => {}
            deleted => deleted?,
        }
    }
    database.commit()
}

pub fn open(session: &Session) -> Result<Database> {
    Database::open(session).inspect(|database| database.show_hidden(true))
}

/// The table and id of an IAP's `IAPService` or `IAPBearer`.
pub fn linked<'a>(iap: &'a Record, link: &str) -> Result<(&'a str, u32)> {
    Ok((iap.text(&format!("{link}Type"))?, iap.uint(link)?))
}

fn find_record(session: &Session, name: &str) -> Result<AccessPointInfo> {
    match find(session, name)? {
        iap if iap.observed => Err(error!(
            NotSupported,
            "{name} is an observed interface, which has no records; `comms iap add` makes some"
        )),
        iap => Ok(iap),
    }
}

fn refuse_taken_name(database: &Database, name: &str, own_id: Option<u32>) -> Result<()> {
    let taken = |iap: &&Record| Some(iap.id()) != own_id && iap.name().eq_ignore_ascii_case(name);
    match database.view("IAP")?.records().iter().find(taken) {
        Some(other) => Err(error!(
            AlreadyExists,
            "there is already an access point named {:?}",
            other.name()
        )),
        None => Ok(()),
    }
}

/// A gateway beside an address that comes from the network would be ignored.
fn check_gateways(database: &Database, service: u32, options: &Settings) -> Result<()> {
    let is_static = |gateway: &IpAddr| -> Result<bool> {
        Ok(match gateway {
            IpAddr::V4(_) => {
                database.get("LANService", service, "IpAddrFromServer")? == Value::Bool(false)
            }
            IpAddr::V6(_) => database.get("LANService", service, "Ip6Addr")? != Value::Null,
        })
    };
    let gateways = options.get("gateway").unwrap_or_default().split(' ');
    for gateway in gateways.filter_map(|text| text.parse().ok()) {
        if !is_static(&gateway)? {
            return Err(error!(
                Argument,
                "--gateway {gateway} needs a static --address of the same IP version"
            ));
        }
    }
    Ok(())
}

/// The default network, else the first, else a new one.
fn network(database: &Database) -> Result<u32> {
    let networks = database.view("Network")?;
    let default = database.global("DefaultNetwork").ok();
    let best = networks
        .records()
        .iter()
        .min_by_key(|network| default != Some(network.id().into()));
    best.map_or_else(
        || database.add("Network", [("Name", NETWORK.into())]),
        |network| Ok(network.id()),
    )
}

/// Points out what the change has done to the order that the user may not expect.
fn explain_order(
    session: &Session,
    id: u32,
    moved: &[(u32, u32)],
    options: &Settings,
) -> Result<()> {
    for iap in session
        .access_points()?
        .iter()
        .filter(|iap| !iap.observed && iap.direction == Direction::Outgoing)
    {
        if let Some((_, rank)) = moved.iter().find(|(moved, _)| *moved == iap.id) {
            note(&format!("{} moves down to rank {rank}", iap.name));
        } else if iap.rank.is_none()
            && iap.order.is_none()
            && (iap.id == id) == options.get("rank").is_none()
        {
            note(&format!(
                "{} has no rank while others have, so it is used only by name",
                iap.name
            ));
        }
    }
    Ok(())
}
