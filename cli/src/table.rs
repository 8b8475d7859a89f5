//! Rows in aligned columns that fit an 80-column console.
//!
//! Nothing is ever cut off. The last column wraps between words, and a cell that is too long for
//! its column pushes the rest of its row aside, or onto the next line.

use std::fmt::{self, Display};

use comms_protocol::text::printable;

/// The width of a serial console.
pub const WIDTH: usize = 80;
/// The space between columns.
pub const GAP: usize = 2;
/// In less than this, a sentence in the last column would wrap after nearly every word.
const LEAST_ROOM_FOR_TEXT: usize = 24;

/// A column up to this wide, as one of field names is, always keeps its cells aligned.
const WIDEST_ALIGNED: usize = 32;

/// Cells cannot control the terminal.
#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<String>>,
    keeps_rows_whole: bool,
}

impl Table {
    pub fn new(headings: &[impl AsRef<str>]) -> Self {
        let mut table = Self::default();
        table.row(headings.iter().map(AsRef::as_ref));
        table
    }

    /// Keeps each row on one line however long it is, for columns that the user has chosen.
    pub fn keep_rows_whole(&mut self) {
        self.keeps_rows_whole = true;
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item: Display>) {
        let escape = |cell: String| printable(&cell).into_owned();
        let row = cells.into_iter().map(|cell| escape(cell.to_string()));
        self.rows.push(row.collect());
    }

    /// The width of the widest cell of a column that is narrower than `limit`.
    fn widest_below(&self, column: usize, limit: usize) -> Option<usize> {
        let cells = self.rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| width(cell)).filter(|it| *it < limit).max()
    }

    /// Where each column starts. While the table is too wide, its widest column stops making room
    /// for its longest cells.
    fn column_starts(&self) -> Vec<usize> {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let mut widths: Vec<_> = (0..columns)
            .map(|column| self.widest_below(column, WIDTH).unwrap_or(0))
            .collect();
        let last = widths.pop().unwrap_or(0).min(LEAST_ROOM_FOR_TEXT);
        while !self.keeps_rows_whole
            && widths.iter().map(|it| it + GAP).sum::<usize>() + last > WIDTH
        {
            let narrower = (0..widths.len())
                .filter_map(|column| Some((column, self.widest_below(column, widths[column])?)))
                .max_by_key(|(column, _)| widths[*column]);
            match narrower {
                Some((column, width)) if widths[column] > WIDEST_ALIGNED => widths[column] = width,
                _ => break,
            }
        }
        let mut starts = vec![0];
        for width in widths {
            starts.push(starts[starts.len() - 1] + width + GAP);
        }
        starts
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let starts = self.column_starts();
        let limit = if self.keeps_rows_whole {
            usize::MAX
        } else {
            WIDTH
        };
        for row in &self.rows {
            let mut lines = Lines {
                text: String::new(),
                cursor: 0,
                limit,
            };
            for (column, cell) in row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
                if column + 1 == starts.len() {
                    lines.put_words(cell, starts[column]);
                } else {
                    lines.put(cell, starts[column], GAP);
                }
            }
            writeln!(f, "{}", lines.text.trim_end())?;
        }
        Ok(())
    }
}

/// The lines of one row.
struct Lines {
    text: String,
    /// The width of the last line so far.
    cursor: usize,
    limit: usize,
}

impl Lines {
    /// Puts `text` at `start`, or `gap` after what is already there, or else on a new line.
    fn put(&mut self, text: &str, start: usize, gap: usize) {
        let length = width(text);
        let mut at = if self.cursor == 0 {
            start
        } else {
            start.max(self.cursor + gap)
        };
        if self.cursor > 0 && at + length > self.limit {
            self.break_line();
            at = start.min(self.limit.saturating_sub(length)).max(GAP);
        }
        self.text.extend(std::iter::repeat_n(' ', at - self.cursor));
        self.text.push_str(text);
        self.cursor = at + length;
    }

    /// Puts text that may wrap. If its column is too narrow for that, it goes below the row.
    fn put_words(&mut self, text: &str, mut start: usize) {
        if start.max(self.cursor + GAP) + width(text) <= self.limit {
            return self.put(text, start, GAP);
        }
        if start + LEAST_ROOM_FOR_TEXT > self.limit {
            self.break_line();
            start = GAP;
        }
        let mut gap = GAP;
        for word in text.split_whitespace() {
            self.put(word, start, gap);
            gap = 1;
        }
    }

    fn break_line(&mut self) {
        self.text.push('\n');
        self.cursor = 0;
    }
}

pub fn width(text: &str) -> usize {
    text.chars().count()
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
    fn the_last_column_wraps_under_itself() {
        let mut table = Table::new(&["NAME", "NOTE"]);
        table.row(["a", &["word"; 16].join(" ")]);
        let first = ["word"; 15].join(" ");
        assert_eq!(
            table.to_string(),
            format!("NAME  NOTE\na     {first}\n      word\n")
        );
    }

    #[test]
    fn one_long_cell_does_not_widen_the_other_rows() {
        let mut table = Table::new(&["NAME", "DEVICE", "STATE", "NOTE"]);
        let path = "p".repeat(60);
        table.row(["wired", "eth0", "up", "a note of several words"]);
        table.row(["lte", &path, "down", ""]);
        let expected = format!(
            "NAME   DEVICE  STATE  NOTE\n\
             wired  eth0    up     a note of several words\n\
             lte    {path}  down\n"
        );
        assert_eq!(table.to_string(), expected);
    }

    #[test]
    fn cells_of_any_length_up_to_a_line_fit_and_lose_nothing() {
        for first in (1..=WIDTH).step_by(7) {
            for second in (1..=WIDTH - GAP).step_by(7) {
                let cells = [
                    "a".repeat(first),
                    "b".repeat(second),
                    "c".into(),
                    "long note ".repeat(9),
                ];
                let mut table = Table::new(&["A", "B", "C", "D"]);
                table.row(&cells);
                let text = table.to_string();
                assert!(text.lines().all(|line| line.len() <= WIDTH), "{text}");
                let words = cells.iter().flat_map(|cell| cell.split_whitespace());
                assert!(text.split_whitespace().skip(4).eq(words), "{text}");
            }
        }
    }
}
