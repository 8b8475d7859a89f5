//! The outline of an attempt: prepare the modem, make the call, carry data, and undo it all.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;

use comms_protocol::connection::{Answer, Question, Stage};
use comms_protocol::{Error, ErrorKind, Result, error};

use super::world::{World, first};
use super::{Action, Channel};
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::{Service, Settings};

/// How often a modem that hangs in mid-dialogue is recovered within one attempt.
const RECOVERIES: u32 = 2;

/// A link ends only by an error, or by being abandoned.
pub type Ended = Result<Infallible>;

pub struct Attempt {
    pub world: World,
    pub settings: Settings,
    pub credentials: RefCell<Credentials>,
    /// The registration queries that this modem knows.
    pub registration_queries: RefCell<Vec<&'static str>>,
    /// A PIN is on its way, and the SIM's verdict must be heard even if the link is no longer wanted.
    pub awaiting_verdict: Cell<bool>,
    /// A command has timed out, and its result may yet come.
    pub answer_overdue: Cell<bool>,
    /// The modem may be in a call, or in the middle of making one.
    pub off_hook: Cell<bool>,
    pub context_active: Cell<bool>,
    pub attached: Cell<bool>,
    pub configured: Cell<bool>,
}

impl Attempt {
    pub fn new(world: World, settings: Settings) -> Self {
        Self {
            world,
            credentials: settings.authentication.credentials.clone().into(),
            settings,
            registration_queries: RefCell::default(),
            awaiting_verdict: Cell::default(),
            answer_overdue: Cell::default(),
            off_hook: Cell::default(),
            context_active: Cell::default(),
            attached: Cell::default(),
            configured: Cell::default(),
        }
    }

    pub async fn run(self) {
        let failure = async { self.connect().await.err() };
        let stop = self
            .world
            .until(|state| (state.stop_wanted && !self.awaiting_verdict.get()).then_some(None));
        if let Some(error) = first(failure, stop).await {
            self.world.act(Action::Failed(error));
        }
        let was_open = self.off_hook.get() || self.context_active.get();
        if was_open {
            self.progress(Stage::CONNECTION_STARTING_CLOSE);
        }
        self.end_call().await;
        if let Service::Packet(packet) = &self.settings.service
            && let Err(error) = self.leave_network(packet).await
        {
            log::warn!("could not leave the packet network: {error}");
        }
        self.world.act(Action::Close(Channel::Data));
        self.world.act(Action::Close(Channel::Control));
        if was_open {
            self.progress(Stage::CONNECTION_CLOSED);
        }
        self.world.state().deadline = None;
        self.world.act(Action::Down);
    }

    async fn connect(&self) -> Ended {
        self.progress(Stage::PSD_STARTING_CONFIGURATION);
        self.open(Channel::Data).await?;
        if self.settings.bearer.control_port.is_some() && !self.settings.is_direct() {
            self.open(Channel::Control).await?;
        }
        let authentication = &self.settings.authentication;
        let mut retries = authentication.retries;
        loop {
            let asked = authentication.prompt && self.ask_for_credentials().await?;
            if !self.settings.is_direct() {
                self.prepare_with_recovery().await?;
            }
            let Err(error) = match &self.settings.service {
                Service::Packet(packet) => self.run_packet_call(packet).await,
                Service::Circuit(circuit) => self.run_circuit_call(circuit).await,
            };
            if !asked || retries == 0 || error.kind() != ErrorKind::IfAuthenticationFailure {
                return Err(error);
            }
            log::info!("{error}; asking again");
            retries -= 1;
            self.end_call().await;
        }
    }

    async fn prepare_with_recovery(&self) -> Result<()> {
        let mut recoveries = 0;
        loop {
            self.wake().await?;
            match self.prepare().await {
                Err(error)
                    if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Disconnected)
                        && recoveries < RECOVERIES =>
                {
                    log::warn!("{error}; recovering the modem");
                    recoveries += 1;
                    // It answers a plain AT and still hangs, so waking it is not enough.
                    if recoveries == RECOVERIES {
                        self.restart_modem().await?;
                    }
                }
                result => return result,
            }
        }
    }

    /// Everything that comes before the call.
    async fn prepare(&self) -> Result<()> {
        let bearer = &self.settings.bearer;
        if let Some(init) = &bearer.init {
            self.require(init, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        for command in &bearer.manners {
            self.exchange(Channel::Data, command).await?;
        }
        match &self.settings.service {
            Service::Packet(packet) => self.prepare_packet_call(packet).await,
            Service::Circuit(circuit) => self.prepare_circuit_call(circuit).await,
        }
    }

    async fn end_call(&self) {
        if self.configured.take() {
            self.world.act(Action::Unconfigure);
        }
        self.end_ppp().await;
        if self.off_hook.take()
            && !self.settings.is_direct()
            && let Err(error) = self.hang_up().await
        {
            log::warn!("could not hang up: {error}");
        }
    }

    async fn ask_for_credentials(&self) -> Result<bool> {
        let user = self.credentials.borrow().name.clone();
        let given = self.ask_for_login(user).await?;
        Ok(given
            .map(|credentials| self.credentials.replace(credentials))
            .is_some())
    }

    /// `None` if there is nobody to ask, in which case the stored values serve.
    pub async fn ask_for_login(&self, user: String) -> Result<Option<Credentials>> {
        Ok(match self.ask(Question::Login { user }).await? {
            Some(Answer::Login { user, password }) => Some(Credentials {
                name: user,
                password,
            }),
            _ => None,
        })
    }

    pub async fn ask(&self, question: Question) -> Result<Option<Answer>> {
        self.world.act(Action::Ask(question));
        match self.world.until(|state| state.answer.take()).await {
            Some(Answer::Decline) => Err(error!(Cancel, "the user declined to log in")),
            answer => Ok(answer),
        }
    }

    pub fn progress(&self, stage: Stage) {
        self.world.act(Action::Progress(stage));
    }

    pub fn port_name(&self, channel: Channel) -> &str {
        let bearer = &self.settings.bearer;
        bearer
            .control_port
            .as_ref()
            .filter(|_| channel == Channel::Control)
            .unwrap_or(&bearer.port)
    }

    /// Waits for the interface to fail.
    pub async fn interface_failure(&self) -> Error {
        self.world
            .until(|state| state.interface_failed.take())
            .await
    }
}
