//! All that one evaluation concludes. Metrics, JSON, the page and alerts are views of it.

use std::collections::HashMap;

use crate::model::{Latency, Protocol};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

pub use super::problems::Fault;
use super::{Health, Kind, Layout, LeaderSource};
use crate::config::Scope;
use crate::record::Method;
use crate::slow_path::Load;
use crate::slow_path::estimate::Estimate;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Ok,
    #[default]
    WarmingUp,
    Stale,
}

impl State {
    pub const ALL: [Self; 3] = [Self::Ok, Self::WarmingUp, Self::Stale];

    pub fn name(self) -> &'static str {
        ["ok", "warming_up", "stale"][self as usize]
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Report {
    pub cluster: String,
    pub evaluated_at: Option<DateTime<Utc>>,
    pub state: State,
    /// The answer to "should I change anything?".
    pub verdict: String,
    pub current: Option<Current>,
    /// One of each kind. Without a current latency, only those that already fire.
    pub recommendations: Vec<Recommendation>,
    pub problems: Vec<Problem>,
    pub notes: Vec<String>,
    /// Each protocol at its best placement, fastest first.
    pub protocols: Vec<ProtocolBest>,
    pub slow_paths: Vec<SlowPath>,
    pub sites: Vec<Site>,
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Current {
    #[serde(flatten)]
    pub layout: Layout,
    pub latency_ms: f64,
    pub leader_source: Option<LeaderSource>,
    pub overhead_ms: f64,
    pub observed: Option<Observed>,
    pub clients: Vec<Client>,
    pub failures: Vec<Failure>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Observed {
    pub at: Scope,
    pub latency_ms: f64,
    /// For the same part of the request.
    pub predicted_ms: f64,
    pub error_ms: f64,
    pub fits: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Client {
    pub site: String,
    pub share: f64,
    pub latency_ms: f64,
    /// Against today.
    pub gain_ms: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Failure {
    pub lost: String,
    /// `None` without a quorum.
    pub latency_ms: Option<f64>,
    /// If the leader is lost: who should lead next, best first.
    pub successors: Vec<Successor>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Successor {
    pub leader: String,
    pub latency_ms: f64,
}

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

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Recommendation {
    pub kind: Kind,
    pub firing: bool,
    pub phase: Phase,
    /// Why it is in that phase.
    pub reason: String,
    pub since: Option<DateTime<Utc>>,
    #[serde(flatten)]
    pub layout: Layout,
    pub latency_ms: f64,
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
    pub steps: Vec<String>,
    pub command: Option<String>,
    pub break_even: Option<BreakEven>,
    pub single_move: Option<SingleMove>,
    pub clients: Vec<Client>,
    pub failures: Vec<Failure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Proof {
    /// False if the search ran out of time.
    pub optimal: bool,
    /// In that case, a latency that no placement beats.
    pub lower_bound_ms: Option<f64>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct BreakEven {
    /// The protocol whose p_slow it is.
    pub protocol: Protocol,
    pub p_slow: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SingleMove {
    #[serde(flatten)]
    pub layout: Layout,
    pub latency_ms: f64,
    pub gain_ms: f64,
    #[serde(flatten)]
    pub proof: Proof,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ProtocolBest {
    #[serde(flatten)]
    pub layout: Layout,
    pub latency_ms: f64,
    #[serde(flatten)]
    pub proof: Proof,
    /// The same deployment's latency at p_slow = 0, 0.1, … 1.
    pub latency_by_p_slow_ms: Vec<Option<f64>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SlowPath {
    pub protocol: Protocol,
    /// `None` for all sites together.
    pub site: Option<String>,
    #[serde(flatten)]
    pub estimate: Estimate,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Problem {
    pub alert: Fault,
    pub site: Option<String>,
    pub firing: bool,
    pub since: DateTime<Utc>,
    pub summary: String,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Site {
    pub name: String,
    /// False if peers try it and get no answer.
    pub reachable: bool,
    pub reporting: bool,
    /// Since its newest measurement.
    pub age_seconds: Option<f64>,
    pub load: Load,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Link {
    pub source: String,
    pub target: String,
    pub rtt_ms: Option<f64>,
    pub loss_ratio: Option<f64>,
    pub samples: usize,
    pub age_seconds: Option<f64>,
    pub health: Health,
    pub method: Method,
}

impl Link {
    /// The round trip, unless the link is no longer measured.
    pub fn measured_ms(&self) -> Option<f64> {
        self.rtt_ms.filter(|_| self.health.measured())
    }
}

impl Report {
    /// The lowest latency that any option offers.
    pub fn recommended_ms(&self) -> Option<f64> {
        self.current.as_ref()?;
        self.recommendations.iter().map(|option| option.latency_ms).reduce(f64::min)
    }

    /// A protocol's slow-path ratio over all sites.
    pub fn slow_path(&self, protocol: Protocol) -> Option<&SlowPath> {
        self.slow_paths.iter().find(|path| path.protocol == protocol && path.site.is_none())
    }

    /// Each site's links, in the order of `sites`.
    pub fn link_grid(&self) -> Vec<Vec<Option<&Link>>> {
        let by_ends: HashMap<(&str, &str), &Link> =
            self.links.iter().map(|link| ((&*link.source, &*link.target), link)).collect();
        let row = |source: &Site| {
            self.sites
                .iter()
                .map(|target| by_ends.get(&(&*source.name, &*target.name)).copied())
                .collect()
        };
        self.sites.iter().map(row).collect()
    }
}

impl Phase {
    pub fn name(self) -> &'static str {
        ["keep", "quiet", "pending", "firing", "fading", "paused"][self as usize]
    }
}

impl Problem {
    /// While warming up, agents that have not been heard yet are no news.
    pub fn worth_showing(&self, report: &Report) -> bool {
        self.firing || self.alert != Fault::AgentSilent || report.state != State::WarmingUp
    }
}

impl Proof {
    pub fn bounded_by(lower_bound: Option<Latency>) -> Self {
        Self { optimal: lower_bound.is_none(), lower_bound_ms: lower_bound.map(Latency::ms) }
    }

    /// The remark in brackets, to follow other text.
    pub fn aside(self) -> String {
        if self.optimal { String::new() } else { format!(" ({})", self.remark()) }
    }

    /// The remark as a sentence, if the answer is not proven best.
    pub fn caveat(self) -> Option<String> {
        (!self.optimal).then(|| format!("The search ran out of time: {}.", self.remark()))
    }

    /// Empty if the answer is proven best.
    pub fn remark(self) -> String {
        self.lower_bound_ms.map_or_else(String::new, |bound| {
            format!("not proven best; none is under {bound:.1} ms")
        })
    }
}
