//! A driver's AT ports. Those that are serial ports are borrowed from the serial layer.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use comms_protocol::serial::{Config, Signals};
use comms_protocol::{Error, ErrorKind, Result, error};
use nix::sys::stat::{fstat, major, minor};

use super::stream::{self, Outbox};
use super::wwan::open_node;
use super::{CHUNK, Done, Driver, Lower};
use crate::base::reactor::Interest;
use crate::bearers::modem::discovery::is_wwan_class_port;
use crate::bearers::modem::world::{Channel, Event};
use crate::devices::serial::{PortLoan, Tty};
use crate::session::logging::port_tap::{self, Heading};

/// The USB serial drivers of modules. No wire lies behind their ports, so the line settings mean
/// nothing, and the drivers refuse any but their first, which are 9600 8N1.
const DRIVERS_WITHOUT_A_LINE: [&str; 5] = ["option1", "qcserial", "qcaux", "sierra", "generic"];

enum Device {
    Tty(Arc<Tty>),
    /// A port of the kernel's `wwan` class, which is no terminal.
    Plain(File),
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tty(tty) => tty.as_fd(),
            Self::Plain(file) => file.as_fd(),
        }
    }
}

pub struct Port {
    name: String,
    /// `None` for a port that is not the serial layer's.
    loan: Option<PortLoan>,
    /// `None` until it is open, and once it is lost.
    device: Option<Device>,
    /// Why the driver refused the line settings, while the port is opened again without them.
    line_refusal: Option<Error>,
    pub outbox: Outbox,
}

impl Driver {
    pub fn channel_of(&self, loan: PortLoan) -> Option<Channel> {
        let has_the_loan =
            |channel: &Channel| self.port(*channel).is_some_and(|it| it.loan == Some(loan));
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
        let device = tty.and_then(|tty| match line_refusal {
            Some(refusal) if has_a_line(&tty) => Err(refusal),
            _ => Ok(Device::Tty(tty)),
        });
        self.port_opened(lower, channel, device);
    }

    pub(super) fn plain_port_opened(
        &mut self,
        lower: &mut Lower,
        channel: Channel,
        file: Result<File>,
    ) {
        self.port_opened(lower, channel, file.map(Device::Plain));
    }

    fn port_opened(&mut self, lower: &mut Lower, channel: Channel, device: Result<Device>) {
        let token = self.token;
        let Some(port) = self.port_mut(channel) else {
            return;
        };
        let opened = device.and_then(|device| {
            let interest = Interest::READABLE | Interest::WRITABLE;
            lower.core.reactor.watch(&device, token, interest)?;
            port.device = Some(device);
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
        if !is_wwan_class_port(&name) {
            return self.borrow(lower, channel, name, None);
        }
        self.ports[channel as usize] = Some(Port {
            name: name.clone(),
            loan: None,
            device: None,
            line_refusal: None,
            outbox: Outbox::default(),
        });
        self.offload(lower, move || {
            Done::PlainPortOpened(channel, open_node(&name))
        });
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
            loan: Some(lower.serial.lend(lower.core, &name, &holder, line)),
            name,
            device: None,
            line_refusal,
            outbox: Outbox::default(),
        });
    }

    pub(super) fn close(&mut self, lower: &mut Lower, channel: Channel) {
        let Some(port) = self.ports[channel as usize].take() else {
            return;
        };
        if let Some(device) = port.device {
            lower.core.reactor.unwatch(device);
        }
        if let Some(loan) = port.loan {
            lower.serial.give_back(lower.core, loan);
        }
    }

    /// Queues `bytes`, and writes as much of the queue as the port takes.
    pub(super) fn send(&mut self, channel: Channel, bytes: &[u8]) {
        if let Some(port) = self.port_mut(channel)
            && let Some(device) = &port.device
        {
            port.outbox.push(bytes);
            port.outbox.flush(device);
        }
    }

    /// The port's own bytes are never captured: a dial string, a login script and PPP can all carry
    /// a secret.
    pub(super) fn trace(&self, channel: Channel, heading: Heading, line: &str) {
        // A multiplexer has both channels on the data port.
        if port_tap::is_on()
            && let Some(port) = self.port(channel).or(self.port(Channel::Data))
            && let Some(device) = &port.device
        {
            let node = nix::unistd::ttyname(device).unwrap_or_default();
            port_tap::record(
                &port.name,
                &node.to_string_lossy(),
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
        let Some(device) = &port.device else {
            return false;
        };
        let mut buffer = [0; CHUNK];
        match stream::read(device, &mut buffer) {
            Ok([]) => false,
            Ok(bytes) => {
                self.tell(lower, Event::Received(channel, bytes));
                true
            }
            Err(_) => {
                lower.core.reactor.unwatch(device);
                port.device = None;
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
        match self.port(Channel::Data)?.device.as_ref()? {
            Device::Tty(tty) => Some(Arc::clone(tty)),
            Device::Plain(_) => None,
        }
    }
}

fn has_a_line(tty: &Tty) -> bool {
    let driver = fstat(tty).ok().and_then(|node| {
        let number = format!("{}:{}", major(node.st_rdev), minor(node.st_rdev));
        fs::read_link(format!("/sys/dev/char/{number}/device/driver")).ok()
    });
    driver.is_none_or(|driver| !DRIVERS_WITHOUT_A_LINE.iter().any(|it| driver.ends_with(it)))
}
