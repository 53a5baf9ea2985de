//! What `plan` has found: each protocol's best placements, ranked, and what its page shows.

use serde::Serialize;

use super::estimate::{Explanation, Guideline, PSlowRange};
use super::figures::{FailureRow, Latencies, Tail};
use super::picture::Picture;
use super::sentence::{Sentence, Sentences};
use super::{Instruction, NoSafeSteps};
use crate::cluster::Layout;
use crate::model::{
    CheckedAgainst, Deployment, Latency, Objective, Protocol, RttMatrix, Settings, SiteId, Survival,
};

#[derive(Serialize)]
pub struct Plan {
    pub objective: Objective,
    /// Fastest first, and never empty.
    pub results: Vec<PlanEntry>,
    pub unplaced: Vec<Unplaced>,
    pub guidelines: Vec<Guideline>,
    #[serde(flatten)]
    pub break_even: Option<WinnersByPSlow>,
    pub left_out: Vec<String>,
    /// If the winner has replicas that share a site: its protocol's best with one replica a site.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_per_site: Option<OnePerSite>,
    /// What the replicas of `--current` survive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub survives_today: Option<Survival>,
    #[serde(skip)]
    pub inputs: ModelInputs,
}

#[derive(Serialize)]
pub struct OnePerSite {
    #[serde(flatten)]
    pub placement: Placement,
    pub survives: Survival,
}

#[derive(Serialize)]
pub struct PlanEntry {
    #[serde(flatten)]
    pub placement: Placement,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves: Option<usize>,
    /// By how much the placement raises today's p99, if that is clearly worse.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p99_worse_by_ms: Option<f64>,
    #[serde(flatten)]
    pub migration: Option<Migration>,
    #[serde(flatten)]
    pub explanation: Explanation,
    pub one_down_ms: Option<f64>,
    #[serde(skip)]
    pub deployment: Deployment,
    #[serde(skip)]
    pub layout: Layout,
    /// Whether the search for its protocol ran to the end.
    #[serde(skip)]
    pub finished: bool,
}

/// How to get to a placement from today's.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Migration {
    Steps(Sentences<Instruction>),
    NoSafeSteps(Sentence<NoSafeSteps>),
}

#[derive(Serialize)]
pub struct WinnersByPSlow {
    pub winners_by_p_slow: Vec<PSlowRange>,
    pub winners_proven: bool,
}

/// One placement, as `plan` and `sweep` print it.
#[derive(Clone, Serialize)]
pub struct Placement {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    pub witnesses: Vec<String>,
    pub learners: Vec<String>,
    pub leader: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    /// What the protocol's formula has been checked against.
    pub checked: CheckedAgainst,
    #[serde(flatten)]
    pub latencies: Latencies,
    /// The one of `latencies` that the objective minimises.
    #[serde(skip)]
    pub objective_latency: Latency,
    /// Whether it is proven that no placement of this protocol is faster.
    pub optimal: bool,
    /// Among this protocol's placements, from 1.
    pub rank: usize,
    /// No placement of this protocol does better in the objective.
    pub lower_bound_ms: Latency,
    /// The most that another placement of this protocol could save, as a share of
    /// `objective_latency`.
    pub gap: f64,
    pub tail: Tail,
}

/// A protocol for which a search found nothing.
#[derive(Clone, Serialize)]
pub struct Unplaced {
    pub protocol: Protocol,
    pub reason: String,
    /// False if time ran out, so that there may be a placement after all.
    pub impossible: bool,
}

/// What the figures of an offline command were predicted from.
pub struct ModelInputs {
    pub matrix: RttMatrix,
    pub settings: Settings,
    pub clients: Vec<SiteId>,
    /// The protocols that were compared.
    pub protocols: Vec<Protocol>,
}

/// What a plan's page shows besides the plan: the winner, and today's deployment or the runner-up.
pub struct PlanPage {
    pub picture: Picture,
    /// For each side of the picture.
    pub failures: Vec<FailureTable>,
    pub today: TodayOnPage,
    pub command_line: String,
}

pub struct FailureTable {
    pub rows: Vec<FailureRow>,
    pub survives: Survival,
}

/// Whether today's deployment is the first side of a plan's picture.
#[derive(Clone, Copy, PartialEq)]
pub enum TodayOnPage {
    NotGiven,
    /// Today's replicas cannot serve the clients with the winner's protocol.
    Unusable,
    Drawn {
        leader_is_given: bool,
    },
}
