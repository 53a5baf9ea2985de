use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::percentiles::Percentiles;
use crate::assess::{Assumption, BreakEven, Client, Failure, MemberDown, Proof, Purpose};
use crate::cluster::{Kind, Layout};
use crate::model::{Checked, Survival};

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Nothing of this kind is better.
    Keep,
    /// Better, but not by enough, or of a kind that is not alerted on.
    Quiet,
    /// Waiting out the hold.
    Pending,
    Firing,
    /// Firing, with its gain gone for less than the hold.
    Fading,
    /// It can neither fire nor resolve for now.
    Paused,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Quiet => "quiet",
            Self::Pending => "pending",
            Self::Firing => "firing",
            Self::Fading => "fading",
            Self::Paused => "paused",
        }
    }
}

/// One kind's option, with all that a person needs to act on it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Recommendation {
    pub kind: Kind,
    pub firing: bool,
    #[serde(default)]
    pub purpose: Purpose,
    pub phase: Phase,
    /// Why it is in that phase.
    pub reason: String,
    pub since: Option<DateTime<Utc>>,
    #[serde(flatten)]
    pub layout: Layout,
    /// Whether the change sends clients elsewhere: its `entry` is not today's.
    #[serde(default)]
    pub reroutes: bool,
    /// The mean.
    pub latency_ms: f64,
    #[serde(flatten)]
    pub percentiles: Percentiles,
    /// In the objective.
    pub gain_ms: f64,
    pub gain_ratio: f64,
    #[serde(flatten)]
    pub proof: Proof,
    /// What to do, without figures.
    pub action: String,
    pub summary: String,
    pub cause: Option<String>,
    /// What to know before acting on it.
    pub caveats: Vec<String>,
    /// What a switch of protocol takes for granted.
    #[serde(default)]
    pub assumptions: Vec<Assumption>,
    /// Whether it gains enough at the default prior, and waits for evidence of p_slow.
    #[serde(default)]
    pub lacks_evidence: bool,
    pub steps: Vec<String>,
    pub command: Option<String>,
    /// By how much it raises p99, if that is clearly worse.
    pub p99_worse_by_ms: Option<f64>,
    pub break_even: Option<BreakEven>,
    pub single_move: Option<SingleMove>,
    pub clients: Vec<Client>,
    pub failures: Vec<Failure>,
    pub survives: Option<Survival>,
    /// Whether that is less than today's deployment survives.
    #[serde(default)]
    pub survives_less: bool,
    /// The failures that it is set to survive, if its protocol takes that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub faults: Option<usize>,
    /// For a switch of protocol, and for a change that leads to a fast set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member_down: Option<MemberDown>,
    /// What its formula has been checked against.
    pub checked: Option<Checked>,
    /// The options of this kind that may not be recommended, or cannot be judged.
    #[serde(default)]
    pub ruled_out: Vec<RuledOut>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct RuledOut {
    #[serde(flatten)]
    pub layout: Layout,
    pub standing: Standing,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    Barred,
    Unknown,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SingleMove {
    #[serde(flatten)]
    pub layout: Layout,
    /// The mean.
    pub latency_ms: f64,
    #[serde(flatten)]
    pub percentiles: Percentiles,
    /// In the objective.
    pub gain_ms: f64,
    #[serde(flatten)]
    pub proof: Proof,
}
