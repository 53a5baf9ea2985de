//! The recent probes of every link, and how they become a [`Network`].

use crate::measure::record::LinkRecord;
use std::iter::repeat_n;
use std::mem::take;
use std::ops::Range;
use std::time::Duration;

use super::link::{Health, LinkStats, Probe, ProbeWindow, Sampling};
use super::outages::{FailedProbe, SiteFailures};
use super::snapshot::{Network, SiteStatus};
use super::time_slices::{Direction, TimeSlices, rtt_samples};
use crate::model::{Pair, RttMatrix, SiteId};
use crate::util::clock::{Millis, millis};
use crate::util::stats::median;

/// A link whose round trip is configured, and not measured.
pub struct FixedLink {
    pub source: SiteId,
    pub target: SiteId,
    pub rtt_ms: f64,
}

/// What one site has measured.
#[derive(Default)]
struct SourceProbes {
    /// By target.
    links: Vec<ProbeWindow>,
    heard: Option<Millis>,
    /// The length of the site's last record, within which the times of probes are not known.
    record_span: Millis,
}

/// The probes of one direction of a link, oldest first.
pub struct LinkProbes {
    pub source: SiteId,
    pub target: SiteId,
    pub probes: Vec<AgedProbe>,
}

pub struct AgedProbe {
    pub age: Millis,
    /// A reply or a loss.
    pub probe: Probe,
}

pub struct Mesh {
    pub sampling: Sampling,
    /// How often a link is in fact sampled. Only agents keep to the configured interval.
    pub interval: Duration,
    pub fixed: Vec<FixedLink>,
    sources: Vec<SourceProbes>,
}

impl Mesh {
    /// A mesh with no sites yet.
    pub fn new(sampling: Sampling) -> Self {
        Self { interval: sampling.probe_interval, sampling, fixed: Vec::new(), sources: Vec::new() }
    }

    /// Changes the list of sites. `was` has each new site's id in the old list, if it was there.
    pub fn renumber(&mut self, was: &[Option<SiteId>]) {
        let mut old_sources = take(&mut self.sources);
        for old_id in was {
            let mut old = old_id.map(|id| take(&mut old_sources[id])).unwrap_or_default();
            let kept = |target: &Option<SiteId>| old.links.get_mut((*target)?).map(take);
            let links = was.iter().map(kept).map(Option::unwrap_or_default).collect();
            self.sources.push(SourceProbes { links, ..old });
        }
    }

    pub fn add_probe(&mut self, time: Millis, source: SiteId, target: SiteId, probe: Probe) {
        self.sources[source].links[target].add(time, probe, self.sampling.window);
        self.hear_from(source, time);
    }

    /// Adds the probes that one record has of one link. They are spread over the record's span,
    /// which ends at `time`.
    pub fn add_link(&mut self, time: Millis, source: SiteId, target: SiteId, link: &LinkRecord) {
        let seed = time as u64 ^ (source << 48 ^ target << 32) as u64;
        let probes = in_order(link, self.most_probes_in(60_000), seed);
        let span = self.sources[source].record_span;
        for (index, &probe) in probes.iter().enumerate() {
            let probes_after = (probes.len() - 1 - index) as Millis;
            let sent = time - span * probes_after / probes.len() as Millis;
            self.add_probe(sent, source, target, probe);
        }
        let most = self.most_probes_in(2 * self.sampling.window);
        let samples = &mut self.sources[source].links[target];
        samples.limit(most);
        if link.replies > 0 {
            samples.method = link.method;
        }
        if link.is_coarse() {
            samples.last_coarse = samples.last_coarse.max(Some(time));
        }
    }

    /// Generous for a working agent, and a bound on the memory and time that a faulty one can take.
    fn most_probes_in(&self, span: Millis) -> usize {
        let honest = span as f64 / 1e3 / self.sampling.probe_interval.as_secs_f64();
        if self.sampling.from_agents { 300 + 2 * honest as usize } else { usize::MAX }
    }

    pub fn note_record_span(&mut self, site: SiteId, span: Millis) {
        self.sources[site].record_span = span.min(self.sampling.window);
    }

    pub fn hear_from(&mut self, site: SiteId, time: Millis) {
        let heard = &mut self.sources[site].heard;
        *heard = (*heard).max(Some(time));
    }

    /// When a site's newest measurement was made.
    pub fn heard(&self, site: SiteId) -> Option<Millis> {
        self.sources[site].heard
    }

    /// When the newest measurement of all was made.
    pub fn newest(&self) -> Option<Millis> {
        self.sources.iter().filter_map(|source| source.heard).max()
    }

    pub fn stale_after(&self) -> Millis {
        self.sampling.stale_after(self.interval)
    }

    /// The network as the window shows it at `now`. `sites` names and locates the sites.
    pub fn network(&mut self, sites: &RttMatrix, now: Millis) -> Network {
        let site_statuses = self.site_statuses(now);
        self.network_of(sites, site_statuses, now)
    }

    fn sites(&self) -> Range<SiteId> {
        0..self.sources.len()
    }

    fn samples(&self, source: SiteId, target: SiteId) -> &ProbeWindow {
        &self.sources[source].links[target]
    }

    /// Each site's links, and their health.
    pub(super) fn site_statuses(&mut self, now: Millis) -> Vec<SiteStatus> {
        let stale_after = self.stale_after();
        let mut site_statuses = Vec::new();
        for SourceProbes { links, heard, .. } in &mut self.sources {
            let age = heard.map(|heard| now - heard);
            let link = |samples: &mut ProbeWindow| samples.link(now, stale_after, &self.sampling);
            site_statuses.push(SiteStatus {
                links: links.iter_mut().map(link).collect(),
                age,
                silent: age.map_or(self.sampling.from_agents, |age| age > stale_after),
                ..SiteStatus::default()
            });
        }
        site_statuses
    }

    pub(super) fn network_of(
        &self,
        sites: &RttMatrix,
        mut site_statuses: Vec<SiteStatus>,
        now: Millis,
    ) -> Network {
        for (site, failures) in self.failures(&site_statuses, now).into_iter().enumerate() {
            site_statuses[site].outages = failures.outages();
        }
        for &FixedLink { source, target, rtt_ms } in &self.fixed {
            let link =
                LinkStats { health: Health::Good, rtt_ms: Some(rtt_ms), ..LinkStats::default() };
            site_statuses[source].links[target] = Some(link);
        }
        let mut network =
            Network::from_statuses(sites.clone(), site_statuses, &self.sampling, self.round());
        self.add_time_slices(&mut network, now);
        network
    }

    /// Gives each link that is measured, and that varies, its round trip in each time slice.
    fn add_time_slices(&self, network: &mut Network, now: Millis) {
        let Some(slices) = self.slices(network, now) else { return };
        let connected = |pair: &Pair| network.matrix.connected(pair.a, pair.b);
        for pair in network.matrix.pairs().filter(connected).collect::<Vec<_>>() {
            let direction = |(source, target): (SiteId, SiteId)| {
                let link = network.link(source, target).filter(|link| link.health.measured())?;
                let samples = &self.sources[source].links[target];
                Direction::new(samples, link.rtt_ms?, now)
                    .filter(|_| !network.is_stuck(source, target))
                    .map(|way| way.evenly_spaced(self.sources[source].record_span))
            };
            let directions = [(pair.a, pair.b), (pair.b, pair.a)].into_iter().filter_map(direction);
            if let Some(rtt_samples) = rtt_samples(directions.collect(), slices) {
                network.matrix.set_samples(pair.a, pair.b, rtt_samples);
            }
        }
    }

    /// As many slices as the busiest link has probes, over the time in which any link has probes.
    fn slices(&self, network: &Network, now: Millis) -> Option<TimeSlices> {
        let probes = |pair: Pair| network.measured(pair).map(|link| link.probes).sum::<usize>();
        let most_probes = network.matrix.pairs().map(probes).max()?;
        let count = most_probes.min(self.sampling.max_time_slices);
        let links = self.sources.iter().flat_map(|source| &source.links);
        let oldest = links.clone().map(|samples| samples.oldest(now)).max()? as f64;
        let newest = (now - self.newest()?) as f64;
        // Each probe stands for half a step on either side of it.
        let steps = links.map(ProbeWindow::count).max()?.saturating_sub(1).max(1);
        let half_step = ((oldest - newest) / steps as f64).max(millis(self.interval) as f64) / 2.0;
        (count > 0).then_some(TimeSlices {
            oldest: oldest + half_step,
            newest: newest - half_step,
            count,
            thinned: count < most_probes,
        })
    }

    /// The time in which every link reports once.
    fn round(&self) -> Millis {
        let spans = self.sources.iter().filter(|source| source.record_span > 0);
        let span = median(spans.map(|source| source.record_span as f64)).unwrap_or(0.0);
        millis(self.interval).max(span as Millis).max(100)
    }

    /// The failed probes, by site. Links that are dead now are left out, or would drown the rest.
    fn failures(&self, site_statuses: &[SiteStatus], now: Millis) -> Vec<SiteFailures> {
        let is_live = |source: SiteId, target: SiteId| {
            site_statuses[source].links[target]
                .as_ref()
                .is_some_and(|link| link.replies > 0 && link.health != Health::Dead)
        };
        let sites = self.sites();
        let election_timeout = self.sampling.election_timeout;
        let round = self.round();
        let none = |site: SiteId| SiteFailures {
            failures: Vec::new(),
            probes: 0,
            blaming_probes: 0,
            peers: sites.clone().filter(|&peer| is_live(site, peer) || is_live(peer, site)).count(),
            span: 0,
            round,
            election_timeout,
        };
        let mut by_site: Vec<SiteFailures> = sites.clone().map(none).collect();
        for source in sites.clone() {
            for target in sites.clone().filter(|&target| is_live(source, target)) {
                let samples = &self.sources[source].links[target];
                let oldest = samples.oldest(now);
                for end in [source, target] {
                    by_site[end].probes += samples.count();
                    by_site[end].span = by_site[end].span.max(oldest);
                }
                let blames_site = !is_live(target, source);
                by_site[target].blaming_probes += samples.count();
                by_site[source].blaming_probes += if blames_site { samples.count() } else { 0 };
                for (time, kind) in samples.failures(now, election_timeout) {
                    let failed = |peer, blames_site| FailedProbe { time, kind, peer, blames_site };
                    by_site[target].failures.push(failed(source, true));
                    by_site[source].failures.push(failed(target, blames_site));
                }
            }
        }
        by_site
    }

    /// The window's probes. If there are more than `most`, each link gives only its newest.
    pub fn probes_by_link(&self, now: Millis, most: usize) -> Vec<LinkProbes> {
        let mut probes_by_link = Vec::new();
        for source in self.sites() {
            for target in self.sites().filter(|&target| self.samples(source, target).count() > 0) {
                probes_by_link.push(LinkProbes { source, target, probes: Vec::new() });
            }
        }
        let each = most / probes_by_link.len().max(1);
        let mut in_window = Vec::new();
        for trace in &mut probes_by_link {
            for (age, probe) in self.samples(trace.source, trace.target).by_age(now) {
                if age < self.sampling.window && probe != Probe::REFUSED {
                    in_window.push(AgedProbe { age, probe });
                }
            }
            in_window.sort_by_key(|aged| -aged.age);
            trace.probes = in_window.split_off(in_window.len().saturating_sub(each));
            in_window.clear();
        }
        probes_by_link
    }
}

/// At most `most` of a record's probes. A record has its replies in order, and only counts the lost
/// and refused probes. Those are put among the replies at random: at any fixed place they would
/// seem to happen together on all links.
fn in_order(link: &LinkRecord, most: usize, seed: u64) -> Vec<Probe> {
    // An agent counts losses separately, so a round trip of 0 is a reply that it timed wrongly.
    let reply = |&micros: &u32| {
        if micros == 0 { Probe::REFUSED } else { Probe::reply(f64::from(micros) / 1e3) }
    };
    let mut probes: Vec<Probe> =
        link.rtts_us.iter().cycle().take(most.min(link.replies as usize)).map(reply).collect();
    let others = repeat_n(Probe::LOST, link.lost as usize)
        .chain(repeat_n(Probe::REFUSED, link.refused as usize));
    let mut random = fastrand::Rng::with_seed(seed);
    for probe in others.take(most - probes.len()) {
        probes.insert(random.usize(..=probes.len()), probe);
    }
    probes
}
