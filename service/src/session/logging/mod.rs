//! The process's logger, and the layer through which clients write to the unified log and control
//! it.
//!
//! Other layers only use the `log` macros: their tags come from their module paths. A record
//! goes from `logger` through a `spool` to an `output`, so that the loop never waits for a medium.
//! `Logging` is driven by the server: it answers clients' requests, and when `sources` change it
//! reads them off the loop and gives the logger its new routing.

mod config;
mod entry;
#[cfg(test)]
mod fuzz;
mod logger;
mod mask;
mod output;
mod port;
pub mod port_tap;
mod settings;
mod sources;
mod spool;
mod tags;

use std::time::Duration;

use comms_protocol::logging::{LogRequest, is_own_subsystem};
use comms_protocol::{Result, error};
use entry::{Author, MAX_MESSAGE};
use logger::LOGGER;
pub use logger::{FlushOnDrop, install};
pub(crate) use logger::{generation, logs, logs_any, write_binary};
pub(crate) use mask::PortMask;
pub(crate) use port::open_ports_with;
use settings::Settings;
use sources::{Reading, SourceWatcher, Sources};
pub(crate) use tags::MAX_TAG;
use tags::Tag;

use crate::base::options::Options;
use crate::base::reactor::{Interest, Layer, Reactor, Token, Wake};
use crate::session::{Call, Core};

/// The most bytes in a binary entry from a client.
const MAX_CLIENT_DATA: usize = 16 << 10;
/// An editor saves a file in several steps, so reading waits this long after the first.
const SETTLING_TIME: Duration = Duration::from_millis(50);

/// How far a fresh reading of the sources has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reload {
    Idle,
    Due,
    /// Under way off the loop. It is outdated if a source has changed again since it began.
    Reading {
        outdated: bool,
    },
}

pub(crate) struct Logging {
    sources: Sources,
    watcher: Option<SourceWatcher>,
    settings: Settings,
    reload: Reload,
}

impl Logging {
    pub const TOKEN: Token = Layer::Log.token(0);

    /// A fault in the log's settings is a warning: it must not keep a device off the network.
    pub fn new(reactor: &Reactor, options: &Options) -> Self {
        // This thread is the loop, and becomes worker 0.
        Author::this_thread();
        let sources = Sources::new(options);
        let mut watcher = None;
        if sources.has_config() {
            match start_watching(reactor, &sources) {
                Ok(started) => watcher = Some(started),
                Err(error) => {
                    log::warn!("changes to the log settings will take a SIGHUP: inotify: {error}");
                }
            }
        }
        let mut logging = Self {
            settings: Settings::new(&sources.folder),
            sources,
            watcher,
            reload: Reload::Idle,
        };
        logging.apply(logging.sources.read());
        logging
    }

    pub fn request(&mut self, core: &mut Core, call: Call, request: LogRequest) -> Result<()> {
        let client = core.client(call.session)?;
        let author = Author::Client {
            session: call.session.number(),
            process: client.credentials.pid,
        };
        match request {
            LogRequest::WriteLogText(entry) => {
                let tag = admit(
                    &entry.subsystem,
                    &entry.component,
                    entry.text.len(),
                    MAX_MESSAGE,
                )?;
                if let Some(tag) = tag {
                    LOGGER.write_text(tag, author, &entry.text);
                }
                core.reply(call, &tag.is_some());
            }
            LogRequest::WriteLogData(entry) => {
                let tag = admit(
                    &entry.subsystem,
                    &entry.component,
                    entry.data.len(),
                    MAX_CLIENT_DATA,
                )?;
                if let Some(tag) = tag {
                    LOGGER.write_binary(tag, author, &entry.data);
                }
                core.reply(call, &tag.is_some());
            }
            LogRequest::SwitchLog(switch) => {
                client.require_privilege("switching log tags")?;
                self.settings
                    .switch(&switch.subsystem, &switch.component, switch.enabled)?;
                LOGGER.route(&self.settings.routing);
                let state = if switch.enabled { "on" } else { "off" };
                log::info!(
                    "{client} switched the tag {} {} {state}",
                    switch.subsystem,
                    switch.component
                );
                core.reply(call, &());
            }
            LogRequest::GetLogSettings(_) => core.reply(call, &self.settings.report()),
            LogRequest::GetRecentEvents(_) => {
                client.require_privilege("reading the recent events")?;
                core.reply(
                    call,
                    &String::from_utf8_lossy(&LOGGER.recent_events()).into_owned(),
                );
            }
        }
        Ok(())
    }

    pub fn wake(&mut self, reactor: &mut Reactor, wake: Wake) {
        match wake {
            Wake::Ready(_) | Wake::Again => {
                if self.watcher.as_ref().is_some_and(SourceWatcher::changed) {
                    self.read_soon(reactor);
                }
            }
            Wake::Timer(_) => {
                if let Some(watcher) = &mut self.watcher {
                    watcher.renew(&self.sources);
                }
                let sources = self.sources.clone();
                reactor.offload(Self::TOKEN, move || sources.read());
                self.reload = Reload::Reading { outdated: false };
            }
            Wake::Posted(reading) => {
                if let Ok(reading) = reading.downcast() {
                    self.apply(*reading);
                }
                let outdated = self.reload == Reload::Reading { outdated: true };
                self.reload = Reload::Idle;
                if outdated {
                    self.read_soon(reactor);
                }
            }
        }
    }

    /// Opens the log's files afresh, as after an outside rotation, and reads the settings again.
    pub fn reload(&mut self, reactor: &mut Reactor) {
        LOGGER.reopen();
        self.read_soon(reactor);
    }

    fn read_soon(&mut self, reactor: &mut Reactor) {
        match self.reload {
            Reload::Idle => {
                reactor.timer_after(SETTLING_TIME, Self::TOKEN);
                self.reload = Reload::Due;
            }
            Reload::Due => {}
            Reload::Reading { .. } => self.reload = Reload::Reading { outdated: true },
        }
    }

    fn apply(&mut self, reading: Reading) {
        let warnings = self.settings.update(reading);
        LOGGER.route(&self.settings.routing);
        for warning in warnings {
            log::warn!("{warning}");
        }
    }
}

fn start_watching(reactor: &Reactor, sources: &Sources) -> Result<SourceWatcher> {
    let mut watcher = SourceWatcher::new()?;
    watcher.renew(sources);
    reactor.watch(&watcher, Logging::TOKEN, Interest::READABLE)?;
    Ok(watcher)
}

/// Checks a client's entry, and gives its tag if that is on.
fn admit<'a>(
    subsystem: &'a str,
    component: &'a str,
    length: usize,
    limit: usize,
) -> Result<Option<Tag<'a>>> {
    let tag = Tag::new(subsystem, component);
    tags::check(tag.subsystem)?;
    tags::check(tag.component)?;
    if is_own_subsystem(tag.subsystem) {
        return Err(error!(
            AccessDenied,
            "the subsystem {} is the service's own; choose another", tag.subsystem
        ));
    }
    if length > limit {
        return Err(error!(
            TooBig,
            "this log entry has {length} bytes, and the limit is {limit}"
        ));
    }
    if !LOGGER.wants(tag) {
        return Ok(None);
    }
    if LOGGER.is_busy() {
        return Err(error!(ServerBusy, "the log's medium cannot keep up"));
    }
    Ok(Some(tag))
}
