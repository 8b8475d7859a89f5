//! Clients' commands and questions, which are fitted in wherever the dialogue waits.

use std::convert::Infallible;
use std::time::Duration;

use comms_protocol::{Result, error};

use super::modem::AtModem;
use crate::bearers::modem::at::Command;
use crate::bearers::modem::policy::Domain;
use crate::bearers::modem::status::{Registration, Sim};
use crate::bearers::modem::world::{Action, Channel, CommandAnswer, Job, JobId, State};

/// Keeps a chattering modem from being questioned without a break.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
/// What ends the text that a modem has prompted for, and what abandons it (3GPP TS 27.005, 3.5.1).
const CONTROL_Z: u8 = 0x1a;
const ESCAPE: u8 = 0x1b;

impl AtModem<'_> {
    /// Passes clients' commands to a modem that MBIM or QMI controls. The AT port is held only for
    /// as long as that takes, so it stays free for other programs.
    pub async fn serve_beside_wwan(&self) {
        loop {
            let has_work =
                |state: &State| state.status.protocol.is_some() && !state.jobs.is_empty();
            self.world.until_true(has_work).await;
            let served = self.open_and_serve().await;
            self.close_ports();
            if let Err(error) = served {
                while let Some((id, _)) = self.next_job() {
                    self.world.act(Action::Finished(id, Err(error.clone())));
                }
            }
        }
    }

    pub(super) async fn identify_and_serve(&self) -> Result<()> {
        self.prepare_for_clients().await?;
        self.identify().await?;
        self.serve_jobs().await
    }

    async fn open_and_serve(&self) -> Result<()> {
        // The serial driver may have bound since the link began.
        if self.world.hardware().at_ports.is_empty() {
            self.world.refresh_hardware().await;
        }
        let mut names = self.world.hardware().at_ports;
        names.truncate(1);
        self.open_ports(names).await?;
        self.prepare_for_clients().await?;
        self.serve_jobs().await
    }

    async fn prepare_for_clients(&self) -> Result<()> {
        self.get_attention().await?;
        self.offer("E0Q0V1").await?;
        self.offer("+CMEE=1").await
    }

    pub(super) async fn serve_until_news(&self, period: Duration) -> Result<()> {
        let end = self.world.now() + period;
        self.serve_jobs().await?;
        self.world.sleep(SHORTEST_WAIT).await;
        loop {
            let has_news = || self.notices.borrow().network_changed;
            let woken = self.listen(self.command_channel.get(), |state| {
                (has_news() || !state.jobs.is_empty()).then_some(())
            });
            let left = end.saturating_duration_since(self.world.now());
            self.world.within(left, woken).await.transpose()?;
            if has_news() || self.world.now() >= end {
                self.notices.borrow_mut().network_changed = false;
                return Ok(());
            }
            self.serve_next_job().await?;
        }
    }

    pub(super) async fn serve_or_refuse_clients(&self) -> Infallible {
        loop {
            self.world.until_true(|state| !state.jobs.is_empty()).await;
            if self.command_channel.get() == Channel::Control {
                // The client has been told of any failure, and the call does not depend on this
                // port.
                let _ = self.serve_next_job().await;
            } else if let Some((id, _)) = self.next_job() {
                let refusal = error!(
                    InUse,
                    "the modem's only port is carrying PPP: give its access point --control-port \
                     or --cmux"
                );
                self.world.act(Action::Finished(id, Err(refusal)));
            }
        }
    }

    /// Serves the jobs that are waiting now. Later ones wait for the next turn, so that clients
    /// cannot keep the link's own commands out.
    pub(super) async fn serve_jobs(&self) -> Result<()> {
        let waiting = self.world.state().jobs.len();
        for _ in 0..waiting {
            self.serve_next_job().await?;
        }
        Ok(())
    }

    fn next_job(&self) -> Option<(JobId, Job)> {
        self.world.state().jobs.pop_front()
    }

    /// A command that times out is the client's trouble. Only a lost port is the link's too.
    async fn serve_next_job(&self) -> Result<()> {
        let Some((id, job)) = self.next_job() else {
            return Ok(());
        };
        let outcome = match job {
            Job::Describe => self.describe().await.map(|()| CommandAnswer::default()),
            Job::Command { command, text } => self.run_for_client(&command, text).await,
        };
        self.world.act(Action::Finished(id, outcome));
        self.get_in_step().await
    }

    async fn run_for_client(
        &self,
        command: &Command,
        text: Option<String>,
    ) -> Result<CommandAnswer> {
        let typed = match &text {
            Some(text) => [text.as_bytes(), &[CONTROL_Z]].concat(),
            None => vec![ESCAPE],
        };
        let reply = self.exchange_typing(command, Some(&typed)).await;
        if command.is_basic() {
            self.offer("E0Q0V1").await?;
        }
        let reply = reply?;
        Ok(CommandAnswer {
            accepted: reply.refusal().is_none(),
            lines: reply.answer.lines,
            result: reply.answer.result,
        })
    }

    /// Reads what a link would have learnt, and changes nothing but how the operator is named.
    async fn describe(&self) -> Result<()> {
        if !self.has_sim_slot().await? {
            return Ok(());
        }
        let sim = self.read_sim_state().await?;
        let subscriber = self.read_subscriber().await?;
        let mut status = self.world.state().status.clone();
        if matches!(sim, Sim::Ready) {
            self.judge_registration_by(Domain::Packet);
            let registration = self.read_registration().await?;
            self.offer("+COPS=3,0").await?;
            status.radio = self.read_radio().await?;
            status.radio.roaming = registration == Registration::Roaming;
            status.registration = Some(registration);
        }
        status.sim = Some(sim);
        status.subscriber = subscriber;
        self.world.state().status = status;
        Ok(())
    }
}
