//! What is wrong with the cluster or with the data, in a sentence each.

use super::{outcomes, reasons, standings, words};
use crate::assess::{Fault, Finding, LeaderSource, Pause, Situation, State, Unfit};
use crate::cluster::Unfollowed;
use crate::formats::names;
use crate::measure::network::Network;
use crate::report::Episode;
use crate::watch::Fit;

/// `regret` is the change that made things worse, if one has.
pub fn summary(
    situation: &Situation,
    finding: &Finding,
    regret: Option<&Episode>,
    fit: &Fit,
) -> String {
    let Situation { network, readings, today, .. } = situation;
    let site = finding.site.unwrap_or_default();
    let name = situation.name(site);
    match finding.fault {
        Fault::QuorumLost => {
            let is_plain = situation.scenario.settings.replication.is_plain_majority();
            let quorum = if is_plain { "majority" } else { "quorum" };
            format!(
                "No {quorum} of {} can reach each other.",
                words::sites(situation, &today.replicas)
            )
        }
        Fault::SiteUnreachable if today.replicas.contains(&site) => {
            format!("No peer reaches {name}, which holds a replica.")
        }
        Fault::SiteUnreachable | Fault::AgentSilent => of_the_mesh(network, finding),
        Fault::ReplicaStopped if situation.absent_at(site) > 0 => format!(
            "Of the replicas at {name}, {} stopped or lost sight of the leader, and will count as down.",
            situation.absent_at(site)
        ),
        Fault::ReplicaStopped => {
            format!("The replica at {name} has stopped serving its metrics, and counts as down.")
        }
        Fault::ReplicaUnfit => {
            format!(
                "The replica at {name} is unfit to lead: it {}.",
                standings::all_unfit(situation, site)
            )
        }
        Fault::ReplicaStarved => {
            let reasons = situation.why_unfit(site).iter().copied();
            let starved = reasons.filter(|reason| matches!(reason, Unfit::Starved(_)));
            format!(
                "The replica at {name} {}. It is unfit to lead, and clients may wait far longer than \
                 the model says. Give it more CPU.",
                names::list(starved.map(|reason| standings::unfit(situation, site, reason)))
            )
        }
        Fault::ReplicaUnreadable => {
            let why = readings.sites[site].unread.as_ref().map_or("", |unread| &unread.why);
            format!("The agent at {name} cannot read its replica at {why}.")
        }
        Fault::MemberUnknown => unfollowed(situation),
        Fault::QuorumInOneRegion => vital_regions(situation).unwrap_or_default(),
        Fault::LinkDown => {
            let links = words::links(situation, &situation.partitions());
            format!("Every probe is lost on {links}, though both ends are up.")
        }
        Fault::LeaderUnclear if situation.leader_source == Some(LeaderSource::Conflict) => {
            let claimants = words::sites(situation, &readings.claimants(&today.replica_sites()));
            format!("{claimants} each claim to lead.")
        }
        Fault::LeaderUnclear => "No replica claims to lead.".into(),
        Fault::ChangeMadeThingsWorse => regret.map(outcomes::regret).unwrap_or_default(),
        Fault::ModelDoesNotFit if fit.wrong_unit => {
            format!("Recommendations are held back: {}.", reasons::pause(Pause::WrongUnit))
        }
        Fault::ModelDoesNotFit => {
            "Observed latency is far from the prediction, so recommendations are held back.".into()
        }
        Fault::LogUnreadable => {
            let why = readings.sites[site].log_unread.as_deref().unwrap_or_default();
            format!("The agent at {name} cannot read its replica's log: {why}.")
        }
        Fault::MeasurementsMissing => {
            let links = words::links(situation, &situation.missing);
            match situation.state {
                State::Stale => format!("Replies have stopped arriving for {links}."),
                State::WarmingUp | State::Ok => format!("Waiting for enough replies on {links}."),
            }
        }
    }
}

fn unfollowed(situation: &Situation) -> String {
    match situation.group.unfollowed() {
        Some(Unfollowed::UnknownMembers(members)) => format!(
            "The leader lists a member that is at no known site: {}. Add its site to [sites], or \
             its address or name to a site's aliases, and reload.",
            names::list(members)
        ),
        Some(Unfollowed::Impossible(mistake)) => {
            format!("The members that the leader lists do not fit the configuration: {mistake}.")
        }
        Some(Unfollowed::NoGroups) | None => String::new(),
    }
}

/// The same for a fault that needs no group to be seen.
pub fn of_the_mesh(network: &Network, finding: &Finding) -> String {
    let site = finding.site.unwrap_or_default();
    let name = network.matrix.name(site);
    if finding.fault == Fault::SiteUnreachable {
        format!("No peer reaches {name}.")
    } else if network.is_reached(site) {
        format!("No measurements come from {name}, though peers still reach its host.")
    } else {
        format!("No measurements come from {name}.")
    }
}

/// Says so if today's placement loses its quorum with one region.
pub fn vital_regions(situation: &Situation) -> Option<String> {
    let vital = situation.vital_regions();
    let all = situation.today.replicas.len();
    let held = vital.first()?.replicas.len();
    if !situation.scenario.settings.replication.commit.elects_by_vote() {
        let regions = names::list(vital.iter().map(|region| region.name));
        return Some(format!(
            "No standby can take over by itself if region {regions} is lost, since none elsewhere \
             is sure to hold every write. Have writes wait for a standby in another region."
        ));
    }
    let which = match &vital[..] {
        [only] => format!("region {}, which holds {held} of its {all} replicas", only.name),
        _ => {
            format!("either of the regions {}", names::list(vital.iter().map(|region| region.name)))
        }
    };
    let fix = match situation.regions().len() {
        1 => "It needs replicas in three regions to survive the loss of one.",
        2 => "It needs a replica in a third region to survive that.",
        _ if held == 1 => {
            "Spread the votes and the replicas that can lead more evenly to survive that."
        }
        _ => "Spread the replicas more evenly to survive that.",
    };
    Some(format!("Today's cluster loses its quorum with {which}. {fix}"))
}
