//! What is wrong with the cluster or with the data.

use serde::{Deserialize, Serialize};

use super::fitness::Unfit;
use super::leader::LeaderSource;
use super::situation::{Situation, State};
use crate::cluster::Unfollowed;
use crate::measure::network::Network;
use crate::model::SiteId;

/// Each is an alert of this name.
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
    fn is_of_one_site(self) -> bool {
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

#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub fault: Fault,
    pub site: Option<SiteId>,
    /// Whether a cluster that is just starting has it too.
    pub usual_at_start: bool,
}

impl Finding {
    fn of(fault: Fault) -> Self {
        Self { fault, site: None, usual_at_start: false }
    }

    fn at(fault: Fault, site: SiteId) -> Self {
        Self { site: Some(site), ..Self::of(fault) }
    }

    /// Those that need no group to be seen.
    pub fn of_the_mesh(network: &Network) -> Vec<Self> {
        Self::unreachable_sites(network).chain(Self::silent_agents(network)).collect()
    }

    fn unreachable_sites(network: &Network) -> impl Iterator<Item = Self> {
        network.down.iter().map(|&site| Self::at(Fault::SiteUnreachable, site))
    }

    fn silent_agents(network: &Network) -> impl Iterator<Item = Self> {
        network.matrix.ids().filter(|&site| network.is_silent(site)).map(|site| Self {
            usual_at_start: network.site_status(site).age.is_none(),
            ..Self::at(Fault::AgentSilent, site)
        })
    }
}

impl Situation<'_> {
    /// The gravest first. Some faults take time to tell, so the caller gives those.
    pub fn findings(&self, over_time: &[Fault]) -> Vec<Finding> {
        let Self { network, readings, .. } = self;
        let mut found = Vec::new();
        if self.quorum_lost {
            found.push(Finding::of(Fault::QuorumLost));
        }
        found.extend(Finding::unreachable_sites(network));
        found.extend(self.stopped.iter().map(|&site| Finding::at(Fault::ReplicaStopped, site)));
        for site in self.today.replica_sites().into_iter().filter(|&site| self.absent_at(site) > 0)
        {
            found.push(Finding::at(Fault::ReplicaStopped, site));
        }
        found.extend(
            self.starved().into_iter().map(|site| Finding::at(Fault::ReplicaStarved, site)),
        );
        for site in self.group.today.sites() {
            let is_news = |reason: &Unfit| !matches!(reason, Unfit::JustBack | Unfit::Starved(_));
            if self.why_unfit(site).iter().any(is_news) {
                found.push(Finding::at(Fault::ReplicaUnfit, site));
            }
        }
        let unreadable = self.unreadable().into_iter();
        found.extend(unreadable.map(|site| Finding::at(Fault::ReplicaUnreadable, site)));
        if !self.partitions().is_empty() {
            found.push(Finding::of(Fault::LinkDown));
        }
        let has_a_leader_to_find = self.state == State::Ok && !self.quorum_lost;
        if has_a_leader_to_find && self.leader_source.is_some_and(LeaderSource::unclear) {
            found.push(Finding::of(Fault::LeaderUnclear));
        }
        if self.group.constraints.survive_region_loss && !self.vital_regions().is_empty() {
            found.push(Finding::of(Fault::QuorumInOneRegion));
        }
        found.extend(over_time.iter().copied().map(Finding::of));
        found.extend(Finding::silent_agents(network));
        for site in self.today.replica_sites() {
            if readings.sites[site].log_unread.is_some() {
                let usual_at_start = readings.last_outcome.is_none() && readings.writes.is_none();
                found.push(Finding { usual_at_start, ..Finding::at(Fault::LogUnreadable, site) });
            }
        }
        if self.state != State::Ok {
            let usual_at_start = self.state == State::WarmingUp;
            found.push(Finding { usual_at_start, ..Finding::of(Fault::MeasurementsMissing) });
        }
        if let Some(why) = self.group.unfollowed() {
            found.retain(|finding| finding.fault.is_of_one_site());
            found.extend(
                (*why != Unfollowed::NoGroups).then_some(Finding::of(Fault::MemberUnknown)),
            );
        }
        found
    }
}
