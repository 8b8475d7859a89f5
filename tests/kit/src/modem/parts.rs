//! The plain values that the modem's other files share.

/// The `<auth_prot>` values of `+CGAUTH`, which vendors' commands use too.
pub const PAP: u8 = 1;
pub const CHAP: u8 = 2;

/// The information lines of a command, or its final result if that is not `OK`.
pub(super) type Outcome = Result<Vec<String>, String>;

pub(super) fn cme(code: u32) -> String {
    format!("+CME ERROR: {code}")
}

pub(super) fn error() -> String {
    "ERROR".into()
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Login {
    pub protocol: u8,
    pub user: String,
    pub password: String,
}

/// What the network wants of a context that is to reach the Internet.
#[derive(Clone, Debug)]
pub struct Subscription {
    pub apn: String,
    pub login: Option<Login>,
    /// The only other APN that it takes. That leads nowhere.
    pub other_apn: String,
}

impl Subscription {
    /// One that needs no login, and lets a modem attach with a blank APN.
    pub fn open(apn: &str) -> Self {
        Self {
            apn: apn.into(),
            login: None,
            other_apn: String::new(),
        }
    }
}

/// A family of modules, each with its own commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    /// It has only the standard's commands, and no table knows it.
    Standard,
    QuectelEc25,
    QuectelEc200,
    Simcom7600,
    Telit,
    UbloxR4,
    Sierra,
    Huawei,
    Fibocom,
    FibocomL850,
    FibocomFm350,
}

impl Vendor {
    pub const ALL: [Self; 11] = [
        Self::Standard,
        Self::QuectelEc25,
        Self::QuectelEc200,
        Self::Simcom7600,
        Self::Telit,
        Self::UbloxR4,
        Self::Sierra,
        Self::Huawei,
        Self::Fibocom,
        Self::FibocomL850,
        Self::FibocomFm350,
    ];

    /// Its maker and model.
    pub fn identity(self) -> (&'static str, &'static str) {
        match self {
            Self::Standard => ("Test Works", "TM-1"),
            Self::QuectelEc25 => ("Quectel", "EC25"),
            Self::QuectelEc200 => ("Quectel", "EC200A"),
            Self::Simcom7600 => ("SIMCOM INCORPORATED", "SIMCOM_SIM7600G"),
            Self::Telit => ("Telit", "LE910C4-WWX"),
            Self::UbloxR4 => ("u-blox", "SARA-R422"),
            Self::Sierra => ("Sierra Wireless", "EM7455"),
            Self::Huawei => ("huawei", "E3372"),
            Self::Fibocom => ("Fibocom", "NL668-EU"),
            Self::FibocomL850 => ("Fibocom", "L850 LTE Module"),
            Self::FibocomFm350 => ("Fibocom Wireless Inc.", "FM350-GL"),
        }
    }

    pub(super) fn attach_context(self) -> u32 {
        match self {
            Self::Huawei | Self::FibocomL850 | Self::FibocomFm350 => 0,
            _ => 1,
        }
    }

    /// Its command for the PIN's tries, and its answer with braces for their number.
    pub(super) fn pin_counter(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Self::Standard => return None,
            Self::QuectelEc25 | Self::QuectelEc200 => ("+QPINC", "+QPINC: \"SC\",{},10"),
            Self::Simcom7600 => ("+SPIC", "+SPIC: {},10,3,10"),
            Self::Telit => ("#PCT", "#PCT: {}"),
            Self::UbloxR4 => ("+UPINCNT", "+UPINCNT: {},3,10,10"),
            Self::Huawei => ("^CPIN?", "^CPIN: SIM PIN,{},10,3,10,3"),
            _ => ("+CSIM", "+CSIM: 4,\"63C{}\""),
        })
    }
}
