//! Tables that read well on a terminal and are also Markdown, to be pasted into the docs.

use std::fmt;

/// Columns of labels, aligned left, then columns of figures, aligned right.
pub struct Table {
    labels: usize,
    /// The headings come first.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// An empty table with these headings.
    pub fn new(labels: &[&str], figures: &[&str]) -> Self {
        let headings = labels.iter().chain(figures).map(|&heading| heading.into());
        Self {
            labels: labels.len(),
            rows: vec![headings.collect()],
        }
    }

    /// Adds a row. Cells missing at its end are left blank.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<String>>) {
        let mut row: Vec<String> = cells.into_iter().map(Into::into).collect();
        assert!(row.len() <= self.rows[0].len(), "more cells than headings");
        row.resize(self.rows[0].len(), String::new());
        self.rows.push(row);
    }

    fn width(&self, column: usize) -> usize {
        self.rows
            .iter()
            .map(|row| row[column].chars().count())
            .fold(1, usize::max)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths: Vec<usize> = (0..self.rows[0].len())
            .map(|column| self.width(column))
            .collect();
        for (index, row) in self.rows.iter().enumerate() {
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                if column < self.labels {
                    write!(out, "| {cell:<width$} ")?;
                } else {
                    write!(out, "| {cell:>width$} ")?;
                }
            }
            writeln!(out, "|")?;
            if index == 0 {
                for (column, &width) in widths.iter().enumerate() {
                    let end = if column < self.labels { '-' } else { ':' };
                    write!(out, "|{}{end}", "-".repeat(width + 1))?;
                }
                writeln!(out, "|")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up() {
        let mut table = Table::new(&["peer"], &["time"]);
        table.row(["besom", "1 µs"]);
        table.row(["gc"]);
        let expected = "| peer  | time |\n|-------|-----:|\n| besom | 1 µs |\n| gc    |      |\n";
        assert_eq!(table.to_string(), expected);
    }
}
