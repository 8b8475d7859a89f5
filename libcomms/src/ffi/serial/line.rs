//! A port's settings, modem lines and notifications, for C.

use std::mem::MaybeUninit;
use std::time::Duration;

use super::types::{comms_port_capabilities, comms_port_config};
use super::{comms_port, port_of};
use crate::ffi::request::{comms_request, finish, submit};
use crate::ffi::{give, guard, produce, required};
use crate::serial::{ConfigChange, SignalChange, Signals};

/// The line settings.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_get_config(
    port: Option<&comms_port>,
    config: Option<&mut MaybeUninit<comms_port_config>>,
) -> i32 {
    produce(config, || Ok((&port_of(port)?.config()?).into()))
}

/// Changes the line settings for all holders; start from those of `comms_port_get_config`. It fails
/// with COMMS_ERR_IN_USE while another holder uses the port or this one has a read or send pending,
/// and with COMMS_ERR_NOT_SUPPORTED, changing nothing, if the driver does not take them all.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_config(
    port: Option<&comms_port>,
    config: Option<&comms_port_config>,
) -> i32 {
    guard(|| port_of(port)?.set_config(&required(config)?.try_into()?))
}

/// As `comms_port_set_config`, until the port is closed or its receive buffer's length is set to 0.
/// Its own reads and sends may be pending.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_borrow_config(
    port: Option<&comms_port>,
    config: Option<&comms_port_config>,
) -> i32 {
    guard(|| port_of(port)?.borrow_config(&required(config)?.try_into()?))
}

/// What the device can do. The first call on real hardware tries each setting for a moment, and
/// fails with COMMS_ERR_IN_USE while a read or send is pending.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_get_capabilities(
    port: Option<&comms_port>,
    capabilities: Option<&mut MaybeUninit<comms_port_capabilities>>,
) -> i32 {
    produce(capabilities, || {
        port_of(port)?.capabilities().map(Into::into)
    })
}

/// The COMMS_SIGNAL_ bits of the modem lines that are high.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_signals(
    port: Option<&comms_port>,
    signals: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    produce(signals, || Ok(port_of(port)?.signals()?.bits()))
}

/// Raises and lowers lines that are outputs in the port's role.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_signals(port: Option<&comms_port>, raise: u32, lower: u32) -> i32 {
    guard(|| {
        port_of(port)?.set_signals(
            Signals::from_bits_retain(raise),
            Signals::from_bits_retain(lower),
        )
    })
}

/// Whether flow control is holding output back.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_is_output_held(
    port: Option<&comms_port>,
    held: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(held, || port_of(port)?.is_output_held())
}

/// Holds the line in the break condition, for at most a minute, after the writes before it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_send_break(port: Option<&comms_port>, microseconds: u32) -> i32 {
    guard(|| port_of(port)?.send_break(Duration::from_micros(microseconds.into())))
}

/// Submits a break, which cancelling ends. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_submit_break(
    port: Option<&comms_port>,
    microseconds: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(port_of(port)?.submit_break(Duration::from_micros(microseconds.into())))
    })
}

/// Completes when one of the lines in `mask` changes. End it with `comms_port_finish_signals`.
///
/// A port takes one notification of each kind at a time. After the first request for changes of
/// signals, settings or flow control, or for a break, what happens between two requests completes
/// the second at once.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_signals(
    port: Option<&comms_port>,
    mask: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(port_of(port)?.notify_signals(Signals::from_bits_retain(mask)))
    })
}

/// Waits for a signal change: the watched lines that are high, and those that changed. Each may be
/// NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_signals(
    request: Option<Box<comms_request>>,
    signals: Option<&mut MaybeUninit<u32>>,
    changed: Option<&mut MaybeUninit<u32>>,
) -> i32 {
    guard(|| {
        let change: SignalChange = finish(request)?;
        give(signals, change.signals.bits());
        give(changed, change.changed.bits());
        Ok(())
    })
}

/// Completes when a break is received. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_break(
    port: Option<&comms_port>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_break()))
}

/// Completes when another holder, or the other end of a loopback pair, changes rate, format or
/// handshake. End it with `comms_port_finish_config`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_config(
    port: Option<&comms_port>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_config()))
}

/// Waits for a change of settings: the new ones, the COMMS_CHANGED_ bits, and whether they are the
/// other end's. Each may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_config(
    request: Option<Box<comms_request>>,
    config: Option<&mut MaybeUninit<comms_port_config>>,
    changed: Option<&mut MaybeUninit<u32>>,
    remote: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    guard(|| {
        let change: ConfigChange = finish(request)?;
        give(config, (&change.config).into());
        give(changed, change.changed.bits());
        give(remote, change.remote);
        Ok(())
    })
}

/// Completes when `comms_port_is_output_held` changes. End it with
/// `comms_port_finish_flow_control`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_flow_control(
    port: Option<&comms_port>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_flow_control()))
}

/// Waits for a change of flow control. `held` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_flow_control(
    request: Option<Box<comms_request>>,
    held: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    guard(|| {
        give(held, finish(request)?);
        Ok(())
    })
}

/// Completes when a read would not wait, at once if that is so now. End it with
/// `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_data(
    port: Option<&comms_port>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_data()))
}

/// Completes when all that was written has left the device, at once if it has. End it with
/// `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_output_empty(
    port: Option<&comms_port>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_output_empty()))
}

/// Completes when the device is there, or with `false` when it is not; at once if that is so now.
/// After COMMS_ERR_DISCONNECTED, wait for this and carry on. End it with `comms_request_finish`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_notify_presence(
    port: Option<&comms_port>,
    present: bool,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(port_of(port)?.notify_presence(present)))
}
