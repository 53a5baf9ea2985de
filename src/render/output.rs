//! Results on standard output, as a table, JSON or CSV.

use std::io::{IsTerminal, Write};

use anyhow::Result;
use clap::ValueEnum;
use comfy_table::CellAlignment;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
}

/// The `--format` flag of every command that prints a result.
#[derive(clap::Args)]
pub struct Output {
    /// How the result is written
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

/// What a command prints. Its JSON is its serialization.
pub trait Printable: Serialize {
    /// One flat table, for CSV.
    fn rows(&self) -> Table;

    /// For a person.
    fn text(&self) -> String {
        self.rows().to_string()
    }
}

impl Format {
    pub fn print(self, result: &impl Printable) -> Result<()> {
        print(&match self {
            Self::Table => result.text(),
            Self::Json => serde_json::to_string_pretty(result)?,
            Self::Csv => result.rows().csv()?,
        })
    }
}

/// Writes whole lines. A reader that has gone away, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    let text = if out.is_terminal() { without_controls(text) } else { text.to_owned() };
    match writeln!(out, "{}", text.trim_end_matches('\n')) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Keeps names that come from a file or a peer from driving the terminal.
pub fn without_controls(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{fffd}")
}

/// A number with this many decimals, or an empty cell.
pub fn cell(value: impl Into<Option<f64>>, decimals: usize) -> String {
    value.into().map_or_else(String::new, |value| format!("{value:.decimals$}"))
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(
        header: impl IntoIterator<Item = impl ToString>,
        rows: impl IntoIterator<Item = impl Into<Vec<String>>>,
    ) -> Self {
        Self {
            header: header.into_iter().map(|name| name.to_string()).collect(),
            rows: rows.into_iter().map(Into::into).collect(),
        }
    }

    /// Whether each cell of a column starts with a number, or is a mark that stands for none.
    pub fn is_numeric(&self, column: usize) -> bool {
        let numeric = |cell: &String| {
            cell.chars().count() <= 1
                || cell.split(' ').next().is_some_and(|first| first.parse::<f64>().is_ok())
        };
        self.rows.iter().filter_map(|row| row.get(column)).all(numeric)
    }

    /// Text that a spreadsheet would run as a formula gets a leading apostrophe.
    pub fn csv(&self) -> Result<String> {
        let inert = |cell: &String| {
            let formula =
                cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err();
            if formula { format!("'{cell}") } else { cell.clone() }
        };
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in [&self.header].into_iter().chain(&self.rows) {
            writer.write_record(row.iter().map(inert))?;
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }
}

impl std::fmt::Display for Table {
    /// Columns of numbers are aligned to the right.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut table = comfy_table::Table::new();
        table
            .load_style(comfy_table::presets::NOTHING)
            .set_header(&self.header)
            .add_rows(&self.rows);
        for (i, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if self.is_numeric(i) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        writeln!(f, "{}", table.trim_fmt())
    }
}

/// Such as `1 site` or `2 sites`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formula_stays_text_in_csv_and_a_negative_number_stays_a_number() {
        let table = Table::new(["site", "gain"], [["=cmd()".to_owned(), "-1.5".to_owned()]]);
        assert_eq!(table.csv().unwrap(), "site,gain\n'=cmd(),-1.5\n");
    }
}
