//! The client against scripted servers, on a clock that jumps.

use super::super::message::Term;
use super::*;

const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const OTHER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

struct Rig {
    client: Client,
    start: Instant,
    now: Instant,
}

fn ack(address: Ipv4Addr) -> Answer {
    Answer::Ack(lease(address))
}

fn lease(address: Ipv4Addr) -> Lease {
    let [renew, rebind, expire] = [500, 875, 1000].map(Duration::from_secs);
    let term = Some(Term {
        renew,
        rebind,
        expire,
    });
    Lease {
        address,
        prefix: 24,
        routes: vec![],
        dns_servers: vec![],
        search_domains: vec![],
        ntp_servers: vec![],
        mtu: None,
        term,
    }
}

fn sent(action: Option<Action>) -> Request {
    let Some(Action::Send(request)) = action else {
        panic!("{action:?}")
    };
    request
}

impl Rig {
    fn new(start: impl FnOnce(Held) -> Start, age_in_seconds: u64) -> Self {
        let since = Instant::now();
        let now = since + Duration::from_secs(age_in_seconds);
        let held = Held {
            lease: lease(ADDRESS),
            since,
            server: SERVER,
        };
        Self {
            client: Client::new(start(held), || 0, now),
            start: now,
            now,
        }
    }

    fn selecting() -> Self {
        let mut rig = Self::new(|_| Start::Search(Some(ADDRESS)), 0);
        let discover = sent(rig.jump());
        assert_eq!(discover.kind, DhcpMessageType::Discover);
        assert_eq!(discover.wanted_address, Some(ADDRESS));
        rig
    }

    /// Takes the next message, which must ask any server about the old address.
    #[track_caller]
    fn expect_confirmation(&mut self) {
        let request = sent(self.jump());
        assert_eq!(request.kind, DhcpMessageType::Request);
        assert_eq!(request.wanted_address, Some(ADDRESS));
        assert_eq!(request.server, None);
        assert_eq!(request.from, Ipv4Addr::UNSPECIFIED);
        assert_eq!(request.to, Ipv4Addr::BROADCAST);
    }

    /// Lets messages go unanswered until something else happens.
    fn stay_silent(&mut self) -> Option<Action> {
        loop {
            match self.jump() {
                Some(Action::Send(_)) => {}
                other => return other,
            }
        }
    }

    fn requesting() -> Self {
        let mut rig = Self::selecting();
        let request = sent(rig.reply(SERVER, Answer::Offer(ADDRESS)));
        assert_eq!(request.wanted_address, Some(ADDRESS));
        assert_eq!(request.server, Some(SERVER));
        rig
    }

    fn bound() -> Self {
        let mut rig = Self::requesting();
        assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
        rig
    }

    fn jump(&mut self) -> Option<Action> {
        self.now = self.client.deadline().unwrap();
        self.client.handle_time(self.now)
    }

    fn reply(&mut self, server: Ipv4Addr, answer: Answer) -> Option<Action> {
        self.client.handle_reply(
            Reply {
                transaction: 0,
                client: [0; 6],
                server,
                answer,
            },
            self.now,
        )
    }

    fn millis(&self) -> u128 {
        (self.now - self.start).as_millis()
    }
}

#[test]
fn discovery_backs_off() {
    let mut rig = Rig::selecting();
    let times = [(); 4].map(|()| rig.jump().map(|_| rig.millis()).unwrap());
    assert_eq!(times, [100, 400, 1300, 4000]);
}

#[test]
fn requests_repeat_the_time_stated_in_the_discovery() {
    let mut rig = Rig::selecting();
    let [.., stated] = [(); 4].map(|()| sent(rig.jump()).elapsed);
    rig.now += Duration::from_secs(3);
    let repeated = [
        sent(rig.reply(SERVER, Answer::Offer(ADDRESS))).elapsed,
        sent(rig.jump()).elapsed,
    ];
    assert_eq!(stated.as_secs(), 4);
    assert_eq!(repeated, [stated; 2]);
}

#[test]
fn other_transactions_and_other_servers_are_ignored() {
    let mut rig = Rig::requesting();
    assert_eq!(
        rig.client.handle_reply(
            Reply {
                transaction: 1,
                client: [0; 6],
                server: SERVER,
                answer: ack(ADDRESS)
            },
            rig.now
        ),
        None
    );
    assert_eq!(rig.reply(OTHER, Answer::Nak), None);
    assert_eq!(rig.reply(OTHER, ack(ADDRESS)), None);
    assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
    assert_eq!(rig.reply(SERVER, Answer::Nak), None);
}

#[test]
fn an_unconfirmed_offer_is_given_up() {
    let mut rig = Rig::requesting();
    let kinds = [(); 4].map(|()| sent(rig.jump()).kind);
    assert_eq!(
        kinds[2..],
        [DhcpMessageType::Request, DhcpMessageType::Discover]
    );
}

#[test]
fn refusals_forget_the_old_address_and_slow_down() {
    let mut rig = Rig::requesting();
    for expected in [0, 1000] {
        rig.reply(SERVER, Answer::Nak);
        assert_eq!(sent(rig.jump()).wanted_address, None);
        assert_eq!(rig.millis(), expected);
        rig.reply(SERVER, Answer::Offer(ADDRESS));
    }
}

#[test]
fn a_silent_server_is_asked_then_all_servers_then_the_lease_expires() {
    let mut rig = Rig::bound();
    let mut asked = Vec::new();
    while let Some(Action::Send(request)) = rig.jump() {
        assert_eq!(request.from, ADDRESS);
        assert_eq!(request.server, None);
        assert_eq!(request.wanted_address, None);
        asked.push((rig.millis() / 1000, request.to == SERVER));
    }
    assert_eq!(
        asked,
        [
            (500, true),
            (687, true),
            (781, true),
            (841, true),
            (875, false),
            (937, false),
            (997, false)
        ]
    );
    assert_eq!(rig.millis(), 1_000_000);
    assert!(rig.client.held().is_none());
    assert_eq!(rig.client.deadline(), None);
}

#[test]
fn an_extension_runs_from_its_request_and_may_come_from_another_server() {
    let mut rig = Rig::bound();
    rig.jump();
    rig.now += Duration::from_secs(3);
    assert_eq!(rig.reply(OTHER, ack(ADDRESS)), Some(Action::Bound));
    assert_eq!(sent(rig.jump()).to, OTHER);
    assert_eq!(rig.millis(), 1_000_000);
}

#[test]
fn a_refusal_or_another_address_ends_the_lease() {
    for (answer, loss) in [(Answer::Nak, Loss::Withdrawn), (ack(OTHER), Loss::Replaced)] {
        let mut rig = Rig::bound();
        rig.jump();
        assert_eq!(rig.reply(SERVER, answer), Some(Action::Lost(loss)));
        assert_eq!(rig.client.release(), None);
    }
}

#[test]
fn release_goes_to_the_server() {
    let release = Rig::bound().client.release().unwrap();
    assert_eq!(release.kind, DhcpMessageType::Release);
    assert_eq!(release.from, ADDRESS);
    assert_eq!(release.to, SERVER);
}

#[test]
fn a_kept_lease_is_asked_for_again_and_used_once_confirmed() {
    let mut rig = Rig::new(Start::Kept, 100);
    rig.expect_confirmation();
    assert!(rig.client.held().is_none());
    assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
    assert_eq!(sent(rig.jump()).to, SERVER);
    assert_eq!(rig.millis(), 500_000);
}

#[test]
fn a_kept_lease_that_is_refused_is_never_used() {
    let mut rig = Rig::new(Start::Kept, 100);
    rig.expect_confirmation();
    assert_eq!(rig.reply(OTHER, Answer::Nak), Some(Action::ForgetKept));
    assert_eq!(sent(rig.jump()).wanted_address, None);
    assert_eq!(rig.millis(), 0);
    for _ in 0..10 {
        sent(rig.jump());
    }
    assert_eq!(rig.client.obstacle(), "no DHCP server answered");
}

#[test]
fn without_a_server_a_kept_lease_is_used_for_the_rest_of_its_term() {
    let mut rig = Rig::new(Start::Kept, 100);
    assert_eq!(rig.stay_silent(), Some(Action::UseKept));
    assert_eq!(rig.millis(), KEPT_LEASE_WAIT.as_millis());
    assert_eq!(rig.stay_silent(), Some(Action::Lost(Loss::Expired)));
    assert_eq!(rig.millis(), 900_000);
}

#[test]
fn a_late_confirmation_still_counts() {
    let mut rig = Rig::new(Start::Kept, 100);
    assert_eq!(rig.stay_silent(), Some(Action::UseKept));
    assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
}

#[test]
fn an_expired_lease_is_asked_for_but_not_used() {
    for start in [Start::Kept, Start::InUse] {
        let mut rig = Rig::new(start, 1000);
        rig.expect_confirmation();
        for _ in 0..10 {
            sent(rig.jump());
        }
        assert!(rig.client.held().is_none());
    }
}

#[test]
fn a_lease_in_use_stays_so_and_is_renewed_on_time_if_no_server_confirms_it() {
    let mut rig = Rig::new(Start::InUse, 100);
    assert!(rig.client.held().is_some());
    rig.expect_confirmation();
    assert_eq!(rig.stay_silent(), None);
    assert_eq!(sent(rig.jump()).to, SERVER);
    assert_eq!(rig.millis(), 400_000);
}

#[test]
fn a_link_in_doubt_keeps_its_address_until_a_new_server_gives_another() {
    let mut rig = Rig::bound();
    rig.client.reconfirm(rig.now);
    rig.expect_confirmation();
    rig.expect_confirmation();
    rig.client.reconfirm(rig.now);
    assert_eq!(sent(rig.jump()).kind, DhcpMessageType::Discover);
    sent(rig.reply(OTHER, Answer::Offer(OTHER)));
    assert!(rig.client.held().is_some());
    assert_eq!(
        rig.reply(OTHER, ack(OTHER)),
        Some(Action::Lost(Loss::Replaced))
    );
}
