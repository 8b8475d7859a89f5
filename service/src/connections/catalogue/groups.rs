//! Reads AccessPoint records, following their selection policies down to IAP records.

use std::collections::{BTreeMap, BTreeSet};

use comms_protocol::connection::Dialog;
use commsdat::{Database, Record};

use super::records::{linked_id, name_of, owner};
use super::{Group, GroupMember};

/// Symbian's id for the tier that programs use.
const NETWORK_TIER: u32 = 0x800;
/// Symbian's id for the tier of links.
const LINK_TIER: u32 = 0x1028_1df5;
/// A selection policy has the fields `AP1` to `AP15`, or `IAP1` to `IAP15`.
const CHOICES_IN_A_POLICY: u32 = 15;
/// Bounds the recursion. Real files have a handful.
const MOST_RECORDS_IN_A_GROUP: usize = 128;

pub fn read_all(database: &Database) -> Vec<Group> {
    let group = |record| Group {
        id: group_id(record),
        name: name_of(record),
        owner: owner(record, "AppSID"),
        members: members(database, record, &mut BTreeSet::new()),
    };
    database.records("AccessPointTable").map(group).collect()
}

/// The user that each IAP is reserved for by an AccessPoint record that stands for it. That holds
/// however a client reaches the IAP.
pub fn reservations(database: &Database) -> BTreeMap<u32, u32> {
    let mut owners = BTreeMap::new();
    for record in database.records("AccessPointTable") {
        if let Some(iap) = own_iap(record)
            && let Some(uid) = owner(record, "AppSID")
        {
            owners.entry(iap).or_insert(uid);
        }
    }
    owners
}

/// The group for clients that ask for nothing, and whether the user is asked first.
pub fn default_group(database: &Database) -> Option<(u32, Dialog)> {
    let globals = database.globals();
    let tier = globals.link("DefaultTier").or_else(|| {
        let mut tiers = database.records("TierTable");
        tiers.find(|tier| tier.uint("Id") == Some(NETWORK_TIER))
    });
    let group = globals
        .link("DefaultSnap")
        .or_else(|| tier?.link("DefaultAccessPoint"))?;
    let dialog = match tier.and_then(|tier| tier.bool("PromptUser")) {
        Some(true) => Dialog::Prompt,
        _ => Dialog::DoNotPrompt,
    };
    Some((group_id(group), dialog))
}

fn group_id(record: Record<'_>) -> u32 {
    record.uint("Id").unwrap_or(record.id())
}

/// Each record is visited once, since real files have policies that lead in circles.
fn members(
    database: &Database,
    record: Record<'_>,
    visited: &mut BTreeSet<u32>,
) -> Vec<GroupMember> {
    if visited.len() == MOST_RECORDS_IN_A_GROUP || !visited.insert(record.id()) {
        return Vec::new();
    }
    let mut found = match record.link("AccessPointSelectionPolicy") {
        Some(policy) => choices(database, policy, visited),
        None => Vec::new(),
    };
    if found.is_empty()
        && let Some(iap) = own_iap(record)
        && database.record("IAP", iap).is_some()
    {
        found.push(member(iap));
    }
    if let Some(uid) = owner(record, "AppSID") {
        for member in &mut found {
            member.owners.push(uid);
        }
    }
    found
}

fn choices(
    database: &Database,
    policy: Record<'_>,
    visited: &mut BTreeSet<u32>,
) -> Vec<GroupMember> {
    let prefix = match policy.table() {
        "IAPPrioritySelectionPolicyTable" => "IAP",
        _ => "AP",
    };
    let mut found = Vec::new();
    for place in 1..=CHOICES_IN_A_POLICY {
        let field = format!("{prefix}{place}");
        if let Some(choice) = policy.link(&field)
            && choice.table() == "AccessPointTable"
        {
            found.extend(members(database, choice, visited));
        } else if let Some(iap) = linked_id(policy, &field) {
            // Files leave out the link tier's records, which Symbian generates under the ids of
            // their IAPs.
            found.push(member(iap));
        }
    }
    found
}

fn member(iap: u32) -> GroupMember {
    GroupMember {
        iap,
        owners: Vec::new(),
    }
}

/// The IAP that an AccessPoint record stands for when it selects nothing.
fn own_iap(record: Record<'_>) -> Option<u32> {
    // Files write 0 or -1 for "none".
    let id_in = |field| record.uint(field).filter(|id| ![0, u32::MAX].contains(id));
    let is_in_link_tier = record.link("Tier").and_then(|tier| tier.uint("Id")) == Some(LINK_TIER);
    id_in("CustomSelectionPolicy")
        .or_else(|| id_in("CprConfig"))
        .or_else(|| id_in("Id").filter(|_| is_in_link_tier))
}
