//! The device management service: identity and power, and the SIM on modules that lack UIM.

use super::fields::{Field, Operation, Request};
use super::message::Message;
use super::service::Service;
use super::uim::{Card, Pin};
use crate::bearers::modem::status::Sim;

const TEXT: Field = Field::text(0x01, "text");
const IMEI: Field = Field::secret(0x11, "imei");
const SIM_NUMBER: Field = Field::secret(0x01, "number");
const MODE: Field = Field::number(0x01, "mode");
const SWITCHED_OFF: Field = Field::number(0x11, "hardware-restricted");
const PIN: Field = Field::secret(0x01, "pin");
const PIN_STATUS: Field = Field::bytes(0x11, "pin-status");
const SIM_STATE: Field = Field::number(0x01, "state");

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::DMS, id, name)
}

static GET_MAKER: Operation = operation(0x21, "get-maker").receives(&[TEXT]);
static GET_MODEL: Operation = operation(0x22, "get-model").receives(&[TEXT]);
static GET_REVISION: Operation = operation(0x23, "get-revision").receives(&[TEXT]);
static GET_IDS: Operation = operation(0x25, "get-ids").receives(&[IMEI]);
static VERIFY_PIN: Operation = operation(0x28, "verify-pin").sends(&[PIN]);
static GET_PIN_STATUS: Operation = operation(0x2b, "get-pin-status").receives(&[PIN_STATUS]);
static GET_MODE: Operation = operation(0x2d, "get-mode").receives(&[MODE, SWITCHED_OFF]);
static SET_MODE: Operation = operation(0x2e, "set-mode").sends(&[MODE]);
static GET_ICCID: Operation = operation(0x3c, "get-iccid").receives(&[SIM_NUMBER]);
static GET_IMSI: Operation = operation(0x43, "get-imsi").receives(&[SIM_NUMBER]);
static GET_SIM_STATE: Operation = operation(0x44, "get-sim-state").receives(&[SIM_STATE]);

pub(super) static OPERATIONS: &[&Operation] = &[
    &GET_MAKER,
    &GET_MODEL,
    &GET_REVISION,
    &GET_IDS,
    &VERIFY_PIN,
    &GET_PIN_STATUS,
    &GET_MODE,
    &SET_MODE,
    &GET_ICCID,
    &GET_IMSI,
    &GET_SIM_STATE,
];

/// The facts that are plain text.
#[derive(Clone, Copy)]
pub enum Fact {
    Maker,
    Model,
    Revision,
    Imei,
    Iccid,
    Imsi,
}

impl Fact {
    pub fn request(self) -> Request {
        let operation = match self {
            Self::Maker => &GET_MAKER,
            Self::Model => &GET_MODEL,
            Self::Revision => &GET_REVISION,
            Self::Imei => &GET_IDS,
            Self::Iccid => &GET_ICCID,
            Self::Imsi => &GET_IMSI,
        };
        operation.request()
    }

    pub fn read(self, answer: &Message) -> Option<String> {
        let field = match self {
            Self::Imei => IMEI,
            Self::Iccid | Self::Imsi => SIM_NUMBER,
            Self::Maker | Self::Model | Self::Revision => TEXT,
        };
        Some(answer.get(field)?.text())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(u8);

impl Mode {
    pub const ONLINE: Self = Self(0);
    /// The radio is off.
    pub const LOW_POWER: Self = Self(1);
    /// The only way on from here is a reset.
    pub const OFFLINE: Self = Self(3);
    pub const RESET: Self = Self(4);

    pub fn read(answer: &Message) -> Option<Self> {
        answer.get(MODE)?.u8().map(Self)
    }
}

pub fn get_mode() -> Request {
    GET_MODE.request()
}

/// Whether the answer to [`get_mode`] says that a switch or a pin holds the radio off.
pub fn is_switched_off(answer: &Message) -> bool {
    answer.get(SWITCHED_OFF).and_then(|mut it| it.u8()) == Some(1)
}

pub fn set_mode(mode: Mode) -> Request {
    SET_MODE.request().with(MODE, &[mode.0])
}

pub fn get_pin_status() -> Request {
    GET_PIN_STATUS.request()
}

/// Reads the answer to [`get_pin_status`].
pub fn read_card(answer: &Message) -> Option<Card> {
    const NOT_VERIFIED: u8 = 1;
    const VERIFIED: u8 = 2;
    const DISABLED: u8 = 3;
    const BLOCKED: u8 = 4;
    const BLOCKED_FOR_GOOD: u8 = 5;
    const UNBLOCKED: u8 = 6;
    const CHANGED: u8 = 7;
    let [status, tries_left] = answer.get(PIN_STATUS)?.array()?;
    let sim = match status {
        NOT_VERIFIED => Sim::WantsPin,
        VERIFIED | DISABLED | UNBLOCKED | CHANGED => Sim::Ready,
        BLOCKED => Sim::WantsOther("PUK".into()),
        BLOCKED_FOR_GOOD => Sim::Unusable("it is blocked for good".into()),
        _ => return Some(Card::without_pin(Sim::Busy)),
    };
    Some(Card {
        tries_left: Some(tries_left),
        ..Card::without_pin(sim)
    })
}

pub fn verify_pin(pin: &str) -> Request {
    VERIFY_PIN.request().with(PIN, &Pin::First.with_code(pin))
}

pub fn get_sim_state() -> Request {
    GET_SIM_STATE.request()
}

/// Reads the answer to [`get_sim_state`].
pub fn read_is_sim_absent(answer: &Message) -> Option<bool> {
    const ABSENT: u8 = 2;
    Some(answer.get(SIM_STATE)?.u8()? == ABSENT)
}
