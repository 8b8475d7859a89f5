//! The codec against literal bytes. The tests of the whole service have tshark read what it sends.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::buffer::{Reader, Writer};
use super::frame::MAX_MESSAGE;
use super::*;
use crate::bearers::modem::policy::Login;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::status::Registration;
use crate::bearers::modem::wwan::{Frame, IpVersions, Profile};

const BASIC_CONNECT: &str = "a289cc33 bcbb8b4f b6b0133e c2aae6df";
const INTERNET: &str = "7e5e2a7e 4e6f7272 736b656e 7e5e2a7e";

/// 10.0.0.2/30 by 10.0.0.1 with one name server and a blank one, and 2001:db8::2/64 with an MTU.
pub const IP_CONFIGURATION: &str = "
    00000000 07000000 09000000 01000000 3c000000 01000000 50000000 44000000 00000000
    02000000 48000000 00000000 00000000 dc050000 00050000
    1e000000 0a000002 0a000001 0a000035 00000000
    40000000 20010db8 00000000 00000000 00000002";

pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

/// A successful answer to `command`, as the modem's transfers of at most `limit` bytes. It differs
/// from a query only in its type.
pub fn answer(command: Command, payload: &[u8], transaction: u32, limit: usize) -> Vec<Vec<u8>> {
    let mut transfers = Request::Query(command, payload.to_vec()).transfers(transaction, limit);
    for transfer in &mut transfers {
        transfer[3] = 0x80;
    }
    transfers
}

/// The messages in `bytes`, as far as those are transfers.
pub fn receive(mut bytes: &[u8]) -> Vec<Message> {
    let mut receiver = Receiver::default();
    let mut messages = Vec::new();
    while let Frame::Length(length) = frame(bytes)
        && let Some(transfer) = bytes.split_off(..length)
    {
        messages.extend(receiver.add(transfer));
    }
    messages
}

fn bodies(bytes: &[u8]) -> Vec<Body> {
    receive(bytes).into_iter().map(|it| it.body).collect()
}

fn done(command: Command, payload: &[u8]) -> Body {
    Body::Done {
        command: Some(command),
        status: Status::SUCCESS,
        payload: payload.to_vec(),
    }
}

pub fn profile(password: &str) -> Profile {
    Profile {
        apn: "web".into(),
        versions: IpVersions::Both,
        login: Login {
            credentials: Credentials {
                name: "me".into(),
                password: password.into(),
            },
            protocol: Some(AuthProtocol::Chap),
        },
    }
}

fn payload(request: Request) -> Vec<u8> {
    match request {
        Request::Set(_, payload) | Request::Query(_, payload) => payload,
        _ => panic!("{request} has no payload"),
    }
}

#[test]
fn requests_have_the_specifications_layout() {
    let open = Request::Open { max_transfer: 4096 };
    assert_eq!(
        open.transfers(1, 4096),
        [hex("01000000 10000000 01000000 00100000")]
    );
    assert_eq!(
        Request::Close.transfers(2, 4096),
        [hex("02000000 0c000000 02000000")]
    );
    assert_eq!(
        Request::radio_on().transfers(3, 4096),
        [hex(&format!(
            "03000000 34000000 03000000 01000000 00000000 {BASIC_CONNECT}
             03000000 01000000 04000000 01000000"
        ))]
    );
    assert_eq!(
        payload(Request::enter_pin("1234")),
        hex("02000000 00000000 18000000 08000000 00000000 00000000 31003200 33003400")
    );
    assert_eq!(
        payload(Request::register(Some("00101"))),
        hex("10000000 0a000000 01000000 00000000 30003000 31003000 31000000")
    );
    assert_eq!(
        payload(Request::connect(&profile("é")).unwrap()),
        hex(&format!(
            "00000000 01000000 3c000000 06000000 44000000 04000000 48000000 02000000
             00000000 02000000 03000000 {INTERNET} 77006500 62000000 6d006500 e9000000"
        ))
    );
}

#[test]
fn the_attach_contexts_have_microsofts_layout() {
    let context = |roaming| {
        format!(
            "03000000 {roaming} 00000000 2c000000 06000000 34000000 04000000 38000000 02000000
             00000000 02000000 77006500 62000000 6d006500 e9000000"
        )
    };
    let list = "00000000 03000000 20000000 3c000000 5c000000 3c000000 98000000 3c000000";
    let contexts = ["00000000", "01000000", "02000000"].map(context).concat();
    let set = Request::configure_attach(&profile("é")).unwrap();
    assert_eq!(payload(set), hex(&format!("{list} {contexts}")));
}

#[test]
fn a_long_command_goes_in_numbered_fragments() {
    let transfers = Request::enter_pin("1234").transfers(7, 64);
    assert_eq!(transfers.len(), 2);
    assert_eq!(
        transfers[0][..20],
        hex("03000000 40000000 07000000 02000000 00000000")
    );
    assert_eq!(
        transfers[1],
        hex("03000000 24000000 07000000 02000000 01000000 00000000 00000000 31003200 33003400")
    );
}

#[test]
fn each_kind_of_message_is_read() {
    let bytes = hex(&format!(
        "01000080 10000000 01000000 00000000
         04000080 10000000 02000000 05000000
         03000080 30000000 03000000 01000000 00000000 {BASIC_CONNECT} 05000000 09000000 00000000
         07000080 30000000 00000000 01000000 00000000 {BASIC_CONNECT} 0b000000 04000000 14000000
         02000080 10000000 04000000 02000000"
    ));
    let expected = [
        Body::Opened(Status::SUCCESS),
        Body::Error(FunctionError::NOT_OPENED),
        Body::Done {
            command: None,
            status: Status(9),
            payload: Vec::new(),
        },
        Body::Indication {
            command: Some(Command::SignalState),
            payload: hex("14000000"),
        },
        Body::Closed(Status::FAILURE),
    ];
    assert_eq!(bodies(&bytes), expected);
}

#[test]
fn only_a_modems_header_with_a_sane_length_starts_a_transfer() {
    assert_eq!(frame(&hex("03000080 300000")), Frame::Incomplete);
    assert_eq!(frame(&hex("03000080 30000000")), Frame::Length(48));
    assert_eq!(frame(&hex("03000000 30000000")), Frame::Invalid);
    assert_eq!(frame(&hex("03000080 0c000000")), Frame::Invalid);
    assert_eq!(frame(&hex("03000080 01200000")), Frame::Invalid);
}

#[test]
fn a_missing_fragment_spoils_only_its_own_message() {
    let long = answer(Command::DeviceCaps, &[7; 90], 1, 64);
    let short = answer(Command::Pin, &[1; 12], 2, 64).concat();
    let whole = [&long[0][..], &short, &long[1], &long[2]].concat();
    assert_eq!(
        bodies(&whole),
        [
            done(Command::Pin, &[1; 12]),
            done(Command::DeviceCaps, &[7; 90])
        ]
    );
    let gapped = [&long[0][..], &long[2], &short].concat();
    assert_eq!(
        bodies(&gapped),
        [Body::Malformed, done(Command::Pin, &[1; 12])]
    );
}

#[test]
fn a_message_that_overstates_its_payload_or_never_ends_is_malformed() {
    let mut overstated = answer(Command::Pin, &[1; 12], 2, 64).concat();
    overstated[44] += 1;
    assert_eq!(bodies(&overstated), [Body::Malformed]);
    let endless = answer(Command::Pin, &[0; MAX_MESSAGE], 1, 4096).concat();
    assert_eq!(bodies(&endless), [Body::Malformed]);
}

#[test]
fn a_denial_has_its_cause_and_its_operator() {
    let state = RegisterState::parse(&hex(
        "0b000000 06000000 02000000 3c000000 01000000 30000000 0a000000 3c000000 08000000
         00000000 00000000 00000000 30003000 31003000 32000000 41000a00 42000000",
    ))
    .unwrap();
    assert_eq!(state.cause, Some(11));
    assert_eq!(state.registration, Registration::Denied);
    assert!(state.is_manual);
    assert_eq!(state.technology(true), Some("LTE"));
    assert!(state.is_on("00102"));
    assert!(state.is_on("001002"));
    assert!(!state.is_on("00120"));
    assert_eq!(state.operator_name, "A B");
}

#[test]
fn pin2_is_no_lock_and_the_count_of_tries_may_be_unknown() {
    let pin2 = PinInfo::parse(&hex("03000000 01000000 03000000")).unwrap();
    assert_eq!(pin2.wanted, None);
    let pin = PinInfo::parse(&hex("02000000 01000000 ffffffff")).unwrap();
    assert_eq!(pin.wanted, Some(PinType::Pin));
    assert_eq!(pin.pin_tries(), None);
}

#[test]
fn only_the_ip_settings_that_are_flagged_and_not_blank_count() {
    let bytes = hex(IP_CONFIGURATION);
    let messages = receive(&answer(Command::IpConfiguration, &bytes, 1, 4096)[0]);
    assert_eq!(
        messages[0].to_string(),
        "IP_CONFIGURATION: success (MBIM status 0) session=0 address=10.0.0.2/30 \
         gateway=10.0.0.1 dns=10.0.0.53 address=2001:db8::2/64 mtu=1280"
    );
    assert!(IpConfiguration::parse(&bytes[..bytes.len() - 1]).is_none());
}

#[test]
fn the_trace_names_fields_and_masks_secrets() {
    assert_eq!(
        Request::enter_pin("1234").to_string(),
        "PIN set type=pin1 pin=***"
    );
    assert_eq!(
        Request::connect(&profile("secret")).unwrap().to_string(),
        "CONNECT set session=0 action=activate apn=\"web\" user=\"me\" password=*** auth=chap \
         ip-type=ipv4v6"
    );
    let set = Request::configure_attach(&profile("secret")).unwrap();
    // The modem reads the list back, passwords and all.
    let report = Message {
        transaction: 1,
        body: done(Command::AttachConfiguration, &payload_as_report(&set)),
    };
    for line in [set.to_string(), report.to_string()] {
        assert_eq!(line.matches("password=*** auth=chap").count(), 3, "{line}");
        assert!(!line.contains("secret"), "{line}");
    }
}

/// The list of attach contexts in `set`, without the word that says what to do with it.
pub fn payload_as_report(set: &Request) -> Vec<u8> {
    let bytes = payload(set.clone());
    let mut reader = Reader::new(&bytes);
    reader.skip(2);
    let mut list = Writer::default();
    list.word(3);
    for _ in 0..3 {
        list.piece(reader.piece().unwrap().to_vec());
    }
    list.finish()
}

#[test]
fn a_login_that_is_too_long_is_refused() {
    assert!(Request::connect(&profile(&"x".repeat(255))).is_ok());
    let error = Request::connect(&profile(&"x".repeat(256))).err().unwrap();
    assert!(error.message().contains("at most 255 characters"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(18),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_payload_survives_any_fragments(
        payload in prop::collection::vec(any::<u8>(), 0..600),
        limit in 64..300usize,
    ) {
        let transfers = answer(Command::Connect, &payload, 9, limit);
        for transfer in &transfers {
            prop_assert!(transfer.len() <= limit);
        }
        let expected = Message { transaction: 9, body: done(Command::Connect, &payload) };
        prop_assert_eq!(receive(&transfers.concat()), [expected]);
    }

    #[test]
    fn any_password_is_read_back_as_it_was_written(password in "\\PC{0,100}") {
        let written = profile(&password);
        let report = payload_as_report(&Request::configure_attach(&written).unwrap());
        prop_assert_eq!(AttachConfiguration::parse(&report).unwrap().profile, Some(written));
    }
}
