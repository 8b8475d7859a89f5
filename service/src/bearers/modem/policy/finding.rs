//! Finding the modem that the settings name, and the protocol to control it with.

use std::time::Duration;

use comms_protocol::{ErrorKind, Result};

use super::control::Control;
use crate::bearers::modem::discovery::Hardware;
use crate::bearers::modem::settings::BearerSettings;
use crate::bearers::modem::world::World;

/// How long after a modem is plugged in its drivers may take to bind, and udev to set the modes.
const SETTLING: Duration = Duration::from_secs(8);
const SETTLING_POLL: Duration = Duration::from_millis(100);
/// How long a USB module may take to come back after a reboot. Telit's take about 30 s.
const RETURN_PATIENCE: Duration = Duration::from_secs(45);
const RETURN_POLL: Duration = Duration::from_millis(250);

/// Opens the first modem that fits and is free, with the first of `controls` that suits it. A modem
/// that has just been plugged in is waited for.
pub async fn find_modem<'a>(
    world: &World,
    bearer: &BearerSettings,
    controls: &[&'a dyn Control],
) -> Result<&'a dyn Control> {
    let is_named_by_port = bearer.named_port().is_some();
    let give_up = world.now() + SETTLING;
    loop {
        let may_wait = !is_named_by_port && world.now() < give_up;
        let mut failure = bearer.selector.absence();
        let mut is_settling = false;
        for candidate in world.locate().await {
            if may_wait && bearer.must_wait_for(&candidate) {
                is_settling = true;
                continue;
            }
            let mut suitable = controls.iter().filter(|it| it.suits(&candidate)).peekable();
            while let Some(control) = suitable.next() {
                let Err(error) = open(world, *control, &candidate).await else {
                    return Ok(*control);
                };
                let is_forbidden = error.kind() == ErrorKind::PermissionDenied;
                is_settling |= is_forbidden;
                failure = error;
                if may_wait || !is_forbidden {
                    break;
                }
                // A slow link is better than none.
                if suitable.peek().is_some() {
                    log::warn!("{failure}; trying the modem's AT port");
                }
            }
        }
        if !(may_wait && is_settling) {
            return Err(failure);
        }
        world.sleep(SETTLING_POLL).await;
    }
}

/// Opens a modem that may be rebooting. Its ports may have new numbers when it is back.
pub async fn find_modem_again(
    world: &World,
    bearer: &BearerSettings,
    control: &dyn Control,
) -> Result<()> {
    let give_up = world.now() + RETURN_PATIENCE;
    while let Err(error) = find_modem(world, bearer, &[control]).await {
        if world.now() >= give_up {
            return Err(error);
        }
        world.sleep(RETURN_POLL).await;
    }
    Ok(())
}

async fn open(world: &World, control: &dyn Control, hardware: &Hardware) -> Result<()> {
    world.state().hardware = Some(hardware.clone());
    let opened = control.open().await;
    if opened.is_err() {
        control.close().await;
        world.state().hardware = None;
    }
    opened
}
