use serde::{Deserialize, Serialize};

use crate::model::{Figures, Objective};

/// What stands beside each mean. Reports of release 1 have neither.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct Percentiles {
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

impl Percentiles {
    pub fn of(figures: Option<Figures>) -> Self {
        Self {
            p50_ms: figures.map(|figures| figures.p50.ms()),
            p99_ms: figures.map(|figures| figures.p99.ms()),
        }
    }

    /// The objective's figure, of these and the mean that they stand beside.
    pub fn in_objective(self, objective: Objective, mean_ms: f64) -> Option<f64> {
        match objective {
            Objective::Mean => Some(mean_ms),
            Objective::P50 => self.p50_ms,
            Objective::P99 => self.p99_ms,
        }
    }
}
