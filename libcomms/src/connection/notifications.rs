//! Waiting for news of a connection. One request of each kind can wait at a time; a second fails
//! with `InUse`.

use std::time::Duration;

use comms_protocol::Result;
use comms_protocol::connection::{
    AwaitActivity, AwaitReceived, AwaitSent, NextInterfaceEvent, NextProgress, NextServiceChange,
    NextSubConnectionEvent,
};

use super::{Connection, InterfaceEvent, Progress, ServiceChange, Stage, SubConnectionEvent};
use crate::Pending;

/// A byte total to wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threshold {
    /// This many more than at the time of the request.
    Growth(u64),
    /// This many since the link came up.
    Total(u64),
}

impl Threshold {
    /// The two fields of the request. The service goes by the total when the growth is 0.
    fn growth_and_total(self) -> (u64, u64) {
        match self {
            Self::Growth(growth) => (growth, 0),
            Self::Total(total) => (0, total),
        }
    }
}

impl Connection {
    /// The oldest stage that has not been read. Each up or move is a [`Stage::LINK_LAYER_OPEN`].
    pub fn next_progress(&self) -> Result<Progress> {
        self.submit_next_progress().wait()
    }

    /// Submits a [`next_progress`](Self::next_progress).
    pub fn submit_next_progress(&self) -> Pending<Progress> {
        self.submit_wait_for_stage(Stage::UNINITIALISED)
    }

    /// Reads on until `stage`, or any stage that carries an error.
    pub fn wait_for_stage(&self, stage: Stage) -> Result<Progress> {
        self.submit_wait_for_stage(stage).wait()
    }

    /// Submits a [`wait_for_stage`](Self::wait_for_stage).
    pub fn submit_wait_for_stage(&self, stage: Stage) -> Pending<Progress> {
        self.handle.submit(&NextProgress { stage })
    }

    /// The oldest unread move to another access point.
    pub fn next_service_change(&self) -> Result<ServiceChange> {
        self.submit_next_service_change().wait()
    }

    /// Submits a [`next_service_change`](Self::next_service_change).
    pub fn submit_next_service_change(&self) -> Pending<ServiceChange> {
        self.handle.submit(&NextServiceChange {})
    }

    /// The oldest unread up or down of any link since the connection was opened. It need not be
    /// started.
    pub fn next_interface_event(&self) -> Result<InterfaceEvent> {
        self.submit_next_interface_event().wait()
    }

    /// Submits a [`next_interface_event`](Self::next_interface_event).
    pub fn submit_next_interface_event(&self) -> Pending<InterfaceEvent> {
        self.handle.submit(&NextInterfaceEvent {})
    }

    /// The oldest unread opening or closing of one of its sub-connections.
    pub fn next_sub_connection_event(&self) -> Result<SubConnectionEvent> {
        self.submit_next_sub_connection_event().wait()
    }

    /// Submits a [`next_sub_connection_event`](Self::next_sub_connection_event).
    pub fn submit_next_sub_connection_event(&self) -> Pending<SubConnectionEvent> {
        self.handle.submit(&NextSubConnectionEvent {})
    }

    /// Waits until the link's bytes sent reach the threshold, and returns them. Leaving the link is
    /// `Disconnected`.
    pub fn wait_for_sent(&self, threshold: Threshold) -> Result<u64> {
        self.submit_wait_for_sent(threshold).wait()
    }

    /// Submits a [`wait_for_sent`](Self::wait_for_sent).
    pub fn submit_wait_for_sent(&self, threshold: Threshold) -> Pending<u64> {
        let (growth, total) = threshold.growth_and_total();
        self.handle.submit(&AwaitSent { growth, total })
    }

    /// As [`wait_for_sent`](Self::wait_for_sent), for bytes received.
    pub fn wait_for_received(&self, threshold: Threshold) -> Result<u64> {
        self.submit_wait_for_received(threshold).wait()
    }

    /// Submits a [`wait_for_received`](Self::wait_for_received).
    pub fn submit_wait_for_received(&self, threshold: Threshold) -> Pending<u64> {
        let (growth, total) = threshold.growth_and_total();
        self.handle.submit(&AwaitReceived { growth, total })
    }

    /// Looks at the link every `period` (0.1 to 2147 s), and returns whether bytes moved in that
    /// period, once that differs from `believed_active`.
    pub fn wait_for_activity_change(
        &self,
        period: Duration,
        believed_active: bool,
    ) -> Result<bool> {
        self.submit_wait_for_activity_change(period, believed_active)
            .wait()
    }

    /// Submits a [`wait_for_activity_change`](Self::wait_for_activity_change).
    pub fn submit_wait_for_activity_change(
        &self,
        period: Duration,
        believed_active: bool,
    ) -> Pending<bool> {
        self.handle.submit(&AwaitActivity {
            period,
            active: believed_active,
        })
    }
}
