//! The service for the SIM: its state, its PIN and its files.

use super::fields::{Field, Operation, Reader, Request};
use super::message::Message;
use super::service::Service;
use crate::bearers::modem::status::Sim;

const SESSION: Field = Field::bytes(0x01, "session");
const FILE: Field = Field::bytes(0x02, "file");
const RANGE: Field = Field::bytes(0x03, "range");
const CONTENT: Field = Field::secret(0x11, "content");
const PIN: Field = Field::secret(0x02, "pin");
const EVENTS: Field = Field::number(0x01, "events");
const SLOT: Field = Field::number(0x01, "slot");
const CARDS: Field = Field::bytes(0x10, "cards");

/// The session of the application that the modem registers with.
const PRIMARY_SESSION: u8 = 0;
/// The session of the card in the first slot. Those of the next slots follow.
const FIRST_SLOT_SESSION: u8 = 6;
const CARD_STATUS_EVENT: u32 = 1;

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::UIM, id, name)
}

static READ_FILE: Operation = operation(0x20, "read-file")
    .sends(&[SESSION, FILE, RANGE])
    .receives(&[CONTENT]);
static VERIFY_PIN: Operation = operation(0x26, "verify-pin").sends(&[SESSION, PIN]);
static REGISTER_EVENTS: Operation = operation(0x2e, "register-events").sends(&[EVENTS]);
static GET_CARD_STATUS: Operation = operation(0x2f, "get-card-status").receives(&[CARDS]);
static POWER_OFF: Operation = operation(0x30, "power-off-card").sends(&[SLOT]);
static POWER_ON: Operation = operation(0x31, "power-on-card").sends(&[SLOT]);
pub static CARD_STATUS: Operation = operation(0x32, "card-status").receives(&[CARDS]);

pub(super) static OPERATIONS: &[&Operation] = &[
    &READ_FILE,
    &VERIFY_PIN,
    &REGISTER_EVENTS,
    &GET_CARD_STATUS,
    &POWER_OFF,
    &POWER_ON,
    &CARD_STATUS,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pin {
    First = 1,
    /// One PIN for all of a card's applications, which may take the place of the first.
    Universal = 3,
}

impl Pin {
    pub(super) fn with_code(self, code: &str) -> Vec<u8> {
        [&[self as u8, code.len() as u8], code.as_bytes()].concat()
    }
}

/// The card that the modem uses, or would use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Card {
    pub sim: Sim,
    pub pin: Pin,
    pub tries_left: Option<u8>,
    /// Counted from 0.
    pub slot: u8,
    /// A 2G card keeps its files in another folder.
    pub is_2g: bool,
    /// It stays unusable until it is switched off and on.
    pub is_stuck: bool,
}

impl Card {
    pub fn without_pin(sim: Sim) -> Self {
        Self {
            sim,
            pin: Pin::First,
            tries_left: None,
            slot: 0,
            is_2g: false,
            is_stuck: false,
        }
    }

    pub fn absent() -> Self {
        Self::without_pin(Sim::Unusable("SIM not inserted".into()))
    }

    /// Reads the answer to [`get_card_status`].
    pub fn read(answer: &Message) -> Option<Self> {
        const ABSENT: u8 = 0;
        const PRESENT: u8 = 1;
        /// Most modules report an empty slot as an error: no answer to reset, or card removed.
        const EMPTY_SLOT_ERRORS: [u8; 2] = [3, 6];
        const SWITCHED_OFF: u8 = 1;
        let mut status = answer.get(CARDS)?;
        let [primary_application, primary_slot] = status.array()?;
        let _other_sessions = status.bytes(6)?;
        // Until the modem has chosen an application, the first that it could choose stands in.
        let mut candidate = None;
        let mut without_application = Self::absent();
        for slot in 0..status.u8()? {
            let [state, _pin_state, universal_tries, _puk_tries, error] = status.array()?;
            match state {
                ABSENT => {}
                PRESENT => without_application.sim = Sim::Busy,
                _ if EMPTY_SLOT_ERRORS.contains(&error) => {}
                _ => {
                    without_application.sim = Sim::Unusable(format!("card error {error}"));
                    without_application.slot = slot;
                    without_application.is_stuck = error == SWITCHED_OFF;
                }
            }
            for index in 0..status.u8()? {
                let application = Application::read(&mut status)?;
                if state != PRESENT || !application.is_for_3gpp() {
                    continue;
                }
                let card = application.card(slot, universal_tries);
                if slot == primary_slot && index == primary_application {
                    return Some(card);
                }
                candidate.get_or_insert(card);
            }
        }
        Some(candidate.unwrap_or(without_application))
    }
}

struct Application {
    kind: u8,
    state: u8,
    personalisation: u8,
    uses_universal_pin: bool,
    tries_left: u8,
}

impl Application {
    const SIM: u8 = 1;
    const USIM: u8 = 2;
    /// The state of a card that the network has refused outright.
    const ILLEGAL: u8 = 6;

    fn read(status: &mut Reader<'_>) -> Option<Self> {
        let [kind, state, personalisation] = status.array()?;
        let _personalisation_details = status.bytes(3)?;
        let _identifier = status.counted()?;
        let [universal, _pin_state, tries_left] = status.array()?;
        let _puk_and_second_pin = status.bytes(4)?;
        Some(Self {
            kind,
            state,
            personalisation,
            uses_universal_pin: universal != 0,
            tries_left,
        })
    }

    fn is_for_3gpp(&self) -> bool {
        matches!(self.kind, Self::SIM | Self::USIM)
    }

    fn card(&self, slot: u8, universal_tries: u8) -> Card {
        let mut card = Card {
            sim: self.sim(),
            pin: Pin::First,
            tries_left: Some(self.tries_left),
            slot,
            is_2g: self.kind == Self::SIM,
            is_stuck: self.state == Self::ILLEGAL,
        };
        if self.uses_universal_pin {
            card.pin = Pin::Universal;
            card.tries_left = Some(universal_tries);
        }
        card
    }

    fn sim(&self) -> Sim {
        const WANTS_PIN: u8 = 2;
        const WANTS_PUK: u8 = 3;
        const CHECKING_PERSONALISATION: u8 = 4;
        const BLOCKED_FOR_GOOD: u8 = 5;
        const READY: u8 = 7;
        /// The states of personalisation in which the modem is locked to other cards.
        const LOCKED: std::ops::RangeInclusive<u8> = 3..=5;
        match self.state {
            WANTS_PIN => Sim::WantsPin,
            WANTS_PUK => Sim::WantsOther("PUK".into()),
            CHECKING_PERSONALISATION if LOCKED.contains(&self.personalisation) => {
                Sim::WantsOther("network unlock code".into())
            }
            BLOCKED_FOR_GOOD => Sim::Unusable("it is blocked for good".into()),
            Self::ILLEGAL => Sim::Unusable("the network has rejected it".into()),
            READY => Sim::Ready,
            _ => Sim::Busy,
        }
    }
}

pub fn get_card_status() -> Request {
    GET_CARD_STATUS.request()
}

pub fn report_card_status() -> Request {
    REGISTER_EVENTS
        .request()
        .with(EVENTS, &CARD_STATUS_EVENT.to_le_bytes())
}

pub fn set_card_power(card: &Card, on: bool) -> Request {
    let operation = if on { &POWER_ON } else { &POWER_OFF };
    // These two count slots from 1.
    let slot = card.slot.saturating_add(1);
    operation.request().with(SLOT, &[slot])
}

pub fn verify_pin(card: &Card, pin: &str) -> Request {
    let session = FIRST_SLOT_SESSION.saturating_add(card.slot);
    VERIFY_PIN
        .request()
        .with(SESSION, &[session, 0])
        .with(PIN, &card.pin.with_code(pin))
}

/// The files of a card that we read (3GPP TS 31.102, 4.2.2; ETSI TS 102 221, 13.2).
#[derive(Clone, Copy)]
pub enum File {
    Iccid = 0x2fe2,
    Imsi = 0x6f07,
}

impl File {
    pub fn request(self, card: &Card) -> Request {
        const ROOT: u16 = 0x3f00;
        const GSM_FOLDER: u16 = 0x7f20;
        const APPLICATION_FOLDER: u16 = 0x7fff;
        /// From the start, with no limit.
        const WHOLE: [u8; 4] = [0; 4];
        let path: &[u16] = match self {
            Self::Iccid => &[ROOT],
            Self::Imsi if card.is_2g => &[ROOT, GSM_FOLDER],
            Self::Imsi => &[ROOT, APPLICATION_FOLDER],
        };
        let mut file = Vec::from((self as u16).to_le_bytes());
        file.push(size_of_val(path) as u8);
        for folder in path {
            file.extend(folder.to_le_bytes());
        }
        READ_FILE
            .request()
            .with(SESSION, &[PRIMARY_SESSION, 0])
            .with(FILE, &file)
            .with(RANGE, &WHOLE)
    }

    pub fn read(self, answer: &Message) -> Option<String> {
        let content = answer.get(CONTENT)?.long_counted()?;
        match self {
            Self::Iccid => Some(digits(content, 0)),
            // The first half-byte after the length says whether the count of digits is odd.
            Self::Imsi => Some(digits(Reader::new(content).counted()?, 1)),
        }
    }
}

/// Each byte holds two digits, the first in its low half. `F` fills the end.
fn digits(bytes: &[u8], skipped: usize) -> String {
    let halves = bytes.iter().flat_map(|byte| [byte & 0x0f, byte >> 4]);
    let characters = halves.filter_map(|half| char::from_digit(half.into(), 16));
    let text: String = characters.skip(skipped).collect();
    text.trim_end_matches('f').to_ascii_uppercase()
}
