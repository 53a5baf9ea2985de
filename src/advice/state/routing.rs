//! Which rule explains where clients are seen to enter.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::discovery;
use crate::cluster::Group;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{
    ClientEndpoint, ClientSources, Flows, MeasuredRouting, Routing, TrafficInput,
};
use crate::model::{Deployment, Entry, RttMatrix, SiteId};
use crate::util::clock::Millis;

/// The share of the traffic that a rule must explain to fit, and to go on fitting.
const FITS: f64 = 0.8;
const STILL_FITS: f64 = 0.7;
/// Rules that differ by less explain the traffic equally well.
const TIE: f64 = 0.02;
/// A replica that is farther than the nearest by no more than this is as near.
const AS_NEAR_MS: f64 = 2.0;

/// The routing as it was last measured. It survives a restart, so it goes by the sites' names.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct RoutingMemory {
    found: Option<MatchedRule>,
    leader: Option<String>,
    /// The wall time at which that leader took over, if that was seen.
    leader_since: Option<Millis>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
struct MatchedRule {
    entry: Entry,
    /// Overrides `entry`.
    entry_site: Option<String>,
    explains: f64,
    fits: bool,
}

struct TrafficUnderLeader<'a> {
    flows: &'a Flows,
    matrix: &'a RttMatrix,
    leader: SiteId,
    /// The site of each member that takes requests.
    entries: Vec<SiteId>,
}

impl RoutingMemory {
    /// Goes by the last window, so that new routing shows soon. What was found last stands while
    /// the leader is in doubt, the traffic is too little, or there is no `news` from every entrance.
    pub fn measure(
        &mut self,
        news: Option<TrafficInput>,
        network: &Network,
        group: &Group,
        readings: &Readings,
    ) -> Option<MeasuredRouting> {
        let matrix = &network.matrix;
        let today = discovery::members(&group.today, readings);
        let entries = entries(&today, group);
        let is_possible = |routing: &Routing| match *routing {
            Routing::By(_) => true,
            Routing::To(site) => entries.contains(&site),
        };
        self.found.take_if(|found| found.routing(matrix).filter(is_possible).is_none());

        let leader = discovery::leader(readings, &today);
        let mut flows = Flows::default();
        if let Some((news, leader)) = news.zip(leader.site).filter(|_| !leader.source.unclear()) {
            let name = matrix.name(leader);
            if self.leader.replace(name.into()).is_some_and(|last| last != name) {
                self.leader_since = Some(news.now.wall);
            }
            let since = self.leader_since.filter(|&since| since <= news.now.wall);
            let since = since.map_or(Millis::MIN, |since| news.now.steady_at(since));
            flows = news.recent_flows(readings.window, since);
            if flows.is_enough() && flows.mapped() > flows.unmapped {
                let traffic = TrafficUnderLeader { flows: &flows, matrix, leader, entries };
                self.found = traffic.judge(self.found.as_ref()).or(self.found.take());
            }
        }
        let found = self.found.as_ref()?;
        let closest = found.routing(matrix)?;
        Some(MeasuredRouting { closest, explains: found.explains, fits: found.fits, flows })
    }
}

/// The sites that have a member which serves clients now.
pub fn endpoints(
    group: &Group,
    readings: &Readings,
    sources: &ClientSources,
) -> Vec<ClientEndpoint> {
    let slots = discovery::members(&group.today, readings).slots();
    let sites: BTreeSet<SiteId> =
        slots.iter().filter(|slot| slot.role.serves()).map(|slot| slot.site).collect();
    let ports = |site| sources.ports.get(&site).cloned().unwrap_or_default();
    sites.into_iter().map(|site| ClientEndpoint { site, ports: ports(site) }).collect()
}

fn entries(today: &Deployment, group: &Group) -> Vec<SiteId> {
    let forwards = group.workload.replication.forwarders();
    today.slots().into_iter().filter(|slot| forwards(slot.role)).map(|slot| slot.site).collect()
}

impl MatchedRule {
    fn routing(&self, matrix: &RttMatrix) -> Option<Routing> {
        match &self.entry_site {
            Some(name) => matrix.find(name).map(Routing::To),
            None => Some(Routing::By(self.entry)),
        }
    }
}

impl TrafficUnderLeader<'_> {
    /// `None` if a round trip that it needs is unknown.
    ///
    /// Several rules may explain the same traffic, and the last one found then stays. Clients that
    /// sit at the leader's replica need not follow the lead when it moves, so `leader` is found
    /// only once they have been seen to go there from elsewhere.
    fn judge(&self, last: Option<&MatchedRule>) -> Option<MatchedRule> {
        let kept = last.and_then(|last| last.routing(self.matrix));
        let by_preference = kept
            .into_iter()
            .chain(kept.map(|_| Routing::By(Entry::Leader)))
            .chain([Entry::Nearest, Entry::Any].map(Routing::By))
            .chain(self.entries.iter().copied().map(Routing::To));
        let shares: Vec<(Routing, f64)> = by_preference
            .map(|rule| Some((rule, self.explained_by(rule)?)))
            .collect::<Option<_>>()?;
        let most = shares.iter().map(|&(_, share)| share).fold(0.0, f64::max);
        let (routing, explains) = shares.into_iter().find(|&(_, share)| share >= most - TIE)?;
        let did_fit = kept == Some(routing) && last.is_some_and(|last| last.fits);
        let (entry, entry_site) = match routing {
            Routing::By(entry) => (entry, None),
            Routing::To(site) => (Entry::Leader, Some(self.matrix.name(site).into())),
        };
        let fits = explains >= if did_fit { STILL_FITS } else { FITS };
        Some(MatchedRule { entry, entry_site, explains, fits })
    }

    /// The share of the traffic that goes where this rule would send it.
    fn explained_by(&self, routing: Routing) -> Option<f64> {
        let (mut explained, mut total) = (0.0, 0.0);
        for client in self.flows.weights().into_iter().map(|client| client.site) {
            let flows = || self.flows.all.iter().filter(|flow| flow.client == client);
            let sent: f64 = flows().map(|flow| flow.rate).sum();
            total += sent;
            for flow in flows() {
                let Some(entry) = flow.entry else { continue };
                explained += flow.rate.min(sent * self.most_share(routing, client, entry)?);
            }
        }
        (total > 0.0).then(|| explained / total)
    }

    /// The most of a client's traffic that this rule sends to one site.
    fn most_share(&self, routing: Routing, client: SiteId, entry: SiteId) -> Option<f64> {
        Some(match routing {
            Routing::To(site) => f64::from(entry == site),
            Routing::By(Entry::Nearest) => {
                let ms = |site: SiteId| self.matrix.trip(client, site).map(|trip| trip.ms());
                let trips: Vec<f64> =
                    self.entries.iter().map(|&site| ms(site)).collect::<Option<_>>()?;
                f64::from(
                    ms(entry)? <= trips.into_iter().fold(f64::INFINITY, f64::min) + AS_NEAR_MS,
                )
            }
            Routing::By(Entry::Any) => {
                let there = self.entries.iter().filter(|&&site| site == entry).count();
                there as f64 / self.entries.len() as f64
            }
            Routing::By(Entry::Leader) => f64::from(entry == self.leader),
        })
    }
}
