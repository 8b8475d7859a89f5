//! The outline of an attempt: prepare the modem, make the call, carry data, and undo it all.

use std::cell::Cell;
use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result};

use super::control::{Call, Control, Ended, Login};
use super::finding::find_modem;
use super::memory::Memories;
use super::network::Registrar;
use super::packet::PacketService;
use super::sim::SimCard;
use super::surroundings::Surroundings;
use super::watch::watch;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::{Service, Settings};
use crate::bearers::modem::world::{Action, World, first};

/// How often set-up begins again after the modem has hung or gone. The first time costs nothing,
/// and the second comes after a reboot, which is the strongest remedy that there is.
const RECOVERIES: u32 = 2;
/// For the last request of an attempt. The modem finishes it whether or not we wait.
const PARTING_PATIENCE: Duration = Duration::from_secs(5);

/// One attempt at a link, by the first of `controls` that suits the modem. It ends when the link
/// has failed or been stopped, and the modem has been given back.
pub async fn run_attempt(
    world: &World,
    settings: &Settings,
    controls: &[&dyn Control],
    memories: &Memories,
) {
    world.progress(Stage::PSD_STARTING_CONFIGURATION);
    let search = async { Some(find_modem(world, &settings.bearer, controls).await) };
    let stop = async {
        world.until_true(|state| state.stop_wanted).await;
        None
    };
    match first(search, stop).await {
        Some(Ok(modem)) => {
            report_ignored_settings(world, settings);
            let attempt = Attempt {
                around: Surroundings::new(world, settings, modem, memories),
                attached: Cell::new(false),
            };
            attempt.run().await;
        }
        Some(Err(error)) => world.act(Action::Failed(error)),
        None => {
            for control in controls {
                control.close().await;
            }
        }
    }
}

fn report_ignored_settings(world: &World, settings: &Settings) {
    let ignored = settings.ignored_by(world.hardware().mode).join(", ");
    let status = &mut world.state().status;
    if let Some(protocol) = status.protocol.filter(|_| !ignored.is_empty()) {
        log::warn!("these settings have no effect over {protocol}: {ignored}");
        status.ignored_settings = Some(ignored);
    }
}

struct Attempt<'a> {
    around: Surroundings<'a>,
    /// The modem has been attached for this link.
    attached: Cell<bool>,
}

impl Attempt<'_> {
    async fn run(&self) {
        let Surroundings { world, modem, .. } = self.around;
        let failure = async { self.connect().await.err() };
        let stop = async {
            let may_stop = || !self.around.awaiting_verdict.get();
            world
                .until_true(|state| state.stop_wanted && may_stop())
                .await;
            None
        };
        if let Some(error) = first(failure, stop).await {
            world.act(Action::Failed(error));
        }
        let was_in_call = modem.is_in_call();
        if was_in_call {
            world.progress(Stage::CONNECTION_STARTING_CLOSE);
        }
        modem.end_call().await;
        if let Err(error) = self.restore_attach().await {
            log::warn!("could not leave the packet network in order: {error}");
        }
        modem.close().await;
        if was_in_call {
            world.progress(Stage::CONNECTION_CLOSED);
        }
    }

    /// Makes the call, and again for as long as the user has other passwords to try.
    async fn connect(&self) -> Ended {
        let Surroundings { world, modem, .. } = self.around;
        let authentication = &self.around.settings.authentication;
        let mut credentials = authentication.credentials.clone();
        let mut retries = authentication.retries;
        loop {
            let mut asked = false;
            if authentication.prompt
                && let Some(given) = world.ask_for_login(credentials.name.clone()).await?
            {
                credentials = given;
                asked = true;
            }
            let Err(error) = self.run_call(&credentials).await;
            if !asked || retries == 0 || error.kind() != ErrorKind::IfAuthenticationFailure {
                return Err(error);
            }
            log::info!("{error}; asking again");
            retries -= 1;
            modem.end_call().await;
        }
    }

    async fn run_call(&self, credentials: &Credentials) -> Ended {
        let Surroundings {
            settings, modem, ..
        } = self.around;
        let mut packet = self.prepare_with_recovery(credentials).await?;
        let dial_up_login = self.dial_up_login(credentials);
        let call = match &mut packet {
            Some(packet) => {
                packet.start_call().await?;
                packet.call()
            }
            None => {
                let call = Call::dial_up(settings, &dial_up_login);
                modem.start_call(&call).await.map_err(|it| it.error)?;
                call
            }
        };
        first(modem.carry_data(&call), watch(&self.around)).await
    }

    async fn prepare_with_recovery(
        &self,
        credentials: &Credentials,
    ) -> Result<Option<PacketService<'_>>> {
        let mut recoveries = 0;
        loop {
            let error = match self.prepare(credentials).await {
                Ok(prepared) => return Ok(prepared),
                Err(error) => error,
            };
            let has_hung = error.kind() == ErrorKind::TimedOut;
            let has_gone = error.kind() == ErrorKind::Disconnected;
            if recoveries == RECOVERIES || !(has_hung || has_gone) {
                return Err(error);
            }
            log::warn!("{error}; recovering the modem");
            recoveries += 1;
            // One that has gone is rebooting already.
            if recoveries == RECOVERIES && has_hung {
                self.around.modem.restart().await?;
            }
        }
    }

    /// Everything that comes before the call. A dial-up call has no packet service.
    async fn prepare(&self, credentials: &Credentials) -> Result<Option<PacketService<'_>>> {
        let around = &self.around;
        let Surroundings {
            settings, modem, ..
        } = *around;
        modem.initialise().await?;
        let Service::Packet(packet) = &settings.service else {
            if modem.is_cellular().await? {
                // Some modules do not power the SIM until the radio is on.
                modem.power_radio().await?;
                SimCard(around).unlock().await?;
                Registrar(around).register_for_calls().await?;
            }
            let login = self.dial_up_login(credentials);
            modem.prepare_call(&Call::dial_up(settings, &login)).await?;
            return Ok(None);
        };
        modem.power_radio().await?;
        SimCard(around).unlock().await?;
        // LTE needs the context for its attach, so this comes before registration.
        let mut service = PacketService::set_up(around, packet, credentials).await?;
        Registrar(around).register_for_packets(&mut service).await?;
        self.attached.set(true);
        Ok(Some(service))
    }

    /// Each call costs money, so a provider that could be given either protocol chooses one.
    fn dial_up_login(&self, credentials: &Credentials) -> Login {
        match self.around.settings.authentication.protocols[..] {
            [] => Login::default(),
            [only] => Login {
                credentials: credentials.clone(),
                protocol: Some(only),
            },
            _ => Login {
                credentials: credentials.clone(),
                protocol: None,
            },
        }
    }

    /// Detaches if the attach was only for this link, and otherwise undoes a detach of our own.
    async fn restore_attach(&self) -> Result<()> {
        let Service::Packet(packet) = &self.around.settings.service else {
            return Ok(());
        };
        if packet.detach_afterwards && self.attached.get() {
            self.around
                .modem
                .set_attached(false, PARTING_PATIENCE)
                .await?;
        } else if !packet.detach_afterwards && self.around.detached.get() {
            self.around
                .modem
                .set_attached(true, PARTING_PATIENCE)
                .await?;
        }
        Ok(())
    }
}

impl<'a> Call<'a> {
    fn dial_up(settings: &'a Settings, login: &'a Login) -> Self {
        Self {
            settings,
            session: None,
            login,
        }
    }
}
