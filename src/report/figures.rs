//! The figures that describe one deployment, in a status, a plan or an estimate.

use serde::{Deserialize, Serialize};
use strum::VariantArray;

use crate::model::{Figures, Latency, Objective, Protocol, Survival};
use crate::search::FailureScope;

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

    /// The objective's figure, of these and the mean that they stand beside.
    pub fn in_objective(self, objective: Objective, mean_ms: f64) -> Option<f64> {
        match objective {
            Objective::Mean => Some(mean_ms),
            Objective::P50 => self.p50_ms,
            Objective::P99 => self.p99_ms,
        }
    }
}

/// A mean and its percentiles, where all three are known.
#[derive(Clone, Copy, Serialize)]
pub struct Latencies {
    /// The mean.
    pub latency_ms: Latency,
    pub p50_ms: Latency,
    pub p99_ms: Latency,
}

impl From<Figures> for Latencies {
    fn from(figures: Figures) -> Self {
        Self { latency_ms: figures.mean, p50_ms: figures.p50, p99_ms: figures.p99 }
    }
}

impl Latencies {
    pub fn of(self, objective: Objective) -> Latency {
        Figures { mean: self.latency_ms, p50: self.p50_ms, p99: self.p99_ms }.of(objective)
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ClientFigures {
    pub site: String,
    pub share: f64,
    /// The mean.
    pub latency_ms: f64,
    #[serde(flatten)]
    pub percentiles: Percentiles,
    /// Whether its site is down, so that it counts with its last known links.
    #[serde(default)]
    pub last_known: bool,
    /// Against today, in the objective.
    pub gain_ms: f64,
}

/// What is left after one member, site or region fails.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct FailureRow {
    pub lost: String,
    #[serde(default)]
    pub scope: FailureScope,
    /// `None` without a quorum.
    pub latency_ms: Option<f64>,
    /// The first of `successors`.
    pub next_leader: Option<String>,
    /// If the leader is lost: who should lead next, best first.
    pub successors: Vec<Successor>,
    /// Whether every client is lost. The figures are then for stand-ins at the surviving replicas,
    /// and text leaves them out.
    #[serde(default)]
    pub no_clients: bool,
    /// Whether a quorum is left, but none of it may lead. The figure is then under the slowest.
    #[serde(default)]
    pub no_allowed_successor: bool,
    /// Whether the survivors could commit, but cannot elect the leader that they need.
    #[serde(default)]
    pub no_election: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Successor {
    pub leader: String,
    pub latency_ms: f64,
}

/// A deployment without the member of its fast set or quorum that it would miss most. Its clients
/// and its leader stay.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct MemberDown {
    pub site: String,
    /// The mean. `None` if writes stop.
    pub latency_ms: Option<f64>,
}

/// What a deployment survives, so that a comparison sets like beside like.
#[derive(Clone, Copy, Serialize)]
pub struct Resilience {
    pub survives: Survival,
    /// The mean after the worst loss of one site of its fast set, or of any replica's site if it has
    /// none. Unlike in [`MemberDown`], the site's clients go too, and the site may be the leader's.
    pub one_down_ms: Option<f64>,
}

/// What makes a deployment's p99, and whether the probes can support one.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Tail {
    /// The two ends of the link whose noise adds most to p99, if any adds much.
    pub link: Option<[String; 2]>,
    /// What it adds.
    pub link_adds_ms: Option<f64>,
    /// The fewest probes on any link that it uses. `None` for a table of single values.
    pub probes: Option<usize>,
    pub too_few_probes: bool,
    /// Whether some link is known only by means or wide buckets, which hide its worst probes.
    pub too_coarse: bool,
}

/// The slow-path ratio at which two deployments are equally fast.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct BreakEven {
    /// The protocol whose p_slow it is.
    pub protocol: Protocol,
    pub p_slow: f64,
}

/// How far a search got.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Proof {
    /// False if the search ran out of time.
    pub optimal: bool,
    /// In that case, a latency that no placement beats.
    pub lower_bound_ms: Option<f64>,
}

impl Proof {
    /// For an answer that took no search, or a finished one.
    pub const COMPLETE: Self = Self { optimal: true, lower_bound_ms: None };
    /// For a placement that no search has been run for.
    pub const NONE: Self = Self { optimal: false, lower_bound_ms: Some(0.0) };
}

/// Something that the figure for another protocol takes for granted.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Premise {
    /// A replica answers after a majority, without waiting for the rest.
    EarlyAck,
    /// A replica sends a proposal only to its fast quorum.
    Thrifty,
    /// The fast quorum is the usual one, and not all but one replica.
    SmallFastQuorum,
    /// Clients wait for the commit, and not for the result.
    StatusResponse,
    /// Clients go straight to the leader.
    EntryAtLeader,
}

/// How a switch comes out if one premise does not hold.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Assumption {
    pub premise: Premise,
    /// In the objective.
    pub otherwise_ms: f64,
    pub gain_otherwise_ms: f64,
    /// The client that would then lose the most against today, if any would lose.
    pub worst_client: Option<Loser>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Loser {
    pub site: String,
    pub today_ms: f64,
    pub otherwise_ms: f64,
}
