//! One or more blocks, each a header of targets over rows of sources, as clouds' docs have them.

use std::collections::HashSet;

use anyhow::Result;

use super::links::{EXPECTED, Links, MAX_SITES};
use super::one_way::Caption;
use crate::formats::grid::{Grid, HEADER_SEARCH, Row, heading};
use crate::formats::labels::identity;
use crate::formats::number::is_missing;
use crate::formats::unit::unit_in;
use crate::model::SiteId;
use crate::util::error::bad;

/// Rows and columns that a spreadsheet adds to the data.
const SUMMARIES: [&str; 10] =
    ["total", "totals", "grandtotal", "sum", "average", "avg", "mean", "median", "min", "max"];

#[derive(Clone, Copy, PartialEq)]
enum Column {
    /// A target, and the milliseconds in its unit.
    Site(SiteId, f64),
    Skipped,
    Unnamed,
}

struct Layout<'a> {
    grid: &'a Grid<'a>,
    /// The first rows under the header.
    sample: Vec<Row>,
    /// The column that names the sources.
    side: usize,
    /// 1 if the header lacks its corner cell, as R writes it.
    shift: usize,
    scale: f64,
}

pub fn read(grid: &Grid, links: &mut Links) -> Result<Caption> {
    let first = first_header(grid)?;
    let layout = Layout::new(grid, &first);
    let side = layout.side;
    let mut columns = layout.columns(&first, links)?;
    let mut seen = HashSet::new();
    let mut sources = HashSet::new();
    let mut targets = sites(&columns);
    for row in grid.rows().filter(|row| row.line > first.line) {
        let label = row.cell(side);
        if is_header(grid, &row) && (label == first.cell(side) || label.is_empty()) {
            columns = layout.columns(&row, links)?;
            seen.clear();
            targets.extend(sites(&columns));
            continue;
        }
        let bare = row.cells().filter(|cell| !cell.is_empty()).count() == 1 && !label.is_empty();
        if row.is_comment() || is_summary(label) || (bare && !links.knows(label)) {
            grid.skip(&row);
            continue;
        }
        grid.require_width(&row, columns.len())?;
        let source = grid.parse(&row, side, |label| links.site(label))?;
        if !seen.insert(source) {
            return Err(grid.error(&row, format!("a second row for {label}; keep one")));
        }
        sources.insert(source);
        for (at, cell) in row.cells().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            match columns.get(at).copied().unwrap_or(Column::Unnamed) {
                Column::Site(target, scale) => {
                    links.add(source, target, grid.parse(&row, at, |_| grid.delay(cell, scale))?);
                }
                Column::Skipped => {}
                Column::Unnamed => {
                    let number = at + 1;
                    let separator = grid.separator();
                    let why = format!(
                        "column {number} has no heading; name its site in the header, or quote \
                         any cell that holds {separator:?}"
                    );
                    return Err(grid.error(&row, why));
                }
            }
        }
    }
    if sources.is_disjoint(&targets) && !sources.is_empty() {
        return Err(grid.error(&first, format!("no site is both a row and a column; {EXPECTED}")));
    }
    Ok(Caption::of(grid, &first, first.cell(side)))
}

fn sites(columns: &[Column]) -> HashSet<SiteId> {
    let site =
        |column: &Column| if let Column::Site(site, _) = column { Some(*site) } else { None };
    columns.iter().filter_map(site).collect()
}

/// The last row of names before the first row of numbers.
fn first_header(grid: &Grid) -> Result<Row> {
    let mut last = None;
    for row in grid.rows().take(HEADER_SEARCH) {
        if is_header(grid, &row) {
            last = Some(row);
        } else if last.is_some() && row.width() > 1 && row.cells().any(|c| is_number(grid, c)) {
            break;
        }
    }
    last.ok_or_else(|| bad!("{}: no header row found; {EXPECTED}", grid.name))
}

fn is_number(grid: &Grid, cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || "-.".contains(c))
        && matches!(grid.delay(cell, 0.0), Ok(Some(_)))
}

fn is_header(grid: &Grid, row: &Row) -> bool {
    // A title may have a comma in it, but hardly a bar.
    let fewest = if grid.separator() == '|' { 1 } else { 2 };
    !row.cells().any(|cell| is_number(grid, cell))
        && row.cells().skip(1).filter(|cell| !is_missing(cell)).count() >= fewest
}

fn is_summary(label: &str) -> bool {
    SUMMARIES.contains(&&*heading(label))
}

/// A heading such as `Paris (µs)`, as its name and its unit.
fn split_unit(cell: &str) -> (&str, Option<f64>) {
    let unit = cell.rfind(['(', '[']).and_then(|at| Some((at, unit_in(&cell[at..])?)));
    unit.map_or((cell, None), |(at, scale)| (cell[..at].trim_end(), Some(scale)))
}

impl<'a> Layout<'a> {
    fn new(grid: &'a Grid, header: &Row) -> Self {
        let body = || grid.rows().filter(|row| row.line > header.line);
        let sample: Vec<Row> = body().take(HEADER_SEARCH).collect();
        let named = |row: &Row| row.cells().position(|c| !is_missing(c) && !is_number(grid, c));
        let data = sample.iter().filter(|row| row.cells().any(|cell| is_number(grid, cell)));
        let side = data.filter_map(named).min().unwrap_or(0);
        let corner = identity(header.cell(0));
        let cornerless = side == 0
            && !corner.is_empty()
            && body()
                .take(MAX_SITES)
                .any(|row| identity(row.cell(0)) == corner && !is_header(grid, &row));
        let own_unit = unit_in(header.cell(side)).filter(|_| !cornerless);
        let scale = own_unit.or_else(|| grid.unit_above(header)).unwrap_or(1.0);
        Self { grid, sample, side, shift: cornerless.into(), scale }
    }

    /// What each cell of the rows under this header is.
    fn columns(&self, header: &Row, links: &mut Links) -> Result<Vec<Column>> {
        let grid = self.grid;
        let mut columns = vec![Column::Skipped; self.shift];
        for (index, cell) in header.cells().enumerate() {
            let at = index + self.shift;
            let (label, unit) = split_unit(cell);
            columns.push(if at == self.side || (at < self.side && label.is_empty()) {
                Column::Skipped
            } else if label.is_empty() {
                Column::Unnamed
            } else if is_summary(label) || self.holds_notes(at, label) {
                grid.warn_of_skipping(
                    header,
                    format_args!("the column {label:?}, which is not a site"),
                );
                Column::Skipped
            } else {
                let site = grid.parse(header, index, |_| links.site(label))?;
                if columns.iter().any(|column| matches!(column, Column::Site(s, _) if *s == site)) {
                    let why = format!("a second column for {label}; rename or remove one");
                    return Err(grid.error(header, why));
                }
                Column::Site(site, unit.unwrap_or(self.scale))
            });
        }
        columns.resize(columns.len().max(self.side + 1), Column::Skipped);
        Ok(columns)
    }

    /// Whether a column has words without digits, and nothing else, and is no row's site.
    fn holds_notes(&self, at: usize, label: &str) -> bool {
        let data = || self.sample.iter().filter(|row| !is_header(self.grid, row));
        let cells = || data().map(|row| row.cell(at)).filter(|cell| !is_missing(cell));
        cells().next().is_some()
            && cells().all(|cell| !cell.contains(|c: char| c.is_ascii_digit()))
            && data().all(|row| identity(row.cell(self.side)) != identity(label))
    }
}
