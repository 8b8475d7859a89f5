//! The unified log, for C.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use comms_protocol::Result;

use super::session::{comms_session, session_of};
use super::{bytes, fixed_text, give, give_list, guard, owned_text, produce, text};
use crate::Log;

/// Where the service logs to. Text that is too long for its field is cut.
#[repr(C)]
pub struct comms_log_settings {
    /// The commsdbg.ini that is watched, whether or not it exists.
    config_file: [c_char; 512],
    /// Why that file's present contents are not in force, or empty if they are.
    config_error: [c_char; 1024],
    /// The path of the log file, the name or path of a serial port, or "stderr".
    output: [c_char; 512],
    /// Where the per-component folders and the file of recent events are.
    folder: [c_char; 512],
    /// 1 if each entry is written before the service goes on.
    synchronous: u32,
    reserved: [u32; 7],
}

/// A subsystem and component that is switched on or off.
#[repr(C)]
pub struct comms_log_rule {
    subsystem: [c_char; 72],
    /// "*" for all.
    component: [c_char; 72],
    /// 0 for an exception to an earlier rule.
    enabled: u32,
    /// 1 if it stands for the subsystem's own folder, and not for a tag of the unified log.
    is_folder: u32,
    reserved: [u32; 2],
}

impl comms_log_rule {
    fn new(subsystem: &str, component: &str, enabled: bool, is_folder: bool) -> Self {
        Self {
            subsystem: fixed_text(subsystem),
            component: fixed_text(component),
            enabled: enabled.into(),
            is_folder: is_folder.into(),
            reserved: [0; 2],
        }
    }
}

/// # Safety
/// As for [`text`].
unsafe fn log(
    session: Option<&comms_session>,
    subsystem: *const c_char,
    component: *const c_char,
) -> Result<Log> {
    // SAFETY: the caller's promise.
    let subsystem = unsafe { text(subsystem) }?;
    // SAFETY: the caller's promise.
    let component = unsafe { text(component) }?;
    Ok(Log::new(session_of(session)?, subsystem, component))
}

/// Adds up to 2,000 bytes of text to the service's log if the tag is on. `written`, which may be
/// NULL, says whether it is. Tags are letters, digits and `_-.`, cut to 16 characters; the
/// service's own subsystems are refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_log_write(
    session: Option<&comms_session>,
    subsystem: *const c_char,
    component: *const c_char,
    message: *const c_char,
    written: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let log = unsafe { log(session, subsystem, component) }?;
        // SAFETY: the header's rule for strings.
        let message = unsafe { text(message) }?;
        give(written, log.write(message)?);
        Ok(())
    })
}

/// As comms_log_write, for up to 16 KiB of binary data.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_log_write_data(
    session: Option<&comms_session>,
    subsystem: *const c_char,
    component: *const c_char,
    data: *const c_void,
    len: usize,
    written: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let log = unsafe { log(session, subsystem, component) }?;
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        give(written, log.write_data(data)?);
        Ok(())
    })
}

/// Switches a tag until commsdbg.ini changes or the service restarts. The component "*" means all.
/// Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_log_set_enabled(
    session: Option<&comms_session>,
    subsystem: *const c_char,
    component: *const c_char,
    enabled: bool,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let log = unsafe { log(session, subsystem, component) }?;
        log.set_enabled(enabled)
    })
}

/// Where the service logs to.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_get_log_settings(
    session: Option<&comms_session>,
    settings: Option<&mut MaybeUninit<comms_log_settings>>,
) -> i32 {
    produce(settings, || {
        let settings = session_of(session)?.log_settings()?;
        Ok(comms_log_settings {
            config_file: fixed_text(&settings.config_file),
            config_error: fixed_text(&settings.config_error.unwrap_or_default()),
            output: fixed_text(&settings.output),
            folder: fixed_text(&settings.folder),
            synchronous: settings.synchronous.into(),
            reserved: [0; 7],
        })
    })
}

/// Lists the rules of the unified log, then the subsystems' folders. The last that covers a tag
/// says if it is on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_log_rules(
    session: Option<&comms_session>,
    rules: *mut comms_log_rule,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let settings = session_of(session)?.log_settings()?;
        let mut all = Vec::new();
        for rule in &settings.rules {
            all.push(comms_log_rule::new(
                &rule.subsystem,
                &rule.component,
                rule.enabled,
                false,
            ));
        }
        for subsystem in &settings.component_folders {
            all.push(comms_log_rule::new(subsystem, "*", true, true));
        }
        // SAFETY: the header's rule for lists.
        unsafe { give_list(all.into_iter(), rules, capacity, count) }
    })
}

/// The service's last events, in the format of the unified log. Free them with `comms_text_free`.
/// Privileged.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_recent_events(
    session: Option<&comms_session>,
    events: Option<&mut MaybeUninit<*mut c_char>>,
) -> i32 {
    produce(events, || owned_text(session_of(session)?.recent_events()?))
}
