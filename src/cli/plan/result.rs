//! What `plan` has found, in the shape of its JSON.

use serde::Serialize;

use crate::cli::offline::planner::{Placement, Unplaced};
use crate::model::{Deployment, Objective, Survival};
use crate::report::{
    Explanation, Guideline, Instruction, NoSafeSteps, PSlowRange, Sentence, Sentences,
};

#[derive(Serialize)]
pub struct Plan {
    pub objective: Objective,
    pub results: Vec<Entry>,
    pub unplaced: Vec<Unplaced>,
    pub guidelines: Vec<Guideline>,
    #[serde(flatten)]
    pub break_even: Option<BreakEven>,
    pub left_out: Vec<String>,
    /// Where replicas may share a site: the winner's protocol at its best without that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_per_site: Option<Spread>,
    /// What the replicas of `--current` survive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub survives_today: Option<Survival>,
    #[serde(skip)]
    pub summary: Vec<String>,
}

#[derive(Serialize)]
pub struct Spread {
    #[serde(flatten)]
    pub placement: Placement,
    pub survives: Survival,
}

#[derive(Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub placement: Placement,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves: Option<usize>,
    /// By how much it raises today's p99, if that is clearly worse.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p99_worse_by_ms: Option<f64>,
    #[serde(flatten)]
    pub change: Option<Change>,
    #[serde(flatten)]
    pub explanation: Explanation,
    pub one_down_ms: Option<f64>,
    #[serde(skip)]
    pub deployment: Deployment,

    /// Each one's site and role.
    #[serde(skip)]
    pub members: Vec<String>,
    /// Whether its search ran to the end.
    #[serde(skip)]
    pub finished: bool,
}

/// How to get to a placement from today's.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Steps(Sentences<Instruction>),
    NoSafeSteps(Sentence<NoSafeSteps>),
}

#[derive(Serialize)]
pub struct BreakEven {
    pub winners_by_p_slow: Vec<PSlowRange>,
    pub winners_proven: bool,
}
