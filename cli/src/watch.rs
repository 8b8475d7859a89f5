//! Shows something again and again: in place on a terminal, else one after another.

use std::io::{self, IsTerminal};
use std::time::Duration;

use comms::Result;
use nix::pty::Winsize;

use crate::output::print_while_read;

const HOME: &str = "\x1b[H";
const CLEAR_LINE: &str = "\x1b[2K";
const CLEAR_BELOW: &str = "\x1b[J";

#[derive(Clone, Copy)]
struct ScreenSize {
    rows: usize,
    columns: usize,
}

/// What to assume of a terminal that does not know its size, such as a serial console.
const USUAL_SIZE: ScreenSize = ScreenSize {
    rows: 24,
    columns: 80,
};
/// One for the cursor, and one to say how much of a long picture is hidden.
const RESERVED_ROWS: usize = 2;

/// Runs until a signal ends the process or the reader goes. Each picture leaves the terminal in its
/// usual state, so there is nothing to restore.
pub fn watch(
    interval: Duration,
    in_place: bool,
    mut picture: impl FnMut() -> String,
) -> Result<()> {
    let in_place = in_place && io::stdout().is_terminal();
    loop {
        let text = if in_place {
            screen(&picture(), terminal_size())
        } else {
            picture() + "\n"
        };
        if !print_while_read(&text)? {
            return Ok(());
        }
        std::thread::sleep(interval);
    }
}

/// Overwrites the last picture without scrolling. The bottom row is left to the cursor.
fn screen(text: &str, size: ScreenSize) -> String {
    let mut lines: Vec<String> = text
        .lines()
        .map(|line| line.chars().take(size.columns).collect())
        .collect();
    if lines.len() >= size.rows {
        let hidden = lines.split_off(size.rows - RESERVED_ROWS).len();
        lines.push(format!("({hidden} more lines)"));
    }
    let body: String = lines
        .iter()
        .map(|line| format!("{CLEAR_LINE}{line}\n"))
        .collect();
    format!("{HOME}{body}{CLEAR_BELOW}")
}

fn terminal_size() -> ScreenSize {
    let mut size = Winsize {
        ws_row: 0,
        ws_col: 0,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: the request fills in one `winsize`, or nothing if it fails.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
    let rows = usize::from(size.ws_row);
    let columns = usize::from(size.ws_col);
    if rows <= RESERVED_ROWS || columns == 0 {
        return USUAL_SIZE;
    }
    ScreenSize { rows, columns }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_picture_is_cut_to_the_screen() {
        let size = ScreenSize {
            rows: 4,
            columns: 14,
        };
        let shown = screen("a\nbetween the margins\nc\nd\ne\n", size).replace(CLEAR_LINE, "");
        assert!(shown.contains("a\nbetween the ma\n(3 more lines)\n"));
    }
}
