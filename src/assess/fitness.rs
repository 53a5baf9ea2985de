//! Which sites are in no state to lead or to hold a replica.

use std::collections::BTreeMap;

use super::starvation::{Starvation, starvation};
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{Deployment, Pair, SiteId};
use crate::util::clock::Millis;
use crate::util::stats::mean;

/// One lapse may be a reboot. This many are a habit.
const HABIT: usize = 2;
/// Taking the lead away costs more than withholding it, so it takes more lapses, or this much loss.
const HABIT_IN_A_LEADER: usize = 3;
const HEAVY_LOSS: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unfit {
    /// It is listed as a replica, and says that it has no vote.
    Learner,
    /// It says that it takes no part, and the readings have its words.
    Declared,
    /// The leader holds it to be unhealthy or behind.
    Reported,
    /// It sees no leader, though there is one.
    CutOff,
    Starved(Starvation),
    Lags(Millis),
    /// So many times within its probation.
    Stalls(usize),
    Vanishes(usize),
    /// The share of probes that its links keep losing.
    Lossy(f64),
    /// Its links lost many probes in an outage that is over.
    JustBack,
}

impl Unfit {
    /// Whether it may be over within a hold.
    pub fn may_pass(self) -> bool {
        match self {
            Self::Declared
            | Self::Reported
            | Self::CutOff
            | Self::Starved(_)
            | Self::Lags(_)
            | Self::Lossy(_)
            | Self::JustBack => true,
            Self::Learner | Self::Stalls(_) | Self::Vanishes(_) => false,
        }
    }

    /// Whether a leader that has it should be replaced, even by a slower one.
    pub fn ails_a_leader(self) -> bool {
        match self {
            Self::Stalls(times) | Self::Vanishes(times) => times >= HABIT_IN_A_LEADER,
            Self::Lossy(ratio) => ratio >= HEAVY_LOSS,
            Self::Starved(_) => true,
            Self::Learner
            | Self::Declared
            | Self::Reported
            | Self::CutOff
            | Self::Lags(_)
            | Self::JustBack => false,
        }
    }
}

/// Each site that is up and unfit, with all its reasons, the gravest first.
pub fn unfit_sites(
    network: &Network,
    readings: &Readings,
    configured: &Deployment,
) -> BTreeMap<SiteId, Vec<Unfit>> {
    let replicas = &configured.replica_sites();
    let has_leader = !readings.claimants(replicas).is_empty();
    let mut unfit = BTreeMap::new();
    for site in network.matrix.ids().filter(|site| !network.down.contains(site)) {
        let mut reasons = Vec::new();
        if replicas.contains(&site) || configured.learners.contains(&site) {
            let own = &readings.sites[site];
            reasons.extend((own.learner && replicas.contains(&site)).then_some(Unfit::Learner));
            reasons.extend(starvation(readings, site, replicas).map(Unfit::Starved));
            if own.unfit.is_some() {
                reasons.push(Unfit::Declared);
            } else {
                reasons
                    .extend(own.sees_no_leader_for.filter(|_| has_leader).map(|_| Unfit::CutOff));
                reasons.extend(own.lag.map(Unfit::Lags));
            }
            let ails = readings.membership.as_ref().is_some_and(|listed| listed.ails(site));
            reasons.extend((ails && reasons.is_empty() && !own.stopped).then_some(Unfit::Reported));
        }
        let conduct = network.site_status(site).conduct;
        if conduct.stalled + conduct.vanished >= HABIT {
            let times = conduct.stalled + conduct.vanished;
            let stalls = conduct.stalled >= conduct.vanished;
            reasons.push(if stalls { Unfit::Stalls(times) } else { Unfit::Vanishes(times) });
        }
        reasons.extend(loss(network, site, replicas));
        if !reasons.is_empty() {
            unfit.insert(site, reasons);
        }
    }
    unfit
}

/// Loss is a site's own fault, and not its peers', when it is on most of a replica's links to the
/// others, or on all of another site's.
fn loss(network: &Network, site: SiteId, replicas: &[SiteId]) -> Option<Unfit> {
    let peers = replicas.iter().filter(|peer| **peer != site && !network.down.contains(peer));
    let links: Vec<Pair> = peers.map(|&peer| Pair::new(site, peer)).collect();
    let lossy: Vec<Pair> = links.iter().copied().filter(|&link| network.is_lossy(link)).collect();
    let enough = if replicas.contains(&site) { links.len() / 2 + 1 } else { links.len() };
    if lossy.len() < enough.max(2) {
        return None;
    }
    let steady = mean(lossy.iter().filter_map(|&link| network.steady_loss(link)))?;
    Some(if steady > network.max_loss_ratio { Unfit::Lossy(steady) } else { Unfit::JustBack })
}
