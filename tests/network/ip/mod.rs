//! The IP layer that the bearers share, driven directly so that each of its events can be seen.

mod abort;
mod addressing;
mod adoption;
mod interfaces;
mod leases;
mod probes;
mod routing;
mod sharing;

use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use comms_service::base::reactor::{Layer, Reactor, Token};
use comms_service::connections::probe::Probes;
use comms_service::devices::net::{Event, Ipv4, Link, LinkAddress, LinkId, Net, Settings};
use comms_testkit::PATIENCE;
use comms_testkit::lab::{GREETING_PORT, Lab, Layout, Uplink};
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

const OWNER: Token = Layer::Lan.token(0);
const FIRST: LinkId = LinkId(1);
const SECOND: LinkId = LinkId(2);
const IPV6: Layout = Layout {
    same_subnet: false,
    ipv6: true,
};
const SAME_SUBNET: Layout = Layout {
    same_subnet: true,
    ipv6: false,
};

struct Rig {
    reactor: Reactor,
    net: Net,
    probes: Probes,
    files: TempDir,
}

/// Runs `test` on a thread in the lab's device.
fn in_lab(layout: Layout, test: impl FnOnce(&Lab, &mut Rig) + Send) {
    let lab = Lab::with(layout);
    lab.device
        .enter(|| test(&lab, &mut Rig::new(TempDir::new().unwrap())));
}

/// Its run-time files are in `run`, which a reboot would empty.
fn new_net(files: &TempDir) -> Net {
    let run = files.path().join("run");
    std::fs::create_dir_all(&run).unwrap();
    Net::new(run.join("comms.interfaces"), files.path(), OWNER)
}

impl Rig {
    fn new(files: TempDir) -> Self {
        let net = new_net(&files);
        Self {
            reactor: Reactor::new().unwrap(),
            net,
            probes: Probes::default(),
            files,
        }
    }

    /// Turns the loop until `done` gives something, looking every few milliseconds.
    #[track_caller]
    fn until<T>(&mut self, mut done: impl FnMut(&mut Self) -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(found) = done(self) {
                return found;
            }
            assert!(Instant::now() < deadline, "waited in vain");
            let tick = self.reactor.timer_after(Duration::from_millis(20), OWNER);
            let mut wakes = Vec::new();
            self.reactor.poll(false, &mut wakes).unwrap();
            wakes.extend(std::iter::from_fn(|| self.reactor.next_expired()));
            self.reactor.take_again(&mut wakes);
            self.reactor.cancel_timer(tick);
            for (token, wake) in wakes {
                match token.layer {
                    Layer::Net => self.net.wake(&mut self.reactor, token.key, wake),
                    Layer::Probe => self.probes.wake(&mut self.reactor, token.key),
                    _ => {}
                }
            }
        }
    }

    #[track_caller]
    fn wait(&mut self, mut done: impl FnMut(&mut Self) -> bool) {
        self.until(|rig| done(rig).then_some(()));
    }

    /// Ends the layer as a crash would, and starts another that finds what it left on `interface`.
    #[track_caller]
    fn crash(&mut self, interface: &str) {
        // A process that another test has just forked may hold the old layer's lock for a moment.
        self.wait(|rig| {
            rig.net = new_net(&rig.files);
            rig.net.recover(&mut rig.reactor);
            rig.net.has_inherited(interface)
        });
    }

    /// Stops the layer cleanly, and starts another.
    fn restart(&mut self) {
        self.net.shut_down(&mut self.reactor);
        self.wait(|rig| !rig.net.is_busy());
        self.net = new_net(&self.files);
    }

    fn set_system_default(&mut self, id: LinkId) {
        self.net.set_system_default(&mut self.reactor, Some(id));
    }

    fn start(&mut self, id: LinkId, settings: Settings) {
        self.net.start(&mut self.reactor, id, OWNER, settings);
    }

    fn stop(&mut self, id: LinkId) {
        self.net.stop(&mut self.reactor, id);
    }

    #[track_caller]
    fn next_up(&mut self, id: LinkId) -> Link {
        match self.until(|rig| rig.net.next_event(id)) {
            Event::Up(link) => link,
            Event::Failed(error) => panic!("the link failed: {error}"),
        }
    }

    #[track_caller]
    fn bring_up(&mut self, id: LinkId, settings: Settings) -> Link {
        self.start(id, settings);
        self.next_up(id)
    }

    /// Waits for the link to fail, and returns why it did.
    #[track_caller]
    fn failure(&mut self, id: LinkId) -> String {
        let error = self.until(|rig| match rig.net.next_event(id)? {
            Event::Failed(error) => Some(error),
            Event::Up(_) => None,
        });
        self.stop(id);
        error.to_string()
    }
}

fn dhcp(uplink: &Uplink) -> Settings {
    Settings::new(&uplink.interface)
}

fn fixed(uplink: &Uplink) -> Settings {
    let address = LinkAddress {
        address: uplink.static_address.into(),
        prefix: 24,
    };
    Settings {
        ipv4: Ipv4::Static {
            address,
            gateway: Some(uplink.gateway.into()),
        },
        ..dhcp(uplink)
    }
}

/// The name of the uplink through which a socket on `link` reaches `server`.
#[track_caller]
fn greeting(link: &Link, server: impl Into<IpAddr>) -> String {
    let server = SocketAddr::new(server.into(), GREETING_PORT);
    let socket = Socket::new(Domain::for_address(server), Type::STREAM, None).unwrap();
    link.binding.apply(&socket).unwrap();
    socket.connect_timeout(&server.into(), PATIENCE).unwrap();
    BufReader::new(socket).lines().next().unwrap().unwrap()
}

fn serve_short_leases(uplink: &Uplink, lease: u32, renew: u32, rebind: u32) {
    let arguments = Uplink::short_lease(lease, renew, rebind);
    uplink.restart_dnsmasq(&arguments.each_ref().map(String::as_str));
}

fn wait_for_extension(rig: &mut Rig) {
    let from = rig.net.lease(FIRST).unwrap().from;
    rig.wait(|rig| rig.net.lease(FIRST).unwrap().from > from + Duration::from_millis(500));
}

/// The interface by which a packet would leave, given the arguments of `ip route get`.
#[track_caller]
fn way_out(lab: &Lab, arguments: &str) -> String {
    let route = lab.device.ip(&format!("route get {arguments}"));
    let mut words = route.split_whitespace().skip_while(|word| *word != "dev");
    words.nth(1).unwrap().to_owned()
}

/// The addresses, routes and rules that are ours.
fn ours(lab: &Lab) -> String {
    lab.device.sh("ip -oneline address show scope global
         for family in -4 -6; do ip -N $family rule; ip -N $family route show table all; done |
             sed -n /proto.67/p")
}
