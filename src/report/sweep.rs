//! What `sweep` has found: each protocol's best placement at every point of a grid.

use serde::Serialize;

use super::plan::{ModelInputs, Placement, Unplaced};
use crate::model::{Objective, Protocol};

#[derive(Serialize)]
pub struct Sweep {
    pub objective: Objective,
    /// The last axis changes fastest.
    pub points: Vec<SweepPoint>,
    pub left_out: Vec<String>,
    /// The replica count, the least distance and p_slow.
    #[serde(skip)]
    pub axes: [SweepAxis; 3],
    #[serde(skip)]
    pub inputs: ModelInputs,
}

pub struct SweepAxis {
    pub name: &'static str,
    pub label: &'static str,
    pub values: Vec<f64>,
}

#[derive(Serialize)]
pub struct SweepPoint {
    pub n: usize,
    pub min_distance_km: f64,
    pub p_slow: f64,
    /// The fastest protocol, or those that tie.
    pub winners: Vec<Protocol>,
    /// Whether every search here ran to its end.
    pub proven: bool,
    /// Fastest first.
    pub results: Vec<Placement>,
    pub unplaced: Vec<Unplaced>,
}
