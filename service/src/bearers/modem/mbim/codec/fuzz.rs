//! The fuzz target for what an MBIM modem says.

use comms_fuzz::run;

use super::tests::{IP_CONFIGURATION, answer, hex, payload_as_report, profile, receive};
use super::*;

/// Each message makes one line of the trace, and what is read from it is in range.
#[test]
fn mbim_messages() {
    let attach = payload_as_report(&Request::configure_attach(&profile("x")).unwrap());
    let mut seeds = vec![
        hex("01000080 10000000 01000000 00000000 04000080 10000000 02000000 05000000"),
        answer(Command::AttachConfiguration, &attach, 1, MAX_TRANSFER).concat(),
    ];
    for command in Command::ALL {
        seeds.push(answer(command, &hex(IP_CONFIGURATION), 1, 96).concat());
    }
    run(&seeds, b"\x07\0\0\x80 \x02\0\0\x80", |input| {
        let messages = receive(input);
        for message in &messages {
            assert!(!message.to_string().contains(char::is_control));
            if let Body::Done { payload, .. } | Body::Indication { payload, .. } = &message.body {
                check_payload(payload);
            }
        }
        (!messages.is_empty()).then_some(())
    });
}

fn check_payload(payload: &[u8]) {
    DeviceCaps::parse(payload);
    SubscriberStatus::parse(payload);
    RadioState::parse(payload);
    PinInfo::parse(payload).map(|it| it.pin_tries());
    PacketService::parse(payload);
    Connection::parse(payload);
    AttachConfiguration::parse(payload);
    if let Some(state) = RegisterState::parse(payload) {
        state.is_on("00101");
        assert!(!state.operator_name.contains(char::is_control));
    }
    if let Some(dbm) = SignalState::parse(payload).and_then(|it| it.dbm) {
        assert!((-113..=-51).contains(&dbm));
    }
    for grant in IpConfiguration::parse(payload).map_or(Vec::new(), |it| it.grants) {
        assert!(!grant.address.is_unspecified());
        assert!(grant.prefix <= if grant.address.is_ipv4() { 32 } else { 128 });
    }
}
