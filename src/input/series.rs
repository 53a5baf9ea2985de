//! Recorded probes: `time,source,target,rtt_ms`.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;

use super::grid::{Grid, Row};
use super::table::{Links, RTT, SOURCE, TARGET};
use super::time::{self, Times};
use super::{locations, names, text};
use crate::clock::Millis;
use crate::error::bad;
use crate::model::{RttMatrix, SiteId, name_key};

/// Memory grows with the square of this.
pub const MOST_SITES: usize = 250;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    pub time: Millis,
    pub source: SiteId,
    pub target: SiteId,
    /// `None` if it was lost.
    pub rtt_ms: Option<f64>,
}

/// Probes, and the sites that they name.
pub struct Series {
    /// Any round trips that it has are for the pairs that are not probed.
    pub sites: RttMatrix,
    /// In no order.
    pub probes: Vec<Probe>,
}

impl Series {
    pub fn without_probes(table: RttMatrix) -> Self {
        Self { sites: table, probes: Vec::new() }
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&path.display().to_string(), &text::read(path, text::SERIES_LIMIT)?)
    }

    /// Sites are numbered and spelled the same whatever the order of the rows.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let mut as_met = Links::default();
        let mut labels: Vec<String> = Vec::new();
        // At first a probe's ends are indexes into `labels`.
        let mut probes = rows(name, text, |label| {
            if as_met.site(label)? >= MOST_SITES {
                return Err(format!("more than {MOST_SITES} sites; keep those that you would use"));
            }
            labels.push(label.to_owned());
            Ok(labels.len() - 1)
        })?;

        let mut by_name: Vec<usize> = (0..labels.len()).collect();
        by_name.sort_by_cached_key(|&label| (name_key(&labels[label]), &labels[label]));
        let mut links = Links::default();
        let mut site_of = vec![0; labels.len()];
        for label in by_name {
            site_of[label] = links.site(&labels[label]).map_err(|why| bad!("{name}: {why}"))?;
        }
        for probe in &mut probes {
            probe.source = site_of[probe.source];
            probe.target = site_of[probe.target];
        }
        let mut sites = links.sites()?;
        locations::fill_in(&mut sites);
        Ok(Self { sites, probes: between_two_sites(name, probes)? })
    }
}

/// The probes between known sites, in order of time.
pub fn read(path: &Path, sites: &RttMatrix) -> Result<Vec<Probe>> {
    let name = path.display().to_string();
    let text = text::read(path, text::SERIES_LIMIT)?;
    let probes = rows(&name, &text, |label| names::site(sites, label))?;
    let mut probes = between_two_sites(&name, probes)?;
    probes.sort_by_key(|probe| probe.time);
    Ok(probes)
}

/// `find` is asked once for each spelling of a site.
fn rows(
    name: &str,
    text: &str,
    mut find: impl FnMut(&str) -> Result<SiteId, String>,
) -> Result<Vec<Probe>> {
    let grid = Grid::new(name, text);
    let (header, [time, source, target, rtt]) =
        grid.require_header([time::HEADINGS, SOURCE, TARGET, RTT])?;
    let times = Times::new(&grid, &header, time);
    let scale = grid.unit_of(&header, rtt);
    let mut known: HashMap<String, SiteId> = HashMap::new();
    let mut site = |row: &Row, column: usize| -> Result<SiteId> {
        if let Some(&site) = known.get(row.cell(column)) {
            return Ok(site);
        }
        let site = grid.parse(row, column, &mut find)?;
        known.insert(row.cell(column).to_owned(), site);
        Ok(site)
    };
    let mut probes = Vec::new();
    for row in grid.body(&header) {
        let row = row?;
        probes.push(Probe {
            time: grid.parse(&row, time, |cell| times.parse(cell))?,
            source: site(&row, source)?,
            target: site(&row, target)?,
            rtt_ms: grid.parse(&row, rtt, |cell| grid.delay(cell, scale))?.filter(|&ms| ms >= 0.0),
        });
    }
    Ok(probes)
}

fn between_two_sites(name: &str, mut probes: Vec<Probe>) -> Result<Vec<Probe>> {
    probes.retain(|probe| probe.source != probe.target);
    if probes.is_empty() {
        return Err(bad!("{name} has no probes between two sites under its header"));
    }
    Ok(probes)
}
