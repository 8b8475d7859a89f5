//! The codec against literal bytes, and against any bytes.

use proptest::prelude::*;

use super::dms::{Fact, Mode};
use super::fields::Field;
use super::nas::{NetworkCode, Selection, ServingSystem};
use super::uim::{Card, File, Pin};
use super::wds::{CallStatus, Family};
use super::*;
use crate::bearers::modem::policy::Login;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::status::{Registration, Sim};
use crate::bearers::modem::wwan::{Frame, IpVersions, Profile};

const SUCCESS: &str = "02 0400 00000000";

/// Two slots. The second has the card in use, whose USIM wants the universal PIN.
pub const CARDS: &str = "10 2500 0001 ffff ffff ffff 02   02 000000 03 00   01 01 02 0a 00 01 \
                         02 02 000000 00 02 a000 01 01 03 0a 01 03 0a";
pub const IPV4_SETTINGS: &str = "15 0400 3500400a  16 0400 00000000  1e 0400 0200400a \
                                 20 0400 0100400a  21 0400 fcffffff  29 0400 96050000";
pub const IPV6_SETTINGS: &str = "25 1100 20010db8000000000000000000000002 40 \
                                 27 1000 20010db8000000000000000000000053";
/// Registered and attached abroad, on LTE and 5G, with a name that is packed in seven bits.
pub const SERVING_SYSTEM: &str = "01 0700 01 02 01 02 02 08 0c  10 0100 00 \
                                  12 0800 3601 1a00 03 d4f29c  27 0500 3601 1a00 01";

pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let pairs = (0..digits.len()).step_by(2);
    pairs
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// A successful response of `service` to request `id`, with these TLVs after its result.
pub fn response_bytes(service: Service, id: u16, tlvs: &str) -> Vec<u8> {
    let tlvs = hex(&format!("{SUCCESS}{tlvs}"));
    let mut bytes = vec![0x01];
    bytes.extend((12 + tlvs.len() as u16).to_le_bytes());
    bytes.extend([0x80, service.0, 7, 0x02, 1, 0]);
    bytes.extend(id.to_le_bytes());
    bytes.extend((tlvs.len() as u16).to_le_bytes());
    bytes.extend(tlvs);
    bytes
}

fn response(service: Service, id: u16, tlvs: &str) -> Message {
    Message::parse(&response_bytes(service, id, tlvs)).unwrap()
}

fn sent(request: Request) -> Message {
    let service = request.operation.service;
    let id = if service == Service::CTL { 0 } else { 7 };
    Message::request(request, Client { service, id }, 1)
}

fn login(password: &str) -> Login {
    Login {
        credentials: Credentials {
            name: "me".into(),
            password: password.into(),
        },
        protocol: Some(AuthProtocol::Chap),
    }
}

#[test]
fn ctl_has_a_shorter_header_than_the_other_services() {
    assert_eq!(
        sent(ctl::allocate(Service::NAS)).to_bytes(),
        hex("01 0f00 00 00 00   00 01 2200 0400   01 0100 03")
    );
    assert_eq!(
        sent(wds::start(Family::V6, Some(2), "a.b", &login("pw"))).to_bytes(),
        hex(
            "01 2800 00 01 07   00 0100 2000 1c00   14 0300 612e62  16 0100 02  17 0200 6d65 \
             18 0200 7077  19 0100 06  31 0100 02"
        )
    );
}

#[test]
fn an_answer_is_matched_by_its_client_transaction_and_request() {
    let request = sent(ctl::allocate(Service::NAS));
    let granted = hex("01 1700 80 00 00   01 01 2200 0c00   02 0400 00000000  01 0200 0305");
    let answer = Message::parse(&granted).unwrap();
    assert!(answer.answers(&request));
    assert_eq!(answer.result(), Some(Ok(())));
    assert_eq!(ctl::read_client(&answer).unwrap().id, 5);
    for (position, value) in [(5, 1), (6, 2), (7, 2), (8, 0x23)] {
        let mut other = granted.clone();
        other[position] = value;
        let other = Message::parse(&other).unwrap();
        assert!(!other.answers(&request), "byte {position}");
    }
}

#[test]
fn lengths_that_do_not_agree_are_refused() {
    assert_eq!(Message::frame(&hex("01 0f")), Frame::Incomplete);
    assert_eq!(Message::frame(&hex("01 0f00")), Frame::Length(16));
    for start in ["0d", "01 0a00", "01 0010"] {
        assert_eq!(Message::frame(&hex(start)), Frame::Invalid, "{start}");
    }
    let overlong_tlv = response(Service::DMS, 0x21, "01 0500 6162");
    assert_eq!(overlong_tlv.result(), None);
}

#[test]
fn a_refusal_and_the_end_of_a_call_are_put_in_words() {
    let refusal =
        "01 1f00 80 01 07 02 0100 2000 1300 02 0400 01000e00 10 0200 0100 11 0400 06001b00";
    let refusal = Message::parse(&hex(refusal)).unwrap();
    assert_eq!(
        refusal.to_string(),
        "WDS/7 #1 start-network: call failed (QMI error 14) end-reason=1 \
         verbose-end-reason=06001b00"
    );
    assert_eq!(CallEnd::read(&refusal), Some(CallEnd::Network(27)));
    for (tlvs, words) in [
        ("10 0200 f503", "missing or unknown APN (3GPP cause 27)"),
        ("10 0200 0300", "no service (QMI call end 0/3)"),
        (
            "11 0400 0200d200",
            "IPv6 is not allowed (QMI call end 2/210)",
        ),
        ("11 0400 09000100", "QMI call end 9/1"),
    ] {
        let end = CallEnd::read(&response(Service::WDS, 0x20, tlvs));
        assert_eq!(end.unwrap().to_string(), words);
    }
}

#[test]
fn ipv4_addresses_are_little_endian_and_ipv6_ones_are_not() {
    let answer = response(Service::WDS, 0x2d, IPV4_SETTINGS);
    assert_eq!(
        answer.to_string(),
        "WDS/7 #1 get-settings: ok dns=10.64.0.53 dns=0.0.0.0 address=10.64.0.2 \
         gateway=10.64.0.1 mask=255.255.255.252 mtu=1430"
    );
    let grant = wds::read_grant(Family::V4, &answer).unwrap();
    assert_eq!(grant.address.to_string(), "10.64.0.2");
    assert_eq!(grant.prefix, 30);
    assert_eq!(format!("{:?}", grant.dns_servers), "[10.64.0.53]");
    assert_eq!(wds::read_grant(Family::V6, &answer), None);

    let answer = response(Service::WDS, 0x2d, IPV6_SETTINGS);
    let grant = wds::read_grant(Family::V6, &answer).unwrap();
    assert_eq!(grant.address.to_string(), "2001:db8::2");
    assert_eq!(grant.prefix, 64);
    assert_eq!(grant.gateway, None);
}

#[test]
fn the_card_in_use_is_found_in_any_slot_and_gets_the_pin_that_it_wants() {
    let card = Card::read(&response(Service::UIM, 0x2f, CARDS)).unwrap();
    let expected = Card {
        sim: Sim::WantsPin,
        pin: Pin::Universal,
        tries_left: Some(2),
        slot: 1,
        is_2g: false,
        is_stuck: false,
    };
    assert_eq!(card, expected);
    assert_eq!(
        uim::verify_pin(&card, "1234").tlvs,
        hex("01 0200 0700  02 0600 03 04 31323334")
    );
    let no_answer_to_reset = "10 0f00 ffff ffff ffff ffff 01 02 000000 03 00";
    let empty = response(Service::UIM, 0x2f, no_answer_to_reset);
    assert_eq!(Card::read(&empty), Some(Card::absent()));
}

#[test]
fn a_cards_numbers_are_read_from_swapped_digits() {
    let file = |content| response(Service::UIM, 0x20, content);
    let iccid = file("11 0c00 0a00 980010325476981032f4");
    assert_eq!(File::Iccid.read(&iccid).unwrap(), "8900012345678901234");
    let imsi = file("11 0b00 0900 08 0910101032547698");
    assert_eq!(File::Imsi.read(&imsi).unwrap(), "001010123456789");
}

#[test]
fn a_network_whose_name_is_not_text_is_shown_by_its_code() {
    let expected = ServingSystem {
        registration: Registration::Roaming,
        is_attached: Some(true),
        operator: Some("310026".into()),
        technology: Some("5G NSA"),
    };
    let answer = response(Service::NAS, 0x24, SERVING_SYSTEM);
    assert_eq!(ServingSystem::read(&answer), Some(expected));
    let selection = Selection::Only(NetworkCode::parse("310026").unwrap());
    assert_eq!(
        selection.request().tlvs,
        hex("16 0500 01 3601 1a00  1a 0100 01")
    );
}

#[test]
fn marks_for_no_signal_and_refusals_of_voice_calls_are_passed_over() {
    let signal = |id, tlvs| nas::read_signal(&response(Service::NAS, id, tlvs));
    assert_eq!(signal(0x20, "01 0200 b7 08"), Some(-73));
    assert_eq!(signal(0x20, "01 0200 80 00"), None);
    assert_eq!(signal(0x4f, "17 0400 a1ff 0000"), Some(-95));
    assert_eq!(signal(0x4f, "17 0400 0080 0080"), None);

    let reject = |rest| {
        let indication = hex(&format!("01 1400 80 03 07 04 0000 {rest}"));
        nas::read_reject(&Message::parse(&indication).unwrap())
    };
    assert_eq!(reject("6800 0800  02 0100 02  03 0100 0b"), Some(11));
    assert_eq!(reject("6800 0800  02 0100 01  03 0100 02"), None);
    let older = response(Service::NAS, 0x02, "12 0300 03 0d00");
    assert_eq!(nas::read_reject(&older), Some(13));
}

/// Reads `message` in every way, and checks that what comes of it is safe to use and to print.
pub fn check_every_reading(message: &Message) {
    let is_printable = |text: &str| !text.contains(char::is_control);
    assert!(is_printable(&message.to_string()));
    ctl::read_services(message);
    ctl::read_lost(message);
    ctl::read_is_raw_ip(message);
    wda::read_is_raw_ip(message);
    dms::read_card(message);
    dms::read_is_sim_absent(message);
    dms::is_switched_off(message);
    Mode::read(message);
    nas::read_reject(message);
    Selection::read(message);
    profiles::read_attach_number(message);
    wds::read_handle(message);
    CallStatus::read(message);
    if let Some(card) = Card::read(message) {
        uim::verify_pin(&card, "1234");
    }
    let texts = [
        Fact::Maker.read(message),
        File::Iccid.read(message),
        File::Imsi.read(message),
        ServingSystem::read(message).and_then(|it| it.operator),
        CallEnd::read(message).map(|it| it.to_string()),
        Some(profiles::read(message).apn),
    ];
    for text in texts.iter().flatten() {
        assert!(is_printable(text), "{text:?}");
    }
    assert!(nas::read_signal(message).is_none_or(|dbm| (-160..0).contains(&dbm)));
    for (family, longest) in [(Family::V4, 32), (Family::V6, 128)] {
        if let Some(grant) = wds::read_grant(family, message) {
            assert!(!grant.address.is_unspecified());
            assert!((1..=longest).contains(&grant.prefix));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: prop::test_runner::RngSeed::Fixed(7),
        ..Default::default()
    })]

    #[test]
    fn any_values_survive_the_wire_and_every_reading(
        values in prop::collection::vec((1..0x2au8, prop::collection::vec(any::<u8>(), 0..20)), 0..20),
        is_control: bool,
    ) {
        let mut request = if is_control { ctl::sync() } else { wds::get_call_status() };
        for (tag, value) in values {
            request = request.with(Field::bytes(tag, ""), &value);
        }
        let mut message = sent(request);
        message.kind = Kind::Indication;
        let parsed = Message::parse(&message.to_bytes());
        prop_assert_eq!(parsed.as_ref(), Some(&message));
        check_every_reading(&message);
    }

    #[test]
    fn a_trace_is_the_same_whatever_the_secret(secret in "\\PC{0,20}") {
        let traces = |secret: &str| {
            let profile = Profile {
                apn: "a".into(),
                versions: IpVersions::Both,
                login: login(secret),
            };
            let mut read_back = sent(profiles::modify(1, &profile));
            read_back.kind = Kind::Response;
            read_back.id = profiles::get(1).operation.id;
            assert_eq!(profiles::read(&read_back), profile);
            [
                sent(wds::start(Family::V4, None, "a", &profile.login)),
                sent(profiles::modify(1, &profile)),
                sent(dms::verify_pin(secret)),
                sent(uim::verify_pin(&Card::absent(), secret)),
                read_back,
            ]
            .map(|message| message.to_string())
        };
        prop_assert_eq!(traces(&secret), traces("x"));
    }
}
