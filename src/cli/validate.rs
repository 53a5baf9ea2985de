use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::model::{ModelSet, Protocol};
use anyhow::Result;
use serde::Serialize;

use super::offline::{save_chart, workload};
use crate::input::measurements::{self, Point};
use crate::output::chart::{ScatterPlot, Series};
use crate::output::{Output, Printable, Table, cell};
use crate::stats::mean;

/// Compare the models with measured latencies
#[derive(clap::Args)]
pub struct Args {
    /// Columns table,protocol,replicas,leader,client,p_slow, and mean_ms for a row a run or
    /// latency_ms for a row a request
    #[arg(long, value_name = "FILE")]
    measurements: PathBuf,
    /// The formulas: what implementations do, or the paper's to the letter
    #[arg(long, default_value = "refined", value_parser = workload::MODEL)]
    model: ModelSet,
    /// Also draw a scatter plot in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct Validation {
    #[serde(flatten)]
    all: Fit,
    protocols: BTreeMap<Protocol, Fit>,
}

#[derive(Serialize)]
struct Fit {
    count: usize,
    rmse_ms: Option<f64>,
    /// Pearson's. `None` if either side does not vary.
    correlation: Option<f64>,
    /// Measured less predicted.
    mean_error_ms: Option<f64>,
}

pub fn run(args: Args) -> Result<()> {
    let points = measurements::read(&args.measurements, args.model)?;
    let mut warned = Vec::new();
    for too_small in points.iter().filter_map(|point| point.unsafe_quorum) {
        if !warned.contains(&too_small) {
            tracing::warn!("{}: {too_small}", args.measurements.display());
            warned.push(too_small);
        }
    }
    let mut groups: BTreeMap<Protocol, Vec<&Point>> = BTreeMap::new();
    for point in &points {
        groups.entry(point.protocol).or_default().push(point);
    }
    args.output.format.print(&Validation {
        all: Fit::of(&points.iter().collect::<Vec<_>>()),
        protocols: groups.iter().map(|(&protocol, points)| (protocol, Fit::of(points))).collect(),
    })?;
    let Some(path) = args.svg else { return Ok(()) };
    let series = groups.iter().map(|(protocol, points)| Series {
        name: protocol.to_string(),
        points: points.iter().map(|point| (point.predicted_ms, Some(point.measured_ms))).collect(),
    });
    let plot = ScatterPlot {
        title: format!("Measured latency against the {} model", args.model),
        x_label: "Predicted (ms)".into(),
        y_label: "Measured (ms)".into(),
        series: series.collect(),
    };
    save_chart(&path, plot.svg())
}

impl Fit {
    fn of(points: &[&Point]) -> Self {
        let over = |term: &dyn Fn(f64, f64) -> f64| {
            mean(points.iter().map(|point| term(point.predicted_ms, point.measured_ms)))
        };
        let correlation = || {
            let mean_x = over(&|x, _| x)?;
            let mean_y = over(&|_, y| y)?;
            let spread_x = over(&|x, _| (x - mean_x).powi(2))?.sqrt();
            let spread_y = over(&|_, y| (y - mean_y).powi(2))?.sqrt();
            let covariance = over(&|x, y| (x - mean_x) * (y - mean_y))?;
            // Less than a nanosecond of spread is rounding error.
            (spread_x.min(spread_y) > 1e-6)
                .then(|| (covariance / spread_x / spread_y).clamp(-1.0, 1.0))
        };
        Self {
            count: points.len(),
            rmse_ms: over(&|x, y| (y - x).powi(2)).map(f64::sqrt),
            correlation: correlation(),
            mean_error_ms: over(&|x, y| y - x),
        }
    }
}

impl Printable for Validation {
    fn rows(&self) -> Table {
        let fits = self.protocols.iter().map(|(protocol, fit)| (protocol.name(), fit));
        let rows = fits.chain([("all", &self.all)]).map(|(name, fit)| {
            let rmse = cell(fit.rmse_ms, 2);
            let error = cell(fit.mean_error_ms, 2);
            [name.to_owned(), fit.count.to_string(), rmse, cell(fit.correlation, 3), error]
        });
        Table::new(["protocol", "count", "rmse_ms", "correlation", "mean_error_ms"], rows)
    }

    fn text(&self) -> String {
        format!("{}\nA mean error above 0 says that the model is too low.", self.rows())
    }
}
