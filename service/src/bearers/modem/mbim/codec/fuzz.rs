//! The fuzz target for what an MBIM modem says.

use comms_fuzz::{however_split, run};

use super::tests::{IP_CONFIGURATION, answer, hex, payload_as_report, receive};
use super::*;

/// The same messages come however the bytes arrive, each makes one line of the trace, and what is
/// read from them is in range.
#[test]
fn mbim_messages() {
    let attach = payload_as_report(&Request::configure_attach(&Access::default()));
    let mut seeds = vec![
        hex("01000080 10000000 01000000 00000000 04000080 10000000 02000000 05000000"),
        answer(Command::AttachConfiguration, &attach, 1, MAX_TRANSFER).concat(),
    ];
    for command in Command::ALL {
        seeds.push(answer(command, &hex(IP_CONFIGURATION), 1, 96).concat());
    }
    run(&seeds, b"\x07\0\0\x80 \x02\0\0\x80", |input| {
        let messages = however_split(input, |pieces| receive(pieces));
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
    PinInfo::parse(payload);
    PacketService::parse(payload);
    Connection::parse(payload);
    AttachConfiguration::parse(payload);
    if let Some(state) = RegisterState::parse(payload) {
        assert!(!state.operator_name.contains(char::is_control));
    }
    if let Some(dbm) = SignalState::parse(payload).and_then(|it| it.dbm) {
        assert!((-113..=-51).contains(&dbm));
    }
    if let Some(IpConfiguration { ipv4, ipv6 }) = IpConfiguration::parse(payload) {
        for (address, prefix) in ipv4.addresses.into_iter().chain(ipv6.addresses) {
            assert!(!address.is_unspecified());
            assert!(prefix <= if address.is_ipv4() { 32 } else { 128 });
        }
    }
}
