//! What has been measured lately, and its summary over one window.

use std::collections::VecDeque;
use std::time::Duration;

use crate::model::SiteId;

use super::leader::Claim;
use super::links::{Limits, Probe, Samples, Summary};
use crate::clock::{Millis, millis};
use crate::config::Config;
use crate::record::{Reading, Record, Unread};
use crate::slow_path::Load;
use crate::slow_path::estimate::{Estimate, History};
use crate::slow_path::forecast::KeyRates;
use crate::slow_path::keys::{self, KeySummary};
use crate::stats::median;

/// The most key summaries or timings kept for one site.
const MAX_SPANS: usize = 2000;

/// Indexed like the configuration's sites.
pub struct Observations {
    /// How often a link is sampled.
    pub interval: Duration,
    /// Whether a site that has never reported counts as silent.
    pub expects_agents: bool,
    /// Links that are given and not measured, in milliseconds.
    pub fixed: Vec<(SiteId, SiteId, f64)>,
    pub queried: Queried,
    sites: Vec<SiteLog>,
}

/// The answers to the user's own PromQL queries.
#[derive(Clone, Debug, Default)]
pub struct Queried {
    pub clients: Vec<(SiteId, f64)>,
    /// In milliseconds, for one site or for all.
    pub latencies: Vec<(Option<SiteId>, f64)>,
}

#[derive(Default)]
struct SiteLog {
    name: String,
    links: Vec<Samples>,
    heard: Option<Millis>,
    claim: Option<Claim>,
    member_id: Option<String>,
    unread: Option<Unread>,
    log_unread: Option<String>,
    last_outcome: Option<Millis>,
    history: History,
    /// The protocol that `history` is about.
    protocol: &'static str,
    /// When each record ended, its length and its keys.
    keys: VecDeque<(Millis, Millis, Option<KeySummary>)>,
    timings: VecDeque<Timing>,
}

/// Writes that a replica timed itself.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub time: Millis,
    pub writes: f64,
    pub mean_ms: f64,
}

pub struct Snapshot {
    pub now: Millis,
    pub stale_after: Millis,
    /// How long a working replica may go without saying whether it leads.
    pub claim_life: Millis,
    pub sites: Vec<SiteSummary>,
    /// The running protocol's slow-path ratio, over all sites.
    pub pooled: Option<Estimate>,
    /// When a commit was last counted.
    pub last_outcome: Option<Millis>,
    pub keys: Option<Vec<KeyRates>>,
    pub queried: Queried,
}

pub struct SiteSummary {
    /// By target.
    pub links: Vec<Option<Summary>>,
    pub heard: Option<Millis>,
    /// Whether its own measurements should be arriving, and are not.
    pub silent: bool,
    /// Whether its replica has stopped saying whether it leads, while other news still comes.
    pub stopped: bool,
    pub claim: Option<Claim>,
    pub member_id: Option<String>,
    pub unread: Option<Unread>,
    pub log_unread: Option<String>,
    pub load: Load,
    pub p_slow: Option<Estimate>,
    pub timings: Vec<Timing>,
}

impl Observations {
    pub fn new(config: &Config) -> Self {
        let (fixed, queried, sites) = Default::default();
        let interval = config.agent.probe_interval;
        let expects_agents = !config.prometheus.replaces_agents();
        let mut new = Self { interval, expects_agents, fixed, queried, sites };
        new.follow(config);
        new
    }

    /// Takes on a new configuration, keeping all that is known of the sites that stay.
    pub fn follow(&mut self, config: &Config) {
        let mut old = std::mem::take(&mut self.sites);
        let mut was = vec![None; config.sites.len()];
        for (id, site) in old.iter().enumerate() {
            config.site(&site.name).into_iter().for_each(|new| was[new] = Some(id));
        }
        let protocol = config.cluster.protocol.name();
        for (name, &id) in config.sites.keys().zip(&was) {
            let mut site = id.map(|id| std::mem::take(&mut old[id])).unwrap_or_default();
            let link = |id: &Option<usize>| site.links.get_mut((*id)?).map(std::mem::take);
            site.links = was.iter().map(link).map(Option::unwrap_or_default).collect();
            if site.protocol != protocol {
                (site.history, site.last_outcome) = Default::default();
            }
            self.sites.push(SiteLog { name: name.clone(), protocol, ..site });
        }
        self.queried = Queried::default();
    }

    pub fn add_probe(
        &mut self,
        config: &Config,
        time: Millis,
        [source, target]: [SiteId; 2],
        probe: Probe,
    ) {
        let site = &mut self.sites[source];
        site.links[target].add(time, probe, millis(config.controller.window));
        site.heard = site.heard.max(Some(time));
    }

    /// Adds a record that ended at `time`. Records may come in any order.
    pub fn add_record(&mut self, config: &Config, source: SiteId, time: Millis, record: Record) {
        // Generous for an honest agent, and a bound on the memory and time that any other can take.
        let most = |span: Duration| {
            let honest = span.div_duration_f64(config.agent.probe_interval) as usize;
            if self.expects_agents { 300 + 2 * honest } else { usize::MAX }
        };
        let (per_window, per_record) =
            (most(config.controller.window * 2), most(Duration::from_secs(60)));
        let window = millis(config.controller.window);
        // A backlog must not push out what is current.
        if self.sites[source].heard.is_some_and(|heard| time <= heard - window) {
            return self.sites[source].add_history(time, &record.reading, window);
        }
        for link in &record.links {
            let Some(target) = config.site(&link.peer).filter(|&peer| peer != source) else {
                continue;
            };
            let rtts = link.rtts_us.iter().cycle().take(link.replies as usize);
            let probes = rtts
                .map(|&us| Probe::reply(f64::from(us) / 1e3))
                .chain((0..link.lost).map(|_| Probe::LOST))
                .chain((0..link.refused).map(|_| Probe::REFUSED));
            probes
                .take(per_record)
                .for_each(|probe| self.add_probe(config, time, [source, target], probe));
            let samples = &mut self.sites[source].links[target];
            samples.limit(per_window);
            if link.replies > 0 {
                samples.method = link.method;
            }
        }
        let site = &mut self.sites[source];
        if self.expects_agents {
            site.heard = site.heard.max(Some(time));
        }
        site.add_reading(time, record.span_ms, record.reading, window);
    }

    /// When the newest measurement was made.
    pub fn newest(&self) -> Option<Millis> {
        self.sites.iter().filter_map(|site| site.heard).max()
    }

    /// Three missed reports. Prometheus may scrape replicas less often than probers.
    fn claim_life(&self, config: &Config) -> Millis {
        let steps = self.sites.iter().filter_map(|site| Some(site.claim?.step as f64));
        let seen = median(steps).filter(|_| !self.expects_agents).unwrap_or(0.0) as Millis;
        3 * seen.max(millis(self.interval.max(config.scrape_interval())))
            + 2 * millis(config.flush_interval())
    }

    pub fn snapshot(&mut self, config: &Config, now: Millis) -> Snapshot {
        let (window, prior) = (millis(config.controller.window), config.workload.p_slow);
        let limits = Limits {
            window,
            stale_after: millis(config.stale_after(self.interval)),
            min_samples: config.controller.min_samples,
            max_loss_ratio: config.advice.max_loss_ratio,
        };
        let has_slow_path = config.cluster.protocol.has_slow_path();
        for (id, site) in self.sites.iter_mut().enumerate() {
            site.claim.take_if(|_| !config.reports_role(id));
        }
        let claims = self.sites.iter().filter_map(|site| site.claim);
        let (claim_life, newest_claim) =
            (self.claim_life(config), claims.map(|claim| claim.last).max());
        let summarize = |site: &mut SiteLog| {
            // Prometheus may fail to give roles while it gives round trips, so there it takes
            // another replica's news to show that this one has stopped.
            let down = site.unread.as_ref().is_some_and(|unread| unread.down);
            let news = if self.expects_agents { site.heard.filter(|_| down) } else { newest_claim };
            site.keys.retain(|span| now - span.0 < window);
            site.timings.retain(|timing| now - timing.time < window);
            SiteSummary {
                links: site.links.iter_mut().map(|link| link.summary(now, &limits)).collect(),
                heard: site.heard,
                silent: site
                    .heard
                    .map_or(self.expects_agents, |heard| now - heard > limits.stale_after),
                stopped: news
                    .zip(site.claim)
                    .is_some_and(|(news, claim)| news - claim.last > claim_life),
                claim: site.claim,
                member_id: site.member_id.clone(),
                unread: site.unread.clone(),
                log_unread: site.log_unread.clone(),
                load: site.history.load(now, window),
                p_slow: has_slow_path.then(|| site.history.estimate(now, window, prior)).flatten(),
                timings: site.timings.iter().copied().collect(),
            }
        };
        let mut sites: Vec<SiteSummary> = self.sites.iter_mut().map(summarize).collect();
        for &(source, target, ms) in &self.fixed {
            let (health, rtt_ms) = (super::Health::Good, Some(ms));
            sites[source].links[target] = Some(Summary { health, rtt_ms, ..Summary::default() });
        }
        let histories = self.sites.iter().map(|site| &site.history);
        let keys = self.sites.iter().enumerate().map(|(id, site)| {
            let seconds = site.keys.iter().map(|span| span.1 as f64 / 1e3).sum();
            let summaries = site.keys.iter().filter_map(|span| span.2.as_ref()).collect();
            keys::SiteKeys { site: id, seconds, summaries }
        });
        Snapshot {
            now,
            stale_after: limits.stale_after,
            claim_life,
            sites,
            pooled: History::pooled(histories, now - 2 * window).estimate(now, window, prior),
            last_outcome: self.sites.iter().filter_map(|site| site.last_outcome).max(),
            keys: keys::rates(&keys.collect::<Vec<_>>()),
            queried: self.queried.clone(),
        }
    }
}

impl SiteLog {
    fn add_history(&mut self, time: Millis, reading: &Reading, window: Millis) {
        // One protocol's slow path says nothing of another's.
        let outcomes =
            if reading.protocol == self.protocol { reading.outcomes } else { Default::default() };
        self.history.add(time, window, outcomes, reading.load);
        self.last_outcome = self.last_outcome.max((outcomes.total() > 0).then_some(time));
    }

    fn add_reading(&mut self, time: Millis, span: Millis, reading: Reading, window: Millis) {
        self.add_history(time, &reading, window);
        let Reading { keys, leader, member_id, timed, unread, log_unread, .. } = reading;
        // Time in which the log was not read is not time without writes.
        self.keys.extend(log_unread.is_none().then_some((time, span, keys)));
        if self.heard <= Some(time) {
            (self.unread, self.log_unread) = (unread, log_unread);
        }
        if self.claim.is_none_or(|claim| claim.last <= time) {
            self.claim = leader.map(|leads| Claim::after(self.claim, time, leads)).or(self.claim);
            self.member_id = member_id.or(self.member_id.take());
        }

        if timed.writes > 0.0 {
            self.timings.push_back(Timing {
                time,
                writes: timed.writes,
                mean_ms: timed.seconds * 1e3 / timed.writes,
            });
        }
        self.keys.drain(..self.keys.len().saturating_sub(MAX_SPANS));
        self.timings.drain(..self.timings.len().saturating_sub(MAX_SPANS));
    }
}

impl Snapshot {
    pub fn link(&self, source: SiteId, target: SiteId) -> Option<&Summary> {
        self.sites.get(source)?.links.get(target)?.as_ref()
    }
}
