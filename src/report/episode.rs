//! A recommendation over time, as the history keeps it.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use super::figures::Proof;
use super::notes::LayoutChange;
use super::reasons::Cause;
use super::sentence::Sentence;
use crate::cluster::{GroupId, Kind, Layout};
use crate::measure::readings::LatencyScope;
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
    pub cause: Sentence<Cause>,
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
    pub way_back: Option<Sentence<WayBack>>,
}

/// An episode among those of other groups.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct GroupEpisode {
    #[serde(default, skip_serializing_if = "GroupId::is_unnamed")]
    pub group: GroupId,
    #[serde(flatten)]
    pub episode: Episode,
}

/// A gain in mean latency.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Measured {
    pub at: LatencyScope,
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

impl Episode {
    pub fn of(self, group: &GroupId) -> GroupEpisode {
        GroupEpisode { group: group.clone(), episode: self }
    }

    /// The change from what ran then to one of its targets.
    pub fn change_to(&self, to: &Layout) -> LayoutChange {
        let Self { kind, writes_only, .. } = *self;
        LayoutChange { kind, from: self.from.clone(), to: to.clone(), writes_only }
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

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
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
        self.into()
    }
}

/// Why a change is advised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "lowercase")]
pub enum Purpose {
    #[default]
    Speed,
    /// To get away from an unhealthy leader. It may cost latency.
    Health,
}

impl Purpose {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// How to undo a change.
#[derive(Clone, Debug)]
pub struct WayBack {
    /// The change that was made.
    pub change: LayoutChange,
    /// Moves the leader back, if the system has a command that does.
    pub command: Option<String>,
}
