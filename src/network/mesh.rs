//! The recent probes of every link.

use std::mem::take;
use std::time::Duration;

use super::link::{Health, Link};
use super::samples::{Probe, Samples};
use super::sampling::Sampling;
use super::snapshot::{Network, Vantage};
use crate::clock::Millis;
use crate::model::{RttMatrix, SiteId};
use crate::record;

/// A link that is given and not measured.
pub struct FixedLink {
    pub source: SiteId,
    pub target: SiteId,
    pub rtt_ms: f64,
}

/// What one site has measured.
#[derive(Default)]
struct Source {
    /// By target.
    links: Vec<Samples>,
    heard: Option<Millis>,
}

pub struct Mesh {
    pub sampling: Sampling,
    /// How often a link is in fact sampled. Only agents keep to the configured interval.
    pub interval: Duration,
    pub fixed: Vec<FixedLink>,
    sources: Vec<Source>,
}

impl Mesh {
    /// A mesh with no sites yet.
    pub fn new(sampling: Sampling) -> Self {
        Self { interval: sampling.probe_interval, sampling, fixed: Vec::new(), sources: Vec::new() }
    }

    /// Takes on a new list of sites. `was` has each one's id in the old list, if it was there.
    pub fn renumber(&mut self, was: &[Option<SiteId>]) {
        let mut old_sources = take(&mut self.sources);
        for old_id in was {
            let mut old = old_id.map(|id| take(&mut old_sources[id])).unwrap_or_default();
            let kept = |target: &Option<SiteId>| old.links.get_mut((*target)?).map(take);
            let links = was.iter().map(kept).map(Option::unwrap_or_default).collect();
            self.sources.push(Source { links, heard: old.heard });
        }
    }

    pub fn add_probe(&mut self, time: Millis, source: SiteId, target: SiteId, probe: Probe) {
        self.sources[source].links[target].add(time, probe, self.sampling.window);
        self.hear_from(source, time);
    }

    /// Adds the probes that one record has of one link.
    pub fn add_link(&mut self, time: Millis, source: SiteId, target: SiteId, link: &record::Link) {
        let rtts = link.rtts_us.iter().cycle().take(link.replies as usize);
        let probes = rtts
            .map(|&micros| Probe::reply(f64::from(micros) / 1e3))
            .chain((0..link.lost).map(|_| Probe::LOST))
            .chain((0..link.refused).map(|_| Probe::REFUSED));
        for probe in probes.take(self.most_probes_in(60_000)) {
            self.add_probe(time, source, target, probe);
        }
        let most = self.most_probes_in(2 * self.sampling.window);
        let samples = &mut self.sources[source].links[target];
        samples.limit(most);
        if link.replies > 0 {
            samples.method = link.method;
        }
    }

    /// Generous for an honest agent, and a bound on the memory and time that any other can take.
    fn most_probes_in(&self, span: Millis) -> usize {
        let honest = span as f64 / 1e3 / self.sampling.probe_interval.as_secs_f64();
        if self.sampling.from_agents { 300 + 2 * honest as usize } else { usize::MAX }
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

    /// What the window amounts to now. `sites` names and locates the sites.
    pub fn network(&mut self, sites: &RttMatrix, now: Millis) -> Network {
        let stale_after = self.stale_after();
        let mut vantages = Vec::new();
        for Source { links, heard } in &mut self.sources {
            let age = heard.map(|heard| now - heard);
            let link = |samples: &mut Samples| samples.link(now, stale_after, &self.sampling);
            vantages.push(Vantage {
                links: links.iter_mut().map(link).collect(),
                age,
                silent: age.map_or(self.sampling.from_agents, |age| age > stale_after),
            });
        }
        for &FixedLink { source, target, rtt_ms } in &self.fixed {
            let link = Link { health: Health::Good, rtt_ms: Some(rtt_ms), ..Link::default() };
            vantages[source].links[target] = Some(link);
        }
        Network::measured(sites.clone(), vantages)
    }
}
