//! Which access points a client may use, best first.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use comms_protocol::connection::{BearerSet, Dialog, Direction, Preferences, Selector};
use comms_protocol::{Error, ErrorKind, Result, sort};

use super::catalogue::{Catalogue, Entry, Group};

/// Each candidate is looked at whenever a link comes or goes, so their number is bounded.
const MOST_CANDIDATES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub iap: u32,
    pub dialog: Dialog,
    /// What a prompt may offer in its place.
    pub bearers: BearerSet,
}

impl Candidate {
    pub fn plain(iap: u32) -> Self {
        Self {
            iap,
            dialog: Dialog::DoNotPrompt,
            bearers: BearerSet::ANY,
        }
    }
}

/// The candidates for a client of user `uid`, of which there is at least one. Those that cannot run
/// stay in, so that a failed start names them.
pub fn select(catalogue: &Catalogue, wanted: &Preferences, uid: u32) -> Result<Vec<Candidate>> {
    let mut candidates = match (&wanted.iap, &wanted.group) {
        (Some(_), Some(_)) => {
            return Err(Error::new(
                ErrorKind::Argument,
                "name an access point or a group, not both",
            ));
        }
        (Some(iap), None) => vec![Candidate::plain(find_iap(catalogue, iap)?)],
        (None, Some(group)) => members(find_group(catalogue, group)?, Dialog::DoNotPrompt, uid)?,
        (None, None) => by_default(catalogue, wanted, uid),
    };
    candidates.retain(|candidate| {
        catalogue
            .entry(candidate.iap)
            .is_none_or(|entry| fits(entry, wanted))
    });
    remove_repeats(&mut candidates);
    let Some(first) = candidates.first().map(|candidate| candidate.iap) else {
        return Err(nothing_fits(wanted));
    };
    candidates.retain(|candidate| {
        catalogue
            .entry(candidate.iap)
            .is_none_or(|entry| entry.allows(uid))
    });
    if candidates.is_empty() {
        return Err(reserved(&catalogue.name(first)));
    }
    candidates.truncate(MOST_CANDIDATES);
    for candidate in &mut candidates {
        candidate.dialog = wanted.dialog.unwrap_or(candidate.dialog);
        candidate.bearers = wanted.bearers.unwrap_or(candidate.bearers);
    }
    Ok(candidates)
}

/// What a prompt for `candidate` offers, the candidate itself first.
pub fn choices<'a>(
    catalogue: &'a Catalogue,
    candidate: &Candidate,
    wanted: &Preferences,
    uid: u32,
) -> Vec<&'a Entry> {
    let Some(first) = catalogue.entry(candidate.iap) else {
        return Vec::new();
    };
    let others = catalogue.entries().filter(|entry| {
        entry.id() != first.id()
            && entry.access_point.direction == first.access_point.direction
            && entry.is_observed() == first.is_observed()
            && candidate.bearers.intersects(entry.bearer)
            && fits(entry, wanted)
            && entry.allows(uid)
    });
    std::iter::once(first)
        .chain(others)
        .take(MOST_CANDIDATES)
        .collect()
}

pub fn find_iap(catalogue: &Catalogue, selector: &Selector) -> Result<u32> {
    let entries = catalogue.entries().map(|entry| (entry.id(), entry.name()));
    let unusable = catalogue
        .unusable
        .iter()
        .map(|unusable| (unusable.id, unusable.name.as_str()));
    find(entries.chain(unusable), selector, "access point")
}

pub fn reserved(name: &str) -> Error {
    Error::new(
        ErrorKind::PermissionDenied,
        format!("{name} is reserved for another user (AppSID)"),
    )
}

fn find_group<'a>(catalogue: &'a Catalogue, selector: &Selector) -> Result<&'a Group> {
    let groups = catalogue
        .groups
        .iter()
        .map(|group| (group.id, group.name.as_str()));
    let id = find(groups, selector, "AccessPoint record")?;
    Ok(catalogue
        .groups
        .iter()
        .find(|group| group.id == id)
        .expect("the id came from this list"))
}

/// A name matches exactly, then in any letter case, then as a record id.
fn find<'a>(
    known: impl Iterator<Item = (u32, &'a str)> + Clone,
    selector: &Selector,
    what: &str,
) -> Result<u32> {
    let first = |test: &dyn Fn(u32, &str) -> bool| {
        known
            .clone()
            .find(|(id, name)| test(*id, name))
            .map(|(id, _)| id)
    };
    let found = match selector {
        Selector::Id(wanted) => first(&|id, _| id == *wanted),
        Selector::Name(wanted) => first(&|_, name| name == wanted)
            .or_else(|| first(&|_, name| name.eq_ignore_ascii_case(wanted)))
            .or_else(|| first(&|id, _| wanted.parse() == Ok(id))),
        _ => None,
    };
    found.ok_or_else(|| {
        Error::new(
            ErrorKind::NotFound,
            format!("there is no {what} {selector}"),
        )
    })
}

fn members(group: &Group, dialog: Dialog, uid: u32) -> Result<Vec<Candidate>> {
    let allowed = group
        .members
        .iter()
        .filter(|member| member.owners.iter().all(|owner| *owner == uid));
    let mut candidates: Vec<_> = allowed.map(|member| Candidate::plain(member.iap)).collect();
    if group.owner.is_some_and(|owner| owner != uid)
        || (candidates.is_empty() && !group.members.is_empty())
    {
        return Err(reserved(&group.name));
    }
    let Some(first) = candidates.first_mut() else {
        let message = format!(
            "the selection policy of {} leads to no IAP record",
            group.name
        );
        return Err(Error::new(ErrorKind::NotFound, message));
    };
    first.dialog = dialog;
    Ok(candidates)
}

fn by_default(catalogue: &Catalogue, wanted: &Preferences, uid: u32) -> Vec<Candidate> {
    let direction = wanted.direction.unwrap_or(Direction::Outgoing);
    let mut candidates = default_group(catalogue, uid);
    candidates.extend(ranked(catalogue, direction));
    candidates.retain(|candidate| {
        catalogue
            .entry(candidate.iap)
            .is_none_or(|entry| entry.access_point.direction == direction)
    });
    // A client that narrows the choice may also use the access points that have no rank.
    let narrowed = wanted.network.is_some() || wanted.bearers.is_some();
    if candidates.is_empty() || narrowed {
        candidates.extend(
            by_weighting(catalogue, direction, BearerSet::ANY)
                .into_iter()
                .map(Candidate::plain),
        );
    }
    if candidates.is_empty() {
        candidates.extend(
            catalogue
                .unusable
                .iter()
                .map(|unusable| Candidate::plain(unusable.id)),
        );
    }
    candidates
}

fn default_group(catalogue: &Catalogue, uid: u32) -> Vec<Candidate> {
    let Some((id, dialog)) = catalogue.defaults.group else {
        return Vec::new();
    };
    let group = catalogue.groups.iter().find(|group| group.id == id);
    group
        .and_then(|group| members(group, dialog, uid).ok())
        .unwrap_or_default()
}

fn ranked(catalogue: &Catalogue, direction: Direction) -> Vec<Candidate> {
    let mut preferences: Vec<_> = catalogue
        .preferences
        .iter()
        .filter(|preference| {
            preference.direction == direction
                && (1..=catalogue.defaults.attempts).contains(&preference.rank)
        })
        .collect();
    sort::by_key(&mut preferences, |preference| preference.rank);
    let mut candidates = Vec::new();
    for preference in preferences {
        let iaps = match preference.iap {
            Some(iap) => vec![iap],
            None => by_weighting(catalogue, direction, preference.bearers),
        };
        let candidate = |iap| Candidate {
            iap,
            dialog: preference.dialog,
            bearers: preference.bearers,
        };
        candidates.extend(iaps.into_iter().map(candidate));
    }
    candidates
}

/// The default network first, then the highest weighting.
fn by_weighting(catalogue: &Catalogue, direction: Direction, bearers: BearerSet) -> Vec<u32> {
    let observed = !catalogue.has_outgoing_records() && direction == Direction::Outgoing;
    let mut entries: Vec<_> = catalogue
        .entries()
        .filter(|entry| {
            entry.is_observed() == observed && entry.access_point.direction == direction
        })
        .filter(|entry| bearers.intersects(entry.bearer))
        .collect();
    sort::by_key(&mut entries, |entry| {
        (
            Some(entry.network) != catalogue.defaults.network,
            Reverse(entry.weighting),
        )
    });
    entries.into_iter().map(Entry::id).collect()
}

fn fits(entry: &Entry, wanted: &Preferences) -> bool {
    wanted
        .network
        .is_none_or(|network| network == entry.network)
        && wanted
            .bearers
            .is_none_or(|bearers| bearers.intersects(entry.bearer))
        && wanted
            .direction
            .is_none_or(|direction| direction == entry.access_point.direction)
}

fn remove_repeats(candidates: &mut Vec<Candidate>) {
    let mut seen = BTreeSet::new();
    candidates.retain(|candidate| seen.insert(candidate.iap));
}

fn nothing_fits(wanted: &Preferences) -> Error {
    let is_narrowed =
        wanted.network.is_some() || wanted.bearers.is_some() || wanted.direction.is_some();
    let message = if is_narrowed {
        "no access point has the network, bearer and direction that were asked for"
    } else {
        "there is no access point: the database has none and the host has no network interface"
    };
    Error::new(ErrorKind::NotFound, message)
}
