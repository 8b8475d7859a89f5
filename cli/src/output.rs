//! Results on standard output, as tables for people or JSON for scripts, and notes on standard error.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::time::Duration;

use comms::Result;
use comms_protocol::Context;
use comms_protocol::text::printable;

/// The `--json` flag of every listing.
#[derive(clap::Args, Clone, Copy)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

/// Prints text and flushes it. A reader that has had enough, as `head` does, is no failure.
pub fn print(text: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    match out
        .write_all(text.to_string().as_bytes())
        .and_then(|()| out.flush())
    {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("standard output"),
    }
}

pub fn print_json(value: &serde_json::Value) -> Result<()> {
    print(format_args!("{value:#}\n"))
}

/// Tells the user something on standard error.
pub fn note(text: &str) {
    eprintln!("comms: {}", printable(text));
}

/// Rows in aligned columns. Cells cannot control the terminal.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &[impl AsRef<str>]) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings.iter().map(AsRef::as_ref));
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item: Display>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|cell| printable(&cell.to_string()).into_owned())
                .collect(),
        );
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell: &String| cell.chars().count())
                .max()
        };
        let widths: Vec<usize> = (0..).map_while(width).collect();
        for row in &self.rows {
            let cells = row
                .iter()
                .zip(&widths)
                .map(|(cell, &width)| format!("{cell:width$}", width = width.min(200)));
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// A byte count as people read it, such as `116 KiB`.
pub fn bytes(count: u64) -> String {
    match ["GiB", "MiB", "KiB"]
        .into_iter()
        .zip([30, 20, 10])
        .find(|(_, shift)| count >> shift > 0)
    {
        Some((unit, shift)) => {
            format!("{:.1} {unit}", count as f64 / (1u64 << shift) as f64).replace(".0 ", " ")
        }
        None => format!("{count} B"),
    }
}

/// A span of time in its two largest units, such as `3h 07m`.
pub fn span(duration: Duration) -> String {
    match duration.as_secs() {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
        seconds @ ..86_400 => format!("{}h {:02}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d {:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_align_and_escape() {
        let mut table = Table::new(&["A", "B"]);
        table.row(["x\n", "1"]);
        assert_eq!(table.to_string(), "A    B\nx\\n  1\n");
    }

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
