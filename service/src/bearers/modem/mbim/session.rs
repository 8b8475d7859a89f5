//! Opening and closing the modem, and what it can be asked without a SIM.

use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::Mbim;
use super::codec::{
    Activation, Body, Command, Connection, DeviceCaps, FunctionError, MAX_TRANSFER, MIN_TRANSFER,
    RadioState, Request, Status,
};
use super::exchange::USUAL_PATIENCE;
use super::note::Note;
use crate::bearers::modem::status::Identity;
use crate::bearers::modem::wwan::malformed;

/// A module that is still starting may drop the first OPEN, so that one is soon sent again.
const FIRST_OPEN_PATIENCE: Duration = Duration::from_secs(5);
const OPEN_PATIENCE: Duration = Duration::from_secs(20);
/// For a request whose answer we can do without.
const BRIEF_PATIENCE: Duration = Duration::from_secs(2);
/// How often the modem is asked about a call that an earlier run left, if it does not answer.
const LOOKS_FOR_OUR_CALL: u32 = 2;
/// The size of the transfers of older MediaTek and Ericsson modems.
const SMALL_TRANSFER: usize = 512;
/// The transaction ids of two sessions start this far apart.
const TRANSACTIONS_PER_SESSION: u32 = 1 << 16;

impl Mbim {
    pub(super) async fn begin_session(&self) -> Result<()> {
        self.choose_transaction_ids();
        let limit = self.port.message_limit();
        self.max_transfer
            .set(limit.clamp(MIN_TRANSFER, MAX_TRANSFER));
        self.owns_session.set(false);
        // OPEN would end any call, even another program's, and a client may only want to look.
        if self.finds_call().await {
            self.owns_session.set(self.port.has_call());
            return Ok(());
        }
        self.open_afresh().await
    }

    /// The first step of a link. Another program's session may have other layouts of messages and
    /// other indications, so it is ended now.
    pub(super) async fn take_charge(&self) -> Result<()> {
        if !self.owns_session.get() {
            self.open_afresh().await?;
        }
        self.switch_radio_on().await
    }

    async fn open_afresh(&self) -> Result<()> {
        self.owns_session.set(true);
        let mut answer = self.send_open().await?;
        if answer == Body::Error(FunctionError::MAX_TRANSFER)
            && self.max_transfer.get() > SMALL_TRANSFER
        {
            self.max_transfer.set(SMALL_TRANSFER);
            answer = self.send_open().await?;
        }
        let cause = match answer {
            Body::Opened(Status::SUCCESS) => return Ok(()),
            Body::Opened(status) => status.to_string(),
            Body::Error(fault) => fault.to_string(),
            _ => return Err(malformed(&"OPEN")),
        };
        // That has the same remedies as silence.
        Err(error!(TimedOut, "the modem refused to open: {cause}"))
    }

    pub(super) async fn end_session(&self) -> Result<()> {
        if self.owns_session.get() && !self.port.has_call() {
            self.exchange(&Request::Close, BRIEF_PATIENCE).await?;
        }
        Ok(())
    }

    pub(super) async fn reset_device(&self) -> Result<()> {
        let answer = self.ask_once(&Request::reset(), BRIEF_PATIENCE).await?;
        if answer.succeeded() {
            return Ok(());
        }
        let status = answer.status;
        Err(error!(NotSupported, "the modem did not reboot: {status}"))
    }

    /// MBIM does not name the maker.
    pub(super) async fn read_identity(&self) -> Result<Identity> {
        let answer = self.query(Command::DeviceCaps).await?;
        let Some(caps) = answer.read(DeviceCaps::parse)? else {
            return Ok(Identity::default());
        };
        self.custom_class_is_5g.set(caps.custom_class_is_5g);
        Ok(Identity {
            maker: String::new(),
            model: caps.hardware,
            firmware: caps.firmware,
            imei: caps.device_id,
        })
    }

    pub(super) async fn switch_radio_on(&self) -> Result<()> {
        let answer = self.query(Command::RadioState).await?;
        let Some(radio) = answer.read(RadioState::parse)? else {
            return Ok(());
        };
        if !radio.hardware_on {
            return Err(error!(
                HardwareNotAvailable,
                "the modem's radio is held off by a switch, or by its W_DISABLE pin"
            ));
        }
        if radio.software_on {
            return Ok(());
        }
        let answer = self.ask(Request::radio_on(), USUAL_PATIENCE).await?;
        // The SIM's own step says better what is wrong with it.
        let awaits_sim = answer.status.blames_sim();
        self.radio_awaits_sim.set(awaits_sim);
        if answer.succeeded() || awaits_sim {
            return Ok(());
        }
        Err(error!(
            HardwareNotAvailable,
            "the modem refused to switch its radio on: {}; a module that was made for a laptop may \
             need its FCC unlock",
            answer.status
        ))
    }

    /// The driver keeps answers that an earlier session did not read, so ids must not come again.
    fn choose_transaction_ids(&self) {
        let sessions = Note::read(&self.port).sessions.wrapping_add(1);
        Note::change(&self.port, |note| note.sessions = sessions);
        let first = sessions.wrapping_mul(TRANSACTIONS_PER_SESSION);
        self.transaction.set(first);
    }

    async fn finds_call(&self) -> bool {
        let request = Request::query(Command::Connect);
        let looks = if self.port.has_call() {
            LOOKS_FOR_OUR_CALL
        } else {
            1
        };
        for _ in 0..looks {
            match self.ask_once(&request, BRIEF_PATIENCE).await {
                Ok(answer) if answer.status.is_passing() => {}
                Ok(answer) => {
                    let connection = answer.read(Connection::parse).unwrap_or(None);
                    return connection.is_some_and(|it| it.activation == Activation::Activated);
                }
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                Err(_) => break,
            }
        }
        false
    }

    async fn send_open(&self) -> Result<Body> {
        let patience = if self.is_slow_to_open.replace(true) {
            OPEN_PATIENCE
        } else {
            FIRST_OPEN_PATIENCE
        };
        let max_transfer = self.max_transfer.get() as u32;
        let request = Request::Open { max_transfer };
        let answer = self.exchange(&request, patience).await?;
        self.is_slow_to_open.set(false);
        Ok(answer)
    }
}
