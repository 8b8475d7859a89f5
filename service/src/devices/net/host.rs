//! Our view of the host's network and our means of changing it, shared by all links.

use std::{io, mem};

use comms_protocol::{Context, Error, ErrorKind, Result};

use super::claims::Claims;
use super::interfaces::{Changes, Interface, Interfaces};
use super::kernel::Netlink;
use crate::base::reactor::{Interest, Reactor, Token};

/// How setting an interface up has ended.
pub struct Risen {
    interface: u32,
    result: Result<()>,
}

pub struct Host {
    pub kernel: Netlink,
    pub interfaces: Interfaces,
    pub claims: Claims,
    /// What the links have yet to be told of.
    changes: Changes,
    token: Token,
}

impl Host {
    pub fn open(reactor: &Reactor, claims: Claims, token: Token) -> Result<Self> {
        let mut kernel = Netlink::open(0).context("open a netlink socket")?;
        let interfaces = Interfaces::open(&mut kernel).context("list the interfaces")?;
        reactor.watch(&interfaces, token, Interest::READABLE)?;
        Ok(Self {
            kernel,
            interfaces,
            claims,
            changes: Changes::default(),
            token,
        })
    }

    /// Brings the view up to date at once, and has the token woken if the links need to know.
    pub fn refresh(&mut self, reactor: &mut Reactor) {
        let Changes {
            host,
            deletion,
            unfinished,
        } = self.interfaces.catch_up(&mut self.kernel);
        self.changes.host |= host;
        self.changes.deletion |= deletion;
        if host || deletion || unfinished {
            reactor.again(self.token);
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        mem::take(&mut self.changes)
    }

    /// Takes charge of the interface of this name, if there is one. Returns whether it is being set up.
    pub fn claim(&mut self, reactor: &Reactor, name: &str) -> Result<bool> {
        let Ok(Interface { state, .. }) = self.interfaces.named(name) else {
            return Ok(false);
        };
        if state.loopback {
            return Err(Error::new(
                ErrorKind::Argument,
                format!("{name} is the loopback interface"),
            ));
        }
        if let Some(claim) = self.claims.get(state.index) {
            return Ok(claim.rising);
        }
        self.claims.claim(&mut self.kernel, state)?;
        if !state.enabled {
            // A driver may take its time over this: it resets the hardware, or loads firmware.
            let (interface, doing) = (state.index, format!("set {name} up"));
            reactor.offload(self.token, move || Risen {
                interface,
                result: raise(interface).context(doing),
            });
        }
        Ok(!state.enabled)
    }

    /// Notes the outcome. If it is a failure, gives the interface back and returns its name with the cause.
    pub fn risen(&mut self, Risen { interface, result }: Risen) -> Option<(String, Error)> {
        self.claims.get_mut(interface)?.rising = false;
        self.changes.host = true;
        let (error, state) = (result.err()?, &self.interfaces.get(interface)?.state);
        self.claims.release(&mut self.kernel, state);
        Some((state.name.clone(), error))
    }
}

fn raise(interface: u32) -> io::Result<()> {
    let mut kernel = Netlink::open(0)?;
    kernel.set_enabled(interface, true)?;
    // Asking makes the kernel announce a carrier that it would otherwise hold back for up to a second.
    kernel.link(interface).map(drop)
}
