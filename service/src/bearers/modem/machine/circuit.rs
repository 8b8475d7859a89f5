//! A dial-up call: made, answered, or a direct cable that needs neither.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::Channel;
use super::attempt::{Attempt, Ended};
use super::world::first;
use crate::bearers::modem::at::{Command, Ending, Ring};
use crate::bearers::modem::script::Login;
use crate::bearers::modem::settings::{Callback, Circuit};

/// Longer than a modem's own wait for a carrier, which is usually 50 to 60 seconds after dialling.
const CALL_PATIENCE: Duration = Duration::from_secs(120);
const REDIAL_PAUSE: Duration = Duration::from_secs(3);

impl Attempt {
    pub async fn prepare_circuit_call(&self, circuit: &Circuit) -> Result<()> {
        if self.is_cellular().await? {
            self.power_radio().await?;
            self.unlock_sim().await?;
            self.register().await?;
        }
        self.offer_settings(&circuit.preferences).await?;
        if let Some(high_speed) = &circuit.high_speed {
            self.require(high_speed, ErrorKind::NetDialHscsdNotSupported)
                .await?;
        }
        for command in &circuit.before_call {
            self.require(command, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        Ok(())
    }

    pub async fn run_circuit_call(&self, circuit: &Circuit) -> Ended {
        self.progress(Stage::CSD_FINISHED_DIALLING);
        let login = self.gather_login(circuit).await?;
        if self.settings.incoming {
            self.answer().await?;
        } else {
            self.progress(Stage::CSD_STARTING_CONNECT);
            self.dial(circuit).await?;
            self.progress(Stage::CSD_FINISHED_CONNECT);
        }
        if let Some(script) = &circuit.script {
            self.progress(Stage::CSD_STARTING_LOG_IN);
            self.run_script(script, &login).await?;
            self.progress(Stage::CSD_FINISHED_LOG_IN);
        }
        self.progress(Stage::CONNECTION_OPEN);
        if let Some(callback) = &circuit.callback {
            self.be_called_back(callback).await?;
        }
        self.run_ppp().await
    }

    /// Sends a command that makes or answers a call.
    pub async fn call(&self, command: Command) -> Result<Ending> {
        self.off_hook.set(true);
        let ending = self.exchange(Channel::Data, &command).await?.ending;
        self.off_hook
            .set(matches!(ending, Ending::Connect | Ending::Ok));
        self.world.state().carrier_lost = false;
        Ok(ending)
    }

    pub async fn await_ring(&self, wanted: Ring) -> Result<()> {
        // We answer, not the modem, and want to be told what kind of call it is.
        for command in ["S0=0", "+CRC=1"]
            .into_iter()
            .chain((wanted == Ring::Context).then_some("+CGAUTO=0"))
        {
            self.offer(Channel::Data, command).await?;
        }
        log::info!("waiting for a call on {}", self.port_name(Channel::Data));
        let ring_on = |channel| {
            self.listen(channel, move |state| {
                state.ring.take().filter(|ring| *ring == wanted).map(drop)
            })
        };
        first(ring_on(Channel::Data), ring_on(Channel::Control)).await
    }

    /// Asks before the call is made, so that the user's thinking time is not paid for.
    async fn gather_login(&self, circuit: &Circuit) -> Result<Login> {
        let mut login = circuit.login.clone();
        if circuit.script.is_some() {
            self.progress(Stage::CSD_SCANNING_SCRIPT);
            self.progress(Stage::CSD_SCANNED_SCRIPT);
        }
        if circuit.prompt_for_login {
            self.progress(Stage::CSD_GETTING_LOGIN_INFO);
            if let Some(given) = self.ask_for_login(login.name.clone()).await? {
                (login.name, login.password) = (given.name, given.password);
            }
            self.progress(Stage::CSD_GOT_LOGIN_INFO);
        }
        Ok(login)
    }

    async fn dial(&self, circuit: &Circuit) -> Result<()> {
        let Some(dial) = &circuit.dial else {
            self.off_hook.set(true);
            return Ok(());
        };
        let mut redials = circuit.redials;
        loop {
            match self.call(dial.clone().taking_up_to(CALL_PATIENCE)).await? {
                Ending::Busy if redials > 0 => redials -= 1,
                ending => return outcome(ending),
            }
            log::info!("the number is busy; dialling again in {REDIAL_PAUSE:?}");
            self.world.sleep(REDIAL_PAUSE).await;
        }
    }

    async fn answer(&self) -> Result<()> {
        if self.settings.is_direct() {
            // The peer's first byte is its ring.
            self.world
                .until(|state| {
                    let port = state.port(Channel::Data);
                    port.lost
                        .clone()
                        .map(Err)
                        .or((!port.inbox.is_empty()).then_some(Ok(())))
                })
                .await?;
            self.progress(Stage::CSD_STARTING_ANSWER);
            self.off_hook.set(true);
        } else {
            loop {
                self.await_ring(Ring::Call).await?;
                self.progress(Stage::CSD_STARTING_ANSWER);
                match self
                    .call(Command::new("A").taking_up_to(CALL_PATIENCE))
                    .await?
                {
                    Ending::NoCarrier => log::info!("the caller was no modem, or hung up"),
                    ending => break outcome(ending)?,
                }
            }
        }
        self.progress(Stage::CSD_ANSWERED);
        Ok(())
    }

    async fn be_called_back(&self, callback: &Callback) -> Result<()> {
        self.negotiate_callback(&callback.number).await?;
        self.progress(Stage::PPP_CALLBACK_GRANTED);
        self.hang_up().await?;
        self.off_hook.set(false);
        let answered = self.world.within(callback.wait, self.answer()).await;
        answered.unwrap_or_else(|| {
            Err(error!(
                TimedOut,
                "the provider did not call back within {:?}", callback.wait
            ))
        })
    }
}

fn outcome(ending: Ending) -> Result<()> {
    Err(match ending {
        Ending::Connect => return Ok(()),
        Ending::Busy => error!(EtelBusyDetected, "the number is busy"),
        Ending::NoAnswer => error!(EtelNoAnswer, "the number does not answer"),
        Ending::NoDialTone => error!(
            EtelNoDialTone,
            "there is no dial tone: check the telephone line"
        ),
        Ending::NoCarrier => error!(
            EtelNoCarrier,
            "no carrier: the call did not reach another modem"
        ),
        Ending::Barred => {
            error!(
                AccessDenied,
                "the modem will not dial this number for now, after too many failed calls"
            )
        }
        Ending::Error(cause) => error!(
            ExitModemError,
            "the modem refused to make the call: {cause}"
        ),
        Ending::Ok => error!(EtelCallNotActive, "the modem abandoned the call"),
    })
}
