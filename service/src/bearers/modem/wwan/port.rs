//! A control port as a protocol sees it: whole messages in and out, and a note for the next run.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::time::Duration;

use comms_protocol::capture::Heading;
use comms_protocol::{Error, ErrorKind, Result, error};

use crate::bearers::modem::world::{Action, State, World, WwanAction};

/// How long udev may take to let us write the driver's setting, after the modem is plugged in.
const UDEV_PATIENCE: Duration = Duration::from_secs(8);
const UDEV_POLL: Duration = Duration::from_millis(50);

/// What the first bytes of a message say about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// There are too few to tell.
    Incomplete,
    /// The whole message has this many bytes, which is never 0.
    Length(usize),
    /// No message begins so, or is so long.
    Invalid,
}

pub struct Port {
    world: World,
    frame: fn(start: &[u8]) -> Frame,
    /// What is left of the latest read.
    unframed: RefCell<Vec<u8>>,
    has_news: Cell<bool>,
}

impl Port {
    pub fn new(world: &World, frame: fn(start: &[u8]) -> Frame) -> Self {
        Self {
            world: world.clone(),
            frame,
            unframed: RefCell::default(),
            has_news: Cell::new(false),
        }
    }

    pub fn world(&self) -> &World {
        &self.world
    }

    /// The most bytes that one message, or one fragment, may have.
    pub fn message_limit(&self) -> usize {
        self.world.state().wwan.facts.message_limit
    }

    /// The number of the USB interface that the port belongs to.
    pub fn usb_interface(&self) -> Option<u8> {
        let state = self.world.state();
        state.hardware.as_ref()?.wwan_port.as_ref()?.usb_interface
    }

    /// Writes one message or fragment.
    pub fn send(&self, message: Vec<u8>) {
        // The rest of a message that was cut short will never come, and the answer must not be
        // taken for it.
        let mut unframed = self.unframed.borrow_mut();
        if self.first_length(&mut unframed).is_none() {
            unframed.clear();
        }
        self.act(WwanAction::Send(message));
    }

    /// The next message or fragment. Fails only if the port has gone. Abandoning it loses nothing.
    pub async fn receive(&self) -> Result<Vec<u8>> {
        let next = |state: &mut State| match self.next_message(state) {
            Some(message) => Some(Ok(message)),
            None => state.wwan.lost.clone().map(Err),
        };
        self.world.until(next).await
    }

    /// Logs a message, and shows it to whoever captures the port. `text` must hold no secret.
    pub fn trace(&self, heading: Heading, text: &dyn Display) {
        let text = text.to_string();
        let arrow = if heading == Heading::Sent { "<-" } else { "->" };
        log::debug!("{} {arrow} {text}", self.name());
        self.act(WwanAction::Trace(heading, text));
    }

    /// An indication has said that the SIM, the network or the call has changed.
    pub fn announce_news(&self) {
        self.has_news.set(true);
    }

    /// Whether a call of ours may be up, from this run of the service or an earlier one.
    pub fn has_call(&self) -> bool {
        !self.world.state().wwan.facts.note.call.is_empty()
    }

    /// What [`set_note`](Self::set_note) was last given since the modem was plugged in, by any run
    /// of the service.
    pub fn note(&self) -> String {
        self.world.state().wwan.facts.note.protocol.clone()
    }

    /// `line` is stored before anything more is sent. Anyone may read it.
    pub fn set_note(&self, line: String) {
        let mut note = self.world.state().wwan.facts.note.clone();
        note.protocol = line;
        self.world.state().keep_note(note);
    }

    /// Tells `qmi_wwan` whether packets have no Ethernet header. Other drivers need no telling.
    pub async fn set_raw_ip(&self, raw: bool) -> Result<()> {
        let give_up = self.world.now() + UDEV_PATIENCE;
        loop {
            self.world.state().wwan.raw_ip_set = None;
            self.act(WwanAction::SetRawIp(raw));
            let outcome = self.world.until(|state| state.wwan.raw_ip_set.take()).await;
            match outcome {
                Err(error)
                    if error.kind() == ErrorKind::PermissionDenied
                        && self.world.now() < give_up => {}
                outcome => return outcome,
            }
            self.world.sleep(UDEV_POLL).await;
        }
    }

    pub(super) fn has_news(&self) -> bool {
        self.has_news.get()
    }

    pub(super) fn clear_news(&self) {
        self.has_news.set(false);
    }

    pub(super) fn name(&self) -> String {
        let state = self.world.state();
        let port = state.hardware.as_ref().and_then(|it| it.wwan_port.as_ref());
        port.map(|port| port.node.clone()).unwrap_or_default()
    }

    pub(super) fn act(&self, action: WwanAction) {
        self.world.act(Action::Wwan(action));
    }

    pub(super) fn forget_input(&self) {
        self.unframed.take();
    }

    fn next_message(&self, state: &mut State) -> Option<Vec<u8>> {
        let mut unframed = self.unframed.borrow_mut();
        loop {
            if let Some(length) = self.first_length(&mut unframed) {
                return Some(unframed.drain(..length).collect());
            }
            let read = state.wwan.reads.pop_front()?;
            if !state.wwan.facts.is_stream {
                unframed.clear();
            }
            unframed.extend(read);
        }
    }

    /// The length of the first message in `bytes`, if all of it is there. Noise is dropped.
    fn first_length(&self, bytes: &mut Vec<u8>) -> Option<usize> {
        match (self.frame)(bytes) {
            Frame::Length(length) if length <= bytes.len() => return Some(length),
            Frame::Length(_) | Frame::Incomplete => {}
            Frame::Invalid => {
                log::debug!("dropped {} bytes that are no message", bytes.len());
                bytes.clear();
            }
        }
        None
    }
}

/// The error for a request that got no answer in time.
pub fn unanswered(request: &dyn Display, patience: Duration) -> Error {
    error!(
        TimedOut,
        "the modem did not answer {request} within {patience:?}"
    )
}

/// The error for an answer that makes no sense. That is as good as none, and has the same remedies.
pub fn malformed(request: &dyn Display) -> Error {
    error!(TimedOut, "the modem's answer to {request} was malformed")
}
