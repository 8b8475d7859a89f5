//! Waiting for news of a connection, for C. One request of each kind can wait at a time.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::time::Duration;

use comms_protocol::{Result, error};

use super::info::{COMMS_IAP_NAME_SIZE, comms_sub_connection_info};
use super::{comms_connection, connection_of};
use crate::Pending;
use crate::connection::{
    InterfaceEvent, Progress, ServiceChange, Stage, SubConnectionEvent, Threshold,
};
use crate::ffi::request::{comms_request, finish, submit, within};
use crate::ffi::{fixed_text, produce};

/// Threshold flag: watch the bytes received, not those sent.
pub const COMMS_THRESHOLD_RECEIVED: u32 = 1;
/// Threshold flag: count from when the link came up, not from the request.
pub const COMMS_THRESHOLD_TOTAL: u32 = 2;

/// A stage that a connection has reached.
#[repr(C)]
pub struct comms_progress {
    /// A COMMS_STAGE_.
    stage: u32,
    /// Why an attempt failed or the link went down, or 0.
    error: i32,
    /// The access point, or 0 before one has been selected.
    iap_id: u32,
    /// 1 if the connection has ended, and stays down until it is started again.
    is_final: u32,
    iap: [c_char; COMMS_IAP_NAME_SIZE],
    /// The error in words.
    message: [c_char; 512],
    reserved: [u32; 8],
}

impl From<Progress> for comms_progress {
    fn from(progress: Progress) -> Self {
        Self {
            stage: progress.stage.0,
            error: progress.error.as_ref().map_or(0, |error| error.code()),
            iap_id: progress.iap_id,
            is_final: progress.is_final.into(),
            iap: fixed_text(&progress.iap),
            message: fixed_text(progress.error.as_ref().map_or("", |error| error.message())),
            reserved: [0; 8],
        }
    }
}

/// The service record that a connection now uses.
#[repr(C)]
pub struct comms_service_change {
    service_id: u32,
    iap_id: u32,
    /// The table, such as "LANService". Empty for an observed interface.
    service_type: [c_char; 64],
    iap: [c_char; COMMS_IAP_NAME_SIZE],
    reserved: [u32; 8],
}

impl From<ServiceChange> for comms_service_change {
    fn from(change: ServiceChange) -> Self {
        Self {
            service_id: change.service_id,
            iap_id: change.iap_id,
            service_type: fixed_text(&change.service_type),
            iap: fixed_text(&change.iap),
            reserved: [0; 8],
        }
    }
}

/// A link somewhere in the service came up or went down.
#[repr(C)]
pub struct comms_interface_event {
    /// 1 for up, 0 for down.
    up: u32,
    iap_id: u32,
    network_id: u32,
    /// COMMS_BEARER_ bits.
    bearer: u32,
    iap: [c_char; COMMS_IAP_NAME_SIZE],
    reserved: [u32; 8],
}

impl From<InterfaceEvent> for comms_interface_event {
    fn from(event: InterfaceEvent) -> Self {
        Self {
            up: event.up.into(),
            iap_id: event.iap_id,
            network_id: event.network_id,
            bearer: event.bearer.bits(),
            iap: fixed_text(&event.iap),
            reserved: [0; 8],
        }
    }
}

/// A connection gained or lost a sub-connection.
#[repr(C)]
pub struct comms_sub_connection_event {
    /// On closing, it holds the final totals.
    sub_connection: comms_sub_connection_info,
    /// 1 for opened, 0 for closed.
    opened: u32,
    reserved: [u32; 7],
}

impl From<SubConnectionEvent> for comms_sub_connection_event {
    fn from(event: SubConnectionEvent) -> Self {
        Self {
            sub_connection: event.sub_connection.into(),
            opened: event.opened.into(),
            reserved: [0; 7],
        }
    }
}

fn submit_threshold(
    connection: Option<&comms_connection>,
    bytes: u64,
    flags: u32,
) -> Result<Pending<u64>> {
    if flags & !(COMMS_THRESHOLD_RECEIVED | COMMS_THRESHOLD_TOTAL) != 0 {
        return Err(error!(Argument, "unknown threshold flags {flags:#x}"));
    }
    let threshold = if flags & COMMS_THRESHOLD_TOTAL == 0 {
        Threshold::Growth(bytes)
    } else {
        Threshold::Total(bytes)
    };
    let connection = connection_of(connection)?;
    if flags & COMMS_THRESHOLD_RECEIVED == 0 {
        Ok(connection.submit_wait_for_sent(threshold))
    } else {
        Ok(connection.submit_wait_for_received(threshold))
    }
}

/// The latest stage.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_progress(
    connection: Option<&comms_connection>,
    progress: Option<&mut MaybeUninit<comms_progress>>,
) -> i32 {
    produce(progress, || {
        connection_of(connection)?.progress().map(Into::into)
    })
}

/// The latest stage that carried an error. If none has, the stage and the error are 0.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_last_progress_error(
    connection: Option<&comms_connection>,
    progress: Option<&mut MaybeUninit<comms_progress>>,
) -> i32 {
    produce(progress, || {
        Ok(connection_of(connection)?
            .last_progress_error()?
            .unwrap_or_default()
            .into())
    })
}

/// Waits for the oldest unread progress: any if `stage` is 0, or else that stage or one that
/// carries an error.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_next_progress(
    connection: Option<&comms_connection>,
    stage: u32,
    timeout_ms: i32,
    progress: Option<&mut MaybeUninit<comms_progress>>,
) -> i32 {
    produce(progress, || {
        within(
            connection_of(connection)?.submit_wait_for_stage(Stage(stage)),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_progress`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_next_progress(
    connection: Option<&comms_connection>,
    stage: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?.submit_wait_for_stage(Stage(stage)))
    })
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_progress(
    request: Option<Box<comms_request>>,
    progress: Option<&mut MaybeUninit<comms_progress>>,
) -> i32 {
    produce(progress, || finish::<Progress>(request).map(Into::into))
}

/// Waits for the oldest unread move to another access point.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_next_service_change(
    connection: Option<&comms_connection>,
    timeout_ms: i32,
    change: Option<&mut MaybeUninit<comms_service_change>>,
) -> i32 {
    produce(change, || {
        within(
            connection_of(connection)?.submit_next_service_change(),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_service_change`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_next_service_change(
    connection: Option<&comms_connection>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?.submit_next_service_change())
    })
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_service_change(
    request: Option<Box<comms_request>>,
    change: Option<&mut MaybeUninit<comms_service_change>>,
) -> i32 {
    produce(change, || finish::<ServiceChange>(request).map(Into::into))
}

/// Waits for the oldest unread up or down of any link since the connection was opened. It need not
/// be started.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_next_interface_event(
    connection: Option<&comms_connection>,
    timeout_ms: i32,
    event: Option<&mut MaybeUninit<comms_interface_event>>,
) -> i32 {
    produce(event, || {
        within(
            connection_of(connection)?.submit_next_interface_event(),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_interface_event`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_next_interface_event(
    connection: Option<&comms_connection>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?.submit_next_interface_event())
    })
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_interface_event(
    request: Option<Box<comms_request>>,
    event: Option<&mut MaybeUninit<comms_interface_event>>,
) -> i32 {
    produce(event, || finish::<InterfaceEvent>(request).map(Into::into))
}

/// Waits for the oldest unread opening or closing of one of its sub-connections.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_next_sub_connection_event(
    connection: Option<&comms_connection>,
    timeout_ms: i32,
    event: Option<&mut MaybeUninit<comms_sub_connection_event>>,
) -> i32 {
    produce(event, || {
        within(
            connection_of(connection)?.submit_next_sub_connection_event(),
            timeout_ms,
        )
        .map(Into::into)
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_sub_connection_event`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_next_sub_connection_event(
    connection: Option<&comms_connection>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?.submit_next_sub_connection_event())
    })
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_sub_connection_event(
    request: Option<Box<comms_request>>,
    event: Option<&mut MaybeUninit<comms_sub_connection_event>>,
) -> i32 {
    produce(event, || {
        finish::<SubConnectionEvent>(request).map(Into::into)
    })
}

/// Waits until the link has sent `bytes` more, or as the COMMS_THRESHOLD_ `flags` say, and gives
/// its total.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_wait_for_bytes(
    connection: Option<&comms_connection>,
    bytes: u64,
    flags: u32,
    timeout_ms: i32,
    total: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    produce(total, || {
        within(submit_threshold(connection, bytes, flags)?, timeout_ms)
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_bytes`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_wait_for_bytes(
    connection: Option<&comms_connection>,
    bytes: u64,
    flags: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || submit_threshold(connection, bytes, flags))
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_bytes(
    request: Option<Box<comms_request>>,
    total: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    produce(total, || finish(request))
}

/// Looks at the link every `period_ms`, and gives whether bytes moved in that period once that
/// differs from `believed`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_wait_for_activity_change(
    connection: Option<&comms_connection>,
    period_ms: u32,
    believed: bool,
    timeout_ms: i32,
    active: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(active, || {
        within(
            connection_of(connection)?
                .submit_wait_for_activity_change(Duration::from_millis(period_ms.into()), believed),
            timeout_ms,
        )
    })
}

/// Submits that wait. Finish it with `comms_connection_finish_activity_change`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_submit_wait_for_activity_change(
    connection: Option<&comms_connection>,
    period_ms: u32,
    believed: bool,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(connection_of(connection)?
            .submit_wait_for_activity_change(Duration::from_millis(period_ms.into()), believed))
    })
}

/// Finishes that request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_connection_finish_activity_change(
    request: Option<Box<comms_request>>,
    active: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(active, || finish(request))
}
