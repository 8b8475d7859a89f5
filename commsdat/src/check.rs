//! The rules that records should keep. Edits refuse to break them, imports warn, and
//! [`Database::check`] reports.

use std::collections::{BTreeSet, HashMap};

use comms_protocol::database::CheckReport;
use comms_protocol::{Error, ErrorKind, build};

use crate::columns::quoted;
use crate::iap::{self, Records};
use crate::schema::{Field, GLOBAL_SETTINGS, Kind, PREFERENCES};
use crate::{Database, Record, TEMPLATE_ID, ValueRef};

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
        if !field.not_null || self.id() == TEMPLATE_ID {
            return false;
        }
        match self.get(field.name) {
            Some(value) => field.kind.is_link() && value == ValueRef::Uint(0),
            None => true,
        }
    }

    /// A preference's direction and rank, unless it has no rank.
    pub(crate) fn rank(&self) -> Option<(u32, u32)> {
        if self.table() != PREFERENCES || self.id() == TEMPLATE_ID {
            return None;
        }
        let rank = self.uint("Ranking").filter(|rank| *rank != 0)?;
        Some((self.uint("Direction").unwrap_or_default(), rank))
    }

    pub(crate) fn rank_clash(&self, other: &Record<'_>) -> String {
        let rank = self.uint("Ranking").unwrap_or_default();
        format!("{self}: {other} already has Ranking {rank} in this direction")
    }
}

impl Database {
    /// Each stored preference that repeats a rank, with the first that has it.
    pub(crate) fn rank_clashes(&self) -> impl Iterator<Item = (Record<'_>, Record<'_>)> {
        let mut holders = HashMap::new();
        let stored = self.records(PREFERENCES).filter(|it| !it.is_declared());
        stored.filter_map(move |record| {
            let first = *holders.entry(record.rank()?).or_insert(record);
            (first.id() != record.id()).then_some((record, first))
        })
    }

    /// Finds every broken rule, every access point that cannot work, and every value that is only
    /// stored.
    pub fn check(&self) -> CheckReport {
        let mut check = Check::default();
        for record in self.everything() {
            check.record(record);
        }
        for (record, first) in self.rank_clashes() {
            check.problems.add(record.rank_clash(&first));
        }
        for extra in self.records(GLOBAL_SETTINGS).skip(1) {
            check.problems.add(format!(
                "{extra}: only the first record of this table counts"
            ));
        }
        for records in Records::of_all(self) {
            check.access_point(&records);
        }
        let stored_only = check.stored_only.into_iter();
        build!(CheckReport {
            problems: check.problems.finish(),
            warnings: check.warnings.finish(),
            remarks: check.remarks.finish(),
            stored_only: stored_only
                .map(|(table, field)| format!("{table}.{field}"))
                .collect(),
        })
    }
}

/// What has been found so far, under the names of a [`CheckReport`].
#[derive(Default)]
struct Check<'a> {
    problems: Findings,
    warnings: Findings,
    remarks: Findings,
    stored_only: BTreeSet<(&'a str, &'a str)>,
}

impl<'a> Check<'a> {
    fn record(&mut self, record: Record<'a>) {
        let mut table_has_effect = false;
        for field in record.schema_fields() {
            table_has_effect |= field.live && !matches!(field.name, "Name" | "Id");
            if record.lacks(field) {
                self.problems
                    .add(format!("{record}: {} must have a value", field.name));
            }
        }
        for (name, _) in record.row.values() {
            let field = record.field(name);
            let is_live = field.is_some_and(|field| field.live);
            if !is_live {
                self.stored_only.insert((record.table(), name));
            }
            match field.and_then(|field| record.fault(field)) {
                Some(fault) if is_live && table_has_effect => self.problems.add(fault.to_string()),
                Some(fault) => self.remarks.add(fault.to_string()),
                None => {}
            }
        }
    }

    fn access_point(&mut self, records: &Records<'_>) {
        let verdict = iap::validate(records);
        for error in verdict.errors {
            self.problems.add(format!("{}: {error}", records.iap));
        }
        for warning in verdict.warnings {
            self.warnings.add(format!("{}: {warning}", records.iap));
        }
    }
}

/// Lines for a report, of which only the first are kept.
#[derive(Default)]
pub(crate) struct Findings {
    listed: Vec<String>,
    more: usize,
}

impl Findings {
    pub fn add(&mut self, finding: String) {
        if self.listed.len() < MAX_FINDINGS {
            self.listed.push(finding);
        } else {
            self.more += 1;
        }
    }

    pub fn finish(mut self) -> Vec<String> {
        if self.more > 0 {
            self.listed.push(format!("and {} more", self.more));
        }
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
            "ConnectionPreferences 2: ConnectionPreferences 1 already has Ranking 1 in this \
             direction",
        ];
        assert_eq!(report.problems, problems);
        assert_eq!(report.remarks.len(), 1);
        assert_eq!(
            report.stored_only,
            vec!["ModemBearer.FaxClassPref".to_owned()]
        );
    }
}
