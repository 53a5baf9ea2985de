use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::assess::{Proof, Purpose};
use crate::cluster::{Kind, Layout};
use crate::measure::readings::Scope;
use crate::model::Objective;

/// One recommendation, from when it fired to what came of it.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Episode {
    pub kind: Kind,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
    /// What it recommended last.
    #[serde(flatten)]
    pub to: Layout,
    /// The gain when that was first named.
    pub gain_ms: f64,
    /// By how much it raises p99, if that was clearly worse.
    pub p99_worse_by_ms: Option<f64>,
    /// Whether the change gives up some tolerance of failures.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub survives_less: bool,
    /// What its gains are in.
    #[serde(default)]
    pub objective: Objective,
    #[serde(default)]
    pub purpose: Purpose,
    /// Whether any change of routing in it is for writes alone.
    #[serde(default)]
    pub writes_only: bool,
    #[serde(flatten)]
    pub proof: Proof,
    /// What it recommended before that, oldest first.
    pub earlier: Vec<Earlier>,
    pub from: Layout,
    pub cause: String,
    pub ending: Option<Ending>,
    /// The gain that was predicted just before the change was made.
    pub predicted_gain_ms: Option<f64>,
    /// The gain a window after it.
    pub achieved_gain_ms: Option<f64>,
    /// Whether that was measured where the clients are, or comes from the model and new probes.
    pub achieved_observed: Option<bool>,
    /// The gain in whatever latency is observed, be it only a part of a request.
    pub measured: Option<Measured>,
    /// How to undo the change. It is there only if the change made things worse.
    pub way_back: Option<String>,
}

/// An episode among those of other groups.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct GroupEpisode {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    #[serde(flatten)]
    pub episode: Episode,
}

/// A gain in mean latency.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Measured {
    pub at: Scope,
    pub gain_ms: f64,
    /// For the same part of a request.
    pub predicted_gain_ms: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Earlier {
    pub until: DateTime<Utc>,
    #[serde(flatten)]
    pub to: Layout,
    pub gain_ms: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Ending {
    Applied,
    /// Another change took its gain.
    Superseded,
    /// Its gain stayed under half the threshold.
    Faded,
    /// It came to break a constraint or to lean on a bad link or an unfit site.
    Withdrawn,
}

impl Ending {
    pub fn name(self) -> &'static str {
        match self {
            Self::Applied => "applied",
            Self::Superseded => "superseded",
            Self::Faded => "faded",
            Self::Withdrawn => "withdrawn",
        }
    }
}

impl Episode {
    pub fn of(self, group: &Option<String>) -> GroupEpisode {
        GroupEpisode { group: group.clone(), episode: self }
    }

    /// Whether its achieved gain was measured at the clients. Release 1 stored "observed" for a
    /// modelled gain that it had corrected by the replicas' timings, and stored no measurement.
    pub fn is_measured_at_clients(&self) -> bool {
        self.achieved_observed == Some(true) && self.measured.is_some()
    }

    /// The last version of each episode, in order of their start.
    pub fn latest(versions: impl Iterator<Item = Self>) -> Vec<Self> {
        let keyed = versions.map(|episode| ((episode.started_at, episode.kind), episode));
        keyed.collect::<BTreeMap<_, _>>().into_values().collect()
    }
}
