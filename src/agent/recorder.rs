//! Gathers what every sampler has into one record a flush, and stores it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::Result;

use super::log::Logs;
use super::state::{Agent, LocalGroup};
use super::{cpu, replica};
use crate::cluster::GroupId;
use crate::measure::record::{LinkRecord, Reading, Record};
use crate::runtime::daemon::{FaultLog, current, lock};
use crate::runtime::store::Bookmark;
use crate::util::clock::Millis;
use crate::util::stats::median;

/// How many stored records also stay in memory, for controllers that are up to date.
const RECORDS_IN_MEMORY: usize = 16;
/// How many records may wait for the disk to work again. Past this the oldest are dropped.
const MAX_UNSTORED_RECORDS: usize = 1000;
/// Fewer records wait if together they would hold more group readings than this.
const MAX_UNSTORED_READINGS: usize = 50_000;

pub struct Recorder {
    agent: Arc<Agent>,
    logs: Logs,
    cpu: cpu::HostSampler,
    /// By the group's name.
    cgroups: HashMap<GroupId, (cpu::CgroupSampler, FaultLog)>,
    cpu_faults: FaultLog,
    last_rtts: HashMap<String, u32>,
    last_uptime: Millis,
    sequence: i64,
    stored: i64,
}

impl Recorder {
    pub async fn new(agent: Arc<Agent>) -> Result<Self> {
        let logs = Logs::new(agent.store.state("log position").await.unwrap_or_default());
        Ok(Self {
            agent,
            logs,
            cgroups: HashMap::new(),
            cpu: cpu::HostSampler::default(),
            cpu_faults: FaultLog::default(),
            last_rtts: HashMap::new(),
            last_uptime: 0,
            sequence: 0,
            stored: 0,
        })
    }

    pub async fn run(&mut self) -> Result<()> {
        let lifecycle = self.agent.lifecycle.clone();
        loop {
            let interval = current(&lifecycle.live).config.flush_interval();
            lifecycle.main_loop.set_deadline(interval);
            let running = lifecycle.pause(interval).await;
            self.flush().await?;
            if !running {
                return Ok(());
            }
        }
    }

    pub async fn flush(&mut self) -> Result<()> {
        let agent = self.agent.clone();
        let mut logged = self.logs.read(&agent.site_groups()).await?;
        let position = Bookmark::Log(serde_json::to_string(&self.logs.positions)?);

        let site_groups = agent.site_groups();
        let (mut reading, mut groups) = (Reading::default(), BTreeMap::new());
        let mut cgroups = std::mem::take(&mut self.cgroups);
        for group in &site_groups.all() {
            let local = &group.local;
            let mut update = group_reading(group, logged.remove(&local.id));
            if local.is_member && cpu::has_cgroup(local.replica()) {
                let (mut cgroup, mut fault_log) = cgroups.remove(&local.id).unwrap_or_default();
                let doing = local.describe("reading the replica's cgroup");
                let update = update.get_or_insert_default();
                update.load =
                    fault_log.note(&doing, cgroup.sample(local.replica())).unwrap_or_default();
                update.cgroup_unread = fault_log.current().map(|why| format!("{why:.240}"));
                self.cgroups.insert(local.id.clone(), (cgroup, fault_log));
            }
            let Some(name) = local.id.name() else {
                reading = update.unwrap_or_default();
                continue;
            };
            let is_sampled = self.cgroups.contains_key(&local.id);
            let cgroup = update.as_ref().filter(|_| is_sampled);
            let samplers = &group.metrics.samplers;
            samplers.set_status("cpu", cgroup.map(|update| update.cgroup_unread.is_none()));
            samplers.set_load(cgroup.map(|update| update.load).unwrap_or_default());
            groups.extend(update.map(|update| (name.to_owned(), update)));
        }
        reading.protocol = site_groups.setup.config.cluster.protocol.to_string();

        let host = self.cpu_faults.note("reading CPU use", self.cpu.sample());
        let is_working = host.is_some() && reading.cgroup_unread.is_none();
        agent.metrics.samplers.set_status("cpu", Some(is_working));
        reading.load = reading.load.on_host(host.unwrap_or_default());
        let links: Vec<LinkRecord> = lock(&agent.links).drain(..).map(|(_, link)| link).collect();
        reading.load.jitter_ms = self.jitter(&links);
        agent.metrics.samplers.set_load(reading.load);

        let now = agent.identity();
        let sequence = self.sequence + 1;
        let span_ms = now.uptime_ms - std::mem::replace(&mut self.last_uptime, now.uptime_ms);
        let record = Record {
            first: sequence,
            last: sequence,
            time_ms: now.time_ms,
            uptime_ms: now.uptime_ms,
            span_ms,
            links,
            reading,
            groups,
            clients: lock(&agent.clients).take(),
        };
        self.sequence = sequence;
        self.store(record, position).await;
        Ok(())
    }

    /// A record is served only after the attempt to store it, so a crash cannot take back what a
    /// controller has seen.
    async fn store(&mut self, record: Record, position: Bookmark) {
        let Agent { store, site, run, recent, .. } = &*self.agent;
        let mut unstored: Vec<Record> =
            lock(recent).iter().filter(|old| old.last > self.stored).cloned().collect();
        unstored.push(record);
        if store.add_records(site, *run, &unstored, position).await.is_ok() {
            self.stored = self.sequence;
        }
        let mut recent = lock(recent);
        recent.extend(unstored.pop());
        let widest = recent.iter().map(|record| record.groups.len()).max().unwrap_or(0);
        let most =
            (MAX_UNSTORED_READINGS / widest.max(1)).clamp(RECORDS_IN_MEMORY, MAX_UNSTORED_RECORDS);
        let keep = ((self.sequence - self.stored) as usize).clamp(RECORDS_IN_MEMORY, most);
        let excess = recent.len().saturating_sub(keep);
        recent.drain(..excess);
    }

    fn jitter(&mut self, links: &[LinkRecord]) -> Option<f64> {
        let mut changes = Vec::new();
        for link in links {
            for &rtt in &link.rtts_us {
                if let Some(before) = self.last_rtts.insert(link.peer.clone(), rtt) {
                    changes.push(f64::from(before.abs_diff(rtt)));
                }
            }
        }
        median(changes).map(|us| us.round() / 1e3)
    }
}

/// What a group's members and its log have reported since the last flush, if anything.
fn group_reading(group: &LocalGroup, logged: Option<Reading>) -> Option<Reading> {
    let LocalGroup { local, members, metrics, .. } = group;
    let mut update = replica::take_reading(&mut lock(members));
    if let Some(logged) = logged {
        let update = update.get_or_insert_default();
        update.outcomes += logged.outcomes;
        update.backlog = logged.backlog;
        update.keys = logged.keys;
        update.keys_from = logged.keys_from;
        update.log_unread = logged.log_unread;
        update.log_missed = logged.log_missed;
    }
    // A named group has series only for what it can count.
    let (outcomes, backlog) =
        update.as_ref().map(|update| (update.outcomes, update.backlog)).unwrap_or_default();
    let rules = || local.members.iter().flat_map(|member| member.rules());
    let finds_fast = rules().any(|rule| rule.finds_fast_writes());
    if local.id.is_unnamed() || rules().next().is_some() {
        let finds_any = rules().any(|rule| rule.event.is_some() || rule.counts.is_some());
        metrics.add_commits(outcomes, finds_any && !finds_fast);
    }
    if local.id.is_unnamed() || local.has_log() {
        metrics.add_backlog(backlog);
        metrics
            .add_log_gaps(update.as_ref().is_some_and(|update| update.log_missed.is_some()).into());
    }
    if let Some(update) = update.as_mut().filter(|_| outcomes.total() + backlog.total() > 0) {
        if finds_fast {
            update.protocol = local.protocol.to_string();
        } else {
            // Slow writes alone would read as a p_slow of 1.
            (update.outcomes, update.backlog) = Default::default();
        }
    }
    update
}
