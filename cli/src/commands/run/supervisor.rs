//! Answers the program's held calls, by what the follower last said of the link.

use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use comms::connection::ConnectionInfo;
use comms_protocol::connection::resolver_lines;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::{ForkResult, fork, setsid};

use super::confinement::{Confinement, Link, Refusal};
use super::process::Process;
use super::resolver::ResolverFile;
use super::seccomp::{Call, Listener};

struct State {
    confinement: Confinement,
    resolver: ResolverFile,
    /// While the connection is down for want of traffic, the calls that wait for it to start again.
    demand: Option<Vec<Call>>,
    finished: bool,
}

pub struct Supervisor {
    pub listener: Listener,
    state: Mutex<State>,
    demanded: Condvar,
}

impl Supervisor {
    pub fn new(listener: Listener, resolver: ResolverFile) -> Self {
        let state = State {
            confinement: Confinement::default(),
            resolver,
            demand: None,
            finished: false,
        };
        Self {
            listener,
            state: Mutex::new(state),
            demanded: Condvar::new(),
        }
    }

    /// The listener must be readable.
    pub fn answer_next(&self) {
        if let Some(call) = self.listener.next() {
            self.answer(&mut self.state(), call);
        }
    }

    pub fn set_link(&self, info: Option<&ConnectionInfo>) {
        let mut state = self.state();
        let info = info.filter(|_| !state.finished);
        // A program that is told of the loss must find the new servers when it tries again.
        if let Some(info) = info {
            let written = state.resolver.set(&resolver_lines(
                &info.interface,
                &info.dns_servers,
                &info.search_domains,
            ));
            written.unwrap_or_else(|error| {
                log::warn!("cannot give the program its DNS servers: {error}")
            });
        }
        state.confinement.set_link(info.and_then(|info| {
            let addresses = info.addresses.iter().map(|local| local.address).collect();
            Some(Link {
                interface: NonZeroU32::new(info.interface_index)?,
                addresses,
                dns_servers: info.dns_servers.clone(),
            })
        }));
    }

    /// Gives up the link, waits until the program needs one, and holds its calls while `start` gets it.
    pub fn on_demand<T>(&self, start: impl FnOnce() -> T) -> T {
        let mut state = self.state();
        state.confinement.set_link(None);
        state.demand = Some(Vec::new());
        drop(self.demanded.wait_while(state, |state| {
            state.demand.as_ref().is_some_and(Vec::is_empty)
        }));
        let outcome = start();
        let mut state = self.state();
        state
            .demand
            .take()
            .into_iter()
            .flatten()
            .for_each(|call| self.answer(&mut state, call));
        outcome
    }

    pub fn cover_resolver(&self) {
        if let Err(error) = self.state().resolver.cover() {
            log::warn!("cannot cover the new /etc/resolv.conf: {error}");
        }
    }

    /// Takes the network from what the program has left running, and leaves a process to answer its other calls.
    pub fn finish(&self) {
        let mut state = self.state();
        state.finished = true;
        state.confinement.set_link(None);
        state
            .demand
            .take()
            .into_iter()
            .flatten()
            .for_each(|call| self.answer(&mut state, call));
        if Process::confined().is_empty() {
            return;
        }
        // SAFETY: the child uses only what we hold locked and the allocator, which the C library readies for a fork.
        if let Ok(ForkResult::Child) = unsafe { fork() } {
            self.linger(&mut state);
        }
    }

    fn linger(&self, state: &mut State) -> ! {
        let _ = setsid();
        let _ = super::program::signals().thread_unblock();
        let _ = std::env::set_current_dir("/");
        // Above all the session, which holds the connection, and any pipe that our caller is reading to its end.
        for descriptor in
            Process::own_descriptors().filter(|&it| it != self.listener.as_fd().as_raw_fd())
        {
            // SAFETY: this process ends below, without using or dropping what owned the descriptor.
            unsafe { libc::close(descriptor) };
        }
        // The listener hangs up when the last filtered process has gone.
        let mut source = [PollFd::new(self.listener.as_fd(), PollFlags::POLLIN)];
        while poll(&mut source, PollTimeout::NONE).is_ok()
            && source[0].revents() == Some(PollFlags::POLLIN)
        {
            self.listener
                .next()
                .into_iter()
                .for_each(|call| self.answer(state, call));
        }
        // SAFETY: ends the process without running what the parent will run.
        unsafe { libc::_exit(0) }
    }

    fn answer(&self, state: &mut State, call: Call) {
        match (state.confinement.prepare(&call), &mut state.demand) {
            (Ok(()), _) => self.listener.answer(call, Ok(())),
            (Err(Refusal::Fail(errno)), _) => self.listener.answer(call, Err(errno)),
            (Err(Refusal::NoLink), None) => self.listener.answer(call, Err(Errno::ENETUNREACH)),
            (Err(Refusal::NoLink), Some(waiting)) => {
                waiting.push(call);
                self.demanded.notify_one();
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
