//! RTT tables: a square matrix, a long list or cloudping's JSON.

mod json;
mod links;
mod list;
mod merge;
mod options;
pub mod review;
mod square;

use std::path::Path;

use anyhow::Result;

use super::grid::Grid;
use super::{locations, text};
use crate::error::bad;
use crate::model::RttMatrix;
use links::MAX_SITES;

pub(super) use links::Links;
pub use list::{RTT, SOURCE, TARGET};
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

pub fn parse_with(name: &str, text: &str, _options: &Options) -> Result<RttMatrix> {
    let mut links = Links::default();
    let start = text.trim_start();
    if start.starts_with('{')
        || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'))
    {
        json::read(name, text, &mut links)?;
    } else if let Some(line) = text.lines().position(|line| line.len() as u64 > text::MIB) {
        return Err(bad!("{name}:{}: the line is too long; keep to {MAX_SITES} sites", line + 1));
    } else {
        let grid = Grid::new(name, text);
        match grid.header([SOURCE, TARGET]) {
            Some((header, columns)) => list::read(&grid, &header, columns, &mut links)?,
            None => square::read(&grid, &mut links)?,
        }
    }
    let mut matrix = links.into_matrix(name)?;
    locations::fill_in(&mut matrix);
    Ok(matrix)
}
