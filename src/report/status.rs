//! All that one evaluation concludes about one group.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use super::figures::{ClientFigures, FailureRow, Percentiles, Proof, Tail};
use super::notes::Note;
use super::picture::Picture;
use super::problem::{Fault, Problem, Symptom};
use super::reasons::{Pause, Rationale};
use super::recommendation::{Phase, Recommendation, Summary};
use super::sentence::{Sentence, Sentences};
use crate::cluster::{GroupId, Kind, Layout};
use crate::measure::network::Health;
use crate::measure::readings::LatencyScope;
use crate::measure::record::RttMethod;
use crate::measure::slow_path::Load;
use crate::measure::slow_path::estimate::PSlowEstimate;
use crate::model::{CheckedAgainst, Objective, Protocol, Survival};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Report {
    pub cluster: String,
    #[serde(skip_serializing_if = "GroupId::is_unnamed")]
    pub group: GroupId,
    /// How many groups with a name the controller has, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub named_groups: Option<usize>,
    /// Whether a bug in quorumscope cut the evaluation short.
    #[serde(skip)]
    pub failed: bool,
    pub evaluated_at: Option<DateTime<Utc>>,
    pub state: DataState,
    /// What is minimised, and what gains are in.
    pub objective: Objective,
    /// The answer to "should I change anything?".
    pub verdict: Sentence<Verdict>,
    /// Why advice is paused, if that is for want of evidence or because the model does not fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paused: Option<Sentence<Pause>>,
    /// The code of the first of `pauses`.
    pub pause_code: Option<String>,
    /// All that pauses any advice which the owner would act on, the most general first.
    #[serde(skip)]
    pub pauses: Vec<Pause>,
    pub current: Option<Current>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_clients: Option<ObservedTraffic>,
    /// One of each kind. Without a current latency, only those that already fire.
    pub recommendations: Vec<Recommendation>,
    pub problems: Vec<Problem>,
    pub notes: Sentences<Note>,
    /// Each protocol at its best placement, fastest first.
    pub protocols: Vec<ProtocolBest>,
    pub slow_paths: Vec<SlowPath>,
    pub sites: Vec<SiteRow>,
    pub links: Vec<LinkRow>,
    #[serde(skip)]
    pub picture: Option<Picture>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Current {
    #[serde(flatten)]
    pub layout: Layout,
    /// The mean.
    pub latency_ms: f64,
    #[serde(flatten)]
    pub percentiles: Percentiles,
    /// Whether the true figures may be far higher, as a replica is starved of CPU.
    #[serde(default)]
    pub is_lower_bound: bool,
    #[serde(default)]
    pub tail: Tail,
    pub leader_source: Option<LeaderSource>,
    pub overhead_ms: f64,
    /// By site, where it is known: how long its members take to sync a write.
    #[serde(default)]
    pub disk_ms: BTreeMap<String, f64>,
    pub observed: Option<Observed>,
    pub clients: Vec<ClientFigures>,
    pub failures: Vec<FailureRow>,
    pub survives: Option<Survival>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Observed {
    pub at: LatencyScope,
    pub latency_ms: f64,
    /// For the same part of the request.
    pub predicted_ms: f64,
    pub error_ms: f64,
    pub fits: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ProtocolBest {
    #[serde(flatten)]
    pub layout: Layout,
    /// The mean.
    pub latency_ms: f64,
    #[serde(flatten)]
    pub percentiles: Percentiles,
    #[serde(flatten)]
    pub proof: Proof,
    pub survives: Option<Survival>,
    pub checked: Option<CheckedAgainst>,
    /// The same deployment's latency at p_slow = 0, 0.1, … 1.
    pub latency_by_p_slow_ms: Vec<Option<f64>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SlowPath {
    pub protocol: Protocol,
    /// `None` for all sites together.
    pub site: Option<String>,
    #[serde(flatten)]
    pub estimate: PSlowEstimate,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SiteRow {
    pub name: String,
    /// False if peers try it and get no answer.
    pub reachable: bool,
    pub reporting: bool,
    /// Since its newest measurement.
    pub age_seconds: Option<f64>,
    pub load: Load,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct LinkRow {
    pub source: String,
    pub target: String,
    pub rtt_ms: Option<f64>,
    pub loss_ratio: Option<f64>,
    pub samples: usize,
    pub age_seconds: Option<f64>,
    pub health: Health,
    pub method: RttMethod,
}

impl LinkRow {
    /// The round trip, unless the link is no longer measured.
    pub fn measured_ms(&self) -> Option<f64> {
        self.rtt_ms.filter(|_| self.health.measured())
    }
}

impl Report {
    /// The mean of the option that is best in the objective.
    pub fn recommended_ms(&self) -> Option<f64> {
        self.current.as_ref()?;
        let latency = |option: &Recommendation| {
            let figure = option.percentiles.in_objective(self.objective, option.latency_ms);
            figure.unwrap_or(f64::INFINITY)
        };
        let best = self.recommendations.iter().min_by(|a, b| latency(a).total_cmp(&latency(b)))?;
        Some(best.latency_ms)
    }

    /// The recommendations in one phase, least disruptive first.
    pub fn in_phase(&self, phase: Phase) -> impl DoubleEndedIterator<Item = &Recommendation> {
        self.recommendations.iter().filter(move |each| each.phase == phase)
    }

    /// A protocol's slow-path ratio over all sites.
    pub fn slow_path(&self, protocol: Protocol) -> Option<&SlowPath> {
        self.slow_paths.iter().find(|path| path.protocol == protocol && path.site.is_none())
    }

    /// Each site's links, in the order of `sites`.
    pub fn link_grid(&self) -> Vec<Vec<Option<&LinkRow>>> {
        let by_ends: HashMap<(&str, &str), &LinkRow> =
            self.links.iter().map(|link| ((&*link.source, &*link.target), link)).collect();
        let row = |source: &SiteRow| {
            self.sites
                .iter()
                .map(|target| by_ends.get(&(&*source.name, &*target.name)).copied())
                .collect()
        };
        self.sites.iter().map(row).collect()
    }
}

impl Problem {
    /// While warming up, agents that have not been heard yet are no news.
    pub fn worth_showing(&self, report: &Report) -> bool {
        self.firing || self.alert != Fault::AgentSilent || report.state != DataState::WarmingUp
    }
}

/// Whether the links that today's deployment needs are measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum DataState {
    Ok,
    #[default]
    WarmingUp,
    Stale,
}

impl DataState {
    pub const ALL: [Self; 3] = [Self::Ok, Self::WarmingUp, Self::Stale];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum LeaderSource {
    Discovered,
    Configured,
    /// The leader was discovered, and has gone quiet without being replaced.
    LastKnown,
    /// The known leader has lost its quorum, and its best successor stands in.
    Assumed,
    /// Two replicas claim to lead. The later claim stands in.
    Conflict,
    /// No replica claims to lead.
    None,
}

impl LeaderSource {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn unclear(self) -> bool {
        matches!(self, Self::Conflict | Self::None)
    }
}

/// The answer to "should I change anything?".
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Verdict {
    QuorumLost,
    /// This problem matters more than any advice.
    Problem(Sentence<Symptom>),
    WarmingUp,
    Stale,
    NoClientServed { way_out: Option<Sentence<Summary>> },
    NoAdvice(Pause),
    EvaluationFailed,
    /// `larger` is a more disruptive change that fires too.
    Change { summary: Sentence<Summary>, larger: Option<LargerChange> },
    Pending { kind: Kind, survives_less: bool },
    PendingForHealth,
    Paused(Pause),
    /// The only option that matters is paused, for this reason.
    OptionPaused(Sentence<Rationale>),
    LeaderUnclear,
    NeedsAttention(Sentence<Symptom>),
    LogUnreadable(Sentence<Symptom>),
    /// This protocol may be faster, at a p_slow that nobody has measured.
    Unmeasured(Protocol),
    NothingBetter,
    /// Another verdict, and what puts it in doubt.
    Qualified { verdict: Box<Verdict>, starved: Option<Sentence<Symptom>>, paused: Option<Pause> },
    /// How many groups there are, and how many of them are in each state.
    Fleet { groups: usize, advised: usize, quorum_lost: usize, pending: usize, without_data: usize },
}

#[derive(Clone, Debug)]
pub struct LargerChange {
    pub kind: Kind,
    pub gain_ms: f64,
    pub survives_less: bool,
}

/// What the replicas' connections say of the clients.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct ObservedTraffic {
    pub window_seconds: f64,
    /// How much of that has been watched.
    pub observed_seconds: f64,
    pub exchanges_per_second: f64,
    /// The share that maps to no site. `None` without traffic.
    pub unmapped_share: Option<f64>,
    /// Of the traffic that does map to a site.
    pub shares: Vec<TrafficShare>,
    /// `None` unless it is measured.
    pub routing: Option<RoutingFit>,
    /// Why the observed clients are no ground for advice now.
    pub paused: Option<Sentence<Pause>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct TrafficShare {
    pub site: String,
    pub share: f64,
    /// Which replicas they entered at, over the whole window.
    pub entries: Vec<EntryShare>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct EntryShare {
    pub replica: String,
    pub share: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct RoutingFit {
    /// The closest rule, as `cluster.entry` would have it.
    pub entry: String,
    /// The share of recent traffic that it explains.
    pub explains: f64,
    pub fits: bool,
}
