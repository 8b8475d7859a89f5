//! The answers that one link's servers gave, kept for their time to live.

use std::collections::HashMap;
use std::time::Instant;

use super::message::{Answer, Question};

/// With the limit below, this keeps a full cache to about a megabyte.
const MAX_ANSWERS: usize = 256;
/// A larger answer is used but not kept, so that a server cannot fill the service's memory.
const MAX_ANSWER_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub struct Cache {
    answers: HashMap<Question, (Instant, Answer)>,
}

impl Cache {
    /// The answer if it is still good, with its records' TTLs counted down.
    pub fn get(&self, question: &Question, now: Instant) -> Option<Answer> {
        let (expiry, answer) = self
            .answers
            .get(question)
            .filter(|(expiry, _)| now < *expiry)?;
        let mut answer = answer.clone();
        let age = answer.ttl.saturating_sub(*expiry - now).as_secs() as u32;
        for record in &mut answer.records {
            record.ttl = record.ttl.saturating_sub(age);
        }
        Some(answer)
    }

    pub fn insert(&mut self, question: &Question, answer: &Answer, now: Instant) {
        let bytes: usize = answer
            .records
            .iter()
            .map(|record| size_of_val(record) + record.text.len())
            .sum();
        if answer.ttl.is_zero() || bytes > MAX_ANSWER_BYTES {
            return;
        }
        if self.answers.len() >= MAX_ANSWERS {
            let soonest = self
                .answers
                .iter()
                .min_by_key(|(_, (expiry, _))| *expiry)
                .map(|(key, _)| key.clone());
            if let Some(key) = soonest {
                self.answers.remove(&key);
            }
        }
        self.answers
            .insert(question.clone(), (now + answer.ttl, answer.clone()));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use comms_protocol::resolver::{DnsRecord, RecordType};

    use super::*;
    use crate::services::resolver::name::DomainName;

    fn entry(n: usize, ttl: u32) -> (Question, Answer) {
        let question = Question {
            name: DomainName::parse(&format!("h{n}.test")).unwrap(),
            kind: RecordType::A,
        };
        let records = vec![comms_protocol::build!(DnsRecord {
            ttl,
            text: "192.0.2.1".into()
        })];
        let ttl = Duration::from_secs(ttl.into());
        (
            question,
            Answer {
                chain: vec![],
                records,
                is_final: true,
                name_exists: true,
                ttl,
            },
        )
    }

    #[test]
    fn an_answer_ages_and_expires() {
        let mut cache = Cache::default();
        let now = Instant::now();
        let (question, answer) = entry(0, 30);
        cache.insert(&question, &answer, now);
        assert_eq!(
            cache
                .get(&question, now + Duration::from_secs(29))
                .unwrap()
                .records[0]
                .ttl,
            1
        );
        assert_eq!(cache.get(&question, now + Duration::from_secs(30)), None);
    }

    #[test]
    fn a_full_cache_drops_what_expires_first() {
        let mut cache = Cache::default();
        let now = Instant::now();
        for n in 0..=MAX_ANSWERS {
            let (question, answer) = entry(n, if n == 7 { 5 } else { 60 });
            cache.insert(&question, &answer, now);
        }
        assert_eq!(cache.answers.len(), MAX_ANSWERS);
        assert_eq!(cache.get(&entry(7, 0).0, now), None);
    }
}
