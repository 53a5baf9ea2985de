//! Each run's mean and percentiles, as its probes predict them and as its writes had them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use crate::cli::offline::latencies::Latencies;
use crate::cluster::Group;
use crate::formats::runs::{self, Run};
use crate::measure::network::Recorded;
use crate::model::{Latency, ModelSet, Objective, Scenario};
use crate::render::chart::Series;
use crate::render::{Printable, Table, cell};
use crate::util::stats::{mean, quantile};

/// For each figure, an error as a share of what was measured.
type Errors = BTreeMap<Objective, f64>;

#[derive(Serialize)]
pub struct Validation {
    count: usize,
    /// The mean of the absolute errors.
    average_error: Errors,
    worst_error: Errors,
    runs: Vec<Compared>,
}

#[derive(Serialize)]
struct Compared {
    run: String,
    writes: usize,
    predicted: Latencies,
    measured: Latencies,
    /// Above 0 if the prediction is too high.
    error: Errors,
}

pub fn validate(path: &Path, model: ModelSet, overhead: Latency) -> Result<Validation> {
    let runs = runs::read(path, |run| compare(run, model, overhead))?;
    let mut average_error = Errors::new();
    let mut worst_error = Errors::new();
    for &figure in Objective::ALL {
        let sizes = runs.iter().map(|run| run.error[&figure].abs());
        average_error.insert(figure, mean(sizes.clone()).unwrap_or_default());
        worst_error.insert(figure, sizes.fold(0.0, f64::max));
    }
    Ok(Validation { count: runs.len(), average_error, worst_error, runs })
}

fn compare(run: Run, model: ModelSet, overhead: Latency) -> Result<Compared> {
    let Run { name, series, deployment, client, mut writes_ms } = run;
    let network = Recorded::of(series, Group::USUAL_ELECTION_TIMEOUT)?.network;
    let mut scenario = Scenario::new(network.matrix);
    scenario.settings.model = model;
    scenario.settings.overhead = overhead;
    let predicted = Latencies::from(scenario.figures_at(&deployment, client)?);

    let latency = |ms: Option<f64>| Latency::from_ms(ms.unwrap_or_default()).settled();
    let measured = Latencies {
        latency_ms: latency(mean(writes_ms.iter().copied())),
        p50_ms: latency(quantile(&mut writes_ms, 0.5)),
        p99_ms: latency(quantile(&mut writes_ms, 0.99)),
    };
    let error = |figure: Objective| predicted.of(figure).ms() / measured.of(figure).ms() - 1.0;
    Ok(Compared {
        run: name,
        writes: writes_ms.len(),
        predicted,
        measured,
        error: Objective::ALL.iter().map(|&figure| (figure, error(figure))).collect(),
    })
}

impl Validation {
    /// A series for each figure, with a point for each run.
    pub fn scatter(&self) -> Vec<Series> {
        let series = |&figure: &Objective| {
            let point = |run: &Compared| {
                (run.predicted.of(figure).ms(), Some(run.measured.of(figure).ms()))
            };
            Series { name: figure.to_string(), points: self.runs.iter().map(point).collect() }
        };
        Objective::ALL.iter().map(series).collect()
    }

    /// Three columns for each figure: predicted, measured and the error.
    fn table(
        &self,
        headings: impl Fn(Objective) -> [String; 3],
        decimals: usize,
        error: impl Fn(f64) -> String,
    ) -> Table {
        let figures = || Objective::ALL.iter().copied();
        let mut rows = Vec::new();
        for run in &self.runs {
            let mut row = vec![run.run.clone()];
            for figure in figures() {
                row.push(cell(run.predicted.of(figure).ms(), decimals));
                row.push(cell(run.measured.of(figure).ms(), decimals));
                row.push(error(run.error[&figure]));
            }
            rows.push(row);
        }
        for (name, errors) in [("average", &self.average_error), ("worst", &self.worst_error)] {
            let cells =
                errors.values().flat_map(|&size| [String::new(), String::new(), error(size)]);
            rows.push([name.to_owned()].into_iter().chain(cells).collect());
        }
        Table::new(["run".to_owned()].into_iter().chain(figures().flat_map(headings)), rows)
    }
}

impl Printable for Validation {
    fn rows(&self) -> Table {
        let headings = |figure| {
            [
                format!("predicted_{figure}_ms"),
                format!("measured_{figure}_ms"),
                format!("{figure}_error"),
            ]
        };
        self.table(headings, 3, |error| cell(error, 4))
    }

    fn text(&self) -> String {
        let headings = |figure| [format!("{figure}_ms"), "measured".into(), "error".into()];
        let table = self.table(headings, 1, |error| format!("{:.1} %", error * 100.0));
        format!(
            "{table}\nA run's error is above 0 if the model is too high. The average and the worst \
             ignore the sign."
        )
    }
}
