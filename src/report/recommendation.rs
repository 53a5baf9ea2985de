//! The best option of one kind of change.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use super::episode::Purpose;
use super::figures::{
    Assumption, BreakEven, ClientFigures, FailureRow, MemberDown, Percentiles, Proof,
};
use super::notes::{Caveat, Gain, Instruction, LayoutChange};
use super::reasons::{Cause, LeaderFault, Objection, Rationale, Reason};
use super::sentence::{Sentence, Sentences};
use crate::cluster::{Kind, Layout};
use crate::model::{CheckedAgainst, Latency, Survival};

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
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
        self.into()
    }
}

impl Reason {
    pub fn phase(self) -> Phase {
        match self {
            Self::NothingBetter => Phase::Keep,
            Self::Noisy
            | Self::TailWorse
            | Self::NotWanted
            | Self::UnderThreshold
            | Self::CheaperWillDo
            | Self::Unsure
            | Self::LacksEvidence
            | Self::ReachableWithoutSwitch => Phase::Quiet,
            Self::Holding(_) => Phase::Pending,
            Self::Held => Phase::Firing,
            Self::GainGone => Phase::Fading,
            Self::Paused(_) | Self::Frozen(_) | Self::EvaluationFailed => Phase::Paused,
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
    pub reason: Sentence<Rationale>,
    /// The code of the pause that holds it, if one does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pause_code: Option<String>,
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
    pub action: Sentence<Proposal>,
    pub summary: Sentence<Summary>,
    pub cause: Option<Sentence<Cause>>,
    /// What to know before acting on it.
    pub caveats: Sentences<Caveat>,
    /// What a switch of protocol takes for granted.
    #[serde(default)]
    pub assumptions: Vec<Assumption>,
    /// Whether it gains enough at the default prior, and waits for evidence of p_slow.
    #[serde(default)]
    pub lacks_evidence: bool,
    pub steps: Sentences<Instruction>,
    pub command: Option<String>,
    /// By how much it raises p99, if that is clearly worse.
    pub p99_worse_by_ms: Option<f64>,
    pub break_even: Option<BreakEven>,
    pub single_move: Option<SingleMove>,
    pub clients: Vec<ClientFigures>,
    pub failures: Vec<FailureRow>,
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
    pub checked: Option<CheckedAgainst>,
    /// The options of this kind that may not be recommended, or cannot be judged.
    #[serde(default)]
    pub ruled_out: Vec<RuledOut>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct RuledOut {
    #[serde(flatten)]
    pub layout: Layout,
    pub standing: Standing,
    pub reason: Sentence<Objection>,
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

/// What to do, without figures.
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Proposal {
    Keep { kind: Kind, today: Layout },
    /// `faults` are those that a new protocol is set to survive, if it takes that.
    Change { change: Box<LayoutChange>, faults: Option<usize>, survives_less: bool },
}

/// What to do, and what comes of it.
#[derive(Clone, Debug)]
pub struct Summary {
    pub proposal: Proposal,
    /// `None` if nothing is to change.
    pub effect: Option<Effect>,
}

#[derive(Clone, Debug)]
pub struct Effect {
    /// `None` if no client is served today.
    pub gain: Option<Gain>,
    /// The mean after the change.
    pub latency_ms: f64,
    pub p99_worse_by: Option<Latency>,
    /// What is survived today and after the change, if that is less.
    pub tolerates_less: Option<[Survival; 2]>,
    /// Set for a move that is for health.
    pub leader_fault: Option<LeaderFault>,
}
