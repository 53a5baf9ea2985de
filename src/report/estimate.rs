//! What `estimate` and a what-if answer: one deployment, explained and compared.

use std::collections::BTreeSet;

use serde::Serialize;

use super::figures::{FailureRow, Latencies, Resilience, Tail};
use super::notes::Note;
use super::sentence::{Sentence, Sentences};
use crate::cluster::Layout;
use crate::model::{CheckedAgainst, Deployment, Latency, Objective, Protocol, Survival};

#[derive(Serialize)]
pub struct EstimateReport {
    #[serde(flatten)]
    pub predicted: Predicted,
    pub one_down_ms: Option<f64>,
    pub objective: Objective,
    pub replicas: Vec<String>,
    pub witnesses: Vec<String>,
    pub learners: Vec<String>,
    /// The replica at which every client enters, if one was named.
    pub entry_site: Option<String>,
    pub tail: Tail,
    #[serde(flatten)]
    pub explanation: Explanation,
    /// Each protocol on the same replicas, under its best leader.
    pub alternatives: Vec<Alternative>,
    pub winners_by_p_slow: Vec<PSlowRange>,
    pub guidelines: Vec<Guideline>,
    pub left_out: Vec<String>,
    /// The deployment that was asked about, under the leader that its figures are for.
    #[serde(skip)]
    pub deployment: Deployment,
}

#[derive(Serialize)]
pub struct Predicted {
    pub protocol: Protocol,
    pub leader: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    /// What its formula has been checked against.
    pub checked: CheckedAgainst,
    #[serde(flatten)]
    pub latencies: Latencies,
}

#[derive(Serialize)]
pub struct Alternative {
    #[serde(flatten)]
    pub predicted: Predicted,
    #[serde(flatten)]
    pub resilience: Resilience,
}

#[derive(Serialize)]
pub struct Explanation {
    pub clients: Vec<ClientPath>,
    pub worst_client: Option<WorstClient>,
    pub failures: Vec<FailureRow>,
    pub survives: Survival,
    pub timeout_warnings: Sentences<Note>,
}

#[derive(Serialize)]
pub struct ClientPath {
    pub site: String,
    #[serde(flatten)]
    pub latencies: Latencies,
    pub share: f64,
    pub links: Vec<PathHop>,
    /// The overhead, the disks and the execution delay.
    pub other_ms: Latency,
    #[serde(skip)]
    pub waits_for_disks: bool,
}

#[derive(Serialize)]
pub struct WorstClient {
    pub site: String,
    pub latency_ms: Latency,
}

/// One message on a client's critical path.
#[derive(Serialize)]
pub struct PathHop {
    pub from: String,
    pub to: String,
    pub one_way_ms: Latency,
    /// How often the mean request waits for it.
    pub times: f64,
}

/// A stretch of p_slow, ends included, in steps of 0.01.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PSlowRange {
    pub from: f64,
    pub to: f64,
    /// The fastest protocol, or those that tie.
    pub protocols: BTreeSet<Protocol>,
}

/// One of the paper's selection guidelines, held against the computed ranking.
#[derive(Clone, Debug, Serialize)]
pub struct Guideline {
    /// As numbered in the paper.
    pub number: u8,
    pub advice: Sentence<GuidelineCase>,
    pub favours: &'static [Protocol],
    /// Whether a protocol that it favours is the fastest. `None` if none was compared.
    pub agrees: Option<bool>,
    pub finding: Sentence<GuidelineFinding>,
}

/// The circumstances that a guideline speaks of. Full replies wait for execution, and status replies
/// only for the commit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GuidelineCase {
    FullReplies,
    StatusAtAnySpacing,
    FullWithNearReplicas,
    FullWithFarReplicas,
    FullWithManyReplicas,
    StatusWithManyReplicas,
    Contention,
    StatusWithAnyClients,
    FullWithScatteredClients,
    FullWithCloseClients,
}

#[derive(Clone, Debug)]
pub struct GuidelineFinding {
    /// The fastest protocol that the guideline favours, if any was compared.
    pub pick: Option<Protocol>,
    pub winner: Protocol,
    /// By how much the winner beats that protocol.
    pub lead: Latency,
    /// False if a search ran out of time.
    pub is_proven: bool,
}

/// A what-if, as the page sets it beside today.
pub struct WhatIf {
    pub layout: Layout,
    pub latencies: Latencies,
    pub survives: Survival,
    pub tail: Tail,
    pub warnings: Sentences<Note>,
}
