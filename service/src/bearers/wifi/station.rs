//! Scanning and joining, as a conversation with the wpa_supplicant of one interface.
//!
//! This does no I/O. Its owner asks it to [`scan`](Station::scan), [`join`](Station::join) or
//! [`leave`](Station::leave), gives it each message and the time, sends what
//! [`next_command`](Station::next_command) returns, and takes the outcomes from
//! [`next_event`](Station::next_event).
//!
//! A supplicant may have networks that somebody else configured. Nothing here removes, disables or
//! saves those, which is why a network is joined with `ENABLE_NETWORK` and not `SELECT_NETWORK`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use comms_protocol::wifi::{Ssid, WifiNetwork};
use comms_protocol::{Error, Result, error, sort};
use commsdat::iap::wifi::Profile;

use super::dialogue::{Dialogue, REPLY_LIMIT};
use super::messages::{self, GaveUpBecause, Notice, ScanPage};
use super::network_block::{self, OWNER};
use crate::base::hex::to_hex;

/// A radio with three bands takes about 10 s to visit all its channels.
const SCAN_LIMIT: Duration = Duration::from_secs(30);
/// Time for a scan, and then for a login server that has to be asked more than once.
const JOIN_LIMIT: Duration = Duration::from_secs(45);
/// How long a link outlives its base station: time for one scan of two bands, to find another base
/// station of the same network. A scan that finds none ends the wait sooner.
const ROAM_LIMIT: Duration = Duration::from_secs(8);
/// How often the signal is read. This also finds out a supplicant that has died without a word.
const SIGNAL_INTERVAL: Duration = Duration::from_secs(10);
/// A scan lists no more base stations than this. The supplicant keeps 200 unless told otherwise.
const MAX_NETWORKS: usize = 256;

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    Scanned(Result<Vec<WifiNetwork>>),
    Joined,
    /// The network could not be joined, or was lost. The station has left it.
    Left(Error),
    /// The supplicant is of no more use.
    Broken(Error),
}

/// What a command is for, and so what to do with its reply.
enum Purpose {
    /// The reply does not matter.
    Nothing,
    Attach,
    Capabilities,
    ListNetworks,
    /// To learn whether the network with this id was left by an earlier run.
    Owner(u32),
    Scan,
    ScanPage,
    /// To make the block for the join with this number.
    AddNetwork(u64),
    /// To set this field of the block with this id.
    SetField(u32, &'static str),
    Status,
    Signal,
}

struct Scan {
    deadline: Instant,
    /// The supplicant has answered the request, so the next results are the ones to read.
    has_begun: bool,
    found: Vec<WifiNetwork>,
}

/// The network that is being joined, or has been.
struct Membership {
    number: u64,
    profile: Profile,
    /// The id of its block, once the supplicant has given one.
    id: Option<u32>,
    state: State,
    /// What went wrong earlier. The event that finally ends an attempt often names no cause.
    likely_cause: Option<Error>,
}

#[derive(Clone, Copy)]
enum State {
    Joining { deadline: Instant },
    Joined { next_signal: Instant },
    Roaming { deadline: Instant },
}

/// How well the base station is heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reception {
    pub signal_dbm: i32,
    pub frequency_mhz: u32,
}

pub struct Station {
    dialogue: Dialogue<Purpose>,
    events: VecDeque<Event>,
    has_sae: bool,
    scan: Option<Scan>,
    membership: Option<Membership>,
    joins: u64,
    reception: Option<Reception>,
}

impl Station {
    /// `is_private` says that the supplicant runs for us alone, so its own settings may be changed.
    pub fn new(is_private: bool) -> Self {
        let mut dialogue = Dialogue::new();
        dialogue.ask("ATTACH", Purpose::Attach);
        dialogue.ask("GET_CAPABILITY auth_alg", Purpose::Capabilities);
        dialogue.ask("LIST_NETWORKS", Purpose::ListNetworks);
        if is_private {
            // Allow both ways to derive a WPA3 key. The 6 GHz band has only the newer one.
            dialogue.ask("SET sae_pwe 2", Purpose::Nothing);
        }
        Self {
            dialogue,
            events: VecDeque::new(),
            has_sae: false,
            scan: None,
            membership: None,
            joins: 0,
            reception: None,
        }
    }

    /// Sets the country whose radio rules apply, as two letters.
    pub fn set_country(&mut self, country: &str) {
        self.dialogue
            .ask(format!("SET country {country}"), Purpose::Nothing);
    }

    /// Begins a scan, which asks for `ssid` by name so that a hidden network answers too.
    pub fn scan(&mut self, ssid: Option<&Ssid>, now: Instant) {
        // Base stations that have gone would otherwise be listed for minutes.
        self.dialogue.ask("BSS_FLUSH 0", Purpose::Nothing);
        let mut command = String::from("SCAN only_new=1");
        if let Some(ssid) = ssid {
            command += &format!(" ssid {}", to_hex(ssid.as_bytes()));
        }
        self.dialogue.ask(command, Purpose::Scan);
        self.scan = Some(Scan {
            deadline: now + SCAN_LIMIT,
            has_begun: false,
            found: Vec::new(),
        });
    }

    pub fn join(&mut self, profile: Profile, now: Instant) {
        self.leave();
        self.joins += 1;
        self.dialogue
            .ask("ADD_NETWORK", Purpose::AddNetwork(self.joins));
        self.membership = Some(Membership {
            number: self.joins,
            profile,
            id: None,
            state: State::Joining {
                deadline: now + JOIN_LIMIT,
            },
            likely_cause: None,
        });
    }

    pub fn leave(&mut self) {
        self.reception = None;
        if let Some(id) = self.membership.take().and_then(|it| it.id) {
            self.remove_network(id);
        }
    }

    pub fn reception(&self) -> Option<Reception> {
        self.reception
    }

    pub fn next_command(&mut self, now: Instant) -> Option<String> {
        self.dialogue.next_command(now)
    }

    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn deadline(&self) -> Option<Instant> {
        let scan = self.scan.as_ref().map(|scan| scan.deadline);
        let membership = self.membership.as_ref().map(|it| match it.state {
            State::Joining { deadline } | State::Roaming { deadline } => deadline,
            State::Joined { next_signal } => next_signal,
        });
        [self.dialogue.deadline(), scan, membership]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.dialogue.deadline().is_some_and(|due| due <= now) {
            let error = error!(TimedOut, "wpa_supplicant gave no answer in {REPLY_LIMIT:?}");
            self.events.push_back(Event::Broken(error));
            return;
        }
        if self.scan.as_ref().is_some_and(|scan| scan.deadline <= now) {
            self.fail_scan(error!(TimedOut, "the scan did not end in {SCAN_LIMIT:?}"));
        }
        let Some(membership) = &mut self.membership else {
            return;
        };
        let ssid = &membership.profile.ssid;
        match membership.state {
            State::Joining { deadline } if deadline <= now => {
                let error = error!(TimedOut, "could not join \"{ssid}\" in {JOIN_LIMIT:?}");
                self.give_up(error);
            }
            State::Roaming { deadline } if deadline <= now => {
                let error = gone(ssid);
                self.give_up(error);
            }
            State::Joined { next_signal } if next_signal <= now => self.read_signal(now),
            _ => {}
        }
    }

    pub fn handle_message(&mut self, message: &str, now: Instant) {
        if let Some(notice) = Notice::parse(message) {
            self.handle_notice(notice, now);
        } else if let Some(purpose) = self.dialogue.replied() {
            self.handle_reply(purpose, message);
        }
    }

    fn handle_reply(&mut self, purpose: Purpose, reply: &str) {
        let is_ok = reply.trim_end() == "OK";
        match purpose {
            Purpose::Attach if !is_ok => {
                let error = error!(General, "wpa_supplicant will not report its events");
                self.events.push_back(Event::Broken(error));
            }
            Purpose::Capabilities => self.has_sae = reply.split_whitespace().any(|it| it == "SAE"),
            Purpose::ListNetworks => {
                for id in messages::network_ids(reply) {
                    let command = format!("GET_NETWORK {id} id_str");
                    self.dialogue.ask(command, Purpose::Owner(id));
                }
            }
            Purpose::Owner(id) if reply.trim_end() == OWNER => self.remove_network(id),
            // If it is busy with a scan of its own, that one's results will do.
            Purpose::Scan if is_ok || reply.starts_with("FAIL-BUSY") => {
                if let Some(scan) = &mut self.scan {
                    scan.has_begun = true;
                }
            }
            Purpose::Scan => self.fail_scan(error!(NotReady, "the radio cannot scan")),
            Purpose::ScanPage => self.take_scan_page(ScanPage::parse(reply)),
            Purpose::AddNetwork(number) => self.fill_network(number, reply.trim_end().parse().ok()),
            Purpose::SetField(id, field) if !is_ok && self.id() == Some(id) => {
                self.give_up(error!(
                    NotSupported,
                    "this wpa_supplicant does not accept the network's {field}"
                ));
            }
            Purpose::Status => {
                let current = messages::field(reply, "id").and_then(|id| id.parse().ok());
                if current.is_some() && self.id().is_some() && current != self.id() {
                    // It is on somebody else's network, and would stay there.
                    self.dialogue.ask("REASSOCIATE", Purpose::Nothing);
                }
            }
            Purpose::Signal if self.membership.is_some() => self.reception = reception(reply),
            _ => {}
        }
    }

    fn handle_notice(&mut self, notice: Notice, now: Instant) {
        let is_scanning = self.scan.as_ref().is_some_and(|scan| scan.has_begun);
        match notice {
            Notice::Terminating => {
                let error = error!(Died, "wpa_supplicant has ended");
                self.events.push_back(Event::Broken(error));
            }
            Notice::ScanDone if is_scanning => self.ask_for_scan_page(0),
            Notice::ScanFailed if is_scanning => {
                self.fail_scan(error!(NotReady, "the radio's driver refused to scan"));
            }
            _ => self.follow_membership(notice, now),
        }
    }

    fn follow_membership(&mut self, notice: Notice, now: Instant) {
        let Some(membership) = &mut self.membership else {
            return;
        };
        let ssid = &membership.profile.ssid;
        match (notice, membership.state) {
            (Notice::Connected(id), state) if Some(id) == membership.id => {
                membership.likely_cause = None;
                if matches!(state, State::Joining { .. }) {
                    self.events.push_back(Event::Joined);
                }
                self.read_signal(now);
            }
            (Notice::Connected(_), State::Joined { .. } | State::Roaming { .. }) => {
                let error = error!(
                    Disconnected,
                    "wpa_supplicant left \"{ssid}\" for another network"
                );
                self.give_up(error);
            }
            (Notice::Disconnected, State::Joined { .. }) => {
                membership.state = State::Roaming {
                    deadline: now + ROAM_LIMIT,
                };
            }
            (Notice::NothingFound, State::Roaming { .. }) => {
                let error = gone(ssid);
                self.give_up(error);
            }
            (Notice::SaeRefused, _) => membership.likely_cause = Some(wrong_passphrase(ssid)),
            (Notice::CertificateRefused(reason), _) => {
                let error = error!(
                    IfAuthenticationFailure,
                    "the certificate of the login server of \"{ssid}\" was refused ({}): check \
                     --ca-file, --server-name and the clock",
                    reason.escape_debug()
                );
                self.give_up(error);
            }
            (Notice::GaveUp(id, because), _) if Some(id) == membership.id => {
                let error = match because {
                    GaveUpBecause::WrongKey => wrong_passphrase(ssid),
                    GaveUpBecause::LoginFailed => error!(
                        IfAuthenticationFailure,
                        "\"{ssid}\" refused the login: check --user, and the password or the \
                         device's certificate"
                    ),
                    GaveUpBecause::Other => {
                        error!(CouldNotConnect, "\"{ssid}\" did not let the device join")
                    }
                };
                self.give_up(error);
            }
            _ => {}
        }
    }

    fn id(&self) -> Option<u32> {
        self.membership.as_ref()?.id
    }

    /// Gives the new block its fields, and has the supplicant join it.
    fn fill_network(&mut self, number: u64, id: Option<u32>) {
        let Some(membership) = self.membership.as_mut().filter(|it| it.number == number) else {
            // The join was given up while its block was being made.
            if let Some(id) = id {
                self.remove_network(id);
            }
            return;
        };
        let Some(id) = id else {
            return self.give_up(error!(General, "wpa_supplicant would not add a network"));
        };
        membership.id = Some(id);
        for (field, value) in network_block::fields(&membership.profile, self.has_sae) {
            let command = format!("SET_NETWORK {id} {field} {value}");
            self.dialogue.ask(command, Purpose::SetField(id, field));
        }
        let (field, value) = network_block::roaming_field();
        self.dialogue.ask(
            format!("SET_NETWORK {id} {field} {value}"),
            Purpose::Nothing,
        );
        self.dialogue
            .ask(format!("ENABLE_NETWORK {id}"), Purpose::Nothing);
        // This undoes a `DISCONNECT` that somebody gave, and does nothing otherwise.
        self.dialogue.ask("RECONNECT", Purpose::Nothing);
        self.dialogue.ask("STATUS", Purpose::Status);
    }

    fn remove_network(&mut self, id: u32) {
        self.dialogue
            .ask(format!("REMOVE_NETWORK {id}"), Purpose::Nothing);
    }

    fn read_signal(&mut self, now: Instant) {
        if let Some(membership) = &mut self.membership {
            membership.state = State::Joined {
                next_signal: now + SIGNAL_INTERVAL,
            };
            self.dialogue.ask("SIGNAL_POLL", Purpose::Signal);
        }
    }

    fn give_up(&mut self, last_error: Error) {
        let likely_cause = self
            .membership
            .as_mut()
            .and_then(|it| it.likely_cause.take());
        self.leave();
        self.events
            .push_back(Event::Left(likely_cause.unwrap_or(last_error)));
    }

    /// The results are read in pages because `SCAN_RESULTS` silently stops at 4 KiB, which is about
    /// fifty base stations.
    fn ask_for_scan_page(&mut self, first_id: u32) {
        if let Some(scan) = &mut self.scan {
            scan.has_begun = false;
        }
        let command = format!("BSS RANGE={first_id}- MASK={:#x}", messages::SCAN_FIELDS);
        self.dialogue.ask(command, Purpose::ScanPage);
    }

    fn take_scan_page(&mut self, page: ScanPage) {
        let Some(mut scan) = self.scan.take() else {
            return;
        };
        scan.found.extend(page.networks);
        if let Some(next_id) = page.next_id
            && scan.found.len() < MAX_NETWORKS
        {
            self.scan = Some(scan);
            return self.ask_for_scan_page(next_id);
        }
        sort::by_key(&mut scan.found, |network| {
            std::cmp::Reverse(network.signal_dbm)
        });
        scan.found.truncate(MAX_NETWORKS);
        self.events.push_back(Event::Scanned(Ok(scan.found)));
    }

    fn fail_scan(&mut self, error: Error) {
        if self.scan.take().is_some() {
            self.events.push_back(Event::Scanned(Err(error)));
        }
    }
}

fn reception(reply: &str) -> Option<Reception> {
    Some(Reception {
        signal_dbm: messages::field(reply, "RSSI")?.parse().ok()?,
        frequency_mhz: messages::field(reply, "FREQUENCY")?.parse().ok()?,
    })
}

fn wrong_passphrase(ssid: &Ssid) -> Error {
    error!(IfAuthenticationFailure, "\"{ssid}\" refused the passphrase")
}

fn gone(ssid: &Ssid) -> Error {
    error!(Disconnected, "\"{ssid}\" has gone out of range")
}
