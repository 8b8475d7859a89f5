//! The state of one offer: its listener or terminal, its port, and what it has to tell its user.

use std::collections::VecDeque;
use std::fs;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::time::{Duration, Instant};

use comms_protocol::{Context, Error, Result, error};

use crate::base::reactor::{Interest, Timer};
use crate::devices::serial::Key;
use crate::devices::serial::claim::FrontEnd;
use crate::devices::serial::front::{Listener, Terminal, TerminalLink};
use crate::devices::serial::port::Peer;
use crate::session::{Call, Charge, Core};

/// A client that does not take its notices loses the oldest beyond this many.
const MAX_NOTICES: usize = 16;

/// Where an offer's users come in.
pub(super) enum Endpoint {
    Listener(Listener),
    Terminal {
        /// Only a declared terminal's link is the service's. It comes first so that it goes before
        /// the terminal does.
        _link: Option<TerminalLink>,
        terminal: Rc<Terminal>,
    },
}

impl AsFd for Endpoint {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Listener(listener) => listener.as_fd(),
            Self::Terminal { terminal, .. } => terminal.visits(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PortState {
    None,
    /// The device has not been seen yet.
    StandIn,
    Held,
}

pub(super) struct Offer {
    pub front: Rc<FrontEnd>,
    pub endpoint: Option<Endpoint>,
    pub port_state: PortState,
    /// A claim is being looked up, or its port is being opened.
    pub is_claiming: bool,
    /// The user has been told that the offer is waiting.
    pub has_waited: bool,
    /// What it waited for last.
    latest_obstacle: Option<String>,

    /// Peers between one port and the next.
    pub moving: Vec<Peer>,
    /// A program has had the terminal open since it was last tidied.
    pub needs_tidying: bool,
    pub retry_at: Option<Instant>,
    pub timer: Option<Timer>,

    /// The request that waits for the handle.
    pub opening: Option<Call>,
    /// Pays for a client's listener or terminal until the handle does.
    pub opening_charge: Option<Charge>,
    /// The request that waits for the next notice.
    pub listening: Option<Call>,
    notices: VecDeque<String>,
    /// What has been said since all was last well, so that a retry does not repeat it.
    said: VecDeque<String>,
    /// Why a client's offer has ended. Its handle answers with this.
    pub failure: Option<Error>,
}

impl Offer {
    pub fn new(front: FrontEnd, now: Instant) -> Self {
        Self {
            front: Rc::new(front),
            endpoint: None,
            port_state: PortState::None,
            is_claiming: false,
            has_waited: false,
            latest_obstacle: None,
            moving: Vec::new(),
            needs_tidying: false,
            retry_at: Some(now),
            timer: None,
            opening: None,
            opening_charge: None,
            listening: None,
            notices: VecDeque::new(),
            said: VecDeque::new(),
            failure: None,
        }
    }

    /// Makes the listener or the terminal that the options describe.
    pub fn open_endpoint(&mut self, core: &mut Core) -> Result<()> {
        let options = Rc::clone(&self.front.options);
        if let Some(address) = &options.listen {
            let listener = Listener::open(address, options.group)?;
            if let Some(notice) = listener.missing_address() {
                self.notify(core, notice);
            }
            return self.set_endpoint(core, Endpoint::Listener(listener));
        }
        let path = options
            .link
            .as_ref()
            .ok_or_else(|| error!(Argument, "Link is missing"))?;
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).context(folder.display())?;
        }
        let mut link = TerminalLink::reserve(path)?;
        let terminal = Terminal::create(options.group)?;
        link.point_to(terminal.path())?;
        self.set_endpoint(
            core,
            Endpoint::Terminal {
                _link: Some(link),
                terminal: Rc::new(terminal),
            },
        )
    }

    pub fn set_endpoint(&mut self, core: &Core, endpoint: Endpoint) -> Result<()> {
        core.reactor.watch(
            &endpoint,
            Key::Offer(self.front.id).token(),
            Interest::READABLE,
        )?;
        self.endpoint = Some(endpoint);
        log::info!(
            "{}: {} is at {}",
            self.front.label,
            self.front.options.port,
            self.address()
        );
        Ok(())
    }

    pub fn close_endpoint(&mut self, core: &Core) {
        if let Some(endpoint) = self.endpoint.take() {
            core.reactor.unwatch(&endpoint);
        }
    }

    pub fn address(&self) -> String {
        match &self.endpoint {
            Some(Endpoint::Listener(listener)) => listener.address(),
            Some(Endpoint::Terminal { terminal, .. }) => terminal.path().display().to_string(),
            None => String::new(),
        }
    }

    /// Says what is in the way, and tries again after `pause`.
    pub fn wait_out(&mut self, core: &mut Core, cause: &Error, pause: Duration) {
        self.has_waited = true;
        self.latest_obstacle = Some(cause.to_string());
        self.notify(core, format!("{cause}; waiting"));
        self.retry_at.get_or_insert(core.reactor.now() + pause);
    }

    /// Why it lacks its port or its endpoint, if it does.
    pub fn obstacle(&self) -> Option<&str> {
        if self.endpoint.is_some() && self.port_state == PortState::Held {
            return None;
        }
        self.latest_obstacle.as_deref()
    }

    /// Tells the user of trouble, unless that has been said already.
    pub fn notify(&mut self, core: &mut Core, text: String) {
        if self.said.contains(&text) {
            return;
        }
        if self.said.len() == MAX_NOTICES {
            self.said.pop_front();
        }
        self.said.push_back(text.clone());
        log::warn!("{}: {text}", self.front.label);
        self.pass_on(core, text);
    }

    /// Tells the user that trouble is over.
    pub fn announce(&mut self, core: &mut Core, text: String) {
        self.said.clear();
        log::info!("{}: {text}", self.front.label);
        self.pass_on(core, text);
    }

    fn pass_on(&mut self, core: &mut Core, text: String) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back(text);
        self.answer_listener(core);
    }

    pub fn fail(&mut self, core: &mut Core, cause: Error) {
        self.failure = Some(cause);
        self.answer_listener(core);
    }

    /// Answers the request for the next notice, if there is one and something to say.
    pub fn answer_listener(&mut self, core: &mut Core) {
        let Some(call) = self.listening else { return };
        match (self.notices.pop_front(), &self.failure) {
            (Some(text), _) => core.reply(call, &text),
            (None, Some(cause)) => core.fail(call, cause),
            (None, None) => return,
        }
        self.listening = None;
    }
}
