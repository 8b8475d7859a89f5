//! The session with a modem: opening its port, getting its attention, and hearing its news.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result, error};

use super::protocol::{Profile, Protocol};
use crate::bearers::modem::at::Command;
use crate::bearers::modem::discovery::Selector;
use crate::bearers::modem::policy::find_modem_again;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::settings::BearerSettings;
use crate::bearers::modem::status::{Registration, Sim};
use crate::bearers::modem::vendors::Mode;
use crate::bearers::modem::world::{
    Action, CommandAnswer, Grant, Job, JobId, World, Wwan, WwanAction,
};

/// Opening the port wakes the USB device, and a hung one holds that up.
const OPEN_PATIENCE: Duration = Duration::from_secs(20);
/// A module's ports appear up to 20 s before it has booted. A reboot would only make that start
/// again, so it comes after this much silence.
const SILENCE_PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// Time for the AT port to take the command to reboot, and for a USB module's ports to go.
const REBOOT_PAUSE: Duration = Duration::from_secs(3);
/// Keeps a chattering modem from being questioned without a break.
const NEWS_INTERVAL: Duration = Duration::from_millis(200);

/// Its fields are cells because a call and the watch on its network run side by side.
pub struct WwanModem<'a> {
    pub(super) world: &'a World,
    pub(super) bearer: &'a BearerSettings,
    pub(super) mode: Mode,
    pub(super) protocol: Box<dyn Protocol>,
    /// The protocol may have something to undo on the modem.
    pub(super) in_session: Cell<bool>,
    /// The modem may be in a call, or in the middle of making one.
    pub(super) in_call: Cell<bool>,
    /// What the network has given the call, as last read.
    pub(super) grants: RefCell<Vec<Grant>>,
    /// We have detached the modem, which the policy does before it changes the attach.
    pub(super) detached: Cell<bool>,
    /// What the attach asks for, as last read or written.
    pub(super) attach_profile: RefCell<Option<Profile>>,
}

impl<'a> WwanModem<'a> {
    /// `protocol` is the one that modems in this USB `mode` speak.
    pub fn new(
        world: &'a World,
        bearer: &'a BearerSettings,
        mode: Mode,
        protocol: Box<dyn Protocol>,
    ) -> Self {
        Self {
            world,
            bearer,
            mode,
            protocol,
            in_session: Cell::new(false),
            in_call: Cell::new(false),
            detached: Cell::new(false),
            grants: RefCell::default(),
            attach_profile: RefCell::default(),
        }
    }

    pub(super) async fn open_if_wanted(&self) -> Result<()> {
        let port = self.protocol.port();
        let node = port.name();
        self.world.state().wwan = Wwan::default();
        port.forget_input();
        port.act(WwanAction::Open(node.clone()));
        let opened = self.world.until(|state| state.wwan.opened.take());
        let opened = self.world.within(OPEN_PATIENCE, opened).await;
        opened.unwrap_or_else(|| Err(error!(TimedOut, "{node} did not open")))?;
        if let Selector::Imei(wanted) = &self.bearer.selector {
            self.begin_session().await?;
            if self.world.state().status.identity.imei != *wanted {
                self.world.state().status = Default::default();
                return Err(self.bearer.selector.absence());
            }
        }
        self.world.state().status.protocol = Some(self.mode.name());
        Ok(())
    }

    pub(super) async fn end_session(&self) {
        if self.in_session.take()
            && !self.is_lost()
            && let Err(error) = self.protocol.close().await
        {
            log::debug!("{error}");
        }
        self.protocol.port().act(WwanAction::Close);
    }

    /// Begins a session, by ever stronger means.
    pub(super) async fn wake(&self) -> Result<()> {
        if self.is_lost() {
            self.reopen().await?;
        }
        if self.keep_trying().await? {
            return Ok(());
        }
        self.reboot().await?;
        if self.keep_trying().await? {
            return Ok(());
        }
        Err(self.silence(", even after a reset"))
    }

    pub(super) async fn reboot(&self) -> Result<()> {
        log::warn!("rebooting the modem at {}", self.protocol.port().name());
        self.note_call("");
        if let Err(error) = self.protocol.reboot().await {
            // A module whose control port has hung often still listens on its AT port.
            log::debug!("{error}; trying the AT port");
            let job = Job::Command {
                command: Command::new("+CFUN=1,1"),
                text: None,
            };
            self.world.state().jobs.push_front((JobId::OWN, job));
        }
        self.world.sleep(REBOOT_PAUSE).await;
        self.reopen().await
    }

    /// Takes indications for at most `period`, or until one of them matters.
    pub(super) async fn listen(&self, period: Duration) -> Result<()> {
        let port = self.protocol.port();
        let mut end = self.world.now() + period;
        let earliest = self.world.now() + NEWS_INTERVAL;
        loop {
            if port.has_news() {
                end = end.min(earliest);
            }
            let left = end.saturating_duration_since(self.world.now());
            match self.world.within(left, port.receive()).await {
                Some(message) => self.protocol.hear(&message?),
                None => break,
            }
        }
        port.clear_news();
        Ok(())
    }

    pub(super) async fn read_registration(&self) -> Result<Registration> {
        let standing = self.protocol.standing().await?;
        self.world.state().status.denial = standing.cause.map(RejectCause::Mobility);
        Ok(standing.registration)
    }

    /// Reads what a link would have learnt, and changes nothing. Only a modem with no AT port is
    /// asked this way, so it can take no commands.
    pub(super) async fn describe_for_clients(&self) -> Result<()> {
        self.begin_session().await?;
        let sim = self.protocol.sim().await?;
        let subscriber = self.protocol.subscriber().await?;
        let mut status = self.world.state().status.clone();
        if sim == Sim::Ready {
            let registration = self.read_registration().await?;
            status.radio = self.protocol.radio().await?;
            status.radio.roaming = registration == Registration::Roaming;
            status.registration = Some(registration);
        }
        status.sim = Some(sim);
        status.subscriber = subscriber;
        self.world.state().status = status;
        let jobs = std::mem::take(&mut self.world.state().jobs);
        for (id, job) in jobs {
            let outcome = match job {
                Job::Describe => Ok(CommandAnswer::default()),
                Job::Command { .. } => Err(self.world.hardware().lack_of_ports()),
            };
            self.world.act(Action::Finished(id, outcome));
        }
        Ok(())
    }

    pub(super) fn is_lost(&self) -> bool {
        self.world.state().wwan.lost.is_some()
    }

    /// Leaves word of the call for the next run of the service. An empty text says there is none.
    pub(super) fn note_call(&self, call: &str) {
        let mut note = self.world.state().wwan.facts.note.clone();
        note.call = call.to_owned();
        self.world.state().keep_note(note);
    }

    async fn begin_session(&self) -> Result<()> {
        self.in_session.set(true);
        self.protocol.open().await?;
        let identity = self.protocol.identity().await?;
        self.world.state().status.identity = identity;
        Ok(())
    }

    /// Whether a session began before the modem had been silent for too long.
    async fn keep_trying(&self) -> Result<bool> {
        let give_up = self.world.now() + SILENCE_PATIENCE;
        let mut failures = 0;
        while self.world.now() < give_up {
            match self.begin_session().await {
                Ok(()) => return Ok(true),
                Err(error) if error.kind() == ErrorKind::TimedOut => log::debug!("{error}"),
                Err(error) => return Err(error),
            }
            failures += 1;
            // One answer may just have been lost. After two, the modem is better off with a fresh
            // session than with a call to keep.
            if failures == 2 {
                self.note_call("");
                self.world.act(Action::Delayed(self.silence("")));
            }
            self.world.sleep(RETRY_PAUSE).await;
        }
        Ok(false)
    }

    async fn reopen(&self) -> Result<()> {
        self.in_session.set(false);
        self.protocol.port().act(WwanAction::Close);
        let found = find_modem_again(self.world, self.bearer, self).await;
        if let Err(error) = &found {
            self.world.state().wwan.lost = Some(error.clone());
        }
        found
    }

    fn silence(&self, remedies: &str) -> Error {
        error!(
            EtelModemNotDetected,
            "no modem answers on {}{remedies}: check that no other program is using it",
            self.protocol.port().name()
        )
    }
}
