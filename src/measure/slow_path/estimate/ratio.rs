//! A slow-path ratio with its interval and its source, and how an old one is recalled.

use serde::{Deserialize, Serialize};
use statrs::distribution::{Beta, ContinuousCDF};
use strum::IntoStaticStr;

use crate::util::clock::Millis;
use crate::util::stats::bisect;

/// With no evidence the prior counts as this many writes. It fades to one as evidence arrives.
pub(super) const PRIOR_WRITES: f64 = 10.0;
/// The forecast has been this far from a measured ratio; see `docs/reference/slow-path.md`.
const FORECAST_ERROR: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum PSlowSource {
    Measured,
    /// From load, by the relation that the site's own history shows.
    Inferred,
    Forecast,
    /// What was last measured or forecast, when neither is possible now.
    Remembered,
    Prior,
}

impl PSlowSource {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PSlowEstimate {
    pub p_slow: f64,
    /// The ends of the 90 % credible interval.
    pub low: f64,
    pub high: f64,
    pub source: PSlowSource,
    /// The parts of `p_slow` with a known cause.
    pub conflict: Option<f64>,
    pub timeout: Option<f64>,
    /// How old the evidence is, if it is remembered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub age_seconds: Option<f64>,
}

impl PSlowEstimate {
    /// An interval of no width, with no known cause.
    pub fn exactly(p: f64, source: PSlowSource) -> Self {
        let (conflict, timeout, age_seconds) = (None, None, None);
        Self { p_slow: p, low: p, high: p, source, conflict, timeout, age_seconds }
    }

    /// The estimate after `writes` writes, of which the share `p` were slow.
    pub fn beta(p: f64, writes: f64, source: PSlowSource) -> Self {
        // Beyond a million writes the interval is negligible, and expensive to compute.
        let writes = writes.min(1e6);
        let beta = Beta::new((p * writes).max(0.5), ((1.0 - p) * writes).max(0.5)).ok();
        let end = |q: f64| beta.as_ref().map_or(q, |beta| bisect(20, |p| beta.cdf(p) < q).start);
        Self { low: end(0.05).min(p), high: end(0.95).max(p), ..Self::exactly(p, source) }
    }

    pub fn prior(p: f64) -> Self {
        Self::beta(p, PRIOR_WRITES, PSlowSource::Prior)
    }

    pub fn forecast(p: f64) -> Self {
        let error = FORECAST_ERROR.min(0.05 + p);
        let (low, high) = ((p - error).max(0.0), (p + error).min(1.0));
        Self { low, high, conflict: Some(p), ..Self::exactly(p, PSlowSource::Forecast) }
    }

    /// The ratio and its interval, moved up or down.
    pub fn shifted(self, by: f64) -> Self {
        let [p_slow, low, high] =
            [self.p_slow, self.low, self.high].map(|p| (p + by).clamp(0.0, 1.0));
        Self { p_slow, low, high, ..self }
    }
}

/// Workloads drift, so by this age the interval has widened to all of 0 to 1.
const FORGOTTEN_AFTER: Millis = 7 * 86_400_000;

/// A protocol's last evidence, which is used until something newer replaces it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    /// Measured or forecast.
    pub estimate: PSlowEstimate,
    /// By the wall clock.
    pub at: Millis,
    /// What the forecast said of the workload that was measured.
    pub forecast_then: Option<f64>,
    /// The `p_slow` that was configured at the time. A setting that differs from it is newer.
    pub configured: Option<f64>,
}

impl Remembered {
    /// The estimate to use at `now`. A forecast can be wrong in a way that a measurement has
    /// already shown, so only the change in the forecast since that measurement counts.
    pub fn recall(&self, now: Millis, forecast: Option<PSlowEstimate>) -> PSlowEstimate {
        let age = (now - self.at).max(0);
        let last = PSlowEstimate {
            source: PSlowSource::Remembered,
            age_seconds: Some(age as f64 / 1e3),
            conflict: None,
            timeout: None,
            ..self.estimate
        };
        match (forecast, self.forecast_then) {
            (Some(forecast), Some(then)) => {
                let moved = last.shifted(forecast.p_slow - then);
                let allowed = PSlowEstimate::forecast(moved.p_slow);
                PSlowEstimate {
                    low: moved.low.min(allowed.low),
                    high: moved.high.max(allowed.high),
                    ..moved
                }
            }
            (Some(forecast), None) => forecast,
            (None, _) => {
                let doubt = (age as f64 / FORGOTTEN_AFTER as f64).min(1.0);
                PSlowEstimate {
                    low: last.low * (1.0 - doubt),
                    high: last.high + (1.0 - last.high) * doubt,
                    ..last
                }
            }
        }
    }
}
