//! Results on standard output, as tables for people or JSON for scripts, and notes on standard
//! error.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use comms::Result;
use comms_protocol::Context;
use comms_protocol::text::printable;

pub use crate::table::Table;

/// The `--json` flag of every listing.
#[derive(clap::Args, Clone, Copy)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

/// Prints text and flushes it. A reader that has had enough, as `head` does, is no failure.
pub fn print(text: impl Display) -> Result<()> {
    print_while_read(&text.to_string())?;
    Ok(())
}

/// As [`print`], and says whether anyone is still reading.
pub fn print_while_read(text: &str) -> Result<bool> {
    let mut out = io::stdout().lock();
    let written = out.write_all(text.as_bytes()).and_then(|()| out.flush());
    is_still_read(written)
}

/// Judges a write to standard output: false if the reader has gone, which is not an error.
pub fn is_still_read(written: io::Result<()>) -> Result<bool> {
    match written {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(cause) => Err(cause).context("standard output"),
    }
}

pub fn print_json(value: &serde_json::Value) -> Result<()> {
    print(format_args!("{value:#}\n"))
}

/// Tells the user something on standard error.
pub fn note(text: &str) {
    eprintln!("comms: {}", printable(text));
}

/// A byte count as people read it, such as `116 KiB`.
pub fn bytes(count: u64) -> String {
    const UNITS: [(&str, u64); 3] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    for (unit, size) in UNITS {
        if count >= size {
            let number = format!("{:.1}", count as f64 / size as f64);
            return format!("{} {unit}", number.trim_end_matches(".0"));
        }
    }
    format!("{count} B")
}

/// A span of time in its two largest units, such as `3h 07m`.
pub fn span(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let minutes = seconds / 60;
    let hours = minutes / 60;
    let days = hours / 24;
    if days > 0 {
        format!("{days}d {:02}h", hours % 24)
    } else if hours > 0 {
        format!("{hours}h {:02}m", minutes % 60)
    } else if minutes > 0 {
        format!("{minutes}m {:02}s", seconds % 60)
    } else {
        format!("{seconds}s")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_are_short() {
        assert_eq!(
            [5, 118_784, 3 << 19].map(bytes),
            ["5 B", "116 KiB", "1.5 MiB"]
        );
        assert_eq!(
            [5, 3700].map(Duration::from_secs).map(span),
            ["5s", "1h 01m"]
        );
    }
}
