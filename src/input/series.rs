//! Recorded probes: `time,source,target,rtt_ms`.

use std::collections::HashMap;
use std::path::Path;

use crate::model::{RttMatrix, SiteId};
use anyhow::Result;

use super::grid::{Grid, Row};
use super::table::{RTT, SOURCE, TARGET};
use super::time::{self, Times};
use super::{names, text};
use crate::clock::Millis;
use crate::error::bad;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    pub time: Millis,
    pub source: SiteId,
    pub target: SiteId,
    /// `None` if it was lost.
    pub rtt_ms: Option<f64>,
}

/// The probes in order of time.
pub fn read(path: &Path, sites: &RttMatrix) -> Result<Vec<Probe>> {
    let name = path.display().to_string();
    let text = text::read(path, text::SERIES_LIMIT)?;
    let grid = Grid::new(&name, &text);
    let (header, [time, source, target, rtt]) =
        grid.require_header([time::HEADINGS, SOURCE, TARGET, RTT])?;
    let times = Times::new(&grid, &header, time);
    let scale = grid.unit_of(&header, rtt);
    let mut known: HashMap<String, SiteId> = HashMap::new();
    let mut site = |row: &Row, column: usize| -> Result<SiteId> {
        if let Some(&site) = known.get(row.cell(column)) {
            return Ok(site);
        }
        let site = grid.parse(row, column, |label| names::site(sites, label))?;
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
    probes.retain(|probe| probe.source != probe.target);
    if probes.is_empty() {
        return Err(bad!("{name} has no probes between two sites under its header"));
    }
    probes.sort_by_key(|probe| probe.time);
    Ok(probes)
}
