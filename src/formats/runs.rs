//! A list of measured runs. Each has a folder beside the list, with its probes and its writes.

use std::path::Path;

use anyhow::Result;

use super::grid::{Grid, GridRow};
use super::measurements::PER_REQUEST;
use super::numbers::is_missing;
use super::{names, text};
use crate::measure::network::ProbeSeries;
use crate::model::{Deployment, Entry, Protocol, RttMatrix, SiteId};
use crate::util::error::bad;

/// One client's writes to one deployment, and the probes of the network at the time.
pub struct MeasuredRun {
    pub name: String,
    pub series: ProbeSeries,
    pub deployment: Deployment,
    pub client: SiteId,
    /// Never empty, and all above 0.
    pub writes_ms: Vec<f64>,
}

struct RunColumns {
    run: usize,
    replicas: usize,
    client: usize,
    leader: Option<usize>,
    entry: Option<usize>,
    protocol: Option<usize>,
}

/// Calls `judge` on each run. Only one run's probes are in memory at a time.
pub fn read<T>(path: &Path, mut judge: impl FnMut(MeasuredRun) -> Result<T>) -> Result<Vec<T>> {
    let name = path.display().to_string();
    let text = text::read(path, text::TABLE_LIMIT)?;
    let grid = Grid::new(&name, &text);
    let (header, [run, replicas, client]) =
        grid.require_header([&["run"], &["replicas"], &["client"]])?;
    let columns = RunColumns {
        run,
        replicas,
        client,
        leader: header.column(&["leader"]),
        entry: header.column(&["entry"]),
        protocol: header.column(&["protocol"]),
    };
    let mut judged = Vec::new();
    for row in grid.body(&header) {
        let row = row?;
        let run = columns.run(&grid, &row, path.parent().unwrap_or(path))?;
        judged.push(judge(run).map_err(|error| grid.error(&row, error))?);
    }
    if judged.is_empty() {
        return Err(bad!("{name} has no runs under its header"));
    }
    Ok(judged)
}

impl RunColumns {
    fn run(&self, grid: &Grid, row: &GridRow, beside: &Path) -> Result<MeasuredRun> {
        let name = grid.word(row, self.run, "name of the run's folder")?;
        let folder = beside.join(name);
        let in_row = |error| grid.error(row, error);
        let series = ProbeSeries::read(&folder.join("probes.csv")).map_err(in_row)?;
        Ok(MeasuredRun {
            name: name.to_owned(),
            deployment: self.deployment(grid, row, &series.sites)?,
            client: grid.parse(row, self.client, |label| names::site(&series.sites, label))?,
            writes_ms: read_writes(&folder.join("writes.csv")).map_err(in_row)?,
            series,
        })
    }

    fn deployment(&self, grid: &Grid, row: &GridRow, sites: &RttMatrix) -> Result<Deployment> {
        let filled = |column: Option<usize>| column.filter(|&column| !is_missing(row.cell(column)));
        let replicas = grid.parse(row, self.replicas, |cell| names::sites(sites, cell))?;
        let replica = |label: &str| match names::site(sites, label)? {
            site if replicas.contains(&site) => Ok(site),
            _ => Err(format!("{label:?} is not one of the replicas; name one that is")),
        };
        let protocol = match filled(self.protocol) {
            Some(column) => grid.parse(row, column, str::parse)?,
            None => Protocol::Raft,
        };
        // A site may be called "x", which otherwise marks a cell as empty.
        let named = |column: Option<usize>| {
            filled(column).or(column.filter(|&column| sites.find(row.cell(column)).is_some()))
        };
        let leader = named(self.leader).map(|column| grid.parse(row, column, replica));
        let deployment = Deployment::new(protocol, replicas.clone(), leader.transpose()?);
        let Some(column) = named(self.entry) else { return Ok(deployment) };
        grid.parse(row, column, |cell| match cell.parse::<Entry>() {
            Ok(entry) => Ok(deployment.with_entry(entry)),
            Err(no_mode) if names::site(sites, cell).is_err() => {
                Err(format!("{no_mode}, or a replica's site"))
            }
            Err(_) => replica(cell).map(|site| deployment.entering_at(site)),
        })
    }
}

/// A row for each write, with its latency. A write that has none failed, and is left out.
fn read_writes(path: &Path) -> Result<Vec<f64>> {
    let name = path.display().to_string();
    let text = text::read(path, text::SERIES_LIMIT)?;
    let mut grid = Grid::new(&name, &text);
    // Under a single heading, a comma can only be part of a number.
    if grid.header([PER_REQUEST]).is_some_and(|(header, _)| header.is_undivided()) {
        grid = Grid::separated_by(&name, &text, b'\t');
    }
    let (header, [latency]) = grid.require_header([PER_REQUEST])?;
    let scale = grid.unit_of(&header, latency);
    let mut writes_ms = Vec::new();
    let mut failed = 0;
    for row in grid.body(&header) {
        match grid.parse(&row?, latency, |cell| grid.delay(cell, scale))? {
            Some(ms) if ms > 0.0 => writes_ms.push(ms),
            _ => failed += 1,
        }
    }
    if writes_ms.is_empty() {
        return Err(bad!("{name} has no write with a latency above 0 under its header"));
    }
    if failed > 0 {
        tracing::warn!("{name}: {failed} writes have no latency above 0, and are left out");
    }
    Ok(writes_ms)
}
