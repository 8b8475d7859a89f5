//! All that the table says of one module, and the keys that say it.

use std::time::Duration;

use comms_protocol::Result;

use super::pattern::Pattern;
use crate::base::ini::Setting;
use crate::bearers::modem::at::Template;

/// The longest that a module's manual allows for `+CGACT=1` is 150 s.
const USUAL_ACTIVATE_TIMEOUT: Duration = Duration::from_secs(180);
/// The longest that a module's manual allows for `+CGACT=0` is 40 s.
const USUAL_DEACTIVATE_TIMEOUT: Duration = Duration::from_secs(45);
const LONGEST_TIMEOUT_SECONDS: u64 = 600;

/// Where the address of a module's network device comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressSource {
    Dhcp,
    /// From `+CGCONTRDP`, or else `+CGPADDR`.
    Module,
}

#[derive(Clone, Debug)]
pub struct Quirks {
    /// The names of the entries that went into it.
    pub entries: Vec<String>,
    /// USB interface numbers. The first takes commands, and PPP runs on the last.
    pub at_ports: Vec<u8>,
    /// The context that an LTE attach activates.
    pub attach_context: u32,
    /// Whether `+CGACT` comes before `start`. If not, `start` activates the context itself.
    pub activate: bool,
    pub address: AddressSource,
    /// Sent once the context is defined, before it is activated.
    pub prepare: Vec<Template>,
    pub start: Vec<Template>,
    pub stop: Vec<Template>,
    /// Asks whether the network device is still connected.
    pub query: Vec<Template>,
    /// Notices, and answers to `query`, that mean that it is not.
    down: Vec<Pattern>,
    pub dns_query: Vec<Template>,
    /// Alternatives, tried in order.
    pub login: Vec<Template>,
    /// Sent too when the attach context is set.
    pub attach_login: Vec<Template>,
    /// Alternatives. The first number in the answer is the PIN's remaining tries.
    pub pin_counter: Vec<Template>,
    pub activate_timeout: Duration,
    pub deactivate_timeout: Duration,
}

impl Default for Quirks {
    /// A module that needs only the commands of 3GPP TS 27.007.
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            at_ports: Vec::new(),
            attach_context: 1,
            activate: true,
            address: AddressSource::Dhcp,
            prepare: Vec::new(),
            start: Vec::new(),
            stop: Vec::new(),
            query: Vec::new(),
            down: Vec::new(),
            dns_query: Vec::new(),
            login: Vec::new(),
            attach_login: Vec::new(),
            pin_counter: Vec::new(),
            activate_timeout: USUAL_ACTIVATE_TIMEOUT,
            deactivate_timeout: USUAL_DEACTIVATE_TIMEOUT,
        }
    }
}

/// Sets one field from the lines that an entry has for its key. There is at least one line.
pub(super) type Setter = fn(&mut Quirks, &[Setting]) -> Result<()>;

#[rustfmt::skip]
pub(super) const KEYS: [(&str, Setter); 15] = [
    ("AtPorts", |it, lines| set(&mut it.at_ports, only(lines)?.numbers())),
    ("AttachContext", |it, lines| set(&mut it.attach_context, only(lines)?.number())),
    ("Activate", |it, lines| set(&mut it.activate, only(lines)?.switch())),
    ("Address", |it, lines| set(&mut it.address, address_source(only(lines)?))),
    ("Prepare", |it, lines| set(&mut it.prepare, templates(lines))),
    ("Start", |it, lines| set(&mut it.start, templates(lines))),
    ("Stop", |it, lines| set(&mut it.stop, templates(lines))),
    ("Query", |it, lines| set(&mut it.query, templates(lines))),
    ("Down", |it, lines| set(&mut it.down, Ok(patterns(lines)))),
    ("DnsQuery", |it, lines| set(&mut it.dns_query, templates(lines))),
    ("Login", |it, lines| set(&mut it.login, templates(lines))),
    ("AttachLogin", |it, lines| set(&mut it.attach_login, templates(lines))),
    ("PinCounter", |it, lines| set(&mut it.pin_counter, templates(lines))),
    ("ActivateTimeout", |it, lines| set(&mut it.activate_timeout, seconds(only(lines)?))),
    ("DeactivateTimeout", |it, lines| set(&mut it.deactivate_timeout, seconds(only(lines)?))),
];

impl Quirks {
    /// Whether a line from the module says that its network device has lost its session.
    pub fn means_down(&self, line: &str) -> bool {
        self.down.iter().any(|pattern| pattern.matches(line))
    }
}

fn set<T>(field: &mut T, value: Result<T>) -> Result<()> {
    *field = value?;
    Ok(())
}

fn only(lines: &[Setting]) -> Result<&Setting> {
    match lines {
        [first, second, ..] => Err(second.error(format_args!("already set at {}", first.place))),
        _ => Ok(&lines[0]),
    }
}

/// A key with no value clears what earlier entries have said.
fn with_values(lines: &[Setting]) -> impl Iterator<Item = &Setting> {
    lines.iter().filter(|line| !line.value.is_empty())
}

fn templates(lines: &[Setting]) -> Result<Vec<Template>> {
    with_values(lines).map(Setting::parse).collect()
}

fn patterns(lines: &[Setting]) -> Vec<Pattern> {
    with_values(lines)
        .map(|line| Pattern::new(&line.value))
        .collect()
}

fn address_source(line: &Setting) -> Result<AddressSource> {
    match line.value.to_ascii_lowercase().as_str() {
        "dhcp" => Ok(AddressSource::Dhcp),
        "module" => Ok(AddressSource::Module),
        _ => Err(line.error("it must be dhcp or module")),
    }
}

fn seconds(line: &Setting) -> Result<Duration> {
    match line.number()? {
        seconds @ 1..=LONGEST_TIMEOUT_SECONDS => Ok(Duration::from_secs(seconds)),
        _ => Err(line.error(format_args!(
            "it must be from 1 to {LONGEST_TIMEOUT_SECONDS} seconds"
        ))),
    }
}
