//! Modems, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::time::Duration;

use super::request::{comms_request, finish, submit, within};
use super::session::{comms_session, session_of};
use super::{
    fixed_text, give, give_list, guard, optional_text, owned_text, produce, required, text,
};
use crate::modem::{self, AtAnswer, ModemInfo};
use crate::{Pending, Result};

/// A modem. A text is empty if it is not known.
#[repr(C)]
pub struct comms_modem_info {
    /// Where it is plugged in, such as usb-1-2, or else the name of its port.
    name: [c_char; 256],
    /// Such as 2c7c:0125.
    usb_id: [c_char; 12],
    /// Its network device.
    device: [c_char; 16],
    /// The access point whose link has it now.
    in_use_by: [c_char; 204],
    /// Its manufacturer.
    maker: [c_char; 64],
    /// Its model.
    model: [c_char; 64],
    /// Its firmware's revision.
    firmware: [c_char; 128],
    /// Its serial number. Privileged.
    imei: [c_char; 24],
    /// One of ready, locked, blocked, absent, busy and none.
    sim: [c_char; 16],
    /// The SIM's serial number. Privileged.
    iccid: [c_char; 24],
    /// The subscriber's number. Privileged.
    imsi: [c_char; 24],
    /// One of home, roaming, searching, denied and idle.
    registration: [c_char; 16],
    /// The network that it is on.
    operator_name: [c_char; 64],
    /// Such as LTE.
    technology: [c_char; 16],
    /// The strength of the signal, or 0 if that is not known.
    signal_dbm: i32,
    reserved: [u32; 15],
}

impl From<&ModemInfo> for comms_modem_info {
    fn from(modem: &ModemInfo) -> Self {
        Self {
            name: fixed_text(&modem.name),
            usb_id: fixed_text(&modem.usb_id),
            device: fixed_text(&modem.device),
            in_use_by: fixed_text(&modem.in_use_by),
            maker: fixed_text(&modem.maker),
            model: fixed_text(&modem.model),
            firmware: fixed_text(&modem.firmware),
            imei: fixed_text(&modem.imei),
            sim: fixed_text(&modem.sim),
            iccid: fixed_text(&modem.iccid),
            imsi: fixed_text(&modem.imsi),
            registration: fixed_text(&modem.registration),
            operator_name: fixed_text(&modem.operator),
            technology: fixed_text(&modem.technology),
            signal_dbm: modem.signal_dbm.unwrap_or(0),
            reserved: [0; 15],
        }
    }
}

/// Lists the modems, with what is known of each without opening it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_modem_list(
    session: Option<&comms_session>,
    modems: *mut comms_modem_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = modem::list(session_of(session)?)?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.iter().map(Into::into), modems, capacity, count) }
    })
}

/// Asks a modem about itself, its SIM and its network. `modem` is its name, a port, an access point
/// that uses it, its IMEI or "auto". One that no link has is opened for a moment.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_modem_describe(
    session: Option<&comms_session>,
    modem: *const c_char,
    timeout_ms: i32,
    info: Option<&mut MaybeUninit<comms_modem_info>>,
) -> i32 {
    produce(info, || {
        // SAFETY: the header's rule for strings.
        let pending = modem::submit_describe(session_of(session)?, unsafe { text(modem) }?);
        Ok((&within(pending, timeout_ms)?).into())
    })
}

/// Sends one AT command between the service's own. If the modem prompts, it is given `body`, which
/// may be NULL. It has `patience_ms` to answer. `answer` gets its lines with the result code last,
/// each ended by a line feed: free it with comms_text_free. `accepted` may be NULL. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_modem_command(
    session: Option<&comms_session>,
    modem: *const c_char,
    command: *const c_char,
    body: *const c_char,
    patience_ms: u32,
    answer: Option<&mut MaybeUninit<*mut c_char>>,
    accepted: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(answer, || {
        // SAFETY: the header's rule for strings.
        let pending = unsafe { start_command(session, modem, command, body, patience_ms) }?;
        give_answer(&within(pending, -1)?, accepted)
    })
}

/// Submits comms_modem_command. End it with comms_modem_finish_command.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_modem_submit_command(
    session: Option<&comms_session>,
    modem: *const c_char,
    command: *const c_char,
    body: *const c_char,
    patience_ms: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        unsafe { start_command(session, modem, command, body, patience_ms) }
    })
}

/// Waits for the answer to a command.
#[unsafe(no_mangle)]
pub extern "C" fn comms_modem_finish_command(
    request: Option<Box<comms_request>>,
    answer: Option<&mut MaybeUninit<*mut c_char>>,
    accepted: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(answer, || give_answer(&finish(request)?, accepted))
}

/// # Safety
/// Each string must be NULL or a C string.
unsafe fn start_command(
    session: Option<&comms_session>,
    modem: *const c_char,
    command: *const c_char,
    body: *const c_char,
    patience_ms: u32,
) -> Result<Pending<AtAnswer>> {
    // SAFETY: the caller's promise.
    let [modem, command, body] = [modem, command, body].map(|it| unsafe { optional_text(it) });
    Ok(modem::submit_command(
        session_of(session)?,
        required(modem?)?,
        required(command?)?,
        body?,
        Duration::from_millis(patience_ms.into()),
    ))
}

fn give_answer(answer: &AtAnswer, accepted: Option<&mut MaybeUninit<bool>>) -> Result<*mut c_char> {
    give(accepted, answer.accepted);
    let mut text = String::new();
    for line in answer.lines.iter().chain([&answer.result]) {
        text += &format!("{line}\n");
    }
    owned_text(text)
}
