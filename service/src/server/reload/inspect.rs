//! Answers questions about the configuration. Anyone may ask, so all the questions that are
//! waiting share one look at the files, off the loop.

use std::sync::Arc;

use comms_protocol::config::ConfigStatus;
use comms_protocol::{Result, build};

use super::INSPECTED;
use crate::base::options::Options;
use crate::base::state_dir;
use crate::devices::database::list_stored_access_points;
use crate::server::Server;
use crate::server::config::{ConfigFiles, Fallback, Loaded, load_unless_rolled_back};
use crate::session::Call;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Question {
    Status,
    Text,
}

#[derive(Default)]
pub(super) struct Inspections {
    waiting: Vec<(Call, Question)>,
    is_running: bool,
}

impl Server {
    pub(super) fn inspect(&mut self, call: Call, question: Question) -> Result<()> {
        self.core.hold(call, INSPECTED);
        let waiting = &mut self.reloader.inspections.waiting;
        waiting.retain(|(earlier, _)| self.core.is_waiting(*earlier));
        waiting.push((call, question));
        self.start_inspection();
        Ok(())
    }

    fn start_inspection(&mut self) {
        let inspections = &mut self.reloader.inspections;
        if inspections.is_running || inspections.waiting.is_empty() {
            return;
        }
        inspections.is_running = true;
        let calls = std::mem::take(&mut inspections.waiting);
        let wants_text = calls.iter().any(|(_, asked)| *asked == Question::Text);
        let database = wants_text.then(|| self.layers.database().current().clone());
        let options = self.options.clone();
        let in_force = Arc::clone(&self.reloader.in_force);
        let rolled_back = self.reloader.rolled_back.clone();
        let substitute = self.reloader.substitute();
        let look = move || {
            let status = compare_with_disk(&options, &in_force, rolled_back.as_ref(), substitute);
            let text = database.map(|database| as_text(&in_force, &database));
            (status, text.unwrap_or_default())
        };
        self.offload(INSPECTED, look, move |server, (status, text)| {
            server.finish_inspection(calls, status, &text);
        });
    }

    fn finish_inspection(
        &mut self,
        calls: Vec<(Call, Question)>,
        mut status: ConfigStatus,
        text: &String,
    ) {
        let reloader = &self.reloader;
        status
            .pending
            .extend(reloader.waiting_for_restart(reloader.config()));
        status
            .warnings
            .extend_from_slice(self.layers.database().warnings());
        status.pending.extend(self.unstored_rollback());
        status.trial_left = self.trial_time_left();
        status.obstacles = self.layers.obstacles();
        for (call, question) in calls {
            let is_privileged = self.core.client(call.session).is_ok_and(|it| it.privileged);
            match question {
                Question::Text => self.core.reply(call, text),
                Question::Status if is_privileged => self.core.reply(call, &status),
                Question::Status => self.core.reply(call, &without_quotations(status.clone())),
            }
        }
        self.reloader.inspections.is_running = false;
        self.start_inspection();
    }
}

fn compare_with_disk(
    options: &Options,
    in_force: &Loaded,
    rolled_back: Option<&ConfigFiles>,
    substitute: &'static str,
) -> ConfigStatus {
    let mut status = build!(ConfigStatus {
        files: in_force.files.names(),
        warnings: in_force.warnings.clone(),
        state_fault: state_dir::fault(&options.state_dir)
    });
    // A pipe, as from the shell's `<(…)`, cannot be read a second time.
    let is_pipe = |file: &std::path::PathBuf| file.exists() && !file.is_file() && !file.is_dir();
    if options.config.as_ref().is_some_and(is_pipe) {
        return status;
    }
    match load_unless_rolled_back(&ConfigFiles::read(options), rolled_back) {
        Ok(on_disk) => {
            for change in in_force.listing.changes_to(&on_disk.listing) {
                status.pending.push(format!("{change} waits for a reload"));
            }
        }
        Err(fault) => status.fault = Some(Fallback { fault, substitute }.to_string()),
    }
    status
}

fn as_text(in_force: &Loaded, database: &commsdat::Database) -> String {
    let mut listing = in_force.listing.clone();
    listing.append(list_stored_access_points(database));
    listing.to_string()
}

/// An error may quote a line of the file, which may be a secret that was mistyped.
fn without_quotations(mut status: ConfigStatus) -> ConfigStatus {
    for message in status.fault.iter_mut().chain(&mut status.warnings) {
        if let Some(start) = message.find('"')
            && let Some(end) = message.rfind('"')
        {
            message.replace_range(start..=end, "(not shown)");
        }
    }
    status
}
