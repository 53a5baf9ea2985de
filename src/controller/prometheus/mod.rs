//! Measurements, client weights and observed latency from an existing Prometheus.

mod api;
mod convert;
mod dedup;
mod families;
mod histogram;
mod labels;
mod promql;
mod split;
#[cfg(test)]
mod tests;
mod user_queries;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use futures_util::future::join_all;

use super::shared::{Controller, MeasurementWindow};
use crate::advice::fleet::GroupSettings;
use crate::config::{Config, Queries};
use crate::measure::readings::QueryResults;
use crate::measure::record::Record;
use crate::measure::slow_path::CommitPath;
use crate::model::SiteId;
use crate::runtime::daemon::{FaultLog, LoadedConfig, lock};
use crate::runtime::store::Bookmark;
use crate::util::clock::{Millis, Moment, millis};

use api::{QueryAnswers, ServerClock};
use convert::{Converter, LatencyUnits};
use dedup::Watermarks;
use split::{PieceSizes, Splitter};
use user_queries::ClientWeights;

/// Buckets are some twenty series for each link. With more sites than this, they would outgrow
/// an answer and the controller's memory, so links are known by their means.
const MAX_SITES_WITH_BUCKETS: usize = 32;

#[derive(Default)]
pub(super) struct PrometheusSource {
    /// What went wrong in the last refresh.
    pub notes: Vec<String>,
    setup: Option<Arc<LoadedConfig>>,
    watermarks: Watermarks,
    sizes: PieceSizes,
    /// When a fetch of measurements last fully succeeded, on the steady clock.
    fetched_at: Option<Millis>,
    clients: ClientWeights,
    /// Records are stored as an agent's would be, in a run that is numbered by when it began.
    run: Option<Moment>,
    sequences: BTreeMap<String, i64>,
    fault_logs: BTreeMap<&'static str, FaultLog>,
}

/// Every query's series, and what went wrong with any.
struct FetchedAnswers {
    answers: QueryAnswers,
    faults: Vec<String>,
}

/// The configured queries. Queries about the replica default to the metrics that `[replica]` names.
fn queries(config: &Config) -> Vec<(&'static str, String)> {
    let own = config.sections().map(|group| Queries::of_replica(config.usual_replica(group)));
    let mut queries = own.fold(config.prometheus.queries.clone(), Queries::over);
    queries.rtt_bucket.take_if(|_| config.sites.len() > MAX_SITES_WITH_BUCKETS);
    families::complete(queries.into_list())
}

impl PrometheusSource {
    pub async fn refresh(&mut self, controller: &Controller) {
        let (setup, groups) = {
            let window = controller.window().await;
            (window.setup.clone(), window.groups.clone())
        };
        let config = &setup.config;
        let previous = self.setup.replace(setup.clone());
        if previous.as_ref().is_some_and(|old| !Arc::ptr_eq(old, &setup)) {
            self.sizes = PieceSizes::default();
        }
        if previous.is_some_and(|old| !old.config.sites.keys().eq(config.sites.keys())) {
            self.watermarks.clear();
            self.clients = ClientWeights::default();
        }
        self.notes.clear();
        let (clients, latencies) =
            tokio::join!(self.clients.refresh(&setup, &groups), user_queries::latencies(&setup));
        self.note(controller, "workload.clients_query", clients);
        let latencies =
            self.note(controller, "model.observed_query", latencies).unwrap_or_default();
        if config.prometheus.replaces_agents() {
            let measured = self.measure(controller, &setup).await;
            self.note(controller, "Prometheus", measured);
        }
        let mut window = controller.window().await;
        if !Arc::ptr_eq(&window.setup, &setup) {
            return;
        }
        for GroupSettings { id, .. } in groups.iter() {
            if let Some(readings) = window.observations.readings_window(id) {
                let latencies = if id.is_unnamed() { latencies.clone() } else { Vec::new() };
                readings.queried = QueryResults { clients: self.clients.of(id), latencies };
            }
        }
    }

    fn note<T>(
        &mut self,
        controller: &Controller,
        what: &'static str,
        result: Result<T>,
    ) -> Option<T> {
        let fault_log = self.fault_logs.entry(what).or_default();
        let value = fault_log.note(what, result);
        self.notes.extend(fault_log.current().map(|why| format!("{what}: {why}.")));
        lock(&controller.stats).query_failures += u64::from(value.is_none());
        value
    }

    /// Fetches measurements, and keeps all that arrive. If any query fails, so does this call, and
    /// the next call asks for the same period again.
    async fn measure(&mut self, controller: &Controller, setup: &Arc<LoadedConfig>) -> Result<()> {
        let config = &setup.config;
        let clock = api::clock(setup).await?;
        let server_time = clock.now;
        let now = Moment::now();
        let (interval, newest) = {
            let mesh = &controller.window().await.observations.mesh;
            (mesh.interval, mesh.newest())
        };
        let overlap = 2 * config.settings().sampling.stale_after(interval);
        let since =
            self.fetched_at.map(|at| Duration::from_millis((now.steady - at + overlap) as u64));
        let range =
            since.map_or(config.controller.window, |since| since.min(config.controller.window));
        let FetchedAnswers { answers, mut faults } = fetch(setup, &self.sizes, clock, range).await;

        let start = newest
            .filter(|_| self.watermarks.is_empty())
            .map_or(0, |newest| newest - now.steady + server_time);
        // A large mesh takes seconds to convert, in which the controller must still answer requests.
        let (own_setup, mut watermarks) = (setup.clone(), std::mem::take(&mut self.watermarks));
        let convert = move || {
            let converter = Converter::run(&own_setup.config, &answers, &mut watermarks, start);
            faults.extend(converter.problem());
            (converter.interval(), converter.records, watermarks, faults)
        };
        let (step, records, watermarks, faults) = tokio::task::spawn_blocking(convert).await?;
        self.watermarks = watermarks;
        let interval = step.map_or(interval, |step| Duration::from_millis(step as u64));
        let run = *self.run.get_or_insert(now);
        let protocols: HashMap<_, _> =
            config.sections().map(|group| (group.name, group.cluster.protocol)).collect();
        let units = LatencyUnits::of(config);
        let mut by_site: BTreeMap<SiteId, Vec<Record>> = BTreeMap::new();
        for ((site, time), mut record) in records {
            let age = (server_time - time).max(0);
            let sequence = self.sequences.entry(config.name(site).into()).or_default();
            *sequence += 1;
            record.first = *sequence;
            record.last = *sequence;
            record.span_ms = millis(interval);
            record.time_ms = now.wall - age;
            record.uptime_ms = (now.steady - age - run.steady).max(0);
            record.reading.protocol = config.cluster.protocol.to_string();
            for (name, reading) in &mut record.groups {
                if reading.outcomes.total() > 0 {
                    reading.protocol = protocols[&Some(name.as_str())].to_string();
                }
            }
            units.to_seconds(&mut record);
            let records = by_site.entry(site).or_default();
            if record.fault().is_none() {
                records.push(record);
            }
        }
        {
            let MeasurementWindow { setup: in_force, observations, .. } =
                &mut *controller.window().await;
            observations.mesh.interval = interval;
            for (&site, records) in &by_site {
                let Some(site) = in_force.config.site(config.name(site)) else { continue };
                for record in records {
                    observations.add_record(site, now.steady_at(record.time_ms), record.clone());
                }
            }
        }
        for (site, records) in by_site {
            // The records are stored for `replay`, and the store logs its own faults.
            let cursor = Bookmark::Cursor("[]".into());
            controller.store.add_records(config.name(site), run.wall, &records, cursor).await.ok();
        }
        match faults.into_iter().next() {
            Some(fault) => bail!("{fault}"),
            None => self.fetched_at = Some(now.steady),
        }
        Ok(())
    }
}

/// Asks every query for the samples of the last `range`.
async fn fetch(
    setup: &LoadedConfig,
    sizes: &PieceSizes,
    clock: ServerClock,
    range: Duration,
) -> FetchedAnswers {
    let config = &setup.config;
    let step = config.controller.window / 20;
    let splitter = Splitter::new(setup, sizes, clock, range, step);
    let ask = async |(key, expression): (&'static str, String)| {
        (key, splitter.ask(key, &expression).await)
    };
    let mut answers = QueryAnswers::new();
    let mut faults = Vec::new();
    let mut failed = Vec::new();
    for (key, answer) in join_all(queries(config).into_iter().map(ask)).await {
        match answer {
            Ok(answer) => {
                for warning in &answer.warnings {
                    faults.push(format!("the query {key} may be incomplete: {warning}"));
                }
                if !answer.warnings.is_empty() {
                    failed.push(key);
                }
                answers.insert(key, answer.series);
            }
            Err(error) => {
                faults.push(format!("the query {key} failed: {error:#}"));
                failed.push(key);
            }
        }
    }
    families::reconcile(&queries(config), &mut answers);
    // Slow writes without the fast ones beside them would read as a p_slow of 1.
    let paths = CommitPath::ALL.map(CommitPath::name);
    if failed.iter().any(|key| paths.contains(key)) {
        answers.retain(|key, _| !paths.contains(key));
    }
    FetchedAnswers { answers, faults }
}

/// Tries the configured queries once, and returns how many links they give.
pub async fn check_queries(setup: &LoadedConfig) -> Result<usize> {
    let config = &setup.config;
    api::query(setup, "time()").await?;
    let mut clients = ClientWeights::default();
    clients.refresh(setup, config.groups()).await.context("workload.clients_query")?;
    user_queries::latencies(setup).await.context("model.observed_query")?;
    if !config.prometheus.replaces_agents() {
        return Ok(0);
    }
    let clock = api::clock(setup).await?;
    let FetchedAnswers { answers, faults } =
        fetch(setup, &PieceSizes::default(), clock, config.controller.window).await;
    let mut watermarks = Watermarks::new();
    let converter = Converter::run(config, &answers, &mut watermarks, 0);
    let links = converter.links();
    let no_links = "its series give no links; check that probes are being sent, and that \
        controller.window spans a few scrapes";
    let problem = converter.problem().or_else(|| (links == 0).then(|| no_links.into()));
    faults.into_iter().chain(problem).next().map_or(Ok(links), |fault| Err(anyhow!(fault)))
}
