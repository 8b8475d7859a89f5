//! A port's settings, modem lines and notifications.

use std::time::Duration;

use comms_protocol::Result;
use comms_protocol::serial::*;

use super::Port;
use crate::Pending;

impl Port {
    /// The line settings.
    pub fn config(&self) -> Result<Config> {
        self.handle.call(&GetPortConfig {})
    }

    /// Changes the line settings for all holders, once this one's queued writes are out. It fails
    /// with `InUse` while another holder uses the port or this one has a read or send pending, and
    /// with `NotSupported`, changing nothing, if the driver does not take them all.
    pub fn set_config(&self, config: &Config) -> Result<()> {
        self.flush_writes()?;
        self.handle.call(&SetPortConfig {
            config: config.clone(),
        })
    }

    /// What the device can do. Linux tells only by being asked to do it, so the first call on real
    /// hardware tries each setting for a moment, and fails with `InUse` while a read or send is
    /// pending.
    pub fn capabilities(&self) -> Result<Capabilities> {
        self.handle.call(&GetPortCapabilities {})
    }

    /// The modem lines that are high.
    pub fn signals(&self) -> Result<Signals> {
        self.handle.call(&GetSignals {})
    }

    /// Raises and lowers lines that are outputs in the port's role.
    pub fn set_signals(&self, raise: Signals, lower: Signals) -> Result<()> {
        self.handle.call(&SetSignals { raise, lower })
    }

    /// Whether flow control is holding output back.
    pub fn is_output_held(&self) -> Result<bool> {
        self.handle.call(&GetFlowControl {})
    }

    /// Holds the line in the break condition for `duration`, at most a minute, after the writes
    /// before it.
    pub fn send_break(&self, duration: Duration) -> Result<()> {
        self.submit_break(duration).wait()
    }

    /// Submits a [`send_break`](Self::send_break). Cancelling it ends the break.
    pub fn submit_break(&self, duration: Duration) -> Pending<()> {
        self.handle.submit(&SendBreak { duration })
    }

    /// Completes when one of the lines in `mask` changes.
    ///
    /// A port takes one notification of each kind at a time. After the first request for changes of
    /// signals, settings or flow control, or for a break, what happens between two requests
    /// completes the second at once.
    pub fn notify_signals(&self, mask: Signals) -> Pending<SignalChange> {
        self.handle.submit(&NotifySignals { mask })
    }

    /// Completes when a break is received.
    pub fn notify_break(&self) -> Pending<()> {
        self.handle.submit(&NotifyBreak {})
    }

    /// Completes when another holder, or the other end of a loopback pair, changes rate, format or
    /// handshake.
    pub fn notify_config(&self) -> Pending<ConfigChange> {
        self.handle.submit(&NotifyConfig {})
    }

    /// Completes when [`is_output_held`](Self::is_output_held) changes, with its new value.
    pub fn notify_flow_control(&self) -> Pending<bool> {
        self.handle.submit(&NotifyFlowControl {})
    }

    /// Completes when a read would not wait, at once if that is so now.
    pub fn notify_data(&self) -> Pending<()> {
        self.handle.submit(&NotifyData {})
    }

    /// Completes when all that was written has left the device, at once if it has.
    pub fn notify_output_empty(&self) -> Pending<()> {
        self.handle.submit(&NotifyOutputEmpty {})
    }

    /// Completes when the device is there, or with `false` when it is not; at once if that is so
    /// now. After a `Disconnected` error, wait for this and carry on: the port has its settings and
    /// lines back.
    pub fn notify_presence(&self, present: bool) -> Pending<()> {
        self.handle.submit(&NotifyPresence { present })
    }
}
