//! Recorded writes: `time,site,key`.

use std::collections::BTreeMap;
use std::path::Path;

use crate::model::{RttMatrix, SiteId};
use anyhow::Result;

use super::grid::Grid;
use super::time::{self, Times};
use super::{names, text};
use crate::clock::Millis;
use crate::error::bad;
use crate::slow_path::forecast::KeyRates;

/// Each key's write rate at each site, over the time from the first write to the last.
pub fn read(path: &Path, sites: &RttMatrix) -> Result<Vec<KeyRates>> {
    let name = path.display().to_string();
    let text = text::read(path, text::SERIES_LIMIT)?;
    let grid = Grid::new(&name, &text);
    let (header, [time, site, key]) =
        grid.require_header([time::HEADINGS, &["site", "client", "source", "region"], &["key"]])?;
    let times = Times::new(&grid, &header, time);
    let mut counts: BTreeMap<String, BTreeMap<SiteId, f64>> = BTreeMap::new();
    let mut first = Millis::MAX;
    let mut last = Millis::MIN;
    for row in grid.body(&header) {
        let row = row?;
        let at = grid.parse(&row, time, |cell| times.parse(cell))?;
        (first, last) = (first.min(at), last.max(at));
        let site = grid.parse(&row, site, |label| names::site(sites, label))?;
        *counts
            .entry(grid.word(&row, key, "key")?.to_owned())
            .or_default()
            .entry(site)
            .or_default() += 1.0;
    }
    if last <= first {
        return Err(bad!("{name}: a rate needs writes at two or more different times"));
    }
    let seconds = (last - first) as f64 / 1e3;
    // As days since 1900, these are the years 2009 to 2064.
    if (40_000_000..60_000_000).contains(&first) && seconds < 100.0 {
        tracing::warn!(
            "{name}: the times are read as seconds; if they are a spreadsheet's days, format \
             them as dates and save again"
        );
    }
    let rates = |by_site: BTreeMap<SiteId, f64>| {
        by_site.into_iter().map(|(site, count)| (site, count / seconds)).collect()
    };
    Ok(counts
        .into_values()
        .map(|by_site| KeyRates { stands_for: 1.0, by_site: rates(by_site) })
        .collect())
}
