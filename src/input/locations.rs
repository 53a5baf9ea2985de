//! Where sites are: built in for cloud regions, or from the user's file.

use std::collections::HashMap;
use std::path::Path;
use std::sync::LazyLock;

use crate::model::{Location, RttMatrix, name_key};
use anyhow::Result;

use super::grid::Grid;
use super::{labels, names, text};

/// Each line is a city, its latitude and longitude, and the regions in or near it.
static REGIONS: LazyLock<Vec<(&str, Location)>> = LazyLock::new(|| {
    let parse = |line: &'static str| {
        let [_, latitude, longitude, regions] =
            line.split(',').collect::<Vec<_>>().try_into().ok()?;
        let location = Location::new(latitude.parse().ok()?, longitude.parse().ok()?).ok()?;
        Some(regions.split(' ').map(move |region| (region, location)))
    };
    include_str!("regions.csv").lines().filter_map(parse).flatten().collect()
});

/// The region of a name like a cloud's zone, such as `us-east-1a` or `europe-west4-b`.
pub fn region_of_zone(name: &str) -> Option<&str> {
    let region = name.strip_suffix(|c| matches!(c, 'a'..='f' | 'A'..='F'))?.trim_end_matches('-');
    region.ends_with(|c: char| c.is_ascii_digit()).then_some(region)
}

/// The city of an Azure, AWS or GCP region, or of a zone such as `us-east-1a`.
pub fn built_in(name: &str) -> Option<Location> {
    let name = name.trim().to_lowercase().replace('_', "-");
    let name = region_of_zone(&name).unwrap_or(&name);
    // Hyphens count first: AWS's us-west-2 is in Oregon, and GCP's us-west2 in Los Angeles.
    if let Some(&(_, exact)) = REGIONS.iter().find(|(region, _)| *region == name) {
        return Some(exact);
    }
    let key = name_key(name);
    let spelled = |region: &str| region.chars().filter(|&c| c != '-').eq(key.chars());
    let mut alike = REGIONS.iter().filter(|(region, _)| spelled(region));
    alike.next().filter(|_| alike.next().is_none()).map(|only| only.1)
}

/// Gives a built-in location to each site that has none.
pub fn fill_in(matrix: &mut RttMatrix) {
    for id in matrix.ids() {
        let site = &matrix.sites()[id];
        let mut names = labels::forms(&site.name).into_iter().chain(site.region.as_deref());
        if let Some(location) = site.location.or_else(|| names.find_map(built_in)) {
            matrix.set_location(id, location);
        }
    }
}

/// Applies a file with the columns `site,latitude,longitude`, or `site,region`, or all four.
pub fn apply(path: &Path, matrix: &mut RttMatrix) -> Result<()> {
    let (name, text) = (path.display().to_string(), text::read(path, text::TABLE_LIMIT)?);
    let grid = Grid::new(&name, &text);
    const SITE: &[&str] = &["site", "sitename", "name", "zone", "region", "location", "city"];
    let coordinates: [&[&str]; 2] = [&["latitude", "lat"], &["longitude", "lon", "lng", "long"]];
    let regions_only = grid.header([SITE, &["region"]]).filter(|(header, [site, region])| {
        site != region && coordinates.iter().all(|headings| header.column(headings).is_none())
    });
    let (header, [site, latitude, longitude]) = match regions_only {
        // Cells past the last heading are empty.
        Some((header, [site, _])) => (header, [site, usize::MAX, usize::MAX]),
        None => grid.require_header([SITE, coordinates[0], coordinates[1]])?,
    };
    let region = header.column(&["region"]).filter(|&column| column != site);
    let (mut seen, mut strangers) = (HashMap::new(), Vec::new());
    for row in grid.body(&header) {
        let row = row?;
        let label = grid.word(&row, site, "site")?;
        let Ok(id) = names::site(matrix, label) else {
            strangers.push(label.to_owned());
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
            seen.insert(id, (row.line, location)).filter(|first| first.1 != location)
        {
            return Err(
                grid.error(&row, format!("{label} is somewhere else on line {line}; keep one"))
            );
        }
        matrix.set_location(id, location);
    }
    if !strangers.is_empty() {
        tracing::warn!("{name}: not in the table, so ignored: {}", names::list(strangers));
    }
    Ok(())
}

fn degrees(grid: &Grid, cell: &str, [positive, negative]: [char; 2]) -> Result<f64, String> {
    // No coordinate reaches a thousand, so a comma is always a decimal mark.
    let digits = cell.trim_end_matches([positive, negative, '°', ' ']);
    let plain = digits.replace(',', ".").parse().ok();
    let degrees: f64 = plain.map_or_else(|| grid.number(digits), Ok)?;
    Ok(if cell.ends_with(negative) { -degrees.abs() } else { degrees })
}
