//! Shows something again and again: in place on a terminal, else one after another.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use comms::Result;
use comms_protocol::Context;

const HOME: &str = "\x1b[H";
const CLEAR_LINE: &str = "\x1b[2K";
const CLEAR_BELOW: &str = "\x1b[J";

/// Runs until a signal ends the process or the reader goes. Each picture leaves the terminal in its usual state, so
/// there is nothing to restore.
pub fn watch(
    interval: Duration,
    in_place: bool,
    mut picture: impl FnMut() -> String,
) -> Result<()> {
    let mut out = io::stdout().lock();
    let in_place = in_place && out.is_terminal();
    loop {
        let text = if in_place {
            screen(&picture(), terminal_size())
        } else {
            picture() + "\n"
        };
        match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            written => written.context("standard output")?,
        }
        std::thread::sleep(interval);
    }
}

/// Overwrites the last picture without scrolling. The bottom row is left to the cursor.
fn screen(text: &str, (rows, columns): (usize, usize)) -> String {
    let mut lines: Vec<String> = text
        .lines()
        .map(|line| line.chars().take(columns).collect())
        .collect();
    if lines.len() >= rows {
        let hidden = lines.split_off(rows - 2).len();
        lines.push(format!("({hidden} more lines)"));
    }
    let body: String = lines
        .iter()
        .map(|line| format!("{CLEAR_LINE}{line}\n"))
        .collect();
    format!("{HOME}{body}{CLEAR_BELOW}")
}

/// A serial console has no size.
fn terminal_size() -> (usize, usize) {
    let mut size = nix::pty::Winsize {
        ws_row: 0,
        ws_col: 0,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: the request fills in one `winsize`, or nothing if it fails.
    unsafe { nix::libc::ioctl(nix::libc::STDOUT_FILENO, nix::libc::TIOCGWINSZ, &mut size) };
    if size.ws_row < 3 || size.ws_col == 0 {
        (24, 80)
    } else {
        (size.ws_row.into(), size.ws_col.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_picture_is_cut_to_the_screen() {
        let shown = screen("a\nbetween the margins\nc\nd\ne\n", (4, 14)).replace(CLEAR_LINE, "");
        assert!(shown.contains("a\nbetween the ma\n(3 more lines)\n"));
    }
}
