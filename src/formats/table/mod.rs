//! Reads one RTT table, which is a square matrix, a long list or JSON, and merges two tables.

mod json;
mod links;
pub(super) mod list;
pub mod review;
mod square;

use std::path::Path;

use anyhow::Result;

use super::grid::Grid;
use super::{locations, names, text};
use crate::model::{RttMatrix, SiteId};
use crate::util::error::bad;

use links::MAX_TABLE_SITES;
use list::List;
use square::Numbered;

pub(super) use links::{Caption, Links};
pub use list::{ColumnNames, RTT, SOURCE, TARGET};

/// How to read a table. The default takes everything from the file.
#[derive(Clone, Debug, Default)]
pub struct TableOptions {
    /// The table holds one-way delays.
    pub one_way: bool,
    /// The columns of a list, where they cannot be told by their headings.
    pub columns: Option<ColumnNames>,
}

pub fn read(path: &Path) -> Result<RttMatrix> {
    read_with(path, &TableOptions::default())
}

pub fn read_with(path: &Path, options: &TableOptions) -> Result<RttMatrix> {
    parse_with(&path.display().to_string(), &text::read(path, text::TABLE_LIMIT)?, options)
}

pub fn parse(name: &str, text: &str) -> Result<RttMatrix> {
    parse_with(name, text, &TableOptions::default())
}

pub fn parse_with(name: &str, text: &str, options: &TableOptions) -> Result<RttMatrix> {
    let mut links = Links::default();
    let columns = options.columns.as_ref();
    let caption = if is_json(text) {
        json::read(name, text, columns, &mut links)?
    } else {
        read_rows(name, text, columns, &mut links)?
    };
    if options.one_way || caption.says_one_way(name) {
        links.double();
    }
    let mut matrix = links.into_matrix(name)?;
    locations::fill_in(&mut matrix);
    Ok(matrix)
}

fn is_json(text: &str) -> bool {
    let start = text.trim_start();
    start.starts_with('{')
        || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
}

fn read_rows(
    name: &str,
    text: &str,
    columns: Option<&ColumnNames>,
    links: &mut Links,
) -> Result<Caption> {
    if let Some(line) = text.lines().position(|line| line.len() as u64 > text::MIB) {
        return Err(bad!(
            "{name}:{}: the line is too long; keep to {MAX_TABLE_SITES} sites",
            line + 1
        ));
    }
    let grid = Grid::of_figures(name, text);
    if let Some(columns) = columns {
        List::named(&grid, columns)?.read(&grid, links)
    } else if let Some(list) = List::find(&grid)? {
        list.read(&grid, links)
    } else if let Some(numbered) = Numbered::find(&grid) {
        numbered.read(&grid, links)
    } else {
        square::read(&grid, links)
    }
}

/// `first`, with the sites and the pairs that only `second` has. Its sites keep their ids.
pub fn merge(first: &RttMatrix, second: &RttMatrix) -> Result<RttMatrix> {
    let mut sites = first.sites().to_vec();
    let mut in_second: Vec<Option<SiteId>> = Vec::new();
    for site in &mut sites {
        let same = names::site(second, &site.name).ok();
        site.location = site.location.or(same.and_then(|same| second.sites()[same].location));
        in_second.push(same);
    }
    for site in second.ids() {
        if !in_second.contains(&Some(site)) {
            sites.push(second.sites()[site].clone());
            in_second.push(Some(site));
        }
    }

    let mut merged = RttMatrix::new(sites)?;
    let rtt = |source: SiteId, target: SiteId| {
        let has_both = first.ids().contains(&source) && first.ids().contains(&target);
        if has_both && first.trip(source, target).is_some() {
            return first.rtt(source, target);
        }
        second.rtt(in_second[source]?, in_second[target]?)
    };
    for source in merged.ids() {
        for target in merged.ids() {
            if let Some(rtt) = rtt(source, target) {
                merged.set_rtt(source, target, rtt);
            }
        }
    }
    Ok(merged)
}
