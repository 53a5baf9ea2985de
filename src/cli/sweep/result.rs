use serde::Serialize;

use crate::cli::offline::planner::{Answers, Placement, Unplaced};
use crate::model::{Protocol, Response, RttMatrix};
use crate::search::Constraints;

#[derive(Serialize)]
pub struct Sweep {
    /// The last axis changes fastest.
    pub points: Vec<Point>,
    pub left_out: Vec<String>,
    #[serde(skip)]
    pub axes: [Axis; 3],
    #[serde(skip)]
    pub protocols: Vec<Protocol>,
    #[serde(skip)]
    pub response: Response,
    #[serde(skip)]
    pub summary: String,
}

pub struct Axis {
    pub name: &'static str,
    pub label: &'static str,
    pub values: Vec<f64>,
}

#[derive(Serialize)]
pub struct Point {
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

impl Point {
    pub fn new(
        matrix: &RttMatrix,
        constraints: &Constraints,
        p_slow: f64,
        answers: Answers,
    ) -> Self {
        let mut results: Vec<Placement> =
            answers.found.iter().map(|found| Placement::new(matrix, found, 0)).collect();
        results.sort_by(|a, b| {
            a.latency_ms.total_cmp(&b.latency_ms).then(a.protocol.cmp(&b.protocol))
        });
        let tied = results.iter().take_while(|result| result.latency_ms == results[0].latency_ms);
        Self {
            n: *constraints.replicas.start(),
            min_distance_km: constraints.min_distance_km,
            p_slow,
            winners: tied.map(|result| result.protocol).collect(),
            proven: answers.proven(),
            results,
            unplaced: answers.unplaced,
        }
    }
}
