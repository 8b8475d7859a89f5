//! A dial-up call: made, answered, or a direct cable that needs neither.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::at::{Command, ResultCode, Ring};
use crate::bearers::modem::policy::Call;
use crate::bearers::modem::script::Login;
use crate::bearers::modem::settings::{Callback, Circuit};
use crate::bearers::modem::world::{Channel, State, first};

/// Longer than a modem's own wait for a carrier, which is usually 50 to 60 seconds after dialling.
const CALL_PATIENCE: Duration = Duration::from_secs(120);
/// Time for the exchange to see that the line has been put down.
const REDIAL_PAUSE: Duration = Duration::from_secs(3);

impl AtModem<'_> {
    pub(super) async fn prepare_circuit(&self, circuit: &Circuit) -> Result<()> {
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

    pub(super) async fn start_circuit_call(
        &self,
        call: &Call<'_>,
        circuit: &Circuit,
    ) -> Result<()> {
        self.world.progress(Stage::CSD_FINISHED_DIALLING);
        let login = self.gather_login(circuit).await?;
        if call.settings.incoming {
            self.answer().await?;
        } else {
            self.world.progress(Stage::CSD_STARTING_CONNECT);
            self.dial(circuit).await?;
            self.world.progress(Stage::CSD_FINISHED_CONNECT);
        }
        if let Some(script) = &circuit.script {
            self.world.progress(Stage::CSD_STARTING_LOG_IN);
            self.run_script(script, &login).await?;
            self.world.progress(Stage::CSD_FINISHED_LOG_IN);
        }
        self.world.progress(Stage::CONNECTION_OPEN);
        if let Some(callback) = &circuit.callback {
            self.be_called_back(call, callback).await?;
        }
        self.negotiate_ppp(call).await
    }

    /// Sends a command that makes or answers a call.
    pub(super) async fn call(&self, command: Command) -> Result<ResultCode> {
        self.off_hook.set(true);
        let code = self.exchange(&command).await?.code;
        self.off_hook
            .set(matches!(code, ResultCode::Connect | ResultCode::Ok));
        self.world.state().carrier_lost = false;
        Ok(code)
    }

    pub(super) async fn await_ring(&self, wanted: Ring) -> Result<()> {
        // We answer, not the modem, and want to be told what kind of call it is.
        self.offer("S0=0").await?;
        self.offer("+CRC=1").await?;
        if wanted == Ring::Context {
            self.offer("+CGAUTO=0").await?;
        }
        log::info!("waiting for a call on {}", self.port_name(Channel::Data));
        let is_ringing = || self.notices.borrow().ring == Some(wanted);
        let has_work = |state: &mut State| (is_ringing() || !state.jobs.is_empty()).then_some(());
        while !is_ringing() {
            let on_data = self.listen(Channel::Data, has_work);
            first(on_data, self.listen(Channel::Control, has_work)).await?;
            self.serve_jobs().await?;
        }
        self.notices.borrow_mut().ring = None;
        Ok(())
    }

    /// Asks before the call is made, so that the user's thinking time is not paid for.
    async fn gather_login(&self, circuit: &Circuit) -> Result<Login> {
        let mut login = circuit.login.clone();
        if circuit.script.is_some() {
            self.world.progress(Stage::CSD_SCANNING_SCRIPT);
            self.world.progress(Stage::CSD_SCANNED_SCRIPT);
        }
        if circuit.prompt_for_login {
            self.world.progress(Stage::CSD_GETTING_LOGIN_INFO);
            if let Some(given) = self.world.ask_for_login(login.name.clone()).await? {
                login.name = given.name;
                login.password = given.password;
            }
            self.world.progress(Stage::CSD_GOT_LOGIN_INFO);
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
                ResultCode::Busy if redials > 0 => redials -= 1,
                code => return outcome(code),
            }
            log::info!("the number is busy; dialling again in {REDIAL_PAUSE:?}");
            self.world.sleep(REDIAL_PAUSE).await;
        }
    }

    async fn answer(&self) -> Result<()> {
        if self.bearer.direct {
            // The peer's first byte is its ring.
            let first_byte = |state: &mut State| {
                let port = state.port(Channel::Data);
                match &port.lost {
                    Some(error) => Some(Err(error.clone())),
                    None => (!port.inbox.is_empty()).then_some(Ok(())),
                }
            };
            self.world.until(first_byte).await?;
            self.world.progress(Stage::CSD_STARTING_ANSWER);
            self.off_hook.set(true);
        } else {
            loop {
                self.await_ring(Ring::Call).await?;
                self.world.progress(Stage::CSD_STARTING_ANSWER);
                match self
                    .call(Command::new("A").taking_up_to(CALL_PATIENCE))
                    .await?
                {
                    ResultCode::NoCarrier => log::info!("the caller was no modem, or hung up"),
                    code => break outcome(code)?,
                }
            }
        }
        self.world.progress(Stage::CSD_ANSWERED);
        Ok(())
    }

    async fn be_called_back(&self, call: &Call<'_>, callback: &Callback) -> Result<()> {
        self.negotiate_callback(call, &callback.number).await?;
        self.world.progress(Stage::PPP_CALLBACK_GRANTED);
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

fn outcome(code: ResultCode) -> Result<()> {
    Err(match code {
        ResultCode::Connect => return Ok(()),
        ResultCode::Busy => error!(EtelBusyDetected, "the number is busy"),
        ResultCode::NoAnswer => error!(EtelNoAnswer, "the number does not answer"),
        ResultCode::NoDialTone => error!(
            EtelNoDialTone,
            "there is no dial tone: check the telephone line"
        ),
        ResultCode::NoCarrier => error!(
            EtelNoCarrier,
            "no carrier: the call did not reach another modem"
        ),
        ResultCode::Barred => {
            error!(
                AccessDenied,
                "the modem will not dial this number for now, after too many failed calls"
            )
        }
        ResultCode::Error(cause) => error!(
            ExitModemError,
            "the modem refused to make the call: {cause}"
        ),
        ResultCode::Ok => error!(EtelCallNotActive, "the modem abandoned the call"),
    })
}
