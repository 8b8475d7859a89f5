//! PPP on a connected line: starting pppd, following its log, and ending it.

use std::future::pending;
use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, Result, error};

use super::attempt::{Attempt, Ended};
use super::world::{Ppp, State, first};
use super::{Action, Channel, Ending};
use crate::bearers::modem::ppp::{Exit, PppRequest, Report};

const NEGOTIATION_PATIENCE: Duration = Duration::from_secs(60);
/// pppd logs its DNS servers just after its address, and there is no line to say that there are none.
const DNS_SETTLING: Duration = Duration::from_millis(300);
/// How long the second of two address families may keep the first waiting.
const FAMILY_SETTLING: Duration = Duration::from_secs(2);
const CARRIER_POLL: Duration = Duration::from_secs(1);
const EXIT_PATIENCE: Duration = Duration::from_secs(3);

impl Attempt {
    pub async fn run_ppp(&self) -> Ended {
        self.start_ppp(None)?;
        let negotiated = self
            .world
            .within(
                NEGOTIATION_PATIENCE,
                first(self.negotiate(), self.line_failure()),
            )
            .await;
        if let Err(error) = negotiated.unwrap_or_else(|| Err(negotiation_timed_out())) {
            return Err(self.explain(error).await);
        }
        self.configured.set(true);
        let lost = first(self.line_failure(), async {
            Err(self.interface_failure().await)
        });
        first(lost, first(self.follow_ppp(), self.watch_network())).await
    }

    /// Runs PPP only as far as the peer's promise to call back.
    pub async fn negotiate_callback(&self, number: &str) -> Result<()> {
        self.start_ppp(Some(number))?;
        let refused = async {
            self.world
                .until_true(|state| state.ppp.report.carries_traffic())
                .await;
            error!(
                IfCallbackNotAcceptable,
                "the provider does not offer to call back"
            )
        };
        let line_failure = async { self.line_failure().await.unwrap_or_else(|error| error) };
        let ended = self
            .world
            .within(NEGOTIATION_PATIENCE, first(refused, line_failure))
            .await;
        let error = self
            .explain(ended.unwrap_or_else(negotiation_timed_out))
            .await;
        if self.world.state().ppp.end == Some(Ok(Exit::CALLBACK)) {
            Ok(())
        } else {
            Err(error)
        }
    }

    pub async fn end_ppp(&self) {
        let line_is_gone = self.world.state().carrier_lost
            || self.world.state().port(Channel::Data).lost.is_some();
        // One that is already leaving gets its chance to say why.
        if self.world.state().ppp.report.ended && !line_is_gone {
            self.world
                .within(
                    DNS_SETTLING,
                    self.world.until_true(|state| !state.ppp.running),
                )
                .await;
        }
        for ending in [Ending::Terminate, Ending::HangUp, Ending::Kill]
            .into_iter()
            .skip(line_is_gone.into())
        {
            if self.world.state().ppp.running {
                self.world.act(Action::EndPpp(ending));
                self.world
                    .within(
                        EXIT_PATIENCE,
                        self.world.until_true(|state| !state.ppp.running),
                    )
                    .await;
            }
        }
    }

    /// Fails when DCD falls. A port without the line, or with the line low from the start, is not watched.
    pub async fn watch_carrier<T>(&self) -> Result<T> {
        let mut seen = false;
        loop {
            self.world.state().carrier = None;
            self.world.act(Action::ReadCarrier);
            match self.world.until(|state| state.carrier.take()).await {
                Some(true) => seen = true,
                Some(false) if seen => {
                    self.world.state().carrier_lost = true;
                    return Err(error!(EtelNoCarrier, "the carrier was lost"));
                }
                _ => pending().await,
            }
            self.world.sleep(CARRIER_POLL).await;
        }
    }

    fn start_ppp(&self, callback: Option<&str>) -> Result<()> {
        let login = self.credentials.borrow().clone();
        let request = PppRequest {
            settings: self.settings.ppp.clone(),
            user: (!login.is_empty()).then_some(login.name),
            password: login.password,
            callback: callback.map(str::to_owned),
            ..PppRequest::default()
        };
        let mut state = self.world.state();
        let received = std::mem::take(&mut state.port(Channel::Data).inbox);
        state.ppp = Ppp::started();
        state.carrier_lost = state
            .ppp
            .hears_hang_up(received.strip_prefix(b"\n").unwrap_or(&received));
        state
            .actions
            .push_back(Action::StartPpp { request, received });
        Ok(())
    }

    async fn negotiate(&self) -> Result<()> {
        let settings = &self.settings.ppp;
        let reported = |check: fn(&Report) -> bool| {
            self.world.until_true(move |state| check(&state.ppp.report))
        };
        reported(|report| report.authenticated || report.carries_traffic()).await;
        self.progress(Stage::PPP_AUTHENTICATION_COMPLETE);
        reported(Report::carries_traffic).await;
        if settings.ipv4 && settings.ipv6 {
            let both =
                reported(|report| report.address.is_some() && report.link_local_address.is_some());
            self.world.within(FAMILY_SETTLING, both).await;
        }
        if settings.ask_for_dns {
            self.world
                .within(
                    DNS_SETTLING,
                    reported(|report| report.dns_servers.len() == 2),
                )
                .await;
        }
        Ok(())
    }

    /// Passes on the addresses and servers, now and whenever they are negotiated anew.
    async fn follow_ppp(&self) -> Ended {
        loop {
            let report = self.world.state().ppp.report.clone();
            self.world.act(Action::ConfigurePpp(report.clone()));
            self.world
                .until_true(|state| state.ppp.report != report)
                .await;
            self.world.sleep(DNS_SETTLING).await;
        }
    }

    /// Fails as soon as anything says that the link is over.
    async fn line_failure<T>(&self) -> Result<T> {
        let verdict = |state: &mut State| {
            let lost = state.port(Channel::Data).lost.clone();
            let hung_up = state
                .carrier_lost
                .then(|| error!(EtelNoCarrier, "the carrier was lost"));
            let ended = match &state.ppp.end {
                Some(Err(error)) => Some(error.clone()),
                Some(Ok(exit)) => Some(state.ppp.report.error(Some(*exit))),
                None => state.ppp.report.ended.then(|| state.ppp.report.error(None)),
            };
            lost.or(hung_up).or(ended).map(Err)
        };
        first(self.world.until(verdict), self.watch_carrier()).await
    }

    /// The reason behind a failed negotiation. A peer that refuses us hangs up too, and either may be noticed first.
    async fn explain(&self, noticed: Error) -> Error {
        let unexplained = self.world.state().ppp.report.error(None);
        self.end_ppp().await;
        let state = self.world.state();
        let Ppp { report, end, .. } = &state.ppp;
        let from_exit = match end {
            // Statuses 5 and 16 say only how we ended it.
            Some(Ok(exit @ Exit::Status(status)))
                if noticed == unexplained && ![5, 16].contains(status) =>
            {
                Some(report.error(Some(*exit)))
            }
            _ => None,
        };
        report
            .authentication_error(self.settings.ppp.ban_plain_text)
            .or(from_exit)
            .unwrap_or(noticed)
    }
}

fn negotiation_timed_out() -> Error {
    error!(
        TimedOut,
        "PPP negotiation did not finish within {NEGOTIATION_PATIENCE:?}"
    )
}
