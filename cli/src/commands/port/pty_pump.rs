//! Moves bytes between a port and a pseudo-terminal, for a user who may not lend the terminal to
//! the service. It treats flushes, settings and unplugs as the service does.
//!
//! One thread waits on the terminal and on the session, with one read and one write pending at
//! most.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use comms::serial::{Buffers, Config};
use comms::{Chain, Error, ErrorKind, Pending, Port, Result};
use comms_service::base::sys::signals::Signals;
use comms_service::devices::serial::front::{Packet, Terminal};
use comms_service::devices::serial::{Levels, LineOptions};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::transfer::CHUNK;
use crate::output::note;

/// No event tells that a program has changed the terminal's settings, so they are read this often
/// while one has it open.
const LOOK: Duration = Duration::from_millis(100);

pub enum Ending {
    Signalled,
    /// A program has left the terminal in exclusive mode, so nobody can open it again.
    TerminalSpent,
}

struct Pump<'a> {
    port: &'a Port,
    terminal: &'a Terminal,
    options: &'a LineOptions,
    buffer_len: usize,
    has_lines: bool,
    /// The port's settings when the present program came. None while there is no program.
    standing: Option<Config>,
    /// The settings that the program last wanted, and whether they were refused for now.
    wish: Option<Config>,
    wish_is_pending: bool,
    reading: Option<Pending<Chain>>,
    writing: Option<Pending<(usize, Result<()>)>>,
    /// The return of an unplugged device.
    awaited: Option<Pending<()>>,
    undelivered: Vec<u8>,
}

pub fn pump(
    port: &Port,
    terminal: &Terminal,
    options: &LineOptions,
    signals: &Signals,
) -> Result<Ending> {
    // The terminal's hang-up lasts until the next program comes, so only changes are waited for.
    let events = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
    let changes = EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT | EpollFlags::EPOLLET;
    events.add(terminal, EpollEvent::new(changes, 0))?;
    for source in [
        terminal.visits(),
        signals.as_fd(),
        port.session().poll_fd()?,
    ] {
        events.add(source, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
    }
    let mut pump = Pump {
        port,
        terminal,
        options,
        buffer_len: port.receive_buffer_len()?,
        has_lines: port.signals().is_ok(),
        standing: None,
        wish: None,
        wish_is_pending: false,
        reading: None,
        writing: None,
        awaited: None,
        undelivered: Vec::new(),
    };
    pump.detach()?;
    let mut buffer = vec![0; CHUNK];
    let mut needs_tidying = false;
    while signals.take().is_none() {
        port.session().completed()?;
        needs_tidying |= terminal.take_departures();
        if pump.standing.is_none() && terminal.is_in_use() {
            pump.attach()?;
        }
        if pump.standing.is_some() {
            needs_tidying = true;
            if pump.move_bytes(&mut buffer)? {
                continue;
            }
        }
        if pump.standing.is_none() && !terminal.is_in_use() && std::mem::take(&mut needs_tidying) {
            if !terminal.tidy() {
                return Ok(Ending::TerminalSpent);
            }
            terminal.show(&port.config()?);
        }
        let timeout = match pump.standing {
            Some(_) => EpollTimeout::try_from(LOOK).unwrap_or(EpollTimeout::MAX),
            None => EpollTimeout::NONE,
        };
        match events.wait(&mut [EpollEvent::empty(); 4], timeout) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(cause) => return Err(cause.into()),
        }
    }
    Ok(Ending::Signalled)
}

impl Pump<'_> {
    fn attach(&mut self) -> Result<()> {
        self.port.set_receive_buffer_len(self.buffer_len)?;
        self.standing = Some(self.options.applied_to(self.port.config()?));
        self.drive(
            self.options
                .opening
                .or(Levels::all_high(self.options.idle.lines())),
        )
    }

    /// With no receive buffer the handle is no user of the port, and gives borrowed settings back.
    fn detach(&mut self) -> Result<()> {
        self.cancel_read();
        self.undelivered.clear();
        self.standing = None;
        self.wish = None;
        self.port.set_receive_buffer_len(0)?;
        self.drive(self.options.idle)
    }

    fn drive(&self, levels: Levels) -> Result<()> {
        if levels.lines().is_empty() {
            return Ok(());
        }
        unless_unplugged(self.port.set_signals(levels.high, levels.low))
    }

    fn cancel_read(&mut self) {
        if let Some(reading) = self.reading.take() {
            reading.cancel();
            let _ = reading.wait();
        }
    }

    /// Takes one step in each direction, and says whether another may be possible at once.
    fn move_bytes(&mut self, buffer: &mut [u8]) -> Result<bool> {
        if let Some(writing) = self.writing.take_if(|writing| writing.is_done()) {
            unless_unplugged(writing.wait().and_then(|(_, outcome)| outcome))?;
        }
        let packet = match self.writing {
            Some(_) => self.terminal.peek(),
            None => self.terminal.read(buffer),
        };
        self.follow_wish()?;
        let has_moved = match packet {
            Ok(Packet::Data([])) => false,
            // With no device, bytes go nowhere, even if it has just come back.
            Ok(Packet::Data(_)) if self.awaited.is_some() => true,
            Ok(Packet::Data(bytes)) => {
                self.writing = Some(self.port.submit_send(bytes.into(), None));
                true
            }
            Ok(Packet::Flushed(buffers)) => {
                self.flush(buffers)?;
                true
            }
            Ok(Packet::Closed) if self.writing.is_some() => return Ok(false),
            Ok(Packet::Closed) => {
                self.detach()?;
                return Ok(true);
            }
            Err(_) => false,
        };
        Ok(self.receive()? || has_moved)
    }

    fn receive(&mut self) -> Result<bool> {
        if let Some(awaited) = self.awaited.take_if(|awaited| awaited.is_done()) {
            awaited.wait()?;
            self.terminal.discard_output();
            note(&format!("{} is back", self.port.name()?));
        }
        if let Some(reading) = self.reading.take_if(|reading| reading.is_done()) {
            match reading.wait() {
                Ok(data) => self.undelivered = data.to_vec(),
                Err(error) => self.outlive(error)?,
            }
        }
        while !self.undelivered.is_empty() {
            match self.terminal.write(&self.undelivered) {
                Ok(count) => {
                    self.undelivered.drain(..count);
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Ok(false),
                Err(cause) => return Err(cause.into()),
            }
        }
        let is_due = self.reading.is_none() && self.awaited.is_none();
        if is_due {
            self.reading = Some(self.port.submit_read(CHUNK));
        }
        Ok(is_due)
    }

    fn outlive(&mut self, error: Error) -> Result<()> {
        match error.kind() {
            ErrorKind::Disconnected => {
                note(&format!("{error}; waiting for it"));
                self.awaited = Some(self.port.notify_presence(true));
            }
            ErrorKind::CommsOverrun => note(error.message()),
            ErrorKind::CommsFrame | ErrorKind::CommsParity => {}
            _ => return Err(error),
        }
        Ok(())
    }

    fn flush(&mut self, buffers: Buffers) -> Result<()> {
        if buffers.is_empty() {
            return Ok(());
        }
        if buffers.contains(Buffers::TRANSMIT)
            && let Some(writing) = self.writing.take()
        {
            writing.cancel();
            let _ = writing.wait();
        }
        // Buffers cannot be reset under a read, so what that has brought is kept unless it is to
        // go.
        if let Some(reading) = self.reading.take() {
            reading.cancel();
            if let Ok(data) = reading.wait() {
                self.undelivered = data.to_vec();
            }
        }
        if buffers.contains(Buffers::RECEIVE) && !self.undelivered.is_empty() {
            self.undelivered.clear();
            let _ = self.terminal.discard_input();
        }
        if self.writing.is_none() {
            return unless_unplugged(self.port.reset_buffers(buffers));
        }
        // Nor under a write. Taking the receive buffer away for a moment empties it as well.
        self.port.set_receive_buffer_len(0)?;
        self.wish_is_pending = true;
        self.port.set_receive_buffer_len(self.buffer_len)
    }

    fn follow_wish(&mut self) -> Result<()> {
        let Some(standing) = self.standing.clone() else {
            return Ok(());
        };
        let wish = self.terminal.wish(standing, self.has_lines);
        let is_new = self.wish.as_ref() != Some(&wish);
        if !is_new && !self.wish_is_pending {
            return Ok(());
        }
        let (wanted, mut notice) = Terminal::limit_wish(&wish, self.options);
        self.wish = Some(wish);
        self.wish_is_pending = false;
        if wanted != self.port.config()?
            && let Err(cause) = self.port.borrow_config(&wanted)
        {
            self.wish_is_pending =
                matches!(cause.kind(), ErrorKind::InUse | ErrorKind::Disconnected);
            notice = Some(format!("a program asked for {wanted}, but {cause}"));
        }
        if is_new && let Some(notice) = notice {
            note(&notice);
        }
        Ok(())
    }
}

/// With no device, what is asked of it goes nowhere, as on a cable that has been pulled.
fn unless_unplugged(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Disconnected => Ok(()),
        outcome => outcome,
    }
}
