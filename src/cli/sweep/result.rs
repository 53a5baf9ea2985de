use anyhow::Result;
use serde::Serialize;

use crate::advice::predict::Evaluator;
use crate::cli::offline::planner::{Answers, Placement, Unplaced};
use crate::model::{Objective, Protocol, Response};

#[derive(Serialize)]
pub struct Sweep {
    pub objective: Objective,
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
    pub fn new(evaluator: &Evaluator, p_slow: f64, answers: Answers) -> Result<Self> {
        let constraints = &evaluator.state.group.constraints;
        let best = answers.found.iter().map(|found| Placement::new(evaluator, found, 0));
        let mut results: Vec<Placement> = best.collect::<Result<_>>()?;
        results.sort_by(|a, b| a.cost.total_cmp(&b.cost).then(a.protocol.cmp(&b.protocol)));
        let tied = results.iter().take_while(|result| result.cost == results[0].cost);
        Ok(Self {
            n: *constraints.replicas.start(),
            min_distance_km: constraints.min_distance_km,
            p_slow,
            winners: tied.map(|result| result.protocol).collect(),
            proven: answers.proven(),
            results,
            unplaced: answers.unplaced,
        })
    }
}
