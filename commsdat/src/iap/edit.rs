//! Adds, changes and removes a stored access point with all its records.
//!
//! An [`Editor`] makes several changes to its database and may fail between them, so give it a
//! clone, and drop that on failure.

use std::net::IpAddr;

use comms_protocol::database::{Action, Assignment, Change};
use comms_protocol::{ErrorKind, Result, error};

use super::addresses;
use super::changes::{Changes, Fields};
use super::records::Records;
use super::settings::Settings;
use super::validate::{Verdict, validate};
use crate::columns::quoted;
use crate::schema::PREFERENCES;
use crate::{Database, Record, Value};

/// The name of the Network record that is made when there is none.
const DEFAULT_NETWORK: &str = "Internet";

/// Gives the id for a new record of a table.
pub(crate) type NewId<'a> = &'a dyn Fn(&Database, &str) -> Result<u32>;

pub(crate) struct Editor<'a> {
    database: &'a mut Database,
    new_id: NewId<'a>,
    /// What the user should know about the changes so far.
    pub notes: Vec<String>,
}

impl Database {
    /// Finds an access point as every command does: by its exact name, then in any letter case,
    /// then by id.
    pub fn access_point(&self, name: &str) -> Option<Record<'_>> {
        self.named("IAP", name)
            .or_else(|| self.record("IAP", name.parse().ok().filter(|id| *id != 0)?))
    }

    /// The network of a new access point: the default one, or else the first.
    pub(crate) fn usual_network(&self) -> Option<u32> {
        let default = self.globals().link("DefaultNetwork");
        Some(default.or_else(|| self.records("Network").next())?.id())
    }
}

impl<'a> Editor<'a> {
    pub fn new(database: &'a mut Database, new_id: NewId<'a>) -> Self {
        Self {
            database,
            new_id,
            notes: Vec::new(),
        }
    }

    pub fn add(&mut self, name: &str, settings: &Settings) -> Result<u32> {
        let id = self.create(name, settings)?;
        self.judge(id, &Verdict::default())?;
        Ok(id)
    }

    /// Makes the records of an access point, without asking whether they can work.
    pub fn create(&mut self, name: &str, settings: &Settings) -> Result<u32> {
        let kind = settings.kind()?;
        let mut new = Changes::for_new(kind, name, settings.get("modem").is_some());
        settings.write(&mut new)?;
        self.refuse_taken_name(name, None)?;

        let bearer = self.insert(kind.bearer_table(), new.bearer)?;
        let service = self.insert(kind.service_table(), new.service)?;
        new.iap.put("IAPBearerType", kind.bearer_table());
        new.iap.put("IAPBearer", bearer);
        new.iap.put("IAPServiceType", kind.service_table());
        new.iap.put("IAPService", service);
        new.iap.put("IAPNetwork", self.network()?);
        new.iap.put("IAPNetworkWeighting", 0);
        let id = self.insert("IAP", new.iap)?;
        self.prefer(id, &new.preference)?;
        self.refuse_unused_gateways(id, settings)?;
        Ok(id)
    }

    pub fn set(&mut self, name: &str, new_name: Option<&str>, settings: &Settings) -> Result<u32> {
        let before = self.database.clone();
        let records = Records::of(find(&before, name)?);
        let id = records.iap.id();
        let mut changes = Changes::none(records.kind());
        settings.write(&mut changes)?;
        if let Some(new_name) = new_name {
            self.refuse_taken_name(new_name, Some(id))?;
            changes.iap.put("Name", new_name);
        }
        self.update_part(records.iap, "IAPBearer", changes.bearer)?;
        self.update_part(records.iap, "IAPService", changes.service)?;
        self.update("IAP", id, changes.iap)?;
        if !changes.preference.0.is_empty() {
            self.prefer(id, &changes.preference)?;
        }
        self.refuse_unused_gateways(id, settings)?;
        self.judge(id, &validate(&records))?;
        Ok(id)
    }

    pub fn remove(&mut self, name: &str) -> Result<u32> {
        let before = self.database.clone();
        let iap = find(&before, name)?;
        for preference in before.records(PREFERENCES) {
            if preference.uint("IAP") == Some(iap.id()) {
                self.delete(preference)?;
            }
        }
        self.delete(iap)?;

        let own_network = iap.link("IAPNetwork").filter(|network| {
            network.name() == DEFAULT_NETWORK && network.text("HostName").is_none()
        });
        let parts = [iap.link("IAPService"), iap.link("IAPBearer"), own_network];
        for part in parts.into_iter().flatten() {
            match self.delete(part) {
                // Other records use it, or it is read-only.
                Err(cause)
                    if matches!(cause.kind(), ErrorKind::InUse | ErrorKind::AccessDenied) => {}
                outcome => outcome?,
            }
        }
        Ok(iap.id())
    }

    /// Refuses what the change has broken. A fault that was there `before` is only noted, so that
    /// an imported access point can be mended step by step.
    fn judge(&mut self, id: u32, before: &Verdict) -> Result<()> {
        let iap = stored_iap(self.database, id)?;
        let verdict = validate(&Records::of(iap));
        if let Some(fault) = verdict.errors.iter().find(|it| !before.errors.contains(it)) {
            return Err(error!(Argument, "{}: {fault}", iap.name()));
        }
        for finding in verdict.errors.iter().chain(&verdict.warnings) {
            self.notes
                .push(format!("warning: {}: {finding}", iap.name()));
        }
        Ok(())
    }

    fn refuse_taken_name(&self, name: &str, own_id: Option<u32>) -> Result<()> {
        for other in self.database.records("IAP") {
            if Some(other.id()) != own_id && other.name().eq_ignore_ascii_case(name) {
                return Err(error!(
                    AlreadyExists,
                    "there is already an access point named {:?}",
                    other.name()
                ));
            }
        }
        Ok(())
    }

    /// A gateway beside an address that comes from the network would be ignored.
    fn refuse_unused_gateways(&self, id: u32, settings: &Settings) -> Result<()> {
        let Some(service) = stored_iap(self.database, id)?.link("IAPService") else {
            return Ok(());
        };
        for gateway in settings.get("gateway").unwrap_or_default().split(' ') {
            let address = match gateway.parse() {
                Ok(IpAddr::V4(host)) if !host.is_unspecified() => addresses::static_ipv4(service),
                Ok(IpAddr::V6(host)) if !host.is_unspecified() => addresses::static_ipv6(service),
                _ => continue,
            };
            if address.is_none() {
                return Err(error!(
                    Argument,
                    "--gateway {gateway} needs a static --address of the same IP version"
                ));
            }
        }
        Ok(())
    }

    fn network(&mut self) -> Result<u32> {
        match self.database.usual_network() {
            Some(id) => Ok(id),
            None => self.insert("Network", Fields::one("Name", DEFAULT_NETWORK)),
        }
    }

    /// Changes the bearer or the service of an access point, and notes who else stands on it.
    fn update_part(&mut self, iap: Record<'_>, link: &str, fields: Fields) -> Result<()> {
        if fields.0.is_empty() {
            return Ok(());
        }
        let Some(part) = iap.link(link) else {
            return Err(error!(NotFound, "{iap} has no {link} to change"));
        };
        self.update(part.table(), part.id(), fields)?;
        for other in iap.database.records("IAP") {
            if other.id() != iap.id() && other.link_target(link) == iap.link_target(link) {
                self.notes.push(format!(
                    "{} shares {} {}, and has changed too",
                    other.name(),
                    part.table(),
                    part.id()
                ));
            }
        }
        Ok(())
    }

    /// Writes fields of an access point's preference, which is made if it has none.
    fn prefer(&mut self, iap: u32, wanted: &Fields) -> Result<()> {
        let records = Records::of(stored_iap(self.database, iap)?);
        let id = match records.preference {
            Some(preference) => preference.id(),
            None => {
                let fields = unranked_preference(&records);
                self.insert(PREFERENCES, fields)?
            }
        };
        for (field, value) in &wanted.0 {
            match (*field, value) {
                ("Ranking", Value::Uint(rank)) => self.take_rank(id, *rank)?,
                _ => self.update(PREFERENCES, id, Fields::one(field, value.clone()))?,
            }
        }
        Ok(())
    }

    /// Gives a preference a rank. Those in its way move down by one.
    fn take_rank(&mut self, id: u32, rank: u32) -> Result<()> {
        self.update(PREFERENCES, id, Fields::one("Ranking", 0))?;
        let before = self.database.clone();
        let direction = before
            .record(PREFERENCES, id)
            .and_then(|it| it.uint("Direction"));
        let holder_of = |rank| {
            let wanted = Some((direction.unwrap_or_default(), rank));
            before
                .records(PREFERENCES)
                .find(|other| other.rank() == wanted)
        };
        let mut moves = Vec::new();
        let mut last_rank = rank;
        while let Some(holder) = holder_of(last_rank) {
            last_rank += 1;
            moves.push((holder, last_rank));
        }

        if before.globals().uint("ConnectionAttempts") < Some(last_rank) {
            self.database
                .set_setting("ConnectionAttempts", last_rank.into(), false)?;
        }
        // From the bottom up, so that no two ever hold one rank.
        for (holder, new_rank) in moves.iter().rev() {
            self.update(PREFERENCES, holder.id(), Fields::one("Ranking", *new_rank))?;
        }
        for (holder, new_rank) in moves {
            if let Some(iap) = holder.link("IAP") {
                self.notes
                    .push(format!("{} moves down to rank {new_rank}", iap.name()));
            }
        }
        self.update(PREFERENCES, id, Fields::one("Ranking", rank))
    }

    fn insert(&mut self, table: &str, fields: Fields) -> Result<u32> {
        let id = (self.new_id)(self.database, table)?;
        self.apply(Action::Insert, table, id, fields)?;
        Ok(id)
    }

    fn update(&mut self, table: &str, id: u32, fields: Fields) -> Result<()> {
        if fields.0.is_empty() {
            return Ok(());
        }
        self.apply(Action::Update, table, id, fields)
    }

    fn delete(&mut self, record: Record<'_>) -> Result<()> {
        self.apply(
            Action::Delete,
            record.table(),
            record.id(),
            Fields::default(),
        )
    }

    fn apply(&mut self, action: Action, table: &str, id: u32, fields: Fields) -> Result<()> {
        let fields = fields.0.into_iter().map(|(field, value)| Assignment {
            field: field.to_owned(),
            value,
        });
        self.database.apply(&Change {
            action,
            table: table.to_owned(),
            id,
            fields: fields.collect(),
            ..Change::default()
        })?;
        Ok(())
    }
}

fn unranked_preference(records: &Records<'_>) -> Fields {
    let direction = if records.is_incoming() {
        "INCOMING"
    } else {
        "OUTGOING"
    };
    let mut fields = Fields::one("Ranking", 0);
    fields.put("Direction", direction);
    fields.put("BearerSet", records.kind().bearer_set());
    fields.put("DialogPref", "DONOTPROMPT");
    fields.put("IAP", records.iap.id());
    fields
}

fn find<'a>(database: &'a Database, name: &str) -> Result<Record<'a>> {
    database.access_point(name).ok_or_else(|| {
        error!(
            NotFound,
            "there is no access point named {}; `comms iap list` shows them",
            quoted(name)
        )
    })
}

fn stored_iap(database: &Database, id: u32) -> Result<Record<'_>> {
    database
        .record("IAP", id)
        .ok_or_else(|| error!(NotFound, "there is no IAP {id}"))
}
