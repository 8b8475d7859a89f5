//! The service's configuration and trials, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::time::Duration;

use comms_protocol::Result;

use super::session::{comms_session, session_of};
use super::{fixed_text, guard, owned_text, produce};
use crate::config::ConfigChanges;

/// How the settings in force stand to the files on disk. Text that is too long for its field is
/// cut.
#[repr(C)]
pub struct comms_config_status {
    /// Why the files on disk cannot be put in force, or empty if they can.
    fault: [c_char; 1024],
    /// Why nothing can be stored in the state folder, or empty if it can be written.
    state_fault: [c_char; 512],
    /// 1 while a trial is running.
    in_trial: u32,
    /// The milliseconds until that trial's changes are undone.
    trial_left_ms: u32,
    /// How many changes wait for a reload or for the next start.
    pending_count: u32,
    /// How many settings in force are doubtful or have no effect.
    warning_count: u32,
    reserved: [u32; 8],
}

/// Stores the changes and then the warnings, a line for each, if the caller has asked for them.
fn give_report(out: Option<&mut MaybeUninit<*mut c_char>>, outcome: ConfigChanges) -> Result<()> {
    let Some(out) = out else {
        return Ok(());
    };
    let mut report = String::new();
    for change in outcome.changes {
        report += &format!("{change}\n");
    }
    for warning in outcome.warnings {
        report += &format!("warning: {warning}\n");
    }
    out.write(owned_text(report)?);
    Ok(())
}

/// Compares the settings in force with the files on disk.
#[unsafe(no_mangle)]
pub extern "C" fn comms_config_get_status(
    session: Option<&comms_session>,
    status: Option<&mut MaybeUninit<comms_config_status>>,
) -> i32 {
    produce(status, || {
        let status = session_of(session)?.config_status()?;
        Ok(comms_config_status {
            fault: fixed_text(&status.fault.unwrap_or_default()),
            state_fault: fixed_text(&status.state_fault.unwrap_or_default()),
            in_trial: status.trial_left.is_some().into(),
            trial_left_ms: status.trial_left.unwrap_or_default().as_millis() as u32,
            pending_count: status.pending.len() as u32,
            warning_count: status.warnings.len() as u32,
            reserved: [0; 8],
        })
    })
}

/// The settings in force as the text of a c32start.ini, without secrets. Free it with
/// `comms_text_free`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_config_get_text(
    session: Option<&comms_session>,
    text: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(text, || owned_text(session_of(session)?.config_text()?))
}

/// Has the service read its files again; with `dry_run` it does not apply them. `report`, which may
/// be NULL, gets a line for each change and warning: free it with `comms_text_free`. Privileged.
#[unsafe(no_mangle)]
pub extern "C" fn comms_config_reload(
    session: Option<&comms_session>,
    dry_run: bool,
    report: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| {
        let session = session_of(session)?;
        let outcome = if dry_run {
            session.preview_reload()?
        } else {
            session.reload_config()?
        };
        give_report(report, outcome)
    })
}

/// Starts a trial of at most a day, or moves the deadline of the one that is running. Each change
/// to the database or the files then applies at once, and all are undone unless
/// `comms_trial_confirm` comes in time and before a reboot. Privileged.
#[unsafe(no_mangle)]
pub extern "C" fn comms_trial_begin(session: Option<&comms_session>, seconds: u32) -> i32 {
    guard(|| session_of(session)?.begin_trial(Duration::from_secs(seconds.into())))
}

/// Ends the trial and keeps its changes. Privileged.
#[unsafe(no_mangle)]
pub extern "C" fn comms_trial_confirm(session: Option<&comms_session>) -> i32 {
    guard(|| session_of(session)?.confirm_trial())
}

/// Ends the trial and undoes its changes. `report` is as for `comms_config_reload`. Privileged.
#[unsafe(no_mangle)]
pub extern "C" fn comms_trial_roll_back(
    session: Option<&comms_session>,
    report: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    guard(|| give_report(report, session_of(session)?.roll_back_trial()?))
}
