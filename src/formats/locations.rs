//! Where sites are: built in for cloud regions, or from the user's file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;

use super::grid::{Grid, GridRow};
use super::{names, text};
use crate::model::{Location, RttMatrix};

pub use super::regions::built_in;

const ID: &[&str] = &["id", "siteid", "serverid", "nodeid", "code"];

/// Gives a built-in location to each site that has none.
pub fn fill_in(matrix: &mut RttMatrix) {
    for id in matrix.ids() {
        let site = &matrix.sites()[id];
        let mut names = names::label_forms(&site.name).into_iter().chain(site.region.as_deref());
        if let Some(location) = site.location.or_else(|| names.find_map(built_in)) {
            matrix.set_location(id, location);
        }
    }
}

/// Applies a file with the columns `site,latitude,longitude`, or `site,region`, or all four.
pub fn apply(path: &Path, matrix: &mut RttMatrix) -> Result<()> {
    let name = path.display().to_string();
    let text = text::read(path, text::TABLE_LIMIT)?;
    let grid = Grid::new(&name, &text);
    const NAME: &[&str] = &["site", "sitename", "name", "zone", "region", "location", "city"];
    let sites = &[NAME, ID].concat()[..];
    const LATITUDE: &[&str] = &["latitude", "lat"];
    const LONGITUDE: &[&str] = &["longitude", "lon", "lng", "long"];
    let regions_only = grid.header([sites, &["region"]]).filter(|(header, [site, region])| {
        site != region && header.column(LATITUDE).is_none() && header.column(LONGITUDE).is_none()
    });
    let (header, [site, latitude, longitude]) = match regions_only {
        // Cells past the last heading are empty.
        Some((header, [site, _])) => (header, [site, usize::MAX, usize::MAX]),
        None => grid.require_header([sites, LATITUDE, LONGITUDE])?,
    };
    let region = header.column(&["region"]).filter(|&column| column != site);
    let site = joining_column(&grid, &header, site, matrix);
    let mut seen = HashMap::new();
    let mut unknown_sites = Vec::new();
    for row in grid.body(&header) {
        let row = row?;
        let label = grid.word(&row, site, "site")?;
        let Ok(id) = names::site(matrix, label) else {
            unknown_sites.push(label.to_owned());
            continue;
        };
        if let Some(region) = region.map(|column| row.cell(column)).filter(|cell| !cell.is_empty())
        {
            matrix.set_region(id, region);
        }
        if row.cell(latitude).is_empty() && row.cell(longitude).is_empty() {
            continue;
        }
        let north = grid.parse(&row, latitude, |cell| degrees(&grid, cell, ['N', 'S']))?;
        let east = grid.parse(&row, longitude, |cell| degrees(&grid, cell, ['E', 'W']))?;
        let location = Location::new(north, east).map_err(|error| grid.error(&row, error))?;
        if let Some((line, _)) =
            seen.insert(id, (row.line, location)).filter(|&(_, first)| first != location)
        {
            return Err(
                grid.error(&row, format!("{label} is somewhere else on line {line}; keep one"))
            );
        }
        matrix.set_location(id, location);
    }
    if !unknown_sites.is_empty() {
        tracing::warn!("{name}: not in the table, so ignored: {}", names::list(unknown_sites));
    }
    Ok(())
}

/// The column of ids if the table's sites go by ids, and otherwise the column of names.
fn joining_column(grid: &Grid, header: &GridRow, name: usize, matrix: &RttMatrix) -> usize {
    let known = |column| grid.rows().filter(|row| matrix.find(row.cell(column)).is_some()).count();
    header.column(ID).filter(|&id| known(id) > known(name)).unwrap_or(name)
}

fn degrees(grid: &Grid, cell: &str, [positive, negative]: [char; 2]) -> Result<f64, String> {
    // No coordinate reaches a thousand, so a comma is always a decimal mark.
    let digits = cell.trim_end_matches([positive, negative, '°', ' ']);
    let plain = digits.replace(',', ".").parse().ok();
    let degrees: f64 = plain.map_or_else(|| grid.number(digits), Ok)?;
    Ok(if cell.ends_with(negative) { -degrees.abs() } else { degrees })
}
