//! A driver's RS-485 mode.

use comms_protocol::serial::Rs485;
use comms_protocol::{Result, build, error};

use super::{Tty, ioctl};

const ENABLED: u32 = 1;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;
const RX_DURING_TX: u32 = 1 << 4;

fn decode(raw: ioctl::Rs485) -> Rs485 {
    if raw.flags & ENABLED == 0 {
        return Rs485::default();
    }
    build!(Rs485 {
        enabled: true,
        rts_active_low: raw.flags & RTS_ON_SEND == 0,
        receive_while_sending: raw.flags & RX_DURING_TX != 0,
        delay_before_ms: raw.delay_before_ms,
        delay_after_ms: raw.delay_after_ms,
    })
}

/// `mode` over `raw`, whose other flags, such as bus termination, are the board's.
fn encode(mode: Rs485, mut raw: ioctl::Rs485) -> ioctl::Rs485 {
    raw.flags &= !(ENABLED | RTS_ON_SEND | RTS_AFTER_SEND | RX_DURING_TX);
    if mode.enabled {
        raw.flags |= ENABLED;
    }
    if mode.receive_while_sending {
        raw.flags |= RX_DURING_TX;
    }
    raw.flags |= if mode.rts_active_low {
        RTS_AFTER_SEND
    } else {
        RTS_ON_SEND
    };
    raw.delay_before_ms = mode.delay_before_ms;
    raw.delay_after_ms = mode.delay_after_ms;
    raw
}

/// The first part of `asked` that the driver changed.
fn refused(asked: Rs485, got: Rs485) -> Option<&'static str> {
    if asked.enabled != got.enabled {
        Some("mode")
    } else if asked.rts_active_low != got.rts_active_low {
        Some("polarity")
    } else if asked.receive_while_sending != got.receive_while_sending {
        Some("choice of receiving while sending")
    } else if asked != got {
        Some("delay")
    } else {
        None
    }
}

impl Tty {
    /// The mode, which the board may have turned on at boot.
    pub(super) fn rs485(&self) -> Rs485 {
        ioctl::rs485(self).map(decode).unwrap_or_default()
    }

    /// Every UART answers the query, but only one that has the mode takes the answer back. That is
    /// tried only with an empty answer, since the kernel wipes the board's settings for a mode that
    /// it is told is off.
    pub(super) fn has_rs485(&self) -> bool {
        ioctl::rs485(self).is_ok_and(|raw| raw.flags != 0 || ioctl::set_rs485(self, raw).is_ok())
    }

    /// Applies all of `mode` or none of it.
    pub(super) fn set_rs485(&self, mode: Rs485) -> Result<()> {
        let mode = if mode.enabled { mode } else { Rs485::default() };
        if mode == self.rs485() {
            return Ok(());
        }
        let before = ioctl::rs485(self)
            .map_err(|_| error!(NotSupported, "the driver has no RS-485 mode"))?;
        let refusal = match ioctl::set_rs485(self, encode(mode, before)) {
            Ok(()) => refused(mode, self.rs485()),
            Err(_) => Some("mode"),
        };
        let Some(part) = refusal else {
            return Ok(());
        };
        let _ = ioctl::set_rs485(self, before);
        Err(error!(
            NotSupported,
            "the driver does not take that RS-485 {part}"
        ))
    }
}
