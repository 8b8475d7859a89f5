//! A driver's serial ports, borrowed from the serial layer.

use std::fs;
use std::sync::Arc;

use comms_protocol::serial::{Config, Signals};
use comms_protocol::{Error, ErrorKind, Result, error};
use nix::sys::stat::{fstat, major, minor};

use super::stream::{self, Outbox};
use super::{CHUNK, Done, Driver, Lower};
use crate::base::reactor::Interest;
use crate::bearers::modem::world::{Channel, Event};
use crate::devices::serial::{PortLoan, Tty};
use crate::session::logging::port_tap::{self, Heading};

/// The USB serial drivers of modules. No wire lies behind their ports, so the line settings mean
/// nothing, and the drivers refuse any but their first, which are 9600 8N1.
const DRIVERS_WITHOUT_A_LINE: [&str; 5] = ["option1", "qcserial", "qcaux", "sierra", "generic"];

pub struct Port {
    name: String,
    loan: PortLoan,
    /// `None` until it is open, and once it is lost.
    tty: Option<Arc<Tty>>,
    /// Why the driver refused the line settings, while the port is opened again without them.
    line_refusal: Option<Error>,
    pub outbox: Outbox,
}

impl Driver {
    pub fn channel_of(&self, loan: PortLoan) -> Option<Channel> {
        let has_the_loan =
            |channel: &Channel| self.port(*channel).is_some_and(|it| it.loan == loan);
        Channel::BOTH.into_iter().find(has_the_loan)
    }

    /// The serial layer has opened a port that this driver asked for, or could not.
    pub fn port_lent(&mut self, lower: &mut Lower, channel: Channel, tty: Result<Arc<Tty>>) {
        let Some(port) = self.port_mut(channel) else {
            return;
        };
        let line_refusal = port.line_refusal.take();
        if let Err(error) = &tty
            && error.kind() == ErrorKind::NotSupported
            && line_refusal.is_none()
        {
            let name = port.name.clone();
            self.close(lower, channel);
            return self.borrow(lower, channel, name, Some(error.clone()));
        }
        let opened = tty.and_then(|tty| {
            if let Some(refusal) = line_refusal.filter(|_| has_a_line(&tty)) {
                return Err(refusal);
            }
            let interest = Interest::READABLE | Interest::WRITABLE;
            lower.core.reactor.watch(&tty, self.token, interest)?;
            if let Some(port) = self.port_mut(channel) {
                port.tty = Some(tty);
            }
            Ok(())
        });
        self.tell(lower, Event::Opened(channel, opened));
    }

    pub(super) fn port(&self, channel: Channel) -> Option<&Port> {
        self.ports[channel as usize].as_ref()
    }

    pub(super) fn port_mut(&mut self, channel: Channel) -> Option<&mut Port> {
        self.ports[channel as usize].as_mut()
    }

    pub(super) fn open(&mut self, lower: &mut Lower, channel: Channel, name: String) {
        self.borrow(lower, channel, name, None);
    }

    fn borrow(
        &mut self,
        lower: &mut Lower,
        channel: Channel,
        name: String,
        line_refusal: Option<Error>,
    ) {
        let holder = match &self.link {
            Some(link) => format!("access point {}", link.access_point),
            None => "comms modem".to_owned(),
        };
        let line = match line_refusal {
            None => self.address.line.clone(),
            Some(_) => Config::default(),
        };
        self.ports[channel as usize] = Some(Port {
            loan: lower.serial.lend(lower.core, &name, &holder, line),
            name,
            tty: None,
            line_refusal,
            outbox: Outbox::default(),
        });
    }

    pub(super) fn close(&mut self, lower: &mut Lower, channel: Channel) {
        let Some(port) = self.ports[channel as usize].take() else {
            return;
        };
        if let Some(tty) = port.tty {
            lower.core.reactor.unwatch(tty);
        }
        lower.serial.give_back(lower.core, port.loan);
    }

    /// Queues `bytes`, and writes as much of the queue as the port takes.
    pub(super) fn send(&mut self, channel: Channel, bytes: &[u8]) {
        if let Some(port) = self.port_mut(channel)
            && let Some(tty) = &port.tty
        {
            port.outbox.push(bytes);
            port.outbox.flush(tty);
        }
    }

    /// The port's own bytes are never captured: a dial string, a login script and PPP can all carry
    /// a secret.
    pub(super) fn trace(&self, channel: Channel, heading: Heading, line: &str) {
        // A multiplexer has both channels on the data port.
        if port_tap::is_on()
            && let Some(port) = self.port(channel).or(self.port(Channel::Data))
            && let Some(tty) = &port.tty
        {
            let device = nix::unistd::ttyname(tty).unwrap_or_default();
            port_tap::record(
                &port.name,
                &device.to_string_lossy(),
                heading,
                line.as_bytes(),
            );
        }
    }

    /// Whether anything was read.
    pub(super) fn read_ports(&mut self, lower: &mut Lower) -> bool {
        let mut any = false;
        for channel in Channel::BOTH {
            self.send(channel, &[]);
            if channel == Channel::Control || self.pppd_takes_more() {
                any |= self.read_port(lower, channel);
            }
        }
        any
    }

    fn read_port(&mut self, lower: &mut Lower, channel: Channel) -> bool {
        let Some(port) = self.port_mut(channel) else {
            return false;
        };
        let Some(tty) = &port.tty else { return false };
        let mut buffer = [0; CHUNK];
        match stream::read(tty, &mut buffer) {
            Ok([]) => false,
            Ok(bytes) => {
                self.tell(lower, Event::Received(channel, bytes));
                true
            }
            Err(_) => {
                lower.core.reactor.unwatch(tty);
                port.tty = None;
                port.outbox = Outbox::default();
                let error = error!(Disconnected, "the modem's port {} has gone", port.name);
                self.tell(lower, Event::PortLost(channel, error));
                false
            }
        }
    }

    pub(super) fn set_dtr(&self, lower: &mut Lower, raised: bool) {
        let tty = self.data_tty();
        self.offload(lower, move || {
            if let Some(Err(error)) = tty.map(|tty| tty.set_dtr(raised)) {
                log::debug!("cannot set DTR: {error}");
            }
            Done::DtrSet
        });
    }

    pub(super) fn read_carrier(&self, lower: &mut Lower) {
        let tty = self.data_tty();
        self.offload(lower, move || {
            let signals = tty.and_then(|tty| tty.signals().ok());
            Done::Carrier(signals.map(|signals| signals.contains(Signals::DCD)))
        });
    }

    fn data_tty(&self) -> Option<Arc<Tty>> {
        self.port(Channel::Data)?.tty.clone()
    }
}

fn has_a_line(tty: &Tty) -> bool {
    let driver = fstat(tty).ok().and_then(|node| {
        let number = format!("{}:{}", major(node.st_rdev), minor(node.st_rdev));
        fs::read_link(format!("/sys/dev/char/{number}/device/driver")).ok()
    });
    driver.is_none_or(|driver| !DRIVERS_WITHOUT_A_LINE.iter().any(|it| driver.ends_with(it)))
}
