use serde::{Deserialize, Serialize};

use crate::model::Figures;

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
}
