//! What the controller would have said over a recording.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::episode::GroupEpisode;
use super::problem::{Fault, Symptom};
use super::reasons::Pause;
use super::sentence::Sentence;
use crate::cluster::{GroupId, Kind};

/// What the controller would have said.
#[derive(Serialize)]
pub struct Replayed {
    /// Recommendations, moves for health among them.
    pub alerts: Vec<GroupEpisode>,
    /// Alerts about the cluster and the data.
    pub problems: Vec<ProblemPeriod>,
    pub pauses: Vec<PausePeriod>,
    pub evaluations: u64,
    /// Those in which any group had all the links that it needed.
    pub informed_evaluations: u64,
    /// What was wrong at the last evaluation, whether or not it had fired.
    #[serde(skip)]
    pub last_problems: Vec<Sentence<Symptom>>,
    /// The named groups that never had the links they needed.
    #[serde(skip)]
    pub uninformed: Vec<String>,
    #[serde(skip)]
    pub has_named_groups: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct ProblemPeriod {
    #[serde(skip_serializing_if = "GroupId::is_unnamed")]
    pub group: GroupId,
    pub alert: Fault,
    pub site: Option<String>,
    pub started_at: DateTime<Utc>,
    /// `None` if it lasted to the end.
    pub ended_at: Option<DateTime<Utc>>,
    pub summary: Sentence<Symptom>,
}

#[derive(Clone, Debug, Serialize)]
pub struct PausePeriod {
    #[serde(skip_serializing_if = "GroupId::is_unnamed")]
    pub group: GroupId,
    /// The kinds of advice that were paused at some time in the period.
    pub kinds: Vec<Kind>,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
    pub reason: Sentence<Pause>,
    pub pause_code: &'static str,
}
