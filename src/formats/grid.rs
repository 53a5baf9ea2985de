//! Splits text into rows of cells, and reads a cell's number. The text is CSV with any common
//! separator, a Markdown table, or columns split by spaces.

use std::fmt::Display;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use csv::{ReaderBuilder, StringRecord};
use regex::Regex;

use super::numbers::{DecimalMarks, could_group, is_figure, is_missing, split_unit, unit, unit_in};
use crate::util::error::bad;

/// How far down a header may be, in rows.
pub const HEADER_SEARCH: usize = 50;
/// Longer than this is no round trip, and most likely the wrong unit.
const LONGEST_RTT_MS: f64 = 60_000.0;

pub struct Grid<'a> {
    pub name: &'a str,
    text: &'a str,
    split: CellSplit,
    pub marks: DecimalMarks,
    skips: Skips,
}

#[derive(Clone, Copy, PartialEq)]
enum CellSplit {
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
    const MAX_WARNINGS: usize = 3;
}

impl Drop for Skips {
    fn drop(&mut self) {
        let more = self.count.get_mut().saturating_sub(Self::MAX_WARNINGS);
        if more > 0 {
            tracing::warn!("{}: skipped {more} more that are not data", self.file);
        }
    }
}

/// A row that is not blank.
pub struct GridRow {
    pub line: usize,
    cells: StringRecord,
    markdown: bool,
    /// Whether this is a header that the file lacks. Its line is then the first row of data's.
    implied: bool,
}

impl GridRow {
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

    /// The column with one of these headings, earlier ones preferred. Units are ignored.
    pub fn column(&self, headings: &[&str]) -> Option<usize> {
        headings.iter().find_map(|wanted| self.cells().position(|cell| heading(cell) == *wanted))
    }

    /// Whether the row has no separator.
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
            let trial = Self::unmarked(name, text, CellSplit::Separator(*separator));
            let widths: Vec<usize> = trial.rows().take(200).map(|row| row.cells.len()).collect();
            let alike = |width: &usize| widths.iter().filter(|other| *other == width).count();
            let split = widths.iter().filter(|&&width| width > 2);
            (split.clone().count(), split.map(alike).max(), alike(&2))
        };
        Self::separated_by(name, text, b",;\t|".iter().copied().max_by_key(score).unwrap_or(b','))
    }

    /// A grid for rows that have figures in them. The figures tell a table from the prose around
    /// it, and show when spaces split the columns.
    pub fn of_figures(name: &'a str, text: &'a str) -> Self {
        if text.lines().any(is_rule) {
            return Self::marked(name, text, CellSplit::Page);
        }
        let widths = |grid: &Self| -> Vec<usize> {
            let rows = grid.rows().take(200).filter(GridRow::has_figure);
            rows.map(|row| row.cells.len()).filter(|&width| width > 1).collect()
        };
        let separated = Self::new(name, text);
        let by_separator = widths(&separated);
        if by_separator.iter().any(|&width| width > 2) {
            return separated;
        }
        let spaced = Self::unmarked(name, text, CellSplit::Spaces { first_line: 1 });
        let mut by_spaces = widths(&spaced);
        by_spaces.retain(|&width| width > 2);
        by_spaces.sort_unstable();
        if by_spaces.len() < by_separator.len().max(1) {
            return separated;
        }
        let usual = by_spaces[by_spaces.len() / 2];
        let above = spaced.rows().take_while(|row| !row.has_figure() || row.cells.len() != usual);
        let header = above.filter(|row| !row.has_figure()).last();
        Self::marked(name, text, CellSplit::Spaces { first_line: header.map_or(1, |row| row.line) })
    }

    pub fn separated_by(name: &'a str, text: &'a str, separator: u8) -> Self {
        Self::marked(name, text, CellSplit::Separator(separator))
    }

    fn unmarked(name: &'a str, text: &'a str, split: CellSplit) -> Self {
        let skips = Skips { file: name.to_owned(), count: AtomicUsize::new(0) };
        Self { name, text, split, marks: DecimalMarks::default(), skips }
    }

    fn marked(name: &'a str, text: &'a str, split: CellSplit) -> Self {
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
            CellSplit::Separator(separator) => separator.into(),
            CellSplit::Page => '|',
            CellSplit::Spaces { .. } => ' ',
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = GridRow> + use<'a> {
        let markdown = self.split == CellSplit::Page;
        let row = move |line: NumberedLine, cells| GridRow {
            line: line.number,
            cells,
            markdown,
            implied: false,
        };
        let rows: Box<dyn Iterator<Item = GridRow> + 'a> = match self.split {
            CellSplit::Separator(separator) => Box::new(self.records(separator)),
            CellSplit::Page => Box::new(
                markdown_table_lines(self.text)
                    .map(move |line| row(line, split_at_bars(line.text))),
            ),
            CellSplit::Spaces { first_line } => Box::new(
                numbered_lines(self.text)
                    .skip(first_line - 1)
                    .map(move |line| row(line, split_at_spaces(line.text))),
            ),
        };
        rows.filter(|row| !row.is_decoration())
    }

    fn records(&self, separator: u8) -> impl Iterator<Item = GridRow> + use<'a> {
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
            GridRow { line: line + blank_lines, cells, markdown, implied: false }
        })
    }

    /// The first row that has all these columns, each under any of its headings.
    pub fn header<const N: usize>(&self, wanted: [&[&str]; N]) -> Option<(GridRow, [usize; N])> {
        self.rows().take(HEADER_SEARCH).find_map(|row| {
            let columns: Option<Vec<usize>> =
                wanted.iter().map(|headings| row.column(headings)).collect();
            Some((row, columns?.try_into().ok()?))
        })
    }

    pub fn require_header<const N: usize>(
        &self,
        wanted: [&[&str]; N],
    ) -> Result<(GridRow, [usize; N])> {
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
    pub fn body<'h>(&'h self, header: &'h GridRow) -> impl Iterator<Item = Result<GridRow>> + 'h {
        let columns = header.width();
        let data = move |row: &GridRow| {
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

    /// Spaces cannot show an empty cell, so the cells after one would slip into the wrong columns.
    pub fn require_width(&self, row: &GridRow, columns: usize) -> Result<()> {
        let width = row.width();
        if self.separator() != ' ' || width == columns {
            return Ok(());
        }
        let fix = "write - for an empty cell, and put a name with spaces in quotes";
        Err(self.error(row, format!("{width} cells in {columns} columns; {fix}")))
    }

    pub fn lines_below(&self, header: &GridRow) -> impl Iterator<Item = &str> {
        self.text.lines().skip(header.line)
    }

    pub fn lines_above(&self, header: &GridRow) -> impl Iterator<Item = &str> {
        self.text.lines().take(header.line.saturating_sub(1))
    }

    pub fn skip(&self, row: &GridRow) {
        let start = shorten(row.cells().find(|cell| !cell.is_empty()).unwrap_or(""));
        self.warn_of_skipping(row, format_args!("{start:?}, which is not a row of data"));
    }

    pub fn warn_of_skipping(&self, row: &GridRow, what: impl Display) {
        if self.skips.count.fetch_add(1, Ordering::Relaxed) < Skips::MAX_WARNINGS {
            tracing::warn!("{}:{}: skipped {what}", self.name, row.line);
        }
    }

    pub fn error(&self, row: &GridRow, message: impl Display) -> anyhow::Error {
        bad!("{}:{}: {message}", self.name, row.line)
    }

    /// Parses one cell, and says where it is if that fails.
    pub fn parse<T, E: Display>(
        &self,
        row: &GridRow,
        column: usize,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        parse(row.cell(column))
            .map_err(|why| bad!("{}:{}: column {}: {why}", self.name, row.line, column + 1))
    }

    /// A cell that must not be empty.
    pub fn word<'r>(&self, row: &'r GridRow, column: usize, what: &str) -> Result<&'r str> {
        let filled = Some(row.cell(column)).filter(|cell| !cell.is_empty());
        filled.ok_or_else(|| {
            self.error(row, format!("column {} is empty; fill in the {what}", column + 1))
        })
    }

    pub fn number(&self, cell: &str) -> Result<f64, String> {
        let spacing = |c: char| c.is_whitespace() || matches!(c, '\'' | '’');
        let mut digits = cell.replace('−', "-");
        if digits
            .split(spacing)
            .skip(1)
            .all(|group| group.find(['.', ',']).unwrap_or(group.len()) == 3)
        {
            digits.retain(|c| !spacing(c));
        }
        if let Some(last) = digits.rfind(['.', ',']) {
            let written = char::from(digits.as_bytes()[last]);
            let other = if written == '.' { ',' } else { '.' };
            let doubtful = could_group(&digits, last) && !digits.contains(other);
            let mark = if digits.matches(written).count() > 1 {
                other
            } else if doubtful {
                self.marks.settle(written, self.separator()).ok_or_else(|| {
                    let whole = cell.replace(written, "");
                    let part = digits.replace(',', ".");
                    format!("{cell:?} could be {whole} or {part}; write {whole} or {part}0")
                })?
            } else {
                written
            };
            let grouping = if mark == '.' { ',' } else { '.' };
            if digits
                .split(grouping)
                .skip(1)
                .all(|group| group.find(mark).unwrap_or(group.len()) == 3)
            {
                digits = digits.replace(grouping, "").replace(mark, ".");
            }
        }
        let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| {
            format!("{:?} is not a number; correct it or leave it empty", shorten(cell))
        })
    }

    /// A delay in milliseconds, or `None` if the cell says there is none. `scale` is the column's
    /// unit, which the cell's own overrides.
    pub fn delay(&self, cell: &str, scale: f64) -> Result<Option<f64>, String> {
        if is_missing(cell) {
            return Ok(None);
        }
        let (digits, scale) = match split_unit(cell) {
            (digits, word) if !digits.is_empty() => {
                unit(word).map_or((cell, scale), |own| (digits, own))
            }
            _ => (cell, scale),
        };
        match self.number(digits)? * scale {
            ms if ms > LONGEST_RTT_MS => Err(format!(
                "{cell:?} is over a minute; if it is not in ms, name the unit in the header"
            )),
            ms => Ok(Some(ms)),
        }
    }

    /// A share from 0 to 1, or a percentage.
    pub fn ratio(&self, cell: &str) -> Result<f64, String> {
        let ratio = match cell.strip_suffix('%') {
            Some(percent) => self.number(percent.trim_end())? / 100.0,
            None => self.number(cell)?,
        };
        Some(ratio)
            .filter(|r| (0.0..=1.0).contains(r))
            .ok_or_else(|| format!("{cell:?} is not from 0 to 1"))
    }

    /// Milliseconds in the unit of a column of delays.
    pub fn unit_of(&self, header: &GridRow, column: usize) -> f64 {
        unit_in(header.cell(column)).or_else(|| self.unit_above(header)).unwrap_or(1.0)
    }

    /// The unit that a title or comment above the header gives the delays.
    pub fn unit_above(&self, header: &GridRow) -> Option<f64> {
        let about_delay = |line: &&str| {
            let line = line.to_lowercase();
            ["rtt", "latenc", "round", "ping", "unit", "values", "times", "delay", "way", "owd"]
                .iter()
                .any(|word| line.contains(word))
        };
        let mut titles = self.lines_above(header).filter(about_delay);
        let (title, scale) = titles.find_map(|line| Some((shorten(line), unit_in(line)?)))?;
        if scale != 1.0 {
            tracing::warn!("{}: each 1 is read as {scale} ms, because of {title:?}", self.name);
        }
        Some(scale)
    }
}

/// Enough of a cell to recognise it in a message.
pub fn shorten(cell: &str) -> String {
    cell.chars().take(60).collect()
}

/// A line of a file.
#[derive(Clone, Copy)]
struct NumberedLine<'a> {
    /// From 1.
    pub number: usize,
    pub text: &'a str,
}

fn numbered_lines(text: &str) -> impl Iterator<Item = NumberedLine<'_>> {
    text.lines().zip(1..).map(|(text, number)| NumberedLine { number, text })
}

/// Whether this is the line under the header of a Markdown table.
fn is_rule(line: &str) -> bool {
    line.chars().all(|c| "|-:+ ".contains(c)) && line.contains('|') && line.contains('-')
}

/// The lines of a page's tables, without its prose or its tables of words.
fn markdown_table_lines(page: &str) -> impl Iterator<Item = NumberedLine<'_>> {
    let mut lines = numbered_lines(page);
    let blocks = std::iter::from_fn(move || {
        let mut block = vec![lines.find(|line| line.text.contains('|'))?];
        block.extend(lines.by_ref().take_while(|line| line.text.contains('|')));
        Some(block)
    });
    let is_table = |block: &Vec<NumberedLine>| {
        let mut cells = block.iter().flat_map(|line| line.text.split('|'));
        let is_framed =
            |line: &NumberedLine| line.text.trim_start().starts_with('|') || is_rule(line.text);
        let is_lone_header = block.len() <= 2 && block.iter().any(is_framed);
        is_lone_header || cells.any(|cell| is_figure(cell.trim_matches([' ', '*', '`'])))
    };
    blocks.filter(is_table).flatten()
}

fn split_at_bars(line: &str) -> StringRecord {
    let line = line.trim_start();
    line.strip_prefix('|').unwrap_or(line).split('|').collect()
}

/// A name in quotes is one cell, and so are `10 ms` and `RTT (ms)`.
fn split_at_spaces(line: &str) -> StringRecord {
    static WORD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#""[^"]{0,200}"|\S+"#).expect("valid"));
    if line.trim_start().starts_with('#') {
        return [line].into_iter().collect();
    }
    // A header that was added by hand often has commas, even above columns split by spaces.
    if line.contains(',') && !line.split([',', ' ', '\t']).any(is_figure) {
        return line.split(',').collect();
    }
    let mut cells: Vec<String> = Vec::new();
    for word in WORD.find_iter(line).map(|word| word.as_str()) {
        // A site may well be called `us`.
        let is_unit_of = |cell: &str| {
            word != "US"
                && unit(word).is_some()
                && cell.ends_with(|c: char| c.is_ascii_digit())
                && is_figure(cell)
        };
        match cells.last_mut() {
            Some(cell) if word.starts_with(['(', '[']) || is_unit_of(cell) => {
                cell.push(' ');
                cell.push_str(word);
            }
            _ => cells.push(word.to_owned()),
        }
    }
    cells.into()
}
