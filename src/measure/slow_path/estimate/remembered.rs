//! A protocol's last evidence, which stands until something newer replaces it.

use serde::{Deserialize, Serialize};

use super::ratio::{Estimate, Source};
use crate::util::clock::Millis;

/// Workloads drift, so by this age the interval has widened to all of 0 to 1.
const FORGOTTEN_AFTER: Millis = 7 * 86_400_000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    /// Measured or forecast.
    pub estimate: Estimate,
    /// By the wall clock.
    pub at: Millis,
    /// What the forecast said of the workload that was measured.
    pub forecast_then: Option<f64>,
    /// The `p_slow` that was set at the time. A setting that differs is newer.
    pub configured: Option<f64>,
}

impl Remembered {
    /// What to go on at the time `now`, given what the forecast says. A forecast can be wrong in a
    /// way that a measurement has already shown, so it counts only for how much it has moved since.
    pub fn recall(&self, now: Millis, forecast: Option<Estimate>) -> Estimate {
        let age = (now - self.at).max(0);
        let last = Estimate {
            source: Source::Remembered,
            age_seconds: Some(age as f64 / 1e3),
            conflict: None,
            timeout: None,
            ..self.estimate
        };
        match (forecast, self.forecast_then) {
            (Some(forecast), Some(then)) => {
                let moved = last.shifted(forecast.p_slow - then);
                let allowed = Estimate::forecast(moved.p_slow);
                Estimate {
                    low: moved.low.min(allowed.low),
                    high: moved.high.max(allowed.high),
                    ..moved
                }
            }
            (Some(forecast), None) => forecast,
            (None, _) => {
                let doubt = (age as f64 / FORGOTTEN_AFTER as f64).min(1.0);
                Estimate {
                    low: last.low * (1.0 - doubt),
                    high: last.high + (1.0 - last.high) * doubt,
                    ..last
                }
            }
        }
    }
}
