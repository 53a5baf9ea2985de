//! Checks the model against observed latency, and learns the overhead from the difference.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::debounce::{Debounce, Tick};
use crate::advice::predict::observed::Comparison;
use crate::report::Observed;
use crate::util::stats::median;

/// The overhead is the median of this many evaluations: an hour's, on the default schedule.
const REMEMBERED: usize = 240;

#[derive(Clone, Copy, Debug)]
pub struct FitLimits {
    /// Overrides what is learned.
    pub overhead_ms: Option<f64>,
    pub max_overhead_ms: f64,
    /// The model fits while its error is within either of these two.
    pub max_error_ms: f64,
    pub max_error_ratio: f64,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct ModelFit {
    /// Observed less predicted without overhead, in milliseconds.
    residuals: VecDeque<f64>,
    /// On while the model does not fit.
    pub misfit: Debounce,
    /// Whether what was last observed seems to be in another unit.
    pub wrong_unit: bool,
}

impl ModelFit {
    pub fn overhead_ms(&self, limits: FitLimits) -> f64 {
        let learned =
            || Some(median(self.residuals.iter().copied())?.clamp(0.0, limits.max_overhead_ms));
        limits.overhead_ms.or_else(learned).unwrap_or(0.0)
    }

    /// A misfit outlasts a lull in traffic, in which there is nothing to compare.
    pub fn check(
        &mut self,
        comparison: Option<Comparison>,
        limits: FitLimits,
        tick: Tick,
    ) -> Option<Observed> {
        let Some(Comparison { at, observed_ms, modelled_ms, .. }) = comparison else {
            self.misfit.skip(tick);
            return None;
        };
        self.wrong_unit = comparison.is_some_and(|each| each.suggests_another_unit());
        if !self.wrong_unit {
            self.residuals.push_back(((observed_ms - modelled_ms) * 1e3).round() / 1e3);
        }
        self.residuals.drain(..self.residuals.len().saturating_sub(REMEMBERED));
        let predicted_ms = modelled_ms + self.overhead_ms(limits);
        let error_ms = observed_ms - predicted_ms;
        let fits = error_ms.abs() <= limits.max_error_ms.max(limits.max_error_ratio * predicted_ms);
        self.misfit.update(!fits, tick);
        Some(Observed { at, latency_ms: observed_ms, predicted_ms, error_ms, fits })
    }
}
