//! Square tables. One with names on both sides has one or more blocks, each a header of targets
//! over rows of sources, as clouds' docs have them. Others lack names, or have numbers for names.

use std::collections::HashSet;

use anyhow::Result;

use super::links::{Caption, EXPECTED, Links, MAX_TABLE_SITES};
use super::list::is_name;
use crate::formats::grid::{Grid, GridRow, HEADER_SEARCH, heading};
use crate::formats::names::label_identity;
use crate::formats::numbers::{is_figure, is_missing, unit_in};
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

struct SquareLayout<'a> {
    grid: &'a Grid<'a>,
    /// The first rows under the header.
    sample: Vec<GridRow>,
    /// The column that names the sources.
    side: usize,
    /// 1 if the header lacks its corner cell, as R writes it.
    shift: usize,
    scale: f64,
}

pub fn read(grid: &Grid, links: &mut Links) -> Result<Caption> {
    let first = first_header(grid)?;
    let layout = SquareLayout::new(grid, &first);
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
fn first_header(grid: &Grid) -> Result<GridRow> {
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

fn is_header(grid: &Grid, row: &GridRow) -> bool {
    // A title may have a comma in it, but hardly a bar.
    let fewest = if grid.separator() == '|' { 1 } else { 2 };
    !row.cells().any(|cell| is_number(grid, cell))
        && row.cells().skip(1).filter(|cell| !is_missing(cell)).count() >= fewest
}

fn is_summary(label: &str) -> bool {
    SUMMARIES.contains(&&*heading(label))
}

/// A heading such as `Paris (µs)`, as its name and its unit.
fn split_heading_unit(cell: &str) -> (&str, Option<f64>) {
    let unit = cell.rfind(['(', '[']).and_then(|at| Some((at, unit_in(&cell[at..])?)));
    unit.map_or((cell, None), |(at, scale)| (cell[..at].trim_end(), Some(scale)))
}

impl<'a> SquareLayout<'a> {
    fn new(grid: &'a Grid, header: &GridRow) -> Self {
        let body = || grid.rows().filter(|row| row.line > header.line);
        let sample: Vec<GridRow> = body().take(HEADER_SEARCH).collect();
        let named = |row: &GridRow| row.cells().position(|c| !is_missing(c) && !is_number(grid, c));
        let data = sample.iter().filter(|row| row.cells().any(|cell| is_number(grid, cell)));
        let side = data.filter_map(named).min().unwrap_or(0);
        let corner = label_identity(header.cell(0));
        let cornerless = side == 0
            && !corner.is_empty()
            && body()
                .take(MAX_TABLE_SITES)
                .any(|row| label_identity(row.cell(0)) == corner && !is_header(grid, &row));
        let own_unit = unit_in(header.cell(side)).filter(|_| !cornerless);
        let scale = own_unit.or_else(|| grid.unit_above(header)).unwrap_or(1.0);
        Self { grid, sample, side, shift: cornerless.into(), scale }
    }

    /// What each cell of the rows under this header is.
    fn columns(&self, header: &GridRow, links: &mut Links) -> Result<Vec<Column>> {
        let grid = self.grid;
        let mut columns = vec![Column::Skipped; self.shift];
        for (index, cell) in header.cells().enumerate() {
            let at = index + self.shift;
            let (label, unit) = split_heading_unit(cell);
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
            && data().all(|row| label_identity(row.cell(self.side)) != label_identity(label))
    }
}

const NOT_SQUARE: &str = "these figures are no square with an empty or least diagonal; name the \
    sites along the top and down the side, or if each row is a link, give the columns' numbers, \
    as in --columns 1,2,3";

/// A square table that lacks names along the top, down the side or both, or has numbers for names.
pub struct Numbered {
    /// The row of names above the figures.
    names: Option<GridRow>,
    /// The rows, from the first that has figures.
    rows: Vec<GridRow>,
}

/// The figures, without their labels.
struct Square<'a> {
    rows: &'a [GridRow],
    /// The column of the first figure.
    left: usize,
    sources: Vec<String>,
    targets: Vec<String>,
}

impl Numbered {
    /// `None` if the table has names on both sides, or no figures.
    pub fn find(grid: &Grid) -> Option<Self> {
        let starts = |row: &GridRow| {
            let is_value = |cell: &str| is_figure(cell) || is_missing(cell);
            let is_wide = row.width() > 2 || is_value(row.cell(0));
            row.has_figure() && is_wide && row.cells().skip(1).all(is_value) && !row.is_comment()
        };
        let first = grid.rows().take(HEADER_SEARCH).find(starts)?;
        // Figures above a header of names are a title, such as a date.
        let has_names = |row: &GridRow| {
            !row.has_figure() && row.cells().filter(|cell| is_name(cell)).count() > 1
        };
        let mut below = grid
            .rows()
            .take(HEADER_SEARCH)
            .skip_while(|row| row.line < first.line || !has_names(row));
        if below.any(|row| row.has_figure() && row.cells().any(is_name)) {
            return None;
        }
        let above: Vec<GridRow> = grid.rows().take_while(|row| row.line < first.line).collect();
        let is_header = |row: &GridRow| !row.has_figure() && row.cells().skip(1).any(is_name);
        let rows = || grid.rows().filter(|row| row.line >= first.line && !row.is_comment());
        // In columns split by spaces, any title has several cells.
        let is_wide = |row: &GridRow| grid.separator() != ' ' || row.width() + 1 >= first.width();
        let names = above.into_iter().rfind(|row| is_header(row) && is_wide(row));
        let has_named_rows = || rows().any(|row| row.has_figure() && is_name(row.cell(0)));
        if names.is_some() && has_named_rows() {
            return None;
        }
        Some(Self { names, rows: rows().take(MAX_TABLE_SITES + 2).collect() })
    }

    pub fn read(&self, grid: &Grid, links: &mut Links) -> Result<Caption> {
        let first = &self.rows[0];
        let square = match self.with_ids(grid)? {
            Some(square) => square,
            None => self.in_order(grid)?,
        };
        let header = self.names.as_ref().unwrap_or(first);
        let corner = header.cell(0);
        let scale = unit_in(corner).filter(|_| is_name(corner) && square.left > 0);
        let scale = scale.or_else(|| grid.unit_above(first)).unwrap_or(1.0);
        let targets = distinct(&square.targets, links).map_err(|why| grid.error(header, why))?;
        let sources = distinct(&square.sources, links).map_err(|why| grid.error(header, why))?;
        for (row, &source) in square.rows.iter().zip(&sources) {
            grid.require_width(row, square.left + targets.len())?;
            if row.width() > square.left + targets.len() {
                return Err(grid.error(row, "more figures than sites; remove those to spare"));
            }
            for (at, &target) in (square.left..).zip(&targets) {
                links.add(source, target, grid.parse(row, at, |cell| grid.delay(cell, scale))?);
            }
        }
        Ok(Caption::of(grid, first, corner))
    }

    /// If the first row and the first column hold the same whole numbers, the numbers may be ids.
    /// But any symmetric table of whole milliseconds looks like that too.
    fn with_ids(&self, grid: &Grid) -> Result<Option<Square<'_>>> {
        let [top, rows @ ..] = &self.rows[..] else { return Ok(None) };
        let sources: Vec<String> = rows.iter().map(|row| row.cell(0).to_owned()).collect();
        let corner = top.cell(0);
        let is_cornerless = is_figure(corner)
            && top.width() == rows.len()
            && rows.iter().any(|row| row.width() == top.width() + 1);
        let ids = top.cells().skip(usize::from(!is_cornerless));
        let Ok(ids) = ids.map(str::parse).collect::<Result<Vec<u64>, _>>() else { return Ok(None) };
        let known: HashSet<u64> = ids.iter().copied().collect();
        let is_known = |label: &String| label.parse().is_ok_and(|id| known.contains(&id));
        if rows.is_empty() || known.len() < ids.len() || !sources.iter().all(is_known) {
            return Ok(None);
        }
        let count_up = ids.len() > 1
            && ids[0] <= 1
            && ids.iter().copied().eq(ids[0]..ids[0] + ids.len() as u64);
        let has_diagonal = rows.iter().zip(1..).all(|(row, at)| !is_missing(row.cell(at)));
        let is_plain =
            is_cornerless || is_name(corner) || (is_missing(corner) && (count_up || has_diagonal));
        if is_plain {
            let targets =
                top.cells().skip(usize::from(!is_cornerless)).map(str::to_owned).collect();
            return Ok(Some(Square { rows, left: 1, sources, targets }));
        }
        if self.names.is_none() && (is_missing(corner) || (corner == "0" && count_up)) {
            let why =
                "this row could be ids or delays; write id in its first cell, or 0.0 for delays";
            return Err(grid.error(top, why));
        }
        Ok(None)
    }

    /// The rows are in the order of the columns, which only the diagonal can confirm.
    fn in_order(&self, grid: &Grid) -> Result<Square<'_>> {
        let first = &self.rows[0];
        if self.rows.len() > MAX_TABLE_SITES + 1 {
            let why = format!(
                "more than {MAX_TABLE_SITES} rows; keep the sites that you would use, or if \
                each row is a link, give the columns' numbers, as in --columns 1,2,3"
            );
            return Err(grid.error(first, why));
        }
        let left = usize::from(is_name(first.cell(0)));
        let width = self.rows.iter().map(GridRow::width).max().unwrap_or(0) - left;
        let counts_from =
            |start: usize| first.cells().map(str::parse).eq((start..start + width).map(Ok));
        let has_ids = self.rows.len() == width + 1 && (counts_from(0) || counts_from(1));
        let rows = &self.rows[usize::from(has_ids)..];
        let top = if has_ids { Some(first) } else { self.names.as_ref() };
        let labels: Vec<String> = match top {
            // Spaces split a title as they would a header, but a title mentions delays.
            Some(top) if !is_title(grid, top) => top.cells().map(str::to_owned).collect(),
            _ if left == 1 => rows.iter().map(|row| row.cell(0).to_owned()).collect(),
            _ => (0..width).map(|site| site.to_string()).collect(),
        };
        let is_square = rows.len() == width && labels.len() == width;
        let has_stray_ids = first.cell(0).is_empty()
            && first.cells().skip(1).map(str::parse).eq((1..width).map(Ok));
        if has_stray_ids
            || !is_square
            || !rows.iter().zip(left..).all(|(row, at)| is_least(grid, row, at))
        {
            // A cell that is no number is the likelier fault.
            for row in rows.iter().filter(|row| row.has_figure()) {
                for at in left..row.width() {
                    grid.parse(row, at, |cell| grid.delay(cell, 0.0))?;
                }
            }
            return Err(grid.error(first, NOT_SQUARE));
        }
        Ok(Square { rows, left, sources: labels.clone(), targets: labels })
    }
}

fn is_title(grid: &Grid, row: &GridRow) -> bool {
    let speaks = |cell: &str| {
        let cell = cell.to_lowercase();
        ["rtt", "latenc", "delay", "trip"].iter().any(|word| cell.contains(word))
    };
    matches!(grid.separator(), ' ' | ',') && row.cells().any(speaks)
}

/// Whether this cell could be a site's delay to itself.
fn is_least(grid: &Grid, row: &GridRow, column: usize) -> bool {
    let ms = |at: usize| grid.delay(row.cell(at), 1e-6).ok().flatten().filter(|&ms| ms > 0.0);
    let mut others = (0..row.width()).filter(|&at| at != column).filter_map(ms);
    ms(column).is_none_or(|own| others.all(|other| own < other))
}

fn distinct(labels: &[String], links: &mut Links) -> Result<Vec<SiteId>, String> {
    let mut seen = HashSet::new();
    let mut sites = Vec::new();
    for label in labels {
        let site = links.site(label)?;
        if !seen.insert(site) {
            return Err(format!("{label} is there twice; rename or remove one"));
        }
        sites.push(site);
    }
    Ok(sites)
}
