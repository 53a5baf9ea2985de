//! The recent readings of every site.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;

use super::claim::Claim;
use super::disk::DiskJournal;
use super::fitness::{FitnessJournal, Freshness};
use super::membership::{Identity, Membership, ViewJournal};
use super::snapshot::{Queried, Readings, SiteReadings, Timing};
use super::sources::Sources;
use super::writes::KeyJournal;
use crate::measure::network::Mesh;
use crate::measure::record::{Peer, Reading, Requests, Unread};
use crate::measure::slow_path::estimate::History;
use crate::measure::slow_path::keys::{Entrances, Writes};
use crate::measure::slow_path::{Load, Outcomes};
use crate::model::{Entry, EntryPoint, SiteId};
use crate::util::clock::{Millis, millis};
use crate::util::stats::median;

/// The most counts of requests or timings kept for one site.
const MAX_SPANS: usize = 2000;

struct Served {
    time: Millis,
    requests: Requests,
}

#[derive(Default)]
struct SiteJournal {
    claim: Option<Claim>,
    fitness: FitnessJournal,
    disk: DiskJournal,
    member_id: Option<String>,
    member_name: Option<String>,
    values: BTreeMap<String, String>,
    unfit: Option<String>,
    view: Option<ViewJournal>,
    served: VecDeque<Served>,
    /// The time of the reading that the three reasons below are from.
    newest: Option<Millis>,
    unread: Option<Unread>,
    log_unread: Option<String>,
    cgroup_unread: Option<String>,
    /// When lines were last missed, and why.
    log_missed: Option<(Millis, String)>,
    last_outcome: Option<Millis>,
    history: History,
    keys: KeyJournal,
    timings: VecDeque<Timing>,
}

/// The mesh says how often and how lately each site reports, so most methods take it.
pub struct Journal {
    pub queried: Queried,
    sources: Sources,
    /// By site. Most sites say nothing of a named group, and take no room.
    sites: Vec<Option<Box<SiteJournal>>>,
}

impl Journal {
    /// A journal with no sites yet.
    pub fn new(sources: Sources) -> Self {
        Self { queried: Queried::default(), sources, sites: Vec::new() }
    }

    /// Takes on new settings. `was` has each site's id in the old list, if it was there.
    pub fn follow(&mut self, sources: Sources, was: &[Option<SiteId>]) {
        let mut old = take(&mut self.sites);
        for id in was {
            let mut site = id.and_then(|id| old.get_mut(id)).and_then(take);
            if let Some(site) = site.as_mut().filter(|_| sources.protocol != self.sources.protocol)
            {
                site.history = History::default();
                site.last_outcome = None;
            }
            self.sites.push(site);
        }
        self.sources = sources;
        self.queried = Queried::default();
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
        let life = self.claim_life(mesh).max(mesh.stale_after());
        let site = self.sites[id].get_or_insert_default();
        site.fitness.add(time, reading.fitness);
        site.fitness.add_members(time, reading.members);
        site.disk.add(time, mesh.sampling.window, &reading.synced);
        let Reading { keys, keys_from, log_unread, log_missed, cgroup_unread, .. } = reading;
        let Reading { leader, member_id, timed, unread, .. } = reading;
        let Reading { member_name, values, unfit, view, requests, vacant, .. } = reading;
        let missed = vacant.filter(|_| self.sources.replicas.contains(&id));
        let unread = unread.or(missed.map(|why| Unread { why, down: false }));
        site.served.extend(requests.map(|requests| Served { time, requests }));
        if let Some(view) = view {
            ViewJournal::add(&mut site.view, time, life, view);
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
            site.claim = leader.map(|leads| Claim::after(site.claim, time, leads)).or(site.claim);
            site.member_id = member_id.or(site.member_id.take());
            site.member_name = member_name.or(site.member_name.take());
            if leader.is_some() {
                (site.values, site.unfit) = (values, unfit);
            }
        }
        if timed.writes > 0.0 {
            let mean_ms = timed.seconds * 1e3 / timed.writes;
            site.timings.push_back(Timing { time, writes: timed.writes, mean_ms });
        }
        site.served.drain(..site.served.len().saturating_sub(MAX_SPANS));
        site.timings.drain(..site.timings.len().saturating_sub(MAX_SPANS));
    }

    /// What the window amounts to now.
    pub fn readings(&mut self, mesh: &Mesh, now: Millis) -> Readings {
        let window = mesh.sampling.window;
        let claim_life = self.claim_life(mesh);
        self.forget(mesh, claim_life, now);
        let histories = self.heard().map(|site| &site.history);
        let pooled = History::pooled(histories, now - 2 * window);
        let mut readings = Readings {
            now,
            window,
            stale_after: mesh.stale_after(),
            claim_life,
            sites: (0..self.sites.len()).map(|id| self.site(mesh, id, claim_life, now)).collect(),
            last_leader: None,
            membership: None,
            clients: None,
            pooled: pooled.measured(now, window, self.sources.prior),
            last_outcome: self.heard().filter_map(|site| site.last_outcome).max(),
            writes: self.writes(),
            remembered: BTreeMap::new(),
            wall: now,
            queried: self.queried.clone(),
            latency_query: self.sources.latency_query,
            times_rounds: self.sources.times_rounds,
            lacks_weights: self.sources.weights_by_query_only && self.queried.clients.is_empty(),
        };
        readings.membership = self.membership(&readings);
        readings
    }

    /// With no leader among the known members, one may have joined and taken over unseen. It is
    /// believed if most of those that answer here are among its own.
    fn membership(&self, readings: &Readings) -> Option<Membership> {
        let Readings { now, claim_life, stale_after, .. } = *readings;
        let identities = self.sites.iter().enumerate().filter_map(|(site, own)| {
            let own = own.as_ref()?;
            Some(Identity { site, id: own.member_id.as_ref(), name: own.member_name.as_ref() })
        });
        let identities: Vec<Identity> = identities.collect();
        let said_by = |site: SiteId| {
            let journal = self.sites[site].as_ref()?.view.as_ref()?;
            let view = journal.steady(now, claim_life, claim_life.max(stale_after))?;
            Some(Membership::of(view, &self.sources.directory, &identities))
        };
        let known = &self.sources.replicas;
        let is_ours = |listed: &Membership| {
            let answering = || known.iter().filter(|&&site| readings.claim(site).is_some());
            let shared = answering().filter(|&&site| listed.sites().any(|own| own == site));
            2 * shared.count() > answering().count()
        };
        match readings.claimants(known)[..] {
            [leader] => said_by(leader),
            [] => {
                let others = (0..self.sites.len()).filter(|site| !known.contains(site));
                others.filter_map(said_by).find(is_ours)
            }
            _ => None,
        }
    }

    /// Whether it is of a group that replicas list, with a member at this site.
    pub fn is_held_at(&self, site: SiteId) -> bool {
        self.sources.is_held && self.sources.replicas.contains(&site)
    }

    fn heard(&self) -> impl Iterator<Item = &SiteJournal> {
        self.sites.iter().flatten().map(|site| &**site)
    }

    /// Drops what no longer bears on anything, so that a healthy group stays small.
    fn forget(&mut self, mesh: &Mesh, claim_life: Millis, now: Millis) {
        let window = mesh.sampling.window;
        let applied_by_all = self.heard().filter_map(|site| site.fitness.applied()).min();
        for (id, site) in self.sites.iter_mut().enumerate() {
            let Some(site) = site else { continue };
            site.claim.take_if(|_| !self.sources.report_role.contains(&id));
            if !self.sources.replicas.contains(&id) {
                site.fitness = FitnessJournal::default();
                site.disk = DiskJournal::default();
            }
            site.fitness.forget(now - window.max(2 * claim_life), applied_by_all.unwrap_or(0));
            // A failure is in every record while it lasts, so the agent has stopped trying.
            if site.newest.zip(mesh.heard(id)).is_some_and(|(own, any)| any - own > claim_life) {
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

    fn site(&self, mesh: &Mesh, id: SiteId, claim_life: Millis, now: Millis) -> SiteReadings {
        let Some(site) = &self.sites[id] else { return SiteReadings::default() };
        let window = mesh.sampling.window;
        // Prometheus may fail to give roles while it gives round trips, so there it takes another
        // replica's news to show that this one has stopped.
        let news = if mesh.sampling.from_agents {
            mesh.heard(id).filter(|_| site.unread.as_ref().is_some_and(|unread| unread.down))
        } else {
            self.heard().filter_map(|site| Some(site.claim?.last)).max()
        };
        let estimate = || {
            let replicas =
                self.sources.replicas.iter().filter_map(|&id| self.sites.get(id)?.as_ref());
            let histories: Vec<&History> = replicas.map(|replica| &replica.history).collect();
            site.history.estimate(now, window, self.sources.prior, &histories)
        };
        let lasting = |figure| site.history.lasting(now, window, figure);
        let freshness = Freshness {
            now,
            life: claim_life.max(mesh.stale_after()),
            delay: millis(self.sources.scrape_interval + mesh.sampling.flush_interval),
        };
        let lags = self.heard().map(|other| site.fitness.lag_behind(&other.fitness, freshness));
        let members = site.fitness.members(freshness, claim_life);
        let mut requests = None;
        site.served.iter().for_each(|served| Requests::add(&mut requests, Some(served.requests)));
        let is_current = site.claim.is_some_and(|claim| now - claim.last <= freshness.life);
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
            times_its_disk: site.disk.has_syncs(),
            sees_no_leader_for: site.fitness.sees_no_leader_for(freshness),
            lag: lags.flatten().max(),
            stopped: news
                .zip(site.claim)
                .is_some_and(|(news, claim)| news - claim.last > claim_life),
            claim: site.claim,
            member_id: site.member_id.clone(),
            unread: site.unread.clone(),
            log_unread: site.log_unread.clone(),
            log_missed: site.log_missed.clone().map(|(_, why)| why),
            cgroup_unread: site.cgroup_unread.clone(),
            load: site.history.load(now, window),
            lasting_load: Load {
                pressure: lasting(|load| load.pressure),
                throttled: lasting(|load| load.throttled),
                waiting: lasting(|load| load.waiting),
                ..Load::default()
            },
            p_slow: self.sources.protocol.has_slow_path().then(estimate).flatten(),
            timings: site.timings.iter().copied().collect(),
        }
    }

    /// Three missed reports. Prometheus may scrape replicas less often than probers.
    pub fn claim_life(&self, mesh: &Mesh) -> Millis {
        let mut step = millis(mesh.interval.max(self.sources.scrape_interval));
        if !mesh.sampling.from_agents {
            let steps = self.heard().filter_map(|site| Some(site.claim?.step as f64));
            step = step.max(median(steps).unwrap_or(0.0) as Millis);
        }
        3 * step + 2 * millis(mesh.sampling.flush_interval)
    }

    fn writes(&self) -> Option<Writes> {
        let Sources { protocol, replicas, directory, .. } = &self.sources;
        let mut logs = Vec::new();
        for (id, site) in self.sites.iter().enumerate() {
            let origin = |name: Option<&str>| match name {
                Some(name) => directory.find(&Peer { name: Some(name.into()), ..Peer::default() }),
                // A log at a site without a member is a client's own.
                None => (!replicas.contains(&id)).then_some(id),
            };
            logs.extend(site.iter().flat_map(|site| site.keys.logs(origin)));
        }
        let entrances = match protocol.entry_point(Entry::Any) {
            _ if protocol.clients_write_to_all() => Entrances::One,
            EntryPoint::Leader | EntryPoint::Site(_) => Entrances::One,
            EntryPoint::Nearest => Entrances::OneForEachSite,
            EntryPoint::Any => Entrances::Many,
        };
        Writes::of(logs, entrances)
    }
}
