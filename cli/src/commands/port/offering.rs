//! What the commands that keep a port for a long time share.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use comms::serial::Offer;
use comms::{Error, ErrorKind, Result, Session};
use comms_protocol::error;
use comms_service::base::sys::signals::Signals;
use comms_service::devices::serial::PortName;
use nix::unistd::Group;

use super::line::Keys;
use crate::output::note;
use crate::reconnect::wait_until_readable;

/// As often as the service looks for an unplugged device.
const RETRY: Duration = Duration::from_millis(500);
/// What was sent during a quick restart is only late. After a longer outage it is stale.
const STALE_AFTER: Duration = Duration::from_secs(2);

/// Tells how long a listener or terminal has gone unserved.
pub struct Outage(Instant);

impl Outage {
    pub fn begin() -> Self {
        Self(Instant::now())
    }

    pub fn is_long(&self) -> bool {
        self.0.elapsed() > STALE_AFTER
    }
}

pub fn as_options(keys: &Keys) -> Vec<(&str, &str)> {
    keys.iter()
        .map(|(key, value)| (*key, value.as_str()))
        .collect()
}

pub fn group_id(name: Option<&str>) -> Result<Option<u32>> {
    let Some(name) = name else { return Ok(None) };
    if let Ok(id) = name.parse() {
        return Ok(Some(id));
    }
    match Group::from_name(name) {
        Ok(Some(group)) => Ok(Some(group.gid.as_raw())),
        _ => Err(error!(NotFound, "there is no group \"{name}\"")),
    }
}

/// Whether `port` could not be opened only because its device is not there yet.
pub fn is_absent(port: &str, error: &Error) -> bool {
    port.parse::<PortName>()
        .is_ok_and(|name| name.may_turn_up(error))
}

/// Tries `open` until the port is there and free, as a command does that has had it before. `None`
/// means that a signal came first.
pub fn open_again<T>(
    port: &str,
    signals: &Signals,
    mut open: impl FnMut() -> Result<T>,
) -> Result<Option<T>> {
    let mut last_error = None;
    loop {
        match open() {
            Err(error)
                if is_absent(port, &error)
                    || matches!(error.kind(), ErrorKind::Locked | ErrorKind::InUse) =>
            {
                if last_error.as_ref() != Some(&error) {
                    note(&format!("{error}; waiting"));
                }
                last_error = Some(error);
            }
            outcome => return outcome.map(Some),
        }
        wait_until_readable(&[signals.as_fd()], Some(RETRY))?;
        if signals.take().is_some() {
            return Ok(None);
        }
    }
}

/// Passes on what the service says of an offer, until it ends or a signal comes.
pub fn show_notices(session: &Session, offer: &Offer, signals: &Signals) -> Result<()> {
    let completions = session.poll_fd()?;
    loop {
        let notice = offer.submit_next_notice();
        while !notice.is_done() {
            wait_until_readable(&[signals.as_fd(), completions], None)?;
            if signals.take().is_some() {
                return Ok(());
            }
            session.completed()?;
        }
        note(&notice.wait()?);
    }
}
