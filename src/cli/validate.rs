//! `validate`: compares predicted latencies with measured ones.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use super::offline::{save_chart, values};
use crate::cluster::Group;
use crate::formats::measurements::{self, MeasuredPoint};
use crate::formats::runs::{self, MeasuredRun};
use crate::measure::network::RecordedNetwork;
use crate::model::{Latency, ModelSet, Objective, Protocol, Scenario};
use crate::render::chart::{ChartSeries, ScatterPlot};
use crate::render::{Output, Printable, Table, cell};
use crate::report::Latencies;
use crate::util::error::bad;
use crate::util::stats::{mean, quantile};

/// Compare the models with measured latencies
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("measured").required(true))]
pub struct Args {
    /// Columns table,protocol,replicas,leader,client,p_slow, and mean_ms for a row a run or
    /// latency_ms for a row a request
    #[arg(long, value_name = "FILE", group = "measured")]
    measurements: Option<PathBuf>,
    /// Columns run,replicas,leader,client,entry. Each run is a folder beside this file, with
    /// probes.csv and writes.csv
    #[arg(long, value_name = "FILE", group = "measured")]
    runs: Option<PathBuf>,
    /// The formulas: what implementations do, or the paper's to the letter
    #[arg(long, default_value = "refined", value_parser = values::one_of(ModelSet::ALL, ModelSet::name))]
    model: ModelSet,
    /// Processing and fsync time, added to every prediction
    #[arg(long, value_name = "MS", default_value = "0", value_parser = values::milliseconds)]
    overhead_ms: Latency,
    /// Also draw a scatter plot in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let Args { model, overhead_ms, .. } = args;
    let series = if let Some(path) = &args.runs {
        let validation = validate_runs(path, model, overhead_ms)?;
        args.output.format.print(&validation)?;
        validation.scatter()
    } else if let Some(path) = &args.measurements {
        let validation = validate_means(path, model, overhead_ms)?;
        args.output.format.print(&validation)?;
        validation.scatter
    } else {
        return Err(bad!("give --measurements or --runs"));
    };
    let Some(path) = args.svg else { return Ok(()) };
    let plot = ScatterPlot {
        title: format!("Measured latency against the {model} model"),
        x_label: "Predicted (ms)".into(),
        y_label: "Measured (ms)".into(),
        series,
    };
    save_chart(&path, plot.svg())
}

/// Measured means, against those that a table of round trips predicts.
#[derive(Serialize)]
pub struct MeanValidation {
    #[serde(flatten)]
    all: Accuracy,
    protocols: BTreeMap<Protocol, Accuracy>,
    /// A series for each protocol.
    #[serde(skip)]
    pub scatter: Vec<ChartSeries>,
}

#[derive(Serialize)]
struct Accuracy {
    count: usize,
    rmse_ms: Option<f64>,
    /// Pearson's. `None` if either side does not vary.
    correlation: Option<f64>,
    /// Measured minus predicted.
    mean_error_ms: Option<f64>,
}

fn validate_means(path: &Path, model: ModelSet, overhead: Latency) -> Result<MeanValidation> {
    let mut points = measurements::read(path, model)?;
    for point in &mut points {
        point.predicted_ms += overhead.ms();
    }
    let mut warned = Vec::new();
    for too_small in points.iter().filter_map(|point| point.unsafe_quorum) {
        if !warned.contains(&too_small) {
            tracing::warn!("{}: {too_small}", path.display());
            warned.push(too_small);
        }
    }
    let mut groups: BTreeMap<Protocol, Vec<&MeasuredPoint>> = BTreeMap::new();
    for point in &points {
        groups.entry(point.protocol).or_default().push(point);
    }
    let scatter = groups.iter().map(|(protocol, points)| ChartSeries {
        name: protocol.to_string(),
        points: points.iter().map(|point| (point.predicted_ms, Some(point.measured_ms))).collect(),
    });
    Ok(MeanValidation {
        all: Accuracy::of(&points.iter().collect::<Vec<_>>()),
        protocols: groups
            .iter()
            .map(|(&protocol, points)| (protocol, Accuracy::of(points)))
            .collect(),
        scatter: scatter.collect(),
    })
}

impl Accuracy {
    fn of(points: &[&MeasuredPoint]) -> Self {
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

impl Printable for MeanValidation {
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

/// For each figure, an error as a share of what was measured.
type RelativeErrors = BTreeMap<Objective, f64>;

/// Each run's mean and percentiles, as its probes predict them and as its writes measured them.
#[derive(Serialize)]
pub struct RunValidation {
    count: usize,
    /// The mean of the absolute errors.
    average_error: RelativeErrors,
    worst_error: RelativeErrors,
    runs: Vec<RunComparison>,
}

#[derive(Serialize)]
struct RunComparison {
    run: String,
    writes: usize,
    predicted: Latencies,
    measured: Latencies,
    /// Above 0 if the prediction is too high.
    error: RelativeErrors,
}

fn validate_runs(path: &Path, model: ModelSet, overhead: Latency) -> Result<RunValidation> {
    let runs = runs::read(path, |run| compare(run, model, overhead))?;
    let mut average_error = RelativeErrors::new();
    let mut worst_error = RelativeErrors::new();
    for &figure in Objective::ALL {
        let sizes = runs.iter().map(|run| run.error[&figure].abs());
        average_error.insert(figure, mean(sizes.clone()).unwrap_or_default());
        worst_error.insert(figure, sizes.fold(0.0, f64::max));
    }
    Ok(RunValidation { count: runs.len(), average_error, worst_error, runs })
}

fn compare(run: MeasuredRun, model: ModelSet, overhead: Latency) -> Result<RunComparison> {
    let MeasuredRun { name, series, deployment, client, mut writes_ms } = run;
    let network = RecordedNetwork::of(series, Group::USUAL_ELECTION_TIMEOUT)?.network;
    let mut scenario = Scenario::new(network.matrix);
    scenario.settings.model = model;
    scenario.settings.overhead = overhead;
    let predicted = Latencies::from(scenario.figures_at(&deployment, client)?);

    let latency = |ms: Option<f64>| Latency::from_ms(ms.unwrap_or_default()).rounded();
    let measured = Latencies {
        latency_ms: latency(mean(writes_ms.iter().copied())),
        p50_ms: latency(quantile(&mut writes_ms, 0.5)),
        p99_ms: latency(quantile(&mut writes_ms, 0.99)),
    };
    let error = |figure: Objective| predicted.of(figure).ms() / measured.of(figure).ms() - 1.0;
    Ok(RunComparison {
        run: name,
        writes: writes_ms.len(),
        predicted,
        measured,
        error: Objective::ALL.iter().map(|&figure| (figure, error(figure))).collect(),
    })
}

impl RunValidation {
    /// A series for each figure, with a point for each run.
    pub fn scatter(&self) -> Vec<ChartSeries> {
        let series = |&figure: &Objective| {
            let point = |run: &RunComparison| {
                (run.predicted.of(figure).ms(), Some(run.measured.of(figure).ms()))
            };
            ChartSeries { name: figure.to_string(), points: self.runs.iter().map(point).collect() }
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

impl Printable for RunValidation {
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
