//! Answers the program's held calls, by what the follower last said of the link.
//!
//! One thread runs [`Supervisor::serve`], while the follower's thread calls the other methods.

use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use comms::Result;
use comms::connection::ConnectionInfo;
use comms_protocol::connection::resolver_lines;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::confinement::{Confinement, Link, Refusal};
use super::resolver::{self, ResolverFile};
use super::seccomp::{Call, Listener};
use crate::output::note;

/// What has become of the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// It is started, though it may be between links.
    Connected,
    /// An idle timer ended it. Calls that need it wait while it is started again.
    Idle,
    /// It failed, and is being tried again.
    Lost,
    /// It is not to be started again.
    Stopped,
}

struct State {
    confinement: Confinement,
    resolver: ResolverFile,
    phase: Phase,
    /// The calls that wait for an idle connection to start.
    waiting: Vec<Call>,
    has_explained_raw_sockets: bool,
}

pub struct Supervisor {
    listener: Listener,
    /// Readable when the host's `/etc/resolv.conf` may have been replaced.
    resolver_watch: OwnedFd,
    state: Mutex<State>,
    demanded: Condvar,
}

impl Supervisor {
    pub fn new(listener: Listener, resolver: ResolverFile) -> Result<Self> {
        let resolver_watch = resolver.as_fd().try_clone_to_owned()?;
        let state = State {
            confinement: Confinement::default(),
            resolver,
            phase: Phase::Connected,
            waiting: Vec::new(),
            has_explained_raw_sockets: false,
        };
        Ok(Self {
            listener,
            resolver_watch,
            state: Mutex::new(state),
            demanded: Condvar::new(),
        })
    }

    /// Answers calls until `other` is readable, or until no process is left under the filter.
    pub fn serve(&self, other: Option<BorrowedFd<'_>>) -> Result<()> {
        let watch = |source| PollFd::new(source, PollFlags::POLLIN);
        let mut sources = vec![
            watch(self.listener.as_fd()),
            watch(self.resolver_watch.as_fd()),
        ];
        sources.extend(other.map(watch));
        loop {
            match poll(&mut sources, PollTimeout::NONE) {
                Err(Errno::EINTR) => continue,
                outcome => outcome?,
            };
            let events = |index| {
                sources
                    .get(index)
                    .and_then(PollFd::revents)
                    .unwrap_or(PollFlags::empty())
            };
            let [listener, resolver, other] = [0, 1, 2].map(events);
            if !resolver.is_empty()
                && let Err(error) = self.state().resolver.cover()
            {
                log::warn!("cannot cover the new /etc/resolv.conf: {error}");
            }
            if listener.contains(PollFlags::POLLIN) {
                // A call is taken under the lock, so that none is in hand when the state is frozen.
                let mut state = self.state();
                if let Some(call) = self.listener.next() {
                    self.answer(&mut state, call);
                }
            }
            if listener.contains(PollFlags::POLLHUP) || !other.is_empty() {
                return Ok(());
            }
        }
    }

    /// Takes note of where a started connection is.
    pub fn set_link(&self, info: Option<&ConnectionInfo>) {
        let mut state = self.state();
        state.phase = Phase::Connected;
        // A program that is told of the loss must find the new servers when it tries again.
        if let Some(info) = info {
            let servers = resolver_lines(&info.interface, &info.dns_servers, &info.search_domains);
            if let Err(error) = state.resolver.set(&servers) {
                log::warn!("cannot give the program its DNS servers: {error}");
            }
        }
        state.confinement.set_link(info.and_then(link_of));
    }

    /// Takes note that the connection has ended.
    pub fn lose_connection(&self, phase: Phase) {
        let mut state = self.state();
        state.phase = phase;
        state.confinement.set_link(None);
        self.answer_again(&mut state);
    }

    /// Waits until a call needs the idle connection.
    pub fn wait_for_demand(&self) {
        let state = self
            .demanded
            .wait_while(self.state(), |state| state.waiting.is_empty());
        drop(state);
    }

    /// Lets the waiting calls go on if there is a link by now, and fails them if not.
    pub fn answer_waiting_calls(&self) {
        let mut state = self.state();
        for call in std::mem::take(&mut state.waiting) {
            let verdict = state.confinement.prepare(&call);
            self.listener.answer(call, verdict.map_err(Refusal::errno));
        }
    }

    /// Stops the other threads from changing anything, so that the process can be forked.
    pub fn freeze(&self) -> Frozen<'_> {
        Frozen {
            supervisor: self,
            state: self.state(),
        }
    }

    fn answer_again(&self, state: &mut State) {
        for call in std::mem::take(&mut state.waiting) {
            self.answer(state, call);
        }
    }

    fn answer(&self, state: &mut State, call: Call) {
        if call.number == libc::SYS_socket {
            explain_raw_socket(state, &call);
            return self.listener.answer(call, Ok(()));
        }
        let verdict = state.confinement.prepare(&call);
        if verdict == Err(Refusal::NoLink) && state.phase == Phase::Idle {
            state.waiting.push(call);
            self.demanded.notify_one();
        } else {
            self.listener.answer(call, verdict.map_err(Refusal::errno));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn link_of(info: &ConnectionInfo) -> Option<Link> {
    Some(Link {
        interface: NonZeroU32::new(info.interface_index)?,
        addresses: info.addresses.iter().map(|local| local.address).collect(),
        dns_servers: info.dns_servers.clone(),
    })
}

/// The kernel is about to refuse an ordinary user's raw socket, and the program will blame its own
/// capabilities, so the true cause is given first.
fn explain_raw_socket(state: &mut State, call: &Call) {
    let family = call.arguments[0] as libc::c_int;
    let needs_privilege = [libc::AF_INET, libc::AF_INET6, libc::AF_PACKET].contains(&family);
    if needs_privilege && resolver::made_user_namespace() && !state.has_explained_raw_sockets {
        state.has_explained_raw_sockets = true;
        note(
            "the program cannot have a raw socket, since set-user-ID bits and file capabilities \
             give nothing under an ordinary user's comms run; ping needs none if the user's group \
             is in the sysctl net.ipv4.ping_group_range",
        );
    }
}

/// The supervisor, locked across a fork.
pub struct Frozen<'a> {
    supervisor: &'a Supervisor,
    state: MutexGuard<'a, State>,
}

impl Frozen<'_> {
    /// Takes the network away for good.
    pub fn give_up_link(&mut self) {
        self.state.phase = Phase::Stopped;
        self.state.confinement.set_link(None);
    }

    /// The descriptors that the supervisor works with.
    pub fn descriptors(&self) -> Vec<RawFd> {
        let mut descriptors = self.state.resolver.descriptors();
        descriptors.push(self.supervisor.listener.as_fd().as_raw_fd());
        descriptors.push(self.supervisor.resolver_watch.as_raw_fd());
        descriptors
    }

    /// Lets the child's supervisor go on, and says where the connection was.
    pub fn thaw(self) -> Phase {
        self.state.phase
    }

    /// Keeps the lock for ever, so that the parent's follower cannot touch what is now the child's.
    pub fn abandon(self) {
        std::mem::forget(self);
    }
}
