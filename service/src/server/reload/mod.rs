//! Changes the configuration while the service runs, without disturbing any client.
//!
//! [`Reloader`] holds the settings in force. A reload, and each step of a [`trial`], is a
//! [`Job`] that reads or writes files off the loop and then takes effect on it. Jobs run one at a
//! time and in order, so that the newest text is applied last. Questions are answered apart from
//! them, by [`inspect`].
//!
//! The server passes on requests, SIGHUP and the tokens of [`Layer::Config`], and calls
//! [`Server::settle_config`] in every turn.

mod inspect;
mod trial;

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use comms_mbuf::PondConfig;
use comms_protocol::config::{ConfigChanges, ConfigRequest};
use comms_protocol::{Result, build, error};
use inspect::{Inspections, Question};
use trial::{Rollback, Trial};

use super::config::{
    Config, ConfigFiles, Fallback, History, LAST_GOOD, LOG_TARGET, Loaded, Startup,
    load_unless_rolled_back,
};
use super::{Phase, Server};
use crate::base::options::Options;
use crate::base::reactor::{Layer, Token, Wake};
use crate::base::state_dir;
use crate::session::Call;

const JOB_DONE: Token = Layer::Config.token(0);
const INSPECTED: Token = Layer::Config.token(1);
const TRIAL_OVER: Token = Layer::Config.token(2);
const LOOK_AT_FILES: Token = Layer::Config.token(3);
const RETRY_ROLLBACK: Token = Layer::Config.token(4);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Job {
    Reload {
        dry_run: bool,
    },
    BeginTrial(Duration),
    ConfirmTrial,
    RollBackTrial,
    /// During a trial, see whether the files have been edited.
    LookAtFiles,
    /// Put on disk a rollback that has already taken effect.
    StoreRollback,
}

/// What a job does on the loop once its work on files is over.
type Finish = Box<dyn FnOnce(&mut Server) + Send>;

pub struct Reloader {
    in_force: Arc<Loaded>,
    /// The settings that the service started with, some of which no reload can change.
    at_start: Arc<Loaded>,
    fallback_at_start: Option<Fallback>,
    rolled_back: Option<ConfigFiles>,
    history: History,
    trial: Option<Trial>,
    rollback: Option<Rollback>,
    /// Each job with the call that waits for it, unless the service itself asked.
    jobs: VecDeque<(Job, Option<Call>)>,
    running: Option<Job>,
    inspections: Inspections,
}

impl Reloader {
    /// Call it once the state folder is claimed. A trial of `startup` is for
    /// [`Server::resume_trial`].
    pub fn new(options: &Options, startup: Startup) -> Self {
        let history = History::new(options);
        startup.loaded.log_warnings();
        if let Some(fallback) = &startup.fallback {
            log::error!(target: LOG_TARGET, "the configuration is not in force: {fallback}");
        } else if !options.embedded {
            history.note_in_force(&startup.loaded.files);
        }
        if let Some(fault) = state_dir::fault(&options.state_dir) {
            log::warn!(target: LOG_TARGET, "{fault}, so no change can be stored");
        }
        let loaded = Arc::new(startup.loaded);
        Self {
            in_force: Arc::clone(&loaded),
            at_start: loaded,
            fallback_at_start: startup.fallback,
            rolled_back: startup.rolled_back,
            history,
            trial: None,
            rollback: None,
            jobs: VecDeque::new(),
            running: None,
            inspections: Inspections::default(),
        }
    }

    pub fn config(&self) -> &Config {
        &self.in_force.config
    }

    /// Says where the settings came from, for the start of the service.
    pub fn summary(&self, options: &Options) -> String {
        let files = &self.at_start.files;
        match (&self.fallback_at_start, &options.default_config) {
            (Some(fallback), _) => format!("configuration: NOT IN FORCE: {fallback}"),
            (None, Some(default)) if files.is_empty() => format!(
                "configuration: the defaults, since there is no {}",
                default.display()
            ),
            (None, _) => format!("configuration: {}", files.names().join(", ")),
        }
    }

    /// What is in force while the files on disk cannot be.
    fn substitute(&self) -> &'static str {
        match &self.fallback_at_start {
            Some(fallback) if Arc::ptr_eq(&self.in_force, &self.at_start) => fallback.substitute,
            _ => LAST_GOOD,
        }
    }

    /// The settings of `config` that no reload can put in force.
    fn waiting_for_restart(&self, config: &Config) -> Vec<String> {
        let mut lines = Vec::new();
        // Any file makes the smallest pool a little smaller, even one that says nothing of the
        // pond. Someone who writes a first file has not asked for that, and need not restart.
        let is_first_file_without_pools =
            self.at_start.files.is_empty() && config.pond == PondConfig::unspecified();
        if config.pond != self.at_start.config.pond && !is_first_file_without_pools {
            lines.push("the new MBuf settings take effect at the next start".to_owned());
        }
        if config.socket_group != self.at_start.config.socket_group {
            lines.push("the new SocketGroup takes effect at the next start".to_owned());
        }
        lines
    }

    fn is_queued(&self, job: Job) -> bool {
        self.jobs.iter().any(|(queued, _)| *queued == job)
    }
}

impl Server {
    pub(super) fn config_request(&mut self, call: Call, request: ConfigRequest) -> Result<()> {
        let job = match request {
            ConfigRequest::GetConfigStatus(_) => return self.inspect(call, Question::Status),
            ConfigRequest::GetConfigText(_) => return self.inspect(call, Question::Text),
            ConfigRequest::ReloadConfig(reload) => Job::Reload {
                dry_run: reload.dry_run,
            },
            ConfigRequest::BeginTrial(begin) => Job::BeginTrial(begin.duration),
            ConfigRequest::ConfirmTrial(_) => Job::ConfirmTrial,
            ConfigRequest::RollBackTrial(_) => Job::RollBackTrial,
        };
        let client = self.core.client(call.session)?;
        client.require_privilege("changing the configuration")?;
        self.core.hold(call, JOB_DONE);
        if job == (Job::Reload { dry_run: false }) {
            self.logging.reload(&mut self.core.reactor);
        }
        self.queue(job, Some(call));
        Ok(())
    }

    /// Reloads for nobody in particular, as on SIGHUP. Signals that come together share a reload.
    pub(super) fn begin_reload(&mut self) {
        let job = Job::Reload { dry_run: false };
        if !self.reloader.is_queued(job) {
            self.queue(job, None);
        }
    }

    pub(super) fn wake_config(&mut self, token: Token, wake: Wake) {
        if self.phase != Phase::Serving {
            return;
        }
        match (token, wake) {
            (JOB_DONE, Wake::Posted(finish)) => {
                self.reloader.running = None;
                self.run_finish(finish);
                self.start_jobs();
            }
            (INSPECTED, Wake::Posted(finish)) => self.run_finish(finish),
            (TRIAL_OVER, _) => self.check_trial_deadline(),
            (LOOK_AT_FILES, _) => self.queue(Job::LookAtFiles, None),
            (RETRY_ROLLBACK, _) => self.retry_rollback(),
            _ => {}
        }
    }

    fn queue(&mut self, job: Job, call: Option<Call>) {
        self.reloader.jobs.push_back((job, call));
        self.start_jobs();
    }

    /// Starts jobs until one has work to do off the loop.
    fn start_jobs(&mut self) {
        while self.reloader.running.is_none()
            && !self.is_restoring_database()
            && self.phase == Phase::Serving
            && let Some((job, call)) = self.reloader.jobs.pop_front()
        {
            let is_cancelled = call.is_some_and(|call| !self.core.is_waiting(call));
            if is_cancelled && job != Job::StoreRollback {
                continue;
            }
            let started = match job {
                Job::Reload { dry_run } => self.start_reload(call, dry_run),
                Job::BeginTrial(duration) => self.start_trial(call, duration),
                Job::ConfirmTrial => self.confirm_trial(call),
                Job::RollBackTrial => self.roll_back_trial(call),
                Job::LookAtFiles => self.look_at_files(),
                Job::StoreRollback => self.store_rollback(call),
            };
            match started {
                Ok(()) => self.reloader.running = Some(job),
                Err(refusal) => self.answer::<()>(call, Err(refusal)),
            }
        }
        self.check_trial_deadline();
    }

    /// Runs `work` off the loop, and then `finish` on it with the result.
    fn offload<T: Send + 'static>(
        &self,
        token: Token,
        work: impl FnOnce() -> T + Send + 'static,
        finish: impl FnOnce(&mut Server, T) + Send + 'static,
    ) {
        self.core.reactor.offload(token, move || -> Finish {
            let result = work();
            Box::new(move |server| finish(server, result))
        });
    }

    fn run_finish(&mut self, posted: Box<dyn Any + Send>) {
        let finish = posted.downcast::<Finish>();
        finish.expect("offload posts this type")(self);
    }

    fn answer<T: comms_protocol::Wire>(&mut self, call: Option<Call>, result: Result<T>) {
        if let Some(call) = call {
            self.core.answer(call, result);
        }
    }

    fn start_reload(&mut self, call: Option<Call>, dry_run: bool) -> Result<()> {
        if !dry_run {
            self.supervisor.notify("RELOADING=1");
        }
        let options = self.options.clone();
        let rolled_back = self.reloader.rolled_back.clone();
        let history = self.reloader.history.clone();
        let load = move || {
            let loaded =
                load_unless_rolled_back(&ConfigFiles::read(&options), rolled_back.as_ref())?;
            if !dry_run && !options.embedded {
                history.note_in_force(&loaded.files);
            }
            Ok(loaded)
        };
        self.offload(JOB_DONE, load, move |server, loaded: Result<Loaded>| {
            let outcome = if dry_run {
                loaded.map(|loaded| server.changes_to(&loaded))
            } else {
                server.finish_reload(loaded, call.is_some())
            };
            server.answer(call, outcome);
        });
        Ok(())
    }

    fn finish_reload(
        &mut self,
        loaded: Result<Loaded>,
        is_reported: bool,
    ) -> Result<ConfigChanges> {
        self.offer_device();
        self.supervisor.notify("READY=1");
        let loaded = loaded.inspect_err(|cause| {
            log::warn!("the configuration stays as it was: {cause}");
        })?;
        if self.reloader.is_queued(Job::StoreRollback) {
            return Err(error!(
                TimedOut,
                "the trial ran out while the configuration was being read"
            ));
        }
        loaded.log_warnings();
        let loaded = Arc::new(loaded);
        let mut changes = self.apply(Arc::clone(&loaded));
        self.reloader.rolled_back = None;
        if let Some(trial) = &mut self.reloader.trial {
            trial.note_reload(&loaded, is_reported.then_some(&mut changes));
        }
        log::info!("reloaded the configuration");
        Ok(changes)
    }

    fn changes_to(&self, loaded: &Loaded) -> ConfigChanges {
        let mut warnings = loaded.warnings.clone();
        warnings.extend(self.reloader.waiting_for_restart(&loaded.config));
        build!(ConfigChanges {
            changes: self.reloader.in_force.listing.changes_to(&loaded.listing),
            warnings
        })
    }

    /// Puts settings in force.
    fn apply(&mut self, loaded: Arc<Loaded>) -> ConfigChanges {
        let mut changes = self.changes_to(&loaded);
        for change in &changes.changes {
            log::info!("{change}");
        }
        let config = &loaded.config;
        for line in self.reloader.waiting_for_restart(config) {
            log::warn!("{line}");
        }
        self.core.set_admin_group(config.admin_group);
        self.layers.reload(&mut self.core, config);
        let before = &self.reloader.in_force.listing;
        self.layers.restart_changed_links(|name| {
            before.differs_in(&loaded.listing, &format!("IAP {name}"))
        });
        changes
            .warnings
            .extend_from_slice(self.layers.database().warnings());
        self.reloader.in_force = loaded;
        changes
    }
}
