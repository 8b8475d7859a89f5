//! What the host asks of a modem.

use comms_protocol::{Result, error};

use super::buffer::Writer;
use super::command::{Command, Uuid};
use crate::bearers::modem::policy::Login;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::wwan::{IpVersions, Profile};

/// The session that the kernel's network device carries. Others would need a VLAN or a link each.
pub(super) const SESSION: u32 = 0;
/// The kind of context that is for ordinary data.
const INTERNET: Uuid = 0x7e5e2a7e_4e6f_7272_736b_656e7e5e2a7e_u128.to_be_bytes();
/// In UTF-16 code units.
const MAX_LOGIN_TEXT: usize = 255;
const NO_COMPRESSION: u32 = 0;
/// The words in the answer to IP_CONFIGURATION. Its query has the same shape.
const IP_CONFIGURATION_WORDS: usize = 15;

#[derive(Clone, PartialEq, Eq)]
pub enum Request {
    /// On a modem that is open already, this first ends every call.
    Open {
        max_transfer: u32,
    },
    /// This ends every call too.
    Close,
    Query(Command, Vec<u8>),
    Set(Command, Vec<u8>),
}

impl Request {
    pub fn query(command: Command) -> Self {
        let mut writer = Writer::default();
        // These two name their session, in a structure that is otherwise a blank answer.
        match command {
            Command::Connect => {
                writer.word(SESSION).word(0).word(0).word(0);
                writer.bytes(&INTERNET).word(0);
            }
            Command::IpConfiguration => {
                writer.word(SESSION);
                for _ in 1..IP_CONFIGURATION_WORDS {
                    writer.word(0);
                }
            }
            _ => {}
        }
        Self::Query(command, writer.finish())
    }

    pub fn radio_on() -> Self {
        Self::Set(Command::RadioState, Writer::default().word(1).finish())
    }

    pub fn enter_pin(pin: &str) -> Self {
        const PIN1: u32 = 2;
        const ENTER: u32 = 0;
        let mut writer = Writer::default();
        writer.word(PIN1).word(ENTER).text(pin).text("");
        Self::Set(Command::Pin, writer.finish())
    }

    /// Registers with the network that has this MCC and MNC, or else with any.
    pub fn register(operator: Option<&str>) -> Self {
        const ANY_TECHNOLOGY: u32 = 0;
        let is_manual = operator.is_some();
        let mut writer = Writer::default();
        writer.text(operator.unwrap_or_default());
        writer.word(is_manual.into()).word(ANY_TECHNOLOGY);
        Self::Set(Command::RegisterState, writer.finish())
    }

    pub fn attach() -> Self {
        Self::Set(Command::PacketService, Writer::default().word(0).finish())
    }

    pub fn detach() -> Self {
        Self::Set(Command::PacketService, Writer::default().word(1).finish())
    }

    pub fn connect(profile: &Profile) -> Result<Self> {
        const ACTIVATE: u32 = 1;
        check_login(&profile.login)?;
        let mut writer = Writer::default();
        writer.word(SESSION).word(ACTIVATE);
        write_access(&mut writer, &profile.apn, &profile.login);
        writer.word(ip_type(profile.versions)).bytes(&INTERNET);
        Ok(Self::Set(Command::Connect, writer.finish()))
    }

    pub fn disconnect() -> Self {
        const DEACTIVATE: u32 = 0;
        const ANY_IP_TYPE: u32 = 0;
        let mut writer = Writer::default();
        writer.word(SESSION).word(DEACTIVATE);
        write_access(&mut writer, "", &Login::default());
        writer.word(ANY_IP_TYPE).bytes(&INTERNET);
        Self::Set(Command::Connect, writer.finish())
    }

    /// Sets the attach context for the home network, for its partners and for all others. A modem
    /// takes only the three together.
    pub fn configure_attach(profile: &Profile) -> Result<Self> {
        const OVERWRITE: u32 = 0;
        const ROAMING_CONDITIONS: u32 = 3;
        const SET_BY_ADMINISTRATOR: u32 = 0;
        check_login(&profile.login)?;
        let mut list = Writer::default();
        list.word(OVERWRITE).word(ROAMING_CONDITIONS);
        for condition in 0..ROAMING_CONDITIONS {
            let mut context = Writer::default();
            context.word(ip_type(profile.versions)).word(condition);
            context.word(SET_BY_ADMINISTRATOR);
            write_access(&mut context, &profile.apn, &profile.login);
            list.piece(context.finish());
        }
        Ok(Self::Set(Command::AttachConfiguration, list.finish()))
    }

    pub fn reset() -> Self {
        Self::Set(Command::DeviceReset, Vec::new())
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Open { .. } => "OPEN",
            Self::Close => "CLOSE",
            Self::Query(command, _) | Self::Set(command, _) => command.name(),
        }
    }
}

fn check_login(login: &Login) -> Result<()> {
    let Credentials { name, password } = &login.credentials;
    let fits = |text: &str| text.encode_utf16().count() <= MAX_LOGIN_TEXT;
    if fits(name) && fits(password) {
        return Ok(());
    }
    Err(error!(
        Argument,
        "an MBIM modem takes at most {MAX_LOGIN_TEXT} characters in a user name or password"
    ))
}

/// The fields that a call and an attach context have in common.
fn write_access(writer: &mut Writer, apn: &str, login: &Login) {
    let protocol = match login.protocol {
        None => 0,
        Some(AuthProtocol::Pap) => 1,
        Some(AuthProtocol::Chap) => 2,
    };
    writer
        .text(apn)
        .text(&login.credentials.name)
        .text(&login.credentials.password)
        .word(NO_COMPRESSION)
        .word(protocol);
}

fn ip_type(versions: IpVersions) -> u32 {
    match versions {
        IpVersions::V4 => 1,
        IpVersions::V6 => 2,
        IpVersions::Both => 3,
    }
}
