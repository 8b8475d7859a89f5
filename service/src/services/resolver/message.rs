//! DNS messages: the query for a question, and what a reply says about it.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::time::Duration;

use comms_protocol::resolver::{DnsRecord, RecordType};
use comms_protocol::{Result, build, error};
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, RCODE, ResourceRecord, TYPE, header_buffer};

use super::name::DomainName;

const HEADER_LENGTH: usize = 12;
/// Where the header has the number that pairs a reply with its query.
pub const ID: Range<usize> = 0..2;
/// The longest chain of CNAME records that is followed.
pub const MAX_ALIASES: usize = 8;
/// No answer is believed for more than a day, and no negative one for more than five minutes.
const MAX_TTL: u32 = 24 * 3600;
const MAX_NEGATIVE_TTL: u32 = 300;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub name: DomainName,
    pub kind: RecordType,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// The targets of the CNAME records that lead from the name asked to the records, in order.
    pub chain: Vec<DomainName>,
    pub records: Vec<DnsRecord>,
    /// The server says that there is nothing more, as opposed to stopping at an alias.
    pub is_final: bool,
    pub name_exists: bool,
    pub ttl: Duration,
}

impl Question {
    /// The query, with an id of zero for the engine to fill in.
    pub fn to_query(&self) -> Result<Vec<u8>> {
        let mut packet = Packet::new_query(0);
        packet.set_flags(PacketFlag::RECURSION_DESIRED);
        let name = Name::new_unchecked(self.name.as_str());
        packet.questions.push(simple_dns::Question::new(
            name,
            self.wire_type().into(),
            CLASS::IN.into(),
            false,
        ));
        packet
            .build_bytes_vec()
            .map_err(|error| error!(BadName, "{}: {error}", self.name))
    }

    /// Takes from a reply only the records of this name and its aliases.
    pub fn read_answer(&self, reply: &[u8]) -> Result<Answer> {
        let fault = |what: &str| error!(Corrupt, "the DNS answer for {} {what}", self.name);
        let packet = Packet::parse(reply).map_err(|_| fault("is malformed"))?;
        let mut owner = Name::new_unchecked(self.name.as_str());
        let mut chain = Vec::new();
        let mut ttl = MAX_TTL;
        while self.kind != RecordType::Cname
            && let Some((target, record)) = alias_of(&packet, &owner)
        {
            if chain.len() == MAX_ALIASES {
                return Err(fault(&format!(
                    "has a loop or more than {MAX_ALIASES} aliases"
                )));
            }
            let alias = match self.kind {
                // These aliases are handed to the client as a host's names.
                RecordType::A | RecordType::Aaaa => DomainName::parse(&target.to_string()).ok(),
                _ => DomainName::from_labels(target.as_bytes()),
            };
            chain.push(alias.ok_or_else(|| fault("has an alias that is no host name"))?);
            ttl = ttl.min(ttl_of(record));
            owner = target.clone();
        }
        let wanted = |record: &&ResourceRecord| {
            record.name == owner && record.rdata.type_code() == self.wire_type()
        };
        let records: Vec<DnsRecord> = packet
            .answers
            .iter()
            .filter(wanted)
            .filter_map(to_record)
            .collect();
        let negative_ttl = packet
            .name_servers
            .iter()
            .find_map(|record| match &record.rdata {
                RData::SOA(soa) => Some(ttl_of(record).min(soa.minimum).min(MAX_NEGATIVE_TTL)),
                _ => None,
            });
        let name_exists = packet.rcode() != RCODE::NameError;
        // RFC 2308: a negative answer may be kept only for as long as its SOA record says.
        let shortest = records.iter().map(|record| record.ttl).min();
        let ttl = ttl.min(shortest.or(negative_ttl).unwrap_or(0));
        let is_final =
            chain.is_empty() || !records.is_empty() || !name_exists || negative_ttl.is_some();
        Ok(Answer {
            chain,
            records,
            is_final,
            name_exists,
            ttl: Duration::from_secs(ttl.into()),
        })
    }

    fn wire_type(&self) -> TYPE {
        TYPE::from(self.kind as u16)
    }
}

fn alias_of<'p, 'a>(
    packet: &'p Packet<'a>,
    name: &Name<'a>,
) -> Option<(&'p Name<'a>, &'p ResourceRecord<'a>)> {
    packet
        .answers
        .iter()
        .find_map(|record| match &record.rdata {
            RData::CNAME(target) if record.name == *name => Some((&target.0, record)),
            _ => None,
        })
}

/// RFC 2181 reads a TTL with its top bit set as zero.
fn ttl_of(record: &ResourceRecord) -> u32 {
    if record.ttl > i32::MAX as u32 {
        0
    } else {
        record.ttl.min(MAX_TTL)
    }
}

/// Leaves out a record whose target is not a host name, since callers hand these on to other
/// programs.
fn to_record(record: &ResourceRecord) -> Option<DnsRecord> {
    let host = |name: &Name| match name.get_labels() {
        [] => Some(".".to_owned()),
        _ => DomainName::parse(&name.to_string())
            .ok()
            .map(|name| name.to_string()),
    };
    let mut result = build!(DnsRecord {
        ttl: ttl_of(record)
    });
    result.text = match &record.rdata {
        RData::A(a) => Ipv4Addr::from(a.address).to_string(),
        RData::AAAA(aaaa) => Ipv6Addr::from(aaaa.address).to_string(),
        RData::CNAME(name) => host(name)?,
        RData::NS(name) => host(name)?,
        RData::PTR(name) => host(name)?,
        RData::MX(mx) => {
            result.priority = mx.preference;
            host(&mx.exchange)?
        }
        RData::SRV(srv) => {
            result.priority = srv.priority;
            result.weight = srv.weight;
            result.port = srv.port;
            host(&srv.target)?
        }
        RData::TXT(txt) => {
            String::try_from(txt.clone()).unwrap_or_else(|binary| escape(binary.as_bytes()))
        }
        RData::NAPTR(naptr) => {
            result.priority = naptr.order;
            result.weight = naptr.preference;
            let flags = naptr.flags.to_string();
            let services = naptr.services.to_string();
            let regexp = naptr.regexp.to_string();
            let replacement = host(&naptr.replacement)?;
            format!("{flags:?} {services:?} {regexp:?} {replacement}")
        }
        _ => return None,
    };
    Some(result)
}

/// Writes bytes as a zone file does: `\DDD` in decimal for all but printable ASCII, and `\\`.
fn escape(bytes: &[u8]) -> String {
    let mut text = String::new();
    for &byte in bytes {
        match byte {
            b'\\' => text.push_str(r"\\"),
            b' '..=b'~' => text.push(byte.into()),
            _ => text.push_str(&format!(r"\{byte:03}")),
        }
    }
    text
}

/// What a message from a server means for a query.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is not a reply to this query.
    Unrelated,
    Truncated,
    /// The server cannot help, for this reason; another may.
    Declined(&'static str),
    Answered,
}

/// Looks only at the header and the question, since a truncated reply need not parse.
pub fn judge(query: &[u8], reply: &[u8]) -> Verdict {
    let has = |flag| header_buffer::has_flags(reply, flag).unwrap_or(false);
    if reply.len() < HEADER_LENGTH || reply[ID] != query[ID] || !has(PacketFlag::RESPONSE) {
        return Verdict::Unrelated;
    }
    // An empty answer says nothing about the name if the server neither holds the zone nor
    // recurses.
    let is_referral = matches!(header_buffer::answers(reply), Ok(0))
        && !has(PacketFlag::AUTHORITATIVE_ANSWER)
        && !has(PacketFlag::RECURSION_AVAILABLE)
        && !has(PacketFlag::TRUNCATION);
    let declined = match header_buffer::rcode(reply) {
        Ok(RCODE::NoError) if is_referral => Some("does not resolve names for others"),
        Ok(RCODE::NoError | RCODE::NameError) => None,
        Ok(RCODE::Refused) => Some("refused the query"),
        Ok(RCODE::ServerFailure) => Some("server failure"),
        _ => Some("did not understand the query"),
    };
    match (question_bytes(query), question_bytes(reply), declined) {
        // A server that declines need not repeat the question.
        (_, None, Some(reason)) => Verdict::Declined(reason),
        (Some(asked), Some(echoed), _) if asked.eq_ignore_ascii_case(echoed) => match declined {
            Some(reason) => Verdict::Declined(reason),
            None if has(PacketFlag::TRUNCATION) => Verdict::Truncated,
            None => Verdict::Answered,
        },
        _ => Verdict::Unrelated,
    }
}

/// The name, type and class of a message with exactly one question.
fn question_bytes(message: &[u8]) -> Option<&[u8]> {
    if header_buffer::questions(message).ok()? != 1 {
        return None;
    }
    let body = message.get(HEADER_LENGTH..)?;
    let mut end = 0;
    while *body.get(end)? != 0 {
        end += 1 + usize::from(body[end]);
    }
    // The name ends with a zero byte. The type and the class have two bytes each.
    body.get(..end + 1 + 2 + 2)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use simple_dns::CharacterString;
    use simple_dns::rdata::{A, CNAME, SOA, TXT};

    use super::*;

    fn question(name: &str) -> Question {
        Question {
            name: DomainName::parse(name).unwrap(),
            kind: RecordType::A,
        }
    }

    fn record(name: &'static str, ttl: u32, data: RData<'static>) -> ResourceRecord<'static> {
        ResourceRecord::new(Name::new_unchecked(name), CLASS::IN, ttl, data)
    }

    fn alias(name: &'static str, ttl: u32, target: &'static str) -> ResourceRecord<'static> {
        record(name, ttl, RData::CNAME(CNAME(Name::new_unchecked(target))))
    }

    fn address(name: &'static str, ttl: u32, last: u8) -> ResourceRecord<'static> {
        record(name, ttl, RData::A(A::from(Ipv4Addr::new(192, 0, 2, last))))
    }

    fn reply(name: &str, fill: impl FnOnce(&mut Packet)) -> Vec<u8> {
        let query = question(name).to_query().unwrap();
        let mut packet = Packet::parse(&query).unwrap().into_reply();
        packet.set_flags(PacketFlag::RECURSION_AVAILABLE);
        fill(&mut packet);
        packet.build_bytes_vec_compressed().unwrap()
    }

    #[test]
    fn aliases_are_followed_in_any_order_and_strangers_ignored() {
        let bytes = reply("www.test", |packet| {
            packet.answers = vec![
                address("Host.Test", 60, 1),
                address("bank.test", 60, 66),
                alias("cdn.test", 20, "host.test"),
                alias("WWW.test", 300, "cdn.test"),
            ];
        });
        let answer = question("www.test").read_answer(&bytes).unwrap();
        assert_eq!(
            answer
                .chain
                .iter()
                .map(DomainName::as_str)
                .collect::<Vec<_>>(),
            ["cdn.test", "host.test"]
        );
        assert_eq!(
            answer
                .records
                .iter()
                .map(|record| &record.text)
                .collect::<Vec<_>>(),
            ["192.0.2.1"]
        );
        assert_eq!(answer.ttl, Duration::from_secs(20));
    }

    #[test]
    fn an_alias_with_a_slash_is_followed_but_never_given_as_a_hosts_name() {
        let bytes = reply("a.test", |packet| {
            packet.answers = vec![alias("a.test", 9, "7.0/25.test")]
        });
        let reverse = Question {
            kind: RecordType::Ptr,
            ..question("a.test")
        };
        assert_eq!(
            reverse.read_answer(&bytes).unwrap().chain[0].as_str(),
            "7.0/25.test"
        );
        assert!(question("a.test").read_answer(&bytes).is_err());
    }

    #[test]
    fn text_that_is_not_utf8_comes_back_escaped() {
        let text = TXT::new().with_char_string(CharacterString::new(b"caf\xe9\\\0").unwrap());
        let found = to_record(&record("a.test", 9, RData::TXT(text))).unwrap();
        assert_eq!(found.text, r"caf\233\\\000");
    }

    #[test]
    fn an_alias_loop_is_an_error() {
        let bytes = reply("a.test", |packet| {
            packet.answers = vec![alias("a.test", 9, "b.test"), alias("b.test", 9, "a.test")]
        });
        assert!(
            question("a.test")
                .read_answer(&bytes)
                .unwrap_err()
                .to_string()
                .contains("loop")
        );
    }

    #[test]
    fn a_negative_answer_lasts_as_long_as_its_soa_says() {
        let name = || Name::new_unchecked("test");
        let soa = SOA {
            mname: name(),
            rname: name(),
            serial: 1,
            refresh: 1,
            retry: 1,
            expire: 1,
            minimum: 30,
        };
        for (authority, seconds) in [
            (vec![record("test", 900, RData::SOA(soa))], 30),
            (vec![], 0),
        ] {
            let bytes = reply("a.test", |packet| {
                *packet.rcode_mut() = RCODE::NameError;
                packet.name_servers = authority;
            });
            let answer = question("a.test").read_answer(&bytes).unwrap();
            assert!(!answer.name_exists);
            assert_eq!(answer.ttl.as_secs(), seconds);
        }
    }

    #[test]
    fn only_a_reply_with_our_id_and_question_counts() {
        let query = question("a.test").to_query().unwrap();
        assert_eq!(judge(&query, &reply("a.test", |_| {})), Verdict::Answered);
        assert_eq!(judge(&query, &query), Verdict::Unrelated);
        assert_eq!(judge(&query, &reply("b.test", |_| {})), Verdict::Unrelated);
        assert_eq!(
            judge(&query, &reply("a.test", |packet| packet.set_id(7))),
            Verdict::Unrelated
        );
        assert_eq!(
            judge(
                &query,
                &reply("a.test", |packet| packet.set_flags(PacketFlag::TRUNCATION))
            ),
            Verdict::Truncated
        );
        let refusal = reply("a.test", |packet| *packet.rcode_mut() = RCODE::Refused);
        assert_eq!(
            judge(&query, &refusal),
            Verdict::Declined("refused the query")
        );
    }

    #[test]
    fn a_server_that_does_not_recurse_is_passed_over_unless_it_knows_the_answer() {
        let verdict = |answers, flags| {
            let bytes = reply("a.test", |packet| {
                packet.remove_flags(PacketFlag::RECURSION_AVAILABLE);
                packet.set_flags(flags);
                packet.answers = answers;
            });
            judge(&question("a.test").to_query().unwrap(), &bytes)
        };
        assert!(matches!(
            verdict(vec![], PacketFlag::RESPONSE),
            Verdict::Declined(_)
        ));
        assert_eq!(
            verdict(vec![], PacketFlag::AUTHORITATIVE_ANSWER),
            Verdict::Answered
        );
        assert_eq!(
            verdict(vec![address("a.test", 9, 1)], PacketFlag::RESPONSE),
            Verdict::Answered
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(5),
            ..Default::default()
        })]

        #[test]
        fn a_damaged_reply_never_gives_a_malformed_address(
            damage in prop::collection::vec((0..60usize, any::<u8>()), 1..6),
        ) {
            let mut bytes = reply("www.test", |packet| {
                packet.answers.push(alias("www.test", 9, "host.test"));
                packet.answers.push(address("host.test", 9, 1));
            });
            for (at, byte) in damage {
                bytes[at] = byte;
            }
            judge(&question("www.test").to_query().unwrap(), &bytes);
            if let Ok(answer) = question("www.test").read_answer(&bytes) {
                for record in answer.records {
                    prop_assert!(record.text.parse::<Ipv4Addr>().is_ok());
                }
            }
        }
    }
}
