//! Why a site is unfit, and why an option is ruled out.

use super::words;
use crate::assess::{
    Change, Eligibility, LeaderFault, Missing, Rejection, Situation, Starvation, Uncertainty, Unfit,
};
use crate::cluster::Kind;
use crate::formats::names;
use crate::model::SiteId;
use crate::report::{self, Recommendation, RuledOut};
use crate::util::clock;

const RELAPSES: &str = "a link that it needs keeps having bad spells, which outweigh its gain";

/// What a site does, to follow its name or "it".
pub(super) fn unfit(situation: &Situation, site: SiteId, reason: Unfit) -> String {
    match reason {
        Unfit::Declared => situation.readings.sites[site].unfit.clone().unwrap_or_default(),
        Unfit::Reported => "is unhealthy or behind, by the leader's account".into(),
        Unfit::Learner => "is a learner, and has no vote".into(),
        Unfit::CutOff => "sees no leader, so it is cut off from its peers".into(),
        Unfit::Starved(Starvation::Throttled(share)) => {
            format!("is starved of CPU, being throttled {:.0} % of the time", share * 100.0)
        }
        Unfit::Starved(Starvation::Waiting(share)) => {
            format!("is starved of CPU, being under pressure {:.0} % of the time", share * 100.0)
        }
        Unfit::Lags(behind) => {
            format!("is at least {} behind in the log", clock::span((behind as f64 / 1e3).max(1.0)))
        }
        Unfit::Stalls(times) => {
            format!("has stalled past the election time-out {times} times lately")
        }
        Unfit::Vanishes(times) => format!("has dropped off the network {times} times lately"),
        Unfit::Lossy(ratio) => format!("loses {:.0} % of probes on its links", ratio * 100.0),
        Unfit::JustBack => "is only just back from an outage".into(),
    }
}

/// All that is wrong with a site, to follow its name or "it".
pub fn all_unfit(situation: &Situation, site: SiteId) -> String {
    let mut reasons = situation.why_unfit(site).to_vec();
    if reasons.len() > 1 {
        reasons.retain(|&reason| reason != Unfit::JustBack);
    }
    names::list(reasons.into_iter().map(|reason| unfit(situation, site, reason)))
}

/// A clause about today's leader.
pub fn leader_fault(situation: &Situation, leader_fault: &LeaderFault) -> String {
    let site = situation.today.leader.unwrap_or_default();
    let leader = situation.name(site);
    match leader_fault {
        LeaderFault::Unfit(reason) => format!("{leader} {}", unfit(situation, site, *reason)),
        LeaderFault::CutFrom(sites) => {
            format!("{leader} cannot reach {}", words::sites(situation, sites))
        }
    }
}

/// `None` for an option that is allowed.
pub fn ruled_out(situation: &Situation, option: &Change) -> Option<RuledOut> {
    let (standing, reason) = match option.choice.eligibility {
        Eligibility::Allowed => return None,
        Eligibility::Barred(why) => (report::Standing::Barred, bar(situation, why)),
        Eligibility::Unknown(what) => (report::Standing::Unknown, missing(situation, what)),
    };
    Some(RuledOut { layout: option.layout.clone(), standing, reason })
}

fn bar(situation: &Situation, bar: Rejection) -> String {
    let name = |site| situation.name(site);
    match bar {
        Rejection::BadLink(link) => {
            format!("the link {} is lossy or down", words::links(situation, &[link]))
        }
        Rejection::Unfit(site, _) => format!("{} {}", name(site), all_unfit(situation, site)),
        Rejection::Down(site) => format!("the replica at {} is down", name(site)),
        Rejection::MayNotLead(site) => {
            format!("{} may not lead, by advice.leaders or advice.exclude", name(site))
        }
        Rejection::OutsideFastSet(site) => {
            format!("{} is not in cluster.fast_set, which must include the leader", name(site))
        }
        Rejection::LeaderCap(site) => format!(
            "{} is at advice.max_leaders_per_site, counting the advice for other groups",
            name(site)
        ),
        Rejection::LatencyCap => "it breaks a latency cap in [advice]".into(),
        Rejection::LessTolerant => {
            "it survives fewer failures than today's; see advice.allow_less_tolerance".into()
        }
        Rejection::NoSafeSteps => "no order of steps keeps a quorum on the way there".into(),
        Rejection::TooFar => {
            "its leader would not hear from a quorum within the election time-out".into()
        }
        Rejection::Relapses => RELAPSES.into(),
        Rejection::Regretted => "it made things worse when it last ran".into(),
        Rejection::Constraint => "it breaks a constraint in [advice]".into(),
    }
}

fn missing(situation: &Situation, missing: Missing) -> String {
    let name = |site| situation.name(site);
    match missing {
        Missing::Link(link) => {
            format!("the link {} is not measured", words::links(situation, &[link]))
        }
        Missing::Site(site) => format!("{} sends no measurements", name(site)),
        Missing::Role(site) => format!("the replica at {} does not report its role", name(site)),
        Missing::Certainty(Uncertainty::ClientsGone) => {
            format!(
                "it is slower if the clients at {} have gone",
                words::sites(situation, &situation.unseen)
            )
        }
        Missing::Certainty(Uncertainty::ReplicasWork) => {
            let stopped = words::sites(situation, &situation.stopped);
            format!("it is slower if the replica at {stopped} works, and only cannot be read")
        }
        Missing::Certainty(Uncertainty::UnreadableOut) => {
            let unreadable = words::sites(situation, &situation.unreadable());
            format!("it is slower if the replica at {unreadable}, which cannot be read, is down")
        }
        Missing::Certainty(Uncertainty::ClientsStay) => {
            "it gains nothing if clients go on entering where they do".into()
        }
        Missing::Certainty(Uncertainty::LinksRelapse) => RELAPSES.into(),
        Missing::Certainty(Uncertainty::LaggardsOut) => {
            "it is slower without the replicas that lag or starve".into()
        }
    }
}

impl Recommendation {
    /// A sentence for each option of its kind that is ruled out.
    pub fn ruled_out_lines(&self) -> Vec<String> {
        let line = |RuledOut { layout, standing, reason }: &RuledOut| {
            let option = match (self.kind, &layout.leader) {
                (Kind::Routing, _) => "Sending clients to the leader".to_owned(),
                (Kind::Leader, Some(leader)) => format!("Leading from {leader}"),
                _ => format!("Running {layout}{}", if layout.leader.is_some() { "," } else { "" }),
            };
            match standing {
                report::Standing::Barred => format!("{option} is barred: {reason}."),
                report::Standing::Unknown => format!("{option} cannot be judged: {reason}."),
            }
        };
        self.ruled_out.iter().map(line).collect()
    }
}
