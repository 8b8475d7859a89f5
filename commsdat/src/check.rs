//! The rules that records should keep. Edits refuse to break them, imports warn, and [`Database::check`] reports.

use std::collections::{BTreeSet, HashMap};

use comms_protocol::database::CheckReport;
use comms_protocol::{Error, ErrorKind};

use crate::columns::quoted;
use crate::schema::{Field, Kind};
use crate::{Database, Record, TEMPLATE_ID, ValueRef};

pub(crate) const PREFERENCES: &str = "ConnectionPreferences";

/// A report lists this many faults of each kind.
const MAX_FINDINGS: usize = 1000;

impl Record<'_> {
    /// What is wrong with the record's own value of a field.
    pub(crate) fn fault(&self, field: &'static Field) -> Option<Error> {
        let fault =
            |kind, why: String| Some(Error::new(kind, format!("{self}: {} {why}", field.name)));
        let value = self.row.get(field.name)?;
        if let Some(why) = field.kind.objection(value) {
            return match field.kind {
                Kind::Text(_) if value.text().is_some() => fault(ErrorKind::Overflow, why),
                _ if field.secret => fault(ErrorKind::Argument, why),
                _ => fault(
                    ErrorKind::Argument,
                    format!("{why}, not {}", quoted(&value.to_string())),
                ),
            };
        }
        if !field.kind.is_link() || value == ValueRef::Uint(0) || self.link(field.name).is_some() {
            return None;
        }
        match (self.link_target(field.name), field.kind, value) {
            (Some((table, id)), ..) => fault(
                ErrorKind::NotFound,
                format!("links to {table} {id}, which does not exist"),
            ),
            (None, Kind::TypedLink(table), ValueRef::Uint(_)) => fault(
                ErrorKind::Argument,
                format!("needs {table} to name its table"),
            ),
            _ => fault(
                ErrorKind::NotFound,
                format!(
                    "links to {}, which is not a record that it can lead to",
                    quoted(&value.to_string())
                ),
            ),
        }
    }

    /// Whether a field that must have a value has none.
    pub(crate) fn lacks(&self, field: &'static Field) -> bool {
        field.not_null
            && self.id() != TEMPLATE_ID
            && self
                .get(field.name)
                .is_none_or(|value| field.kind.is_link() && value == ValueRef::Uint(0))
    }

    /// A preference's direction and rank, unless it has no rank.
    pub(crate) fn rank(&self) -> Option<(u32, u32)> {
        let ranked = self.table() == PREFERENCES && self.id() != TEMPLATE_ID;
        let rank = ranked
            .then(|| self.uint("Ranking"))?
            .filter(|rank| *rank != 0)?;
        Some((self.uint("Direction").unwrap_or_default(), rank))
    }

    pub(crate) fn rank_clash(&self, other: &Record<'_>) -> String {
        let rank = self.uint("Ranking").unwrap_or_default();
        format!("{self}: {other} already has Ranking {rank} in this direction")
    }
}

impl Database {
    /// Each preference that repeats a rank, with the first that has it.
    pub(crate) fn rank_clashes(&self) -> impl Iterator<Item = (Record<'_>, Record<'_>)> {
        let mut holders = HashMap::new();
        self.records(PREFERENCES).filter_map(move |record| {
            let first = *holders.entry(record.rank()?).or_insert(record);
            (first.id() != record.id()).then_some((record, first))
        })
    }

    /// Finds every broken rule, and every value that is only stored.
    pub fn check(&self) -> CheckReport {
        let (mut problems, mut remarks) = (Findings::default(), Findings::default());
        let mut stored_only = BTreeSet::new();
        for record in self.everything() {
            let mut has_effect = false;
            for field in record
                .table
                .schema
                .into_iter()
                .flat_map(|table| table.fields())
            {
                has_effect |= field.live && !matches!(field.name, "Name" | "Id");
                if record.lacks(field) {
                    problems.add(format!("{record}: {} must have a value", field.name));
                }
            }
            for (name, _) in record.row.values() {
                let field = record.field(name);
                let live = has_effect && field.is_some_and(|field| field.live);
                if let Some(fault) = field.and_then(|field| record.fault(field)) {
                    if live { &mut problems } else { &mut remarks }.add(fault.to_string());
                }
                if field.is_none_or(|field| !field.live) {
                    stored_only.insert((record.table(), name));
                }
            }
        }
        self.rank_clashes()
            .for_each(|(record, first)| problems.add(record.rank_clash(&first)));
        for extra in self.records(crate::database::GLOBAL_SETTINGS).skip(1) {
            problems.add(format!(
                "{extra}: only the first record of this table counts"
            ));
        }
        comms_protocol::build!(CheckReport {
            problems: problems.finish(),
            remarks: remarks.finish(),
            stored_only: stored_only
                .into_iter()
                .map(|(table, field)| format!("{table}.{field}"))
                .collect(),
        })
    }
}

#[derive(Default)]
struct Findings {
    listed: Vec<String>,
    more: usize,
}

impl Findings {
    fn add(&mut self, finding: String) {
        if self.listed.len() < MAX_FINDINGS {
            self.listed.push(finding)
        } else {
            self.more += 1
        }
    }

    fn finish(mut self) -> Vec<String> {
        self.listed
            .extend((self.more > 0).then(|| format!("and {} more", self.more)));
        self.listed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_are_problems_only_where_they_take_effect() {
        let report = Database::new()
            .with("IAP", 1, &[("Name", "a"), ("IAPNetwork", "4")])
            .with(
                "ModemBearer",
                1,
                &[("Parity", "SOME"), ("FaxClassPref", "7")],
            )
            .with("ConnectionPreferences", 1, &[("Ranking", "1")])
            .with("ConnectionPreferences", 2, &[("Ranking", "1")])
            .check();
        let problems = [
            "ModemBearer 1: Parity must be one of NONE, EVEN, ODD, MARK, SPACE, not \"SOME\"",
            "IAP 1 (a): IAPService must have a value",
            "IAP 1 (a): IAPNetwork links to Network 4, which does not exist",
            "ConnectionPreferences 2: ConnectionPreferences 1 already has Ranking 1 in this direction",
        ];
        assert_eq!(report.problems, problems);
        assert_eq!(
            (report.remarks.len(), report.stored_only),
            (1, vec!["ModemBearer.FaxClassPref".to_owned()])
        );
    }
}
