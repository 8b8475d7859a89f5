//! Clients' requests about modems: the list, one modem's details, and a command of their own.
//!
//! Each request first takes an [`Inventory`] off the loop. It then becomes a job for the machine
//! that has the modem: a link's if there is one, and else an inquiry that is started for it. The
//! bearer calls [`Requests::withdraw_abandoned`] before it runs a driver, and
//! [`Requests::settle`] after.

mod inventory;

use std::collections::BTreeMap;
use std::time::Duration;

use comms_protocol::modem::{AtAnswer, ModemInfo, ModemRequest, SendAtCommand};
use comms_protocol::{Result, build, error};

use self::inventory::{Entry, Inventory, modem_access_points};
use super::at::Command;
use super::discovery::Selector;
use super::drivers::{Drivers, REQUESTS_KEY};
use super::link::{Driver, Lower};
use super::machine::Machine;
use super::settings::BearerSettings;
use super::world::{CommandAnswer, Event, Job, JobId};
use crate::base::reactor::{Layer, Token, Wake};
use crate::bearers::bearer::Devices;
use crate::session::{Call, Core};

const TOKEN: Token = Layer::Modem.token(REQUESTS_KEY);

/// For privileged clients, and as many again for all others, who so cannot keep those out.
const MOST_PENDING: usize = 32;
/// No module takes a longer command line, or a longer message.
const LONGEST_COMMAND: usize = 1024;
const LONGEST_TEXT: usize = 4096;
/// A search for networks, the slowest command that there is, takes up to three minutes.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(300);

struct Pending {
    call: Call,
    privileged: bool,
    /// The client's name for the modem, and what to do with it. A listing has neither.
    wanted: Option<(String, Job)>,
    /// The modem, and the key of the driver that has the job.
    assigned: Option<(Entry, u32)>,
}

#[derive(Default)]
pub struct Requests {
    pending: BTreeMap<JobId, Pending>,
    last_job: u64,
}

impl Requests {
    pub fn receive(
        &mut self,
        core: &mut Core,
        devices: &Devices<'_>,
        drivers: &Drivers,
        call: Call,
        request: ModemRequest,
    ) -> Result<()> {
        let client = core.client(call.session)?;
        let privileged = client.privileged;
        let wanted = match request {
            ModemRequest::ListModems(_) => None,
            ModemRequest::DescribeModem(describe) => Some((describe.modem, Job::Describe)),
            ModemRequest::SendAtCommand(send) => {
                client.require_privilege("sending a command to a modem")?;
                Some((send.modem.clone(), command_job(send)?))
            }
        };
        let peers = self
            .pending
            .values()
            .filter(|it| it.privileged == privileged);
        if peers.count() >= MOST_PENDING {
            return Err(error!(
                ServerBusy,
                "{MOST_PENDING} requests are waiting for modems already"
            ));
        }
        // Only a privileged client may have a port opened that is not known to be a modem's.
        let name = wanted.as_ref().map(|(name, _)| name.clone());
        let port = name.filter(|name| privileged && (name.starts_with('/') || name.contains("::")));
        let file = drivers.shared.table_file.clone();
        let access_points = modem_access_points(devices.database);
        self.last_job += 1;
        let id = JobId(self.last_job);
        core.hold(call, TOKEN);
        core.reactor.offload(TOKEN, move || {
            (id, Inventory::take(&file, access_points, port))
        });
        let pending = Pending {
            call,
            privileged,
            wanted,
            assigned: None,
        };
        self.pending.insert(id, pending);
        Ok(())
    }

    /// Takes the inventory that a request was waiting for.
    pub fn wake(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        drivers: &mut Drivers,
        wake: Wake,
    ) {
        let Wake::Posted(posted) = wake else { return };
        let Ok(posted) = posted.downcast::<(JobId, Result<Inventory>)>() else {
            return;
        };
        let (id, inventory) = *posted;
        let Some(pending) = self.pending.remove(&id) else {
            return;
        };
        let Some((name, _)) = &pending.wanted else {
            let describe = |entry: &Entry| known_info(drivers, entry, pending.privileged);
            let list = inventory.map(|it| it.entries.iter().map(describe).collect::<Vec<_>>());
            return core.answer(pending.call, list);
        };
        match inventory.and_then(|it| it.resolve(name, pending.privileged)) {
            Ok(entries) => {
                let entry = choose(drivers, name, entries);
                self.assign(core, devices, drivers, id, pending, entry);
            }
            Err(error) => core.fail(pending.call, &error),
        }
    }

    /// Keeps a command whose client has stopped waiting from ever reaching the modem.
    pub fn withdraw_abandoned(&mut self, driver: &mut Driver, lower: &mut Lower) {
        let abandoned: Vec<JobId> = self
            .pending
            .iter()
            .filter(|(id, it)| {
                driver.machine.has_not_begun(**id) && !lower.core.is_waiting(it.call)
            })
            .map(|(id, _)| *id)
            .collect();
        for id in abandoned {
            self.pending.remove(&id);
            driver.tell(lower, Event::Withdrawn(id));
        }
    }

    /// Answers the jobs that are done, and finds a new place for those of a driver that is down.
    pub fn settle(&mut self, core: &mut Core, devices: &mut Devices<'_>, drivers: &mut Drivers) {
        for (id, outcome) in std::mem::take(&mut drivers.shared.finished_jobs) {
            if let Some(pending) = self.pending.remove(&id) {
                answer(core, drivers, pending, outcome);
            }
        }
        let is_orphan = |pending: &Pending| {
            let driver = pending
                .assigned
                .as_ref()
                .and_then(|(_, key)| drivers.all.get(key));
            driver.is_some_and(Driver::is_down)
        };
        let orphans = self.pending.iter().filter(|(_, it)| is_orphan(it));
        for id in orphans.map(|(id, _)| *id).collect::<Vec<_>>() {
            let mut pending = self.pending.remove(&id).expect("it was just found");
            let (entry, key) = pending.assigned.take().expect("an orphan was assigned");
            let driver = &drivers.all[&key];
            match &driver.failure {
                Some(error) if driver.link.is_none() => core.fail(pending.call, error),
                _ if driver.machine.has_not_begun(id) => {
                    self.assign(core, devices, drivers, id, pending, entry);
                }
                _ => {
                    let error =
                        error!(Disconnected, "the link went down before the modem answered");
                    core.fail(pending.call, &error);
                }
            }
        }
    }

    fn assign(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        drivers: &mut Drivers,
        id: JobId,
        mut pending: Pending,
        entry: Entry,
    ) {
        let Some((_, job)) = pending.wanted.clone() else {
            return;
        };
        if !core.is_waiting(pending.call) {
            return;
        }
        let link = link_on(drivers, &entry);
        if link.is_some() && matches!(job, Job::Describe) {
            return core.reply(
                pending.call,
                &known_info(drivers, &entry, pending.privileged),
            );
        }
        if link.is_none() && entry.hardware.usb_id.is_some() && entry.hardware.has_no_port() {
            return core.fail(pending.call, &entry.hardware.lack_of_ports());
        }
        let inquiry = || drivers.find(|it| it.link.is_none() && it.address == entry.address);
        let key = link.or_else(inquiry).unwrap_or_else(|| {
            let address = entry.address.clone();
            let bearer =
                BearerSettings::for_inquiry(address.selector.clone(), address.line.clone());
            drivers.add(Machine::inquiry(bearer, core.reactor.now()), address, None)
        });
        pending.assigned = Some((entry, key));
        self.pending.insert(id, pending);
        drivers.run(core, devices, key, |driver, lower| {
            self.withdraw_abandoned(driver, lower);
            driver.tell(lower, Event::Requested(id, job));
        });
    }
}

fn command_job(send: SendAtCommand) -> Result<Job> {
    let text = send.text.as_deref().unwrap_or_default();
    if send.command.len() > LONGEST_COMMAND || text.len() > LONGEST_TEXT {
        return Err(error!(
            TooBig,
            "a command has at most {LONGEST_COMMAND} bytes, and its text {LONGEST_TEXT}"
        ));
    }
    // What followed either would be taken for commands.
    if text.contains(['\u{1a}', '\u{1b}']) {
        return Err(error!(Argument, "the text holds Ctrl-Z or Escape"));
    }
    if send.timeout.is_zero() || send.timeout > LONGEST_TIMEOUT {
        return Err(error!(
            Argument,
            "a command's time-out is above 0 and at most {LONGEST_TIMEOUT:?}"
        ));
    }
    Ok(Job::Command {
        command: Command::from_client(&send.command)?.taking_up_to(send.timeout),
        text: send.text,
    })
}

/// Of the modems that a name may mean: the one that the access point of that name is using, or else
/// one that is free.
fn choose(drivers: &Drivers, name: &str, mut entries: Vec<Entry>) -> Entry {
    entries.sort_by_key(|entry| match user_of(drivers, entry) {
        Some(user) if user.eq_ignore_ascii_case(name) => 0,
        None => 1,
        Some(_) => 2,
    });
    entries.swap_remove(0)
}

fn link_on(drivers: &Drivers, entry: &Entry) -> Option<u32> {
    drivers.find(|driver| {
        let is_the_modem = match &entry.address.selector {
            Selector::Imei(imei) => driver.machine.status().identity.imei == *imei,
            _ => driver.wants(&entry.hardware),
        };
        driver.link.is_some() && is_the_modem
    })
}

/// The access point whose link has the modem.
fn user_of<'a>(drivers: &'a Drivers, entry: &Entry) -> Option<&'a str> {
    let driver = &drivers.all[&link_on(drivers, entry)?];
    Some(&driver.link.as_ref()?.access_point)
}

/// What is known of a modem without asking it.
fn known_info(drivers: &Drivers, entry: &Entry, privileged: bool) -> ModemInfo {
    match link_on(drivers, entry) {
        Some(key) => info_from(&drivers.all[&key], entry, privileged),
        None => entry.info(Default::default(), "", privileged),
    }
}

fn info_from(driver: &Driver, entry: &Entry, privileged: bool) -> ModemInfo {
    let mut entry = entry.clone();
    if entry.hardware.name.is_empty() {
        entry.hardware = driver.machine.hardware().unwrap_or_default();
    }
    let user = driver.link.as_ref().map_or("", |link| &link.access_point);
    entry.info(driver.machine.status(), user, privileged)
}

fn answer(core: &mut Core, drivers: &Drivers, pending: Pending, outcome: Result<CommandAnswer>) {
    let (Some((_, job)), Some((entry, key))) = (&pending.wanted, &pending.assigned) else {
        return;
    };
    match (outcome, job) {
        (Err(error), _) => core.fail(pending.call, &error),
        (Ok(_), Job::Describe) => {
            let info = info_from(&drivers.all[key], entry, pending.privileged);
            core.reply(pending.call, &info);
        }
        (Ok(answer), Job::Command { .. }) => {
            let answer = build!(AtAnswer {
                lines: answer.lines,
                result: answer.result,
                accepted: answer.accepted,
            });
            core.reply(pending.call, &answer);
        }
    }
}
