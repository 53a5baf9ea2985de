//! RTT tables: a square matrix, a long list or JSON.

pub(super) mod headings;
mod json;
mod links;
mod list;
mod merge;
mod numbered;
mod one_way;
mod options;
pub mod review;
mod square;

use std::path::Path;

use anyhow::Result;

use super::grid::Grid;
use super::{locations, text};
use crate::model::RttMatrix;
use crate::util::error::bad;

use links::MAX_SITES;
use list::List;
use numbered::Numbered;

pub(super) use one_way::Caption;

pub use headings::{RTT, SOURCE, TARGET};
pub(super) use links::Links;
pub use merge::merge;
pub use options::{Columns, Options};

pub fn read(path: &Path) -> Result<RttMatrix> {
    read_with(path, &Options::default())
}

pub fn read_with(path: &Path, options: &Options) -> Result<RttMatrix> {
    parse_with(&path.display().to_string(), &text::read(path, text::TABLE_LIMIT)?, options)
}

pub fn parse(name: &str, text: &str) -> Result<RttMatrix> {
    parse_with(name, text, &Options::default())
}

pub fn parse_with(name: &str, text: &str, options: &Options) -> Result<RttMatrix> {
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
    columns: Option<&Columns>,
    links: &mut Links,
) -> Result<Caption> {
    if let Some(line) = text.lines().position(|line| line.len() as u64 > text::MIB) {
        return Err(bad!("{name}:{}: the line is too long; keep to {MAX_SITES} sites", line + 1));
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
