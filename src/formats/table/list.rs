//! A row for each link.

use std::collections::HashSet;

use anyhow::Result;

use super::headings::{self, Positions, SOURCE, TARGET};
use super::links::Links;
use super::one_way::Caption;
use super::options::Columns;
use crate::formats::grid::{Grid, HEADER_SEARCH, Row};
use crate::formats::labels::identity;
use crate::formats::marks::is_figure;
use crate::formats::number::is_missing;
use crate::formats::unit::unit;
use crate::util::error::bad;

pub struct List {
    header: Row,
    at: Positions,
}

impl List {
    /// `None` if the table is no list. It is an error if it is one, but its columns are in doubt.
    pub fn find(grid: &Grid) -> Result<Option<Self>> {
        let usual = grid.header([SOURCE, TARGET]).map(|(header, _)| header);
        let header = usual.or_else(|| {
            let mut rows = grid.rows().take(HEADER_SEARCH).filter(|row| !row.has_figure());
            rows.find(|row| headings::has_ends(&cells(row))).filter(|row| !names_sites(grid, row))
        });
        let Some(header) = header else { return Self::without_known_header(grid) };
        let at = Positions::guess(&cells(&header)).map_err(|why| grid.error(&header, why))?;
        Ok(Some(Self { header, at }))
    }

    /// The list that `--columns` describes.
    pub fn named(grid: &Grid, columns: &Columns) -> Result<Self> {
        let rows = || grid.rows().take(HEADER_SEARCH);
        let names = [&columns.source, &columns.target, &columns.rtt];
        let header = if names.iter().all(|name| name.parse::<usize>().is_ok()) {
            let delay = |row: &Row| headings::position(&cells(row), &columns.rtt);
            let is_data = |row: &Row| delay(row).is_some_and(|at| is_figure(row.cell(at)));
            let is_header = |row: &Row| delay(row).is_some_and(|at| is_name(row.cell(at)));
            let first = rows().find(is_data);
            let header = rows().take_while(|row| !is_data(row)).filter(is_header).last();
            header.or(first.map(|row| row.implied_header()))
        } else {
            rows().find(|row| Positions::named(&cells(row), columns).is_ok())
        };
        let header = header.or_else(|| last_above_figures(grid)).or_else(|| rows().next());
        let header = header.ok_or_else(|| bad!("{}: no rows found", grid.name))?;
        let at =
            Positions::named(&cells(&header), columns).map_err(|why| grid.error(&header, why))?;
        Ok(Self { header, at })
    }

    /// Rows of two names and a figure need no header. With more, the figure could be anything.
    fn without_known_header(grid: &Grid) -> Result<Option<Self>> {
        let sample: Vec<Row> = grid.rows().take(HEADER_SEARCH).filter(Row::has_figure).collect();
        let sample: Vec<&Row> = sample.iter().filter(|row| !row.is_comment()).collect();
        let has_two_names = |row: &&Row| row.cells().filter(|cell| is_name(cell)).count() >= 2;
        let Some(&first) = sample.first().filter(|_| sample.iter().all(has_two_names)) else {
            return Ok(None);
        };
        let header = last_above_figures(grid).filter(|header| header.width() >= first.width());
        if header.as_ref().is_some_and(|header| names_sites(grid, header)) {
            return Ok(None);
        }
        let is_failed_probe = |row: &Row| row.width() == 3 && is_missing(row.cell(2));
        if first.width() == 3 && is_figure(first.cell(2)) && header.iter().all(is_failed_probe) {
            let at = Positions { source: 0, target: 1, rtt: 2 };
            return Ok(Some(Self { header: first.implied_header(), at }));
        }
        let why = "cannot tell which column is which; use the header source,target,rtt_ms, or \
            give their names or numbers, as in --columns 1,2,3";
        Err(grid.error(header.as_ref().unwrap_or(first), why))
    }

    pub fn read(&self, grid: &Grid, links: &mut Links) -> Result<Caption> {
        let Self { header, at } = self;
        let scale = grid.unit_of(header, at.rtt);
        let units = header.column(&["unit", "units"]);
        let known = |cell: &str| unit(cell).ok_or("give a unit such as ms, s or us");
        for row in grid.body(header) {
            let row = row?;
            let own = units.filter(|&column| !row.cell(column).is_empty());
            let scale = own.map_or(Ok(scale), |column| grid.parse(&row, column, known))?;
            let from = grid.parse(&row, at.source, |label| links.site(label))?;
            let to = grid.parse(&row, at.target, |label| links.site(label))?;
            links.add(from, to, grid.parse(&row, at.rtt, |cell| grid.delay(cell, scale))?);
        }
        Ok(Caption::of(grid, header, header.cell(at.rtt)))
    }
}

fn cells(row: &Row) -> Vec<&str> {
    row.cells().collect()
}

pub fn is_name(cell: &str) -> bool {
    !is_missing(cell) && !is_figure(cell) && cell.contains(|c: char| c.is_alphanumeric())
}

fn last_above_figures(grid: &Grid) -> Option<Row> {
    grid.rows().take(HEADER_SEARCH).take_while(|row| !row.has_figure()).last()
}

/// Whether a heading is also the name in a row of figures, as in a square table.
fn names_sites(grid: &Grid, header: &Row) -> bool {
    let headings: HashSet<String> =
        header.cells().filter(|cell| is_name(cell)).map(identity).collect();
    let is_heading = |cell: &str| is_name(cell) && headings.contains(&identity(cell));
    let is_failed_probe = header.cells().last().is_some_and(is_missing);
    !is_failed_probe && grid.rows().any(|row| row.has_figure() && row.cells().any(is_heading))
}
