//! A fuzz target for Telnet and RFC 2217.

use comms_fuzz::{however_split, run};
use comms_protocol::serial::Config;

use super::rfc2217::{Action, Dialogue, PortState};
use super::telnet::{self, Decoder};

/// The data for the port and the answers to the peer, from a port that does all it is asked.
fn converse<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> (Vec<u8>, Vec<u8>) {
    let mut dialogue = Dialogue::new(&mut Vec::new());
    let mut decoder = Decoder::default();
    let mut config = Config::default();
    let mut data = Vec::new();
    let mut answers = Vec::new();
    for mut piece in pieces {
        while let Some(command) = decoder.decode(&mut piece, &mut data) {
            if let Some(Action::Configure(wanted)) = dialogue.action(&command, &config) {
                wanted.validate().unwrap();
                config = wanted;
            }
            dialogue.answer(
                &command,
                &PortState {
                    config: &config,
                    signals: None,
                },
                &mut answers,
            );
        }
    }
    (data, answers)
}

/// Splits make no difference, answers are bounded and never read as data, and escaped data comes
/// through as it was.
#[test]
fn rfc2217() {
    let seeds = [b"\xff\xfb\x2ca\xff\xff\xff\xfa\x2c\x01\0\x01\xc2\0\xff\xf0\
        \xff\xf3\xff\xfa\x2c\x05\x02\xff\xf0\xff\xfe\x01"];
    run(
        &seeds,
        b"\xff\xfa\x2c \xff\xf0 \xff\xfd \xff\xff",
        |input| {
            let (_, answers) = however_split(input, |pieces| converse(pieces));
            assert!(answers.len() <= 5 * input.len());
            assert_eq!(converse([&answers[..]].into_iter()).0, b"");
            let mut escaped = Vec::new();
            telnet::put_data(input, &mut escaped);
            assert_eq!(
                converse([&escaped[..]].into_iter()),
                (input.to_vec(), Vec::new())
            );
            Some(())
        },
    );
}
