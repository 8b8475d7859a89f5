//! Watches the network while data flows, and says when the link is lost.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::control::Ended;
use super::network::{Registrar, SEARCH_POLL};
use super::surroundings::Surroundings;

/// Notices bring changes at once. Polls are for the signal, and for modems that send no notices.
const STATUS_POLL: Duration = Duration::from_secs(10);
/// How long a link is kept without coverage, as in a tunnel.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(10);
/// A busy module may miss one poll. So many in a row mean that it has hung.
const UNANSWERED_POLLS: u32 = 3;

pub(super) async fn watch(around: &Surroundings<'_>) -> Ended {
    let modem = around.modem;
    match poll_until_lost(around).await {
        Err(error) if error.kind() == ErrorKind::TimedOut && modem.has_keepalive() => {
            log::warn!("no more status from {}: {error}", around.modem_name());
        }
        Err(error) => return Err(error),
        Ok(()) => {}
    }
    Ok(modem.stand_by().await)
}

/// Returns at once if the modem cannot be asked.
async fn poll_until_lost(around: &Surroundings<'_>) -> Result<()> {
    let Surroundings { world, modem, .. } = *around;
    if !modem.begin_watching().await? {
        return Ok(());
    }
    let mut outage_start = None;
    let mut unanswered = 0;
    loop {
        let has_coverage = match check(around).await {
            Ok(has_coverage) => has_coverage,
            Err(error) => {
                unanswered += 1;
                if error.kind() != ErrorKind::TimedOut || unanswered == UNANSWERED_POLLS {
                    return Err(error);
                }
                continue;
            }
        };
        unanswered = 0;
        match (has_coverage, outage_start) {
            (true, None) => {}
            (true, Some(_)) => {
                outage_start = None;
                world.progress(Stage::CONNECTION_OPEN);
            }
            (false, None) => {
                outage_start = Some(world.now());
                world.progress(Stage::DATA_TRANSFER_TEMPORARILY_BLOCKED);
            }
            (false, Some(start)) if world.now() - start >= OUTAGE_PATIENCE => {
                return Err(error!(NetUnreach, "the modem has lost the network"));
            }
            (false, Some(_)) => {}
        }
        let period = if has_coverage {
            STATUS_POLL
        } else {
            SEARCH_POLL
        };
        modem.await_news(period).await?;
    }
}

/// Whether the modem has coverage.
async fn check(around: &Surroundings<'_>) -> Result<bool> {
    // The session may be back already, but then with another address.
    if let Some(reason) = around.modem.session_end().await? {
        return Err(error!(Disconnected, "{reason}"));
    }
    let registrar = Registrar(around);
    let registration = registrar.registration().await?;
    registrar.check_roaming(registration).await?;
    Ok(registration.is_registered())
}
