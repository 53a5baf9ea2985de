//! Fetches each agent's records: the newest first, and the backlog in the time that is left.

use derive_more::{From, Into};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::shared::{Controller, MeasurementWindow, PullStats};
use crate::config::Config;
use crate::measure::record::{
    AgentIdentity, FORMAT, PAGE_RECORDS, PageQuery, Record, RecordPage, RecordRange, RunEnd,
    RunList,
};
use crate::model::name_key;
use crate::runtime::daemon::{FaultLog, LoadedConfig, current, lock};
use crate::runtime::http::client;
use crate::runtime::store::Bookmark;
use crate::util::clock::{Millis, Moment};

const MAX_PAGE_BYTES: usize = 4 << 20;
/// The most runs followed for one agent.
const MAX_RUNS: usize = 10_000;

/// Records of one run that the database lacks.
struct Gap {
    run: i64,
    numbers: RecordRange,
}

/// One run's records.
#[derive(Default)]
struct RunRecords {
    /// The records that were added to the window. This is ahead of `stored` while the disk fails.
    seen: RecordSet,
    stored: RecordSet,
}

struct Puller {
    controller: Arc<Controller>,
    site: String,
    runs: HashMap<i64, RunRecords>,
    current: Option<i64>,
    /// The agent's runs and their last records, newest first. `None` when it is time to ask.
    listed: Option<Vec<RunEnd>>,
}

pub(super) async fn from_all(controller: &Arc<Controller>) {
    let sites = |config: &Config| {
        config.sites.keys().filter(|_| !config.prometheus.replaces_agents()).cloned().collect()
    };
    let pull = async |controller, site| {
        Puller { controller, site, runs: HashMap::new(), current: None, listed: None }.run().await
    };
    controller.for_each(sites, pull).await;
}

/// Asks a site's agent for a route.
pub async fn ask<T: DeserializeOwned>(
    setup: &LoadedConfig,
    site: &str,
    route: &str,
    query: PageQuery,
) -> Result<T> {
    let site = setup.config.site(site).context("the site is no longer configured")?;
    let url = format!("{}/api/v1/{route}", setup.config.agent_url(site));
    client::json(setup.access.get_from_daemon(&url)?.query(&query), MAX_PAGE_BYTES).await
}

pub fn check_identity(agent: &AgentIdentity, site: &str) -> Result<()> {
    let short = |text: &str| text.chars().take(40).collect::<String>();
    if name_key(&agent.site) != name_key(site) {
        bail!(
            "it says that it is {:?}; check its --site and this site's address",
            short(&agent.site)
        );
    }
    if agent.format != FORMAT {
        bail!(
            "it runs version {:?}, whose records this version cannot read; upgrade the older",
            short(&agent.version)
        );
    }
    if ![agent.time_ms, agent.uptime_ms].iter().all(|time| (0..1 << 50).contains(time)) {
        bail!("it sent an impossible time");
    }
    Ok(())
}

impl Puller {
    async fn run(mut self) {
        for cursor in self.controller.store.cursors(&self.site).await.unwrap_or_default() {
            let stored: RecordSet = serde_json::from_str(&cursor.ranges).unwrap_or_default();
            self.runs.insert(cursor.run, RunRecords { seen: stored.clone(), stored });
        }
        let mut fault_log = FaultLog::default();
        loop {
            let setup = current(&self.controller.lifecycle.live);
            // The spread keeps a hundred agents' answers from arriving at once.
            let next =
                Instant::now() + setup.config.flush_interval().mul_f64(0.8 + 0.2 * fastrand::f64());
            let pulled = self.pull(&setup, next).await;
            let failed = fault_log.note(&format!("the agent at {}", self.site), pulled).is_none();
            let sizes = self.gaps().map(|gap| gap.numbers.before - gap.numbers.after - 1);
            let backlog = sizes.fold(0, i64::saturating_add);
            self.count(|stats| {
                stats.failures += u64::from(failed);
                stats.backlog = backlog;
                stats.fault = fault_log.current().map(String::from);
            });
            tokio::time::sleep_until(next.into()).await;
        }
    }

    fn count(&self, change: impl FnOnce(&mut PullStats)) {
        change(lock(&self.controller.stats).pulls.entry(self.site.clone()).or_default());
    }

    async fn pull(&mut self, setup: &LoadedConfig, until: Instant) -> Result<()> {
        let after =
            self.current.and_then(|run| self.runs.get(&run)).map_or(0, |run| run.seen.end());
        self.fetch(setup, PageQuery { run: self.current, after, ..PageQuery::default() }).await?;
        if self.listed.is_none() {
            let RunList { agent, mut runs } =
                ask(setup, &self.site, "runs", PageQuery::default()).await?;
            check_identity(&agent, &self.site)?;
            runs.retain(|run| (1..1 << 50).contains(&run.last));
            runs.truncate(MAX_RUNS);
            self.listed = Some(runs);
        }
        while !self.controller.store.failing() {
            let Some(Gap { run, numbers }) = self.gaps().next() else { break };
            let RecordRange { after, before } = numbers;
            let query = PageQuery { run: Some(run), after, before: Some(before), limit: None };
            self.fetch(setup, query).await?;
            if Instant::now() >= until {
                break;
            }
        }
        Ok(())
    }

    /// What the database lacks, newest first.
    fn gaps(&self) -> impl Iterator<Item = Gap> {
        static NONE: RecordSet = RecordSet::NONE;
        let current = self
            .current
            .and_then(|run| Some(RunEnd { run, last: self.runs.get(&run)?.seen.end() }));
        let older =
            self.listed.iter().flatten().copied().filter(|end| Some(end.run) != self.current);
        current.into_iter().chain(older).flat_map(|RunEnd { run, last }| {
            let stored = self.runs.get(&run).map_or(&NONE, |run| &run.stored);
            stored.gaps(last).into_iter().map(move |numbers| Gap { run, numbers })
        })
    }

    async fn fetch(&mut self, setup: &LoadedConfig, query: PageQuery) -> Result<()> {
        let RecordPage { agent, mut records, more } =
            ask(setup, &self.site, "records", query).await?;
        let now = Moment::now();
        check_identity(&agent, &self.site)?;
        if self.current.replace(agent.run) != Some(agent.run) {
            self.listed = None;
        }
        let id = query.run.unwrap_or(agent.run);
        if self.runs.len() > 2 * MAX_RUNS {
            bail!(
                "it has restarted more than {MAX_RUNS} times; find out why, then restart the controller"
            );
        }
        let fault = records.iter().find_map(Record::fault);
        let asked_for = |record: &Record| {
            record.last > query.after && query.before.is_none_or(|before| record.first < before)
        };
        records.retain(|record| record.fault().is_none() && asked_for(record));
        records.truncate(PAGE_RECORDS);
        records.sort_by_key(|record| record.last);

        // A record that a page skips is one that the agent no longer has.
        let first = records.first().filter(|_| more).map_or(query.after + 1, |oldest| oldest.first);
        let last = records
            .last()
            .map_or(0, |newest| newest.last)
            .max(query.before.map_or(0, |before| before - 1));
        let run = self.runs.entry(id).or_default();
        records.retain(|record| {
            record.first < record.last || !run.stored.overlaps(record.first, record.last)
        });
        for record in &mut records {
            record.time_ms = now.wall - age(&agent, id, record);
        }
        {
            let MeasurementWindow { setup, observations, .. } =
                &mut *self.controller.window().await;
            let site = setup.config.site(&self.site).context("the site is no longer configured")?;
            for record in &records {
                if !run.seen.overlaps(record.first, record.last) {
                    run.seen.add(record.first, record.last);
                    observations.add_record(site, now.steady_at(record.time_ms), record.clone());
                }
            }
            run.seen.add(first, last);
        }
        let mut stored = run.stored.clone();
        stored.add(first, last);
        if stored != run.stored {
            let cursor = Bookmark::Cursor(serde_json::to_string(&stored)?);
            // The store logs its own faults, and what it missed stays in the backlog.
            if self.controller.store.add_records(&self.site, id, &records, cursor).await.is_ok() {
                run.stored = stored;
                self.count(|stats| stats.records += records.len() as u64);
            }
        }
        fault.map_or(Ok(()), |fault| bail!("it sent a record with {fault}, which is ignored"))
    }
}

/// How long ago a record ended, by the agent's own clocks. Only an earlier run needs its wall
/// clock.
fn age(agent: &AgentIdentity, run: i64, record: &Record) -> Millis {
    if run == agent.run {
        (agent.uptime_ms - record.uptime_ms).max(0)
    } else {
        (agent.time_ms - record.time_ms).max(agent.uptime_ms)
    }
}

/// Record numbers, with both ends included. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, From, Into)]
#[serde(from = "(i64, i64)", into = "(i64, i64)")]
struct ClosedRange {
    first: i64,
    last: i64,
}

impl ClosedRange {
    fn overlaps(self, first: i64, last: i64) -> bool {
        self.first <= last && self.last >= first
    }
}

/// A set of record numbers, as sorted ranges that do not touch.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(transparent)]
pub struct RecordSet {
    sorted: Vec<ClosedRange>,
}

impl RecordSet {
    pub const NONE: Self = Self { sorted: Vec::new() };

    pub fn add(&mut self, first: i64, last: i64) {
        if first > last {
            return;
        }
        let touches = |range: &mut ClosedRange| {
            range.overlaps(first.saturating_sub(1), last.saturating_add(1))
        };
        let mut joined = ClosedRange { first, last };
        for touching in self.sorted.extract_if(.., touches) {
            joined.first = joined.first.min(touching.first);
            joined.last = joined.last.max(touching.last);
        }
        let place = self.sorted.partition_point(|range| range.first < joined.first);
        self.sorted.insert(place, joined);
    }

    pub fn overlaps(&self, first: i64, last: i64) -> bool {
        self.sorted.iter().any(|range| range.overlaps(first, last))
    }

    /// The highest number, or 0.
    pub fn end(&self) -> i64 {
        self.sorted.last().map_or(0, |range| range.last)
    }

    /// What is missing from 1 to `end`, newest first.
    pub fn gaps(&self, end: i64) -> Vec<RecordRange> {
        let limit = end.saturating_add(1);
        let mut gaps = Vec::new();
        let mut before = limit;
        for range in self.sorted.iter().rev() {
            gaps.push(RecordRange { after: range.last, before });
            before = range.first.min(limit);
        }
        gaps.push(RecordRange { after: 0, before });
        gaps.retain(|gap| gap.before.saturating_sub(gap.after) > 1);
        gaps
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_cursor_is_stored_as_an_array_of_pairs() {
        let mut ranges: RecordSet = serde_json::from_str("[[1,4],[9,9]]").unwrap();
        ranges.add(5, 6);
        assert_eq!(serde_json::to_string(&ranges).unwrap(), "[[1,6],[9,9]]");
    }

    #[test]
    fn ranges_hold_what_a_set_holds() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let (mut ranges, mut set) = (RecordSet::default(), BTreeSet::new());
            for _ in 0..rng.u8(..8) {
                let first = rng.i64(1..40);
                let last = first + rng.i64(-1..6);
                assert!(
                    last < first
                        || ranges.overlaps(first, last) == (first..=last).any(|n| set.contains(&n))
                );
                ranges.add(first, last);
                set.extend(first..=last);
            }
            let missing: Vec<i64> =
                ranges.gaps(30).iter().flat_map(|gap| (gap.after + 1..gap.before).rev()).collect();
            assert_eq!(missing, (1..=30).rev().filter(|n| !set.contains(n)).collect::<Vec<_>>());
            assert_eq!(ranges.end(), set.last().copied().unwrap_or(0));
        }
    }
}
