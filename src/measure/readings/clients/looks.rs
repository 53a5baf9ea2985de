//! What agents have lately seen of their hosts' connections.

use std::collections::{BTreeMap, HashMap, VecDeque};

use crate::measure::record::{Clients, Traffic};
use crate::model::SiteId;
use crate::util::clock::Millis;

/// The most looks kept for one site.
const MAX_LOOKS: usize = 2000;
/// Looks are kept this long even if the window is shorter, since traffic may be light.
pub(super) const LEAST_KEPT: Millis = 300_000;

/// How a group's clients are observed.
#[derive(Clone, Debug)]
pub struct ClientSources {
    /// Weights are averaged over this long.
    pub window: Millis,
    /// The client ports at each site that has a member, or may be found to.
    pub ports: BTreeMap<SiteId, Vec<u16>>,
    /// False if the owner has said where clients enter, or if the protocol leaves them no choice.
    pub measures_routing: bool,
}

/// A site at which clients can enter the group, and the ports that they use there.
#[derive(Clone, Debug)]
pub struct Entrance {
    pub site: SiteId,
    pub ports: Vec<u16>,
}

/// Why an entrance's traffic is not known now.
#[derive(Clone, Debug, PartialEq)]
pub enum Unseen {
    /// Its agent is silent, or does not observe clients.
    NotReported,
    NothingListens,
    Refused(String),
}

#[derive(Clone)]
struct Look {
    time: Millis,
    clients: Clients,
}

/// Traffic in the time up to `time`.
pub(super) struct Seen {
    pub time: Millis,
    pub traffic: Traffic,
}

#[derive(Clone, Default)]
pub struct Looks {
    /// By the site's name, and oldest first.
    by_site: HashMap<String, VecDeque<Look>>,
}

impl Looks {
    /// Looks may come in any order.
    pub fn add(&mut self, site: &str, time: Millis, clients: Clients) {
        let looks = self.by_site.entry(site.into()).or_default();
        looks.insert(looks.partition_point(|look| look.time <= time), Look { time, clients });
        looks.drain(..looks.len().saturating_sub(MAX_LOOKS));
    }

    pub fn forget(&mut self, now: Millis, window: Millis) {
        let until = now - window.max(LEAST_KEPT);
        self.by_site.retain(|_, looks| {
            looks.retain(|look| look.time > until);
            !looks.is_empty()
        });
    }

    /// The traffic on a site's ports at each look after a time, oldest first.
    pub(super) fn after(
        &self,
        time: Millis,
        site: &str,
        ports: &[u16],
    ) -> impl Iterator<Item = Seen> {
        let looks =
            self.by_site.get(site).into_iter().flatten().filter(move |look| look.time > time);
        looks.filter_map(|look| Some(Seen { time: look.time, traffic: look.clients.on(ports)? }))
    }

    /// Why there is no traffic on a site's ports from after a time, if there is none.
    pub(super) fn unseen(&self, time: Millis, site: &str, ports: &[u16]) -> Option<Unseen> {
        let newest = self.by_site.get(site).and_then(VecDeque::back);
        let Some(Look { clients, .. }) = newest.filter(|look| look.time > time) else {
            return Some(Unseen::NotReported);
        };
        let is_closed = ports.iter().all(|port| !clients.ports.contains_key(port));
        clients.unread.clone().map(Unseen::Refused).or(is_closed.then_some(Unseen::NothingListens))
    }
}
