//! Measured latencies, each paired with what a model predicts for it.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use indexmap::IndexMap;

use super::grid::{Grid, GridRow};
use super::numbers::is_missing;
use super::{names, table, text};
use crate::model::{
    Deployment, Entry, ModelSet, Protocol, RttMatrix, Scenario, UnsafeQuorum, majority,
};
use crate::util::error::bad;
use crate::util::stats::{mean, quantile};

/// The predicted and the measured latency of one run and client.
pub struct MeasuredPoint {
    pub protocol: Protocol,
    pub predicted_ms: f64,
    pub measured_ms: f64,
    /// The run's fast quorum, if it is too small to be safe.
    pub unsafe_quorum: Option<UnsafeQuorum>,
}

/// What the model predicts for one run and client.
struct PredictedMean {
    protocol: Protocol,
    latency_ms: f64,
    unsafe_quorum: Option<UnsafeQuorum>,
}

/// The rows that make one point.
struct RunLatencies {
    prediction: PredictedMean,
    latencies: Vec<f64>,
}

pub(super) const PER_REQUEST: &[&str] = &["latencyms", "latency", "latencyus", "latencyseconds"];

/// The column `mean_ms` gives a run's mean. With `latency_ms` instead, each row is one request.
pub fn read(path: &Path, model: ModelSet) -> Result<Vec<MeasuredPoint>> {
    let name = path.display().to_string();
    let text = text::read(path, text::TABLE_LIMIT)?;
    let grid = Grid::new(&name, &text);
    let latency = [&["meanms", "mean"], PER_REQUEST].concat();
    let (header, [table, protocol, replicas, client, latency]) =
        grid.require_header([&["table"], &["protocol"], &["replicas"], &["client"], &latency])?;
    let per_request = header.column(PER_REQUEST) == Some(latency);
    let scale = grid.unit_of(&header, latency);
    let optional = ["run", "leader", "pslow", "earlyack", "fastquorum", "entry"]
        .map(|heading| header.column(&[heading]));
    let columns = MeasurementColumns { protocol, replicas, client, optional };

    let mut tables: HashMap<String, RttMatrix> = HashMap::new();
    let mut runs: IndexMap<Vec<String>, RunLatencies> = IndexMap::new();
    for row in grid.body(&header) {
        let row = row?;
        let read = |cell: &str| {
            grid.delay(cell, scale)?
                .filter(|&ms| ms >= 0.0)
                .ok_or("give a latency of 0 or more".to_owned())
        };
        let measured = grid.parse(&row, latency, read)?;
        let same =
            [table, protocol, replicas, client].into_iter().chain(optional.into_iter().flatten());
        let run: Vec<String> = if per_request {
            same.map(|column| row.cell(column).to_owned()).collect()
        } else {
            vec![row.line.to_string()]
        };
        if let Some(RunLatencies { latencies, .. }) = runs.get_mut(&run) {
            latencies.push(measured);
            continue;
        }
        let file = grid.word(&row, table, "RTT table's file name")?;
        if !tables.contains_key(file) {
            let matrix = table::read(&path.parent().unwrap_or(path).join(file));
            tables.insert(file.to_owned(), matrix.map_err(|error| grid.error(&row, error))?);
        }
        let prediction = columns.predict(&grid, &row, &tables[file], model)?;
        runs.insert(run, RunLatencies { prediction, latencies: vec![measured] });
    }
    if runs.is_empty() {
        return Err(bad!("{name} has no measurements under its header"));
    }
    let point = |RunLatencies { prediction, latencies }| {
        Some(MeasuredPoint {
            protocol: prediction.protocol,
            predicted_ms: prediction.latency_ms,
            measured_ms: mean_without_outliers(latencies)?,
            unsafe_quorum: prediction.unsafe_quorum,
        })
    };
    Ok(runs.into_values().filter_map(point).collect())
}

/// Leaves out what lies more than 1.5 interquartile ranges beyond the quartiles.
fn mean_without_outliers(mut latencies: Vec<f64>) -> Option<f64> {
    let low = quantile(&mut latencies, 0.25)?;
    let high = quantile(&mut latencies, 0.75)?;
    let usual = low - 1.5 * (high - low)..=high + 1.5 * (high - low);
    mean(latencies.into_iter().filter(|ms| usual.contains(ms)))
}

struct MeasurementColumns {
    protocol: usize,
    replicas: usize,
    client: usize,
    optional: [Option<usize>; 6],
}

impl MeasurementColumns {
    fn predict(
        &self,
        grid: &Grid,
        row: &GridRow,
        matrix: &RttMatrix,
        model: ModelSet,
    ) -> Result<PredictedMean> {
        let [_, leader, p_slow, early_ack, fast_quorum, entry] =
            self.optional.map(|column| column.filter(|&column| !is_missing(row.cell(column))));
        let site = |column: usize| grid.parse(row, column, |label| names::site(matrix, label));
        let protocol: Protocol = grid.parse(row, self.protocol, str::parse)?;
        let replicas = grid.parse(row, self.replicas, |cell| names::sites(matrix, cell))?;
        let n = replicas.len();
        let entry =
            entry.map_or(Ok(Entry::Leader), |column| grid.parse(row, column, str::parse))?;
        let deployment =
            Deployment::new(protocol, replicas, leader.map(site).transpose()?).with_entry(entry);

        let mut scenario = Scenario::new(matrix.clone());
        let settings = &mut scenario.settings;
        settings.model = model;
        if let Some(column) = p_slow {
            settings.set_p_slow(grid.parse(row, column, |cell| grid.ratio(cell))?);
        }
        if let Some(column) = early_ack {
            settings.early_ack =
                grid.parse(row, column, |cell| match cell.to_lowercase().as_str() {
                    "true" | "yes" | "1" => Ok(true),
                    "false" | "no" | "0" => Ok(false),
                    _ => Err(format!("{cell:?} is neither true nor false")),
                })?;
        }
        if let Some(column) = fast_quorum {
            let size = grid.parse(row, column, |cell| {
                let sizes = majority(n)..=n;
                let number = grid.number(cell)?;
                sizes.clone().find(|&size| size as f64 == number).ok_or_else(|| {
                    format!("a fast quorum of {n} replicas is from {} to {n}", sizes.start())
                })
            })?;
            settings.tuning_mut(protocol).fast_quorum = Some(size);
        }
        let predicted = scenario
            .latency_at(&deployment, site(self.client)?)
            .map_err(|error| grid.error(row, error))?;
        let unsafe_quorum = scenario.settings.unsafe_fast_quorum(protocol, n);
        Ok(PredictedMean { protocol, latency_ms: predicted.ms(), unsafe_quorum })
    }
}
