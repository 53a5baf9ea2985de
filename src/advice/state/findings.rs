//! What is wrong with the cluster or with the data, as one evaluation sees it.

use super::cluster_state::ClusterState;
use crate::cluster::UnknownMembersReason;
use crate::measure::network::Network;
use crate::model::SiteId;
use crate::report::{DataState, Fault, LeaderSource, LinkName, Symptom, Unfit, VitalRegions};

#[derive(Clone, Debug)]
pub struct Finding {
    pub symptom: Symptom,
    /// Whether a cluster that is just starting has it too.
    pub usual_at_start: bool,
}

impl Finding {
    pub fn fault(&self) -> Fault {
        self.symptom.alert().0
    }
}

impl From<Symptom> for Finding {
    fn from(symptom: Symptom) -> Self {
        Self { symptom, usual_at_start: false }
    }
}

/// The findings that need no group to be seen.
pub fn of_the_mesh(network: &Network) -> Vec<Finding> {
    unreachable_sites(network, &[]).map(Finding::from).chain(silent_agents(network)).collect()
}

fn unreachable_sites(network: &Network, replicas: &[SiteId]) -> impl Iterator<Item = Symptom> {
    network.down.iter().map(|&site| Symptom::SiteUnreachable {
        site: network.matrix.name(site).into(),
        holds_replica: replicas.contains(&site),
    })
}

fn silent_agents(network: &Network) -> impl Iterator<Item = Finding> {
    network.matrix.ids().filter(|&site| network.is_silent(site)).map(|site| Finding {
        usual_at_start: network.site_status(site).age.is_none(),
        symptom: Symptom::AgentSilent {
            site: network.matrix.name(site).into(),
            is_reached: network.is_reached(site),
        },
    })
}

/// The gravest first. Some faults take time to tell, so the caller gives those.
pub fn of_the_group(state: &ClusterState, over_time: Vec<Symptom>) -> Vec<Finding> {
    let ClusterState { network, readings, today, .. } = state;
    let mut symptoms = Vec::from_iter(state.quorum_lost.then(|| Symptom::QuorumLost {
        replicas: state.names(&today.replicas),
        is_majority: state.rule().is_plain_majority(),
    }));
    symptoms.extend(unreachable_sites(network, &today.replicas));
    symptoms.extend(of_replicas(state));
    let partitions: Vec<LinkName> =
        state.partitions().into_iter().map(|link| state.link_name(link)).collect();
    symptoms.extend((!partitions.is_empty()).then_some(Symptom::LinkDown(partitions)));
    let data = state.data_state();
    match state.leader_source.filter(|_| data == DataState::Ok && !state.quorum_lost) {
        Some(LeaderSource::Conflict) => {
            let claimants = readings.claimants(&today.replica_sites());
            symptoms.push(Symptom::SeveralLeaders(state.names(&claimants)));
        }
        Some(LeaderSource::None) => symptoms.push(Symptom::NoLeader),
        _ => {}
    }
    if state.group.constraints.survive_region_loss {
        symptoms.extend(vital_regions(state).map(Symptom::QuorumInOneRegion));
    }

    let mut found: Vec<Finding> =
        symptoms.into_iter().chain(over_time).map(Finding::from).collect();
    found.extend(silent_agents(network));
    for site in today.replica_sites() {
        found.extend(readings.sites[site].log_unread.clone().map(|why| Finding {
            symptom: Symptom::LogUnreadable { site: state.name(site), why },
            usual_at_start: readings.last_outcome.is_none() && readings.writes.is_none(),
        }));
    }
    if data != DataState::Ok {
        let links = state.missing.iter().map(|&link| state.link_name(link)).collect();
        let were_measured = data == DataState::Stale;
        let symptom = Symptom::MeasurementsMissing { links, were_measured };
        found.push(Finding { symptom, usual_at_start: !were_measured });
    }
    if let Some(why) = state.group.why_members_unknown() {
        found.retain(|finding| finding.fault().is_of_one_site());
        let symptom = match why.clone() {
            UnknownMembersReason::UnknownMembers(members) => {
                Some(Symptom::MembersAtNoSite(members))
            }
            UnknownMembersReason::Impossible(mistake) => Some(Symptom::MembersImpossible(mistake)),
            UnknownMembersReason::NoGroups => None,
        };
        found.extend(symptom.map(Finding::from));
    }
    found
}

fn of_replicas(state: &ClusterState) -> Vec<Symptom> {
    let stopped = state.names(&state.stopped()).into_iter();
    let mut symptoms: Vec<Symptom> = stopped.map(|site| Symptom::ReplicaStopped { site }).collect();
    let down = state.down_beside_working();
    for site in state.today.replica_sites() {
        let count = down.iter().filter(|slot| slot.site == site).count();
        if count > 0 {
            symptoms.push(Symptom::SomeReplicasStopped { site: state.name(site), count });
        }
    }
    for (site, how) in state.starved() {
        symptoms.push(Symptom::ReplicaStarved { site: state.name(site), how });
    }
    for site in state.group.today.sites() {
        let reasons = state.why_unfit(site);
        if reasons.iter().any(|reason| !matches!(reason, Unfit::JustBack | Unfit::Starved(_))) {
            symptoms
                .push(Symptom::ReplicaUnfit { site: state.name(site), reasons: reasons.to_vec() });
        }
    }
    for site in state.unreadable() {
        let why = state.readings.sites[site].unread.clone().unwrap_or_default().why;
        symptoms.push(Symptom::ReplicaUnreadable { site: state.name(site), why });
    }
    symptoms
}

/// `None` if today's members, all up, survive the loss of any one region.
pub fn vital_regions(state: &ClusterState) -> Option<VitalRegions> {
    let (matrix, replicas) = (&state.network.matrix, &state.today.replicas);
    if replicas.len() < 3 {
        return None;
    }
    let same_region = |a: SiteId, b: SiteId| matrix.region_id(a) == matrix.region_id(b);
    // The first replica in each region stands for it.
    let mut regions: Vec<SiteId> = Vec::new();
    for &site in replicas {
        if !regions.iter().any(|&known| same_region(known, site)) {
            regions.push(site);
        }
    }
    let roster = state.scenario.roster(&state.today.clone().with_all_up());
    let mut vital = regions.clone();
    vital.retain(|&lost| !roster.stays_available(|member| !same_region(member.site, lost)));
    let &first = vital.first()?;
    Some(VitalRegions {
        names: vital.iter().map(|&site| matrix.sites()[site].region_name().into()).collect(),
        held: replicas.iter().filter(|&&site| same_region(site, first)).count(),
        replicas: replicas.len(),
        regions: regions.len(),
        elects_by_vote: state.rule().commit.elects_by_vote(),
    })
}
