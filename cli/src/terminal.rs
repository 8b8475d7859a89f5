//! The user's terminal. Questions go to standard error, so that standard output holds only results.

use std::io::{self, BufRead, IsTerminal, Read};
use std::sync::Mutex;

use comms::Result;
use comms_protocol::Context;
use comms_protocol::text::printable;
use comms_service::base::sys::signals::Signals;
use nix::sys::signal::Signal;
use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};

const LONGEST_LINE: u64 = 4096;

/// The terminal's modes, while its echo is off.
static SAVED: Mutex<Option<Termios>> = Mutex::new(None);

pub fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Catches the signals that end a command which runs until signalled.
pub fn stop_signals() -> Result<Signals> {
    // Under nohup, a hang-up is to be ignored.
    let hang_up = io::stdin().is_terminal().then_some(Signal::SIGHUP);
    Ok(Signals::catch(
        &[Signal::SIGTERM, Signal::SIGINT]
            .into_iter()
            .chain(hang_up)
            .collect::<Vec<_>>(),
    )?)
}

/// Reads a line from standard input, after showing `prompt` if that is a terminal. `None` at the end of input.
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
    Ok((count > 0).then(|| line.trim_end_matches(['\r', '\n']).to_owned()))
}

/// As [`ask`], without showing what is typed.
pub fn ask_secret(prompt: &str) -> Result<Option<String>> {
    if let (Ok(modes), Ok(mut saved)) = (tcgetattr(io::stdin()), SAVED.lock()) {
        let mut quiet = saved.insert(modes).clone();
        quiet.local_flags = quiet
            .local_flags
            .difference(LocalFlags::ECHO)
            .union(LocalFlags::ECHONL);
        tcsetattr(io::stdin(), SetArg::TCSANOW, &quiet).context("standard input")?;
    }
    let answer = ask(prompt);
    restore_echo();
    answer
}

/// For a command that ends while another of its threads is in [`ask_secret`].
pub fn restore_echo() {
    if let Some(modes) = SAVED.lock().ok().and_then(|mut saved| saved.take()) {
        // If the terminal has gone, there is nothing to restore.
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &modes);
    }
}
