//! Serial ports: ttys and loopback pairs, shared among clients and lent to bearers.
//!
//! The server passes requests and wakes to [`Serial`]. A request to open becomes a claim, whose
//! name is looked up off the loop (`lookup`, `names`). The claim then joins the one `Port` that
//! stands for that device, and all else happens there. `offers` runs the front ends for programs
//! that know nothing of comms, out of the parts in [`front`].

mod access;
mod bus;
mod claim;
mod device;
mod driver;
pub mod front;
mod inbox;
mod line_options;
mod lines;
mod lookup;
mod loopback;
mod marks;
mod name;
mod names;
mod offers;
mod port;
mod settings;
mod tty;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

pub use claim::PortLoan;
use claim::{Claim, Claimant, OfferId, OfferNews};
use comms_protocol::serial::{Access, Config, Role, SerialRequest, ServeProtocol};
use comms_protocol::{Error, Result, build, error};
pub use line_options::{Levels, LineOptions};
use lookup::Lookups;
pub use name::Name as PortName;
use names::{Locator, NodeKey};
use offers::Offers;
use port::Port;
pub use settings::{Settings, read_settings};
use slab::Slab;
pub use tty::{Tty, locks};

use crate::base::counts::Counts;
use crate::base::options::Options;
use crate::base::reactor::{Layer, Token, Wake};
use crate::session::{Call, Core};

/// The rate of a port that carries the log, unless the configuration gives it one.
const LOG_BAUD: u32 = 115_200;

/// What the layer tells those above it.
#[derive(Debug)]
pub enum Event {
    /// The outcome of [`Serial::lend`].
    Lent {
        lease: PortLoan,
        result: Result<Arc<Tty>>,
    },
}

/// What a token of this layer stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Key {
    Lookups,
    Port(usize),
    Holder(usize),
    Offer(OfferId),
}

impl Key {
    /// A token's key is an index, and in its lowest bits the kind of thing that it indexes.
    const KINDS: u32 = 4;
    const LOOKUPS: u32 = 0;
    const PORT: u32 = 1;
    const HOLDER: u32 = 2;
    const OFFER: u32 = 3;
    const INDEX_LIMIT: u32 = Token::KEY_LIMIT / Self::KINDS;

    fn token(self) -> Token {
        let (kind, index) = match self {
            Self::Lookups => (Self::LOOKUPS, 0),
            Self::Port(index) => (Self::PORT, index),
            Self::Holder(id) => (Self::HOLDER, id),
            Self::Offer(id) => (Self::OFFER, id as usize),
        };
        Layer::Serial.token(index as u32 * Self::KINDS + kind)
    }

    fn of(key: u32) -> Self {
        let index = (key / Self::KINDS) as usize;
        match key % Self::KINDS {
            Self::PORT => Self::Port(index),
            Self::HOLDER => Self::Holder(index),
            Self::OFFER => Self::Offer(index as OfferId),
            _ => Self::Lookups,
        }
    }
}

/// What makes two names one port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Place {
    Node(NodeKey),
    Loopback(u32),
}

/// What all ports have in common.
struct Shared {
    locator: Arc<Locator>,
    /// The port at each place that is in use.
    places: HashMap<Place, usize>,
    /// The port of each holder.
    holder_ports: Slab<usize>,
    /// How many holders each user who is not privileged has.
    holders_per_user: Counts,
    pairs: HashMap<u32, loopback::Pair>,
    events: VecDeque<Event>,
    offer_news: Vec<(OfferId, OfferNews)>,
    scratch: Vec<u8>,
    stopping: bool,
}

impl Shared {
    /// Tells a new claimant that it does not get the port.
    fn refuse(&mut self, core: &mut Core, claimant: &Claimant, error: &Error) {
        match claimant {
            Claimant::Client {
                opening: Some(call),
                ..
            } => core.fail(*call, error),
            Claimant::Client { opening: None, .. } | Claimant::Peer(_) => {}
            Claimant::Offer { front, .. } => self
                .offer_news
                .push((front.id, OfferNews::Refused(error.clone()))),
            Claimant::Service { loan, .. } => self.events.push_back(Event::Lent {
                lease: *loan,
                result: Err(error.clone()),
            }),
        }
    }
}

pub struct Serial {
    ports: Slab<Port>,
    shared: Shared,
    lookups: Lookups,
    offers: Offers,
    last_loan: u64,
}

impl Serial {
    pub fn new(core: &mut Core, settings: &Settings, options: &Options) -> Self {
        let shared = Shared {
            locator: Arc::new(Locator::new(settings.clone(), options.state_file("ports"))),
            places: HashMap::new(),
            holder_ports: Slab::new(),
            holders_per_user: Counts::default(),
            pairs: HashMap::new(),
            events: VecDeque::new(),
            offer_news: Vec::new(),
            scratch: Vec::new(),
            stopping: false,
        };
        offer_to_log(&shared.locator);
        let mut serial = Self {
            ports: Slab::new(),
            shared,
            lookups: Lookups::default(),
            offers: Offers::new(options.socket_place().with_extension("handover")),
            last_loan: 0,
        };
        serial.declare_offers(core, settings);
        serial
    }

    pub fn request(&mut self, core: &mut Core, call: Call, request: SerialRequest) -> Result<()> {
        match request {
            SerialRequest::OpenPort(open) => {
                let claimant = Claimant::Client {
                    client: core.client(call.session)?.clone(),
                    account: core.account(call.session)?.clone(),
                    opening: Some(call),
                };
                let access = (!open.when_available).then_some(open.access);
                let claim = Claim {
                    name: open.name.parse()?,
                    claimant,
                    access,
                    role: open.role,
                };
                core.hold(call, Key::Lookups.token());
                self.claim(core, claim);
                Ok(())
            }
            SerialRequest::ListPorts(_) => self.list(core, call),
            SerialRequest::OpenHandover(_) => self.open_handover(core, call),
            SerialRequest::OpenOffer(offer) => self.open_offer(core, call, &offer),
            SerialRequest::NextOfferNotice(_) => self.next_notice(core, call),
            SerialRequest::DropPeer(request) => self.drop_peer(core, call, &request),
            request => {
                let (index, id) = self.addressed(core, call)?;
                self.ports[index].request(core, &mut self.shared, id, call, request)
            }
        }
    }

    /// Relays between a port and the connected socket that `take_socket` gives up.
    pub fn serve(
        &mut self,
        core: &mut Core,
        call: Call,
        protocol: ServeProtocol,
        take_socket: impl FnOnce(&mut Core) -> Result<socket2::Socket>,
    ) -> Result<()> {
        let (index, id) = self.addressed(core, call)?;
        self.ports[index].start_relay(core, id, call, protocol, take_socket)
    }

    /// The port and the holder of a call's handle.
    fn addressed(&self, core: &Core, call: Call) -> Result<(usize, usize)> {
        let Key::Holder(id) = Key::of(core.object(call, Layer::Serial)?) else {
            return Err(error!(BadHandle, "the handle is an offer's, not a port's"));
        };
        Ok((self.shared.holder_ports[id], id))
    }

    pub fn abort(&mut self, core: &mut Core, key: u32, call: Call, error: &Error) {
        match Key::of(key) {
            Key::Holder(id) => {
                self.ports[self.shared.holder_ports[id]].abort(core, id, call, error)
            }
            Key::Offer(id) => self.abort_offer_call(core, id, call),
            Key::Lookups | Key::Port(_) => {
                self.lookups.withdraw_listing(call);
                self.withdraw(core, |claimant| claimant.opening() == Some(call));
            }
        }
        core.fail(call, error);
    }

    pub fn close(&mut self, core: &mut Core, key: u32) {
        match Key::of(key) {
            Key::Holder(id) => self.remove_holder(core, id),
            Key::Offer(id) => self.end_offer(core, id),
            Key::Lookups | Key::Port(_) => {}
        }
    }

    pub fn wake(&mut self, core: &mut Core, key: u32, wake: Wake) {
        let key = Key::of(key);
        let index = match key {
            Key::Lookups => return self.looked_up(core, wake),
            Key::Offer(id) => return self.wake_offer(core, id),
            Key::Port(index) => Some(index),
            Key::Holder(id) => self.shared.holder_ports.get(id).copied(),
        };
        if let Some(index) = index.filter(|&index| self.ports.contains(index)) {
            self.ports[index].note(core, &mut self.shared, key, wake);
            self.run(core, index);
        }
    }

    /// Takes the port `name` exclusively for a part of the service, which `holder` describes.
    /// [`Event::Lent`] follows.
    pub fn lend(&mut self, core: &mut Core, name: &str, holder: &str, config: Config) -> PortLoan {
        self.last_loan += 1;
        let loan = PortLoan(self.last_loan);
        let claimant = Claimant::Service {
            loan,
            label: holder.to_owned(),
            config: Some(config),
        };
        match name.parse() {
            Ok(name) => self.claim(
                core,
                Claim {
                    name,
                    claimant,
                    access: Some(Access::Exclusive),
                    role: Role::Dte,
                },
            ),
            Err(error) => self.shared.refuse(core, &claimant, &error),
        }
        loan
    }

    /// Ends a loan at any stage. The borrower has dropped its reference to the tty, so that closing
    /// happens here.
    pub fn give_back(&mut self, core: &mut Core, loan: PortLoan) {
        self.shared
            .events
            .retain(|Event::Lent { lease: lent, .. }| *lent != loan);
        self.withdraw(
            core,
            |claimant| matches!(claimant, Claimant::Service { loan: held, .. } if *held == loan),
        );
    }

    pub fn next_event(&mut self) -> Option<Event> {
        self.shared.events.pop_front()
    }

    /// The ports that there are, in a line. This reads sysfs, so it is for before the loop runs.
    pub fn summary(&self) -> String {
        let ports = self
            .shared
            .locator
            .numbered()
            .into_values()
            .map(|port| match port.info {
                info if info.present => format!("{} ({}), ", info.name, info.device),
                info => format!("{} (absent), ", info.name),
            });
        format!(
            "ports: {}LOOPBACK::0 wired to LOOPBACK::1",
            ports.collect::<String>()
        )
    }

    /// Takes new settings. A port's section holds from its next opening.
    pub fn reload(&mut self, core: &mut Core, settings: &Settings) {
        let before = Arc::clone(&self.shared.locator);
        self.shared.locator = Arc::new(before.with_settings(settings.clone()));
        offer_to_log(&self.shared.locator);
        for (_, port) in &mut self.ports {
            port.reconsider_holding(core, settings);
        }
        self.declare_offers(core, settings);
        self.reopen_changed_ports(core, before.settings(), settings);
    }

    /// Ends the declared offers, and closes the ports that are only being held open.
    pub fn stop(&mut self, core: &mut Core) {
        self.shared.stopping = true;
        self.declare_offers(core, &Settings::default());
        for (_, port) in &mut self.ports {
            port.schedule(core);
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.ports.is_empty()
    }

    /// Ends the claim of the claimant that `is_it` picks, however far it has come.
    fn withdraw(&mut self, core: &mut Core, is_it: impl Fn(&Claimant) -> bool) {
        self.lookups.withdraw_claim(&is_it);
        if let Some(id) = self
            .ports
            .iter()
            .find_map(|(_, port)| port.find_holder(&is_it))
        {
            self.remove_holder(core, id);
        }
    }

    fn remove_holder(&mut self, core: &mut Core, id: usize) {
        let index = self.shared.holder_ports[id];
        self.ports[index].remove_holder(core, &mut self.shared, id);
        self.run(core, index);
    }

    /// Lets a port do what it can, and forgets it when nothing is left of it.
    fn run(&mut self, core: &mut Core, index: usize) {
        self.ports[index].run(core, &mut self.shared);
        self.shared.offer_news.extend(self.ports[index].take_news());
        if self.ports[index].is_finished() {
            self.ports.remove(index);
        }
        self.post_news(core);
    }
}

/// The log writes from a thread of its own, so it opens its port there, under the locks that keep
/// other programs out.
fn offer_to_log(locator: &Arc<Locator>) {
    let locator = Arc::clone(locator);
    crate::session::logging::open_ports_with(move |name| {
        let located = locator.locate(&name.parse()?, None)?;
        let tty = Tty::open(&located.node, &located.aliases())?;
        let config = build!(Config {
            baud: LOG_BAUD,
            rs485: tty.initial_config().rs485
        });
        tty.configure(&located.settings.applied_to(config))?;
        Ok(Box::new(tty))
    });
}
