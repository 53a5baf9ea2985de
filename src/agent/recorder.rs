//! Gathers what every sampler has into one record a flush, and stores it.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::cpu;
use super::log::Follower;
use super::shared::Agent;
use crate::clock::Millis;
use crate::daemon::{Trouble, current, lock};
use crate::record::{Link, Reading, Record};
use crate::stats::median;
use crate::store::Bookmark;

/// Stored records that also stay in memory, for controllers that are up to date.
const KEPT: usize = 16;
/// Records that wait for the disk to work again. Past this the oldest are dropped.
const MAX_UNSTORED: usize = 1000;

pub struct Recorder {
    agent: Arc<Agent>,
    /// Away only while a blocking thread reads with it.
    log: Option<Follower>,
    cpu: cpu::Sampler,
    cpu_trouble: Trouble,
    last_rtts: HashMap<String, u32>,
    last_uptime: Millis,
    sequence: i64,
    stored: i64,
}

impl Recorder {
    pub async fn new(agent: Arc<Agent>) -> Result<Self> {
        let log = Some(Follower::new(agent.store.state("log position").await.unwrap_or_default()));
        Ok(Self {
            agent,
            log,
            cpu: cpu::Sampler::default(),
            cpu_trouble: Trouble::default(),
            last_rtts: HashMap::new(),
            last_uptime: 0,
            sequence: 0,
            stored: 0,
        })
    }

    pub async fn run(&mut self) -> Result<()> {
        let life = self.agent.life.clone();
        loop {
            let interval = current(&life.live).config.flush_interval();
            life.main_loop.back_within(interval);
            let running = life.pause(interval).await;
            self.flush().await?;
            if !running {
                return Ok(());
            }
        }
    }

    pub async fn flush(&mut self) -> Result<()> {
        let agent = self.agent.clone();
        let setup = current(&agent.life.live);
        let replica = agent.replica(&setup.config);
        let mut reading = {
            let mut scraped = lock(&agent.scraped);
            // A failure stands until the next scrape, which may be several flushes away.
            let next = Reading { unread: scraped.unread.clone(), ..Reading::default() };
            std::mem::replace(&mut *scraped, next)
        };
        reading.protocol = setup.config.cluster.protocol.to_string();

        let mut log = self.log.take().unwrap_or_else(|| Follower::new(Default::default()));
        if replica.log.is_some() || replica.journal_unit.is_some() {
            let agent = agent.clone();
            let setup = setup.clone();
            let read = move || {
                let working = log.read(&setup, &agent, &mut reading);
                agent.metrics.set_status("log", working);
                (log, reading)
            };
            (log, reading) = tokio::task::spawn_blocking(read).await?;
        } else {
            agent.metrics.set_status("log", None);
        }
        let position = Bookmark::Log(serde_json::to_string(&log.position())?);
        self.log = Some(log);

        let load = self.cpu_trouble.note("reading CPU use", self.cpu.sample(&replica));
        agent.metrics.set_status("cpu", Some(load.is_some()));
        reading.load = load.unwrap_or_default();
        let links: Vec<Link> = lock(&agent.links).drain(..).map(|(_, link)| link).collect();
        reading.load.jitter_ms = self.jitter(&links);
        agent.metrics.add(&reading);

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
            groups: Default::default(),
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
        let keep = ((self.sequence - self.stored) as usize).clamp(KEPT, MAX_UNSTORED);
        let excess = recent.len().saturating_sub(keep);
        recent.drain(..excess);
    }

    fn jitter(&mut self, links: &[Link]) -> Option<f64> {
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
