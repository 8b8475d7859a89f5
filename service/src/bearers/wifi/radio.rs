//! One Wi-Fi interface: carries messages between its supplicant and the logic that shares it.
//!
//! The supplicant is opened when something wants the radio, and opened afresh after it has died.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use comms_protocol::Result;

use super::sharing::{Applicant, Outcome, Sharing};
use super::station::Station;
use super::supplicant::Supplicant;
use super::{hardware, messages};
use crate::base::reactor::{Reactor, Timer, Token};
use crate::devices::net::LinkId;

/// How long an unused supplicant is kept. It outlasts the longest wait between two tries of an
/// access point that is out of range, so that each try does not start a new one.
const LINGER: Duration = Duration::from_secs(75);
/// How many messages are taken in one turn of the loop.
const MESSAGES_PER_TURN: usize = 32;

pub struct Radio {
    pub interface: String,
    pub sharing: Sharing,
    control: Option<Control>,
    socket_folder: PathBuf,
    idle_since: Option<Instant>,
    token: Token,
    timer: Option<Timer>,
}

struct Control {
    supplicant: Supplicant,
    station: Station,
}

impl Radio {
    pub fn new(interface: &str, socket_folder: PathBuf, token: Token) -> Self {
        Self {
            interface: interface.to_owned(),
            sharing: Sharing::default(),
            control: None,
            socket_folder,
            idle_since: None,
            token,
            timer: None,
        }
    }

    pub fn apply(&mut self, reactor: &mut Reactor, applicant: Applicant) -> Result<()> {
        if self.open(reactor)?.supplicant.is_private() {
            hardware::check_files(&applicant.profile)?;
        }
        self.sharing.apply(applicant);
        Ok(())
    }

    pub fn survey(&mut self, reactor: &mut Reactor) -> Result<()> {
        self.open(reactor)?;
        self.sharing.survey();
        Ok(())
    }

    /// The supplicant hears of it at once, since the service may be about to stop.
    pub fn withdraw(&mut self, reactor: &mut Reactor, link: LinkId) {
        let station = self.control.as_mut().map(|control| &mut control.station);
        self.sharing.withdraw(link, station);
        self.drive(reactor);
        reactor.again(self.token);
    }

    /// Facts for `comms status`, if this link has the radio.
    pub fn details(&self, link: LinkId) -> Vec<(String, String)> {
        let Some(holder) = self.sharing.holder().filter(|holder| holder.link == link) else {
            return Vec::new();
        };
        let mut details = vec![("ssid".to_owned(), holder.profile.ssid.to_string())];
        if let Some(reception) = self.control.as_ref().and_then(|it| it.station.reception()) {
            let channel = messages::channel(reception.frequency_mhz);
            details.push(("signal".to_owned(), format!("{} dBm", reception.signal_dbm)));
            details.push(("channel".to_owned(), channel.to_string()));
        }
        details
    }

    /// Whether it has no supplicant and nothing to do, and so can be forgotten.
    pub fn is_unused(&self) -> bool {
        self.control.is_none() && self.sharing.is_idle()
    }

    fn open(&mut self, reactor: &mut Reactor) -> Result<&Control> {
        reactor.again(self.token);
        hardware::check_is_radio(&self.interface)?;
        hardware::check_not_blocked(&self.interface)?;
        let control = match self.control.take() {
            Some(control) => control,
            None => {
                let supplicant =
                    Supplicant::open(reactor, self.token, &self.interface, &self.socket_folder)?;
                Control {
                    station: Station::new(supplicant.is_private()),
                    supplicant,
                }
            }
        };
        Ok(self.control.insert(control))
    }

    /// Does all that is due. What comes of it is taken with [`next_outcome`](Self::next_outcome).
    pub fn drive(&mut self, reactor: &mut Reactor) {
        let now = reactor.now();
        if let Err(error) = self.exchange(reactor, now) {
            log::warn!("{}: {error}", self.interface);
            self.sharing.fail_all(&error);
            self.close(reactor);
        }

        if !self.sharing.is_idle() {
            self.idle_since = None;
        } else if now >= *self.idle_since.get_or_insert(now) + LINGER {
            self.close(reactor);
        }
        let deadline = self.control.as_ref().and_then(|control| {
            let deadlines = [
                control.supplicant.deadline(now),
                control.station.deadline(),
                self.idle_since.map(|since| since + LINGER),
            ];
            deadlines.into_iter().flatten().min()
        });
        reactor.reschedule(&mut self.timer, deadline, self.token);
    }

    fn exchange(&mut self, reactor: &mut Reactor, now: Instant) -> Result<()> {
        let Some(Control {
            supplicant,
            station,
        }) = &mut self.control
        else {
            return Ok(());
        };
        if !supplicant.is_ready(reactor)? {
            return Ok(());
        }
        let mut taken = 0;
        while let Some(message) = supplicant.receive()? {
            station.handle_message(&message, now);
            taken += 1;
            if taken == MESSAGES_PER_TURN {
                reactor.again(self.token);
                break;
            }
        }
        station.handle_timeout(now);
        self.sharing.drive(station, now)?;
        if let Some(command) = station.next_command(now) {
            // The rest of a command may be a secret.
            let verb = command.split(' ').next().unwrap_or_default();
            log::trace!("{}: sending {verb}", self.interface);
            supplicant.send(&command)?;
        }
        Ok(())
    }

    fn close(&mut self, reactor: &Reactor) {
        if let Some(control) = self.control.take() {
            control.supplicant.close(reactor);
        }
    }

    pub fn next_outcome(&mut self) -> Option<Outcome> {
        let outcome = self.sharing.next_outcome()?;
        // To the supplicant, a radio that was unplugged or blocked looks like a network that has
        // gone.
        let true_cause = |reported| {
            let check = hardware::check_is_radio(&self.interface)
                .and_then(|()| hardware::check_not_blocked(&self.interface));
            check.err().unwrap_or(reported)
        };
        Some(match outcome {
            Outcome::Failed(link, error) => Outcome::Failed(link, true_cause(error)),
            Outcome::Surveyed(Err(error)) => Outcome::Surveyed(Err(true_cause(error))),
            outcome => outcome,
        })
    }
}
