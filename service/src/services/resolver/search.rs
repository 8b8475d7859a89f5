//! Decides the questions that one look-up asks. It does no I/O.
//!
//! Each *candidate* name, made with the search domains, is tried in turn. For a candidate, each
//! record type has a *branch* that follows aliases to their end, side by side with the others. Call
//! `step` until it says to wait or is done, and pass each answer to `report`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use comms_protocol::resolver::{DnsRecord, RecordType};
use comms_protocol::{Error, ErrorKind, Result, error};

use super::message::{Answer, MAX_ALIASES, Question};
use super::name::DomainName;

/// How long to wait for the other address family once one has answered. Some servers never answer
/// AAAA, and half a second is a round trip on a poor cellular link.
const OTHER_FAMILY_WAIT: Duration = Duration::from_millis(500);

#[derive(Debug, PartialEq, Eq)]
pub struct Found {
    /// The name asked, then each alias target; the last is the canonical name.
    pub names: Vec<DomainName>,
    pub records: Vec<DnsRecord>,
}

#[derive(Debug)]
pub enum Step {
    /// Ask this, and report with the number given.
    Ask(usize, Question),
    /// Come back after a report, or at this time.
    Wait(Option<Instant>),
    Done(Result<Found>),
}

#[derive(Debug)]
enum State {
    Due,
    Asked,
    Ended(Result<Vec<DnsRecord>>),
}

/// The questions about one record type for the current candidate.
#[derive(Debug)]
struct Branch {
    kind: RecordType,
    names: Vec<DomainName>,
    state: State,
}

impl Branch {
    fn records(&self) -> &[DnsRecord] {
        match &self.state {
            State::Ended(Ok(records)) => records,
            _ => &[],
        }
    }
}

#[derive(Debug)]
pub struct Search {
    /// What the user asked for, for messages.
    subject: String,
    candidates: VecDeque<DomainName>,
    kinds: Vec<RecordType>,
    branches: Vec<Branch>,
    /// The number of the first of `branches`. Reports with lower ones are about candidates that
    /// were given up.
    first_number: usize,
    name_exists: bool,
    /// The A query found no such name. Some servers say that wrongly of AAAA, so only this one
    /// is believed.
    candidate_is_absent: bool,
    /// When to stop waiting for the branches that have not answered.
    settle_by: Option<Instant>,
    first_failure: Option<Error>,
}

impl Search {
    /// Records come back in the order of `kinds`.
    pub fn new(subject: String, candidates: Vec<DomainName>, kinds: Vec<RecordType>) -> Self {
        let candidates = candidates.into();
        Self {
            subject,
            candidates,
            kinds,
            branches: vec![],
            first_number: 0,
            name_exists: false,
            candidate_is_absent: false,
            settle_by: None,
            first_failure: None,
        }
    }

    pub fn step(&mut self, now: Instant) -> Step {
        if let Some(number) = self
            .branches
            .iter()
            .position(|branch| matches!(branch.state, State::Due))
        {
            let branch = &mut self.branches[number];
            branch.state = State::Asked;
            let name = branch.names[branch.names.len() - 1].clone();
            return Step::Ask(
                self.first_number + number,
                Question {
                    name,
                    kind: branch.kind,
                },
            );
        }
        let waiting = self
            .branches
            .iter()
            .any(|branch| matches!(branch.state, State::Asked));
        if let Some(answered) = self
            .branches
            .iter()
            .find(|branch| !branch.records().is_empty())
        {
            let settle_by = *self.settle_by.get_or_insert(now + OTHER_FAMILY_WAIT);
            if waiting && now < settle_by {
                return Step::Wait(Some(settle_by));
            }
            let records = self
                .branches
                .iter()
                .flat_map(Branch::records)
                .cloned()
                .collect();
            return Step::Done(Ok(Found {
                names: answered.names.clone(),
                records,
            }));
        }
        if self.candidate_is_absent {
            let settle_by = *self.settle_by.get_or_insert(now + OTHER_FAMILY_WAIT);
            if waiting && now < settle_by {
                return Step::Wait(Some(settle_by));
            }
        } else if waiting {
            return Step::Wait(None);
        }
        self.next_candidate(now)
    }

    fn next_candidate(&mut self, now: Instant) -> Step {
        self.first_number += self.branches.len();
        self.candidate_is_absent = false;
        self.settle_by = None;
        for branch in self.branches.drain(..) {
            match branch.state {
                // Servers that are silent about one name would be silent about the next.
                State::Ended(Err(error)) if error.kind() == ErrorKind::TimedOut => {
                    return Step::Done(Err(error));
                }
                State::Ended(Err(error)) => {
                    self.first_failure.get_or_insert(error);
                }
                _ => {}
            }
        }
        let Some(name) = self.candidates.pop_front() else {
            let error = self.first_failure.take();
            return Step::Done(Err(error.unwrap_or_else(|| self.not_found())));
        };
        let branch = |&kind| Branch {
            kind,
            names: vec![name.clone()],
            state: State::Due,
        };
        self.branches = self.kinds.iter().map(branch).collect();
        self.step(now)
    }

    fn not_found(&self) -> Error {
        let fault = match self.kinds[..] {
            [RecordType::Ptr] => "has no name".to_owned(),
            _ if !self.name_exists => "does not exist".to_owned(),
            [kind] => format!("has no {kind} record"),
            _ => "has no address".to_owned(),
        };
        error!(NotFound, "{} {fault}", self.subject)
    }

    pub fn report(&mut self, number: usize, answer: Result<Answer>) {
        let Some(index) = number.checked_sub(self.first_number) else {
            return;
        };
        let branch = &mut self.branches[index];
        branch.state = match answer {
            Err(error) => State::Ended(Err(error)),
            Ok(answer) => {
                branch.names.extend(answer.chain);
                self.name_exists |= answer.name_exists;
                self.candidate_is_absent |= branch.kind == RecordType::A && !answer.name_exists;
                if branch.names.len() > MAX_ALIASES + 1 {
                    let message = format!(
                        "{} has a loop or more than {MAX_ALIASES} aliases",
                        self.subject
                    );
                    State::Ended(Err(Error::new(ErrorKind::Corrupt, message)))
                } else if answer.is_final {
                    State::Ended(Ok(answer.records))
                } else {
                    State::Due
                }
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> DomainName {
        DomainName::parse(text).unwrap()
    }

    fn answer(addresses: &[&str]) -> Result<Answer> {
        let record = |text: &&str| {
            comms_protocol::build!(DnsRecord {
                ttl: 9,
                text: text.to_string()
            })
        };
        let records: Vec<_> = addresses.iter().map(record).collect();
        Ok(Answer {
            chain: vec![],
            name_exists: !records.is_empty(),
            records,
            is_final: true,
            ttl: Duration::ZERO,
        })
    }

    fn alias(target: &str) -> Result<Answer> {
        answer(&[]).map(|answer| Answer {
            chain: vec![name(target)],
            is_final: false,
            ..answer
        })
    }

    /// Runs a search for "pc" in lab.test against a server that is silent where it gives `None`.
    fn run(
        server: impl Fn(&str, RecordType) -> Option<Result<Answer>>,
    ) -> (Result<Found>, Duration) {
        let kinds = vec![RecordType::A, RecordType::Aaaa];
        let mut search = Search::new("pc".into(), vec![name("pc.lab.test"), name("pc")], kinds);
        let start = Instant::now();
        let mut now = start;
        loop {
            match search.step(now) {
                Step::Ask(number, question) => {
                    if let Some(answer) = server(question.name.as_str(), question.kind) {
                        search.report(number, answer);
                    }
                }
                Step::Wait(until) => now = until.expect("the search waits for ever"),
                Step::Done(result) => return (result, now - start),
            }
        }
    }

    #[test]
    fn the_next_candidate_is_tried_and_both_families_are_merged() {
        let (found, _) = run(|name, kind| match (name, kind) {
            ("pc", RecordType::A) => Some(answer(&["192.0.2.1"])),
            ("pc", _) => Some(answer(&["2001:db8::1"])),
            _ => Some(answer(&[])),
        });
        let texts: Vec<_> = found
            .unwrap()
            .records
            .into_iter()
            .map(|record| record.text)
            .collect();
        assert_eq!(texts, ["192.0.2.1", "2001:db8::1"]);
    }

    #[test]
    fn a_server_that_ignores_aaaa_costs_only_a_short_wait() {
        let (found, took) = run(|_, kind| (kind == RecordType::A).then(|| answer(&["192.0.2.1"])));
        assert_eq!(found.unwrap().records.len(), 1);
        assert_eq!(took, OTHER_FAMILY_WAIT);
    }

    #[test]
    fn such_a_server_does_not_end_the_search_at_a_name_that_does_not_exist() {
        let (found, took) = run(|name, kind| {
            (kind == RecordType::A).then(|| answer(if name == "pc" { &["192.0.2.1"] } else { &[] }))
        });
        assert_eq!(found.unwrap().names, [name("pc")]);
        assert_eq!(took, OTHER_FAMILY_WAIT * 2);
    }

    #[test]
    fn a_late_answer_about_one_candidate_is_not_taken_for_the_next() {
        let kinds = vec![RecordType::A, RecordType::Aaaa];
        let now = Instant::now();
        let mut search = Search::new("pc".into(), vec![name("pc.lab.test"), name("pc")], kinds);
        let [Step::Ask(a, _), Step::Ask(aaaa, _)] = [search.step(now), search.step(now)] else {
            panic!("two questions")
        };
        search.report(a, answer(&[]));
        for time in [now, now + OTHER_FAMILY_WAIT, now + OTHER_FAMILY_WAIT] {
            search.step(time);
        }
        search.report(aaaa, answer(&["2001:db8::1"]));
        assert!(matches!(
            search.step(now + OTHER_FAMILY_WAIT),
            Step::Wait(None)
        ));
    }

    #[test]
    fn a_bare_alias_is_asked_about_in_turn_but_not_for_ever() {
        let (found, _) = run(|name, _| {
            Some(if name == "host.test" {
                answer(&["192.0.2.1"])
            } else {
                alias("host.test")
            })
        });
        assert_eq!(
            found.unwrap().names,
            [name("pc.lab.test"), name("host.test")]
        );
        let (found, _) = run(|name, _| Some(alias(name)));
        assert!(found.unwrap_err().to_string().contains("loop"));
    }

    #[test]
    fn a_server_failure_is_not_reported_as_a_missing_name() {
        let failure = || Err(Error::new(ErrorKind::CouldNotConnect, "server failure"));
        let (found, _) = run(|name, _| Some(if name == "pc" { answer(&[]) } else { failure() }));
        assert_eq!(found.unwrap_err().kind(), ErrorKind::CouldNotConnect);
        let (found, _) = run(|_, _| Some(answer(&[])));
        assert_eq!(found.unwrap_err().kind(), ErrorKind::NotFound);
    }
}
