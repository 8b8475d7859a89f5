//! The fuzz target for what a QMI modem says.

use comms_fuzz::run;

use super::tests::{
    CARDS, IPV4_SETTINGS, IPV6_SETTINGS, SERVING_SYSTEM, check_every_reading, hex, response_bytes,
};
use super::{Message, Service};

/// Each message makes one line of the trace, and what is read from it is in range.
#[test]
fn qmi_messages() {
    let seeds = [
        hex("01 0b00 80 00 00 02 00 2700 0000"),
        response_bytes(Service::UIM, 0x2f, CARDS),
        response_bytes(Service::NAS, 0x24, SERVING_SYSTEM),
        response_bytes(Service::WDS, 0x2d, IPV4_SETTINGS),
        response_bytes(Service::WDS, 0x2d, IPV6_SETTINGS),
    ];
    run(&seeds, "", |input| {
        let message = Message::parse(input)?;
        check_every_reading(&message);
        assert_eq!(Message::parse(&message.to_bytes()), Some(message));
        Some(())
    });
}
