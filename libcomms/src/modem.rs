//! Finding modems, asking what they are, and sending them commands. To use one for data, start a
//! [`Connection`](crate::Connection) on an access point that names it.
//!
//! A modem is named by its [`ModemInfo::name`], one of its ports, an access point that uses it, its
//! IMEI, or `auto` for any.

use std::time::Duration;

use comms_protocol::Result;
pub use comms_protocol::modem::{AtAnswer, ModemInfo};
use comms_protocol::modem::{DescribeModem, ListModems, SendAtCommand};

use crate::session::Submission;
use crate::{Pending, Session};

/// The modems that comms recognises, and those that access points name. None is opened, so only a
/// modem whose link is running has its identity and signal filled in.
pub fn list(session: &Session) -> Result<Vec<ModemInfo>> {
    submit_list(session).wait()
}

/// Submits [`list`].
pub fn submit_list(session: &Session) -> Pending<Vec<ModemInfo>> {
    session.submit(Submission::default(), &ListModems {})
}

/// All that a modem says of itself, its SIM and its network. One that no link has is opened for a
/// moment.
pub fn describe(session: &Session, modem: &str) -> Result<ModemInfo> {
    submit_describe(session, modem).wait()
}

/// Submits [`describe`].
pub fn submit_describe(session: &Session, modem: &str) -> Pending<ModemInfo> {
    let modem = modem.to_owned();
    session.submit(Submission::default(), &DescribeModem { modem })
}

/// Sends one AT command between the service's own, whether or not the link is up. Privileged.
///
/// If the modem prompts with `>`, as it does for the body of an SMS, it is given `text`. It has
/// `timeout` to answer, from when the command is sent. A command that the modem refuses is no error
/// here: see [`AtAnswer::accepted`].
pub fn send_command(
    session: &Session,
    modem: &str,
    command: &str,
    text: Option<&str>,
    timeout: Duration,
) -> Result<AtAnswer> {
    submit_command(session, modem, command, text, timeout).wait()
}

/// Submits [`send_command`]. If it is cancelled before its turn, the command is never sent.
pub fn submit_command(
    session: &Session,
    modem: &str,
    command: &str,
    text: Option<&str>,
    timeout: Duration,
) -> Pending<AtAnswer> {
    let request = SendAtCommand {
        modem: modem.to_owned(),
        command: command.to_owned(),
        text: text.map(str::to_owned),
        timeout,
    };
    session.submit(Submission::default(), &request)
}
