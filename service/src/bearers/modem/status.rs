//! What a modem has said of itself, its SIM and its network, in terms that no protocol owns.

use super::reject::RejectCause;

/// In rising order of what decides when a modem's domains (2G to 5G) disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Registration {
    /// Not registered, and not looking for a network.
    Idle,
    Denied,
    Searching,
    Home,
    Roaming,
}

impl Registration {
    pub fn is_registered(self) -> bool {
        matches!(self, Self::Home | Self::Roaming)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Denied => "denied",
            Self::Searching => "searching",
            Self::Home => "home",
            Self::Roaming => "roaming",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sim {
    Ready,
    WantsPin,
    /// It wants a code that we never hold, such as its PUK.
    WantsOther(String),
    /// It is absent or faulty, as the text says.
    Unusable(String),
    /// It is starting, or the modem gives no clear answer.
    Busy,
    /// The modem has a built-in subscription, or is for a fixed line.
    NoSlot,
}

impl Sim {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Ready => "ready",
            Self::WantsPin => "locked",
            Self::WantsOther(_) => "blocked",
            Self::Unusable(_) => "absent",
            Self::Busy => "busy",
            Self::NoSlot => "none",
        }
    }
}

/// Each is empty if the modem does not say.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub maker: String,
    pub model: String,
    pub firmware: String,
    pub imei: String,
}

/// The SIM's own numbers. Each is empty if it cannot be read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subscriber {
    pub iccid: String,
    pub imsi: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Radio {
    pub operator: Option<String>,
    pub technology: Option<&'static str>,
    pub signal_dbm: Option<i32>,
    pub roaming: bool,
}

/// The latest of everything. What has not been asked yet is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// `mbim` or `qmi`, if the modem is controlled by one of those.
    pub protocol: Option<&'static str>,
    /// The access point's settings that mean nothing to that protocol.
    pub ignored_settings: Option<String>,
    pub identity: Identity,
    /// The entries of the table of modules that fit it.
    pub entries: Vec<String>,
    pub sim: Option<Sim>,
    pub subscriber: Subscriber,
    pub registration: Option<Registration>,
    /// Why the network last denied the modem.
    pub denial: Option<RejectCause>,
    pub radio: Radio,
    /// The APN, if it was chosen automatically.
    pub chosen_apn: Option<String>,
}

impl Status {
    /// Named facts for `comms status`, which anyone may read.
    pub fn details(self) -> Vec<(String, String)> {
        let radio = self.radio;
        let apn = self.chosen_apn.map(|apn| match apn.as_str() {
            "" => "the network's default".to_owned(),
            _ => apn,
        });
        let facts = [
            ("operator", radio.operator),
            ("technology", radio.technology.map(str::to_owned)),
            ("signal", radio.signal_dbm.map(|it| format!("{it} dBm"))),
            ("roaming", radio.roaming.then(|| "yes".to_owned())),
            ("apn", apn),
            ("protocol", self.protocol.map(str::to_owned)),
            ("ignored", self.ignored_settings),
        ];
        facts
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .collect()
    }
}
