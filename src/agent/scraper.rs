//! Scrapes each endpoint on its own timer, once for all the members that it reports on. A
//! `Subscriber` takes from each scrape what concerns one member of one group.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use futures_util::future::join_all;
use indexmap::IndexMap;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::replica::{self, MemberSample, Selectors};
use super::source::{Scrape, ScrapeError, ScrapeSource, ScrapeState};
use super::state::{Agent, LocalGroup, LocalSettings};
use crate::cluster::GroupId;
use crate::config::{Config, Replica};
use crate::formats::exposition::Exposition;
use crate::measure::record::Timed;
use crate::runtime::daemon::{FaultLog, LoadedConfig, lock};
use crate::systems::ReplicaFacts;

/// Where no member is known, the agent scrapes once in this many intervals.
const IDLE_INTERVALS: u32 = 3;
/// For each of the two queues.
const MAX_CONCURRENT_SCRAPES: usize = 16;
/// A scrape that takes longer than this releases its permit, and goes on waiting.
const SLOW_SCRAPE: Duration = Duration::from_millis(250);

/// Endpoints whose last scrape was slow and failed have their own queue, so they hold up no other.
struct ScrapeQueues {
    normal: Semaphore,
    slow: Semaphore,
}

struct ScrapeTarget {
    source: ScrapeSource,
    subscribers: Vec<Subscriber>,
}

struct ScrapeAttempt {
    scrape: Result<Scrape, ScrapeError>,
    took: Duration,
}

pub async fn run(agent: &Agent) {
    let queues = ScrapeQueues {
        normal: Semaphore::new(MAX_CONCURRENT_SCRAPES),
        slow: Semaphore::new(MAX_CONCURRENT_SCRAPES),
    };
    let mut live = agent.lifecycle.live.clone();
    loop {
        live.mark_unchanged();
        let site_groups = agent.site_groups();
        let targets = targets(&site_groups.setup.config, &agent.site, &site_groups.groups);
        let each = targets.iter().map(|each| each.scrape_periodically(&site_groups.setup, &queues));
        let scraping = async {
            join_all(each).await;
            std::future::pending().await
        };
        tokio::select! {
            () = scraping => {}
            Ok(()) = live.changed() => {}
            () = agent.lifecycle.stop.cancelled() => return,
        }
    }
}

fn targets(config: &Config, site: &str, groups: &[Arc<LocalGroup>]) -> Vec<ScrapeTarget> {
    let address = config.site(site).map_or("", |site| &config.sites[site].address);
    let mut targets: IndexMap<ScrapeSource, Vec<Subscriber>> = IndexMap::new();
    for group in groups.iter().filter(|group| group.local.is_scraped()) {
        for (member, replica) in group.local.members.iter().enumerate() {
            let Some(source) = ScrapeSource::of(replica) else { continue };
            let subscriber = Subscriber::new(site, source.location(), group.clone(), member);
            targets.entry(source.at_site(address)).or_default().push(subscriber);
        }
    }
    targets.into_iter().map(|(source, subscribers)| ScrapeTarget { source, subscribers }).collect()
}

impl ScrapeTarget {
    async fn scrape_periodically(&self, setup: &LoadedConfig, queues: &ScrapeQueues) {
        let what = format!("reading the replica's metrics at {}", self.source.location());
        let (mut fault_log, mut state, mut is_slow) =
            (FaultLog::default(), ScrapeState::default(), false);
        loop {
            let attempt = if is_slow {
                let _permit = queues.slow.acquire().await;
                self.attempt(setup, &mut state).await
            } else {
                with_permit(&queues.normal, self.attempt(setup, &mut state)).await
            };
            is_slow = attempt.scrape.is_err() && attempt.took >= SLOW_SCRAPE;
            let fault = self.dispatch(setup, attempt.scrape);
            fault_log.note(&what, fault.map_or(Ok(()), |fault| Err(anyhow!(fault))));
            let is_known = self.subscribers.iter().any(Subscriber::has_a_member);
            let intervals = if is_known { 1 } else { IDLE_INTERVALS };
            tokio::time::sleep(setup.config.scrape_interval() * intervals).await;
        }
    }

    async fn attempt(&self, setup: &LoadedConfig, state: &mut ScrapeState) -> ScrapeAttempt {
        let started = Instant::now();
        let scrape = self.source.scrape(&setup.access, state).await;
        ScrapeAttempt { scrape, took: started.elapsed() }
    }

    /// Passes a scrape to every subscriber, and returns the first one's error, if any fails.
    fn dispatch(
        &self,
        setup: &LoadedConfig,
        scrape: Result<Scrape, ScrapeError>,
    ) -> Option<String> {
        let text = scrape.as_ref().ok().and_then(|scrape| scrape.metrics.as_deref());
        let wanted = self.subscribers.iter().flat_map(|subscriber| subscriber.selectors.all());
        let metrics = Exposition::parse(text.unwrap_or_default(), wanted);
        let facts = scrape.as_ref().map(|scrape| &scrape.facts);
        let faults = self.subscribers.iter().map(|each| each.apply(&setup.config, facts, &metrics));
        faults.fold(None, Option::or)
    }
}

async fn with_permit(
    queue: &Semaphore,
    attempt: impl Future<Output = ScrapeAttempt>,
) -> ScrapeAttempt {
    let permit = queue.acquire().await;
    let mut attempt = pin!(attempt);
    if let Ok(done) = timeout(SLOW_SCRAPE, &mut attempt).await {
        return done;
    }
    drop(permit);
    attempt.await
}

pub struct Subscriber {
    site: String,
    /// The replica's URL or socket, for messages.
    location: String,
    group: Arc<LocalGroup>,
    member: usize,
    pub selectors: Selectors,
}

impl Subscriber {
    pub fn new(site: &str, location: String, group: Arc<LocalGroup>, member: usize) -> Self {
        let selectors = Selectors::of(&group.local.members[member]);
        Self { site: site.into(), location, group, member, selectors }
    }

    /// Whether the configuration has a member here, or one has been discovered.
    pub fn has_a_member(&self) -> bool {
        self.group.local.is_member
            || lock(&self.group.members).get(self.member).is_some_and(|one| one.was_ever_scraped())
    }

    /// Applies one scrape. Returns the error, if an expected member could not be read.
    pub fn apply(
        &self,
        config: &Config,
        facts: Result<&ReplicaFacts, &ScrapeError>,
        metrics: &Exposition,
    ) -> Option<String> {
        let sample =
            facts.map_err(ScrapeError::clone).and_then(|facts| self.sample(facts, metrics));
        let is_ours = |sample: &MemberSample| self.is_of_this_cluster(config, &sample.facts);
        if !self.has_a_member() && !sample.as_ref().is_ok_and(is_ours) {
            self.note_no_member(sample.err());
            return None;
        }
        // A record with `lists_groups` set must contain the groups, so they are updated first.
        if self.replica().lists_groups() {
            self.update_discovered_groups(config, facts, metrics);
        }
        self.update_member(&self.group, sample.as_ref());
        sample.err().map(|failure| self.group.local.describe(&failure.why))
    }

    /// Records why no member was found. Named groups record nothing, since thousands of them may
    /// have no member here.
    fn note_no_member(&self, failure: Option<ScrapeError>) {
        const FOREIGN: &str = "the members that it lists are not at this file's sites";
        let mut members = lock(&self.group.members);
        if let Some(member) =
            members.get_mut(self.member).filter(|_| self.group.local.id.is_unnamed())
        {
            let why = failure.as_ref().map_or(FOREIGN, |failure| &failure.why);
            member.vacant = Some(format!("{:.150}: {why}", self.location));
        }
    }

    fn replica(&self) -> &Replica {
        &self.group.local.members[self.member]
    }

    fn sample(
        &self,
        facts: &ReplicaFacts,
        metrics: &Exposition,
    ) -> Result<MemberSample, ScrapeError> {
        let refuse = |why: String| ScrapeError { why, answered: true };
        let facts = match &self.replica().stream {
            Some(stream) if facts.unfit.is_none() => facts.of_stream(stream).ok_or_else(|| {
                refuse(format!("it has no replica of the stream {stream:.100}; see replica.stream"))
            })?,
            _ => facts.clone(),
        };
        self.selectors.sample(metrics, facts).map_err(|why| refuse(why.to_string()))
    }

    /// Another cluster's replica may run here, so most of the listed members must be at our sites.
    /// Groups are listed by name alone, so the controller checks whose they are.
    fn is_of_this_cluster(&self, config: &Config, facts: &ReplicaFacts) -> bool {
        let listed = facts.members.as_deref().unwrap_or_default();
        let known = listed.iter().filter_map(|member| config.directory().find(&member.peer()));
        let has_our_stream = self.replica().stream.is_some() && facts.unfit.is_none();
        has_our_stream
            || (self.replica().lists_groups() && facts.groups.is_some())
            || 2 * known.count() > listed.len()
    }

    /// Updates the discovered groups. A group is dropped once no local member lists it. While the
    /// list cannot be read, all groups are kept.
    fn update_discovered_groups(
        &self,
        config: &Config,
        facts: Result<&ReplicaFacts, &ScrapeError>,
        metrics: &Exposition,
    ) {
        let mut discovered = lock(&self.group.discovered);
        let listed = facts.ok().and_then(|facts| facts.groups.as_ref());
        let names = listed.into_iter().flat_map(|groups| groups.keys());
        for name in names.filter(|name| config.may_name_a_group(name)) {
            if !discovered.contains_key(name) && discovered.len() < config.room_for_groups() {
                discovered.insert(name.clone(), Arc::new(self.discovered_group(name)));
            }
        }
        discovered.retain(|name, group| {
            let own = match facts {
                Ok(facts) if facts.unfit.is_some() => {
                    Ok(ReplicaFacts { unfit: facts.unfit.clone(), ..ReplicaFacts::default() })
                }
                Ok(facts) => match facts.of_group(name) {
                    Some(own) => Ok(own),
                    None if listed.is_some() => return self.leave(group),
                    None => Err(ScrapeError { why: "it lists no groups".into(), answered: true }),
                },
                Err(failure) => Err(failure.clone()),
            };
            let sample = own.and_then(|own| self.sample(&own, metrics));
            let is_here = lock(&group.members)[self.member].was_ever_scraped();
            if is_here || sample.as_ref().is_ok_and(|sample| sample.facts.unfit.is_none()) {
                self.update_member(group, sample.as_ref());
            }
            true
        });
    }

    fn discovered_group(&self, name: &str) -> LocalGroup {
        let bare = vec![Replica::default(); self.group.local.members.len()];
        let local =
            LocalSettings { id: GroupId::new(name), members: bare, ..self.group.local.clone() };
        LocalGroup::new(&self.site, local, None)
    }

    /// Returns whether another member here still holds the group.
    fn leave(&self, group: &LocalGroup) -> bool {
        let mut members = lock(&group.members);
        members[self.member] = replica::ScrapedMember::default();
        members.iter().any(replica::ScrapedMember::was_ever_scraped)
    }

    fn update_member(&self, group: &LocalGroup, sample: Result<&MemberSample, &ScrapeError>) {
        let members = &mut *lock(&group.members);
        // A reload has taken the members, and this scrape is about to be cancelled.
        let Some(member) = members.get_mut(self.member) else { return };
        match sample {
            Ok(sample) => {
                let counted = member.read(sample);
                let synced =
                    counted.synced.filter(|_| replica::reports_disk_time(members, self.member));
                // A configured metric has its series, even before it counts anything.
                let none_yet = self.replica().latency_metric.as_ref().map(|_| Timed::default());
                group.metrics.add_timings(counted.timed.or(none_yet), self.member, synced);
                group.metrics.add_requests(counted.requests);
            }
            Err(ScrapeError { why, answered }) => {
                member.fail(&format!("{:.150}: {why}", self.location), *answered);
            }
        }
        group.metrics.set_member_status(&replica::status(members));
    }
}
