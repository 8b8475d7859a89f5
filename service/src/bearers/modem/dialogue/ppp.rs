//! PPP on a connected line: starting pppd, following its log, and ending it.

use std::future::pending;
use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::policy::{Call, Ended};
use crate::bearers::modem::ppp::{Exit, PppRequest, PppSettings, Report};
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::world::{Action, Channel, Ppp, PppEnding, State, first};

/// Longer than pppd's own retries of IPCP, which take 40 s, so that its reason is heard.
const NEGOTIATION_PATIENCE: Duration = Duration::from_secs(60);
/// pppd logs its DNS servers just after its address, and no line says that there are none.
const LOG_SETTLING: Duration = Duration::from_millis(300);
/// How long the second of two address families may keep the first waiting: one retry of pppd's.
const FAMILY_SETTLING: Duration = Duration::from_secs(2);
/// The kernel has no event for DCD that a loop can wait for.
const CARRIER_POLL: Duration = Duration::from_secs(1);
/// pppd waits 2 s for the peer to acknowledge its leave-taking.
const EXIT_PATIENCE: Duration = Duration::from_secs(3);
/// It goes with an empty user name. pppd refuses to authenticate at all with an empty password.
const STAND_IN_PASSWORD: &str = "none";

impl AtModem<'_> {
    /// Runs PPP until it can carry traffic.
    pub(super) async fn negotiate_ppp(&self, call: &Call<'_>) -> Result<()> {
        let settings = &call.settings.ppp;
        self.start_ppp(request(call));
        let negotiation = first(self.await_addresses(settings), self.line_failure());
        let outcome = self.world.within(NEGOTIATION_PATIENCE, negotiation).await;
        match outcome.unwrap_or_else(|| Err(negotiation_timed_out())) {
            Ok(()) => Ok(()),
            Err(error) => Err(self.explain(error, settings).await),
        }
    }

    pub(super) async fn run_ppp(&self) -> Ended {
        let interface_failure = async { Err(self.interface_failure().await) };
        let lost = first(self.line_failure(), interface_failure);
        first(lost, self.follow_ppp()).await
    }

    /// Runs PPP only as far as the peer's promise to call back.
    pub(super) async fn negotiate_callback(&self, call: &Call<'_>, number: &str) -> Result<()> {
        self.start_ppp(PppRequest {
            callback: Some(number.to_owned()),
            ..request(call)
        });
        let refusal = async {
            self.await_report(Report::carries_traffic).await;
            Err(error!(
                IfCallbackNotAcceptable,
                "the provider does not offer to call back"
            ))
        };
        let end = first::<Ended>(refusal, self.line_failure());
        let end = self.world.within(NEGOTIATION_PATIENCE, end).await;
        let Err(noticed) = end.unwrap_or_else(|| Err(negotiation_timed_out()));
        let error = self.explain(noticed, &call.settings.ppp).await;
        if self.world.state().ppp.end == Some(Ok(Exit::CALLBACK)) {
            Ok(())
        } else {
            Err(error)
        }
    }

    pub(super) async fn end_ppp(&self) {
        let port_is_lost = self.world.state().port(Channel::Data).lost.is_some();
        let line_is_gone = port_is_lost || self.world.state().carrier_lost;
        let exit = || self.world.until_true(|state| !state.ppp.running);
        // One that is already leaving gets its chance to say why.
        if self.world.state().ppp.report.ended && !line_is_gone {
            self.world.within(LOG_SETTLING, exit()).await;
        }
        for ending in [PppEnding::Terminate, PppEnding::HangUp, PppEnding::Kill] {
            let has_nobody_to_tell = ending == PppEnding::Terminate && line_is_gone;
            if self.world.state().ppp.running && !has_nobody_to_tell {
                self.world.act(Action::EndPpp(ending));
                self.world.within(EXIT_PATIENCE, exit()).await;
            }
        }
    }

    /// Fails when DCD falls. A port without the line, or with the line low from the start, is not
    /// watched.
    pub(super) async fn watch_carrier<T>(&self) -> Result<T> {
        if self.read_carrier().await != Some(true) {
            pending::<()>().await;
        }
        loop {
            self.world.sleep(CARRIER_POLL).await;
            match self.read_carrier().await {
                Some(true) => {}
                Some(false) => break,
                None => pending().await,
            }
        }
        self.world.state().carrier_lost = true;
        Err(carrier_lost())
    }

    async fn read_carrier(&self) -> Option<bool> {
        if let Some(multiplexer) = &self.world.state().multiplexer {
            return Some(multiplexer.has_carrier(Channel::Data.dlci()));
        }
        self.world.state().carrier = None;
        self.world.act(Action::ReadCarrier);
        self.world.until(|state| state.carrier.take()).await
    }

    fn start_ppp(&self, request: PppRequest) {
        let mut state = self.world.state();
        let received = std::mem::take(&mut state.port(Channel::Data).inbox);
        // The line feed of CONNECT may have come after its carriage return was read.
        let after_connect = received.strip_prefix(b"\n").unwrap_or(&received);
        state.ppp = Ppp::started();
        state.carrier_lost = state.ppp.hears_hang_up(after_connect);
        state.actions.push_back(Action::StartPpp(request));
        state.actions.push_back(Action::FeedPpp(received));
    }

    async fn await_report(&self, check: fn(&Report) -> bool) {
        self.world
            .until_true(|state| check(&state.ppp.report))
            .await;
    }

    async fn await_addresses(&self, settings: &PppSettings) -> Result<()> {
        self.await_report(|report| report.authenticated || report.carries_traffic())
            .await;
        self.world.progress(Stage::PPP_AUTHENTICATION_COMPLETE);
        self.await_report(Report::carries_traffic).await;
        if settings.ipv4 && settings.ipv6 {
            let both =
                self.await_report(|it| it.address.is_some() && it.link_local_address.is_some());
            self.world.within(FAMILY_SETTLING, both).await;
        }
        if settings.ask_for_dns {
            let both = self.await_report(|report| report.dns_servers.len() == 2);
            self.world.within(LOG_SETTLING, both).await;
        }
        Ok(())
    }

    /// Passes on the addresses and servers, now and whenever they are negotiated anew.
    async fn follow_ppp(&self) -> Ended {
        loop {
            let report = self.world.state().ppp.report.clone();
            self.configure(Action::ConfigurePpp(report.clone()));
            self.world
                .until_true(|state| state.ppp.report != report)
                .await;
            self.world.sleep(LOG_SETTLING).await;
        }
    }

    /// Fails as soon as anything says that the link is over.
    async fn line_failure<T>(&self) -> Result<T> {
        let reported = async { Err(self.world.until(reason_for_end).await) };
        first(reported, self.watch_carrier()).await
    }

    /// The reason behind a failed negotiation. A peer that refuses us hangs up too, and either may
    /// be noticed first.
    async fn explain(&self, noticed: Error, settings: &PppSettings) -> Error {
        let is_vague = noticed == self.world.state().ppp.report.error(None);
        self.end_ppp().await;
        let Ppp { report, end, .. } = &self.world.state().ppp;
        if let Some(refusal) = report.authentication_error(settings.ban_plain_text) {
            return refusal;
        }
        match end {
            // These say only how we ended it.
            Some(Ok(Exit::TERMINATED | Exit::HUNG_UP)) => noticed,
            Some(Ok(exit @ Exit::Status(_))) if is_vague => report.error(Some(*exit)),
            _ => noticed,
        }
    }
}

fn request(call: &Call<'_>) -> PppRequest {
    let settings = call.settings.ppp.clone();
    let mut credentials = call.login.credentials.clone();
    // A module may insist on a login although the network wants none.
    let is_stand_in = credentials.is_empty() && call.session.is_some();
    if is_stand_in {
        credentials.password = STAND_IN_PASSWORD.to_owned();
    }
    PppRequest {
        user: (!credentials.is_empty()).then_some(credentials.name),
        password: credentials.password,
        refuse_pap: call.login.protocol == Some(AuthProtocol::Chap)
            || (settings.ban_plain_text && !is_stand_in),
        refuse_chap: call.login.protocol == Some(AuthProtocol::Pap),
        callback: None,
        settings,
    }
}

fn reason_for_end(state: &mut State) -> Option<Error> {
    if let Some(error) = &state.port(Channel::Data).lost {
        return Some(error.clone());
    }
    let report = &state.ppp.report;
    match &state.ppp.end {
        _ if state.carrier_lost => Some(carrier_lost()),
        Some(Err(error)) => Some(error.clone()),
        Some(Ok(exit)) => Some(report.error(Some(*exit))),
        None => report.ended.then(|| report.error(None)),
    }
}

fn carrier_lost() -> Error {
    error!(EtelNoCarrier, "the carrier was lost")
}

fn negotiation_timed_out() -> Error {
    error!(
        TimedOut,
        "PPP negotiation did not finish within {NEGOTIATION_PATIENCE:?}"
    )
}
