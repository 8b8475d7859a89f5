//! A link's serial ports, borrowed from the serial layer.

use std::sync::Arc;

use comms_protocol::serial::Signals;
use comms_protocol::{Result, error};

use super::stream::{self, Outbox};
use super::{CHUNK, Done, Lower, ModemLink};
use crate::base::reactor::Interest;
use crate::bearers::modem::machine::{Channel, Event};
use crate::devices::serial::{Lease, Tty};
use crate::session::logging::port_tap::{self, Heading};

const CHANNELS: [Channel; 2] = [Channel::Data, Channel::Control];

pub struct Port {
    lease: Lease,
    /// `None` until it is open, and once it is lost.
    tty: Option<Arc<Tty>>,
    pub outbox: Outbox,
}

impl ModemLink {
    pub fn channel_of(&self, lease: Lease) -> Option<Channel> {
        CHANNELS.into_iter().find(|channel| {
            self.ports[*channel as usize]
                .as_ref()
                .is_some_and(|port| port.lease == lease)
        })
    }

    pub fn port_lent(&mut self, lower: &mut Lower, channel: Channel, tty: Result<Arc<Tty>>) {
        let opened = tty.and_then(|tty| {
            lower.core.reactor.watch(
                &tty,
                self.token(),
                Interest::READABLE | Interest::WRITABLE,
            )?;
            self.ports[channel as usize]
                .iter_mut()
                .for_each(|port| port.tty = Some(Arc::clone(&tty)));
            Ok(())
        });
        self.tell(lower, Event::Opened(channel, opened));
    }

    pub(super) fn open(&mut self, lower: &mut Lower, channel: Channel) {
        let holder = format!("access point {}", self.name);
        let lease = lower.serial.lend(
            lower.core,
            &self.port_names[channel as usize],
            &holder,
            self.line.clone(),
        );
        self.ports[channel as usize] = Some(Port {
            lease,
            tty: None,
            outbox: Outbox::default(),
        });
    }

    pub(super) fn close(&mut self, lower: &mut Lower, channel: Channel) {
        let Some(Port { lease, tty, .. }) = self.ports[channel as usize].take() else {
            return;
        };
        tty.into_iter()
            .for_each(|tty| lower.core.reactor.unwatch(tty));
        lower.serial.give_back(lower.core, lease);
    }

    pub(super) fn send(&mut self, channel: Channel, bytes: &[u8]) {
        if let Some(Port {
            tty: Some(tty),
            outbox,
            ..
        }) = &mut self.ports[channel as usize]
        {
            outbox.push(bytes);
            outbox.flush(tty);
        }
    }

    /// The port's own bytes are never captured: a dial string, a login script and PPP can all carry a secret.
    pub(super) fn trace(&self, channel: Channel, heading: Heading, line: &str) {
        if let (true, Some(Port { tty: Some(tty), .. })) =
            (port_tap::is_on(), &self.ports[channel as usize])
        {
            let device = nix::unistd::ttyname(tty).unwrap_or_default();
            port_tap::record(
                &self.port_names[channel as usize],
                &device.to_string_lossy(),
                heading,
                line.as_bytes(),
            );
        }
    }

    /// Whether anything was read.
    pub(super) fn read_ports(&mut self, lower: &mut Lower) -> bool {
        let (mut buffer, mut any) = ([0; CHUNK], false);
        for channel in CHANNELS {
            self.send(channel, &[]);
            if channel == Channel::Data && !self.pppd_takes_more() {
                continue;
            }
            let Some(port) = &mut self.ports[channel as usize] else {
                continue;
            };
            let Some(tty) = &port.tty else { continue };
            match stream::read(tty, &mut buffer) {
                Ok([]) => {}
                Ok(bytes) => {
                    any = true;
                    self.pppd
                        .iter_mut()
                        .filter(|_| channel == Channel::Data)
                        .for_each(|pppd| pppd.feed(bytes));
                    self.tell(lower, Event::Received(channel, bytes));
                }
                Err(_) => {
                    lower.core.reactor.unwatch(tty);
                    (port.tty, port.outbox) = (None, Outbox::default());
                    let error = error!(
                        Disconnected,
                        "the modem's port {} has gone", self.port_names[channel as usize]
                    );
                    self.tell(lower, Event::PortLost(channel, error));
                }
            }
        }
        any
    }

    pub(super) fn set_dtr(&self, lower: &mut Lower, raised: bool) {
        let tty = self.data_tty();
        lower.core.reactor.offload(self.token(), move || {
            if let Some(Err(error)) = tty.map(|tty| tty.set_dtr(raised)) {
                log::debug!("cannot set DTR: {error}");
            }
            Done::DtrSet
        });
    }

    pub(super) fn read_carrier(&self, lower: &mut Lower) {
        let tty = self.data_tty();
        let carrier = move || Some(tty?.signals().ok()?.contains(Signals::DCD));
        lower
            .core
            .reactor
            .offload(self.token(), move || Done::Carrier(carrier()));
    }

    fn data_tty(&self) -> Option<Arc<Tty>> {
        self.ports[Channel::Data as usize].as_ref()?.tty.clone()
    }
}
