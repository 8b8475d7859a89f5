//! Sharing a radio, against a scripted supplicant and a clock that jumps.
//!
//! The guest tests run the same logic against the real supplicant. These reach the orders of events
//! and the long waits that those cannot.

use std::time::{Duration, Instant};

use comms_protocol::ErrorKind;
use commsdat::iap::wifi::{Credentials, Profile};

use super::sharing::{Applicant, Outcome, Sharing};
use super::station::Station;
use crate::devices::net::LinkId;

const BETTER: LinkId = LinkId(1);
const WORSE: LinkId = LinkId(2);

struct Bench {
    sharing: Sharing,
    station: Station,
    now: Instant,
    /// The name and flags of each network in range.
    in_range: Vec<(&'static str, &'static str)>,
    commands: Vec<String>,
    last_id: u32,
}

impl Bench {
    fn new(in_range: &[&'static str]) -> Self {
        Self {
            sharing: Sharing::default(),
            station: Station::new(false),
            now: Instant::now(),
            in_range: in_range
                .iter()
                .map(|name| (*name, "[WPA2-PSK-CCMP][ESS]"))
                .collect(),
            commands: Vec::new(),
            last_id: 9,
        }
    }

    fn apply(&mut self, link: LinkId) {
        let name = if link == BETTER { "depot" } else { "yard" };
        self.sharing.apply(Applicant {
            link,
            name: name.to_owned(),
            rank: link.0,
            profile: Profile {
                ssid: name.parse().unwrap(),
                credentials: Credentials::Passphrase("open \"sesame\"".to_owned()),
                country: None,
            },
        });
    }

    fn join(&mut self, link: LinkId) {
        self.apply(link);
        self.run();
        self.connected();
    }

    fn connected(&mut self) {
        let id = self.last_id;
        self.notice(&format!(
            "CONNECTED - Connection to 02:00:00:00:01:00 completed [id={id} id_str=comms]"
        ));
    }

    fn notice(&mut self, event: &str) {
        self.station
            .handle_message(&format!("<3>CTRL-EVENT-{event}"), self.now);
        self.run();
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.station.handle_timeout(self.now);
        self.run();
    }

    /// Answers commands until there are none.
    fn run(&mut self) {
        loop {
            self.sharing.drive(&mut self.station, self.now).unwrap();
            let Some(command) = self.station.next_command(self.now) else {
                return;
            };
            let reply = self.reply_to(&command);
            self.station.handle_message(&reply, self.now);
            if command.starts_with("SCAN") {
                self.station
                    .handle_message("<3>CTRL-EVENT-SCAN-RESULTS ", self.now);
            }
            self.commands.push(command);
        }
    }

    fn reply_to(&mut self, command: &str) -> String {
        if let Some(range) = command.strip_prefix("BSS RANGE=") {
            // One network to a page.
            let id: usize = range.split('-').next().unwrap().parse().unwrap();
            let Some((name, flags)) = self.in_range.get(id) else {
                return String::new();
            };
            return format!(
                "id={id}\nbssid=02:00:00:00:01:00\nfreq=2437\nlevel=-50\nflags={flags}\nssid={name}\n====\n"
            );
        }
        match command {
            "LIST_NETWORKS" => {
                "network id / ssid / bssid / flags\n0\thome\tany\t\n1\told\tany\t\n".into()
            }
            "GET_NETWORK 0 id_str" => "FAIL\n".into(),
            "GET_NETWORK 1 id_str" => "\"comms\"".into(),
            "ADD_NETWORK" => {
                self.last_id += 1;
                format!("{}\n", self.last_id)
            }
            _ => "OK\n".into(),
        }
    }

    fn outcomes(&mut self) -> Vec<(LinkId, Result<(), ErrorKind>)> {
        let mut outcomes = Vec::new();
        while let Some(outcome) = self.sharing.next_outcome() {
            outcomes.push(match outcome {
                Outcome::Joined(link) => (link, Ok(())),
                Outcome::Failed(link, error) => (link, Err(error.kind())),
                Outcome::Surveyed(_) => panic!("no survey was asked for"),
            });
        }
        outcomes
    }

    fn removals(&self) -> Vec<&str> {
        let commands = self.commands.iter();
        commands
            .filter_map(|it| it.strip_prefix("REMOVE_NETWORK "))
            .collect()
    }
}

#[test]
fn the_best_network_in_range_is_joined_whichever_applied_first() {
    let mut bench = Bench::new(&["yard", "other", "depot"]);
    bench.apply(WORSE);
    bench.join(BETTER);
    assert_eq!(
        bench.outcomes(),
        [(BETTER, Ok(())), (WORSE, Err(ErrorKind::InUse))]
    );
}

#[test]
fn a_link_keeps_the_radio_until_a_better_network_is_really_there() {
    let mut bench = Bench::new(&["yard"]);
    bench.join(WORSE);
    bench.apply(BETTER);
    bench.run();
    assert_eq!(
        bench.outcomes(),
        [(WORSE, Ok(())), (BETTER, Err(ErrorKind::NotFound))]
    );

    bench.in_range.push(("depot", "[WPA2-SAE-CCMP][ESS]"));
    bench.join(BETTER);
    assert_eq!(
        bench.outcomes(),
        [(WORSE, Err(ErrorKind::InUse)), (BETTER, Ok(()))]
    );
}

#[test]
fn a_better_network_that_does_not_work_interrupts_only_now_and_then() {
    let mut bench = Bench::new(&["yard", "depot"]);
    bench.join(WORSE);
    bench.apply(BETTER);
    bench.run();
    bench.notice(
        "SSID-TEMP-DISABLED id=11 ssid=\"depot\" auth_failures=1 duration=10 reason=WRONG_KEY",
    );
    bench.join(WORSE);
    bench.outcomes();

    bench.wait(60);
    bench.apply(BETTER);
    bench.run();
    assert_eq!(bench.outcomes(), [(BETTER, Err(ErrorKind::InUse))]);

    bench.wait(15 * 60);
    bench.join(BETTER);
    assert_eq!(bench.outcomes().last(), Some(&(BETTER, Ok(()))));
}

#[test]
fn a_silent_network_gives_way_to_a_worse_one_and_does_not_come_straight_back() {
    let mut bench = Bench::new(&["yard", "depot"]);
    bench.join(BETTER);
    bench.sharing.report_silence(BETTER, bench.now);
    bench.wait(20);
    assert_eq!(bench.outcomes(), [(BETTER, Ok(()))]);

    bench.join(WORSE);
    assert_eq!(
        bench.outcomes(),
        [(BETTER, Err(ErrorKind::InUse)), (WORSE, Ok(()))]
    );
    bench.apply(BETTER);
    bench.run();
    assert_eq!(bench.outcomes(), [(BETTER, Err(ErrorKind::InUse))]);
}

#[test]
fn an_open_network_of_the_same_name_is_not_joined() {
    let mut bench = Bench::new(&[]);
    bench.in_range.push(("depot", "[ESS]"));
    bench.apply(BETTER);
    bench.run();
    assert_eq!(bench.outcomes(), [(BETTER, Err(ErrorKind::NotSupported))]);
}

#[test]
fn a_link_outlives_a_roam_but_not_a_long_absence() {
    let mut bench = Bench::new(&["depot"]);
    bench.join(BETTER);
    bench.notice("DISCONNECTED bssid=02:00:00:00:01:00 reason=4");
    bench.wait(3);
    bench.connected();
    bench.wait(9);
    assert_eq!(bench.outcomes(), [(BETTER, Ok(()))]);

    bench.notice("DISCONNECTED bssid=02:00:00:00:01:00 reason=4");
    bench.wait(9);
    assert_eq!(bench.outcomes(), [(BETTER, Err(ErrorKind::Disconnected))]);
}

#[test]
fn only_our_own_networks_are_removed() {
    let mut bench = Bench::new(&["depot"]);
    bench.join(BETTER);
    bench.sharing.withdraw(BETTER, Some(&mut bench.station));
    bench.run();
    assert_eq!(bench.removals(), ["1", "10"]);
}

#[test]
fn a_block_that_is_made_after_its_link_has_stopped_is_removed() {
    let mut bench = Bench::new(&[]);
    bench.run();
    let profile = Profile {
        ssid: "depot".parse().unwrap(),
        credentials: Credentials::None,
        country: None,
    };
    bench.station.join(profile, bench.now);
    bench.station.leave();
    bench.run();
    assert_eq!(bench.removals(), ["1", "10"]);
}

#[test]
fn a_supplicant_that_stops_answering_is_given_up() {
    let mut bench = Bench::new(&[]);
    bench.station.next_command(bench.now).unwrap();
    let due = bench.station.deadline().unwrap();
    bench.station.handle_timeout(due);
    let error = bench.sharing.drive(&mut bench.station, due).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
}
