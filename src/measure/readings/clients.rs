//! Where a group's clients are, from the traffic that its replicas' agents see.
//!
//! [`TrafficScrapes`] has the last window of every agent's scrapes, for all groups. Each group's
//! [`TrafficHistory`] takes the traffic on the group's ports from there, and keeps it for far
//! longer. [`ObservedClients`] is a snapshot of that history at one moment.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::cluster::ClientWeight;
use crate::measure::record::{ClientTraffic, Traffic};
use crate::model::{Entry, RttMatrix, SiteId};
use crate::util::clock::{Millis, Moment};

/// The most scrapes kept for one site.
const MAX_SCRAPES: usize = 2000;
/// Scrapes are kept this long even if the window is shorter, since traffic may be light.
const MIN_RETENTION: Millis = 300_000;

/// How a group's clients are observed.
#[derive(Clone, Debug)]
pub struct ClientSources {
    /// Weights are averaged over this long.
    pub window: Millis,
    /// The client ports at each site that has a member, or may be found to.
    pub ports: BTreeMap<SiteId, Vec<u16>>,
    /// False if the file says where clients enter, or if the protocol leaves them no choice.
    pub measures_routing: bool,
}

/// A site at which clients can enter the group, and the ports that they use there.
#[derive(Clone, Debug)]
pub struct ClientEndpoint {
    pub site: SiteId,
    pub ports: Vec<u16>,
}

/// Why an endpoint's traffic is not known now.
#[derive(Clone, Debug, PartialEq)]
pub enum UnseenReason {
    /// The site's agent is silent, or does not observe clients.
    NotReported,
    NothingListens,
    Refused(String),
}

#[derive(Clone)]
struct TrafficScrape {
    time: Millis,
    clients: ClientTraffic,
}

/// The traffic between the scrape at `time` and the one before.
struct ScrapedTraffic {
    pub time: Millis,
    pub traffic: Traffic,
}

/// What agents have lately seen of their hosts' connections.
#[derive(Clone, Default)]
pub struct TrafficScrapes {
    /// By the site's name, and oldest first.
    by_site: HashMap<String, VecDeque<TrafficScrape>>,
}

impl TrafficScrapes {
    /// Scrapes may come in any order.
    pub fn add(&mut self, site: &str, time: Millis, clients: ClientTraffic) {
        let scrapes = self.by_site.entry(site.into()).or_default();
        scrapes.insert(
            scrapes.partition_point(|scrape| scrape.time <= time),
            TrafficScrape { time, clients },
        );
        scrapes.drain(..scrapes.len().saturating_sub(MAX_SCRAPES));
    }

    pub fn forget(&mut self, now: Millis, window: Millis) {
        let until = now - window.max(MIN_RETENTION);
        self.by_site.retain(|_, scrapes| {
            scrapes.retain(|scrape| scrape.time > until);
            !scrapes.is_empty()
        });
    }

    /// The traffic on a site's ports at each scrape after `time`, oldest first.
    fn after(
        &self,
        time: Millis,
        site: &str,
        ports: &[u16],
    ) -> impl Iterator<Item = ScrapedTraffic> {
        let scrapes =
            self.by_site.get(site).into_iter().flatten().filter(move |scrape| scrape.time > time);
        scrapes.filter_map(|scrape| {
            Some(ScrapedTraffic { time: scrape.time, traffic: scrape.clients.on(ports)? })
        })
    }

    /// Why a site's ports have no known traffic after `time`. `None` if they have some.
    fn unseen(&self, time: Millis, site: &str, ports: &[u16]) -> Option<UnseenReason> {
        let newest = self.by_site.get(site).and_then(VecDeque::back);
        let Some(TrafficScrape { clients, .. }) = newest.filter(|scrape| scrape.time > time) else {
            return Some(UnseenReason::NotReported);
        };
        let is_closed = ports.iter().all(|port| !clients.ports.contains_key(port));
        clients
            .unread
            .clone()
            .map(UnseenReason::Refused)
            .or(is_closed.then_some(UnseenReason::NothingListens))
    }
}

/// With 100 exchanges, a share is known to about 0.05.
const LEAST_EXCHANGES: f64 = 100.0;
/// Health checks and others' scrapes alone come near this many a second.
const LEAST_RATE: f64 = 0.5;
/// A site with less than this share of the busiest one's traffic is no client. A stray connection
/// would otherwise hold every option to the caps on latency, and pause advice when its site is down.
const NEGLIGIBLE_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub client: SiteId,
    /// `None` for a site that is no longer configured.
    pub entry: Option<SiteId>,
    /// Exchanges a second.
    pub rate: f64,
}

/// The rates at which each site's clients talk to each replica.
#[derive(Clone, Debug, Default)]
pub struct Flows {
    pub all: Vec<Flow>,
    /// Exchanges a second that come from no site.
    pub unmapped: f64,
    /// The shortest time for which any endpoint was observed.
    pub span_ms: f64,
}

impl Flows {
    /// Each endpoint's rate is over its own time, so one that was observed for less counts no less.
    fn of(by_endpoint: &BTreeMap<&str, Traffic>, sites: &RttMatrix) -> Self {
        let rate = |count: f64, of: &Traffic| count * 1e3 / of.span_ms.max(1.0);
        let spans = by_endpoint.values().map(|traffic| traffic.span_ms);
        let mut flows = Self { span_ms: spans.reduce(f64::min).unwrap_or(0.0), ..Self::default() };
        for (&endpoint, traffic) in by_endpoint {
            flows.unmapped += rate(traffic.unmapped, traffic);
            for (origin, &count) in &traffic.from {
                let member = by_endpoint.get(origin.as_str());
                let its_own = member.and_then(|it| Some(rate(*it.to_members.get(endpoint)?, it)));
                let rate = (rate(count, traffic) - its_own.unwrap_or(0.0)).max(0.0);
                match sites.find(origin) {
                    Some(client) => {
                        flows.all.push(Flow { client, entry: sites.find(endpoint), rate })
                    }
                    None => flows.unmapped += rate,
                }
            }
        }
        flows
    }

    /// Exchanges a second that come from some site.
    pub fn mapped(&self) -> f64 {
        self.all.iter().fold(0.0, |sum, flow| sum + flow.rate)
    }

    /// `None` without traffic.
    pub fn unmapped_share(&self) -> Option<f64> {
        let total = self.mapped() + self.unmapped;
        (total > 0.0).then(|| self.unmapped / total)
    }

    /// Whether there is enough traffic for its shares to mean something.
    pub fn is_enough(&self) -> bool {
        let rate = self.mapped() + self.unmapped;
        rate >= LEAST_RATE && rate * self.span_ms / 1e3 >= LEAST_EXCHANGES
    }

    /// Each client site's share of the traffic. The shares add up to 1, unless there are none.
    pub fn weights(&self) -> Vec<ClientWeight> {
        let mut rates: BTreeMap<SiteId, f64> = BTreeMap::new();
        for flow in &self.all {
            *rates.entry(flow.client).or_default() += flow.rate;
        }
        let busiest = rates.values().copied().fold(0.0, f64::max);
        rates.retain(|_, rate| *rate > NEGLIGIBLE_SHARE * busiest);
        let total: f64 = rates.values().sum();
        rates.into_iter().map(|(site, rate)| ClientWeight { site, weight: rate / total }).collect()
    }
}

/// Where clients send their requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Routing {
    By(Entry),
    /// All to the replica at this site, whoever leads.
    To(SiteId),
}

#[derive(Clone, Debug)]
pub struct MeasuredRouting {
    /// The routing that explains the most traffic.
    pub closest: Routing,
    /// The share of the traffic that `closest` explains.
    pub explains: f64,
    /// Whether that share is enough to call `closest` the clients' routing.
    pub fits: bool,
    /// The recent traffic, or none if some of it is unknown.
    pub flows: Flows,
}

#[derive(Clone, Debug)]
pub struct PartOfDay {
    /// In UTC.
    pub hours: Range<u32>,
    pub flows: Flows,
}

#[derive(Clone, Debug)]
pub struct ObservedClients {
    pub window: Millis,
    /// Over `window`, or as much of it as has been observed.
    pub flows: Flows,
    /// Only the parts that have had enough traffic.
    pub parts_of_day: Vec<PartOfDay>,
    /// The endpoints whose traffic is not known now. Their last known traffic still counts.
    pub unseen: BTreeMap<SiteId, UnseenReason>,
    /// The endpoints whose traffic was never known.
    pub never_seen: Vec<SiteId>,
    pub measures_routing: bool,
    /// `None` until the routing is measured.
    pub routing: Option<MeasuredRouting>,
}

impl ObservedClients {
    /// A larger share of clients that could be anywhere could change any advice.
    const MOST_UNMAPPED: f64 = 0.2;
    /// The least time to observe, unless that is over a quarter of the window. It is short, so that
    /// a new user soon sees advice. An alert must still wait out the hold.
    const LEAST_SPAN: Millis = 120_000;

    pub fn has_enough_traffic(&self) -> bool {
        self.flows.is_enough() && self.flows.span_ms >= Self::LEAST_SPAN.min(self.window / 4) as f64
    }

    pub fn is_too_unmapped(&self) -> bool {
        self.flows.unmapped_share() > Some(Self::MOST_UNMAPPED)
    }

    /// Whether the routing should be measured, and is not known or fits no rule.
    pub fn routing_is_a_guess(&self) -> bool {
        self.measures_routing && !self.routing.as_ref().is_some_and(|routing| routing.fits)
    }
}

const SLICES: f64 = 12.0;
const HOUR: Millis = 3_600_000;
const PARTS_OF_DAY: usize = 6;
const HOURS_IN_A_PART: u32 = 24 / PARTS_OF_DAY as u32;
/// Times this close belong to one scrape, as the wall and steady clocks round differently.
const SAME_SCRAPE: Millis = 20;
/// A part of the day that was observed for less than this is unknown.
const MIN_PART_SPAN_MS: f64 = HOUR as f64;

/// One group's traffic over a long window. It is stored as JSON, so sites go by name.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct TrafficHistory {
    #[serde(rename = "entrances")]
    endpoints: BTreeMap<String, EndpointHistory>,
}

/// One endpoint's traffic. Only time in which the endpoint was observed moves the window on, so the
/// history stays as it was while its agent or the controller is down.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
struct EndpointHistory {
    /// The wall time of the last scrape that was added.
    taken_until: Option<Millis>,
    /// Whether any scrape has been added.
    was_seen: bool,
    /// Oldest first.
    slices: VecDeque<Traffic>,
    parts: [Traffic; PARTS_OF_DAY],
}

/// What a [`TrafficHistory`] is updated from.
#[derive(Clone, Copy)]
pub struct TrafficInput<'a> {
    pub sources: &'a ClientSources,
    pub endpoints: &'a [ClientEndpoint],
    pub sites: &'a RttMatrix,
    pub scrapes: &'a TrafficScrapes,
    pub now: Moment,
    /// How long a working agent may go without a scrape.
    pub scrape_ttl: Millis,
}

impl TrafficHistory {
    /// Adds the new scrapes, and summarises the history. The caller measures the routing.
    pub fn observe(&mut self, input: TrafficInput) -> ObservedClients {
        self.take(input);
        let TrafficInput { sources, endpoints, sites, scrapes, now, scrape_ttl } = input;
        let (mut unseen, mut never_seen) = (BTreeMap::new(), Vec::new());
        for ClientEndpoint { site, ports } in endpoints {
            let name = sites.name(*site);
            unseen.extend(
                scrapes.unseen(now.steady - scrape_ttl, name, ports).map(|why| (*site, why)),
            );
            never_seen.extend((!self.endpoints[name].was_seen).then_some(*site));
        }
        let part_of_day = |part: usize| {
            let start = part as u32 * HOURS_IN_A_PART;
            let flows = self.flows(sites, |history| history.parts[part].clone());
            let is_known = flows.is_enough() && flows.span_ms >= MIN_PART_SPAN_MS;
            is_known.then_some(PartOfDay { hours: start..start + HOURS_IN_A_PART, flows })
        };
        ObservedClients {
            window: sources.window,
            flows: self.flows(sites, EndpointHistory::total),
            parts_of_day: (0..PARTS_OF_DAY).filter_map(part_of_day).collect(),
            unseen,
            never_seen,
            measures_routing: sources.measures_routing,
            routing: None,
        }
    }

    /// Clients that change replicas are the same clients. So a new member had no traffic before it
    /// joined, and a former member has none after it left, and is kept until its traffic ages out.
    fn take(
        &mut self,
        TrafficInput { sources, endpoints, sites, scrapes, now, scrape_ttl }: TrafficInput,
    ) {
        let mut former = std::mem::take(&mut self.endpoints);
        let longest = former.values().max_by_key(|history| history.total().span_ms as u64);
        let newcomer = longest.map(EndpointHistory::without_traffic).unwrap_or_default();
        let mut passed_ms: f64 = 0.0;
        for ClientEndpoint { site, ports } in endpoints {
            let name = sites.name(*site);
            let mut history = former.remove(name).unwrap_or_else(|| newcomer.clone());
            // The wall clock may have been set back.
            history.taken_until = history.taken_until.map(|time| time.min(now.wall));
            let taken = history.taken_until.map_or(Millis::MIN, |time| now.steady_at(time));
            let mut span_ms = 0.0;
            for ScrapedTraffic { time, traffic } in
                scrapes.after(taken.saturating_add(SAME_SCRAPE), name, ports)
            {
                let wall = time - now.steady + now.wall;
                history.add(&traffic, wall, sources.window);
                history.taken_until = Some(wall);
                history.was_seen = true;
                span_ms += traffic.span_ms;
            }
            passed_ms = passed_ms.max(span_ms);
            self.endpoints.insert(name.into(), history);
        }
        // The clients of a replica that has stopped go to the others, and must not count twice.
        for ClientEndpoint { site, ports } in endpoints {
            let name = sites.name(*site);
            if scrapes.unseen(now.steady - scrape_ttl, name, ports)
                == Some(UnseenReason::NothingListens)
                && let Some(history) = self.endpoints.get_mut(name).filter(|known| known.was_seen)
            {
                history.add(&Traffic::none(passed_ms), now.wall, sources.window);
            }
        }
        for (name, mut history) in former {
            history.add(&Traffic::none(passed_ms), now.wall, sources.window);
            if !history.total().is_none() {
                self.endpoints.insert(name, history);
            }
        }
    }

    fn flows(&self, sites: &RttMatrix, traffic: impl Fn(&EndpointHistory) -> Traffic) -> Flows {
        let each = self.endpoints.iter().map(|(name, history)| (name.as_str(), traffic(history)));
        Flows::of(&each.collect(), sites)
    }
}

impl EndpointHistory {
    fn add(&mut self, traffic: &Traffic, wall: Millis, window: Millis) {
        match self.slices.back_mut().filter(|slice| slice.span_ms < window as f64 / SLICES) {
            Some(slice) => slice.absorb(traffic),
            None => self.slices.push_back(traffic.clone()),
        }
        let mut excess = self.slices.iter().map(|slice| slice.span_ms).sum::<f64>() - window as f64;
        while let Some(oldest) = self.slices.pop_front_if(|oldest| oldest.span_ms <= excess) {
            excess -= oldest.span_ms;
        }
        if let Some(oldest) = self.slices.front_mut().filter(|_| excess > 0.0) {
            oldest.shrink(1.0 - excess / oldest.span_ms);
        }

        // A part of the day decays smoothly, over its share of the window or of one day.
        let memory_ms = window.max(24 * HOUR) as f64 / PARTS_OF_DAY as f64;
        let hour = (wall / HOUR).rem_euclid(24) as u32;
        let part = &mut self.parts[(hour / HOURS_IN_A_PART) as usize];
        part.absorb(traffic);
        if part.span_ms > memory_ms {
            part.shrink(memory_ms / part.span_ms);
        }
    }

    fn total(&self) -> Traffic {
        let mut total = Traffic::default();
        self.slices.iter().for_each(|slice| total.absorb(slice));
        total
    }

    /// A history of the same length, with no traffic.
    fn without_traffic(&self) -> Self {
        let none = |traffic: &Traffic| Traffic::none(traffic.span_ms);
        Self {
            taken_until: self.taken_until,
            was_seen: false,
            slices: self.slices.iter().map(none).collect(),
            parts: self.parts.each_ref().map(none),
        }
    }
}

impl TrafficInput<'_> {
    /// The traffic of the last `window`, or of a longer time if that has too little. None of the
    /// traffic is from before `since`, on the steady clock.
    pub fn recent_flows(self, window: Millis, since: Millis) -> Flows {
        let mut span = window;
        loop {
            let flows = self.flows_after(since.max(self.now.steady - span));
            if flows.is_enough() || span >= MIN_RETENTION {
                return flows;
            }
            span *= 2;
        }
    }

    fn flows_after(self, time: Millis) -> Flows {
        let mut by_endpoint: BTreeMap<&str, Traffic> = BTreeMap::new();
        for ClientEndpoint { site, ports } in self.endpoints {
            let name = self.sites.name(*site);
            let total = by_endpoint.entry(name).or_default();
            self.scrapes.after(time, name, ports).for_each(|seen| total.absorb(&seen.traffic));
        }
        Flows::of(&by_endpoint, self.sites)
    }
}
