//! The modems that `comms modem` can talk about, and the names that it takes for them.

use std::path::Path;

use comms_protocol::modem::ModemInfo;
use comms_protocol::{Result, build, error};
use commsdat::Database;

use crate::bearers::modem::discovery::{Hardware, Selector, Survey};
use crate::bearers::modem::link::Address;
use crate::bearers::modem::settings::{BearerSettings, usual_line};
use crate::bearers::modem::status::Status;
use crate::bearers::modem::vendors::{Mode, Table};

/// A modem, and how to open it when no link has it.
#[derive(Clone)]
pub struct Entry {
    /// It is empty for a modem that is known only by its IMEI.
    pub hardware: Hardware,
    pub address: Address,
    /// Those that may use it.
    pub access_points: Vec<String>,
}

/// The modems that the table knows, and those that access points name.
pub struct Inventory {
    pub entries: Vec<Entry>,
    /// Each access point that has a modem, with where that is.
    access_points: Vec<(String, Address)>,
    /// What the client's name for a modem means as a port, if it may name any port.
    named_port: Option<Entry>,
}

/// Each access point that has a modem, with where that is.
pub fn modem_access_points(database: &Database) -> Vec<(String, Address)> {
    let mut found = Vec::new();
    for iap in database.records("IAP") {
        if let (Some(bearer), Some(service)) = (iap.link("IAPBearer"), iap.link("IAPService"))
            && bearer.table() == "ModemBearer"
            && let Ok(settings) = BearerSettings::read(bearer, service)
            && !settings.direct
        {
            let name = iap.text("Name").unwrap_or_default().to_owned();
            found.push((name, Address::of(&settings)));
        }
    }
    found
}

impl Inventory {
    /// This blocks.
    pub fn take(
        table_file: &Path,
        access_points: Vec<(String, Address)>,
        port: Option<String>,
    ) -> Result<Self> {
        let table = Table::load(table_file)?;
        let survey = Survey::take(Path::new("/"), &table);
        let mut entries: Vec<_> = survey.known_modems().into_iter().map(Entry::new).collect();
        for (name, address) in &access_points {
            for hardware in survey.candidates(&address.selector) {
                let known = entries
                    .iter()
                    .position(|it| it.hardware.is_same_as(&hardware));
                let position = known.unwrap_or_else(|| {
                    entries.push(Entry::new(hardware));
                    entries.len() - 1
                });
                entries[position].address.line = address.line.clone();
                entries[position].access_points.push(name.clone());
            }
        }
        let selector = port.map(|port| match port.starts_with('/') {
            true => Selector::Node(port),
            false => Selector::port(&port),
        });
        let named_port = selector.and_then(|it| survey.candidates(&it).pop());
        Ok(Self {
            entries,
            access_points,
            named_port: named_port.map(Entry::new),
        })
    }

    /// The modems that `name` may mean, of which there is at least one.
    pub fn resolve(&self, name: &str, privileged: bool) -> Result<Vec<Entry>> {
        let is_named = |other: &String| other.eq_ignore_ascii_case(name);
        let select = |wanted: &dyn Fn(&Entry) -> bool| -> Vec<Entry> {
            self.entries
                .iter()
                .filter(|it| wanted(it))
                .cloned()
                .collect()
        };
        let access_point = self.access_points.iter().find(|(it, _)| is_named(it));
        let found = match (access_point, Selector::parse(name)) {
            (Some((_, address)), _) if matches!(address.selector, Selector::Imei(_)) => {
                vec![Entry::unseen(address.clone())]
            }
            (Some((_, address)), _) => match select(&|it| it.access_points.iter().any(is_named)) {
                none if none.is_empty() => return Err(address.selector.absence()),
                some => some,
            },
            (None, Ok(Selector::Any)) => self.entries.clone(),
            (None, Ok(selector @ Selector::Imei(_))) if privileged => {
                let line = usual_line();
                vec![Entry::unseen(Address { selector, line })]
            }
            (None, _) => {
                let port = self.named_port.as_ref().map(|it| &it.hardware);
                select(&|it| {
                    is_named(&it.hardware.name)
                        || it.hardware.nodes.iter().any(is_named)
                        || port.is_some_and(|port| port.is_same_as(&it.hardware))
                })
            }
        };
        match &self.named_port {
            _ if !found.is_empty() => Ok(found),
            Some(entry) => Ok(vec![entry.clone()]),
            None => Err(error!(
                NotFound,
                "there is no modem {name:?}; `comms modem list` shows the modems"
            )),
        }
    }
}

impl Entry {
    fn new(hardware: Hardware) -> Self {
        let selector = match hardware.at_ports.first() {
            Some(port) => Selector::port(port),
            None => Selector::Node(hardware.nodes.first().cloned().unwrap_or_default()),
        };
        Self {
            hardware,
            address: Address {
                selector,
                line: usual_line(),
            },
            access_points: Vec::new(),
        }
    }

    fn unseen(address: Address) -> Self {
        Self {
            hardware: Hardware::default(),
            address,
            access_points: Vec::new(),
        }
    }

    /// What a client is told. Only a privileged one gets the numbers that identify the device and
    /// its subscriber.
    pub fn info(&self, status: Status, in_use_by: &str, privileged: bool) -> ModemInfo {
        let hardware = self.hardware.clone();
        let identifier = |number: String| if privileged { number } else { String::new() };
        let word = |word: Option<&str>| word.unwrap_or_default().to_owned();
        build!(ModemInfo {
            name: hardware.name,
            usb_id: hardware.usb_id.map(|id| id.to_string()).unwrap_or_default(),
            usb_mode: word((hardware.mode != Mode::Unknown).then(|| hardware.mode.name())),
            ports: hardware.at_ports,
            wwan_port: hardware.wwan_port.map(|it| it.node).unwrap_or_default(),
            device: hardware.device.unwrap_or_default(),
            access_points: self.access_points.clone(),
            in_use_by: in_use_by.to_owned(),
            maker: status.identity.maker,
            model: status.identity.model,
            firmware: status.identity.firmware,
            imei: identifier(status.identity.imei),
            table_entries: status.entries,
            sim: word(status.sim.as_ref().map(|sim| sim.name())),
            iccid: identifier(status.subscriber.iccid),
            imsi: identifier(status.subscriber.imsi),
            registration: word(status.registration.map(|it| it.name())),
            operator: status.radio.operator.unwrap_or_default(),
            technology: word(status.radio.technology),
            signal_dbm: status.radio.signal_dbm,
        })
    }
}
