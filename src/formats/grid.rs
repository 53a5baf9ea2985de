//! From text to rows of cells: CSV with any common separator, a Markdown table, or columns
//! split by spaces.

use std::fmt::Display;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use csv::{ReaderBuilder, StringRecord};

use super::lines::{self, Line};
use super::marks::{Marks, is_figure};
use crate::util::error::bad;

/// How far down a header may be, in rows.
pub const HEADER_SEARCH: usize = 50;

pub struct Grid<'a> {
    pub name: &'a str,
    text: &'a str,
    split: Split,
    pub marks: Marks,
    skips: Skips,
}

#[derive(Clone, Copy, PartialEq)]
enum Split {
    Separator(u8),
    /// The tables of a Markdown page.
    Page,
    /// Above `first_line` are titles, which spaces would split like any row.
    Spaces {
        first_line: usize,
    },
}

/// Warns of the first few things that are skipped, and in the end of how many more there were.
struct Skips {
    file: String,
    count: AtomicUsize,
}

impl Skips {
    const NAMED: usize = 3;
}

impl Drop for Skips {
    fn drop(&mut self) {
        let more = self.count.get_mut().saturating_sub(Self::NAMED);
        if more > 0 {
            tracing::warn!("{}: skipped {more} more that are not data", self.file);
        }
    }
}

/// A row that is not blank.
pub struct Row {
    pub line: usize,
    cells: StringRecord,
    markdown: bool,
    /// A header that the file lacks. Its line is that of the first row of data.
    implied: bool,
}

impl Row {
    /// A header for a table that starts with this row.
    pub fn implied_header(&self) -> Self {
        let cells = (1..=self.cells.len()).map(|number| format!("column {number}")).collect();
        Self { line: self.line, cells, markdown: false, implied: true }
    }

    pub fn has_figure(&self) -> bool {
        self.cells().any(is_figure)
    }

    /// Empty past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or("").trim_matches(padding);
        let wrappers: &[char] = if self.markdown { &['*', '`'] } else { &['"'] };
        // Our own CSV output guards against formulas with a leading apostrophe.
        let cell = cell
            .strip_prefix('\'')
            .filter(|rest| rest.starts_with(['=', '+', '-', '@']))
            .unwrap_or(cell);
        cell.trim_matches(wrappers)
    }

    /// Up to the last cell that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len())
            .rposition(|column| !self.cell(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }

    /// The column with one of these headings, earlier ones preferred. Units do not count.
    pub fn column(&self, headings: &[&str]) -> Option<usize> {
        headings.iter().find_map(|wanted| self.cells().position(|cell| heading(cell) == *wanted))
    }

    /// Whether it has no separator.
    pub fn is_undivided(&self) -> bool {
        self.cells.len() == 1
    }

    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with('#')
    }

    fn is_decoration(&self) -> bool {
        let rule = |cell: &str| cell.chars().all(|c| matches!(c, '-' | ':' | '+'));
        let is_fence = self.cell(0).starts_with("```");
        self.cells().all(rule) || is_fence || (self.is_comment() && self.cells().count() < 3)
    }
}

fn padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// A heading in lower case, without punctuation or anything in brackets.
pub fn heading(cell: &str) -> String {
    let words = cell.split(['(', '[']).next().unwrap_or(cell);
    words.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl<'a> Grid<'a> {
    pub fn new(name: &'a str, text: &'a str) -> Self {
        // The separator is the one that gives the most rows the same width. A decimal comma can
        // do that too, so the comma loses a tie.
        let score = |separator: &u8| {
            let trial = Self::unmarked(name, text, Split::Separator(*separator));
            let widths: Vec<usize> = trial.rows().take(200).map(|row| row.cells.len()).collect();
            let alike = |width: &usize| widths.iter().filter(|other| *other == width).count();
            let split = widths.iter().filter(|&&width| width > 2);
            (split.clone().count(), split.map(alike).max(), alike(&2))
        };
        Self::separated_by(name, text, b",;\t|".iter().copied().max_by_key(score).unwrap_or(b','))
    }

    /// For rows that have figures in them. That tells a table from the prose around it, and shows
    /// when spaces split the columns.
    pub fn of_figures(name: &'a str, text: &'a str) -> Self {
        if text.lines().any(lines::is_rule) {
            return Self::marked(name, text, Split::Page);
        }
        let widths = |grid: &Self| -> Vec<usize> {
            let rows = grid.rows().take(200).filter(Row::has_figure);
            rows.map(|row| row.cells.len()).filter(|&width| width > 1).collect()
        };
        let separated = Self::new(name, text);
        let by_separator = widths(&separated);
        if by_separator.iter().any(|&width| width > 2) {
            return separated;
        }
        let spaced = Self::unmarked(name, text, Split::Spaces { first_line: 1 });
        let mut by_spaces = widths(&spaced);
        by_spaces.retain(|&width| width > 2);
        by_spaces.sort_unstable();
        if by_spaces.len() < by_separator.len().max(1) {
            return separated;
        }
        let usual = by_spaces[by_spaces.len() / 2];
        let above = spaced.rows().take_while(|row| !row.has_figure() || row.cells.len() != usual);
        let header = above.filter(|row| !row.has_figure()).last();
        Self::marked(name, text, Split::Spaces { first_line: header.map_or(1, |row| row.line) })
    }

    pub fn separated_by(name: &'a str, text: &'a str, separator: u8) -> Self {
        Self::marked(name, text, Split::Separator(separator))
    }

    fn unmarked(name: &'a str, text: &'a str, split: Split) -> Self {
        let skips = Skips { file: name.to_owned(), count: AtomicUsize::new(0) };
        Self { name, text, split, marks: Marks::default(), skips }
    }

    fn marked(name: &'a str, text: &'a str, split: Split) -> Self {
        let mut grid = Self::unmarked(name, text, split);
        for row in grid.rows().take(2000) {
            for cell in row.cells() {
                grid.marks.see(cell);
            }
        }
        grid
    }

    pub fn separator(&self) -> char {
        match self.split {
            Split::Separator(separator) => separator.into(),
            Split::Page => '|',
            Split::Spaces { .. } => ' ',
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> + use<'a> {
        let markdown = self.split == Split::Page;
        let row =
            move |line: Line, cells| Row { line: line.number, cells, markdown, implied: false };
        let rows: Box<dyn Iterator<Item = Row> + 'a> = match self.split {
            Split::Separator(separator) => Box::new(self.records(separator)),
            Split::Page => Box::new(
                lines::of_tables(self.text)
                    .map(move |line| row(line, lines::split_at_bars(line.text))),
            ),
            Split::Spaces { first_line } => Box::new(
                lines::numbered(self.text)
                    .skip(first_line - 1)
                    .map(move |line| row(line, lines::split_at_spaces(line.text))),
            ),
        };
        rows.filter(|row| !row.is_decoration())
    }

    fn records(&self, separator: u8) -> impl Iterator<Item = Row> + use<'a> {
        let text = self.text;
        let markdown = separator == b'|';
        let reader = ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        // Text in memory cannot fail to be read, and a flexible reader accepts any row.
        reader.into_records().flatten().map(move |cells| {
            let line = cells.position().map_or(0, |at| at.line() as usize);
            let byte = cells.position().map_or(0, |at| at.byte() as usize);
            let blank_lines = text.as_bytes()[byte..].iter().take_while(|&&b| b == b'\n').count();
            let framed = markdown && text[byte..].trim_start().starts_with('|');
            let cells = if framed { cells.iter().skip(1).collect() } else { cells };
            Row { line: line + blank_lines, cells, markdown, implied: false }
        })
    }

    /// The first row that has all these columns, each under any of its headings.
    pub fn header<const N: usize>(&self, wanted: [&[&str]; N]) -> Option<(Row, [usize; N])> {
        self.rows().take(HEADER_SEARCH).find_map(|row| {
            let columns: Option<Vec<usize>> =
                wanted.iter().map(|headings| row.column(headings)).collect();
            Some((row, columns?.try_into().ok()?))
        })
    }

    pub fn require_header<const N: usize>(
        &self,
        wanted: [&[&str]; N],
    ) -> Result<(Row, [usize; N])> {
        self.header(wanted).ok_or_else(|| {
            // Headings are kept without their punctuation.
            let spelled = |name: &str| {
                name.strip_suffix("ms").map_or(name.into(), |name| format!("{name}_ms"))
            };
            let names = wanted.map(|headings| spelled(headings[0])).join(",");
            bad!("{}: no header row found; start the file with the columns {names}", self.name)
        })
    }

    /// The rows under a header, without repeats of it, comments or one-cell notes.
    pub fn body<'h>(&'h self, header: &'h Row) -> impl Iterator<Item = Result<Row>> + 'h {
        let columns = header.width();
        let data = move |row: &Row| {
            let is_below = row.line > header.line || (header.implied && row.line == header.line);
            if !is_below || row.cells().eq(header.cells()) {
                return false;
            }
            let first = row.cell(0);
            let note = match columns {
                1 => first.contains(' ') && !first.contains(char::is_numeric),
                _ => row.width() == 1 && (row.is_undivided() || first.contains(' ')),
            };
            if note || row.is_comment() {
                self.skip(row);
                return false;
            }
            true
        };
        self.rows().filter(data).map(move |row| match row.width() {
            _ if self.separator() == ' ' => self.require_width(&row, columns).map(|()| row),
            width if width <= columns => Ok(row),
            width => Err(self.error(
                &row,
                format!(
                    "{width} cells under {columns} headings; quote any cell that holds {:?}",
                    self.separator()
                ),
            )),
        })
    }

    /// Spaces cannot show an empty cell, and those after it would slip into the wrong columns.
    pub fn require_width(&self, row: &Row, columns: usize) -> Result<()> {
        let width = row.width();
        if self.separator() != ' ' || width == columns {
            return Ok(());
        }
        let fix = "write - for an empty cell, and put a name with spaces in quotes";
        Err(self.error(row, format!("{width} cells in {columns} columns; {fix}")))
    }

    pub fn lines_below(&self, header: &Row) -> impl Iterator<Item = &str> {
        self.text.lines().skip(header.line)
    }

    pub fn lines_above(&self, header: &Row) -> impl Iterator<Item = &str> {
        self.text.lines().take(header.line.saturating_sub(1))
    }

    pub fn skip(&self, row: &Row) {
        let start = shorten(row.cells().find(|cell| !cell.is_empty()).unwrap_or(""));
        self.warn_of_skipping(row, format_args!("{start:?}, which is not a row of data"));
    }

    pub fn warn_of_skipping(&self, row: &Row, what: impl Display) {
        if self.skips.count.fetch_add(1, Ordering::Relaxed) < Skips::NAMED {
            tracing::warn!("{}:{}: skipped {what}", self.name, row.line);
        }
    }

    pub fn error(&self, row: &Row, message: impl Display) -> anyhow::Error {
        bad!("{}:{}: {message}", self.name, row.line)
    }

    /// Parses one cell, and says where it is if that fails.
    pub fn parse<T, E: Display>(
        &self,
        row: &Row,
        column: usize,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        parse(row.cell(column))
            .map_err(|why| bad!("{}:{}: column {}: {why}", self.name, row.line, column + 1))
    }

    /// A cell that must not be empty.
    pub fn word<'r>(&self, row: &'r Row, column: usize, what: &str) -> Result<&'r str> {
        let filled = Some(row.cell(column)).filter(|cell| !cell.is_empty());
        filled.ok_or_else(|| {
            self.error(row, format!("column {} is empty; fill in the {what}", column + 1))
        })
    }
}

/// Enough of a cell to recognise it in a message.
pub fn shorten(cell: &str) -> String {
    cell.chars().take(60).collect()
}
