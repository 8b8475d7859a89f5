//! `comms port term`: an interactive terminal. One thread follows the keyboard, and another shows
//! what the port receives.

use std::fmt::Write as _;
use std::io::{self, IsTerminal, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use comms::serial::Signals;
use comms::{ErrorKind, Port, Result, Session};
use comms_protocol::text::printable;
use comms_protocol::{Context, error};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

use super::line::HeldLine;
use super::transfer::{Threads, receive};
use crate::streams::unbuffered;
use crate::terminal::stop_signals;

/// As long as the break of `tcsendbreak`.
const BREAK: Duration = Duration::from_millis(250);
/// While flow control holds output back, the keyboard is heard again after this.
const WRITE_PATIENCE: Duration = Duration::from_secs(2);
/// What turns a control character into its letter, in upper and in lower case.
const UPPER_CASE_BITS: u8 = 0x40;
const LOWER_CASE_BITS: u8 = 0x60;
const HEX_COLUMNS: usize = 16;
const HELP: &str =
    "q quit, b break, d DTR, r RTS, h hex view, s status, or the escape key again to send it";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: HeldLine,
    /// The key that, with Ctrl, starts a command
    #[arg(long, value_name = "KEY", default_value = "]", value_parser = control_key)]
    escape: u8,
}

fn control_key(text: &str) -> Result<u8, &'static str> {
    match text.to_ascii_uppercase().as_bytes() {
        [key @ b'A'..=b'_'] => Ok(key & !UPPER_CASE_BITS),
        _ => Err("expected a letter or one of [ \\ ] ^ _"),
    }
}

/// The user's terminal in raw mode, until this is dropped.
struct RawMode(Termios);

impl RawMode {
    fn enter() -> Result<Self> {
        let saved = tcgetattr(io::stdin())?;
        let mut raw = saved.clone();
        cfmakeraw(&mut raw);
        tcsetattr(io::stdin(), SetArg::TCSANOW, &raw)?;
        restore_on_panic(saved.clone().into());
        Ok(Self(saved))
    }
}

/// The installed program aborts on a panic, so nothing is dropped then.
fn restore_on_panic(saved: libc::termios) {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        drop(RawMode(saved.into()));
        report(panic);
    }));
}

impl Drop for RawMode {
    fn drop(&mut self) {
        // This fails only if the terminal is gone.
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.0);
        let _ = writeln!(io::stderr());
    }
}

/// What is shown.
#[derive(Default)]
struct Screen {
    hex: bool,
    /// Bytes on the present line of the hex view.
    column: usize,
}

impl Screen {
    fn lock(screen: &Mutex<Self>) -> MutexGuard<'_, Self> {
        screen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn render(&mut self, bytes: Vec<u8>) -> Vec<u8> {
        if !self.hex {
            return bytes;
        }
        let mut text = String::new();
        for byte in bytes {
            self.column = (self.column + 1) % HEX_COLUMNS;
            let _ = write!(
                text,
                "{byte:02x}{}",
                if self.column == 0 { "\r\n" } else { " " }
            );
        }
        text.into()
    }

    fn say(&mut self, message: &str) {
        self.column = 0;
        let _ = io::stderr().write_all(format!("\r\n[{}]\r\n", printable(message)).as_bytes());
    }
}

pub fn run(session: &Session, args: &Args) -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(error!(
            NotSupported,
            "standard input is not a terminal; `comms port cat` is for pipes"
        ));
    }
    let signals = stop_signals()?;
    let threads = Threads::new()?;
    let port = Arc::new(args.line.open(session)?);
    port.set_write_timeout(Some(WRITE_PATIENCE));
    let screen = Arc::new(Mutex::new(Screen::default()));
    let escape = args.escape;
    let _raw = RawMode::enter().context("standard input")?;
    let key = char::from(escape | UPPER_CASE_BITS);
    Screen::lock(&screen).say(&format!(
        "{}; Ctrl-{key} then q quits, Ctrl-{key} then ? helps",
        status(&port)?
    ));
    threads.spawn({
        let port = Arc::clone(&port);
        let screen = Arc::clone(&screen);
        move || Some(follow_keyboard(&port, &screen, escape))
    });
    let mut output = unbuffered(io::stdout())?;
    threads.spawn(move || {
        Some(receive(
            &port,
            |message| Screen::lock(&screen).say(message),
            |data| {
                output
                    .write_all(&Screen::lock(&screen).render(data.to_vec()))
                    .map(|()| true)
                    .context("standard output")
            },
        ))
    });
    threads.next_outcome(&signals)
}

fn follow_keyboard(port: &Port, screen: &Mutex<Screen>, escape: u8) -> Result<()> {
    let mut input = unbuffered(io::stdin())?;
    let mut buffer = [0; 1024];
    let mut escaped = false;
    let type_in = |keys: &[u8]| {
        if let Err(error) = send_keys(port, keys) {
            Screen::lock(screen).say(&format!("not sent: {error}"));
        }
    };
    // A terminal that has gone gives an error or an end; either way the user has left.
    while let Ok(count @ 1..) = input.read(&mut buffer) {
        let mut typed = Vec::new();
        for &key in &buffer[..count] {
            let was_escaped = escaped;
            escaped = key == escape && !was_escaped;
            if escaped {
                continue;
            }
            if !was_escaped || key == escape {
                typed.push(key);
                continue;
            }
            type_in(&typed);
            typed.clear();
            // Ctrl may still be down.
            let command = if key.is_ascii_control() {
                key | LOWER_CASE_BITS
            } else {
                key.to_ascii_lowercase()
            };
            if command == b'q' {
                return Ok(());
            }
            let outcome = obey(port, screen, command);
            Screen::lock(screen).say(&outcome.unwrap_or_else(|error| error.to_string()));
        }
        type_in(&typed);
    }
    Ok(())
}

/// Sends for as long as the port takes any, so that a long paste gets through at a low rate.
fn send_keys(port: &Port, mut keys: &[u8]) -> Result<()> {
    while !keys.is_empty() {
        match port.send(keys) {
            Err(partial) if partial.error.kind() != ErrorKind::TimedOut => {
                return Err(partial.error);
            }
            Err(partial) if partial.len == 0 && port.is_output_held()? => {
                return Err(error!(TimedOut, "flow control is holding output back"));
            }
            Err(partial) => keys = &keys[partial.len..],
            Ok(()) => break,
        }
    }
    Ok(())
}

/// Does a command, and returns what to tell the user.
fn obey(port: &Port, screen: &Mutex<Screen>, command: u8) -> Result<String> {
    let toggle = |line: Signals, name: &str| {
        let high = port.signals()? & line;
        port.set_signals(line - high, high)?;
        Ok(format!(
            "{name} is {}",
            if high.is_empty() { "high" } else { "low" }
        ))
    };
    match command {
        b'b' => port
            .submit_break(BREAK)
            .wait_timeout(BREAK + WRITE_PATIENCE)
            .map(|()| "break sent".into()),
        b'd' => toggle(Signals::DTR, "DTR"),
        b'r' => toggle(Signals::RTS, "RTS"),
        b'h' => {
            let mut screen = Screen::lock(screen);
            screen.hex = !screen.hex;
            Ok(format!(
                "hex view is {}",
                if screen.hex { "on" } else { "off" }
            ))
        }
        b's' => status(port),
        _ => Ok(HELP.into()),
    }
}

fn status(port: &Port) -> Result<String> {
    let high = port.signals().unwrap_or_default();
    let lines: String = high
        .iter_names()
        .map(|(name, _)| format!(" {name}"))
        .collect();
    Ok(format!(
        "{} at {}{}{lines}",
        port.name()?,
        port.config()?,
        if high.is_empty() { "" } else { ", high:" }
    ))
}
