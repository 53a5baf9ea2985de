//! One table from any number of files: tables, lists from one source, and tools' output.

use std::path::Path;

use anyhow::Result;

use super::ends::{self, NamedLink, SiteOverrides};
use super::grid::{Grid, GridRow, HEADER_SEARCH};
use super::table::{self, Caption, Links, TARGET, TableOptions, list};
use super::text::{self, File};
use super::{locations, tools};
use crate::model::RttMatrix;
use crate::util::error::bad;

/// A link that several files have takes the median of their figures.
pub fn read(
    paths: &[impl AsRef<Path>],
    options: &TableOptions,
    ends: &mut SiteOverrides,
) -> Result<RttMatrix> {
    let paths = text::list_files(paths)?;
    let mut links = Links::default();
    let mut name = String::new();
    for file in text::read_all(&paths, text::TABLE_LIMIT) {
        let file = file?;
        let is_read = options.columns.is_none()
            && (add_output(&file, options, ends, &mut links)?
                || add_list_from_one_source(&file, options, ends, &mut links)?);
        if !is_read {
            let table = table::parse_with(&file.name, &file.text, options)?;
            if paths.len() == 1 {
                return Ok(table);
            }
            add_table(&table, &mut links).map_err(|why| bad!("{}: {why}", file.name))?;
        }
        name = file.name;
    }
    if paths.len() > 1 {
        name += " and the files before it";
    }
    let mut matrix = links.into_matrix(&name)?;
    locations::fill_in(&mut matrix);
    Ok(matrix)
}

fn add_table(table: &RttMatrix, links: &mut Links) -> Result<(), String> {
    let sites = table.ids().map(|site| links.site(table.name(site)));
    let sites = sites.collect::<Result<Vec<_>, _>>()?;
    for source in table.ids() {
        for target in table.ids() {
            links.add(sites[source], sites[target], table.rtt(source, target).map(|rtt| rtt.ms()));
        }
    }
    Ok(())
}

/// Adds a tool's output. Returns false if no tool wrote the file.
fn add_output(
    file: &File,
    options: &TableOptions,
    ends: &mut SiteOverrides,
    links: &mut Links,
) -> Result<bool> {
    let name = &file.name;
    let Some(output) = tools::parse(name, &file.text)? else { return Ok(false) };
    if options.one_way {
        return Err(bad!("{name} holds round trips; leave out --one-way"));
    }
    for NamedLink { source, target, link } in ends.name(file, output)? {
        let mut site = |label| links.site(label).map_err(|why| bad!("{name}: {why}"));
        let (source, target) = (site(&source)?, site(&target)?);
        links.add(source, target, link.median_ms());
    }
    Ok(true)
}

/// Adds a list such as `target,rtt_ms`. Returns false if the file is not one.
fn add_list_from_one_source(
    file: &File,
    options: &TableOptions,
    ends: &mut SiteOverrides,
    links: &mut Links,
) -> Result<bool> {
    if file.text.trim_start().starts_with(['{', '[']) {
        return Ok(false);
    }
    // Only the top is examined, so that an ordinary table is not parsed twice.
    let top = Grid::of_figures(&file.name, &file.text[..file.text.floor_char_boundary(8192)]);
    let has_ends = |row: GridRow| list::has_ends(&row.cells().collect::<Vec<_>>());
    let header = top.header([TARGET]).filter(|_| !top.rows().take(HEADER_SEARCH).any(has_ends));
    let Some((header, [target])) = header else { return Ok(false) };
    let [rtt] = list::delays(&header.cells().collect::<Vec<_>>())[..] else { return Ok(false) };
    let grid = Grid::separated_by(&file.name, &file.text, top.separator() as u8);
    let time = header.column(super::time::HEADINGS).unwrap_or(rtt);
    ends::require_no_other_names(&grid, &header, &[target, rtt, time], "source")?;
    let scale = grid.unit_of(&header, rtt);
    let caption = Caption::of(&grid, &header, header.cell(rtt));
    let ways = if options.one_way || caption.says_one_way(&file.name) { 2.0 } else { 1.0 };
    let source = links.site(&ends.source(file)?).map_err(|why| bad!("{}: {why}", file.name))?;
    for row in grid.body(&header) {
        let row = row?;
        let to = grid.parse(&row, target, |label| links.site(label))?;
        let ms = grid.parse(&row, rtt, |cell| grid.delay(cell, scale))?;
        links.add(source, to, ms.map(|ms| ms * ways));
    }
    Ok(true)
}
