//! Which sites are in no state to lead or to hold a replica.

use crate::measure::network::OutageCounts;
use std::collections::BTreeMap;

use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{Deployment, Pair, SiteId};
use crate::report::{Starvation, Unfit};
use crate::util::stats::mean;

/// One outage may be a reboot. This many make a site unfit.
const OUTAGES_TO_BE_UNFIT: usize = 2;
/// Taking the lead away costs more than withholding it, so it takes more outages, or heavy loss.
const OUTAGES_TO_LOSE_THE_LEAD: usize = 3;
const HEAVY_LOSS: f64 = 0.1;

impl Unfit {
    /// Whether it may be over within a hold.
    pub fn may_pass(&self) -> bool {
        !matches!(self, Self::Learner | Self::Stalls(_) | Self::Vanishes(_))
    }

    /// Whether a leader that has it should be replaced, even by a slower one.
    pub fn unseats_a_leader(&self) -> bool {
        match *self {
            Self::Stalls(times) | Self::Vanishes(times) => times >= OUTAGES_TO_LOSE_THE_LEAD,
            Self::Lossy(ratio) => ratio >= HEAVY_LOSS,
            Self::Starved(_) => true,
            Self::Learner
            | Self::Declared(_)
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
        if replicas.contains(&site) || configured.learners().contains(&site) {
            let own = &readings.sites[site];
            reasons.extend((own.learner && replicas.contains(&site)).then_some(Unfit::Learner));
            reasons.extend(starvation(readings, site, replicas).map(Unfit::Starved));
            if let Some(words) = &own.unfit {
                reasons.push(Unfit::Declared(words.clone()));
            } else {
                reasons
                    .extend(own.sees_no_leader_for.filter(|_| has_leader).map(|_| Unfit::CutOff));
                reasons.extend(own.lag.map(Unfit::Lags));
            }
            let is_unhealthy =
                readings.membership.as_ref().is_some_and(|listed| listed.is_unhealthy(site));
            reasons.extend(
                (is_unhealthy && reasons.is_empty() && !own.stopped).then_some(Unfit::Reported),
            );
        }
        let OutageCounts { stalled, vanished } = network.site_status(site).outage_counts;
        let times = stalled + vanished;
        if times >= OUTAGES_TO_BE_UNFIT {
            reasons.push(if stalled >= vanished {
                Unfit::Stalls(times)
            } else {
                Unfit::Vanishes(times)
            });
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

/// The share of the time from which a cgroup's throttling starves its replica.
const THROTTLED: f64 = 0.2;
/// The share of the time from which waiting for a CPU starves a replica.
const WAITING: f64 = 0.5;
/// A host's pressure may be another program's alone. It counts where it is this far above that of
/// the least loaded replica's host.
const ABOVE_THE_REST: f64 = 0.3;

/// The cgroup's own pressure is believed over its host's.
fn starvation(readings: &Readings, site: SiteId, replicas: &[SiteId]) -> Option<Starvation> {
    let load = |site: SiteId| readings.sites[site].sustained_load;
    let others = replicas.iter().filter(|&&other| other != site);
    // An agent that has just started has no lasting figure yet.
    let pressure = |&other: &SiteId| load(other).pressure.or(readings.sites[other].load.pressure);
    let calmest = others.filter_map(pressure).reduce(f64::min).unwrap_or(0.0);
    let on_the_host = load(site).pressure.filter(|&pressure| pressure >= calmest + ABOVE_THE_REST);
    let throttled = load(site).throttled.filter(|&share| share >= THROTTLED);
    let waiting = load(site).waiting.or(on_the_host).filter(|&share| share >= WAITING);
    throttled.map(Starvation::Throttled).or(waiting.map(Starvation::Waiting))
}
