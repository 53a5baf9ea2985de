use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::clients::ObservedClients;
use super::percentiles::Percentiles;
use super::picture::Picture;
use super::recommendation::Recommendation;
use crate::assess::{Client, Failure, Fault, LeaderSource, Proof, State, Tail};
use crate::cluster::Layout;
use crate::measure::network::Health;
use crate::measure::readings::Scope;
use crate::measure::record::Method;
use crate::measure::slow_path::Load;
use crate::measure::slow_path::estimate::Estimate;
use crate::model::{Checked, Objective, Protocol, Survival};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Report {
    pub cluster: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// How many groups with a name the controller has, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub named_groups: Option<usize>,
    /// Whether a bug in quorumscope cut the evaluation short.
    #[serde(skip)]
    pub failed: bool,
    pub evaluated_at: Option<DateTime<Utc>>,
    pub state: State,
    /// What is minimised, and what gains are in.
    pub objective: Objective,
    /// The answer to "should I change anything?".
    pub verdict: String,
    /// Why advice is paused, if that is for want of evidence or because the model does not fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paused: Option<String>,
    pub current: Option<Current>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_clients: Option<ObservedClients>,
    /// One of each kind. Without a current latency, only those that already fire.
    pub recommendations: Vec<Recommendation>,
    pub problems: Vec<Problem>,
    pub notes: Vec<String>,
    /// Each protocol at its best placement, fastest first.
    pub protocols: Vec<ProtocolBest>,
    pub slow_paths: Vec<SlowPath>,
    pub sites: Vec<Site>,
    pub links: Vec<Link>,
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
    pub clients: Vec<Client>,
    pub failures: Vec<Failure>,
    pub survives: Option<Survival>,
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
    pub checked: Option<Checked>,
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
    /// The mean of the option that is best in the objective.
    pub fn recommended_ms(&self) -> Option<f64> {
        self.current.as_ref()?;
        let cost = |option: &Recommendation| {
            let figure = option.percentiles.in_objective(self.objective, option.latency_ms);
            figure.unwrap_or(f64::INFINITY)
        };
        let best = self.recommendations.iter().min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
        Some(best.latency_ms)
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

impl Problem {
    /// While warming up, agents that have not been heard yet are no news.
    pub fn worth_showing(&self, report: &Report) -> bool {
        self.firing || self.alert != Fault::AgentSilent || report.state != State::WarmingUp
    }
}
