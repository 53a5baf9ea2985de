//! Square tables that lack names along the top, down the side or both, or have numbers for names.

use std::collections::HashSet;

use anyhow::Result;

use super::links::{Links, MAX_SITES};
use super::list::is_name;
use super::one_way::Caption;
use crate::formats::grid::{Grid, HEADER_SEARCH, Row};
use crate::formats::marks::is_figure;
use crate::formats::number::is_missing;
use crate::formats::unit::unit_in;
use crate::model::SiteId;

const NOT_SQUARE: &str = "these figures are no square with an empty or least diagonal; name the \
    sites along the top and down the side, or if each row is a link, give the columns' numbers, \
    as in --columns 1,2,3";

pub struct Numbered {
    /// The row of names above the figures.
    names: Option<Row>,
    /// From the first that has figures.
    rows: Vec<Row>,
}

/// The figures, without their labels.
struct Square<'a> {
    rows: &'a [Row],
    /// The column of the first figure.
    left: usize,
    sources: Vec<String>,
    targets: Vec<String>,
}

impl Numbered {
    /// `None` if the table has names on both sides, or no figures.
    pub fn find(grid: &Grid) -> Option<Self> {
        let starts = |row: &Row| {
            let is_value = |cell: &str| is_figure(cell) || is_missing(cell);
            let is_wide = row.width() > 2 || is_value(row.cell(0));
            row.has_figure() && is_wide && row.cells().skip(1).all(is_value) && !row.is_comment()
        };
        let first = grid.rows().take(HEADER_SEARCH).find(starts)?;
        // Figures above a header of names are a title, such as a date.
        let has_names =
            |row: &Row| !row.has_figure() && row.cells().filter(|cell| is_name(cell)).count() > 1;
        let mut below = grid
            .rows()
            .take(HEADER_SEARCH)
            .skip_while(|row| row.line < first.line || !has_names(row));
        if below.any(|row| row.has_figure() && row.cells().any(is_name)) {
            return None;
        }
        let above: Vec<Row> = grid.rows().take_while(|row| row.line < first.line).collect();
        let is_header = |row: &Row| !row.has_figure() && row.cells().skip(1).any(is_name);
        let rows = || grid.rows().filter(|row| row.line >= first.line && !row.is_comment());
        // In columns split by spaces, any title has several cells.
        let is_wide = |row: &Row| grid.separator() != ' ' || row.width() + 1 >= first.width();
        let names = above.into_iter().rfind(|row| is_header(row) && is_wide(row));
        let has_named_rows = || rows().any(|row| row.has_figure() && is_name(row.cell(0)));
        if names.is_some() && has_named_rows() {
            return None;
        }
        Some(Self { names, rows: rows().take(MAX_SITES + 2).collect() })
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

    /// If the first row and the first column hold the same whole numbers, they may be ids. But so
    /// they do in any symmetric table of whole milliseconds.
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
        if self.rows.len() > MAX_SITES + 1 {
            let why = format!(
                "more than {MAX_SITES} rows; keep the sites that you would use, or if \
                each row is a link, give the columns' numbers, as in --columns 1,2,3"
            );
            return Err(grid.error(first, why));
        }
        let left = usize::from(is_name(first.cell(0)));
        let width = self.rows.iter().map(Row::width).max().unwrap_or(0) - left;
        let counts_from =
            |start: usize| first.cells().map(str::parse).eq((start..start + width).map(Ok));
        let has_ids = self.rows.len() == width + 1 && (counts_from(0) || counts_from(1));
        let rows = &self.rows[usize::from(has_ids)..];
        let top = if has_ids { Some(first) } else { self.names.as_ref() };
        let labels: Vec<String> = match top {
            // Spaces split a title as they would a header, but a title speaks of delays.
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

fn is_title(grid: &Grid, row: &Row) -> bool {
    let speaks = |cell: &str| {
        let cell = cell.to_lowercase();
        ["rtt", "latenc", "delay", "trip"].iter().any(|word| cell.contains(word))
    };
    matches!(grid.separator(), ' ' | ',') && row.cells().any(speaks)
}

/// Whether this cell could be a site's delay to itself.
fn is_least(grid: &Grid, row: &Row, column: usize) -> bool {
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
