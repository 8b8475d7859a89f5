//! Settles the clashes between declared and stored access points. The file always wins.
//!
//! Only the database in force is adjusted. What is stored stays as it is, and counts again once
//! the file no longer clashes with it.

use std::collections::{BTreeMap, BTreeSet};

use comms_protocol::sort;

use super::records::{Declared, FIRST_ID};
use crate::schema::{GLOBAL_SETTINGS, PREFERENCES};
use crate::{Database, Record, Value};

/// Adjusts `in_force`, which holds both kinds of record, and returns a warning for each clash.
pub(super) fn settle(
    in_force: &mut Database,
    stored: &Database,
    declared: &Declared,
) -> Vec<String> {
    let mut warnings = Vec::new();
    join_usual_network(in_force, stored, declared);
    for iap in stored.records("IAP") {
        if let Some(winner) = declared.records.named("IAP", iap.name()) {
            let place = declared.place_by_id(winner.id()).unwrap_or_default();
            warnings.push(format!(
                "{} is both declared at {place} and stored; the declared one is used, and \
                 `comms iap remove` deletes the other",
                winner.name()
            ));
            replace_iap(in_force, stored, iap.id(), winner.id());
        }
    }
    settle_ranks(in_force, declared, &mut warnings);
    warnings
}

/// Puts declared access points on the network that `comms iap add` would choose.
fn join_usual_network(in_force: &mut Database, stored: &Database, declared: &Declared) {
    let Some(network) = stored.usual_network().filter(|id| *id != FIRST_ID) else {
        return;
    };
    in_force.table_mut("Network").remove(FIRST_ID);
    for iap in declared.in_order("IAP") {
        set(in_force, "IAP", iap.id(), "IAPNetwork", network);
    }
}

/// Leaves out a stored IAP and its preferences. Other links to it, as from a group, lead to the
/// declared one.
fn replace_iap(in_force: &mut Database, stored: &Database, loser: u32, winner: u32) {
    if loser == winner {
        return;
    }
    for (record, field) in stored.links_to("IAP", loser) {
        if record.table() == PREFERENCES {
            in_force.table_mut(PREFERENCES).remove(record.id());
        } else {
            set(in_force, record.table(), record.id(), field, winner);
        }
    }
    in_force.table_mut("IAP").remove(loser);
}

/// Declared preferences keep their ranks, the earlier in the file first. Any other preference
/// that holds such a rank moves down, and pushes down those in its way.
fn settle_ranks(in_force: &mut Database, declared: &Declared, warnings: &mut Vec<String>) {
    let before = in_force.clone();
    let attempts = before
        .globals()
        .uint("ConnectionAttempts")
        .unwrap_or_default();
    let mut winners = BTreeMap::new();
    let mut others = Vec::new();
    for preference in declared.in_order(PREFERENCES) {
        match outgoing_rank(preference) {
            Some(rank) if winners.contains_key(&rank) => others.push((rank, preference)),
            Some(rank) => {
                winners.insert(rank, preference);
            }
            None => {}
        }
    }
    let Some(mut last_tried) = winners.keys().next_back().copied() else {
        return;
    };
    for preference in before.records(PREFERENCES).filter(|it| !it.is_declared()) {
        if let Some(rank) = outgoing_rank(preference) {
            others.push((rank, preference));
        }
    }
    sort::by_key(&mut others, |(rank, _)| *rank);

    let mut taken: BTreeSet<u32> = winners.keys().copied().collect();
    let mut last_given = 0;
    for (rank, preference) in others {
        let mut given = rank.max(last_given);
        while !taken.insert(given) && given < u32::MAX {
            given += 1;
        }
        last_given = given;
        if preference.is_declared() || rank <= attempts {
            last_tried = last_tried.max(given);
        }
        if given != rank {
            set(in_force, PREFERENCES, preference.id(), "Ranking", given);
        }
        if let Some(winner) = winners.get(&rank) {
            let place = declared.place_by_id(winner.id()).unwrap_or_default();
            warnings.push(format!(
                "rank {rank} is declared for {} at {place}, so {} moves down to rank {given}",
                owner(*winner),
                owner(preference)
            ));
        }
    }
    if last_tried > attempts {
        let id = before.globals().id();
        set(
            in_force,
            GLOBAL_SETTINGS,
            id,
            "ConnectionAttempts",
            last_tried,
        );
    }
}

fn outgoing_rank(preference: Record<'_>) -> Option<u32> {
    let (_, rank) = preference.rank()?;
    (preference.word("Direction") != Some("INCOMING")).then_some(rank)
}

/// What to call a preference in a warning.
fn owner(preference: Record<'_>) -> String {
    match preference.link("IAP") {
        Some(iap) => iap.name().to_owned(),
        None => preference.to_string(),
    }
}

/// Sets a field without any check, in a record that is made if need be.
fn set(database: &mut Database, table: &str, id: u32, field: &'static str, number: u32) {
    let table = database.table_mut(table);
    let mut row = table.get(id).cloned().unwrap_or_default();
    row.set(field.into(), Value::Uint(number));
    table.insert(id, row);
}
