//! What is wrong with the cluster or with the data.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::episode::Episode;
use super::notes::VitalRegions;
use super::reasons::{LinkName, Starvation, Unfit};
use super::sentence::Sentence;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Problem {
    pub alert: Fault,
    pub site: Option<String>,
    pub firing: bool,
    pub since: DateTime<Utc>,
    pub summary: Sentence<Symptom>,
}

/// A kind of problem. Each is an alert of this name.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Fault {
    QuorumLost,
    SiteUnreachable,
    ReplicaStopped,
    ReplicaUnfit,
    ReplicaStarved,
    ReplicaUnreadable,
    MemberUnknown,
    LinkDown,
    LeaderUnclear,
    QuorumInOneRegion,
    ChangeMadeThingsWorse,
    ModelDoesNotFit,
    AgentSilent,
    LogUnreadable,
    MeasurementsMissing,
}

impl Fault {
    pub fn alert_name(self) -> String {
        format!("{self:?}")
    }

    /// Whether the cluster is at risk, and not just our view of it.
    pub fn is_of_the_cluster(self) -> bool {
        matches!(
            self,
            Self::QuorumLost
                | Self::ReplicaStopped
                | Self::ReplicaUnfit
                | Self::ReplicaStarved
                | Self::ChangeMadeThingsWorse
                | Self::LinkDown
                | Self::QuorumInOneRegion
        )
    }

    /// Whether it is the same for every group.
    pub fn is_of_the_mesh(self) -> bool {
        matches!(self, Self::SiteUnreachable | Self::AgentSilent)
    }

    /// Whether it can be told without knowing all of a group's members.
    pub fn is_of_one_site(self) -> bool {
        self.is_of_the_mesh()
            || matches!(
                self,
                Self::ReplicaStopped
                    | Self::ReplicaUnfit
                    | Self::ReplicaStarved
                    | Self::ReplicaUnreadable
            )
    }

    /// Whether only measurements can show that it is over.
    pub fn needs_data(self) -> bool {
        !matches!(
            self,
            Self::QuorumInOneRegion
                | Self::AgentSilent
                | Self::ReplicaUnreadable
                | Self::MemberUnknown
                | Self::LogUnreadable
                | Self::MeasurementsMissing
        )
    }
}

/// What shows a [`Fault`].
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Symptom {
    QuorumLost { replicas: Vec<String>, is_majority: bool },
    SiteUnreachable { site: String, holds_replica: bool },
    ReplicaStopped { site: String },
    /// So many replicas have stopped, beside one that works.
    SomeReplicasStopped { site: String, count: usize },
    ReplicaUnfit { site: String, reasons: Vec<Unfit> },
    ReplicaStarved { site: String, how: Starvation },
    ReplicaUnreadable { site: String, why: String },
    /// The leader lists these members, which are at no known site.
    MembersAtNoSite(Vec<String>),
    /// What the leader lists would be this mistake in the configuration.
    MembersImpossible(String),
    LinkDown(Vec<LinkName>),
    SeveralLeaders(Vec<String>),
    NoLeader,
    QuorumInOneRegion(VitalRegions),
    Regression(Box<Episode>),
    ModelDoesNotFit { wrong_unit: bool },
    /// `is_reached` if peers still reach the agent's host.
    AgentSilent { site: String, is_reached: bool },
    LogUnreadable { site: String, why: String },
    MeasurementsMissing { links: Vec<LinkName>, were_measured: bool },
}

impl Symptom {
    /// The identity of its alert: the fault, and the site if it is one site's.
    pub fn alert(&self) -> (Fault, Option<&String>) {
        match self {
            Self::QuorumLost { .. } => (Fault::QuorumLost, None),
            Self::SiteUnreachable { site, .. } => (Fault::SiteUnreachable, Some(site)),
            Self::ReplicaStopped { site } | Self::SomeReplicasStopped { site, .. } => {
                (Fault::ReplicaStopped, Some(site))
            }
            Self::ReplicaUnfit { site, .. } => (Fault::ReplicaUnfit, Some(site)),
            Self::ReplicaStarved { site, .. } => (Fault::ReplicaStarved, Some(site)),
            Self::ReplicaUnreadable { site, .. } => (Fault::ReplicaUnreadable, Some(site)),
            Self::MembersAtNoSite(_) | Self::MembersImpossible(_) => (Fault::MemberUnknown, None),
            Self::LinkDown(_) => (Fault::LinkDown, None),
            Self::SeveralLeaders(_) | Self::NoLeader => (Fault::LeaderUnclear, None),
            Self::QuorumInOneRegion(_) => (Fault::QuorumInOneRegion, None),
            Self::Regression(_) => (Fault::ChangeMadeThingsWorse, None),
            Self::ModelDoesNotFit { .. } => (Fault::ModelDoesNotFit, None),
            Self::AgentSilent { site, .. } => (Fault::AgentSilent, Some(site)),
            Self::LogUnreadable { site, .. } => (Fault::LogUnreadable, Some(site)),
            Self::MeasurementsMissing { .. } => (Fault::MeasurementsMissing, None),
        }
    }
}
