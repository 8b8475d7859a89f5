//! The user's terminal. Questions go to standard error, so that standard output holds only results.

use std::io::{self, BufRead, IsTerminal, Read};
use std::sync::{Mutex, MutexGuard, PoisonError};

use comms::Result;
use comms_protocol::Context;
use comms_protocol::text::printable;
use comms_service::base::sys::signals::Signals;
use nix::sys::signal::Signal;
use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};

/// As much as a terminal lets its user type on one line.
const LONGEST_LINE: u64 = 4096;

/// The terminal's modes, while its echo is off.
static SAVED_MODES: Mutex<Option<Termios>> = Mutex::new(None);

fn saved_modes() -> MutexGuard<'static, Option<Termios>> {
    SAVED_MODES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether there is a user to put questions to.
pub fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Catches the signals that end a command which runs until signalled.
pub fn stop_signals() -> Result<Signals> {
    let mut signals = vec![Signal::SIGTERM, Signal::SIGINT];
    // Under nohup, a hang-up is to be ignored.
    if io::stdin().is_terminal() {
        signals.push(Signal::SIGHUP);
    }
    Ok(Signals::catch(&signals)?)
}

/// Reads a line from standard input, after showing `prompt` if that is a terminal. `None` at the
/// end of input.
pub fn ask(prompt: &str) -> Result<Option<String>> {
    if io::stdin().is_terminal() {
        eprint!("{}", printable(prompt));
    }
    let mut line = String::new();
    let count = io::stdin()
        .lock()
        .take(LONGEST_LINE)
        .read_line(&mut line)
        .context("standard input")?;
    if count == 0 {
        return Ok(None);
    }
    Ok(Some(line.trim_end_matches(['\r', '\n']).to_owned()))
}

/// As [`ask`], without showing what is typed.
pub fn ask_secret(prompt: &str) -> Result<Option<String>> {
    if let Ok(modes) = tcgetattr(io::stdin()) {
        let mut quiet = modes.clone();
        quiet.local_flags.remove(LocalFlags::ECHO);
        quiet.local_flags.insert(LocalFlags::ECHONL);
        // The lock is held over the change, so that `restore_echo` cannot come between the two.
        let mut saved = saved_modes();
        *saved = Some(modes);
        tcsetattr(io::stdin(), SetArg::TCSANOW, &quiet).context("standard input")?;
    }
    let answer = ask(prompt);
    restore_echo();
    answer
}

/// Turns the echo back on. A command calls this if it may end while another of its threads is in
/// [`ask_secret`].
pub fn restore_echo() {
    if let Some(modes) = saved_modes().take() {
        // If the terminal has gone, there is nothing to restore.
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &modes);
    }
}
