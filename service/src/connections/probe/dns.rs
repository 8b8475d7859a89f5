//! The little of DNS that a `dns://` probe needs: one query, and whether it has succeeded.
//!
//! The layout is that of RFC 1035, section 4.1. The records of an answer are never read.

use comms_protocol::{Result, error};

const HEADER_LEN: usize = 12;
const RECURSION_DESIRED: u16 = 0x0100;
const IS_RESPONSE: u16 = 0x8000;
const RESPONSE_CODE: u16 = 0x000f;
const NO_ERROR: u16 = 0;
const SERVER_FAILURE: u16 = 2;
const NAME_ERROR: u16 = 3;
const REFUSED: u16 = 5;
const TYPE_A: u16 = 1;
const CLASS_INTERNET: u16 = 1;

/// A query for the addresses of `name`, which has been checked to be a host name.
pub fn query(id: u16, name: &str) -> Vec<u8> {
    let mut query = Vec::new();
    // One question, and no records in the three other sections.
    for word in [id, RECURSION_DESIRED, 1, 0, 0, 0] {
        query.extend(word.to_be_bytes());
    }
    for label in name.split('.') {
        query.push(label.len() as u8);
        query.extend(label.as_bytes());
    }
    query.push(0);
    query.extend(TYPE_A.to_be_bytes());
    query.extend(CLASS_INTERNET.to_be_bytes());
    query
}

/// Whether `packet` is the answer to `query`. It is an error if the server says that it has failed.
pub fn answers(packet: &[u8], query: &[u8]) -> Result<bool> {
    let Some((header, rest)) = packet.split_first_chunk::<HEADER_LEN>() else {
        return Ok(false);
    };
    let has_our_id = header[..2] == query[..2];
    let flags = u16::from_be_bytes([header[2], header[3]]);
    if !has_our_id || flags & IS_RESPONSE == 0 {
        return Ok(false);
    }
    let question = &query[HEADER_LEN..];
    match flags & RESPONSE_CODE {
        NO_ERROR => {
            let repeated = rest.get(..question.len());
            Ok(repeated.is_some_and(|repeated| repeated.eq_ignore_ascii_case(question)))
        }
        SERVER_FAILURE => Err(error!(General, "the server could not look it up")),
        NAME_ERROR => Err(error!(NotFound, "the server knows no such name")),
        REFUSED => Err(error!(General, "the server refused to look it up")),
        code => Err(error!(General, "the server answered with error {code}")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const QUERY: &[u8] = b"\x12\x34\x01\x00\0\x01\0\0\0\0\0\0\x01a\x04test\0\0\x01\0\x01";

    fn response(flags: u16) -> Vec<u8> {
        let mut response = QUERY.to_vec();
        response[2..4].copy_from_slice(&flags.to_be_bytes());
        response
    }

    #[test]
    fn a_query_has_the_standard_layout() {
        assert_eq!(query(0x1234, "a.test"), QUERY);
    }

    #[test]
    fn only_a_successful_response_to_the_same_question_passes() {
        assert_eq!(answers(&response(IS_RESPONSE), QUERY), Ok(true));
        assert_eq!(
            answers(QUERY, QUERY),
            Ok(false),
            "a query that was reflected"
        );
        for other in [query(0x1235, "a.test"), query(0x1234, "b.test")] {
            assert_eq!(answers(&response(IS_RESPONSE), &other), Ok(false));
        }
        for code in [SERVER_FAILURE, NAME_ERROR, REFUSED] {
            assert!(answers(&response(IS_RESPONSE | code), QUERY).is_err());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn a_response_that_is_cut_short_never_passes(flags: u16, length in 0..QUERY.len()) {
            prop_assert_ne!(answers(&response(flags)[..length], QUERY), Ok(true));
        }
    }
}
