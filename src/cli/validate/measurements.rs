//! Measured means against those that a table of round trips predicts.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use crate::formats::measurements::{self, Point};
use crate::model::{Latency, ModelSet, Protocol};
use crate::render::chart::Series;
use crate::render::{Printable, Table, cell};
use crate::util::stats::mean;

#[derive(Serialize)]
pub struct Validation {
    #[serde(flatten)]
    all: Fit,
    protocols: BTreeMap<Protocol, Fit>,
    /// A series for each protocol.
    #[serde(skip)]
    pub scatter: Vec<Series>,
}

#[derive(Serialize)]
struct Fit {
    count: usize,
    rmse_ms: Option<f64>,
    /// Pearson's. `None` if either side does not vary.
    correlation: Option<f64>,
    /// Measured minus predicted.
    mean_error_ms: Option<f64>,
}

pub fn validate(path: &Path, model: ModelSet, overhead: Latency) -> Result<Validation> {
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
    let mut groups: BTreeMap<Protocol, Vec<&Point>> = BTreeMap::new();
    for point in &points {
        groups.entry(point.protocol).or_default().push(point);
    }
    let scatter = groups.iter().map(|(protocol, points)| Series {
        name: protocol.to_string(),
        points: points.iter().map(|point| (point.predicted_ms, Some(point.measured_ms))).collect(),
    });
    Ok(Validation {
        all: Fit::of(&points.iter().collect::<Vec<_>>()),
        protocols: groups.iter().map(|(&protocol, points)| (protocol, Fit::of(points))).collect(),
        scatter: scatter.collect(),
    })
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
