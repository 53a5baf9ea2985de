//! The recent readings of one group at every site, and how they become [`Readings`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use super::clients::ClientSources;
use super::fitness::{DiskHistory, FitnessHistory, Freshness};
use super::membership::{Membership, ReplicaIdentity, ViewTracker};
use super::snapshot::{LatencyScope, QueryResults, Readings, RoleClaim, SiteReadings, Timing};
use crate::measure::directory::Directory;
use crate::measure::network::Mesh;
use crate::measure::record::{Reading, RequestCounts, Unread, ViewMember};
use crate::measure::slow_path::estimate::OutcomeHistory;
use crate::measure::slow_path::keys::{
    EntryReplicas, KeySummary, LoggedWrites, SummarySpan, Writes,
};
use crate::measure::slow_path::{Load, Outcomes};
use crate::model::{Entry, EntryPoint, Protocol, SiteId};
use crate::util::clock::{Millis, millis};
use crate::util::stats::median;

/// The most records of one site whose requests, timings or keys are kept.
const MAX_SPANS: usize = 2000;

/// Which readings are expected to come.
#[derive(Clone, Debug)]
pub struct Sources {
    /// The running protocol. Outcomes of any other protocol are ignored.
    pub protocol: Protocol,
    /// The slow-path ratio to assume before there are outcomes.
    pub prior: f64,
    /// Changes whenever the protocol or the way that its outcomes are read does.
    pub slow_path_fingerprint: u32,
    /// How often agents read their replica's metrics.
    pub scrape_interval: Duration,
    /// Whether replicas say who leads.
    pub discovers_leader: bool,
    /// The sites that hold a replica which says whether it leads.
    pub report_role: Vec<SiteId>,
    /// The sites that hold a member, each once. Other sites may host another cluster's replica.
    pub replicas: Vec<SiteId>,
    /// Whether the group was discovered from its replicas, and is not in the file.
    pub is_discovered: bool,
    pub directory: Arc<Directory>,
    /// Whether any latency is observed, by replicas or by a query.
    pub observes_latency: bool,
    /// Where the user's own query for latency times requests, if there is one.
    pub latency_query: Option<LatencyScope>,
    /// Whether replicas time each quorum round at the leader, and not whole writes.
    pub times_rounds: bool,
    /// Whether a query is the only source of client weights.
    pub weights_by_query_only: bool,
    /// Set if clients are observed.
    pub clients: Option<ClientSources>,
}

struct CountedRequests {
    time: Millis,
    requests: RequestCounts,
}

#[derive(Default)]
struct SiteWindow {
    claim: Option<RoleClaim>,
    fitness: FitnessHistory,
    disk: DiskHistory,
    member_id: Option<String>,
    member_name: Option<String>,
    values: BTreeMap<String, String>,
    unfit: Option<String>,
    view: Option<ViewTracker>,
    served: VecDeque<CountedRequests>,
    /// The time of the reading that the three reasons below are from.
    newest: Option<Millis>,
    unread: Option<Unread>,
    log_unread: Option<String>,
    cgroup_unread: Option<String>,
    /// When lines were last missed, and why.
    log_missed: Option<(Millis, String)>,
    last_outcome: Option<Millis>,
    history: OutcomeHistory,
    keys: RecentKeys,
    timings: VecDeque<Timing>,
}

/// Most methods take the mesh, which says how often and how lately each site reports.
pub struct ReadingsWindow {
    pub queried: QueryResults,
    sources: Sources,
    /// By site. Most sites say nothing of a named group, and take no room.
    sites: Vec<Option<Box<SiteWindow>>>,
}

impl ReadingsWindow {
    /// A window with no sites yet.
    pub fn new(sources: Sources) -> Self {
        Self { queried: QueryResults::default(), sources, sites: Vec::new() }
    }

    /// Applies new settings. `was` has each site's id in the old list, if it was there.
    pub fn follow(&mut self, sources: Sources, was: &[Option<SiteId>]) {
        let mut old = take(&mut self.sites);
        for id in was {
            let mut site = id.and_then(|id| old.get_mut(id)).and_then(take);
            if let Some(site) = site.as_mut().filter(|_| sources.protocol != self.sources.protocol)
            {
                site.history = OutcomeHistory::default();
                site.last_outcome = None;
            }
            self.sites.push(site);
        }
        self.sources = sources;
        self.queried = QueryResults::default();
    }

    /// Adds only the outcomes and the load, which are of use long after the window.
    pub fn add_history(&mut self, mesh: &Mesh, site: SiteId, time: Millis, reading: &Reading) {
        let is_running = reading.protocol == self.sources.protocol.name();
        let outcomes = if is_running { reading.outcomes } else { Outcomes::default() };
        let site = self.sites[site].get_or_insert_default();
        site.history.add(time, mesh.sampling.window, outcomes, reading.load);
        if outcomes.total() > 0 {
            site.last_outcome = site.last_outcome.max(Some(time));
        }
    }

    /// Adds a reading that covers the `span` up to `time`.
    pub fn add(&mut self, mesh: &Mesh, id: SiteId, time: Millis, span: Millis, reading: Reading) {
        self.add_history(mesh, id, time, &reading);
        let ttl = self.claim_ttl(mesh).max(mesh.stale_after());
        let site = self.sites[id].get_or_insert_default();
        site.fitness.add(time, reading.fitness);
        site.fitness.add_members(time, reading.members);
        site.disk.add(time, mesh.sampling.window, &reading.synced);
        let Reading { keys, keys_from, log_unread, log_missed, cgroup_unread, .. } = reading;
        let Reading { leader, member_id, timed, unread, .. } = reading;
        let Reading { member_name, values, unfit, view, requests, vacant, .. } = reading;
        let missed = vacant.filter(|_| self.sources.replicas.contains(&id));
        let unread = unread.or(missed.map(|why| Unread { why, down: false }));
        site.served.extend(requests.map(|requests| CountedRequests { time, requests }));
        if let Some(view) = view {
            ViewTracker::add(&mut site.view, time, ttl, view);
        }
        // Time in which the log was not read is not time without writes.
        if log_unread.is_none() {
            site.keys.add(time, span, keys, keys_from);
        }
        site.log_missed = site.log_missed.take().max(log_missed.map(|why| (time, why)));
        if site.newest <= Some(time) {
            site.newest = Some(time);
            site.unread = unread;
            site.log_unread = log_unread;
            site.cgroup_unread = cgroup_unread;
        }
        if site.claim.is_none_or(|claim| claim.last <= time) {
            site.claim =
                leader.map(|leads| RoleClaim::after(site.claim, time, leads)).or(site.claim);
            site.member_id = member_id.or(site.member_id.take());
            site.member_name = member_name.or(site.member_name.take());
            if leader.is_some() {
                (site.values, site.unfit) = (values, unfit);
            }
        }
        if timed.count > 0.0 {
            let mean_ms = timed.seconds * 1e3 / timed.count;
            site.timings.push_back(Timing { time, writes: timed.count, mean_ms });
        }
        site.served.drain(..site.served.len().saturating_sub(MAX_SPANS));
        site.timings.drain(..site.timings.len().saturating_sub(MAX_SPANS));
    }

    /// The readings as the window shows them at `now`.
    pub fn readings(&mut self, mesh: &Mesh, now: Millis) -> Readings {
        let window = mesh.sampling.window;
        let claim_ttl = self.claim_ttl(mesh);
        self.forget(mesh, claim_ttl, now);
        let histories = self.reporting_sites().map(|site| &site.history);
        let pooled = OutcomeHistory::pooled(histories, now - 2 * window);
        let mut readings = Readings {
            now,
            window,
            stale_after: mesh.stale_after(),
            claim_ttl,
            sites: (0..self.sites.len()).map(|id| self.site(mesh, id, claim_ttl, now)).collect(),

            pooled: pooled.measured(now, window, self.sources.prior),
            last_outcome: self.reporting_sites().filter_map(|site| site.last_outcome).max(),
            writes: self.writes(),

            wall: now,
            queried: self.queried.clone(),
            latency_query: self.sources.latency_query,
            times_rounds: self.sources.times_rounds,
            lacks_weights: self.sources.weights_by_query_only && self.queried.clients.is_empty(),
            ..Readings::default()
        };
        readings.membership = self.membership(&readings);
        readings
    }

    /// The members that the leader lists. If no known member leads, a new one may have joined and
    /// taken over. Its list is believed if it has most of the known members that still answer.
    fn membership(&self, readings: &Readings) -> Option<Membership> {
        let Readings { now, claim_ttl, stale_after, .. } = *readings;
        let identities = self.sites.iter().enumerate().filter_map(|(site, own)| {
            let own = own.as_ref()?;
            Some(ReplicaIdentity { site, id: own.member_id.clone(), name: own.member_name.clone() })
        });
        let identities: Vec<ReplicaIdentity> = identities.collect();
        let listed_by = |site: SiteId| {
            let tracker = self.sites[site].as_ref()?.view.as_ref()?;
            let view = tracker.steady(now, claim_ttl, claim_ttl.max(stale_after))?;
            Some(Membership::of(view, &self.sources.directory, &identities))
        };
        let known = &self.sources.replicas;
        let is_ours = |listed: &Membership| {
            let answering = || known.iter().filter(|&&site| readings.claim(site).is_some());
            let shared = answering().filter(|&&site| listed.sites().any(|own| own == site));
            2 * shared.count() > answering().count()
        };
        match readings.claimants(known)[..] {
            [leader] => listed_by(leader),
            [] => {
                let others = (0..self.sites.len()).filter(|site| !known.contains(site));
                others.filter_map(listed_by).find(is_ours)
            }
            _ => None,
        }
    }

    /// Whether the group was discovered from its replicas, and has a member at this site.
    pub fn is_discovered_at(&self, site: SiteId) -> bool {
        self.sources.is_discovered && self.sources.replicas.contains(&site)
    }

    fn reporting_sites(&self) -> impl Iterator<Item = &SiteWindow> {
        self.sites.iter().flatten().map(|site| &**site)
    }

    /// Drops what no longer affects any reading, so that a healthy group stays small.
    fn forget(&mut self, mesh: &Mesh, claim_ttl: Millis, now: Millis) {
        let window = mesh.sampling.window;
        let applied_by_all = self.reporting_sites().filter_map(|site| site.fitness.applied()).min();
        for (id, site) in self.sites.iter_mut().enumerate() {
            let Some(site) = site else { continue };
            site.claim.take_if(|_| !self.sources.report_role.contains(&id));
            if !self.sources.replicas.contains(&id) {
                site.fitness = FitnessHistory::default();
                site.disk = DiskHistory::default();
            }
            site.fitness.forget(now - window.max(2 * claim_ttl), applied_by_all.unwrap_or(0));
            // A failure is in every record while it lasts, so these reasons are out of date.
            if site.newest.zip(mesh.heard(id)).is_some_and(|(own, any)| any - own > claim_ttl) {
                (site.unread, site.log_unread, site.cgroup_unread) = (None, None, None);
            }
            if site.last_outcome.is_none() {
                site.history.keep_only_recent(now, window);
            }
            site.keys.forget_before(now - window);
            site.log_missed.take_if(|(time, _)| now - *time >= window);
            site.served.retain(|served| now - served.time < window);
            site.timings.retain(|timing| now - timing.time < window);
        }
    }

    fn site(&self, mesh: &Mesh, id: SiteId, claim_ttl: Millis, now: Millis) -> SiteReadings {
        let Some(site) = &self.sites[id] else { return SiteReadings::default() };
        let window = mesh.sampling.window;
        // Prometheus may fail to give roles while it gives round trips. So with Prometheus, only a
        // newer claim by another replica shows that this one has stopped.
        let latest_report = if mesh.sampling.from_agents {
            mesh.heard(id).filter(|_| site.unread.as_ref().is_some_and(|unread| unread.down))
        } else {
            self.reporting_sites().filter_map(|site| Some(site.claim?.last)).max()
        };
        let estimate = || {
            let replicas =
                self.sources.replicas.iter().filter_map(|&id| self.sites.get(id)?.as_ref());
            let histories: Vec<&OutcomeHistory> =
                replicas.map(|replica| &replica.history).collect();
            site.history.estimate(now, window, self.sources.prior, &histories)
        };
        let sustained = |figure| site.history.sustained(now, window, figure);
        let freshness = Freshness {
            now,
            ttl: claim_ttl.max(mesh.stale_after()),
            delay: millis(self.sources.scrape_interval + mesh.sampling.flush_interval),
        };
        let lags =
            self.reporting_sites().map(|other| site.fitness.lag_behind(&other.fitness, freshness));
        let members = site.fitness.members(freshness, claim_ttl);
        let mut requests = None;
        site.served.iter().for_each(|each| RequestCounts::add(&mut requests, Some(each.requests)));
        let is_current = site.claim.is_some_and(|claim| now - claim.last <= freshness.ttl);
        SiteReadings {
            requests,
            unfit: site.unfit.clone().filter(|_| is_current),
            member_name: site.member_name.clone(),
            values: site.values.clone(),
            learner: site.fitness.is_learner(freshness),
            synchronous: site.fitness.is_synchronous(freshness),
            learners: members.learners,
            voters: members.voters,
            absent: members.absent,
            disk: site.disk.mean(now, window),
            has_disk_syncs: site.disk.has_syncs(),
            sees_no_leader_for: site.fitness.sees_no_leader_for(freshness),
            lag: lags.flatten().max(),
            stopped: latest_report
                .zip(site.claim)
                .is_some_and(|(latest_report, claim)| latest_report - claim.last > claim_ttl),
            claim: site.claim,
            member_id: site.member_id.clone(),
            unread: site.unread.clone(),
            log_unread: site.log_unread.clone(),
            log_missed: site.log_missed.clone().map(|(_, why)| why),
            cgroup_unread: site.cgroup_unread.clone(),
            load: site.history.load(now, window),
            sustained_load: Load {
                pressure: sustained(|load| load.pressure),
                throttled: sustained(|load| load.throttled),
                waiting: sustained(|load| load.waiting),
                ..Load::default()
            },
            p_slow: self.sources.protocol.has_slow_path().then(estimate).flatten(),
            timings: site.timings.iter().copied().collect(),
        }
    }

    /// The time of three missed reports. Prometheus may scrape replicas less often than probers.
    pub fn claim_ttl(&self, mesh: &Mesh) -> Millis {
        let mut step = millis(mesh.interval.max(self.sources.scrape_interval));
        if !mesh.sampling.from_agents {
            let steps = self.reporting_sites().filter_map(|site| Some(site.claim?.step as f64));
            step = step.max(median(steps).unwrap_or(0.0) as Millis);
        }
        3 * step + 2 * millis(mesh.sampling.flush_interval)
    }

    fn writes(&self) -> Option<Writes> {
        let Sources { protocol, replicas, directory, .. } = &self.sources;
        let mut logs = Vec::new();
        for (id, site) in self.sites.iter().enumerate() {
            let origin = |name: Option<&str>| match name {
                Some(name) => {
                    directory.find(&ViewMember { name: Some(name.into()), ..ViewMember::default() })
                }
                // A log at a site without a member is a client's own.
                None => (!replicas.contains(&id)).then_some(id),
            };
            logs.extend(site.iter().flat_map(|site| site.keys.logs(origin)));
        }
        let entry_replicas = match protocol.entry_point(Entry::Any) {
            _ if protocol.clients_write_to_all() => EntryReplicas::One,
            EntryPoint::Leader | EntryPoint::Site(_) => EntryReplicas::One,
            EntryPoint::Nearest => EntryReplicas::OneForEachSite,
            EntryPoint::Any => EntryReplicas::Many,
        };
        Writes::of(logs, entry_replicas)
    }
}

/// The keys written in one record's time.
struct KeySpan {
    end: Millis,
    seconds: f64,
    /// By the name of the client's site, where the log gives one.
    keys: Vec<(Option<String>, KeySummary)>,
}

/// The keys that one site's log has shown lately.
#[derive(Default)]
struct RecentKeys {
    spans: VecDeque<KeySpan>,
}

impl RecentKeys {
    pub fn add(
        &mut self,
        end: Millis,
        length: Millis,
        unplaced: Option<KeySummary>,
        by_site: BTreeMap<String, KeySummary>,
    ) {
        let placed = by_site.into_iter().map(|(site, keys)| (Some(site), keys));
        let keys = placed.chain(unplaced.map(|keys| (None, keys))).collect();
        self.spans.push_back(KeySpan { end, seconds: length as f64 / 1e3, keys });
        self.spans.drain(..self.spans.len().saturating_sub(MAX_SPANS));
    }

    pub fn forget_before(&mut self, time: Millis) {
        self.spans.retain(|span| span.end > time);
    }

    /// The keys, by origin. `site` gives the origin for a name in the log, or for a missing name.
    pub fn logs(&self, site: impl Fn(Option<&str>) -> Option<SiteId>) -> Vec<LoggedWrites<'_>> {
        let all =
            || self.spans.iter().flat_map(|span| span.keys.iter().map(move |keys| (span, keys)));
        let names: BTreeSet<&Option<String>> = all().map(|(_, (name, _))| name).collect();
        let origins: BTreeMap<_, _> =
            names.into_iter().map(|name| (name, site(name.as_deref()))).collect();
        let mut by_origin: BTreeMap<Option<SiteId>, Vec<SummarySpan>> = BTreeMap::new();
        for (span, (name, summary)) in all() {
            let spans = by_origin.entry(origins[name]).or_default();
            spans.push(SummarySpan { summary, seconds: span.seconds });
        }
        let seconds = self.spans.iter().map(|span| span.seconds).sum();
        let log = |(origin, spans)| LoggedWrites { origin, seconds, spans };
        by_origin.into_iter().map(log).collect()
    }
}
