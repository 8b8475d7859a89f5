//! Runs a login script on the line.

use std::time::Duration;

use comms_protocol::connection::{Answer, Question};
use comms_protocol::{Error, Result, error};

use super::attempt::Attempt;
use super::world::first;
use super::{Action, Channel};
use crate::bearers::modem::script::{Login, Runner, Script, Step};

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
const HANG_UP: &[u8] = b"\r\nNO CARRIER\r\n";

impl Attempt {
    pub async fn run_script(&self, script: &Script, login: &Login) -> Result<()> {
        let limit = script.total_wait() + EXTRA_TIME;
        let mut terminal = Terminal {
            attempt: self,
            transcript: Vec::new(),
            waits: 0,
            failure: None,
        };
        let finished = self
            .world
            .within(
                limit,
                first(
                    terminal.run(Runner::new(script, login)),
                    self.watch_carrier(),
                ),
            )
            .await;
        finished.unwrap_or_else(|| {
            Err(error!(
                ExitScriptTimeOut,
                "the login script did not finish within {limit:?}"
            ))
        })
    }
}

struct Terminal<'a> {
    attempt: &'a Attempt,
    transcript: Vec<u8>,
    waits: u32,
    /// Why the line failed, and at which wait.
    failure: Option<(Error, u32)>,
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
                Step::Dtr(raised) => self.attempt.set_dtr(raised).await,
                Step::Read => {
                    let typed = self.read_from_user().await?;
                    self.send(runner.encode(&format!("{typed}\r"))?);
                }
                Step::Done => return self.failure.take().map_or(Ok(()), |(error, _)| Err(error)),
            }
        }
    }

    fn send(&self, bytes: Vec<u8>) {
        // After a hang-up the modem would take the text for commands.
        if self.failure.is_none() {
            self.attempt.world.act(Action::Send(Channel::Data, bytes));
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
            Some((error, at)) if self.waits - at > WAITS_ON_A_DEAD_LINE => Err(error.clone()),
            Some(_) => Ok(None),
            None => Ok(self.expect(period, strings).await),
        }
    }

    /// The string that ends first in the input. What follows it stays for the next wait, or for PPP.
    async fn expect(&mut self, period: Duration, strings: &[Vec<u8>]) -> Option<usize> {
        let Self {
            attempt,
            transcript,
            failure,
            waits,
        } = self;
        let has_modem = !attempt.settings.is_direct();
        let keep = strings
            .iter()
            .map(Vec::len)
            .fold(TRANSCRIPT_LIMIT, usize::max);
        let mut unmatched = transcript.len();
        let found = attempt.world.until(|state| {
            let port = state.port(Channel::Data);
            let (mut taken, mut found) = (0, None);
            while found.is_none() && taken < port.inbox.len() {
                transcript.push(port.inbox[taken]);
                taken += 1;
                let fresh = &transcript[unmatched..];
                let hung_up = has_modem && transcript.ends_with(HANG_UP);
                let hang_up = hung_up.then(|| {
                    Err(error!(
                        EtelNoCarrier,
                        "the line was hung up during the login"
                    ))
                });
                found = strings
                    .iter()
                    .position(|string| fresh.ends_with(string))
                    .map(Ok)
                    .or(hang_up);
            }
            port.inbox.drain(..taken);
            let excess = transcript.len().saturating_sub(keep);
            transcript.drain(..excess);
            unmatched = unmatched.saturating_sub(excess);
            found.or(port.lost.clone().map(Err))
        });
        let found = attempt
            .world
            .within(period.max(SHORTEST_WAIT), found)
            .await?;
        found.map_err(|error| *failure = Some((error, *waits))).ok()
    }

    async fn read_from_user(&mut self) -> Result<String> {
        // The rest of the host's prompt may be just behind the part that the script waited for.
        self.expect(Duration::from_millis(200), &[]).await;
        let received = String::from_utf8_lossy(&std::mem::take(&mut self.transcript)).into_owned();
        match self.attempt.ask(Question::Input { received }).await? {
            Some(Answer::Text(text)) => Ok(text
                .split(['\r', '\n'])
                .next()
                .unwrap_or_default()
                .to_owned()),
            _ => Err(error!(
                ExitLoginFail,
                "the login script needs typed input: connect from a terminal, or register an agent"
            )),
        }
    }
}
