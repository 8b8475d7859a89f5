//! Runs a login script on the line.

use std::time::Duration;

use comms_protocol::connection::{Answer, Question};
use comms_protocol::{Error, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::script::{Login, Runner, Script, Step};
use crate::bearers::modem::world::{Channel, State, first};

/// A host that says nothing for this long at the first wait is prodded with a carriage return.
const FIRST_WAIT_LIMIT: Duration = Duration::from_secs(30);
/// Keeps a loop around `WAIT 0` from spinning.
const SHORTEST_WAIT: Duration = Duration::from_millis(10);
/// What a script may take beyond the sum of its waits, for typing and for going back.
const EXTRA_TIME: Duration = Duration::from_secs(300);
/// The waits that a script gets, after the line has failed, to reach a verdict of its own.
const WAITS_ON_A_DEAD_LINE: u32 = 100;
/// How much of the latest text is shown with a request for input.
const TRANSCRIPT_LIMIT: usize = 1024;
/// The rest of the host's prompt may be just behind the part that the script waited for.
const REST_OF_PROMPT: Duration = Duration::from_millis(200);
const HANG_UP: &[u8] = b"\r\nNO CARRIER\r\n";

impl AtModem<'_> {
    pub(super) async fn run_script(&self, script: &Script, login: &Login) -> Result<()> {
        let limit = script.total_wait() + EXTRA_TIME;
        let mut terminal = Terminal {
            modem: self,
            transcript: Vec::new(),
            waits: 0,
            failure: None,
        };
        let work = first(
            terminal.run(Runner::new(script, login)),
            self.watch_carrier(),
        );
        let finished = self.world.within(limit, work).await;
        finished.unwrap_or_else(|| {
            Err(error!(
                ExitScriptTimeOut,
                "the login script did not finish within {limit:?}"
            ))
        })
    }
}

struct LineFailure {
    error: Error,
    /// The number of the wait that noticed it.
    wait: u32,
}

/// The script's end of the line.
struct Terminal<'a> {
    modem: &'a AtModem<'a>,
    transcript: Vec<u8>,
    waits: u32,
    failure: Option<LineFailure>,
}

impl Terminal<'_> {
    async fn run(&mut self, mut runner: Runner<'_>) -> Result<()> {
        loop {
            match runner.step()? {
                Step::Send(bytes) => self.send(bytes),
                Step::Wait(period, strings) => {
                    if let Some(index) = self.wait(period, &strings).await? {
                        runner.matched(index);
                    }
                }
                Step::Dtr(raised) => self.modem.set_dtr(raised).await,
                Step::Read => {
                    let typed = self.read_from_user().await?;
                    self.send(runner.encode(&format!("{typed}\r"))?);
                }
                Step::Done => return self.failure.take().map_or(Ok(()), |it| Err(it.error)),
            }
        }
    }

    fn send(&self, bytes: Vec<u8>) {
        // After a hang-up the modem would take the text for commands.
        if self.failure.is_none() {
            self.modem.world.state().send(Channel::Data, &bytes);
        }
    }

    async fn wait(&mut self, period: Duration, strings: &[Vec<u8>]) -> Result<Option<usize>> {
        self.waits += 1;
        if self.waits == 1 {
            if let Some(index) = self.expect(period.min(FIRST_WAIT_LIMIT), strings).await {
                return Ok(Some(index));
            }
            self.send(vec![b'\r']);
        }
        match &self.failure {
            Some(failure) if self.waits - failure.wait > WAITS_ON_A_DEAD_LINE => {
                Err(failure.error.clone())
            }
            Some(_) => Ok(None),
            None => Ok(self.expect(period, strings).await),
        }
    }

    /// The string that ends first in the input. What follows it stays for the next wait, or for
    /// PPP.
    async fn expect(&mut self, period: Duration, strings: &[Vec<u8>]) -> Option<usize> {
        let world = self.modem.world;
        let mut fresh = 0;
        let found = world.until(|state| self.scan(state, strings, &mut fresh));
        match world.within(period.max(SHORTEST_WAIT), found).await? {
            Ok(index) => Some(index),
            Err(error) => {
                let wait = self.waits;
                self.failure = Some(LineFailure { error, wait });
                None
            }
        }
    }

    /// Moves input to the transcript until one of `strings` ends or the line fails. `fresh` counts
    /// the bytes that have come during this wait, since only they can match.
    fn scan(
        &mut self,
        state: &mut State,
        strings: &[Vec<u8>],
        fresh: &mut usize,
    ) -> Option<Result<usize>> {
        let port = state.port(Channel::Data);
        let mut taken = 0;
        let mut found = None;
        while found.is_none() && taken < port.inbox.len() {
            self.transcript.push(port.inbox[taken]);
            taken += 1;
            *fresh += 1;
            let has_ended = |it: &Vec<u8>| it.len() <= *fresh && self.transcript.ends_with(it);
            if let Some(index) = strings.iter().position(has_ended) {
                found = Some(Ok(index));
            } else if !self.modem.bearer.direct && self.transcript.ends_with(HANG_UP) {
                let hang_up = error!(EtelNoCarrier, "the line was hung up during the login");
                found = Some(Err(hang_up));
            }
        }
        port.inbox.drain(..taken);
        let longest = strings.iter().map(Vec::len).max().unwrap_or(0);
        let keep = longest.max(TRANSCRIPT_LIMIT);
        let excess = self.transcript.len().saturating_sub(keep);
        self.transcript.drain(..excess);
        found.or(port.lost.clone().map(Err))
    }

    async fn read_from_user(&mut self) -> Result<String> {
        self.expect(REST_OF_PROMPT, &[]).await;
        let received = String::from_utf8_lossy(&std::mem::take(&mut self.transcript)).into_owned();
        match self.modem.world.ask(Question::Input { received }).await? {
            Some(Answer::Text(text)) => Ok(text
                .split(['\r', '\n'])
                .next()
                .unwrap_or_default()
                .to_owned()),
            _ => Err(error!(
                ExitLoginFail,
                "the login script needs typed input: connect from a terminal, or \
                 register an agent"
            )),
        }
    }
}
